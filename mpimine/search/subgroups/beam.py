"""The beam search for one family: which conjunctions to count next, and what their counts show."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from fractions import Fraction
from functools import cached_property
from itertools import chain, combinations, islice, zip_longest
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, Kind
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Conjunction, ConjunctionCounts
from mpimine.scan.counting import Axes
from mpimine.search.criteria import Criteria
from mpimine.search.quality import Quality
from mpimine.search.subgroups.candidates import Refinement, Subgroup, beats, is_worth_more, ranked, varied
from mpimine.search.subgroups.lengths import length_of
from mpimine.search.subgroups.pool import Pool, Refinements
from mpimine.search.subgroups.pricing import Noise, Pricing
from mpimine.search.subgroups.refining import best_ranges
from mpimine.search.subgroups.value_sets import best_sets

MAX_REFINEMENTS = 12  # of one conjunction on one attribute: for each guide, with and without missing values

_POLISHING_ROUNDS = 4
_POLISHED = 3  # subgroups for each kind and number of conditions
_CHECKING_ROUNDS = 3
_RUNNERS_UP = 3
_NEAR_COPY = Fraction(2, 3)  # of the rows of two subgroups, that are in both


def max_candidates(width: int) -> int:
    """Returns how many subgroups a search holds before it drops the least promising."""
    return max(30_000, 200 * width)


class Round(NamedTuple):
    """What a search wants counted next, and what takes the histograms.

    A pass may have only some of the axes and conjunctions. `receive` yields whenever the job may be interrupted.
    """

    family: int
    conjunctions: Sequence[Conjunction]
    axes: Sequence[Axes]
    excluded: Sequence[Conjunction]
    receive: Callable[[Sequence[Axes], ConjunctionCounts], Iterator[None]]


class BeamSearch:
    """Run `rounds` to the end, and `best` has the subgroups of each kind, the best first."""

    def __init__(
        self,
        family: int,
        kinds: Sequence[Kind],
        binnings: Mapping[int, Binning],
        criteria: Criteria,
        excluded: Sequence[Conjunction],
        depth: int,
        width: int,
        noise: Noise | None,
    ) -> None:
        """With the family's `noise`, it seeks simple rules."""
        self.best: dict[Kind, list[Subgroup]] = {}
        self.counted: dict[Conjunction, Subgroup] = {}
        self.restating: set[int] = set()  # the attributes of which one selector all but equals the target
        self._family, self._kinds, self._criteria, self._excluded = family, kinds, criteria, excluded
        self._binnings = {x: binning for x, binning in binnings.items() if criteria.space.paired[x, family]}
        self._sizes, self._width = range(1, depth + 1), width
        self._may_restate = not excluded and not criteria.space.families[family].is_average
        self._found = Pool(self._binnings, depth)
        self._refined: set[Conjunction] = set()
        self._has_overflowed, self._noise = False, noise

    def rounds(self, has_runners_up: bool) -> Iterator[Round]:
        beam: list[Conjunction] = [()] if self._binnings else []
        for size in self._sizes:
            if beam:
                yield from self._refine(beam)
                self._qualities, self._guides = self._priced(self._qualities), self._priced(self._guides)
                beam = self._beam(size) if size < self._sizes[-1] else []
                self._forget_the_rest()
        if not self._found:
            return
        # Each condition of the leaders is optimized again given the others, on its own attribute or another.
        for _ in range(_POLISHING_ROUNDS):
            tops = [self._top(quality, size) for quality in self._qualities for size in self._sizes[1:]]
            if conjunctions := _generalizations(tops, self._refined):
                yield from self._refine(conjunctions)
                self._forget_the_rest()
        for _ in range(_CHECKING_ROUNDS):
            unchecked = [self._shortlist(quality, is_checked=False) for quality in self._qualities]
            if conjunctions := _generalizations(unchecked, self.counted.keys()):
                yield self._counting(conjunctions, are_candidates=True)
        shortlists = {quality: self._shortlist(quality, is_checked=True) for quality in self._qualities}
        if self._pricing:
            shortlists = {quality: self._paying(quality, shortlist) for quality, shortlist in shortlists.items()}
        if not has_runners_up:
            self.best = {quality.kind: shortlist[:1] for quality, shortlist in shortlists.items()}
            return
        overlaps = {_both(*pair) for shortlist in shortlists.values() for pair in combinations(shortlist, 2)}
        if overlaps:
            yield self._counting(sorted(overlaps), are_candidates=False)
        self.best = {quality.kind: self._distinct(quality, shortlist) for quality, shortlist in shortlists.items()}

    @cached_property
    def _qualities(self) -> list[Quality]:
        """Those that the user asked for."""
        return self._priced([self._criteria.measures[self._family].quality(kind) for kind in self._kinds])

    @cached_property
    def _guides(self) -> list[Quality]:
        """Those that fill the beam. The best short rule by confidence has spent its support, so some are broader."""
        measure = self._criteria.measures[self._family]
        lift = measure.quality(GAIN)._replace(theta=measure.base_rate)
        broader = [measure.broader(factor) for factor in (1, 2, 4)]
        return self._priced(list(dict.fromkeys([*map(measure.quality, self._kinds), lift, *broader])))

    @cached_property
    def _pricing(self) -> Pricing | None:
        return self._noise and Pricing(self._criteria.measures[self._family], self._noise)

    def _priced(self, qualities: list[Quality]) -> list[Quality]:
        """Sets their prices anew, as those follow the leading rules."""
        if self._pricing is None:
            return qualities
        leaders = (next(self._found.ranked(quality), None) for quality in qualities)
        return list(map(self._pricing.priced, qualities, leaders))

    def _paying(self, quality: Quality, shortlist: list[Subgroup]) -> list[Subgroup]:
        """Keeps those that pay for their length, less any that would seem better than the best if that is ignored."""
        nothing = self.counted[()] if quality.kind is CONFIDENCE else Subgroup((), 0, 0)
        unpriced = quality._replace(price=Fraction(0))
        return [rule for rule in shortlist if beats(quality, rule, nothing) and not beats(unpriced, rule, shortlist[0])]

    def _refine(self, conjunctions: Sequence[Conjunction]) -> Iterator[Round]:
        """Adds to each conjunction the best selectors on every attribute that it lacks."""
        self._refined.update(conjunctions)
        self._has_overflowed = False
        axes: list[Axes] = [(attribute,) for attribute in self._binnings]
        yield Round(self._family, conjunctions, axes, self._excluded, self._take_refinements)
        if self._has_overflowed:  # so that the order in which they came leaves no trace
            self._drop_the_least()

    def _take_refinements(self, all_axes: Sequence[Axes], counts: ConjunctionCounts) -> Iterator[None]:
        if counts.conjunctions[0] == () and not self._excluded and self._family not in self._criteria.measures:
            self._criteria.measure_families(counts.histogram(0), {self._family: 0})
        self._take_sums(counts, are_candidates=all_axes[0][0] == next(iter(self._binnings)))  # once is enough
        parents = [self.counted[conjunction] for conjunction in counts.conjunctions]
        attributes, most = np.array(all_axes)[:, 0], max_candidates(self._width)
        at_once = max(1, most // (MAX_REFINEMENTS * len(parents)))
        for first in range(0, len(attributes), at_once):
            places = np.arange(first, min(first + at_once, len(attributes)))
            for found in self._refinements(counts, places, attributes[places]):
                self._found.add_refinements(parents, found)
                if self._may_restate and not parents[0].selectors:
                    self.restating.update(found.attributes[_restates(found, parents[0])].tolist())
            if self._found.exceeds(most):
                self._has_overflowed = True
                self._drop_the_least()
            yield

    def _refinements(self, counts: ConjunctionCounts, places: Array, attributes: Array) -> Iterator[Refinements]:
        """Finds the best selectors in the histograms at these places, which are on these attributes."""
        measure = self._criteria.measures[self._family]
        short_of_all = self._qualities if counts.conjunctions[0] == () else ()
        has_order = np.array([self._binnings[x].edges is not None and not self._pricing for x in attributes.tolist()])
        if has_order.any():
            yield best_ranges(counts, places[has_order], attributes[has_order], measure, self._guides, short_of_all)
        others: list[Refinement] = []
        for place, attribute in zip(places[~has_order].tolist(), attributes[~has_order].tolist(), strict=True):
            histogram = counts.histogram(place)
            if self._pricing:
                others += self._pricing.refinements(attribute, self._binnings[attribute], histogram, self._guides)
            else:
                others += best_sets(attribute, histogram, measure, self._guides, short_of_all)
        if others:
            yield self._found.coded(others)

    def _counting(self, conjunctions: Sequence[Conjunction], are_candidates: bool) -> Round:
        def receive(_: Sequence[Axes], counts: ConjunctionCounts) -> Iterator[None]:
            self._take_sums(counts, are_candidates)
            yield

        return Round(self._family, conjunctions, [()], self._excluded, receive)

    def _take_sums(self, counts: ConjunctionCounts, are_candidates: bool) -> None:
        if not self.counted.keys() >= set(counts.conjunctions):
            overall = {name: cells.sum(axis=0) for name, cells in counts.histogram(0).fields().items()}
            sums = self._criteria.measures[self._family].sums(overall)
            for selectors, weight, total in zip(counts.conjunctions, *sums, strict=True):
                length = sum(length_of(selector, self._binnings[selector.attribute]) for selector in selectors)
                self.counted[selectors] = Subgroup(selectors, weight, total, length)
        if are_candidates:
            subgroups = map(self.counted.__getitem__, counts.conjunctions)
            self._found.add([subgroup for subgroup in subgroups if 0 < subgroup.weight < self.counted[()].weight])

    def _beam(self, size: int) -> list[Conjunction]:
        """The guides take turns to name their next best."""
        turns = chain.from_iterable(zip_longest(*(varied(self._found.ranked(guide, size)) for guide in self._guides)))
        beam: dict[Conjunction, None] = {}
        for subgroup in filter(None, turns):
            beam[subgroup.selectors] = None
            if len(beam) == self._width:
                break
        return list(beam)

    def _drop_the_least(self) -> None:
        """Halves the candidates at least, in a round on very many attributes."""
        kept = max_candidates(self._width) // (2 * len(self._guides) * len(self._sizes))
        self._found.keep_leaders(self._guides, kept)

    def _forget_the_rest(self) -> None:
        tops = (self._top(quality, size, 4 * self._width) for quality in self._qualities for size in self._sizes)
        kept, self._found = list(chain.from_iterable(tops)), Pool(self._binnings, len(self._sizes))
        self._found.add(kept)

    def _top(self, quality: Quality, size: int, count: int = _POLISHED, is_checked: bool = False) -> Iterator[Subgroup]:
        """Yields the leaders with so many conditions, less those of which one is known to add too little."""
        base_rate = self._criteria.measures[self._family].base_rate

        def is_worthy(subgroup: Subgroup) -> bool:
            if size == 1:
                return True
            shorter = [self.counted.get(selectors) for selectors in subgroup.generalizations()]
            if is_checked and None in shorter:
                return False
            return all(is_worth_more(quality, subgroup, other, base_rate) for other in shorter if other)

        return islice(varied(self._found.ranked(quality, size, base_rate), is_worthy), count)

    def _shortlist(self, quality: Quality, is_checked: bool) -> list[Subgroup]:
        """Returns for each size the leaders, which tend to be alike, and the best that are unlike the first."""
        listed: list[Subgroup] = []
        for size in self._sizes:
            top = self._top(quality, size, 100, is_checked)
            leaders = list(islice(top, _POLISHED))
            unlike = (other for other in top if set(other.attributes).isdisjoint(leaders[0].attributes))
            listed += [*leaders, *islice(unlike, 2)]
        return ranked(quality, listed)

    def _distinct(self, quality: Quality, shortlist: list[Subgroup]) -> list[Subgroup]:
        """Chooses the best of each size, where it beats all shorter ones, and runners-up that are no near copies."""
        chosen: list[Subgroup] = []
        for size in self._sizes:
            best = next((subgroup for subgroup in shortlist if len(subgroup.selectors) == size), None)
            if best and (not chosen or beats(quality, best, chosen[-1])):
                chosen.append(best)
        most = len(chosen) + _RUNNERS_UP
        for subgroup in shortlist:
            if len(chosen) < most and not any(self._is_near_copy(subgroup, other) for other in chosen):
                chosen.append(subgroup)
        return ranked(quality, chosen)

    def _is_near_copy(self, subgroup: Subgroup, other: Subgroup) -> bool:
        if subgroup == other:
            return True
        shared = self.counted[_both(subgroup, other)].weight
        return shared > _NEAR_COPY * (subgroup.weight + other.weight - shared)


def _generalizations(lists: Sequence[Iterable[Subgroup]], known: Set[Conjunction]) -> list[Conjunction]:
    return sorted({shorter for subgroup in chain(*lists) for shorter in subgroup.generalizations()} - known)


def _both(subgroup: Subgroup, other: Subgroup) -> Conjunction:
    return tuple(sorted({*subgroup.selectors, *other.selectors}))


def _restates(found: Refinements, everything: Subgroup) -> Array:
    """Tells which differ from the target in at most 1% of the rarer of hits and misses."""
    hits, misses = everything.total, everything.weight - everything.total
    wrong = (found.weights - found.totals) + (hits - found.totals)
    return np.logical_and(hits > 0 and misses > 0, 100 * wrong <= min(hits, misses))
