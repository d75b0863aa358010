"""How finely to bucket, and how to split the pairs into passes that fit the memory budget.

The plan never depends on the number of ranks, and the rules never depend on the plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TypeVar

from mpimine.base.errors import InputError
from mpimine.base.settings import Settings, size_text
from mpimine.kernels.scan import counter_width
from mpimine.model.profiles import MAX_PAIRS
from mpimine.model.rule_table import RANGE_RECORD
from mpimine.query.building import Query
from mpimine.scan.lanes import Lanes
from mpimine.search.exact.slices import row_bytes
from mpimine.tables.table import Table

T = TypeVar("T")

DEFAULT_BUCKETS = 1000
SMALL_TABLE_ROWS = 200_000
SMALL_TABLE_CELLS = 200 * SMALL_TABLE_ROWS  # pairs x rows
OPTIMIZER_BYTES = 32 << 20  # the curves of all threads together

_PROCESS_BYTES = 112 << 20  # Python, the libraries, MPI, and the blocks in flight
_SMALL_TABLE_BYTES = 64 << 20  # passes over a small table are nearly free
_BUCKET_BYTES = 96  # its edge, its extent and its part of the guide
_CURVE_BYTES = 64
_SORT_BYTES = 48  # for each key
_PROSPECT_BYTES = 32  # of --exact, for each bucket, pair and kind
_SPARE_BUCKETS = 30_000
_LEAST_SLICE_ROWS = 10_000
_REGION_BYTES = 500
_GRID_COPIES = 4  # that the optimizers work on
_RULE_BYTES = 2 * RANGE_RECORD.itemsize + 48  # while they are sorted and ranked


@dataclass(frozen=True)
class Bucketing:
    buckets: int
    sample_size: int
    is_finest: bool

    @classmethod
    def choose(cls, query: Query, settings: Settings) -> Bucketing:
        rows, search = query.space.rows, settings.search
        if search.buckets is None and rows <= SMALL_TABLE_ROWS and rows * query.space.pairs <= SMALL_TABLE_CELLS:
            return cls(rows, rows, True)
        buckets = min(search.buckets or DEFAULT_BUCKETS, rows)
        return cls(buckets, min(buckets * search.sample_ratio, rows), False)

    @property
    def max_buckets(self) -> int:
        return (1 if self.is_finest else 2) * self.buckets + 2


@dataclass(frozen=True)
class Tile:
    """The pairs of one pass."""

    attributes: Sequence[int]
    families: Sequence[int]
    lanes: Lanes
    # For --exact: the rows that rank 0 can order at a time, and the buckets that splitting may add to each attribute.
    slice_rows: int = 0
    spare_buckets: int = 0


class Budget:
    def __init__(self, table: Table, query: Query, settings: Settings, rule_bytes: int | None = None) -> None:
        self._table, self._query, self._settings = table, query, settings
        rules = query.space.pairs * len(settings.thresholds.kinds)
        self._fixed = _PROCESS_BYTES + (rules * _RULE_BYTES if rule_bytes is None else rule_bytes)

    def lanes(self, families: Sequence[int]) -> Lanes:
        return Lanes([self._query.conditions[family] for family in families], self._settings.search)

    def room(self, attributes: Sequence[int], lanes: Lanes) -> int:
        """What is left for counts, in a pass that reads these attributes and lanes."""
        names = [self._query.space.attributes[index].name for index in attributes]
        return self._settings.running.memory - self._fixed - self._table.held_bytes([*names, *lanes.columns])

    def cell_bytes(self, lanes: Lanes) -> int:
        # A checkpoint's counts are loaded beside the live ones.
        return len(lanes) * (16 if self._settings.running.checkpoint else 8) + counter_width(len(lanes))

    def tiles(
        self, items: Sequence[T], spare: Callable[[Sequence[T], Lanes], int]
    ) -> list[tuple[Sequence[T], Sequence[int], Lanes]]:
        """Groups items and families so that `spare` is not negative. Families are split only if they must be."""
        families = range(len(self._query.conditions))
        first = self.lanes(families[:1])
        hardest = [min(items, key=lambda item: spare([item], first))]
        tiles, shortfall = [], 0
        for group in _runs(families, lambda some: spare(hardest, self.lanes(some)) >= 0):
            lanes = self.lanes(group)
            shortfall = max(shortfall, -spare(hardest, lanes))
            runs = [] if shortfall else _runs(items, partial(_fits, spare, lanes))
            tiles += [(run, group, lanes) for run in runs]
        if shortfall:
            memory = self._settings.running.memory
            raise InputError(
                f"--memory {size_text(memory)} is too little for this job. It needs at least "
                f"--memory {size_text(memory + shortfall)}, or fewer attributes, targets or buckets."
            )
        return tiles


def plan_passes(table: Table, query: Query, settings: Settings, bucketing: Bucketing) -> list[Tile]:
    budget, is_exact = Budget(table, query, settings), settings.search.exact and not bucketing.is_finest
    spare_buckets = min(_SPARE_BUCKETS, table.rows) if is_exact else 0

    def left(attributes: Sequence[int], lanes: Lanes) -> int:
        bucket = budget.cell_bytes(lanes) + _BUCKET_BYTES
        if is_exact:  # the first counts are kept beside the finer ones
            bucket += _PROSPECT_BYTES * len(lanes.map.families) * len(settings.thresholds.kinds)
        buckets = bucketing.max_buckets * (1 + is_exact) + spare_buckets
        each = max(buckets * bucket, 8 * 3 * bucketing.sample_size)
        if bucketing.is_finest and len(attributes) > 1 and len(attributes) * each > _SMALL_TABLE_BYTES:
            return -1
        once = buckets * _CURVE_BYTES + _SORT_BYTES * bucketing.sample_size
        return budget.room(attributes, lanes) - once - len(attributes) * each

    def spare(attributes: Sequence[int], lanes: Lanes) -> int:
        if not is_exact:
            return left(attributes, lanes)
        several = len(attributes) > 1 or len(lanes.map.families) > 1
        for_slices = max(_LEAST_SLICE_ROWS * row_bytes(lanes), several * budget.room(attributes, lanes) // 2)
        return left(attributes, lanes) - for_slices

    return [
        Tile(attributes, families, lanes, is_exact * left(attributes, lanes) // row_bytes(lanes), spare_buckets)
        for attributes, families, lanes in budget.tiles(range(len(query.space.attributes)), spare)
    ]


def plan_grid_passes(
    table: Table, query: Query, settings: Settings
) -> list[tuple[Sequence[tuple[int, int]], Sequence[int], Lanes]]:
    """(pairs of attributes, families, lanes) for each pass."""
    attributes, size = len(query.space.attributes), settings.search.grid or 0
    rules = math.comb(attributes, 2) * len(query.conditions) * len(settings.thresholds.kinds)
    rule_bytes = _REGION_BYTES + (32 * size if settings.search.shape == "x-monotone" else 0)
    cells = (size + 1) ** 2
    budget = Budget(table, query, settings, rules * rule_bytes + min(rules, MAX_PAIRS) * 16 * cells)

    def spare(pairs: Sequence[tuple[int, int]], lanes: Lanes) -> int:
        used = sorted({attribute for pair in pairs for attribute in pair})
        return budget.room(used, lanes) - (len(pairs) + _GRID_COPIES) * cells * budget.cell_bytes(lanes)

    budget.tiles([(0, 1)], spare)  # refuses a hopeless request before millions of pairs are listed
    return budget.tiles(list(combinations(range(attributes), 2)), spare)


def _fits(spare: Callable[[Sequence[T], Lanes], int], lanes: Lanes, items: Sequence[T]) -> bool:
    return spare(items, lanes) >= 0


def _runs(items: Sequence[T], fits: Callable[[Sequence[T]], bool]) -> list[Sequence[T]]:
    """Cuts items into the longest runs that fit, each of at least one."""
    runs = []
    while items:
        low, high = (len(items), len(items)) if fits(items) else (1, len(items) - 1)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if fits(items[:middle]) else (low, middle - 1)
        runs.append(items[:low])
        items = items[low:]
    return runs
