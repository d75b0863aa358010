"""Reads flat columns of numbers and Booleans page by page, with fewer copies than Arrow's reader makes.

Anything else, and any damage, raises UnusualPage. Arrow then reads the same rows.
"""

import sys
import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.base.columns import Array, Column, Values
from mpimine.kernels.pages import Page, UnusualPage, decode_pages, list_pages
from mpimine.tables.parts import read_array

_DTYPES = {"BOOLEAN": "bool", "INT32": "int32", "INT64": "int64", "FLOAT": "float32", "DOUBLE": "float64"}
_CODECS = ("UNCOMPRESSED", "SNAPPY", "ZSTD", "GZIP")
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}
_MAX_READ_BYTES = 8 << 20
_MAX_DICTIONARY_BYTES = 2 << 20


def is_plain(footer: Any, leaf: int, column: Column, groups: range) -> bool:
    """Whether the footer promises that `ChunkReader` can read this column in these row groups."""
    stored = footer.schema.column(leaf)
    if _DTYPES.get(stored.physical_type) != column.dtype or column.kind not in ("integer", "float", "boolean"):
        return False
    chunks = (footer.row_group(group).column(leaf) for group in groups)
    is_flat = stored.max_repetition_level == 0 and stored.max_definition_level <= 1 and sys.byteorder == "little"
    return is_flat and all(
        chunk.compression in _CODECS and _ENCODINGS.issuperset(chunk.encodings) and not chunk.file_path
        for chunk in chunks
    )


class ChunkReader:
    """One column of one row group, from its first row on. A page is decoded whole, so its rows are limited."""

    def __init__(self, descriptor: int, footer: Any, group: int, leaf: int, max_page_rows: int) -> None:
        chunk, stored = footer.row_group(group).column(leaf), footer.schema.column(leaf)
        self._descriptor, self._max_page_rows = descriptor, max_page_rows
        self._dtype, self._is_optional = np.dtype(_DTYPES[stored.physical_type]), stored.max_definition_level > 0
        self._codec = None if chunk.compression == "UNCOMPRESSED" else pa.Codec(chunk.compression.lower())
        self._offset = chunk.dictionary_page_offset or chunk.data_page_offset
        self._end, self._rows_left = self._offset + chunk.total_compressed_size, chunk.num_values
        self._dictionary: Array = np.empty(0, np.uint8)
        self._decoded = Values(np.empty(0, self._dtype))  # and not yet taken

    def take(self, rows: int) -> Values:
        if rows > len(self._decoded.data):
            try:
                self._decoded = self._decode(self._read_pages(rows - len(self._decoded.data)))
            except (OSError, EOFError, pa.ArrowException) as error:
                raise UnusualPage from error
        taken, self._decoded = self._decoded.take(slice(rows)), self._decoded.take(slice(rows, None))
        return taken if taken.valid is None or not taken.valid.all() else Values(taken.data)

    def _read_pages(self, rows: int) -> list[tuple[Page, Any, Any]]:
        """The next data pages that hold at least so many rows, unpacked."""
        found, least = [], 1 << 16
        while rows > 0:
            left = self._end - self._offset
            if left <= 0 or rows > self._rows_left:
                raise UnusualPage
            size = min(left, _MAX_READ_BYTES, least + left * (rows + rows // 4) // self._rows_left)
            stored = read_array(self._descriptor, self._offset, np.dtype(np.uint8), size)
            if not (pages := list_pages(stored, rows, self._is_optional)):
                if size in (left, _MAX_READ_BYTES):
                    raise UnusualPage
                least *= 4
                continue
            self._offset += pages[-1].stop
            for page in pages:
                levels, values = self._unpack(page, stored[page.start : page.stop])
                if page.is_dictionary:
                    self._set_dictionary(page, values)
                    continue
                if page.rows > min(self._max_page_rows, self._rows_left):
                    raise UnusualPage
                found.append((page, levels, values))
                rows, self._rows_left = rows - page.rows, self._rows_left - page.rows
        return found

    def _unpack(self, page: Page, body: Array) -> tuple[Array | None, Array]:
        if page.crc is not None and zlib.crc32(body.data) != page.crc:
            raise UnusualPage
        levels, values = (None, body) if page.levels < 0 else (body[: page.levels], body[page.levels :])
        if self._codec is None or not page.is_compressed:
            return levels, values
        size = page.unpacked - max(0, page.levels)
        return levels, np.frombuffer(self._codec.decompress(values, size), np.uint8)

    def _set_dictionary(self, page: Page, values: Array) -> None:
        is_whole = len(values) == page.rows * self._dtype.itemsize <= _MAX_DICTIONARY_BYTES
        if len(self._dictionary) or not is_whole:
            raise UnusualPage
        self._dictionary = values if self._codec else values.copy()  # aligned, and without the rest of the read

    def _decode(self, pages: list[tuple[Page, Any, Any]]) -> Values:
        """The rows that were left over, and then those of the pages."""
        before, first = self._decoded, len(self._decoded.data)
        data = np.empty(first + sum(page.rows for page, _, _ in pages), self._dtype)
        valid = np.empty(len(data), bool)
        data[:first], valid[:first] = before.data, True if before.valid is None else before.valid
        flags = valid[first:].view(np.uint8) if self._is_optional else None
        nulls = decode_pages(pages, self._dtype.itemsize, self._dictionary, data[first:].view(np.uint8), flags)
        return Values(data, valid if nulls or before.valid is not None else None)
