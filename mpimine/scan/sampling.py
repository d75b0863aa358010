"""Steps 1 to 3 of Algorithm 3.1: the sample, and the edges of the buckets.

Edges are strictly increasing keys. Bucket i holds edges[i-1] < key <= edges[i].
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array, Column
from mpimine.base.intervals import Interval
from mpimine.base.keys import LOWEST, from_keys, to_keys
from mpimine.base.randomness import draws_by_weight, sample_rows
from mpimine.kernels.ordering import sort_keys
from mpimine.parallel.threads import in_threads
from mpimine.scan.gathering import Gathering
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import doubles_of
from mpimine.tables.table import Table

_BLOCK_ROWS = 1 << 20  # only the drawn rows of a block are fetched, where the format allows
_WORTH_A_THREAD = 500_000  # keys to sort


class UnevenWeight(NamedTuple):
    """A column of weights that buckets should follow."""

    name: str
    total: float  # roughly


def sample_edges(
    scanner: Scanner,
    columns: Sequence[Column],
    buckets: int,
    size: int,
    seed: int,
    weight: UnevenWeight | None = None,
    also_scanned: Sequence[str] = (),
) -> list[Array]:
    """Collective. Every rank gets each column's edges, from a sample of `size` rows that rank 0 sorts.

    With a `weight`, as many rows again are drawn by it, so no bucket has much more than its share of rows or weight.
    The table keeps what it has to decode of these columns, and of those that are `also_scanned`, for the scan.
    """
    world, rows = scanner.world, scanner.table.rows
    with scanner.log.phase("sample"):
        drawn = world.from_root(lambda: sample_rows(rows, size, seed))
    sample = _Sample([column.name for column in columns], drawn, also_scanned, weight, seed)
    scanner.scan(sample, "sample")

    def edges_of(index: int) -> Array:
        return choose_edges(sample.take(str(index)), buckets, columns[index], is_whole_column=len(drawn) == rows)

    threads = min(scanner.threads, len(columns) * len(drawn) // _WORTH_A_THREAD)
    with scanner.log.phase("sort"):
        return world.from_root(lambda: list(in_threads(edges_of, range(len(columns)), threads, world.check)))


class _Sample(Gathering):
    """The keys of the attributes at some sorted row numbers, less the missing ones."""

    def __init__(
        self, names: Sequence[str], rows: Array, also_scanned: Sequence[str], weight: UnevenWeight | None, seed: int
    ) -> None:
        super().__init__({str(index): np.empty(0, np.int64) for index in range(len(names))})
        self._names, self._rows, self._also_scanned = names, rows, also_scanned
        self._weight, self._seed = weight, seed

    def empty_copy(self) -> "_Sample":
        return _Sample(self._names, self._rows, self._also_scanned, self._weight, self._seed)

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        weight = self._weight
        names = list(dict.fromkeys([*self._names, weight.name])) if weight else self._names
        for block in table.blocks(
            names, start, stop, _BLOCK_ROWS // 8 if weight else _BLOCK_ROWS, keep=[*names, *self._also_scanned]
        ):
            first, last = np.searchsorted(self._rows, (block.start, block.start + block.rows))
            offsets = self._rows[first:last] - block.start
            if weight:
                expected = doubles_of(block[weight.name]) / weight.total * len(self._rows)
                offsets = np.sort(np.concatenate([offsets, draws_by_weight(block.start, expected, self._seed)]))
            if len(offsets):
                for index, name in enumerate(self._names):
                    self.keep(str(index), to_keys(block.fetch(name, offsets).present()))
            yield block.start + block.rows

    def identity(self) -> object:
        return ["sample", self._names, self._rows]

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        drawn = np.diff(np.searchsorted(self._rows, rows)).sum()
        return self._weight is not None or all(len(keys) <= drawn for keys in state.values())


def choose_edges(sample: Array, buckets: int, column: Column, *, is_whole_column: bool) -> Array:
    """At most 2 * buckets edges, from an unsorted sample of keys, which is sorted in place."""
    sort_keys(sample)
    distinct = distinct_sorted(sample)
    if len(distinct) <= buckets:
        return distinct if is_whole_column else _isolating(_with_likely_neighbours(distinct, buckets, column))
    edges = distinct_sorted(sample[np.arange(1, buckets) * len(sample) // buckets - 1])
    copies = np.searchsorted(sample, edges, "right") - np.searchsorted(sample, edges)
    # A tied value that fills a bucket gets one to itself.
    tied = edges[(copies > 1) & (copies * buckets >= len(sample))]
    return distinct_sorted(np.sort(np.concatenate([edges, _isolating(tied)])))


def distinct_sorted(keys: Array) -> Array:
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])] if len(keys) else keys


def _isolating(keys: Array) -> Array:
    """A bucket for each key, and one for each gap: a rare value that the sample missed gets its own too."""
    return distinct_sorted(np.sort(np.concatenate([keys[keys > LOWEST] - 1, keys])))


def _with_likely_neighbours(distinct: Array, buckets: int, column: Column) -> Array:
    """If the sample holds whole numbers that lie close together, all the whole numbers around them."""
    if column.kind not in NUMBER_KINDS or not len(distinct):
        return distinct
    values = from_keys(distinct, column)
    if np.abs(values.astype(float)).max() >= 2**52 or (values != np.floor(values)).any():
        return distinct
    least, spare = int(values[0]), buckets - int(values[-1] - values[0]) - 1
    if spare < 0:
        return distinct
    first = least - spare // 2
    if least >= 0:  # such as counts, which are never negative
        first = max(first, 0)
    return to_keys(np.arange(first, first + buckets).astype(values.dtype))
