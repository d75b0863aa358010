"""Every kind of column as bucket numbers, block by block."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.base.errors import InputError
from mpimine.base.keys import HIGHEST, LOWEST, widen
from mpimine.conditions.predicates import Predicate
from mpimine.kernels import scan
from mpimine.tables.decoded import DecodedColumns
from mpimine.tables.parts import BLOCK_BYTES, Block, rows_within, steps
from mpimine.tables.table import Table

# Long enough to pay for Python's cost a call, and for bringing an attribute's counters back into the cache.
BLOCK_ROWS = 1 << 17

Locator = Callable[[Values], Array]  # gives the bucket of each value, as uint32


@dataclass(frozen=True, eq=False, repr=False)
class Binning:
    """The buckets of one column. After them comes one for all greater or other values, and last one for missing ones.

    A number has `edges`, which are keys: bucket i holds edges[i-1] < key <= edges[i]. Text and yes/no columns have the
    `values` of each bucket.
    """

    column: Column
    edges: Array | None = None
    values: Sequence[tuple[str | bool, ...]] = ()
    is_yes: Predicate | None = None  # of a yes/no column
    lists_every_value: bool = False  # each in a bucket of its own
    parts: int = 1  # into which each bucket is cut further; see `search/ranges/exact/cells.py`

    @property
    def size(self) -> int:
        if self.edges is None:
            return len(self.values) + 2
        return len(self.edges) + 2

    def locator(self, extents: Array) -> Locator:
        """Makes a locator for one thread. That of a number widens its `extents`, size x (low, high), as it goes."""
        if self.edges is None:
            return self._locate_labels
        return NumberLocator(self.edges, self.column.kind == "float", extents)

    def _locate_labels(self, values: Values) -> Array:
        if self.is_yes is not None:
            is_yes, known = self.is_yes.evaluate(lambda _: values)
            buckets = is_yes.astype(np.uint32)
        else:
            bucket_of = {value: bucket for bucket, members in enumerate(self.values) for value in members}
            other = len(self.values)
            by_label = [bucket_of.get(normalize("NFC", label), other) for label in values.labels or ()]
            buckets = np.array([*by_label, other], np.uint32).take(values.data, mode="clip")
            known = values.valid
        if known is not None:
            buckets[~known] = self.size - 1
        return buckets


class NumberLocator(scan.Locator):
    def __call__(self, values: Values) -> Array:
        buckets = np.empty(len(values.data), np.uint32)
        valid = None if values.valid is None else np.ascontiguousarray(values.valid).view(np.uint8)
        self.locate(np.ascontiguousarray(widen(values.data)), valid, buckets)
        return buckets


def locator_bytes(buckets: int) -> int:
    """Bounds the size of a locator's tables, its edges and its extents."""
    return 24 * buckets + max(512 * min(buckets, 4096), 64 * buckets) + (32 << 10)


def empty_extents(buckets: int) -> Array:
    return np.tile([HIGHEST, LOWEST], (buckets, 1))


def merge_extents(extents: Array, low: Array, high: Array) -> None:
    np.minimum(extents[:, 0], low, out=extents[:, 0])
    np.maximum(extents[:, 1], high, out=extents[:, 1])


class DerivedBlock:
    """A block of rows, and the arrays that are derived from its columns, such as bucket numbers.

    With a `cache`, each is derived once, and is there for later scans. Without one, it is derived whenever it is asked
    for, which keeps the few that are in use in the processor's cache.
    """

    def __init__(self, block: Block, cache: DecodedColumns | None, held_columns: int) -> None:
        self.start, self.rows, self.stretch = block.start, block.rows, block.stretch
        values = self.values = lru_cache(held_columns)(block.__getitem__)
        self.checked_values = lru_cache(held_columns)(lambda name: values(name).checked())  # for many conditions
        self._cache, self._derived = cache, dict[str, Array]()

    def derived(self, key: str, derive: Callable[[], Array]) -> Array:
        """Returns an array with an entry for each row."""
        cache, stop = self._cache, self.start + self.rows
        if cache is None:
            return derive()
        if key not in self._derived and cache.has(key, self.start, stop):
            self._derived[key] = cache.fetch(key, self.start, stop).data
        elif key not in self._derived:
            self._derived[key] = derive()
            if not cache.is_full:
                cache.add(key, self.start, Values(self._derived[key]))
        return self._derived[key]


def derived_blocks(
    table: Table,
    start: int,
    stop: int,
    sources: Mapping[str, Sequence[str]],
    row_bytes: int,
    cache: DecodedColumns | None = None,
    held_columns: int = 1,
) -> Iterator[DerivedBlock]:
    """Yields the rows in blocks that leave room for `row_bytes` of work on each row.

    `sources` has the columns that each derived array needs. Those of an array that is in the cache are not read.
    """
    _choose_instruction_set()
    block_rows = min(BLOCK_ROWS, rows_within(BLOCK_BYTES, row_bytes))
    to_derive = [key for key in sources if cache is None or not cache.has(key, start, stop)]
    names = list(dict.fromkeys(name for key in to_derive for name in sources[key]))
    if names:
        blocks = table.blocks(names, start, stop, block_rows)
    else:
        blocks = (Block(first, rows, _unread) for first, rows in steps(start, stop, block_rows))
    return (DerivedBlock(block, cache, held_columns) for block in blocks)


def _unread(name: str, offsets: Array | None) -> Values:
    raise AssertionError(f"{name} was not to be read")


def _choose_instruction_set() -> None:
    supported = scan.instruction_sets()
    wanted = os.environ.get("MPIMINE_SIMD") or supported[0]
    if wanted not in supported:
        raise InputError(f"MPIMINE_SIMD is {wanted!r}, but this CPU runs only {', '.join(supported)}. Unset it.")
    scan.use_instruction_set(wanted)
