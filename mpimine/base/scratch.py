"""Scratch space: a temporary file with no name, which the system removes however the process ends."""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import MpimineError, reason
from mpimine.kernels.files import read_pieces

_SLAB_BYTES = 64 << 20
_MAX_BUFFERS = 1024  # IOV_MAX


class ScratchFile:
    """Any thread may append to it. A full disk is an OSError."""

    def __init__(self) -> None:
        import tempfile  # it is slow to import, and most runs need none

        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it lives as long as this object
        weakref.finalize(self, file.close)
        self.descriptor, self.size = file.fileno(), 0
        self._lock = threading.Lock()

    def append(self, arrays: Sequence[Array]) -> int:
        """Writes flat arrays one after another, and returns the offset of the first."""
        with self._lock:
            start = offset = self.size
            self.size += sum(array.nbytes for array in arrays)
        waiting = [np.ascontiguousarray(array).view(np.uint8).data for array in arrays if array.nbytes]
        while waiting:  # in few calls, as each hands the GIL to another thread and waits to get it back
            written = os.pwritev(self.descriptor, waiting[:_MAX_BUFFERS], offset)
            offset, done = offset + written, 0
            while done < len(waiting) and written >= len(waiting[done]):
                written, done = written - len(waiting[done]), done + 1
            waiting = waiting[done:]
            if written:
                waiting[0] = waiting[0][written:]
        return start

    def free_bytes(self, *, may_be_in_memory: bool = False) -> int:
        """On its disk. A file system in memory otherwise counts as having none, as it is outside the budget."""
        device = os.fstat(self.descriptor).st_dev
        with suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
            for line in mounts:
                is_own = line.split()[2] == f"{os.major(device)}:{os.minor(device)}"
                if is_own and " - tmpfs " in line and not may_be_in_memory:
                    return 0
        disk = os.fstatvfs(self.descriptor)
        return disk.f_bavail * disk.f_frsize


class Slabs:
    """Memory up to a limit, cut from large blocks. Those get huge pages, and so fault 500 times less often."""

    def __init__(self, memory: int) -> None:
        self._room, self._lock = memory, threading.Lock()
        self._slabs: list[Array] = []
        self.clear()

    def clear(self) -> None:
        """Takes back all that was reserved. Memory that has been used before is far quicker to fill."""
        self._waiting, self._unused = self._slabs[::-1], np.empty(0, np.uint8)

    def reserve(self, size: int) -> Array | None:
        """So many bytes, or None if there is no room. Any thread may ask."""
        with self._lock:
            while size > len(self._unused) and self._waiting:
                self._unused = self._waiting.pop()
            if size > len(self._unused):
                if size > self._room:
                    return None
                self._unused = np.empty(min(self._room, max(size, _SLAB_BYTES)), np.uint8)
                self._room -= len(self._unused)
                self._slabs.append(self._unused)
            space, self._unused = self._unused[:size], self._unused[-(-size // 64) * 64 :]
        return space


class Stored(NamedTuple):
    """Items of a flat array that is in memory, as bytes, or in a scratch file."""

    place: Array | ScratchFile
    offset: int
    items: int
    item_bytes: int

    @classmethod
    def of(cls, array: Array) -> "Stored":
        return cls(array.view(np.uint8), 0, len(array), array.itemsize)

    def part(self, start: int, stop: int) -> "Stored":
        return Stored(self.place, self.offset + start * self.item_bytes, stop - start, self.item_bytes)


def read_all(parts: Sequence[Stored], dtype: Any) -> Array:
    """The parts, one after another."""
    pieces = [
        (place.descriptor if isinstance(place, ScratchFile) else place, offset, items * item_bytes)
        for place, offset, items, item_bytes in parts
    ]
    found = np.empty(sum(size for _, _, size in pieces), np.uint8)
    try:
        read_pieces(pieces, found)
    except (EOFError, OSError) as error:
        raise MpimineError(
            f"cannot read a temporary file in {scratch_folder()}: {reason(error)}. Set TMPDIR to another disk."
        ) from error
    return found.view(dtype)


class ArrayStore:
    """Keeps flat arrays in so much memory, and the rest in scratch space. Any thread may add to it."""

    def __init__(self, memory: int) -> None:
        self._slabs = Slabs(memory)
        self._files: list[ScratchFile] = []
        self._idle: list[ScratchFile] = []  # a file takes one write at a time, so each writer has its own

    def clear(self) -> None:
        """Spoils all that was stored, and uses its space again."""
        self._slabs.clear()
        for file in self._files:
            file.size = 0

    def add(self, array: Array) -> Stored:
        return self.make(len(array), array.dtype, lambda space: np.copyto(space, array))[0]

    def make(self, items: int, dtype: Any, fill: Callable[[Array], None]) -> tuple[Stored, Array]:
        """Stores the array that `fill` writes, with no copy if it fits in memory. Returns that array too."""
        space = self._slabs.reserve(items * dtype.itemsize)
        array = np.empty(items, dtype) if space is None else space.view(dtype)
        fill(array)
        return self._spilled(array) if space is None else Stored.of(array), array

    def _spilled(self, array: Array) -> Stored:
        try:
            try:
                file = self._idle.pop()
            except IndexError:
                self._files.append(file := ScratchFile())
            stored = Stored(file, file.append([array]), len(array), array.itemsize)
        except OSError as error:
            raise MpimineError(
                f"cannot keep rows in {scratch_folder()}: {reason(error)}. "
                "Set TMPDIR to a larger disk, or give more --memory or more nodes."
            ) from error
        self._idle.append(file)
        return stored


def free_scratch_bytes() -> int:
    try:
        return ScratchFile().free_bytes(may_be_in_memory=True)
    except OSError:
        return 0


def scratch_folder() -> str:
    import tempfile

    return tempfile.tempdir or "a temporary folder"
