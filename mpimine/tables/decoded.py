"""Keeps compressed columns as the sample decoded them, so that the scan need not decode them again.

They are held in memory as far as the budget allows, and then in scratch space. What fits neither is decoded again.
"""

from __future__ import annotations

import threading
from bisect import bisect_right, insort
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array, Values
from mpimine.base.scratch import ScratchFile, Slabs
from mpimine.tables.parts import read_array

_MAX_CHUNKS = 50_000  # their index takes some 200 bytes each
_DISK_RESERVE = 2 << 30  # that is left free for others


class _Chunk(NamedTuple):
    start: int
    stop: int
    held: Values | None  # or else it is in the scratch file: the data, and then any flags of validity
    offset: int = 0
    dtype: Any = None
    has_flags: bool = False


class DecodedColumns:
    """For columns of numbers, times and Booleans. Any thread may add or fetch."""

    def __init__(self, memory: int) -> None:
        self._slabs, self._count = Slabs(memory), 0
        self._chunks: dict[str, list[_Chunk]] = {}  # in the order of their rows
        self._scratch: Any = None
        self._is_disk_full = False
        self._lock = threading.Lock()

    @property
    def is_full(self) -> bool:
        return self._is_disk_full or self._count >= _MAX_CHUNKS

    def add(self, name: str, start: int, values: Values) -> None:
        arrays = [values.data] if values.valid is None else [values.data, values.valid]
        stop, size = start + len(values.data), sum(array.nbytes for array in arrays)
        if (space := self._slabs.reserve(size)) is not None:
            data, valid = np.split(space, [values.data.nbytes])
            held = Values(data.view(values.data.dtype), None if values.valid is None else valid.view(bool))
            held.data[:] = values.data
            valid[:] = () if values.valid is None else values.valid
            chunk = _Chunk(start, stop, held)
        elif (offset := self._spill(arrays)) is not None:
            chunk = _Chunk(start, stop, None, offset, values.data.dtype, values.valid is not None)
        else:
            return
        with self._lock:
            insort(self._chunks.setdefault(name, []), chunk, key=lambda each: each.start)
            self._count += 1

    def has(self, name: str, start: int, stop: int) -> bool:
        return self._covering(name, start, stop) is not None

    def fetch(self, name: str, start: int, stop: int) -> Values:
        parts = [self._read(chunk, start, stop) for chunk in self._covering(name, start, stop) or ()]
        if len(parts) == 1:
            return parts[0]
        data = np.concatenate([part.data for part in parts])
        if all(part.valid is None for part in parts):
            return Values(data)
        return Values(data, np.concatenate([np.ones(len(p.data), bool) if p.valid is None else p.valid for p in parts]))

    def _covering(self, name: str, start: int, stop: int) -> list[_Chunk] | None:
        with self._lock:
            chunks, found = self._chunks.get(name, []), []
            index = bisect_right(chunks, start, key=lambda each: each.start) - 1
            while start < stop:
                if not 0 <= index < len(chunks) or not chunks[index].start <= start < chunks[index].stop:
                    return None
                found.append(chunks[index])
                start, index = chunks[index].stop, index + 1
        return found

    def _read(self, chunk: _Chunk, start: int, stop: int) -> Values:
        first, last = max(start, chunk.start) - chunk.start, min(stop, chunk.stop) - chunk.start
        if chunk.held is not None:
            return chunk.held.take(slice(first, last))
        descriptor, size = self._scratch.descriptor, chunk.dtype.itemsize
        data = read_array(descriptor, chunk.offset + first * size, chunk.dtype, last - first)
        if not chunk.has_flags:
            return Values(data)
        flags_at = chunk.offset + (chunk.stop - chunk.start) * size
        return Values(data, read_array(descriptor, flags_at + first, np.dtype(bool), last - first))

    def _spill(self, arrays: list[Array]) -> int | None:
        try:
            with self._lock:
                if self._scratch is None:
                    self._scratch = ScratchFile()
            if self._scratch.free_bytes() > _DISK_RESERVE:
                return int(self._scratch.append(arrays))
        except OSError:
            pass
        self._is_disk_full = True
        return None
