"""Subgroups, and what the search ranks them by."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind
from mpimine.scan.premises import Premise

_WORTH = 200  # each condition of a rule must add more than its lead over this


class Subgroup(NamedTuple):
    """With sums, `rows` and `hits` are the u and v of `Criteria.curve`."""

    terms: Premise  # by column
    rows: int
    hits: int

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(term.column for term in self.terms)

    def shortenings(self) -> list[Premise]:
        """Its terms without the first, without the second, and so on."""
        return [self.terms[:place] + self.terms[place + 1 :] for place in range(len(self.terms))]


class Goal(NamedTuple):
    """A kind of rule under its threshold."""

    kind: Kind
    min_rows: int = 1
    theta: Fraction = Fraction(0)

    def is_met(self, subgroup: Subgroup) -> bool:
        theta = self.theta
        return subgroup.rows >= self.min_rows and subgroup.hits * theta.denominator >= theta.numerator * subgroup.rows

    def ranked(self, subgroups: Iterable[Subgroup]) -> list[Subgroup]:
        """Those that meet the threshold, best first. Ties go to the shorter."""
        return sorted(filter(self.is_met, subgroups), key=lambda each: (self._loss(each), len(each.terms), each.terms))

    def beats(self, subgroup: Subgroup, other: Subgroup) -> bool:
        return self._loss(subgroup) < self._loss(other)

    def is_worth_more(self, subgroup: Subgroup, shorter: Subgroup, base_rate: Fraction) -> bool:
        """Whether a subgroup leads a shorter one by enough to be worth its words."""
        if not self.is_met(shorter):
            return True
        if self.kind is CONFIDENCE:  # over one denominator, as fractions are slow
            value = subgroup.hits * shorter.rows * base_rate.denominator
            other = shorter.hits * subgroup.rows * base_rate.denominator
            origin = base_rate.numerator * subgroup.rows * shorter.rows
            return _WORTH * (value - other) > max(0, value - origin)
        loss, other_loss = self._loss(subgroup)[0], self._loss(shorter)[0]
        return _WORTH * (other_loss - loss) > max(0, -loss)

    def _loss(self, subgroup: Subgroup) -> tuple[float, int]:
        """`Kind.merit` negated, without fractions, which are slow."""
        _, rows, hits = subgroup
        if self.kind is CONFIDENCE:
            return -hits / rows, -rows
        if self.kind is SUPPORT:
            return -rows, -hits
        return self.theta.numerator * rows - hits * self.theta.denominator, -rows


def varied(ranked: Iterable[Subgroup]) -> Iterator[Subgroup]:
    """The first for each set of columns, and for each pair of counts: the others are much the same rows."""
    seen: set[object] = set()
    for subgroup in ranked:
        marks = (("columns", subgroup.columns), (subgroup.rows, subgroup.hits))
        if seen.isdisjoint(marks):
            seen.update(marks)
            yield subgroup
