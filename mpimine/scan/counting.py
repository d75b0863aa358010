"""Step 4 of Algorithm 3.1: the scan that counts u and v in every bucket, or in every cell of a grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.errors import MpimineError
from mpimine.base.intervals import Interval, length
from mpimine.kernels.scan import Counter
from mpimine.model.counts import Histogram, PassCounts
from mpimine.parallel.world import World
from mpimine.scan.lanes import Lanes
from mpimine.scan.locating import BucketLocator, empty_extents, located_blocks, merge_extents, reduce_extents
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import SumCounter, doubles_of
from mpimine.tables.table import Table


def count_buckets(
    scanner: Scanner,
    columns: Sequence[Column],
    edges: Mapping[int, Array],
    lanes: Lanes,
    grids: Sequence[tuple[int, int]] = (),
) -> PassCounts:
    """Collective. One scan counts along each attribute in `edges`, or else on the grid of each pair in `grids`.

    Attributes are indices into `columns`. It costs O(1) a value, and 9 bytes for each cell and lane.
    """
    places = {attribute: place for place, attribute in enumerate(edges)}
    own_grids = [(places[x], places[y]) for x, y in grids]
    counts = BucketCounts([columns[attribute] for attribute in edges], list(edges.values()), lanes, own_grids)
    scanner.scan(counts, "scan", "reduce")
    if scanner.world.is_root:
        require_counted_once(counts.rows_counted(counts.state()), scanner.table.rows)
    result = PassCounts(lanes.map, dict(edges), histograms={}, grids={})
    if scanner.world.is_root and grids:
        result.grids.update((pair, counts.grid(index)) for index, pair in enumerate(grids))
    elif scanner.world.is_root:
        result.histograms.update((attribute, counts.histogram(place)) for attribute, place in places.items())
    return result


def require_counted_once(counted: set[int], rows: int) -> None:
    """No rule is reported from counts that do not add up."""
    for wrong in counted - {rows}:
        raise MpimineError(
            f"{wrong:,} rows were counted where there are {rows:,}, so no rule can be trusted. "
            "Run again, with an empty folder if there is a checkpoint."
        )


class BucketCounts:
    """The accumulator of `count_buckets`. All its cells are in one array, so that one reduction sums them."""

    def __init__(
        self, columns: Sequence[Column], edges: Sequence[Array], lanes: Lanes, grids: Sequence[tuple[int, int]]
    ) -> None:
        self._columns, self._edges, self._lanes, self._grids = columns, edges, lanes, grids
        self._sizes = [len(cuts) + 2 for cuts in edges]  # the last bucket is for missing values
        cells = [self._sizes[x] * self._sizes[y] for x, y in grids] or self._sizes
        self._first_cells = list(accumulate(cells, initial=0))
        self._totals = np.zeros((sum(cells), len(lanes)), np.int64)
        self._all_extents = empty_extents(sum(self._sizes))
        self._extents = [self._all_extents[a:b] for a, b in pairwise(accumulate(self._sizes, initial=0))]
        self._counter = Counter(self._totals)
        self._sums = [SumCounter(quantity, sum(cells), own) for quantity, own in lanes.sum_lanes.items()]
        self._locators: list[BucketLocator] = []  # they learn where values lie, so they last from task to task

    def empty_copy(self) -> BucketCounts:
        return BucketCounts(self._columns, self._edges, self._lanes, self._grids)

    def histogram(self, index: int) -> Histogram:
        totals, (low, high) = self._cells(index), self._extents[index][:-1].T
        return Histogram(low, high, totals[:-1], missing=totals[-1])

    def grid(self, index: int) -> Array:
        """buckets x buckets x lanes, less the rows where either attribute is missing."""
        x, y = self._grids[index]
        return self._cells(index).reshape(self._sizes[x], self._sizes[y], -1)[:-1, :-1]

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        locators = self._locators = self._locators or list(
            map(BucketLocator, self._columns, self._edges, self._extents)
        )
        counters: list[Counter | SumCounter] = [self._counter, *self._sums]
        for block, bits, located in located_blocks(table, start, stop, locators, self._lanes, bool(self._grids)):
            for sums in self._sums:
                sums.begin_block(lambda name: doubles_of(block[name]))  # noqa: B023 - it is called at once
            if self._grids:
                buckets = [own for _, own in located]
                for (first, (x, y)), counter in product(zip(self._first_cells, self._grids, strict=False), counters):
                    counter.add(bits, first, buckets[y], buckets[x], self._sizes[y])
            else:
                for first, (_, own) in zip(self._first_cells, located, strict=False):
                    for counter in counters:
                        counter.add(bits, first, own)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        self._counter.flush()
        world.reduce(self._totals, "sum")
        reduce_extents(self._all_extents, world)
        for sums in self._sums:
            sums.combine(world)

    def identity(self) -> object:
        return ["counts", [column.name for column in self._columns], self._edges, self._lanes.identity(), self._grids]

    def state(self) -> dict[str, Array]:
        self._counter.flush()
        sums = {f"sums{place}": each.carried() for place, each in enumerate(self._sums)}
        return {"totals": self._totals, "extents": self._all_extents} | sums

    def absorb(self, state: dict[str, Array]) -> None:
        self._totals += state["totals"]
        merge_extents(self._all_extents, state["extents"])
        for place, sums in enumerate(self._sums):
            sums.absorb(state[f"sums{place}"])

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return self.rows_counted(state) == {length(rows)}

    def rows_counted(self, state: dict[str, Array]) -> set[int]:
        """The sums of lane 0 for each attribute or grid. Each should be the number of rows that were scanned."""
        return set(np.add.reduceat(state["totals"][:, 0], self._first_cells[:-1]).tolist())

    def _cells(self, index: int) -> Array:
        """cells x the lanes of the `LaneMap`."""
        cells = slice(*self._first_cells[index : index + 2])
        counts = self._totals[cells]
        limbs = [sums.limbs(cells).reshape(len(counts), -1) for sums in self._sums]
        return np.hstack([counts, np.zeros((len(counts), 1), np.int64), *limbs]) if self._lanes.limbs else counts
