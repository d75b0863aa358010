"""Overlaps reading with counting, where storage is slow enough for that to pay."""

import time
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.tables.parts import BLOCK_BYTES, read_array

_WAIT_SECONDS = 0.0005  # a read from the page cache does not wait at all
_WAITS = 3  # fewer may be the scheduler's doing
_READERS = 4


class ReadAhead:
    """Reads of several columns, each going forward block by block.

    Once reads have been seen to wait, each one starts that of the column's next block on another thread.
    """

    def __init__(self) -> None:
        self._waits = self._pending_bytes = 0
        self._pool: Any = None
        self._pending: dict[tuple[int, int], tuple[Any, int]] = {}  # by descriptor and offset, with the bytes

    def read(self, descriptor: int, offset: int, dtype: np.dtype[Any], count: int, following: int) -> Array:
        """As `read_array`. The next read of this column will be of the `following` items."""
        future, size = self._pending.pop((descriptor, offset), (None, 0))
        self._pending_bytes -= size
        if self._waits >= _WAITS and following and self._pending_bytes < BLOCK_BYTES:
            self._start(descriptor, offset + count * dtype.itemsize, dtype, following)
        if future is not None and size >= count * dtype.itemsize:
            return future.result()[:count]
        began, working = time.perf_counter(), time.thread_time()
        data = read_array(descriptor, offset, dtype, count)
        has_waited = time.perf_counter() - began - (time.thread_time() - working) > _WAIT_SECONDS
        if self._pool is None:
            self._waits = self._waits + 1 if has_waited else 0
        return data

    def close(self) -> None:
        """Before the descriptors are closed."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def _start(self, descriptor: int, offset: int, dtype: np.dtype[Any], count: int) -> None:
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(_READERS)
        size = count * dtype.itemsize
        self._pending[descriptor, offset] = self._pool.submit(read_array, descriptor, offset, dtype, count), size
        self._pending_bytes += size
