"""Rank 0's side of `--exact` for one attribute: what is still open, and what a slice settles."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.counts import Histogram, LaneMap
from mpimine.model.forms.ranges import RANGES
from mpimine.model.rule_table import range_conditions
from mpimine.search.criteria import Criteria
from mpimine.search.exact.pruning import Candidate, GainBounds, Problem
from mpimine.search.exact.slices import Slice
from mpimine.search.optimizers import best_span


class AttributeSearch:
    def __init__(self, histogram: Histogram, families: Array, lanes: LaneMap, criteria: Criteria) -> None:
        self.histogram, self._lanes, self._criteria = histogram, lanes, criteria
        self._coarse = ~histogram.finest
        self.sizes = np.where(self._coarse, histogram.depths, 0)  # a finest bucket needs no slice
        self._alive, self._is_sweeping = self._coarse, True
        self._open: list[tuple[int, Problem, GainBounds]] = []
        for family in families.tolist():
            counts = histogram.totals.take(lanes[family].item(), axis=1)
            u, v = histogram.totals[:, lanes[family]["rows"]], histogram.totals[:, lanes[family]["hits"]]
            for kind in criteria.kinds:
                problem = Problem(kind, criteria.min_rows, criteria.thetas[family])
                self._optimize(problem, counts, lambda at: (histogram.low[at], histogram.high[at]))
                self._open.append((family, problem, GainBounds(problem, u, v, ~self._coarse)))

    def live(self) -> Array:
        """The coarse buckets that may hold an end of any optimal range. What was ruled out stays so."""
        self._alive = self._alive & np.logical_or.reduce([bounds.live() for _, _, bounds in self._open], initial=False)
        return self._alive

    def bucket_requests(self, capacity: int) -> Iterator[Array]:
        """The buckets to fetch next, `capacity` rows at most; each request is made after the last was settled.

        No live bucket may have more than half the capacity. A range is tried when both its ends are in one slice.
        """
        unseen = self.live()
        while self.sizes[live := self.live()].sum() > capacity and (unseen := unseen & live).any():
            yield (request := unseen & (np.cumsum(self.sizes * unseen) <= capacity))
            unseen = unseen & ~request
        self._is_sweeping = False
        if self.sizes[live].sum() <= capacity:
            yield from [live] if live.any() else []
            return
        # So many ranges tie that their ends do not fit at once: they are fetched two groups at a time.
        groups = [live & group for group in _groups(self.sizes * live, capacity // 2)]
        for first, second in combinations(groups, 2):
            either = first | second | ~self._coarse
            request = live & np.logical_or.reduce([bounds.live_among(either) for _, _, bounds in self._open])
            if request.any():
                yield request

    def settle(self, fine: Slice, check: Callable[[], None]) -> None:
        """Optimizes each problem on the histogram with the fetched buckets replaced by their finest ones."""
        histogram, names = self.histogram, self._lanes.names
        counts_of = lru_cache(len(names))(fine.counts)
        for family, problem, bounds in self._open:
            check()
            opened, lanes = bounds.live() & fine.wanted, self._lanes[family].item()
            if not opened.any():
                continue
            widths = np.where(opened, fine.sizes, 1)
            places, taken = np.cumsum(widths) - widths, np.repeat(opened, fine.sizes)
            finest = {name: counts_of(lane)[taken] for name, lane in zip(names, lanes, strict=True)}
            is_fine, counts = np.repeat(opened, widths), np.empty((widths.sum(), len(names)), np.int64)
            counts[places[~opened]] = histogram.totals.take(lanes, axis=1)[~opened]
            for column, name in zip(counts.T, names, strict=True):
                column[is_fine] = finest[name]
            self._optimize(problem, counts, _ends(histogram, fine, opened, places))
            if self._is_sweeping:
                bounds.tighten(np.flatnonzero(opened), fine.sizes[opened], finest["rows"], finest["hits"])

    def records(self, attribute: int) -> Array:
        found = [(family, problem, problem.best) for family, problem, _ in self._open if problem.best is not None]
        low, high = np.array([(best.low, best.high) for _, _, best in found], np.int64).reshape(-1, 2).T
        mined_rows = self._criteria.mined_rows
        return RANGES.records(
            range_conditions(attribute, low, high),
            family=[family for family, _, _ in found],
            kind=[problem.kind.code for _, problem, _ in found],
            exact=True,
            bound=[p.kind.objective(best.rows, best.hits, p.threshold, mined_rows) for _, p, best in found],
            **{name: [best.counts[name] for _, _, best in found] for name in self._lanes.names},
        )

    def _optimize(self, problem: Problem, counts: Array, ends: Callable[[int], tuple[int, int]]) -> None:
        """`counts` is buckets x the counts of a family."""
        span = best_span(problem.kind, counts, problem.min_rows, problem.threshold)
        if span is None:
            return
        first, last = ends(span.start), ends(span.stop - 1)
        columns = dict(zip(self._lanes.names, counts.T, strict=True))
        inside = {name: int(column[span.start : span.stop].sum()) for name, column in columns.items()}
        before = int(columns["rows"][: span.start].sum())
        is_tight = bool(first[0] == first[1] and last[0] == last[1])
        problem.update(Candidate(span.rows, span.hits, before, is_tight, first[0], last[1], inside))


def _ends(histogram: Histogram, fine: Slice, opened: Array, places: Array) -> Callable[[int], tuple[int, int]]:
    def ends(at: int) -> tuple[int, int]:
        bucket = np.searchsorted(places, at, "right") - 1
        if not opened[bucket]:
            return histogram.low[bucket], histogram.high[bucket]
        key = fine.keys[fine.starts[bucket] + at - places[bucket]]
        return key, key

    return ends


def _groups(sizes: Array, most: int) -> Iterator[Array]:
    """Runs of buckets of at most `most` rows."""
    reached, before = np.cumsum(sizes), 0
    while before < reached[-1]:
        group = (reached > before) & (reached <= before + most)
        yield group
        before = reached[group][-1]
