"""The cache of parsed pieces: their binary layout, and the scratch file or checkpoint that holds them."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import MpimineError, reason
from mpimine.base.scratch import ScratchFile, scratch_folder
from mpimine.base.writing import replacing
from mpimine.parallel.checkpoint import VERSION, Checkpoint
from mpimine.tables.text.parsing.conversion import ParsedColumn
from mpimine.tables.text.spellings import SPELLINGS, Spelling

Key = tuple[int, int]  # a file, and the offset of a piece

# Where each column of a piece is: its data, then its validity flags, then its labels' offsets and text.
LAYOUT = np.dtype(
    [("spelling", "i1"), ("valid_for", "u1"), ("empty", "?"), ("nullable", "?"), ("dtype", "S2"),
     ("offset", "<i8"), ("labels", "<i4"), ("label_bytes", "<i4")]
)  # fmt: skip

# Which other spellings would give the same values: those of the family, those of the style too, or none.
_FAMILY, _STYLE, _NONE = range(3)


@dataclass
class Piece:
    """A parsed piece, and where its columns are in the cache."""

    file: int
    offset: int  # of its text
    rows: int
    layout: Array  # in the order of the table's columns
    base: int = 0  # where its bytes begin in the cache file

    def is_valid_for(self, spellings: Sequence[Spelling | None]) -> bool:
        """Whether parsing again with these spellings, one a column and None for text, would give the same values."""
        return all(map(_is_valid_for, self.layout, spellings))


def _is_valid_for(entry: Any, spelling: Spelling | None) -> bool:
    stored = None if entry["spelling"] < 0 else SPELLINGS[entry["spelling"]]
    if entry["empty"] or stored == spelling:
        return True
    if stored is None or spelling is None or stored.family != spelling.family:
        return False
    return bool(entry["valid_for"] == _FAMILY or (entry["valid_for"] == _STYLE and stored.style == spelling.style))


def encode(columns: Sequence[ParsedColumn]) -> tuple[Array, list[Array]]:
    """Returns the layout, of shape (columns,) and dtype `LAYOUT`, and the arrays to write one after another."""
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
        flags = (_equivalent_spellings(parsed), not parsed.evidence.present and not parsed.has_codes, valid is not None)
        layout[place] = (spelling, *flags, data.dtype.str[1:], offset, label_count, label_bytes)
        arrays += [data, *extras]
        offset += sum(array.nbytes for array in (data, *extras))
    return layout, arrays


def _equivalent_spellings(parsed: ParsedColumn) -> int:
    if parsed.codes_vary:
        return _NONE
    return _STYLE if parsed.evidence.example or parsed.values.data.dtype.kind == "f" else _FAMILY


class _ScratchCache:
    """Pieces in scratch space, for this run alone."""

    def __init__(self) -> None:
        with self._writing():
            self._file = ScratchFile()

    def load(self, file: int, offset: int) -> None:
        return None

    def save(self, piece: Piece, arrays: list[Array], metadata: Any) -> None:
        with self._writing():
            piece.base = self._file.append(arrays)

    @contextmanager
    def opened(self, piece: Piece) -> Iterator[int]:
        yield self._file.descriptor

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MpimineError(
                f"cannot keep the parsed text in {scratch_folder()}: {reason(error)}. "
                "Set TMPDIR to a folder with room for it."
            ) from error


class _CheckpointCache:
    """Pieces in a checkpoint, so that a resumed run need not parse them again.

    Each is a file: a CRC-32 of all that follows, a line of JSON, the piece's layout, and its arrays.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._stem, self._log = checkpoint.stem("text", None), checkpoint.log
        self._require_lease = checkpoint.require_lease

    def save(self, piece: Piece, arrays: list[Array], metadata: Any) -> None:
        header = {"version": VERSION, "rows": piece.rows, "columns": len(piece.layout), "findings": metadata}
        head = json.dumps(header).encode() + b"\n" + piece.layout.tobytes()
        content = b"".join([head, *(array.tobytes() for array in arrays)])
        self._require_lease()
        with replacing(self._path(piece.file, piece.offset)) as temporary, open(temporary, "wb") as file:
            file.writelines([_checksum(content), content])
        piece.base = 4 + len(head)

    def load(self, file: int, offset: int) -> tuple[Piece, Any] | None:
        path = self._path(file, offset)
        if not os.path.exists(path):
            return None
        with open(path, "rb") as stored:
            checksum, content = stored.read(4), stored.read()
        if not content or checksum != _checksum(content):
            self._log.note(f"{path} is damaged, so its text is parsed again")
            return None
        line = content.index(b"\n") + 1
        header = json.loads(content[:line])
        layout = np.frombuffer(content, LAYOUT, header["columns"], line).copy()
        return Piece(file, offset, header["rows"], layout, 4 + line + layout.nbytes), header["findings"]

    @contextmanager
    def opened(self, piece: Piece) -> Iterator[int]:
        with open(self._path(piece.file, piece.offset), "rb") as file:
            yield file.fileno()

    def _path(self, file: int, offset: int) -> str:
        return f"{self._stem}-{file}-{offset}.piece"


class PieceCache:
    """One rank's parsed pieces: in the checkpoint if there is one, else in a scratch file.

    The last rows of a file are quickly parsed again, so they always go to the scratch file.
    """

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self._scratch = _ScratchCache()
        self._main: _ScratchCache | _CheckpointCache = self._scratch
        if checkpoint is not None:
            self._main = _CheckpointCache(checkpoint)
        self.last_rows: dict[Key, bytes] = {}

    def save(self, piece: Piece, arrays: list[Array], metadata: Any) -> None:
        """Writes the arrays of `encode`, and sets `piece.base`. The metadata must fit JSON."""
        self._of((piece.file, piece.offset)).save(piece, arrays, metadata)

    def load(self, file: int, offset: int) -> tuple[Piece, Any] | None:
        """The piece at this byte offset with its metadata, if an earlier run saved it and it is intact."""
        return self._of((file, offset)).load(file, offset)

    def opened(self, piece: Piece) -> AbstractContextManager[int]:
        """A descriptor of the file that holds the piece."""
        return self._of((piece.file, piece.offset)).opened(piece)

    def _of(self, key: Key) -> _ScratchCache | _CheckpointCache:
        return self._scratch if key in self.last_rows else self._main


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
