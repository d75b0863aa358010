"""Scratch space: a temporary file with no name, which the system removes however the process ends."""

import os
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import MpimineError, reason
from mpimine.base.reading import read_exactly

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
        self._unused: Array = np.empty(0, np.uint8)

    def reserve(self, size: int) -> Array | None:
        """So many bytes, or None if there is no room. Any thread may ask."""
        with self._lock:
            if size > len(self._unused):
                if size > self._room:
                    return None
                self._unused = np.empty(min(self._room, max(size, _SLAB_BYTES)), np.uint8)
                self._room -= len(self._unused)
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

    def read_into(self, array: Array) -> None:
        rest, offset = array.view(np.uint8), self.offset
        if not isinstance(self.place, ScratchFile):
            rest[:] = self.place[offset : offset + len(rest)]
            return
        try:
            read_exactly(self.place.descriptor, offset, rest.data)
        except EOFError as error:
            raise MpimineError(
                f"a temporary file in {scratch_folder()} was cut short. Set TMPDIR to another disk."
            ) from error


class ArrayStore:
    """Keeps flat arrays in so much memory, and the rest in scratch space. Any thread may add to it."""

    def __init__(self, memory: int) -> None:
        self._slabs, self._lock = Slabs(memory), threading.Lock()
        self._file: ScratchFile | None = None

    def add(self, array: Array) -> Stored:
        if (space := self._slabs.reserve(array.nbytes)) is not None:
            space[:] = array.view(np.uint8)
            return Stored(space, 0, len(array), array.itemsize)
        try:
            with self._lock:
                self._file = self._file or ScratchFile()
            return Stored(self._file, self._file.append([array]), len(array), array.itemsize)
        except OSError as error:
            raise MpimineError(
                f"cannot keep rows in {scratch_folder()}: {reason(error)}. "
                "Set TMPDIR to a larger disk, or give more --memory or more nodes."
            ) from error


def free_scratch_bytes() -> int:
    try:
        return ScratchFile().free_bytes(may_be_in_memory=True)
    except OSError:
        return 0


def scratch_folder() -> str:
    import tempfile

    return tempfile.tempdir or "a temporary folder"
