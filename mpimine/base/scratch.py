"""Scratch space: a temporary file with no name, which the system removes however the process ends."""

import os
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mpimine.base.columns import Array


class ScratchFile:
    """Any thread may append to it. A full disk is an OSError."""

    def __init__(self) -> None:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it lives as long as this object
        weakref.finalize(self, file.close)
        self.descriptor, self.size = file.fileno(), 0
        self._lock = threading.Lock()

    def append(self, arrays: Sequence[Array]) -> int:
        """Writes flat arrays one after another, and returns the offset of the first."""
        with self._lock:
            start = offset = self.size
            self.size += sum(array.nbytes for array in arrays)
        for array in arrays:
            rest = np.ascontiguousarray(array).view(np.uint8).data
            while rest:
                written = os.pwrite(self.descriptor, rest, offset)
                rest, offset = rest[written:], offset + written
        return start

    def free_bytes(self) -> int:
        """On its disk. A file system in memory counts as having none, as that would be outside the budget."""
        device = os.fstat(self.descriptor).st_dev
        with suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
            for line in mounts:
                if line.split()[2] == f"{os.major(device)}:{os.minor(device)}" and " - tmpfs " in line:
                    return 0
        disk = os.fstatvfs(self.descriptor)
        return disk.f_bavail * disk.f_frsize


def scratch_folder() -> str:
    return tempfile.tempdir or "a temporary folder"
