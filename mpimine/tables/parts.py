"""The protocol that the reader of every format follows: a `Part` yields `Block`s of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array, Column, Values
from mpimine.base.reading import Stamp, read_exactly

MAX_COLUMNS = 20_000
BLOCK_BYTES = 16 << 20  # what a reader decodes at a time, unless the file's own chunks are larger
ARROW_BYTES = 96 << 20  # pyarrow's code and pools
TEXT_COPIES = 6  # of a string in a block: as stored, decoded, among the distinct ones, and as labels
FIRST_TEXT_ROWS = 256  # a block that shows how long the strings are, where the file does not say
_DESCRIPTION_BYTES = 1024  # of one column of one part


# The dtypes that the scan can read in place, in this machine's byte order.
_PLAIN_DTYPES = frozenset(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u4", "u2", "u1")))


class Stretch(NamedTuple):
    """Where a block's values of one column lie in an open file, as an array that needs no decoding."""

    path: str
    descriptor: int
    offset: int
    dtype: np.dtype[Any]

    def holds(self, column: Column) -> bool:
        """Whether these are the very numbers of the column."""
        return column.kind in NUMBER_KINDS and self.dtype in _PLAIN_DTYPES and self.dtype == column.dtype


def _no_stretch(name: str) -> Stretch | None:
    return None


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """Consecutive rows. A column is decoded when it is fetched, which must be before the next block is taken."""

    start: int
    rows: int
    fetch: Callable[[str, Array | None], Values]  # all rows of a column, or those at sorted offsets
    stretch: Callable[[str], Stretch | None] = _no_stretch

    def __getitem__(self, name: str) -> Values:
        return self.fetch(name, None)


@dataclass(eq=False, repr=False)
class Part(ABC):
    """A table, or one file of it. It holds nothing open, so that ranks can send it to each other."""

    path: str
    rows: int
    columns: list[Column]
    layout: str  # how it is stored, in words
    notes: list[str] = field(default_factory=list, kw_only=True)
    passed_over: list[str] = field(default_factory=list, kw_only=True)  # datasets that are no columns
    has_footer: bool = field(default=False, kw_only=True)
    # Further columns of text, by `verbatim_name`: the strings that some of `columns` were parsed from.
    verbatim: list[Column] = field(default_factory=list, kw_only=True)

    encoding: str | None = field(default=None, kw_only=True)  # of text that is not UTF-8
    # (column, code) for each --missing code that the reader itself has read as missing, to type the column.
    matched_codes: set[tuple[str, str]] = field(default_factory=set, kw_only=True)

    @abstractmethod
    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        """The rows [start, stop) of this part in order, at most `max_rows` a block. Only `names` can be fetched."""

    def cut_near(self, row: int) -> int:
        """The closest row at which two ranks can split the work without decoding anything twice."""
        return row

    def is_compressed(self, name: str) -> bool:
        """Whether decoding the column costs much more than reading it plain."""
        return False

    def held_bytes(self, names: Sequence[str]) -> int:
        """An estimate of the bytes that a rank holds while it reads these columns, beyond BLOCK_BYTES."""
        return 0

    def description_bytes(self) -> int:
        """An estimate of what this description takes, which every rank holds throughout."""
        return _DESCRIPTION_BYTES * len(self.columns)

    def linked_files(self) -> set[Stamp]:
        """The other files that hold some of its values."""
        return set()


def read_array(descriptor: int, offset: int, dtype: np.dtype[Any], count: int) -> Array:
    """Reads `count` items from a byte offset of an open file. Raises EOFError if it has fewer.

    These are plain reads, not a memory map: parallel file systems serve them better, and errors are not signals.
    """
    data = np.empty(count * dtype.itemsize, np.uint8)
    read_exactly(descriptor, offset, data.data)
    return np.frombuffer(data.data, dtype)


def rows_within(size: int, row_bytes: int) -> int:
    """How many rows fit in `size` bytes, but at least 64.

    It is a power of two, as chunks and pages tend to be, so that blocks do not straddle them.
    """
    return 1 << max(6, (size // max(1, row_bytes)).bit_length() - 1)


def steps(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """(start, rows) of blocks that end on multiples of `size`."""
    while start < stop:
        end = min(stop, (start // size + 1) * size)
        yield start, end - start
        start = end
