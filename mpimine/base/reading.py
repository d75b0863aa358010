"""What reading any file needs: noticing that it changes, one message for any failure, and the version check."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from mpimine.base.errors import InputError, MpimineError, ReadError, reason

_SYSTEM_ERRORS = (errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ESTALE, errno.EAGAIN, errno.ENOLCK)


class Stamp(NamedTuple):
    """What tells one state of a file from another."""

    path: str
    size: int
    modified: int
    digest: str = ""  # of its content, if the nodes have copies of it

    @classmethod
    def of(cls, path: str) -> "Stamp":
        with reading(path):
            status = os.stat(path)
        return cls(path, status.st_size, status.st_mtime_ns)

    def identity(self) -> list[str | int]:
        """What a checkpoint knows the file by. It is the same on every node."""
        return [self.digest] if self.digest else [os.path.realpath(self.path), self.size, self.modified]

    def verify(self) -> None:
        """Raises if the file has changed since the stamp was taken."""
        if Stamp.of(self.path) != self._replace(digest=""):
            raise ReadError(f"{self.path} changed while it was being read. Run again once nothing writes to it.")


@contextmanager
def reading(path: str, column: str | None = None) -> Iterator[None]:
    """Turns whatever a library raises about a file into one message that names the file, and the column if known."""
    try:
        yield
    except (MpimineError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError):
            raise ReadError(f"cannot find {path}. It must stay in place, where every rank can see it.") from error
        what = path if column is None else f"column {column!r} of {path}"
        raise ReadError(f"cannot read {what}: {reason(error)}. {_remedy(error, column)}") from error


def _remedy(error: Exception, column: str | None) -> str:
    if isinstance(error, PermissionError):
        return "Check its permissions."
    if isinstance(error, OSError) and error.errno in _SYSTEM_ERRORS:
        return "The system is at fault, not the file: check the storage and the limits of the job."
    if isinstance(error, NotImplementedError | TypeError | ImportError):
        return "That is not supported. Write the file anew" + (", or --exclude the column." if column else ".")
    return "If it is damaged or cut short, restore it."


def require_version(path: str, found: Any, newest: int) -> None:
    """Refuses a file whose format is newer than this release."""
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {found}, and this mpimine reads up to version {newest}. Upgrade mpimine."
        )


def read_exactly(descriptor: int, offset: int, into: memoryview) -> None:
    """Fills a buffer of bytes from an offset of an open file. Raises EOFError if the file has fewer."""
    while into:
        got = os.preadv(descriptor, [into], offset)
        if not got:
            raise EOFError("the file ends early")
        into, offset = into[got:], offset + got
