"""Inflates gzip chunks outside HDF5, which decodes on only one thread at a time."""

import zlib
from typing import Any

import numpy as np

from mpimine.base.columns import Array

DEFLATE, SHUFFLE = 1, 2  # HDF5's codes of the filters
_MIN_CHUNK_BYTES = 32 << 10  # for smaller ones, Python's cost a chunk is more than is gained


def can_inflate(filters: tuple[int, ...], dtype: np.dtype[Any], chunk_rows: int) -> bool:
    is_flat = dtype.kind in "iufb" and not dtype.shape
    return is_flat and filters in ((DEFLATE,), (SHUFFLE, DEFLATE)) and chunk_rows * dtype.itemsize >= _MIN_CHUNK_BYTES


def inflated(dataset: Any, filters: tuple[int, ...], chunk_rows: int, start: int, stop: int) -> Array | None:
    """Rows of a dataset for which `can_inflate` holds. None if any chunk is unusual, which HDF5 then judges."""
    dtype, first = dataset.dtype, start - start % chunk_rows
    starts = range(first, stop, chunk_rows)
    chunks = np.empty((len(starts), chunk_rows, dtype.itemsize), np.uint8)
    try:
        for chunk, at in zip(chunks, starts, strict=True):
            skipped_filters, packed = dataset.id.read_direct_chunk((at,))
            if skipped_filters:
                return None
            data = np.frombuffer(zlib.decompress(packed, bufsize=chunk.nbytes), np.uint8)
            if SHUFFLE not in filters:
                chunk[:] = data.reshape(chunk.shape)
                continue
            for byte, plane in enumerate(data.reshape(dtype.itemsize, chunk_rows)):
                chunk[:, byte] = plane
    except (OSError, RuntimeError, ValueError, zlib.error):
        return None
    return chunks.reshape(-1).view(dtype)[start - first : stop - first]
