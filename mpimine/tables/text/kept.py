"""Parsed pieces kept in a checkpoint, a file each, so that a resumed run need not parse them again.

A file is a CRC-32 of all that follows, a line of JSON, the piece's layout, and its arrays.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.writing import replacing
from mpimine.parallel.checkpoint import VERSION, Checkpoint
from mpimine.tables.text.spool import LAYOUT, Piece


class Kept:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._stem, self._log = checkpoint.stem("text", None), checkpoint.log

    def put(self, piece: Piece, arrays: list[Array], findings: Any) -> None:
        header = {"version": VERSION, "rows": piece.rows, "columns": len(piece.layout), "findings": findings}
        head = json.dumps(header).encode() + b"\n" + piece.layout.tobytes()
        content = b"".join([head, *(array.tobytes() for array in arrays)])
        with replacing(self._path(piece.file, piece.offset)) as temporary, open(temporary, "wb") as file:
            file.writelines([_checksum(content), content])
        piece.base = 4 + len(head)

    def recall(self, file: int, offset: int) -> tuple[Piece, Any] | None:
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


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
