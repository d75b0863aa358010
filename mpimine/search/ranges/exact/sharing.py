"""Who owns which open bucket, and the scan that sets their rows aside on the rank that reads them.

Each rank owns a stretch of the attribute. It gets the rows in waves, each a run of buckets that fits its budget.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import HIGHEST, widen
from mpimine.base.scratch import ArrayStore, Stored, read_all
from mpimine.kernels.ordering import ROW, group_rows, pick_rows, split_at
from mpimine.parallel.world import World
from mpimine.scan.binning import Binning, derived_blocks, empty_extents
from mpimine.scan.counting import Lanes
from mpimine.scan.sampling import distinct_sorted
from mpimine.tables.table import Table

_WAVE_ROWS = 1 << 18  # they are ordered in the cache
_MANY_WAVES = 128  # more would cut each block into small pieces


class Ownership(NamedTuple):
    """For each bucket of one attribute: its rows if it is open, the rank that owns it, and its wave."""

    binning: Binning
    sizes: Array
    owners: Array
    waves: Array
    wave_count: int  # it is also the wave of a bucket that is not open, and of the missing values

    @classmethod
    def of(cls, binning: Binning, sizes: Array, ranks: int, capacity: int) -> Ownership:
        """No wave gives a rank more than `capacity` rows, if no bucket has more than half of that."""
        before, share = np.cumsum(sizes) - sizes, int(sizes.sum()) // ranks + 1
        wave_rows = min(capacity // 2, max(_WAVE_ROWS, share // _MANY_WAVES))
        owners, waves = before // share, before % share // wave_rows
        count = int(waves[sizes > 0].max(initial=-1)) + 1
        waves = np.append(np.where(sizes > 0, waves, count), count)
        return cls(binning, sizes, np.append(owners, ranks).astype(np.int32), waves.astype(np.int32), count)

    def groups(self) -> tuple[Array, Array]:
        """Rows are set aside by wave, and in a wave by owner. Returns each bucket's group, and each wave's first.

        The last of those is the group of all that are not open.
        """
        ranks = int(self.owners[-1])
        codes = self.waves.astype(np.int64) * ranks + np.where(self.waves < self.wave_count, self.owners, 0)
        distinct = distinct_sorted(np.sort(codes))
        first_groups = distinct.searchsorted(np.arange(self.wave_count + 1) * ranks)
        return distinct.searchsorted(codes).astype(np.int32), first_groups

    def edges_between_owners(self, ranks: int) -> Array:
        """Returns the greatest key of each rank but the last."""
        assert self.binning.edges is not None
        return np.append(self.binning.edges, HIGHEST)[self.owners.searchsorted(np.arange(1, ranks)) - 1]


class OpenRows:
    """The accumulator of that scan. All threads add to the same one. It is not saved: it is as large as the table."""

    def __init__(self, attributes: Mapping[int, Ownership], lanes: Lanes, store: ArrayStore) -> None:
        self._attributes, self._lanes, self._store = attributes, lanes, store
        self._groups = {attribute: ownership.groups() for attribute, ownership in attributes.items()}
        self._blocks: dict[int, list[tuple[Stored, Array]]] = {attribute: [] for attribute in attributes}

    def empty_copy(self) -> OpenRows:
        return self

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        binnings = {attribute: ownership.binning for attribute, ownership in self._attributes.items()}
        locators = {attribute: binning.locator(empty_extents(binning.size)) for attribute, binning in binnings.items()}
        names = [*(binning.column.name for binning in binnings.values()), *self._lanes.columns]
        for block in derived_blocks(table, start, stop, {"open rows": names}, len(self._lanes) + 4):
            lanes = self._lanes.pack(block, {})[0].view("<u2")[:, 0]
            for attribute, binning in binnings.items():
                values = block.values(binning.column.name)
                buckets = locators[attribute](values)
                keys, is_float = np.ascontiguousarray(widen(values.data)), binning.column.kind == "float"
                groups, first_groups = self._groups[attribute]
                picked, starts = pick_rows(buckets, groups, first_groups[-1])
                fill = partial(group_rows, keys, is_float, lanes, buckets, groups, picked, starts)
                self._blocks[attribute].append((self._store.make(len(picked), ROW, fill)[0], starts[first_groups]))
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        """The rows stay where they are until their wave."""

    def waves(self, attribute: int, world: World, capacity: int) -> Iterator[list[Stored]]:
        """Yields the rows that this rank owns, a wave at a time. All ranks must exhaust it."""
        ownership, blocks = self._attributes[attribute], self._blocks.pop(attribute)
        sizes = sum((np.diff(starts) for _, starts in blocks), np.zeros(ownership.wave_count, np.int64))
        world.reduce(sizes, "max")
        for wave, steps in enumerate(world.from_root(lambda: (-(-sizes // capacity)).tolist())):
            parts = [stored.part(*starts[wave : wave + 2].tolist()) for stored, starts in blocks]
            if world.size > 1:
                pieces, edges = _pieces(parts, capacity), ownership.edges_between_owners(world.size)
                parts = [_exchanged(next(pieces, []), edges, world) for _ in range(steps)]
            yield parts


def _exchanged(parts: list[Stored], edges: Array, world: World) -> Stored:
    """Sends rows to their owners, on all ranks at once. Each part is in the order of those."""
    stops = np.cumsum([part.items for part in parts], dtype=np.int64)
    return Stored.of(world.exchange(*split_at(read_all(parts, ROW), stops, edges)))


def _pieces(parts: list[Stored], size: int) -> Iterator[list[Stored]]:
    """Yields the same rows, `size` at a time."""
    piece, room = list[Stored](), size
    for part in parts:
        while part.items >= room:
            yield [*piece, part.part(0, room)]
            part, piece, room = part.part(room, part.items), [], size
        piece.append(part)
        room -= part.items
    yield piece
