"""Reads flat columns of numbers and Booleans page by page, with fewer copies than Arrow's reader makes.

From a page that is of another kind, or damaged, Arrow takes over.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.base.columns import Array, Column, Values
from mpimine.kernels.pages import ChunkDecoder, UnusualPage
from mpimine.tables.arrow import values_of
from mpimine.tables.parquet.metadata import schema_of

_DTYPES = {"BOOLEAN": "bool", "INT32": "int32", "INT64": "int64", "FLOAT": "float32", "DOUBLE": "float64"}
_CODECS = ("UNCOMPRESSED", "SNAPPY", "ZSTD", "GZIP")
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}


def is_plain(footer: Any, leaf: int, column: Column, groups: range) -> bool:
    """Whether the footer promises that `ChunkReader` can read this column in these row groups."""
    stored = schema_of(footer).column(leaf)
    if _DTYPES.get(stored.physical_type) != column.dtype or column.kind not in ("integer", "float", "boolean"):
        return False
    chunks = (footer.row_group(group).column(leaf) for group in groups)
    is_flat = stored.max_repetition_level == 0 and stored.max_definition_level <= 1 and sys.byteorder == "little"
    return is_flat and all(
        chunk.compression in _CODECS and _ENCODINGS.issuperset(chunk.encodings) and not chunk.file_path
        for chunk in chunks
    )


def is_cheap(footer: Any, leaf: int, column: Column) -> bool:
    """Whether decoding this column is little more than copying it, as for floats, which Snappy cannot compress.

    Decoding it twice then costs less than finding the memory to keep it. The first row group tells.
    """
    if not is_plain(footer, leaf, column, range(1)):
        return False
    chunk = footer.row_group(0).column(leaf)
    is_bulky = chunk.total_compressed_size >= 0.98 * chunk.total_uncompressed_size
    is_small = 4 * chunk.total_uncompressed_size <= chunk.num_values * np.dtype(column.dtype).itemsize
    return bool(chunk.compression == "UNCOMPRESSED" or (chunk.compression == "SNAPPY" and (is_bulky or is_small)))


class ChunkReader:
    """One column of one row group, read forward on demand. A page is decoded whole, so its rows are limited."""

    def __init__(
        self, descriptor: int, footer: Any, group: int, leaf: int, column: Column, max_page_rows: int,
        arrow_batches: Callable[[], Iterator[Any]],
    ) -> None:  # fmt: skip
        chunk, decompress = footer.row_group(group).column(leaf), None
        if chunk.compression != "UNCOMPRESSED":
            decompress = partial(_decompress, pa.Codec(chunk.compression.lower()))
        self._column, self._arrow_batches = column, arrow_batches
        self._decoder = ChunkDecoder(
            descriptor,
            offset=chunk.dictionary_page_offset or chunk.data_page_offset,
            size=chunk.total_compressed_size,
            rows=chunk.num_values,
            item_size=np.dtype(column.dtype).itemsize,
            is_optional=schema_of(footer).column(leaf).max_definition_level > 0,
            decompress=decompress,
            is_snappy=chunk.compression == "SNAPPY",
            max_page_rows=max_page_rows,
        )
        self._batches: Iterator[Any] | None = None  # once Arrow has taken over
        self._held: list[Any] = []
        self._held_first = 0

    def read(self, first: int, rows: int, offsets: Array | None) -> Values:
        """So many rows from the `first` of the row group, or those at sorted offsets among them."""
        if self._batches is None:
            try:
                return self._by_pages(first, rows, offsets)
            except UnusualPage:
                self._batches = self._arrow_batches()
        return self._by_arrow(self._batches, first, rows).take(offsets)

    def _by_pages(self, first: int, rows: int, offsets: Array | None) -> Values:
        if offsets is not None:
            offsets, rows = np.ascontiguousarray(offsets, np.int64), len(offsets)
        data, valid = np.empty(rows, self._column.dtype), np.empty(rows, bool)
        has_nulls = self._decoder.read(first, offsets, data.view(np.uint8), valid.view(np.uint8))
        return Values(data, valid if has_nulls else None)

    def _by_arrow(self, batches: Iterator[Any], first: int, rows: int) -> Values:
        held = self._held
        while self._held_first + sum(map(len, held)) < first + rows:
            while held and self._held_first + len(held[0]) <= first:
                self._held_first += len(held.pop(0))
            if (batch := next(batches, None)) is None:
                raise EOFError("a row group has fewer rows than the footer says")
            held.append(batch.column(0))
        return values_of(pa.chunked_array(held).slice(first - self._held_first, rows).combine_chunks(), self._column)


def _decompress(codec: Any, packed: memoryview, size: int) -> Array:
    try:
        return np.frombuffer(codec.decompress(packed, size), np.uint8)
    except (OSError, pa.ArrowException) as error:
        raise UnusualPage from error
