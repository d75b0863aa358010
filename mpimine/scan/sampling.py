"""Steps 1 to 3 of Algorithm 3.1: the sample, and the edges of the buckets.

Edges are strictly increasing keys. Bucket i holds edges[i-1] < key <= edges[i].
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array, Column
from mpimine.base.intervals import Interval
from mpimine.base.keys import LOWEST, from_keys, to_keys
from mpimine.base.randomness import draws_by_weight
from mpimine.kernels.ordering import keys_around, sort_keys
from mpimine.parallel.resumable import fold_states
from mpimine.parallel.world import World
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import doubles_of
from mpimine.tables.table import Table

_BLOCK_ROWS = 1 << 20  # only the drawn rows of a block are fetched, where the format allows
_WORTH_SELECTING = 16  # keys a bucket


class UnevenWeight(NamedTuple):
    """A column of weights that buckets should follow."""

    name: str
    total: float  # roughly


def gather_sample(
    scanner: Scanner,
    names: Sequence[str],
    rows: Array,
    threads: int,
    weight: UnevenWeight | None,
    seed: int,
    also_scanned: Sequence[str],
) -> Sample:
    """Fetches these columns at the sorted `rows` on all ranks, and brings their keys to rank 0.

    With a `weight`, as many rows again are drawn by it, so no bucket has much more than its share of rows or weight.
    The table keeps what it has to decode of these columns, and of those that are `also_scanned`, for the scan.
    """
    sample = Sample(names, rows, weight, seed, also_scanned)
    scanner.scan(sample, "sample", threads)
    return sample


class Sample:
    """The accumulator of `gather_sample`. It holds the keys of each column, less the missing ones, in no order."""

    def __init__(
        self, names: Sequence[str], rows: Array, weight: UnevenWeight | None, seed: int, also_scanned: Sequence[str]
    ) -> None:
        self._names, self._rows, self._weight, self._seed, self._also_scanned = names, rows, weight, seed, also_scanned
        self._pieces = {str(place): list[Array]() for place in range(len(names))}

    def empty_copy(self) -> Sample:
        return Sample(self._names, self._rows, self._weight, self._seed, self._also_scanned)

    def take(self, place: int) -> Array:
        """Returns the keys of the column at this place, and lets go of them."""
        return _joined(self._pieces.pop(str(place)))

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        names, block_rows, weight = self._names, _BLOCK_ROWS, self._weight
        if weight:  # its column is read whole
            names, block_rows = list(dict.fromkeys([*names, weight.name])), _BLOCK_ROWS // 8
        for block in table.blocks(names, start, stop, block_rows, keep=[*names, *self._also_scanned]):
            first, last = np.searchsorted(self._rows, (block.start, block.start + block.rows))
            offsets = self._rows[first:last] - block.start
            if weight:
                expected = doubles_of(block[weight.name]) / weight.total * len(self._rows)
                offsets = np.sort(np.concatenate([offsets, draws_by_weight(block.start, expected, self._seed)]))
            if len(offsets):
                for pieces, name in zip(self._pieces.values(), self._names, strict=True):
                    pieces.append(to_keys(block.fetch(name, offsets).present()))
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        fold_states(self, world)

    def identity(self) -> object:
        return ["sample", self._names, self._rows]

    def state(self) -> dict[str, Array]:
        for pieces in self._pieces.values():
            pieces[:] = [_joined(pieces)]
        return {place: pieces[0] for place, pieces in self._pieces.items()}

    def absorb(self, state: dict[str, Array]) -> None:
        for place, keys in state.items():
            self._pieces[place].append(keys)

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        drawn = np.diff(np.searchsorted(self._rows, rows)).sum()
        return self._weight is not None or all(len(keys) <= drawn for keys in state.values())


def _joined(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, np.int64), *pieces])


def choose_edges(sample: Array, buckets: int, column: Column, *, is_whole_column: bool) -> Array:
    """Chooses at most 2 * buckets edges, from an unsorted sample of keys, which may be sorted in place."""
    keys, places = sample, np.arange(1, buckets) * len(sample) // buckets - 1
    if len(sample) >= _WORTH_SELECTING * buckets:
        keys, places = keys_around(sample, places, min_values=buckets + 1)
    sort_keys(keys)
    values = 1 + np.count_nonzero(keys[1:] != keys[:-1])
    if len(keys) == len(sample) and values <= buckets:
        distinct = distinct_sorted(keys)
        return distinct if is_whole_column else _isolating(_with_likely_neighbours(distinct, buckets, column))
    if values == len(keys):
        return keys[places]
    edges = distinct_sorted(keys[places])
    copies = np.searchsorted(keys, edges, "right") - np.searchsorted(keys, edges)
    # A tied value that fills a bucket gets one to itself.
    tied = edges[(copies > 1) & (copies * buckets >= len(sample))]
    return distinct_sorted(np.sort(np.concatenate([edges, _isolating(tied)])))


def distinct_sorted(keys: Array) -> Array:
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])] if len(keys) else keys


def _isolating(keys: Array) -> Array:
    """Gives a bucket to each key, and one for each gap: a rare value that the sample missed gets its own too."""
    return distinct_sorted(np.sort(np.concatenate([keys[keys > LOWEST] - 1, keys])))


def _with_likely_neighbours(distinct: Array, buckets: int, column: Column) -> Array:
    """If the sample holds whole numbers that lie close together, returns all the whole numbers around them."""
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
