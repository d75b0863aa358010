"""The layout that `mpimine convert` writes: a contiguous dataset a column. See docs/formats.md."""

import json
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import TIME_KINDS, Column, Values
from mpimine.base.reading import require_version
from mpimine.tables.hdf5.access import text_attribute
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


def create(file: Any, columns: Sequence[Column], rows: int) -> None:
    """Lays out an empty table of `rows` rows in an open file, for `Writer` to fill."""
    file.attrs.update(format=FORMAT, version=VERSION)
    entries = []
    for column, path in zip(columns, _dataset_names(columns), strict=True):
        dtype = np.int64 if column.kind in (*TIME_KINDS, "text") else column.dtype
        file.create_dataset(path, (rows,), dtype)
        if column.kind == "text":
            file.create_dataset(f"_labels/{path}", (0,), h5py.string_dtype(), maxshape=(None,), chunks=(1024,))
        elif column.nullable and column.kind != "float":
            file.create_dataset(f"_valid/{path}", (rows,), bool)
        entries.append({key: getattr(column, key) for key in _FIELDS} | {"remark": "", "dataset": path})
    file["_columns"] = json.dumps(entries)


class Writer:
    """Fills intervals of the columns in `names`, in a file that `create` has laid out for `columns`."""

    def __init__(self, file: Any, columns: Sequence[Column], names: Sequence[str]) -> None:
        self._datasets = {
            column.name: (file[path], file.get(f"_valid/{path}"), file.get(f"_labels/{path}"))
            for column, path in zip(columns, _dataset_names(columns), strict=True)
            if column.name in names
        }
        self._codes: dict[str, dict[str, int]] = {
            column.name: {} for column in columns if column.kind == "text" and column.name in names
        }

    def write(self, name: str, start: int, values: Values) -> None:
        """Stores values of one column from row `start` on. Missing ones become -1 (text), NaN or 0."""
        dataset, valid, labels = self._datasets[name]
        rows, data = slice(start, start + len(values.data)), values.data
        if values.labels is not None:
            data = self._code(self._codes[name], labels, values.labels).take(data, mode="clip")
        if valid is not None:
            valid[rows] = np.ones(len(data), bool) if values.valid is None else values.valid
        if values.valid is not None:
            blank: float = 0
            if labels is not None:
                blank = -1
            elif data.dtype.kind == "f":
                blank = np.nan
            data = np.where(values.valid, data, data.dtype.type(blank))
        dataset[rows] = data

    def _code(self, codes: dict[str, int], stored: Any, labels: list[str]) -> Any:
        """Labels are forgotten now and then, and stored again. That bounds memory here and when reading."""
        if sum(map(len, codes)) + _LABEL_BYTES * len(codes) > _HELD_LABEL_BYTES // len(self._codes):
            codes.clear()
        fresh, first = [label for label in dict.fromkeys(labels) if label not in codes], len(stored)
        if fresh:
            stored.resize((first + len(fresh),))
            stored[first:] = [label.replace("\0", "\N{REPLACEMENT CHARACTER}") for label in fresh]
            codes.update(zip(fresh, range(first, first + len(fresh)), strict=True))
        return np.array([*(codes[label] for label in labels), -1])


def _dataset_names(columns: Sequence[Column]) -> list[str]:
    """The column's name, unless HDF5 or this layout gives it a meaning."""
    names = []
    for place, column in enumerate(columns, 1):
        is_reserved = column.name[:1] in "_." or "/" in column.name or not column.name.isprintable()
        names.append(f"_{place}" if is_reserved else column.name)
    return names
