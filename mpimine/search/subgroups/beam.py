"""Rank 0's side of the search for one family: which premises to count next, and what their counts show."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from fractions import Fraction
from functools import partial
from itertools import chain, combinations, islice, zip_longest
from typing import NamedTuple

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, Kind
from mpimine.scan.coding import Coding
from mpimine.scan.premises import WHOLE, ColumnCounts, Premise, Request
from mpimine.search.criteria import Criteria
from mpimine.search.subgroups.extending import extensions
from mpimine.search.subgroups.goals import Goal, Subgroup, varied

_POLISHING_ROUNDS = 4
_POLISHED = 3  # subgroups for each kind and number of conditions
_CHECKING_ROUNDS = 3
_RUNNERS_UP = 3
_NEAR_COPY = Fraction(2, 3)  # of the rows of two subgroups, that are in both


class Round(NamedTuple):
    """A request, and what takes its counts, a column at a time."""

    request: Request
    receive: Callable[[int, ColumnCounts], None]


class BeamSearch:
    """Run `rounds` to the end, and `best` has the subgroups of each kind, the best first."""

    def __init__(
        self,
        family: int,
        kinds: Sequence[Kind],
        codings: Mapping[int, Coding],
        criteria: Criteria,
        excluded: Sequence[Premise] = (),
    ) -> None:
        self.best: dict[Kind, list[Subgroup]] = {}
        self.counted: dict[Premise, Subgroup] = {}
        self.restating: list[int] = []  # the columns of which one term all but equals the target
        self._family, self._kinds, self._criteria, self._excluded = family, kinds, criteria, excluded
        self._codings = {column: codings[column] for column in codings if criteria.space.paired[column, family]}
        self._may_restate = not excluded and not criteria.space.families[family].is_average
        self._found: dict[Premise, Subgroup] = {}
        self._extended: set[Premise] = set()

    def rounds(self, depth: int, width: int, has_runners_up: bool) -> Iterator[Round]:
        beam: list[Premise] = [()] if self._codings else []
        for size in range(1, depth + 1):
            if beam:
                yield self._extending(beam)
                beam = self._beam(size, width)
                self._forget_the_rest(width)
        if not self._found:
            return
        # Each condition of the leaders is optimized again given the others, on its own column or another.
        for _ in range(_POLISHING_ROUNDS):
            leaders = [each for goal in self._goals() for size in range(2, depth + 1) for each in self._top(goal, size)]
            if premises := _shortenings(leaders, self._extended):
                yield self._extending(premises)
                self._forget_the_rest(width)
        for _ in range(_CHECKING_ROUNDS):
            listed = [each for goal in self._goals() for each in self._shortlist(goal, depth, is_checked=False)]
            if premises := _shortenings(listed, self.counted.keys()):
                yield self._counting(premises)
        shortlists = {goal: self._shortlist(goal, depth, is_checked=True) for goal in self._goals()}
        if not has_runners_up:
            self.best = {goal.kind: shortlist[:1] for goal, shortlist in shortlists.items()}
            return
        overlaps = {_both(*pair) for shortlist in shortlists.values() for pair in combinations(shortlist, 2)}
        if overlaps:
            yield self._counting(sorted(overlaps), are_candidates=False)
        self.best = {goal.kind: self._distinct(goal, shortlist) for goal, shortlist in shortlists.items()}

    def _goals(self) -> list[Goal]:
        theta, min_rows = self._criteria.thetas[self._family], self._criteria.min_size(self._family)
        return [Goal(kind, 1, theta) if kind.uses_theta else Goal(kind, min_rows) for kind in self._kinds]

    def _guides(self) -> list[Goal]:
        """The best short rule by confidence has spent its support, so the beam also keeps broader ones."""
        broader = [Goal(CONFIDENCE, factor * self._criteria.min_size(self._family)) for factor in (1, 2, 4)]
        return list(dict.fromkeys([*self._goals(), Goal(GAIN, 1, self._base_rate()), *broader]))

    def _base_rate(self) -> Fraction:
        return self._criteria.base_rate(self._family)

    def _extending(self, premises: Sequence[Premise]) -> Round:
        self._extended.update(premises)

        def receive(column: int, answer: ColumnCounts) -> None:
            if premises == [()] and not self._excluded:
                base = {name: counts.sum() for name, counts in answer.counts.items()} | answer.mined_weight
                self._criteria.set_base(self._family, answer.mined_rows, base)
            u, v = self._criteria.curve(self._family, answer.counts)
            self._keep_counts(premises, u, v)
            for place, term, rows, hits in extensions(column, self._codings[column], u, v, self._guides()):
                parent = self.counted[premises[place]]
                if column not in parent.columns and rows < parent.rows:
                    terms = tuple(sorted((*parent.terms, term)))
                    self._found[terms] = Subgroup(terms, rows, hits)
                    if self._may_restate and not parent.terms and _restates(self._found[terms], parent):
                        self.restating.append(column)

        return Round(Request(self._family, premises, list(self._codings), self._excluded), receive)

    def _counting(self, premises: Sequence[Premise], are_candidates: bool = True) -> Round:
        request = Request(self._family, premises, [WHOLE], self._excluded)
        curve = partial(self._criteria.curve, self._family)
        return Round(request, lambda _, answer: self._keep_counts(premises, *curve(answer.counts), are_candidates))

    def _keep_counts(self, premises: Sequence[Premise], u: Array, v: Array, are_candidates: bool = True) -> None:
        totals = (each.sum(axis=0).tolist() for each in (u, v))
        for terms, rows, hits in zip(premises, *totals, strict=True):
            self.counted[terms] = Subgroup(terms, rows, hits)
            if are_candidates and terms and 0 < rows < self.counted[()].rows:
                self._found[terms] = self.counted[terms]

    def _ranked(self, goal: Goal, size: int) -> list[Subgroup]:
        return goal.ranked(each for each in self._found.values() if len(each.terms) == size)

    def _beam(self, size: int, width: int) -> list[Premise]:
        """The guides take turns to name their next best."""
        turns = chain.from_iterable(zip_longest(*(varied(self._ranked(goal, size)) for goal in self._guides())))
        return list(dict.fromkeys(each.terms for each in turns if each))[:width]

    def _forget_the_rest(self, width: int) -> None:
        sizes = {len(terms) for terms in self._found}
        lists = (self._top(goal, size, 4 * width) for goal in self._goals() for size in sizes)
        self._found = {each.terms: each for each in chain.from_iterable(lists)}

    def _top(self, goal: Goal, size: int, count: int = _POLISHED, is_checked: bool = False) -> list[Subgroup]:
        """The leaders with so many conditions, less those of which one is known to add too little."""
        base_rate = self._base_rate()

        def is_worthy(subgroup: Subgroup) -> bool:
            shorter = [self.counted.get(terms) for terms in subgroup.shortenings()]
            if size == 1:
                return True
            if is_checked and None in shorter:
                return False
            return all(goal.is_worth_more(subgroup, each, base_rate) for each in shorter if each)

        return list(islice(varied(filter(is_worthy, self._ranked(goal, size))), count))

    def _shortlist(self, goal: Goal, depth: int, is_checked: bool) -> list[Subgroup]:
        """For each size the leaders, which tend to be alike, and the best that share no column with the first."""
        listed: list[Subgroup] = []
        for size in range(1, depth + 1):
            top = self._top(goal, size, 100, is_checked)
            unlike = (each for each in top[_POLISHED:] if set(each.columns).isdisjoint(top[0].columns))
            listed += [*top[:_POLISHED], *islice(unlike, 2)]
        return goal.ranked(listed)

    def _distinct(self, goal: Goal, shortlist: list[Subgroup]) -> list[Subgroup]:
        """The best of each size, where it beats all shorter ones, and runners-up that are near copies of none."""
        chosen: list[Subgroup] = []
        for subgroup in sorted(shortlist, key=lambda each: len(each.terms)):
            if not chosen or (len(subgroup.terms) > len(chosen[-1].terms) and goal.beats(subgroup, chosen[-1])):
                chosen.append(subgroup)
        most = len(chosen) + _RUNNERS_UP
        for subgroup in shortlist:
            if len(chosen) < most and not any(self._is_near_copy(subgroup, other) for other in chosen):
                chosen.append(subgroup)
        return goal.ranked(chosen)

    def _is_near_copy(self, subgroup: Subgroup, other: Subgroup) -> bool:
        if subgroup == other:
            return True
        shared = self.counted[_both(subgroup, other)].rows
        return shared > _NEAR_COPY * (subgroup.rows + other.rows - shared)


def _shortenings(subgroups: Sequence[Subgroup], known: Set[Premise]) -> list[Premise]:
    return sorted({terms for subgroup in subgroups for terms in subgroup.shortenings()} - known)


def _both(subgroup: Subgroup, other: Subgroup) -> Premise:
    return tuple(sorted({*subgroup.terms, *other.terms}))


def _restates(subgroup: Subgroup, everything: Subgroup) -> bool:
    wrong = (subgroup.rows - subgroup.hits) + (everything.hits - subgroup.hits)
    return 0 < everything.hits < everything.rows and 100 * wrong <= min(
        everything.hits, everything.rows - everything.hits
    )
