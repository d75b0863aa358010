"""Step 4 of Algorithm 3.1: the scan that counts u and v in every bucket, or in every cell of a grid."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from mpimine.columns import Array, Column
from mpimine.errors import InputError
from mpimine.kernels import scan
from mpimine.keys import HIGHEST, LOWEST, widen
from mpimine.lanes import Lanes
from mpimine.tables.parts import BLOCK_BYTES, rows_within
from mpimine.tables.table import Table
from mpimine.world import World

# Long enough to pay for Python's cost a call, and for bringing an attribute's counters back into the cache.
BLOCK_ROWS = 1 << 17


@dataclass(frozen=True)
class Histogram:
    """One attribute's buckets. `low` and `high` are the keys that occur; low > high in an empty bucket."""

    low: Array
    high: Array
    totals: Array  # buckets x lanes
    missing: Array  # the lanes of the rows where the attribute is missing

    @property
    def finest(self) -> Array:
        return self.low >= self.high


class Counts:
    """Counts along each attribute, or with `grids`, on the grid of each of those pairs of attributes."""

    def __init__(
        self, columns: Sequence[Column], edges: Sequence[Array], lanes: Lanes, grids: Sequence[tuple[int, int]] = ()
    ) -> None:
        self._columns, self._edges, self._lanes, self._grids = columns, edges, lanes, grids
        sizes = [len(cuts) + 2 for cuts in edges]  # the last bucket is for missing values
        shapes: list[tuple[int, ...]] = [(sizes[a], sizes[b]) for a, b in grids] or [(size,) for size in sizes]
        self._all_totals = np.zeros((sum(map(math.prod, shapes)), len(lanes)), np.int64)
        self._all_extents = np.tile([HIGHEST, LOWEST], (sum(sizes), 1))
        self._shapes = shapes
        self._totals = _split(self._all_totals, list(map(math.prod, shapes)))
        self._firsts = list(accumulate(map(math.prod, shapes), initial=0))
        self._extents = _split(self._all_extents, sizes)
        self._counter = scan.Counter(self._all_totals)

    def histogram(self, index: int) -> Histogram:
        totals, extents = self._totals[index], self._extents[index]
        return Histogram(extents[:-1, 0], extents[:-1, 1], totals[:-1], totals[-1])

    def grid(self, index: int) -> Array:
        """buckets x buckets x lanes, less the rows where either attribute is missing."""
        return self._totals[index].reshape(*self._shapes[index], -1)[:-1, :-1]

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        _choose_instruction_set()
        locators = [
            scan.Locator(cuts, column.kind == "float", extents)
            for column, cuts, extents in zip(self._columns, self._edges, self._extents, strict=True)
        ]
        names = list(dict.fromkeys([*(column.name for column in self._columns), *self._lanes.columns]))
        kept = len(locators) if self._grids else 1
        block_rows = min(BLOCK_ROWS, rows_within(BLOCK_BYTES, len(self._lanes) + 4 * kept))
        located = np.empty((kept, block_rows), np.uint32)
        for block in table.blocks(names, start, stop, block_rows):
            bits = self._lanes.pack(block)
            for index, (column, locator) in enumerate(zip(self._columns, locators, strict=True)):
                values, buckets = block[column.name], located[index if self._grids else 0]
                valid = None if values.valid is None else np.ascontiguousarray(values.valid).view(np.uint8)
                locator.locate(np.ascontiguousarray(widen(values.data)), valid, buckets)
                if not self._grids:
                    self._counter.add(bits, self._firsts[index], buckets)
            for first, (a, b) in zip(self._firsts, self._grids, strict=False):
                self._counter.add(bits, first, located[b], located[a], len(self._extents[b]))
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        self._counter.flush()
        world.reduce(self._all_totals, "sum")
        self._all_extents[:, 1] ^= -1  # reverses the order, so that one reduction finds both ends
        world.reduce(self._all_extents, "min")
        self._all_extents[:, 1] ^= -1

    def identity(self) -> object:
        return ["counts", [column.name for column in self._columns], self._edges, self._lanes.identity(), self._grids]

    def state(self) -> dict[str, Array]:
        self._counter.flush()
        return {"totals": self._all_totals, "extents": self._all_extents}

    def absorb(self, state: dict[str, Array]) -> None:
        self._all_totals += state["totals"]
        low, high = self._all_extents.T
        np.minimum(low, state["extents"][:, 0], out=low)
        np.maximum(high, state["extents"][:, 1], out=high)


def _split(array: Array, sizes: Sequence[int]) -> list[Array]:
    return [array[start:stop] for start, stop in pairwise(np.cumsum([0, *sizes]).tolist())]


def _choose_instruction_set() -> None:
    supported = scan.instruction_sets()
    wanted = os.environ.get("MPIMINE_SIMD") or supported[0]
    if wanted not in supported:
        raise InputError(f"MPIMINE_SIMD is {wanted!r}, but this CPU runs only {', '.join(supported)}. Unset it.")
    scan.use_instruction_set(wanted)
