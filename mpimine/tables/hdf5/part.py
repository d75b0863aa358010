"""Reading the rows of an HDF5 table, with no chunk decoded twice."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mpimine.base.columns import Array, Column, Values, decode_text
from mpimine.base.errors import ReadError, reason
from mpimine.base.reading import Stamp
from mpimine.kernels.files import gather
from mpimine.tables.hdf5 import chunks
from mpimine.tables.hdf5.sources import Source, Storage
from mpimine.tables.hints import verbatim_name
from mpimine.tables.parts import (
    BLOCK_BYTES,
    FIRST_TEXT_ROWS,
    TEXT_COPIES,
    Block,
    Part,
    Stretch,
    read_array,
    rows_within,
)
from mpimine.tables.read_ahead import ReadAhead

if TYPE_CHECKING:
    from mpimine.tables.frames.strings import SliceReader

_MAX_OPEN_DATASETS = 256  # each takes tens of kB


@dataclass(eq=False, repr=False)
class Hdf5Part(Part):
    """One table of an HDF5 file."""

    sources: dict[str, Source]

    def keep_strings(self, texts: Collection[str], verbatim: Collection[str]) -> None:
        """pandas' pickled strings may have been taken for numbers or dates. These are wanted as they are spelled."""
        for place, column in enumerate(self.columns):
            source, name = self.sources[column.name], column.name
            if column.stored == "string" and name in verbatim:
                self.verbatim.append(Column(verbatim_name(name), "text"))
                self.sources[verbatim_name(name)] = source._replace(column=self.verbatim[-1])
            if column.stored == "string" and name in texts:
                self.columns[place] = Column(name, "text")
                self.sources[name] = source._replace(column=self.columns[place])

    def cut_near(self, row: int) -> int:
        sizes = Counter(source.storage.chunk_rows for source in self.sources.values() if source.storage.rows)
        chunk = sizes.most_common(1)[0][0]
        return min(self.rows, (row + chunk // 2) // chunk * chunk)

    def linked_files(self) -> set[Stamp]:
        storages = (storage for source in self.sources.values() for storage in source.storages)
        return {stamp for storage in storages for stamp in storage.stamps}

    def description_bytes(self) -> int:
        return 3 * super().description_bytes()  # with the sources, and what HDF5 keeps of having listed them

    def is_compressed(self, name: str) -> bool:
        return name in self.sources and bool(self.sources[name].storage.filters)

    def held_bytes(self, names: Sequence[str]) -> int:
        buffers = decoding = 0
        for storage in self._buffered_storages(names):
            if storage.pickled:
                buffers += storage.unpickling_bytes
                continue
            row_bytes = storage.row_dtype.itemsize
            buffer = min(storage.chunk_rows, storage.rows) * row_bytes
            buffers += buffer
            # HDF5 decodes one chunk at a time, and all of it, even if it is longer than its dataset.
            decoding = max(decoding, storage.chunk_rows * row_bytes + 2 * buffer)
        return buffers + decoding

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        row_bytes = sum(storage.row_dtype.itemsize for storage in self._buffered_storages(names))
        sources = [self.sources[name] for name in names]
        texts = [source for source in sources if source.column.kind == "text"]
        row_bytes += TEXT_COPIES * max(map(_cell_bytes, texts), default=0)  # they are decoded one at a time
        stamps = {stamp for source in sources for storage in source.storages for stamp in storage.stamps}
        for stamp in stamps:
            stamp.verify()
        with ExitStack() as stack:
            reader = _Reader(sources, stack, stop)
            size = FIRST_TEXT_ROWS if any(map(_has_variable_length, texts)) else max_rows
            while start < stop:
                string_bytes = TEXT_COPIES * sum(reader.string_bytes.values())
                size = min(size, max_rows, rows_within(BLOCK_BYTES, row_bytes + string_bytes))
                end = min(stop, (start // size + 1) * size)
                fetch = partial(self._fetch, reader, start, end)
                yield Block(start, end - start, fetch, partial(self._stretch, reader, start, end))
                start, size = end, 2 * size
        for stamp in stamps:
            stamp.verify()

    def _stretch(self, reader: _Reader, start: int, stop: int, name: str) -> Stretch | None:
        source = self.sources[name]
        return reader.stretch(source.storage, start, stop) if source.is_plain else None

    def _fetch(self, reader: _Reader, start: int, stop: int, name: str, offsets: Array | None) -> Values:
        source = self.sources[name]
        if source.column.kind == "ambiguous":
            raise ReadError(f"column {name!r} of {self.path}: {source.column.remark}.")
        try:
            return reader.fetch(source, start, stop, offsets)
        except (FileNotFoundError, PermissionError) as error:
            raise ReadError(
                f"cannot read column {name!r} from {source.storage.file}: {reason(error)}. "
                "It must stay in place, where every rank can read it."
            ) from error
        except (OSError, EOFError) as error:
            why = reader.filter_fault(source.storage) or f"{reason(error)}. If it is damaged or cut short, restore it"
            raise ReadError(f"cannot read column {name!r} of {self.path}: {why}.") from error

    def _buffered_storages(self, names: Sequence[str]) -> list[Storage]:
        """The datasets that are read whole chunks or whole rows at a time, each once."""
        sources = [self.sources[name] for name in names]
        return list({s.storage.key: s.storage for s in sources if not _is_direct(s)}.values())


def read_whole(source: Source) -> tuple[Column, Values]:
    """All rows of a column at once. It is for the small datasets that hold the values of codes."""
    rows = source.storage.rows
    if source.fault:
        source = source.unreadable(source.fault)
    if source.column.kind in ("unusable", "ambiguous") or not rows:
        return source.column, Values.nothing(source.column, 0)
    with ExitStack() as stack:
        return source.column, _Reader([source], stack, rows).fetch(source, 0, rows, None)


def _is_direct(source: Source) -> bool:
    """A column that can be read by itself, straight from the file."""
    is_whole_row = source.member is None and source.place is None and not source.storage.row_dtype.shape
    return source.storage.offset is not None and is_whole_row


def _cell_bytes(source: Source) -> int:
    dtype = source.storage.row_dtype if source.member is None else source.storage.row_dtype[source.member]
    return int(dtype.itemsize if source.place is None else dtype.base.itemsize)


def _has_variable_length(source: Source) -> bool:
    return source.storage.row_dtype.hasobject or bool(source.label_storage or source.text_storage)


def _mean_string_bytes(rows: Array) -> int:
    """In a row, judged by a sample of the rows."""
    sample = rows[:: 1 + len(rows) // 256]
    members = [sample[name] for name in sample.dtype.names] if sample.dtype.names else [sample]
    cells = (cell for member in members for cell in member.ravel().tolist())
    return sum(len(cell) for cell in cells if isinstance(cell, str | bytes)) // max(1, len(sample))


def _padded(values: Values | None, column: Column, rows: int) -> Values:
    if values is None:
        return Values.nothing(column, rows)
    valid = np.ones(len(values.data), bool) if values.valid is None else values.valid
    padding = (0, rows - len(valid))
    return Values(np.pad(values.data, padding), np.pad(valid, padding), values.labels)


class _Reader:
    """The open files of one pass over a table, and the latest chunks of each dataset."""

    def __init__(self, sources: list[Source], stack: ExitStack, stop: int) -> None:
        self._stack, self._stop = stack, stop
        self._ahead = ReadAhead()
        self._sources = sources + [source.mask for source in sources if source.mask]
        self._descriptors: dict[str, int] = {}
        self._files: dict[str, Any] = {}
        self._datasets: dict[tuple[str, str], Any] = {}
        self._buffers: dict[tuple[str, str], tuple[int, Array]] = {}
        self._object_readers: dict[str, SliceReader] = {}
        self.string_bytes: Counter[tuple[str, str]] = Counter()  # a row, in each dataset of variable length so far

    def fetch(self, source: Source, start: int, stop: int, offsets: Array | None) -> Values:
        rows = source.storage.rows
        if stop > rows:  # a netCDF variable that was not written to the end of its dimension
            written = self.fetch(source, start, rows, None) if start < rows else None
            return _padded(written, source.column, stop - start).take(offsets)
        values = self._values(source, start, stop, offsets)
        for absent in self._missing_masks(source, start, stop):
            values = values.without(absent if offsets is None else absent[offsets])
        return values

    def stretch(self, storage: Storage, start: int, stop: int) -> Stretch | None:
        if storage.offset is None or stop > storage.rows:
            return None
        try:
            descriptor = self._descriptor(storage)
        except OSError:  # `fetch` will say why
            return None
        return Stretch(storage.file, descriptor, storage.offset + start * storage.row_dtype.itemsize, storage.row_dtype)

    def filter_fault(self, storage: Storage) -> str:
        if not storage.needs_plugins or storage.key not in self._datasets:
            return ""
        from mpimine.tables.hdf5.access import filter_fault

        return filter_fault(self._datasets[storage.key])

    def _values(self, source: Source, start: int, stop: int, offsets: Array | None) -> Values:
        if source.storage.pickled:
            return self._object_reader(source)(slice(start, stop)).take(offsets)
        if source.text_storage is not None:
            bounds = self._read(source.storage, start, stop + 1)
            return source.decode(self._strings(source.text_storage, bounds)).take(offsets)
        if _is_direct(source):
            stored = self._read_direct(source.storage, start, stop, offsets)
        else:
            stored = source.select_column(self._read_buffered(source.storage, start, stop))
            stored = stored if offsets is None else stored[offsets]
        if source.label_storage is not None:
            return self._labelled(source.label_storage, stored)
        return source.decode(stored)

    def _missing_masks(self, source: Source, start: int, stop: int) -> Iterator[Array]:
        """What marks rows as missing, other than their values."""
        if source.valid_storage is not None:
            yield ~self._read(source.valid_storage, start, stop)
        if source.valid_bits is not None:
            bits = np.unpackbits(self._read(source.valid_bits, start // 8, (stop + 7) // 8), bitorder="little")
            yield bits[start % 8 :][: stop - start] == 0
        if source.mask is not None:
            yield self.fetch(source.mask, start, stop, None).data.astype(bool)
        if source.storage.mapped is not None:
            yield source.storage.unmapped(start, stop, source.place)

    def _strings(self, text: Storage, bounds: Array) -> Array:
        data = self._read(text, int(bounds[0]), int(bounds[-1])).tobytes()
        self._note_strings(text, len(data) // max(1, len(bounds) - 1))
        pairs = pairwise((bounds - bounds[0]).tolist())
        return np.fromiter((data[first:last] for first, last in pairs), object, len(bounds) - 1)

    def _note_strings(self, storage: Storage, row_bytes: int) -> None:
        self.string_bytes[storage.key] = max(self.string_bytes[storage.key], row_bytes)

    def _object_reader(self, source: Source) -> SliceReader:
        """Objects are typed as they are in a DataFrame: on the whole column."""
        from mpimine.tables.frames.inference import infer_column
        from mpimine.tables.frames.strings import NO_STYLES

        name, storage = source.column.name, source.storage
        if name not in self._object_readers:
            cells = source.select_column(self._read_buffered(storage, 0, storage.rows))
            self._object_readers[name] = infer_column(
                name, cells, (), None if source.column.kind == "text" else NO_STYLES
            ).read
        return self._object_readers[name]

    def _read_direct(self, storage: Storage, start: int, stop: int, offsets: Array | None) -> Array:
        assert storage.offset is not None
        size = storage.row_dtype.itemsize
        if offsets is None:
            offset, following = storage.offset + start * size, min(stop - start, min(self._stop, storage.rows) - stop)
            return self._ahead.read(self._descriptor(storage), offset, storage.row_dtype, stop - start, following)
        picked = np.empty(len(offsets) * size, np.uint8)
        gather(self._descriptor(storage), storage.offset + start * size, size, offsets, picked)
        return picked.view(storage.row_dtype)

    def _read_buffered(self, storage: Storage, start: int, stop: int) -> Array:
        """Reads on to the end of a chunk, and keeps the rest for the other columns and the next block."""
        first, held = self._buffers.pop(storage.key, (start, np.empty(0)))
        if stop > first + len(held):
            kept = held[start - first :].copy()
            del held
            end = min(storage.rows, math.ceil(stop / storage.chunk_rows) * storage.chunk_rows)
            if storage.row_dtype.hasobject:  # a chunk holds only references, to strings of any length
                end = stop
            fresh = self._read(storage, start + len(kept), end)
            first, held = start, np.concatenate([kept, fresh]) if len(kept) else fresh
        self._buffers[storage.key] = first, held
        return held[start - first : stop - first]

    def _read(self, storage: Storage, start: int, stop: int) -> Array:
        dtype = storage.row_dtype
        if storage.offset is not None:
            offset = storage.offset + start * dtype.itemsize
            return read_array(self._descriptor(storage), offset, dtype, stop - start)
        dataset = self._dataset(storage)
        if storage.pickled:
            from mpimine.tables.hdf5.pickles import pickled_cells

            return pickled_cells(dataset, storage.rows)[start:stop]
        if chunks.can_inflate(storage.filters, dtype, storage.chunk_rows) and storage.is_native:
            inflated = chunks.inflated(dataset, storage.filters, storage.chunk_rows, start, stop)
            if inflated is not None:
                return inflated
        rows: Array
        if dtype.names:
            wanted = {source.member for source in self._sources if source.storage.key == storage.key}
            rows = np.empty(stop - start, [(name, dtype[name]) for name in dtype.names if name in wanted])
            dataset.read_direct(rows, np.s_[start:stop])
        else:
            rows = dataset[start:stop]
        if rows.dtype.hasobject:
            self._note_strings(storage, _mean_string_bytes(rows))
        return rows

    def _labelled(self, labels: Storage, codes: Array) -> Values:
        """The codes of a stretch of rows lie close together, and -1 is missing."""
        last = int(codes.max(initial=-1))
        first = int(codes.min(initial=last + 1, where=codes >= 0))
        words = [decode_text(word) for word in self._read(labels, first, last + 1).tolist()]
        return Values(codes - first, None, words).without(codes < 0)

    def _descriptor(self, storage: Storage) -> int:
        if storage.file not in self._descriptors:
            self._descriptors[storage.file] = os.open(storage.file, os.O_RDONLY)
            self._stack.callback(os.close, self._descriptors[storage.file])
            self._stack.callback(self._ahead.close)
        return self._descriptors[storage.file]

    def _dataset(self, storage: Storage) -> Any:
        if storage.key not in self._datasets:
            from mpimine.tables.hdf5.access import load_plugins, open_dataset, open_file

            if storage.needs_plugins:
                load_plugins()
            if storage.file not in self._files:
                self._files[storage.file] = self._stack.enter_context(open_file(storage.file))
            if len(self._datasets) >= _MAX_OPEN_DATASETS:
                self._datasets.popitem()  # the latest, as the columns are read in a cycle
            self._datasets[storage.key] = open_dataset(self._files[storage.file], storage.path, storage.raw_folder)
        return self._datasets[storage.key]
