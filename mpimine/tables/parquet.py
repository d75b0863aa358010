"""Parquet files, split between ranks by row groups."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import pyarrow.parquet as pq

from mpimine.columns import Array, Column, Values
from mpimine.errors import InputError, plural
from mpimine.tables.arrow import column_of, values_of
from mpimine.tables.parts import ARROW_BYTES, BLOCK_BYTES, Block, Part, rows_within

_INT96_UNIT = "us"  # in nanoseconds, the usual 9999-12-31 would wrap around
_BUFFER_BYTES = 256 << 10
_PAGE_BYTES = 3 << 20  # a column's dictionary and its current page, packed and unpacked


@dataclass
class ParquetPart(Part):
    group_starts: list[int]
    stored_bytes: dict[str, int]  # of each column in the first row group

    @classmethod
    def of(cls, path: str) -> ParquetPart:
        with pq.ParquetFile(path, coerce_int96_timestamp_unit=_INT96_UNIT) as file:
            schema, metadata = file.schema_arrow, file.metadata
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        leaves = {metadata.schema.column(index).path: index for index in range(metadata.num_columns)}
        columns = []
        for stored in schema:
            if len(schema.get_all_field_indices(stored.name)) > 1:
                raise InputError(f"{path} has two columns named {stored.name!r}. Rename one.")
            column = column_of(stored.name, stored.type)
            if stored.name.startswith("__index_level_"):
                column = Column.unusable(stored.name, "it is pandas' row index")
            elif (stored.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
                column = Column.unusable(stored.name, "it holds periods")
            elif column.kind == "boolean":
                nulls = stored.nullable and any(_may_hold_nulls(g.column(leaves[stored.name])) for g in groups)
                column = replace(column, nullable=nulls)
            columns.append(column)
        starts = list(accumulate((group.num_rows for group in groups), initial=0))
        sizes = {name: groups[0].column(i).total_uncompressed_size for name, i in leaves.items()} if groups else {}
        return cls(path, starts[-1], columns, f"Parquet, {plural(len(groups), 'row group')}", starts, sizes)

    def cut_near(self, row: int) -> int:
        return min(self.group_starts, key=lambda start: abs(start - row))

    def held_bytes(self, names: Sequence[str]) -> int:
        return ARROW_BYTES + sum(min(_PAGE_BYTES, 3 * self.stored_bytes.get(name, 0)) for name in names)

    def blocks(self, names: Sequence[str], start: int, stop: int, most_rows: int) -> Iterator[Block]:
        columns = {column.name: column for column in self.columns if column.name in names}
        texts = [name for name, column in columns.items() if column.kind == "text"]
        rows = min(most_rows, rows_within(BLOCK_BYTES, 16 * len(names)))
        with pq.ParquetFile(
            self.path,
            read_dictionary=texts,
            coerce_int96_timestamp_unit=_INT96_UNIT,
            pre_buffer=False,
            buffer_size=_BUFFER_BYTES,
            page_checksum_verification=True,
        ) as file:
            for group in range(bisect_right(self.group_starts, start) - 1, bisect_left(self.group_starts, stop)):
                at = self.group_starts[group]
                for batch in file.iter_batches(rows, [group], list(columns), use_threads=False):
                    first, end = max(at, start), min(at + batch.num_rows, stop)
                    if first < end:
                        wanted = batch.slice(first - at, end - first)
                        yield Block(first, end - first, partial(_fetch, wanted, columns))
                    at += batch.num_rows
                    if at >= stop:
                        return
                if at != self.group_starts[group + 1]:
                    raise EOFError(f"row group {group} has fewer rows than the footer says")


def _may_hold_nulls(chunk: Any) -> bool:
    statistics = chunk.statistics
    return statistics is None or not statistics.has_null_count or statistics.null_count > 0


def _fetch(batch: Any, columns: dict[str, Column], name: str, offsets: Array | None) -> Values:
    return values_of(batch.column(name), columns[name]).take(offsets)
