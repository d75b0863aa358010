"""The layout that `mpimine convert` writes: a contiguous dataset a column. See docs/formats.md."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column, Values
from mpimine.base.reading import require_version
from mpimine.tables.hdf5 import heaps
from mpimine.tables.hdf5.access import text_attribute, with_small_cache
from mpimine.tables.hdf5.datasets import storage_of
from mpimine.tables.hdf5.sources import Source

FORMAT, VERSION = "mpimine-table", 1
_FIELDS = ("name", "kind", "dtype", "nullable", "utc")
_HELD_LABEL_BYTES = 4 << 20  # for all the columns that are written together
_LABEL_BYTES = 100  # beside its characters


def is_converted(group: Any) -> bool:
    """Whether `mpimine convert` wrote this group."""
    return text_attribute(group, "format") == FORMAT


def converted_sources(group: Any) -> list[Source]:
    """The columns of a converted table. Refuses a later version of the layout."""
    require_version(group.file.filename, group.attrs["version"], VERSION)
    sources = []
    for entry in json.loads(group["_columns"][()]):
        path = entry.pop("dataset")
        valid, labels = (group.get(f"{side}/{path}") for side in ("_valid", "_labels"))
        sources.append(
            Source(
                Column(**entry),
                storage_of(group[path]),
                valid_storage=None if valid is None else storage_of(valid),
                label_storage=None if labels is None else storage_of(labels),
            )
        )
    return sources


class Places(NamedTuple):
    """The offsets of one column's datasets in the file, where it has them."""

    data: int
    valid: int | None = None
    labels: int | None = None


def lay_out(
    path: str, columns: Sequence[Column], rows: int, labels: Mapping[str, int], heap_bytes: int
) -> tuple[dict[str, Places], int]:
    """Writes a table whose values are yet to be filled in, with room for so many labels of each text column.

    Returns the places of the columns, and the offset of the heap that is to hold the labels' characters.
    """
    places, entries = {}, []
    with _SparseFile(path) as raw, h5py.File(raw, "w") as file:
        with_small_cache(file).attrs.update(format=FORMAT, version=VERSION)
        for column, name in zip(columns, _dataset_names(columns), strict=True):
            own = Places(_allocate(file, name, rows, _stored_dtype(column)))
            if column.kind == "text":
                own = own._replace(labels=_allocate(file, f"_labels/{name}", labels[column.name], h5py.string_dtype()))
            elif column.nullable and column.kind != "float":
                own = own._replace(valid=_allocate(file, f"_valid/{name}", rows, bool))
            places[column.name] = own
            entries.append({key: getattr(column, key) for key in _FIELDS} | {"remark": "", "dataset": name})
        file["_columns"] = json.dumps(entries)
        return places, _allocate(file, "_heap", heap_bytes, np.uint8) if heap_bytes else 0


def _allocate(file: Any, name: str, length: int, dtype: Any) -> int:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, (length,), dtype, dcpl=properties).id.get_offset() or 0


class _SparseFile(io.BufferedRandom):
    """Leaves a hole for zeros beyond all that was written, as HDF5 insists on clearing datasets of strings.

    Being a Python file, it also makes a full disk a plain OSError. HDF5's own driver cannot close after one.
    """

    def __init__(self, path: str) -> None:
        super().__init__(io.FileIO(path, "w+"))
        self._end = 0

    def write(self, data: Any) -> int:
        if self.tell() >= self._end and not np.frombuffer(data, np.uint8).any():
            self.seek(len(data), io.SEEK_CUR)
        else:
            super().write(data)
            self._end = max(self._end, self.tell())
        return len(data)

    def readinto(self, buffer: Any) -> int:
        """A hole at the end of the file must read as zeros too, and h5py takes no notice of a short read."""
        np.frombuffer(buffer, np.uint8)[:] = 0
        super().readinto(buffer)
        return len(buffer)


class LabelCoder:
    """Numbers the labels of one rank's rows in a text column, from `count` on.

    Labels are forgotten now and then, and stored again. That bounds memory here and when reading.
    """

    def __init__(self, columns_at_once: int, count: int = 0) -> None:
        self.count, self._room = count, _HELD_LABEL_BYTES // columns_at_once
        self._codes: dict[str, int] = {}

    def add(self, labels: list[str]) -> list[bytes]:
        """Numbers those of the labels that are new, and returns them as they are stored."""
        codes = self._codes
        if sum(map(len, codes)) + _LABEL_BYTES * len(codes) > self._room:
            codes.clear()
        fresh = [label for label in dict.fromkeys(labels) if label not in codes]
        codes.update(zip(fresh, range(self.count, self.count + len(fresh)), strict=True))
        self.count += len(fresh)
        return [label.replace("\0", "\N{REPLACEMENT CHARACTER}").encode(errors="replace") for label in fresh]

    def codes(self, labels: list[str]) -> Array:
        """The numbers of labels that were just added, and then -1."""
        return np.array([*(self._codes[label] for label in labels), -1])


class Encoder:
    """Turns blocks of one rank into arrays, each with its offset in the file that `lay_out` has made."""

    def __init__(self, places: Mapping[str, Places], heap_offset: int) -> None:
        """The rank's own stretch of the heap begins at `heap_offset`."""
        self._places, self.heap_offset = places, heap_offset

    def encode(
        self, column: Column, start: int, values: Values, coder: LabelCoder | None
    ) -> Iterator[tuple[int, Array]]:
        """Of one column's values from row `start` on. Missing ones become -1 (text), NaN or 0."""
        places, data = self._places[column.name], values.data
        if values.labels is not None:
            assert coder is not None and places.labels is not None
            first = coder.count
            heap, references = heaps.heap_of(coder.add(values.labels), self.heap_offset)
            yield self.heap_offset, np.frombuffer(heap, np.uint8)
            yield places.labels + first * references.itemsize, references
            self.heap_offset += len(heap)
            data = coder.codes(values.labels).take(data, mode="clip")
        if places.valid is not None:
            yield places.valid + start, np.ones(len(data), bool) if values.valid is None else values.valid
        data = data.astype(_stored_dtype(column), copy=False)
        if values.valid is not None:
            blank = -1 if column.kind == "text" else np.nan if data.dtype.kind == "f" else 0
            data = np.where(values.valid, data, data.dtype.type(blank))
        yield places.data + start * data.itemsize, data


def _stored_dtype(column: Column) -> Any:
    return np.int64 if column.kind in (*TIME_KINDS, "text") else column.dtype


def _dataset_names(columns: Sequence[Column]) -> list[str]:
    """The column's name, unless HDF5 or this layout gives it a meaning."""
    names = []
    for place, column in enumerate(columns, 1):
        is_reserved = column.name[:1] in "_." or "/" in column.name or not column.name.isprintable()
        names.append(f"_{place}" if is_reserved else column.name)
    return names
