"""Strings of variable length as HDF5 stores them, so that many ranks can write theirs without the library.

See "Global Heap" in the HDF5 file format specification. A dataset holds a reference for each string, which names a
collection by its offset in the file, and an object in that.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from mpimine.base.columns import Array

REFERENCE = np.dtype([("length", "<u4"), ("collection", "<u8"), ("object", "<u4")])

_COLLECTION = struct.Struct("<4sB3xQ")  # signature, version, size
_OBJECT = struct.Struct("<H6xQ")  # number, size; number 0 is the free space
_MIN_BYTES = 4096  # of a collection
_USUAL_BYTES = 64 << 10  # HDF5 reads a whole collection for one string


def heap_bytes(strings: Sequence[bytes]) -> int:
    """The length of what `heap_of` makes."""
    return sum(size for _, _, size in _collections(_lengths(strings)))


def heap_of(strings: Sequence[bytes], offset: int) -> tuple[bytearray, Array]:
    """Returns the collections that hold these strings, to be written at `offset`, and the strings' references."""
    heap, references = bytearray(), np.empty(len(strings), REFERENCE)
    references["length"] = lengths = _lengths(strings)
    for start, stop, size in _collections(lengths):
        end = len(heap) + size
        references["collection"][start:stop] = offset + len(heap)
        references["object"][start:stop] = np.arange(1, stop - start + 1)
        heap += _COLLECTION.pack(b"GCOL", 1, size)
        for number, string in enumerate(strings[start:stop], 1):
            heap += _OBJECT.pack(number, len(string)) + string + bytes(-len(string) % 8)
        free = end - len(heap)
        heap += _OBJECT.pack(0, free).ljust(free, b"\0")
    return heap, references


def _lengths(strings: Sequence[bytes]) -> Array:
    return np.fromiter(map(len, strings), np.int64, len(strings))


def _collections(lengths: Array) -> Iterator[tuple[int, int, int]]:
    """Yields the interval of the strings in each collection, and its size."""
    offsets = np.concatenate([[0], np.cumsum(_OBJECT.size + (lengths + 7) // 8 * 8)])
    start = 0
    while start < len(lengths):
        stop = min(len(lengths), int(np.searchsorted(offsets, offsets[start] + _USUAL_BYTES)))
        yield start, stop, max(_MIN_BYTES, _COLLECTION.size + int(offsets[stop] - offsets[start]) + _OBJECT.size)
        start = stop
