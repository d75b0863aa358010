"""The scan of section 4.3 under many premises at once: each premise is a lane, counted in every bucket.

A premise is a conjunction of terms, and a term is a set of one column's buckets.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.intervals import Interval, length
from mpimine.kernels.scan import Counter, counter_width, restrict
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, LaneMap
from mpimine.model.sums import ALL_WEIGHT, HOLDOUT_SUMS, MINED_SUMS, limb_name
from mpimine.parallel.world import World
from mpimine.scan.coding import CodedBlock, CodedTable, Coder
from mpimine.scan.locating import BLOCK_ROWS, empty_extents, merge_extents, reduce_extents
from mpimine.scan.summing import Quantity, SumCounter, sum_bytes
from mpimine.tables.parts import BLOCK_BYTES, rows_within
from mpimine.tables.table import Table

WHOLE = -1  # in place of a column: one bucket for all rows


class Term(NamedTuple):
    """Buckets `start` to `stop - 1` and the `members`, with or without the bucket of missing values."""

    column: int
    start: int = 0
    stop: int = 0
    members: tuple[int, ...] = ()
    missing: bool = False

    def mask(self, size: int) -> Array:
        inside = np.zeros(size, bool)
        inside[self.start : self.stop] = inside[list(self.members)] = True
        inside[-1] = self.missing
        return inside


Premise = tuple[Term, ...]


class Request(NamedTuple):
    """What is to be counted for one family, on the rows that meet none of the `excluded` premises."""

    family: int
    premises: Sequence[Premise]
    columns: Sequence[int]
    excluded: Sequence[Premise] = ()

    def columns_read(self) -> set[int]:
        terms = (term for premise in (*self.premises, *self.excluded) for term in premise)
        return {*self.columns, *(term.column for term in terms)} - {WHOLE}


class ColumnCounts(NamedTuple):
    """The answer to a request, for one of its columns."""

    counts: dict[str, Array]  # by the names of `LaneMap`: buckets x premises
    mined_rows: int
    mined_weight: dict[str, int]  # its limbs, in a run that has sums
    depths: Array  # all rows in each bucket


class PremiseCounts:
    """The accumulator. A bucket has a cell for misses and one for hits, and two more for held-out rows.

    So a premise takes one lane, where its u and v would take two. Lane 0 is true in every row.
    """

    def __init__(self, coded: CodedTable, requests: Sequence[Request]) -> None:
        self._coded, self._requests = coded, requests
        columns = sorted(set().union(*(request.columns_read() for request in requests)))
        sizes = [coded.codings[column].size for column in columns]
        self._all_extents = empty_extents(sum(sizes))
        self.extents = dict(zip(columns, np.split(self._all_extents, list(accumulate(sizes))), strict=False))
        self._coder = Coder(coded.codings, self.extents)
        self.tallies = [_Tally(coded, request) for request in requests]

    def empty_copy(self) -> PremiseCounts:
        return PremiseCounts(self._coded, self._requests)

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        families = sorted({request.family for request in self._requests})
        most_lanes = max(len(request.premises) for request in self._requests)
        rows = min(BLOCK_ROWS, rows_within(BLOCK_BYTES, 2 * len(self.extents) + len(families) + most_lanes // 8 + 32))
        for block in self._coded.blocks(table, start, stop, self._coder, families, rows):
            for tally in self.tallies:
                tally.add(block)
            yield block.stop

    def combine(self, world: World) -> None:
        for tally in self.tallies:
            world.reduce(tally.flushed(), "sum")
            for sums in tally.sums:
                sums.combine(world)
        reduce_extents(self._all_extents, world)

    def identity(self) -> object:
        codings = [self._coded.codings[column] for column in self.extents]
        return ["premises", self._requests, [[each.column.name, each.edges, each.values] for each in codings]]

    def state(self) -> dict[str, Array]:
        totals = {f"totals{place}": tally.flushed() for place, tally in enumerate(self.tallies)}
        for place, tally in enumerate(self.tallies):
            totals |= {f"sums{place}-{number}": sums.carried() for number, sums in enumerate(tally.sums)}
        return totals | {"extents": self._all_extents}

    def absorb(self, state: dict[str, Array]) -> None:
        for place, tally in enumerate(self.tallies):
            tally.flushed()[:] += state[f"totals{place}"]
            for number, sums in enumerate(tally.sums):
                sums.absorb(state[f"sums{place}-{number}"])
        merge_extents(self._all_extents, state["extents"])

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return self.rows_counted(state) == {length(rows)}

    def rows_counted(self, state: dict[str, Array]) -> set[int]:
        """The sum of lane 0 for each column of each request."""
        sums = (np.add.reduceat(state[f"totals{n}"][:, 0], t.first_cells[:-1]) for n, t in enumerate(self.tallies))
        return set(np.concatenate(list(sums)).tolist())


def count_bytes(coded: CodedTable, request: Request, column: int) -> int:
    """Of one copy of the counts of a request on one column."""
    lanes, own = 1 + len(request.premises), coded.lanes[request.family]
    sums = sum(2 * sum_bytes(quantity, range(lanes)) for quantity in own.sum_lanes)
    return _size(coded, column) * _class_count(own.map) * (8 * lanes + counter_width(lanes) + sums)


class _Tally:
    """The counts of one request."""

    def __init__(self, coded: CodedTable, request: Request) -> None:
        self._request, self._lanes = request, coded.lanes[request.family]
        lanes = self._lanes.map
        self._class_of, counts = _classes(lanes)
        self._classes, self._sizes = _class_count(lanes), [_size(coded, column) for column in request.columns]
        self.first_cells = list(accumulate((self._classes * size for size in self._sizes), initial=0))
        self._totals = np.zeros((self.first_cells[-1], 1 + len(request.premises)), np.int64)
        self._counter = Counter(self._totals)
        self.sums = [
            SumCounter(each, len(self._totals), range(self._totals.shape[1])) for each in self._lanes.sum_lanes
        ]
        self._where_counted = _packed(np.column_stack([np.ones(256, bool), *[counts] * len(request.premises)]))
        self._tables = _lane_tables(coded, [(), *request.premises])
        self._exclusions = [_lane_tables(coded, [premise]) for premise in request.excluded]

    def add(self, block: CodedBlock) -> None:
        lanes = block.lanes[self._request.family]
        bits = self._where_counted.take(lanes, axis=0)
        for column, table in self._tables.items():
            restrict(bits, table, block.buckets[column])
        for tables in self._exclusions:
            is_met = np.ones((len(lanes), 1), np.uint16)
            for column, table in tables.items():
                restrict(is_met, table, block.buckets[column])
            restrict(bits, self._all_but_lane_0(), is_met[:, 0])
        for sums in self.sums:
            sums.begin_block(block.doubles.__getitem__)
        classes, rows = self._class_of.take(lanes), bits.view(np.uint8)
        for first, column in zip(self.first_cells, self._request.columns, strict=False):
            buckets = None if column == WHOLE else block.buckets[column].astype(np.uint32)
            self._counter.add(rows, first, classes, buckets, self._classes)
            for sums in self.sums:
                sums.add(rows, first, classes, buckets, self._classes)

    def flushed(self) -> Array:
        self._counter.flush()
        return self._totals

    def result(self, place: int) -> ColumnCounts:
        own, shape = slice(*self.first_cells[place : place + 2]), (self._sizes[place], self._classes // 2, 2, -1)
        cells = self._totals[own].reshape(shape)  # buckets x (mined, held out) x (miss, hit) x lanes
        counts = _by_name(cells, cells, MINED_COUNTS, HOLDOUT_COUNTS)
        limbs = {sums.quantity: sums.limbs(own) for sums in self.sums}
        mined_weight = {}

        def limb_cells(quantity: Quantity | None, limb: int) -> Array:
            if quantity is None:
                return cells * (limb == 0)
            return limbs[quantity][:, :, limb].reshape(shape) if limb <= quantity.limbs else cells * 0

        for limb in range(self._lanes.limbs):
            weight, total = self._lanes.summed[0]
            weights = limb_cells(weight, limb)
            sums = _by_name(weights, limb_cells(total or weight, limb), MINED_SUMS, HOLDOUT_SUMS)
            counts |= {limb_name(name, limb): each for name, each in sums.items()}
            mined_weight[limb_name(ALL_WEIGHT, limb)] = int(weights[:, 0, :, 0].sum())
        return ColumnCounts(counts, int(cells[:, 0, :, 0].sum()), mined_weight, cells[..., 0].sum(axis=(1, 2)))

    def _all_but_lane_0(self) -> Array:
        """A table that clears all other lanes where its index is 1."""
        lanes = np.ones((2, 1 + len(self._request.premises)), bool)
        lanes[1, 1:] = False
        return _packed(lanes)


def _by_name(of_all: Array, of_hits: Array, *sides: tuple[str, str]) -> dict[str, Array]:
    """For each side that there is, buckets x premises of all its rows, and of its hits."""
    found = {}
    for side, (all_rows, hits) in enumerate(sides[: of_all.shape[1]]):
        found[all_rows], found[hits] = of_all[:, side, 0, 1:] + of_all[:, side, 1, 1:], of_hits[:, side, 1, 1:]
    return found


def _class_count(lanes: LaneMap) -> int:
    return 4 if HOLDOUT_COUNTS[0] in lanes.names else 2


def _size(coded: CodedTable, column: int) -> int:
    return 1 if column == WHOLE else coded.codings[column].size


def _classes(lanes: LaneMap) -> tuple[Array, Array]:
    """For each byte of a family's packed lanes: the cell within a bucket, and whether the row counts."""
    byte, own = np.arange(256, dtype=np.uint32), lanes.lanes[0]
    facts = {name: (byte >> int(own[name])) & 1 for name in lanes.names if name in (*MINED_COUNTS, *HOLDOUT_COUNTS)}
    is_held_out = 1 - ((byte >> lanes.mined) & 1)
    is_hit = facts["hits"] | facts.get("holdout_hits", 0)
    return 2 * is_held_out + is_hit, (facts["rows"] | facts.get("holdout_rows", 0)) > 0


def _lane_tables(coded: CodedTable, premises: Sequence[Premise]) -> Mapping[int, Array]:
    """For each column in the premises: which of them each of its buckets leaves true, as packed lanes."""
    tables: dict[int, Array] = {}
    for lane, premise in enumerate(premises):
        for term in premise:
            size = coded.codings[term.column].size
            if term.column not in tables:
                tables[term.column] = np.ones((size, len(premises)), bool)
            tables[term.column][:, lane] &= term.mask(size)
    return {column: _packed(table) for column, table in tables.items()}


def _packed(flags: Array) -> Array:
    """Rows of flags as the words that `Counter` takes."""
    width = counter_width(flags.shape[1])
    padded = np.pad(flags, ((0, 0), (0, width - flags.shape[1])))
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint16 if width == 16 else np.uint64)
