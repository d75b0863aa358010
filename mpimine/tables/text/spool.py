"""Parsed text, kept in binary form and read back as a part of a table."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from mpimine.base.columns import TIME_KINDS, Array, Column, Values
from mpimine.base.errors import MpimineError, reason
from mpimine.base.intervals import Interval, clip
from mpimine.tables.parts import ARROW_BYTES, Block, Part, read_array, steps
from mpimine.tables.text.spellings import SPELLINGS, Spelling
from mpimine.tables.text.values import Parsed

# Where each column of a piece is: its data, then its validity flags, then its labels' offsets and text.
LAYOUT = np.dtype(
    [("spelling", "i1"), ("reach", "u1"), ("empty", "?"), ("nullable", "?"), ("dtype", "S2"),
     ("offset", "<i8"), ("labels", "<i4"), ("label_bytes", "<i4")]
)  # fmt: skip

# The reach of stored values: the other spellings that would give the same.
_FAMILY, _STYLE, _NONE = range(3)


@dataclass
class Piece:
    file: int
    offset: int  # of its text
    rows: int
    layout: Array  # in the order of the table's columns
    base: int = 0  # where its bytes begin in the store

    def serves(self, place: int, spelling: Spelling | None) -> bool:
        """Whether what is stored for a column is what reading it with `spelling` would give."""
        entry = self.layout[place]
        stored = None if entry["spelling"] < 0 else SPELLINGS[entry["spelling"]]
        if entry["empty"] or stored == spelling:
            return True
        if stored is None or spelling is None or stored.family != spelling.family:
            return False
        return bool(entry["reach"] == _FAMILY or (entry["reach"] == _STYLE and stored.style == spelling.style))


def encode(columns: Sequence[Parsed]) -> tuple[Array, list[Array]]:
    """(the layout, the arrays to store one after another)."""
    layout, arrays, offset = np.zeros(len(columns), LAYOUT), [], 0
    for place, parsed in enumerate(columns):
        data, valid, labels = parsed.values.data, parsed.values.valid, parsed.labels
        extras = [] if valid is None else [valid]
        label_count = label_bytes = 0
        if labels is not None:
            data = data.astype(np.min_scalar_type(len(labels)))
        if labels is not None and len(labels):
            ends = np.frombuffer(labels.buffers()[1], np.int32, len(labels) + 1, 4 * labels.offset)
            label_count, label_bytes = len(labels), ends[-1]
            extras += [ends, np.frombuffer(labels.buffers()[2] or b"", np.uint8, label_bytes)]
        spelling = SPELLINGS.index(parsed.spelling) if parsed.spelling else -1
        flags = (_reach(parsed), not parsed.evidence.present and not parsed.has_codes, valid is not None)
        layout[place] = (spelling, *flags, data.dtype.str[1:], offset, label_count, label_bytes)
        arrays += [data, *extras]
        offset += sum(array.nbytes for array in (data, *extras))
    return layout, arrays


def _reach(parsed: Parsed) -> int:
    if parsed.codes_vary:
        return _NONE
    return _STYLE if parsed.evidence.example or parsed.values.data.dtype.kind == "f" else _FAMILY


class Store(Protocol):
    def put(self, piece: Piece, arrays: list[Array], findings: Any) -> None: ...

    def recall(self, file: int, offset: int) -> tuple[Piece, Any] | None:
        """A piece that an earlier run has put, with its findings."""

    def opened(self, piece: Piece) -> AbstractContextManager[int]:
        """A descriptor of the file that holds the piece."""


class Scratch:
    """A temporary file with no name, which the system removes however the process ends."""

    def __init__(self) -> None:
        with self._writing():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it lives as long as the table
        weakref.finalize(self, self._file.close)

    def recall(self, file: int, offset: int) -> None:
        return None

    def put(self, piece: Piece, arrays: list[Array], findings: Any) -> None:
        with self._writing():
            piece.base = self._file.tell()
            for array in arrays:
                rest = array.view(np.uint8).data
                while rest:
                    rest = rest[os.write(self._file.fileno(), rest) :]

    @contextmanager
    def opened(self, piece: Piece) -> Iterator[int]:
        yield self._file.fileno()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MpimineError(
                f"cannot keep the parsed text in {tempfile.tempdir or 'a temporary folder'}: {reason(error)}. "
                "Set TMPDIR to a folder with room for it."
            ) from error


@dataclass
class TextPart(Part):
    """All the text of a table. This rank holds the pieces of the rows `owned`."""

    owned: Interval
    pieces: list[Piece]
    places: Mapping[str, int]  # of each column in a piece's layout
    store: Store

    def held_bytes(self, names: Sequence[str]) -> int:
        return ARROW_BYTES

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        columns, first = {column.name: column for column in self.columns}, self.owned[0]
        for piece in self.pieces:
            for begin, end in clip([(start - first, stop - first)], 0, piece.rows):
                with self.store.opened(piece) as descriptor:
                    for at, rows in steps(begin, end, max_rows):
                        yield Block(first + at, rows, partial(self._fetch, descriptor, piece, columns, at, rows))
            first += piece.rows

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


def _labels(descriptor: int, offset: int, count: int, size: int) -> list[str]:
    ends = read_array(descriptor, offset, np.dtype(np.int32), count + 1)
    text = read_array(descriptor, offset + ends.nbytes, np.dtype(np.uint8), size)
    return pa.Array.from_buffers(pa.string(), count, [None, pa.py_buffer(ends), pa.py_buffer(text)]).to_pylist()
