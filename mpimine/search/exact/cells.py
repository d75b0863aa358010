"""A scan that counts in *cells*, equal parts of each bucket's span of keys. They bound confidence far more tightly.

A bound is too high by the hits of its two end cells, and chance varies as the square root of the rows. So that many
cells rule out most buckets, with no value ordered. They are of no use for gain and support, whose optimum may be a run
of a few rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.keys import widen
from mpimine.kernels.ordering import to_cells
from mpimine.kernels.scan import Counter, counter_width
from mpimine.model.counts import Histogram
from mpimine.parallel.world import World
from mpimine.scan.lanes import Lanes
from mpimine.scan.locating import BucketLocator, located_blocks
from mpimine.tables.table import Table

MIN_PARTS = 8  # of a bucket; fewer rule out too little
_CELLS_A_ROOT = 25
_MIN_ROWS = 1_000_000  # fewer are ordered sooner than their cells are bounded


def wanted_cells(rows: int) -> int:
    return _CELLS_A_ROOT * math.isqrt(rows) if rows >= _MIN_ROWS else 0


def cell_bytes(lanes: Lanes) -> int:
    """On each thread: its counts, and as much again to bound them."""
    return 2 * 8 * len(lanes) + counter_width(len(lanes))


class CellCuts(NamedTuple):
    """How one attribute's buckets are cut, that of the missing values too. See `to_cells`."""

    column: Column
    edges: Array
    lows: Array
    scales: Array
    parts: int

    @classmethod
    def of(cls, column: Column, edges: Array, histogram: Histogram, parts: int) -> CellCuts:
        spans = (
            max(1, high - low + 1) for low, high in zip(histogram.low.tolist(), histogram.high.tolist(), strict=True)
        )
        scales = np.array([*(min((parts << 64) // span, 2**64 - 1) for span in spans), 0], np.uint64)
        return cls(column, edges, np.append(histogram.low, 0), scales, parts)


class CellCounts:
    """The accumulator. It is not saved, as it only spares work."""

    def __init__(self, cuts: Mapping[int, CellCuts], lanes: Lanes) -> None:
        self._cuts, self._lanes = cuts, lanes
        sizes = [len(each.lows) * each.parts for each in cuts.values()]
        self._first_cells = dict(zip(cuts, accumulate(sizes, initial=0), strict=False))
        self._totals = np.zeros((sum(sizes), len(lanes)), np.int64)
        self._counter = Counter(self._totals, prefetches=True)
        self._locators = [BucketLocator(each.column, each.edges) for each in cuts.values()]
        self._copies: list[CellCounts] = []

    def empty_copy(self) -> CellCounts:
        self._copies.append(CellCounts(self._cuts, self._lanes))
        return self._copies[-1]

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block, bits, located in located_blocks(table, start, stop, self._locators, self._lanes):
            for (attribute, cuts), (values, cells) in zip(self._cuts.items(), located, strict=True):
                keys = np.ascontiguousarray(widen(values.data))
                to_cells(keys, cuts.column.kind == "float", cuts.lows, cuts.scales, cuts.parts, cells)
                self._counter.add(bits, self._first_cells[attribute], cells)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        self._counter.flush()
        while self._copies:
            copy = self._copies.pop()
            copy._counter.flush()
            self._totals += copy._totals
        world.reduce(self._totals, "sum")

    def of(self, attribute: int) -> Array:
        """buckets x parts x lanes, less the missing values."""
        first, cuts = self._first_cells[attribute], self._cuts[attribute]
        buckets, parts = len(cuts.lows) - 1, cuts.parts
        return self._totals[first : first + buckets * parts].reshape(buckets, parts, -1)
