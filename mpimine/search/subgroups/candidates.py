"""Subgroups, and how the search ranks them."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from mpimine.base.kinds import CONFIDENCE
from mpimine.scan.conjunctions import Conjunction, Selector
from mpimine.search.quality import PRICE_BITS, Quality

_WORTH = 200  # each condition of a rule must add more than its lead over this


class Subgroup(NamedTuple):
    """A conjunction with its exact sums, as `Measure.sums` gives them."""

    selectors: Conjunction
    weight: int
    total: int
    length: int = 0  # see `lengths.py`

    @property
    def attributes(self) -> tuple[int, ...]:
        return tuple(selector.attribute for selector in self.selectors)

    def generalizations(self) -> list[Conjunction]:
        """Returns its selectors without the first, without the second, and so on."""
        return [self.selectors[:place] + self.selectors[place + 1 :] for place in range(len(self.selectors))]


class Refinement(NamedTuple):
    """A selector, and the sums of a conjunction with it."""

    series: int  # of the conjunction
    selector: Selector
    weight: int
    total: int


def ranked(quality: Quality, subgroups: Iterable[Subgroup]) -> list[Subgroup]:
    """Returns those that reach the threshold, the best first. Ties go to the shorter."""
    price = quality.key_price

    def order(subgroup: Subgroup) -> tuple[int, int, int, int, Conjunction]:
        selectors, weight, total, length = subgroup
        value, tie_break = quality.key(weight, total)
        return price * length - (value << PRICE_BITS), -tie_break, len(selectors), length, selectors

    return sorted((subgroup for subgroup in subgroups if quality.admits(subgroup.weight, subgroup.total)), key=order)


def beats(quality: Quality, subgroup: Subgroup, other: Subgroup) -> bool:
    """Tells whether a subgroup is the better, after any price."""
    value, tie_break = quality.key(subgroup.weight, subgroup.total)
    other_value, other_tie_break = quality.key(other.weight, other.total)
    surcharge = quality.key_price * (subgroup.length - other.length) if quality.price else 0
    return ((value - other_value) << PRICE_BITS, tie_break) > (surcharge, other_tie_break)


def is_worth_more(quality: Quality, subgroup: Subgroup, shorter: Subgroup, base_rate: Fraction) -> bool:
    """Tells whether a subgroup leads a shorter one by enough to be worth its words."""
    if not quality.admits(shorter.weight, shorter.total):
        return True
    if quality.price and not beats(quality, subgroup, shorter):
        return False
    return bool(leads_clearly(quality, subgroup.weight, subgroup.total, shorter.weight, shorter.total, base_rate))


def leads_clearly(
    quality: Quality, weight: Any, total: Any, other_weight: Any, other_total: Any, base: Fraction
) -> Any:
    """Tells whether some sums are better than others by more than a small share of their lead. They may be arrays."""
    if quality.kind is CONFIDENCE:  # over one denominator, as fractions are slow
        value, other = total * other_weight * base.denominator, other_total * weight * base.denominator
        lead = value - base.numerator * weight * other_weight
    else:
        (value, _), (other, _) = quality.key(weight, total), quality.key(other_weight, other_total)
        lead = value
    return (value > other) & (_WORTH * (value - other) > lead)


def varied(subgroups: Iterable[Subgroup], is_eligible: Callable[[Subgroup], bool] = bool) -> Iterator[Subgroup]:
    """Yields the first for each set of attributes, and for each pair of sums: the others are much the same rows."""
    seen: set[object] = set()
    for subgroup in subgroups:
        marks = (("attributes", subgroup.attributes), (subgroup.weight, subgroup.total))
        if seen.isdisjoint(marks) and is_eligible(subgroup):
            seen.update(marks)
            yield subgroup
