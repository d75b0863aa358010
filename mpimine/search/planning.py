"""How finely to bucket, and how to split the pairs into passes that fit the memory budget.

The plan never depends on the number of ranks, and the rules never depend on the plan.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from mpimine.base.errors import InputError
from mpimine.base.memory import PROCESS_BYTES, longest_runs, too_little
from mpimine.base.settings import DEFAULT_BUCKETS, MAX_BUCKETS, Settings
from mpimine.kernels.ordering import MAX_LANES
from mpimine.kernels.scan import counter_width
from mpimine.model.forms.ranges import RANGES
from mpimine.query.building import Query
from mpimine.scan.lanes import Lanes
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import sum_bytes
from mpimine.tables.parts import ARROW_BYTES

Items = TypeVar("Items", bound=Sequence[Any])

SMALL_TABLE_ROWS = 200_000
SMALL_TABLE_CELLS = 200 * SMALL_TABLE_ROWS  # pairs x rows

_SMALL_TABLE_BYTES = 64 << 20  # passes over a small table are nearly free
THREAD_BYTES = 48 << 20  # the blocks in flight on each further thread
_CACHE_SHARE = 0.9  # allocators hold more than is asked of them
_BUCKET_BYTES = 96  # its edge, its extent and its part of the locator's tables
_CURVE_BYTES = 64
_SUMMED_CURVE_BYTES = 160
_SORT_BYTES = 48  # for each key
_BOUND_BYTES = 48  # of --exact, for each bucket, pair and kind
_ORDER_ROW_BYTES = 64  # as it is exchanged and sorted; a trial takes twice that for half the rows
_MIN_ORDER_BYTES = 4 << 20
_MIN_ORDER_ROWS, _MAX_ORDER_ROWS = 1 << 19, 1 << 25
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


class Pass(NamedTuple):
    """What one scan counts: these attributes, or these grids of them, for the families of the lanes."""

    attributes: Sequence[int]
    lanes: Lanes
    grids: Sequence[tuple[int, int]] = ()
    threads: int = 1
    cache_bytes: int = 0  # for columns that the sample decodes
    # For --exact: the rows that a thread can order at a time, and the memory for those that wait.
    order_rows: int = 0
    store_bytes: int = 0


class Budget:
    """A rank's memory, less what the process and the rules take."""

    def __init__(self, scanner: Scanner, query: Query, settings: Settings, rule_bytes: int) -> None:
        self._table, self._threads, self._query, self._settings = scanner.table, scanner.world.threads, query, settings
        self._free = settings.running.memory - PROCESS_BYTES - rule_bytes
        self._shared_bytes = min(ARROW_BYTES, self._table.held_bytes([]))  # a library is loaded once for all threads

    def room(self, attributes: Sequence[int], lanes: Lanes) -> int:
        """The bytes that are left for counts, in a pass that reads these attributes and lanes."""
        return self._free - self._held_bytes(attributes, lanes)

    def with_threads(self, plan: Pass, spare: int) -> Pass:
        """Spends what a pass has to `spare` on further threads, each with counts of its own, and then on the cache."""
        counts = self.room(plan.attributes, plan.lanes) - spare
        each = THREAD_BYTES + counts + max(0, self._held_bytes(plan.attributes, plan.lanes) - self._shared_bytes)
        further = min(self._threads - 1, spare // each)
        return plan._replace(threads=1 + further, cache_bytes=int(_CACHE_SHARE * (spare - further * each)))

    def cell_bytes(self, lanes: Lanes) -> int:
        copies = 2 if self._settings.running.checkpoint else 1  # saved counts are loaded beside the live ones
        sums = sum(sum_bytes(quantity, own) for quantity, own in lanes.sum_lanes.items())
        joined = 8 * len(lanes) + sums if sums else 0  # the copy that has counts and limbs side by side
        return copies * (8 * len(lanes) + sums) + counter_width(len(lanes)) + joined

    def split(self, items: Items, spare: Callable[[Any, Lanes], int]) -> list[tuple[Items, Lanes]]:
        """Groups attributes or grids, and families, so that the bytes to `spare` are never negative.

        Families are split only if they must be. Refuses a budget that is too small for one of each.
        """
        families = range(len(self._query.conditions))
        one_family = self._lanes(families[:1])
        hardest = [min(items, key=lambda item: spare([item], one_family))]
        groups = map(self._lanes, longest_runs(families, lambda some: spare(hardest, self._lanes(some)) >= 0))
        passes, shortfall = [], 0
        for lanes in groups:
            shortfall = max(shortfall, -spare(hardest, lanes))
            if not shortfall:
                passes += [(run, lanes) for run in longest_runs(items, partial(_fits, spare, lanes))]
        if shortfall:
            memory = self._settings.running.memory
            raise too_little(memory, memory + shortfall, otherwise="fewer attributes, targets or buckets")
        return passes

    def _held_bytes(self, attributes: Sequence[int], lanes: Lanes) -> int:
        names = [self._query.space.attributes[index].name for index in attributes]
        return self._table.held_bytes([*names, *lanes.columns])

    def _lanes(self, families: range) -> Lanes:
        return self._query.lanes(families, self._settings.search)


def plan_range_passes(scanner: Scanner, query: Query, settings: Settings, bucketing: Bucketing) -> list[Pass]:
    kinds = len(settings.thresholds.kinds)
    budget = Budget(scanner, query, settings, query.space.pairs * kinds * _RULE_BYTES)
    attributes = range(len(query.space.attributes))

    def spare(attributes: Sequence[int], lanes: Lanes, buckets: int, more_bucket_bytes: int = 0) -> int:
        counts = buckets * (budget.cell_bytes(lanes) + _BUCKET_BYTES + more_bucket_bytes)
        for_all = len(attributes) * max(counts, 3 * 8 * bucketing.sample_size)
        if bucketing.is_finest and len(attributes) > 1 and for_all > _SMALL_TABLE_BYTES:
            return -1
        curve_bytes = _CURVE_BYTES + (_SUMMED_CURVE_BYTES + 8 * len(lanes.map.names) if lanes.limbs else 0)
        return budget.room(attributes, lanes) - for_all - buckets * curve_bytes - _SORT_BYTES * bucketing.sample_size

    if bucketing.is_finest or not settings.search.exact:
        left = partial(spare, buckets=bucketing.max_buckets)
        return [budget.with_threads(Pass(*each), left(*each)) for each in budget.split(attributes, left)]

    def left_to_order(attributes: Sequence[int], lanes: Lanes) -> int:
        if len(lanes) > MAX_LANES:
            return -1
        bounds = _BOUND_BYTES * len(lanes.map.families) * kinds
        left = spare(attributes, lanes, 2 * bucketing.max_buckets, bounds)  # both scans' counts
        is_divisible = len(attributes) > 1 or len(lanes.map.families) > 1
        return left - max(_MIN_ORDER_BYTES, budget.room(attributes, lanes) // 8 if is_divisible else 0)

    passes = []
    for run, lanes in budget.split(attributes, left_to_order):
        plan = budget.with_threads(Pass(run, lanes), left_to_order(run, lanes))
        free = plan.cache_bytes + max(_MIN_ORDER_BYTES, budget.room(run, lanes) // 16)
        # Room for 16 buckets of the usual depth is ample. The rest serves better to hold the rows that wait.
        enough = min(_MAX_ORDER_ROWS, max(_MIN_ORDER_ROWS, 16 * query.space.rows // min(bucketing.buckets, 1000)))
        rows = min(enough, free // 3 // (plan.threads + 1) // _ORDER_ROW_BYTES)
        store_bytes = free - rows * (plan.threads + 1) * _ORDER_ROW_BYTES
        passes.append(plan._replace(cache_bytes=0, order_rows=rows, store_bytes=store_bytes))
    return passes


def _fits(spare: Callable[[Any, Lanes], int], lanes: Lanes, items: Sequence[Any]) -> bool:
    return spare(items, lanes) >= 0
