"""Parquet files, split between ranks by row groups."""

from __future__ import annotations

import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mpimine.base.columns import Array, Column, Values
from mpimine.base.errors import plural
from mpimine.tables.arrow import period_values, values_of
from mpimine.tables.lakes import lake_notes
from mpimine.tables.parquet.fields import Leaf, describe_columns
from mpimine.tables.parquet.metadata import is_signed, metadata_without_arrow_schema, read_metadata, schema_of
from mpimine.tables.parquet.pages import ChunkReader, is_cheap, is_plain
from mpimine.tables.parquet.sizes import footer_bytes, page_bytes
from mpimine.tables.parts import ARROW_BYTES, BLOCK_BYTES, FIRST_TEXT_ROWS, TEXT_COPIES, Block, Part, rows_within, steps

_INT96_UNIT = "us"  # in nanoseconds, the usual 9999-12-31 would wrap around
_BUFFER_BYTES = 256 << 10
_PAGE_BYTES = 3 << 20  # a column's dictionary and its current page, packed and unpacked
_READER_BYTES = 24 << 10  # for each column that is being read, however short
_SMALL_DICTIONARY_BYTES = 64 << 10
_FETCHED_AT_ONCE = 8
_FALLBACK_ROWS = 1 << 14


@dataclass
class ParquetPart(Part):
    """One Parquet file. A row group is decoded from its start, a page of each column at a time."""

    group_starts: list[int]  # the first row of each row group, and then the number of rows
    places: dict[str, Leaf | range]
    column_bytes: dict[str, int]  # what reading each column holds
    footer_bytes: int  # in memory
    compressed: set[str]  # the columns that are worth keeping once decoded

    @classmethod
    def of(cls, path: str) -> ParquetPart:
        """Describes a file, by its footer wherever that tells enough."""
        footer = read_metadata(path)
        with _open(path, footer) as file:
            columns, places = describe_columns(file, has_encryption=is_signed(path, footer))
        groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
        starts = list(accumulate((group.num_rows for group in groups), initial=0))
        readable = [column for column in columns if column.kind != "unusable" and starts[-1]]
        stored = [(each, place.index) for each in readable if isinstance(place := places[each.name], Leaf)]
        sizes = {column.name: _column_bytes(path, groups, leaf, column) for column, leaf in stored}
        compressed = {column.name for column, leaf in stored if not is_cheap(footer, leaf, column)}
        layout, notes = f"Parquet, {plural(len(groups), 'row group')}", lake_notes(path)
        return cls(
            path, starts[-1], columns, layout, starts, places, sizes, footer_bytes(path), compressed, notes=notes
        )

    def cut_near(self, row: int) -> int:
        return min(self.group_starts, key=lambda start: abs(start - row))

    def is_compressed(self, name: str) -> bool:
        return name in self.compressed

    def held_bytes(self, names: Sequence[str]) -> int:
        return ARROW_BYTES + self.footer_bytes + sum(self.column_bytes.get(name, 0) for name in names)

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        wanted = set(names)
        columns = {column.name: column for column in self.columns if column.name in wanted and column.kind != "empty"}
        leaves = {name: place.index for name in columns if isinstance(place := self.places[name], Leaf)}
        if not leaves:
            for first, count in steps(start, stop, min(max_rows, rows_within(BLOCK_BYTES, 16 * max(1, len(names))))):
                yield Block(first, count, partial(self._fetch, columns, {}, slice(first, first + count)))
            return
        groups = range(bisect_right(self.group_starts, start) - 1, bisect_left(self.group_starts, stop))
        texts = [leaf for name, leaf in leaves.items() if columns[name].kind == "text"]
        with self._open_for(texts, groups) as file, open(self.path, "rb", buffering=0) as raw:
            footer, page_rows = file.metadata, rows_within(2 * BLOCK_BYTES, 9 * len(leaves))
            plain = {name: leaf for name, leaf in leaves.items() if is_plain(footer, leaf, columns[name], groups)}
            others = {name: leaf for name, leaf in leaves.items() if name not in plain}
            # Arrow decodes all its columns for each block. Plain ones are decoded as they are fetched.
            rows = rows_within(BLOCK_BYTES, 16 * (len(names) - len(plain) + min(len(plain), _FETCHED_AT_ONCE)))
            sizer = _BatchSizer(min(max_rows, rows), texts)
            for group in groups:
                readers = {}
                for name, leaf in plain.items():
                    by_arrow = partial(self._column_batches, weakref.proxy(file), group, leaf, page_rows)
                    readers[name] = ChunkReader(raw.fileno(), footer, group, leaf, columns[name], page_rows, by_arrow)
                for row, count, arrays in self._batches(file, group, others, sizer):
                    first, end = max(row, start), min(row + count, stop)
                    if first < end:
                        own = {name: array.slice(first - row, end - first) for name, array in arrays.items()} | readers
                        yield Block(first, end - first, partial(self._fetch, columns, own, slice(first, end)))
                    if row + count >= stop:
                        return

    def _column_batches(self, opened: Any, group: int, leaf: int, rows: int) -> Iterator[Any]:
        """`opened` is a weak reference, as a block that is still around must not keep a large footer alive."""
        with _open(self.path, opened.metadata) as file:
            yield from file.reader.iter_batches(min(rows, _FALLBACK_ROWS), [group], [leaf], use_threads=False)

    def _batches(
        self, file: Any, group: int, leaves: dict[str, int], sizer: _BatchSizer
    ) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """The first row, the number of rows and Arrow's arrays, for each batch of one row group."""
        row, group_stop = self.group_starts[group : group + 2]
        if row == group_stop:
            return
        if not leaves:
            yield from ((row + at, count, {}) for at, count in steps(0, group_stop - row, sizer.first(file, group)))
            return
        # By index, as names may repeat, or match the path of a nested field.
        for batch in file.reader.iter_batches(sizer.first(file, group), [group], leaves.values(), use_threads=False):
            file.reader.set_batch_size(sizer.after(batch))
            yield row, batch.num_rows, dict(zip(leaves, batch.columns, strict=True))
            row += batch.num_rows
        if row != group_stop:
            raise EOFError(f"row group {group} has fewer rows than the footer says")

    def _open_for(self, texts: list[int], groups: range) -> Any:
        """Reading strings as a dictionary fails on delta encodings, and repeats the dictionary in each batch."""
        footer = read_metadata(self.path)
        coded = [leaf for leaf in texts if all(_has_small_dictionary(footer.row_group(g).column(leaf)) for g in groups)]
        if coded != texts and any(map(pa.types.is_dictionary, schema_of(footer).to_arrow_schema().types)):
            del footer  # two would not fit the budget
            footer = metadata_without_arrow_schema(self.path)
        return _open(self.path, footer, coded)

    def _fetch(
        self, columns: dict[str, Column], arrays: dict[str, Any], rows: slice, name: str, offsets: Array | None
    ) -> Values:
        place = self.places[name]
        if isinstance(place, range):
            values = Values(place.start + place.step * np.arange(rows.start, rows.stop, dtype=np.int64))
        elif isinstance(reader := arrays[name], ChunkReader):
            group_start = self.group_starts[bisect_right(self.group_starts, rows.start) - 1]
            return reader.read(rows.start - group_start, rows.stop - rows.start, offsets)
        elif place.frequency is not None:
            values = period_values(arrays[name], place.frequency)
        else:
            values = values_of(arrays[name], columns[name])
        return values.take(offsets)


class _BatchSizer:
    """Keeps batches of long strings within BLOCK_BYTES.

    The footer tells only their encoded size, which repetition makes far smaller, so the batches are measured too.
    """

    def __init__(self, max_rows: int, texts: list[int]) -> None:
        self._max_rows, self._texts = max_rows, texts
        self._rows = FIRST_TEXT_ROWS if texts else max_rows
        self._stored_row_bytes = 0

    def first(self, file: Any, group: int) -> int:
        """The rows of a row group's first batch."""
        stored = file.metadata.row_group(group)
        size = sum(stored.column(leaf).total_uncompressed_size for leaf in self._texts)
        self._stored_row_bytes = size // stored.num_rows
        return self._limited(self._rows, 0)

    def after(self, batch: Any) -> int:
        """The rows of the batch that follows this one."""
        if not self._texts:
            return self._rows
        return self._limited(2 * self._rows, batch.get_total_buffer_size() // max(1, batch.num_rows))

    def _limited(self, rows: int, row_bytes: int) -> int:
        row_bytes = max(row_bytes, self._stored_row_bytes)
        self._rows = min(rows, self._max_rows, rows_within(BLOCK_BYTES, TEXT_COPIES * row_bytes))
        return self._rows


def _column_bytes(path: str, groups: list[Any], leaf: int, column: Column) -> int:
    """Writers end a page after so many rows, so pages of long strings can be of any size."""
    chunks = (group.column(leaf) for group in (groups if column.kind == "text" else groups[:1]))
    chunk = max(chunks, key=lambda chunk: chunk.total_uncompressed_size)
    size = min(_PAGE_BYTES, 3 * chunk.total_uncompressed_size)
    if column.kind == "text" and size == _PAGE_BYTES:
        size = max(size, page_bytes(path, chunk))
    return int(_READER_BYTES + size)


def _open(path: str, footer: Any, dictionaries: list[int] | None = None) -> Any:
    return pq.ParquetFile(
        path,
        metadata=footer,
        read_dictionary=dictionaries,
        coerce_int96_timestamp_unit=_INT96_UNIT,
        pre_buffer=False,
        buffer_size=_BUFFER_BYTES,
        page_checksum_verification=True,
    )


def _has_small_dictionary(chunk: Any) -> bool:
    if not chunk.has_dictionary_page or any(encoding.startswith("DELTA") for encoding in chunk.encodings):
        return False
    # A writer whose dictionary fills up goes on with plain strings, which take over 4 bytes each.
    is_all_codes = chunk.total_uncompressed_size <= _SMALL_DICTIONARY_BYTES + 2 * chunk.num_values
    return bool(is_all_codes and chunk.data_page_offset - chunk.dictionary_page_offset <= _SMALL_DICTIONARY_BYTES)
