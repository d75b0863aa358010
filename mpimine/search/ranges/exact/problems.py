"""Rank 0's side of `--exact` for one attribute: a problem for each family and kind."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE
from mpimine.kernels.ordering import SLOPE, cell_envelopes
from mpimine.model.condition_records import range_conditions
from mpimine.model.counts import Histogram
from mpimine.model.forms.ranges import RANGES
from mpimine.scan.counting import require_counted_once
from mpimine.search.criteria import Criteria
from mpimine.search.optimizers import best_span
from mpimine.search.quality import Quality
from mpimine.search.ranges.exact.pruning import Candidate, Problem


class Subproblem(NamedTuple):
    """All that an owner needs to know of a problem."""

    family: int
    quality: Quality
    lanes: Array  # of rows, hits, and any of the holdout


class BucketPair(NamedTuple):
    """The ranges from one bucket to another, or within one."""

    subproblem: int
    first: int
    last: int


def best_candidate(quality: Quality, counts: Array, low: Array, high: Array, before: int = 0) -> Candidate | None:
    """Finds the optimum over these buckets, whose `counts` are in the lanes of a subproblem."""
    span = best_span(quality.kind, counts, quality.min_weight, quality.theta)
    if span is None:
        return None
    first, last = span.start, span.stop - 1
    below, above = low[first], high[last]
    if first and low[first - 1] == high[first - 1]:
        below = high[first - 1]
    if span.stop < len(low) and low[span.stop] == high[span.stop]:
        above = low[span.stop]
    rows, hits, *held_out = (int(lane.sum()) for lane in counts[first : span.stop].T)
    is_tight = bool(low[first] == high[first] and low[last] == high[last])
    keys = map(int, (low[first], high[last], below, above))
    return Candidate(rows, hits, tuple(held_out), before + int(counts[:first, 0].sum()), is_tight, *keys)


class AttributeProblems:
    """The problems of one attribute, and the histogram that they start from."""

    def __init__(self, histogram: Histogram, families: Array, criteria: Criteria) -> None:
        self.histogram, self._criteria = histogram, criteria
        self.subproblems: list[Subproblem] = []
        self._problems: list[Problem] = []
        self._slope_places: dict[tuple[int, int, float], int] = {}
        lane_map, finest = histogram.lane_map, histogram.finest
        for family in families.tolist():
            lanes = np.array([lane_map.lane(name, family) for name in lane_map.lanes])
            counts = histogram.buckets.take(lanes, axis=1)
            for quality in map(criteria.measures[family].quality, criteria.kinds):
                best = best_candidate(quality, counts, histogram.low, histogram.high)
                problem = Problem(quality, counts[:, 0], counts[:, 1], finest, best)
                self.subproblems.append(Subproblem(family, quality, lanes))
                self._problems.append(problem)
                for slope in problem.slopes:
                    self._slope_places.setdefault((lanes[0], lanes[1], slope), len(self._slope_places))

    @property
    def open_rows(self) -> Array:
        """The rows of each bucket that must be ordered."""
        return self._rows_of(self._problems)

    def _rows_of(self, problems: Iterable[Problem]) -> Array:
        is_open = np.zeros(len(self.histogram.low), bool)
        for problem in problems:
            is_open[problem.buckets] = True
        return np.where(is_open & ~self.histogram.finest, self.histogram.depths, 0)

    def rows_open_for_confidence(self) -> int:
        """Counts the rows that must be ordered for confidence, and for no other kind."""
        others = self._rows_of(problem for problem in self._problems if problem.kind is not CONFIDENCE)
        return int(self.open_rows.sum() - others.sum())

    def narrow(self, cells: Array) -> None:
        """Rules out more buckets for confidence, by the counts of their cells: buckets x parts x lanes."""
        require_counted_once({int(cells[:, :, 0].sum())}, int(self.histogram.depths.sum()))
        for subproblem, problem in zip(self.subproblems, self._problems, strict=True):
            if problem.kind is CONFIDENCE and len(problem.buckets):
                rows_lane, hits_lane = subproblem.lanes[:2]
                problem.tighten(cell_envelopes(cells, rows_lane, hits_lane, problem.slopes[0])[:, np.newaxis])
                if better := self._best_of_cells(subproblem, cells, problem.buckets):
                    problem.update(better)
                    problem.prune()

    def _best_of_cells(self, subproblem: Subproblem, cells: Array, buckets: Array) -> Candidate | None:
        """Optimizes with these buckets cut into cells. It is not tight: a bucket pair gives the true ends."""
        totals, parts = self.histogram.buckets, cells.shape[1]
        sizes = np.ones(len(totals), np.intp)
        sizes[buckets] = parts
        counts = np.repeat(totals[:, subproblem.lanes], sizes, axis=0)
        counts[np.repeat(sizes > 1, sizes)] = cells[buckets][:, :, subproblem.lanes].reshape(-1, len(subproblem.lanes))
        low = np.zeros(len(counts), np.int64)
        return best_candidate(subproblem.quality, counts, low, low + 1)

    def slopes(self) -> Array:
        """Returns the slopes at which the owners are to walk the open buckets."""
        return np.array(list(self._slope_places), SLOPE)

    def tighten(self, walked: Array) -> None:
        for subproblem, problem in zip(self.subproblems, self._problems, strict=True):
            places = [self._slope_places[subproblem.lanes[0], subproblem.lanes[1], slope] for slope in problem.slopes]
            problem.tighten(walked[:, places])

    def next_pairs(self) -> list[BucketPair]:
        return [
            BucketPair(place, *pair) for place, problem in enumerate(self._problems) for pair in problem.next_pairs()
        ]

    def update(self, problem: int, found: Candidate) -> None:
        self._problems[problem].update(found)

    def records(self, attribute: int) -> Array:
        """Returns the rules, once no bucket pair is left."""
        pairs = zip(self.subproblems, self._problems, strict=True)
        solved = [(subproblem, problem.best) for subproblem, problem in pairs if problem.best]
        records = RANGES.records(range_conditions(attribute, np.zeros(len(solved)), np.zeros(len(solved))), exact=True)
        for record, (subproblem, best) in zip(records, solved, strict=True):
            family, kind = subproblem.family, subproblem.quality.kind
            record["family"], record["kind"] = family, kind.code
            record["rows"], record["hits"] = best.rows, best.hits
            record["holdout_rows"], record["holdout_hits"] = best.held_out or (0, 0)
            record["bound"] = self._criteria.measures[family].objective(kind, best.rows, best.hits)
            for key in ("low", "high", "below", "above"):
                record["conditions"][key] = getattr(best, key)
        return records
