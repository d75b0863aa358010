"""Step 4 of Algorithm 3.1: the scan that counts u and v in every bucket, or in every cell of a grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.kernels import scan
from mpimine.parallel.world import World
from mpimine.scan.lanes import Lanes
from mpimine.scan.locating import Locating, empty_extents, located_blocks
from mpimine.tables.table import Table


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
        self._all_extents = empty_extents(sum(sizes))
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
        locating = list(map(Locating, self._columns, self._edges, self._extents))
        for reached, bits, located in located_blocks(table, start, stop, locating, self._lanes, bool(self._grids)):
            if self._grids:
                buckets = [own for _, own in located]
                for first, (a, b) in zip(self._firsts, self._grids, strict=False):
                    self._counter.add(bits, first, buckets[b], buckets[a], len(self._extents[b]))
            else:
                for first, (_, own) in zip(self._firsts, located, strict=False):
                    self._counter.add(bits, first, own)
            yield reached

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
