"""How finely to bucket, and what the search for ranges holds in each pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mpimine.base.errors import InputError
from mpimine.base.settings import DEFAULT_BUCKETS, MAX_BUCKETS, Settings
from mpimine.kernels.ordering import MAX_LANES
from mpimine.model.forms.ranges import RANGES
from mpimine.query.building import Query
from mpimine.scan.counting import Request
from mpimine.search.planning import Budget, Footprint, Pass

SMALL_TABLE_ROWS = 200_000
SMALL_TABLE_CELLS = 200 * SMALL_TABLE_ROWS  # pairs x rows
SORT_BYTES = 48  # for each key of the column that is being sorted
SAMPLE_BYTES = 24  # for each key that is drawn
SPLIT_BUCKETS = 1024  # that --exact may always add to an attribute
ORDER_ROW_BYTES = 64  # as it is exchanged and sorted; a bucket pair takes twice that for half the rows

_SMALL_TABLE_BYTES = 64 << 20  # of counts; passes over a small table are nearly free
_CURVE_BYTES = 64  # for each bucket, in the optimizers
_SUMMED_CURVE_BYTES = 256  # more, where the optimum is checked in Python's integers
_BOUND_BYTES = 48  # of --exact, for each bucket, pair and kind
_MIN_ORDER_ROWS, _AMPLE_ORDER_ROWS, _MAX_ORDER_ROWS = 1 << 13, 1 << 19, 1 << 25
_RULE_BYTES = 2 * RANGES.record_type(1).itemsize + 48  # while they are sorted and ranked


class Bucketing(NamedTuple):
    buckets: int
    sample_size: int
    is_finest: bool

    @classmethod
    def choose(cls, query: Query, settings: Settings) -> Bucketing:
        rows, search = query.space.rows, settings.search
        if search.buckets is None and rows <= SMALL_TABLE_ROWS and rows * query.space.pairs <= SMALL_TABLE_CELLS:
            return cls(rows, rows, is_finest=True)
        if search.exact and query.space.has_sums:
            if rows > MAX_BUCKETS:
                raise InputError(
                    f"with --weight or --average, --exact holds a bucket for each value on rank 0, so it takes at most "
                    f"{MAX_BUCKETS:,} rows. Leave it out: each rule's bound tells how much better one could be."
                )
            return cls(rows, rows, is_finest=True)
        buckets = min(search.buckets or DEFAULT_BUCKETS, rows)
        return cls(buckets, min(buckets * search.sample_ratio, rows), is_finest=False)

    @property
    def max_buckets(self) -> int:
        """With those that isolate tied values, and the one for missing values."""
        return (1 if self.is_finest else 2) * self.buckets + 2


class RangePlan(NamedTuple):
    bucketing: Bucketing
    passes: Sequence[Pass]
    order_rows: int  # that a thread of --exact can order at a time; 0 if no row is ordered


def plan_ranges(budget: Budget, query: Query, settings: Settings) -> RangePlan:
    """Covers the sample, the counts, the optimizers, the rules, and all further scans of --exact."""
    space, bucketing, kinds = query.space, Bucketing.choose(query, settings), len(settings.thresholds.kinds)
    budget = budget.reserving(space.pairs * kinds * _RULE_BYTES)
    names, buckets, order_rows = list(space.index_of), bucketing.max_buckets, 0
    if settings.search.exact and not bucketing.is_finest:
        # Room for 16 buckets of the usual depth is ample. The rest serves better to hold the rows that wait.
        ample = min(_MAX_ORDER_ROWS, max(_AMPLE_ORDER_ROWS, 16 * space.rows // min(bucketing.buckets, 1000)))
        affordable = (budget.free - budget.table.held_bytes([])) // 6 // ORDER_ROW_BYTES
        order_rows = max(_MIN_ORDER_ROWS, min(ample, affordable))
        buckets += SPLIT_BUCKETS + 12 * space.rows // order_rows  # see `_finer_binnings` in exact/rounds.py

    def footprint(requests: Sequence[Request]) -> Footprint:
        ((lanes, all_axes),) = requests
        most = _SMALL_TABLE_BYTES if bucketing.is_finest else float("inf")
        columns, per_thread, once, is_too_large = budget.counting(requests, names, lambda _: buckets, most)
        per_thread = max(per_thread, len(all_axes) * SAMPLE_BYTES * bucketing.sample_size)
        once += SORT_BYTES * bucketing.sample_size + buckets * _CURVE_BYTES
        if lanes.limbs:
            once += buckets * (_SUMMED_CURVE_BYTES + 64 * lanes.limbs)
        if order_rows:
            # Rank 0 keeps its bounds, and the counts of two earlier scans.
            kept_bytes = _BOUND_BYTES * kinds * len(lanes.series) + 2 * 8 * len(lanes)
            once += len(all_axes) * buckets * kept_bytes + order_rows * ORDER_ROW_BYTES
            per_thread += order_rows * ORDER_ROW_BYTES
        return Footprint(columns, per_thread, once, is_too_large or (order_rows > 0 and len(lanes) > MAX_LANES))

    all_axes = [(attribute,) for attribute in range(len(names))]
    passes = budget.family_passes(range(len(space.families)), query.lanes, all_axes, footprint)
    return RangePlan(bucketing, passes, order_rows)
