"""Rank 0's side of `--exact` for one attribute: what is still open, and what a slice settles."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.settings import KINDS
from mpimine.model.rule_table import RANGE_RECORD
from mpimine.scan.counting import Histogram
from mpimine.search.exact.pruning import Candidate, Problem, Prospects
from mpimine.search.exact.slices import Slice
from mpimine.search.optimizers import best_span, objective
from mpimine.search.ranges import RuleFinder


class ExactSearch:
    def __init__(self, histogram: Histogram, families: Array, finder: RuleFinder) -> None:
        self.histogram, self._finder, self._coarse = histogram, finder, ~histogram.finest
        self.sizes = np.where(self._coarse, histogram.totals[:, 0], 0)  # a finest bucket needs no slice
        self._alive, self._is_sweeping = self._coarse, True
        self._open: list[tuple[int, Problem, Prospects]] = []
        for family in families.tolist():
            counts = np.ascontiguousarray(histogram.totals[:, finder.lanes[family]])
            for kind in finder.kinds:
                problem = Problem(kind, finder.min_rows, finder.thetas[family])
                self._optimize(problem, counts, lambda at: (histogram.low[at], histogram.high[at]))
                u, v = (histogram.totals[:, lane] for lane in finder.lanes[family, :2])
                self._open.append((family, problem, Prospects(problem, u, v, ~self._coarse)))

    def live(self) -> Array:
        """The coarse buckets that may hold an end of any optimal range. What was ruled out stays so."""
        self._alive = self._alive & np.logical_or.reduce(
            [prospects.live() for _, _, prospects in self._open], initial=False
        )
        return self._alive

    def wishes(self, capacity: int) -> Iterator[Array]:
        """The buckets to fetch next, `capacity` rows at most; each wish is made after the last was settled.

        No live bucket may have more than half the capacity. A range is tried when both its ends are in one slice.
        """
        unseen = self.live()
        while self.sizes[live := self.live()].sum() > capacity and (unseen := unseen & live).any():
            yield (wish := unseen & (np.cumsum(self.sizes * unseen) <= capacity))
            unseen = unseen & ~wish
        self._is_sweeping = False
        if self.sizes[live].sum() <= capacity:
            yield from [live] if live.any() else []
            return
        # So many ranges tie that their ends do not fit at once: they are fetched two groups at a time.
        groups = [live & group for group in _groups(self.sizes * live, capacity // 2)]
        for first, second in combinations(groups, 2):
            either = first | second | ~self._coarse
            wish = live & np.logical_or.reduce([prospects.live_among(either) for _, _, prospects in self._open])
            if wish.any():
                yield wish

    def settle(self, fine: Slice, check: Callable[[], None]) -> None:
        histogram, lanes = self.histogram, self._finder.lanes
        counts_of = lru_cache(lanes.shape[1])(fine.counts)
        for family, problem, prospects in self._open:
            check()
            opened = prospects.live() & fine.wanted
            if not opened.any():
                continue
            # The histogram, with each of the opened buckets replaced by its finest ones.
            widths = np.where(opened, fine.sizes, 1)
            places, taken = np.cumsum(widths) - widths, np.repeat(opened, fine.sizes)
            is_fine, counts = np.repeat(opened, widths), np.empty((widths.sum(), lanes.shape[1]), np.int64)
            finest = [counts_of(lane) if taken.all() else counts_of(lane)[taken] for lane in lanes[family].tolist()]
            counts[places[~opened]] = histogram.totals[:, lanes[family]][~opened]
            for column, values in zip(counts.T, finest, strict=True):
                column[is_fine] = values
            self._optimize(problem, counts, _ends(histogram, fine, opened, places))
            if self._is_sweeping:
                prospects.learn(np.flatnonzero(opened), fine.sizes[opened], *finest[:2])

    def records(self, attribute: int) -> Array:
        found = [(family, problem, problem.best) for family, problem, _ in self._open if problem.best is not None]
        records = np.zeros(len(found), RANGE_RECORD)
        for record, (family, problem, best) in zip(records, found, strict=True):
            record["family"], record["attribute"], record["kind"] = family, attribute, KINDS.index(problem.kind)
            record["low"], record["high"], record["rows"], record["hits"] = best.low, best.high, best.rows, best.hits
            record["holdout_rows"], record["holdout_hits"] = best.held_out or (0, 0)
            record["bound"] = objective(problem.kind, best.rows, best.hits, problem.threshold, self._finder.mined_rows)
        records["exact"] = True
        return records

    @staticmethod
    def _optimize(problem: Problem, counts: Array, ends: Callable[[int], tuple[int, int]]) -> None:
        span = best_span(problem.kind, counts, problem.min_rows, problem.threshold)
        if span is not None:
            first, last = ends(span.start), ends(span.stop - 1)
            before, held_out = counts[: span.start, 0].sum(), counts[span.start : span.stop, 2:].sum(axis=0)
            is_tight = bool(first[0] == first[1] and last[0] == last[1])
            problem.offer(Candidate(span.rows, span.hits, int(before), is_tight, first[0], last[1], tuple(held_out)))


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
