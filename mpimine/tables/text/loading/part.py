"""Reads the cached pieces of text back as blocks of a table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from mpimine.base.columns import MISSING_WORDS, TIME_KINDS, Array, Column, Values
from mpimine.base.intervals import Interval, clip
from mpimine.tables.parts import ARROW_BYTES, TEXT_COPIES, Block, Part, Stretch, read_array, steps
from mpimine.tables.text.loading.cache import Piece, PieceCache
from mpimine.tables.text.spellings import SPELLINGS
from mpimine.tables.text.streams.source import CHUNK_BYTES

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?")


@dataclass
class TextPart(Part):
    """All the text of a table. This rank holds the pieces of the rows `owned`."""

    owned: Interval
    pieces: list[Piece]
    places: Mapping[str, int]  # of each column in a piece's layout
    cache: PieceCache
    label_bytes: int  # the most that one column of one piece has, on any rank

    def held_bytes(self, names: Sequence[str]) -> int:
        return ARROW_BYTES + TEXT_COPIES * max(0, self.label_bytes - CHUNK_BYTES)  # more is in joined pieces

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        columns, first = {column.name: column for column in (*self.columns, *self.verbatim)}, self.owned[0]
        for piece in self.pieces:
            for begin, end in clip([(start - first, stop - first)], 0, piece.rows):
                with self.cache.opened(piece) as descriptor:
                    for at, rows in steps(begin, end, max_rows):
                        fetch = partial(self._fetch, descriptor, piece, columns, at, rows)
                        yield Block(first + at, rows, fetch, partial(self._stretch, descriptor, piece, at))
            first += piece.rows

    def _stretch(self, descriptor: int, piece: Piece, at: int, name: str) -> Stretch | None:
        spelling, _, empty, nullable, code, offset, _, _ = piece.layout[self.places[name]].item()
        dtype = np.dtype(code.decode())
        if empty or nullable or spelling < 0 or dtype != SPELLINGS[spelling].dtype:
            return None
        return Stretch(f"the parsed text of {self.path}", descriptor, piece.base + offset + at * dtype.itemsize, dtype)

    def _fetch(
        self, descriptor: int, piece: Piece, columns: dict[str, Column], at: int, rows: int, name: str,
        offsets: Array | None,
    ) -> Values:  # fmt: skip
        spelling, _, empty, nullable, code, offset, labels, label_bytes = piece.layout[self.places[name]].item()
        column, dtype, offset = columns[name], np.dtype(code.decode()), piece.base + offset
        if empty:
            return Values.nothing(column, rows).take(offsets)
        data, valid = read_array(descriptor, offset + at * dtype.itemsize, dtype, rows), None
        offset += piece.rows * dtype.itemsize
        if nullable:
            valid = read_array(descriptor, offset + at, np.dtype(bool), rows)
            offset += piece.rows
        if spelling < 0:
            assert not column.is_numeric, "a piece does not fit the spelling that all pieces agreed on"
            return Values(data, valid, _labels(descriptor, offset, labels, label_bytes)).take(offsets)
        data = data.view(SPELLINGS[spelling].dtype).astype(column.dtype, copy=False)
        return Values(data.view(np.int64) if column.kind in TIME_KINDS else data, valid).take(offsets)

    def spells_numbers(self, name: str) -> bool:
        """Whether a database would take this rank's rows of a text column for numbers."""
        blocks = self.blocks([name], *self.owned, self.rows)
        labels = (label.strip() for block in blocks for label in block[name].labels or ())
        return all(_PLAIN_NUMBER.fullmatch(label) or label.lower() in MISSING_WORDS for label in labels)


def _labels(descriptor: int, offset: int, count: int, size: int) -> list[str]:
    stored = read_array(descriptor, offset, np.dtype(np.uint8), 4 * (count + 1) + size)
    ends, text = stored[: 4 * (count + 1)], stored[4 * (count + 1) :]
    return pa.Array.from_buffers(pa.string(), count, [None, pa.py_buffer(ends), pa.py_buffer(text)]).to_pylist()
