"""The protocol that every reader follows."""

import errno
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpimine.columns import Array, Column, Values
from mpimine.errors import MpimineError, ReadError, reason

MOST_COLUMNS = 20_000
BLOCK_BYTES = 16 << 20  # what a reader decodes at a time, unless the file's own chunks are larger
ARROW_BYTES = 96 << 20  # pyarrow's code and pools

_SYSTEM_ERRORS = (errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ESTALE, errno.EAGAIN, errno.ENOLCK)


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A column is fetched when asked for, and only until the next block is."""

    start: int
    rows: int
    fetch: Callable[[str, Array | None], Values]  # all rows of a column, or those at sorted offsets

    def __getitem__(self, name: str) -> Values:
        return self.fetch(name, None)


@dataclass
class Part(ABC):
    """A table, or one file of it. It holds nothing open, so that ranks can send it to each other."""

    path: str
    rows: int
    columns: list[Column]
    layout: str  # how it is stored, in words
    notes: list[str] = field(default_factory=list, kw_only=True)
    passed_over: list[str] = field(default_factory=list, kw_only=True)  # datasets that are no columns
    has_footer: bool = field(default=False, kw_only=True)
    # (column, code) for each --missing code that the reader itself has read as missing, to type the column.
    matched_codes: set[tuple[str, str]] = field(default_factory=set, kw_only=True)

    @abstractmethod
    def blocks(self, names: Sequence[str], start: int, stop: int, most_rows: int) -> Iterator[Block]: ...

    def cut_near(self, row: int) -> int:
        """The closest row at which two ranks can split the work without decoding anything twice."""
        return row

    def held_bytes(self, names: Sequence[str]) -> int:
        """The memory that reading these columns takes, beyond BLOCK_BYTES."""
        return 0

    def linked_files(self) -> set["Stamp"]:
        """The other files that hold some of its values."""
        return set()


class Stamp(NamedTuple):
    """What tells one state of a file from another."""

    path: str
    size: int
    modified: int

    @classmethod
    def of(cls, path: str) -> "Stamp":
        with reading(path):
            status = os.stat(path)
        return cls(path, status.st_size, status.st_mtime_ns)

    def verify(self) -> None:
        if Stamp.of(self.path) != self:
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


def read_array(descriptor: int, offset: int, dtype: np.dtype[Any], count: int) -> Array:
    """Plain reads, not a memory map: parallel file systems serve them better, and errors are not signals."""
    data = np.empty(count * dtype.itemsize, np.uint8)
    done = 0
    while done < data.size:
        got = os.preadv(descriptor, [data[done:].data], offset + done)
        if not got:
            raise EOFError("the file ends early")
        done += got
    return np.frombuffer(data.data, dtype)


def rows_within(size: int, row_bytes: int) -> int:
    """A power of two, as chunks and pages tend to be, so that blocks do not straddle them."""
    return 1 << max(6, (size // max(1, row_bytes)).bit_length() - 1)


def steps(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """(start, rows) of blocks that end on multiples of `size`."""
    while start < stop:
        end = min(stop, (start // size + 1) * size)
        yield start, end - start
        start = end
