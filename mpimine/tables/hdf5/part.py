"""Reading the rows of an HDF5 table, with no chunk decoded twice."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpimine.columns import Array, Column, Values, decode_text
from mpimine.kernels.files import gather
from mpimine.tables.hdf5.sources import Source, Storage
from mpimine.tables.memory import Slicer, adopt
from mpimine.tables.parts import BLOCK_BYTES, Block, Part, read_array, rows_within, steps


@dataclass
class Hdf5Part(Part):
    sources: dict[str, Source]

    def cut_near(self, row: int) -> int:
        sizes = Counter(source.storage.chunk_rows for source in self.sources.values())
        chunk = sizes.most_common(1)[0][0]
        return min(self.rows, (row + chunk // 2) // chunk * chunk)

    def held_bytes(self, names: Sequence[str]) -> int:
        chunks = [s.chunk_rows * s.row_dtype.itemsize for s in self._windowed(names)]
        return sum(chunks) + 3 * max(chunks, default=0)

    def blocks(self, names: Sequence[str], start: int, stop: int, most_rows: int) -> Iterator[Block]:
        row_bytes = sum(storage.row_dtype.itemsize for storage in self._windowed(names))
        most_rows = min(most_rows, rows_within(BLOCK_BYTES, row_bytes))
        with ExitStack() as stack:
            reader = _Reader(self.path, [self.sources[name] for name in names], stack)
            for first, rows in steps(start, stop, most_rows):
                yield Block(first, rows, partial(reader.fetch, first, first + rows))

    def _windowed(self, names: Sequence[str]) -> list[Storage]:
        sources = [self.sources[name] for name in names]
        return list({s.storage.path: s.storage for s in sources if not _is_direct(s)}.values())


def _is_direct(source: Source) -> bool:
    """A column that can be read by itself, straight from the file."""
    return source.storage.offset is not None and source.member is None and source.index is None


def _padded(values: Values | None, column: Column, rows: int) -> Values:
    if values is None:
        return Values.nothing(column, rows)
    valid = np.ones(len(values.data), bool) if values.valid is None else values.valid
    padding = (0, rows - len(valid))
    return Values(np.pad(values.data, padding), np.pad(valid, padding), values.labels)


class _Reader:
    def __init__(self, path: str, sources: list[Source], stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._sources = {source.column.name: source for source in sources}
        self._descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, self._descriptor)
        self._file: Any = None
        self._datasets: dict[str, Any] = {}
        self._windows: dict[str, tuple[int, Array]] = {}
        self._slicers: dict[str, Slicer] = {}

    def fetch(self, start: int, stop: int, name: str, offsets: Array | None) -> Values:
        source = self._sources[name]
        if stop > source.storage.rows:  # a netCDF variable that was not written to the end of its dimension
            values = self.fetch(start, source.storage.rows, name, None) if start < source.storage.rows else None
            return _padded(values, source.column, stop - start).take(offsets)
        if source.storage.pickled:
            return self._slicer(source)(slice(start, stop)).take(offsets)
        if _is_direct(source):
            stored = self._direct(source.storage, start, stop, offsets)
        else:
            stored = source.pick(self._window(source.storage, start, stop))
            stored = stored if offsets is None else stored[offsets]
        if source.label_storage is not None:
            return self._look_up(source.label_storage, stored)
        values = source.decode(stored)
        if source.valid_storage is None:
            return values
        return values.without(~Values(self._read(source.valid_storage, start, stop)).take(offsets).data)

    def _slicer(self, source: Source) -> Slicer:
        """Objects are typed as they are in a DataFrame: on the whole column."""
        name, storage = source.column.name, source.storage
        if name not in self._slicers:
            self._slicers[name] = adopt(name, source.pick(self._window(storage, 0, storage.rows)))[1]
        return self._slicers[name]

    def _direct(self, storage: Storage, start: int, stop: int, offsets: Array | None) -> Array:
        if offsets is None:
            return self._read(storage, start, stop)
        assert storage.offset is not None
        size = storage.row_dtype.itemsize
        picked = np.empty(len(offsets) * size, np.uint8)
        gather(self._descriptor, storage.offset + start * size, size, offsets, picked)
        return picked.view(storage.row_dtype)

    def _window(self, storage: Storage, start: int, stop: int) -> Array:
        """Reads on to the end of a chunk, and keeps the rest for the other columns and the next block."""
        first, held = self._windows.pop(storage.path, (start, np.empty(0)))
        if stop > first + len(held):
            kept = held[start - first :].copy()
            del held
            end = min(storage.rows, math.ceil(stop / storage.chunk_rows) * storage.chunk_rows)
            fresh = self._read(storage, start + len(kept), end)
            first, held = start, np.concatenate([kept, fresh]) if len(kept) else fresh
        self._windows[storage.path] = first, held
        return held[start - first : stop - first]

    def _read(self, storage: Storage, start: int, stop: int) -> Array:
        dtype = storage.row_dtype
        if storage.offset is not None:
            return read_array(self._descriptor, storage.offset + start * dtype.itemsize, dtype, stop - start)
        dataset = self._dataset(storage.path)
        if storage.pickled:
            from mpimine.tables.hdf5.pickles import pickled_cells

            return pickled_cells(dataset, storage.rows)[start:stop]
        if not dtype.names:
            return dataset[start:stop]
        wanted = {source.member for source in self._sources.values() if source.storage.path == storage.path}
        rows = np.empty(stop - start, [(name, dtype[name]) for name in dtype.names if name in wanted])
        dataset.read_direct(rows, np.s_[start:stop])
        return rows

    def _look_up(self, labels: Storage, codes: Array) -> Values:
        """The codes of a stretch of rows lie close together, and -1 is missing."""
        last = int(codes.max(initial=-1))
        first = int(codes.min(initial=last + 1, where=codes >= 0))
        words = [decode_text(word) for word in self._read(labels, first, last + 1).tolist()]
        return Values(codes - first, None, words).without(codes < 0)

    def _dataset(self, path: str) -> Any:
        if path not in self._datasets:
            from mpimine.tables.hdf5.access import load_filters, open_file

            if self._file is None:
                self._file = self._stack.enter_context(open_file(self._path))
            self._datasets[path] = self._file[path]
            load_filters(self._datasets[path])
        return self._datasets[path]
