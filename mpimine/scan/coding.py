"""Every kind of column as bucket numbers, which are kept from scan to scan where there is room."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.conditions.predicates import Predicate
from mpimine.scan.lanes import Lanes
from mpimine.scan.locating import BucketLocator, choose_instruction_set
from mpimine.scan.summing import doubles_of
from mpimine.tables.decoded import DecodedColumns
from mpimine.tables.parts import Block, steps
from mpimine.tables.table import Table

MAX_BUCKETS = 30_000  # so that with those of tied values, a bucket's number has 16 bits


class Coding(NamedTuple):
    """The buckets of one column. A number has `edges`; text and yes/no have the `values` of each bucket.

    After those comes a bucket for all greater or other values, and last the one for missing values.
    """

    column: Column
    edges: Array | None = None
    values: Sequence[tuple[str | bool, ...]] = ()
    is_yes: Predicate | None = None  # of a yes/no column
    lists_every_value: bool = False  # each in a bucket of its own
    labels: Sequence[str] = ()  # all values of a text column, the rare ones too

    @property
    def size(self) -> int:
        return len(self.values if self.edges is None else self.edges) + 2


class CodedBlock(NamedTuple):
    stop: int
    buckets: dict[int, Array]  # by column
    lanes: dict[int, Array]  # by family: its packed lanes, a byte for each row
    doubles: dict[str, Array]  # the columns that are summed


class CodedTable:
    """The table as the bucket numbers of its columns, and the lanes of its families."""

    def __init__(self, codings: Mapping[int, Coding], lanes: Sequence[Lanes], memory: int) -> None:
        self.codings, self.lanes = codings, lanes
        self._kept = DecodedColumns(memory)

    def names(self, columns: Sequence[int], families: Sequence[int]) -> list[str]:
        names = [self.codings[column].column.name for column in columns]
        return list(dict.fromkeys([*names, *(name for family in families for name in self.lanes[family].columns)]))

    def blocks(
        self, table: Table, start: int, stop: int, coder: Coder, families: Sequence[int], block_rows: int
    ) -> Iterator[CodedBlock]:
        """The table is read only for what has not been kept."""
        choose_instruction_set()
        kept = self._kept
        new_columns = [column for column in coder.columns if not kept.has(f"column {column}", start, stop)]
        summed = {
            family: [name for each in self.lanes[family].sum_lanes for name in each.columns] for family in families
        }
        names = {family: [f"family {family}", *(f"sum {name}" for name in summed[family])] for family in families}
        new_families = [family for family in families if not all(kept.has(name, start, stop) for name in names[family])]
        blocks: Iterator[Block] = (Block(first, rows, _unread) for first, rows in steps(start, stop, block_rows))
        if new_columns or new_families:
            blocks = table.blocks(self.names(new_columns, new_families), start, stop, block_rows)
        for block in blocks:
            found = {f"column {column}": coder.buckets(column, block) for column in new_columns}
            found |= {f"family {family}": self.lanes[family].pack(block)[:, 0].copy() for family in new_families}
            found |= {f"sum {name}": doubles_of(block[name]) for family in new_families for name in summed[family]}
            doubles = {name: self._exchange(f"sum {name}", block, found) for name in set().union(*summed.values())}
            buckets = {column: self._exchange(f"column {column}", block, found) for column in coder.columns}
            lanes = {family: self._exchange(f"family {family}", block, found) for family in families}
            yield CodedBlock(block.start + block.rows, buckets, lanes, doubles)

    def _exchange(self, name: str, block: Block, found: Mapping[str, Array]) -> Array:
        """Keeps what was found in the block, or else fetches what was kept of it."""
        stop = block.start + block.rows
        if name not in found:
            return self._kept.fetch(name, block.start, stop).data
        if not self._kept.is_full and not self._kept.has(name, block.start, stop):
            self._kept.add(name, block.start, Values(found[name]))
        return found[name]


class Coder:
    """Finds the buckets of some columns on one thread. It widens the `extents` of the numeric ones as it goes."""

    def __init__(self, codings: Mapping[int, Coding], extents: Mapping[int, Array]) -> None:
        self.columns, self._codings, self._extents = list(extents), codings, extents
        self._locators: dict[int, BucketLocator] = {}
        self._places = {column: _places(codings[column]) for column in extents}

    def buckets(self, column: int, block: Block) -> Array:
        coding = self._codings[column]
        dtype = np.uint8 if coding.size <= 256 else np.uint16
        if coding.edges is not None:
            if column not in self._locators:
                self._locators[column] = BucketLocator(coding.column, coding.edges, self._extents[column])
            return self._locators[column].locate(block, np.empty(block.rows, np.uint32))[1].astype(dtype)
        if coding.is_yes is not None:
            yes, known = coding.is_yes.evaluate(block.__getitem__)
            found = yes.astype(dtype)
        else:
            values, places, other = block[coding.column.name], self._places[column], len(coding.values)
            own = [places.get(normalize("NFC", label), other) for label in values.labels or ()]
            found, known = np.array([*own, other], dtype).take(values.data, mode="clip"), values.valid
        if known is not None:
            found[~known] = coding.size - 1
        return found


def _places(coding: Coding) -> dict[str | bool, int]:
    return {value: bucket for bucket, values in enumerate(coding.values) for value in values}


def _unread(name: str, offsets: Array | None) -> Values:
    raise AssertionError(f"{name} was kept, and is not to be read")
