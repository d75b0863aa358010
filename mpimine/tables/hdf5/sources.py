"""Where each column is in a file, and how stored values become its values."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from mpimine.columns import TIME_KINDS, Array, Column, Values, decode_text


@dataclass(frozen=True)
class Storage:
    """A dataset whose first axis is the rows."""

    path: str
    rows: int
    row_dtype: np.dtype[Any]
    chunk_rows: int = 1
    offset: int | None = None  # set if the rows lie in the file exactly as NumPy holds them
    pickled: bool = False  # pandas' object blocks: all rows in one pickle

    @classmethod
    def of(cls, dataset: Any) -> Storage:
        dtype, shape, chunks = readable_dtype(dataset), dataset.shape, dataset.chunks
        offset = None if chunks or dtype.hasobject else dataset.id.get_offset()
        if offset is not None and (
            not dataset.id.get_storage_size() or h5py.h5t.py_create(dtype, logical=True) != dataset.id.get_type()
        ):
            offset = None
        if offset is None and not chunks and dataset.is_virtual:
            _require_virtual_sources(dataset)
        row_dtype = np.dtype((dtype, shape[1:])) if shape[1:] else dtype
        return cls(dataset.name, shape[0], row_dtype, chunks[0] if chunks else 1, offset)


@dataclass(frozen=True)
class Source:
    column: Column
    storage: Storage
    member: str | None = None  # of a compound row
    index: int | None = None  # within a row that is an array
    labels: dict[int, str] | None = None  # the names of codes; other codes are missing
    label_storage: Storage | None = None  # the same, too many to hold
    valid_storage: Storage | None = None
    fills: tuple[Any, ...] = field(default=())
    unsigned: bool = False
    scale: Any = None
    shift: Any = None
    epoch: tuple[int, int] | None = None  # (origin, length of a stored unit), in the column's units

    @classmethod
    def plain(cls, name: str, storage: Storage, member: str | None = None, index: int | None = None) -> Source:
        dtype = (storage.row_dtype if member is None else storage.row_dtype[member]).base
        names = h5py.check_enum_dtype(dtype)
        if names:
            return cls(Column(name, "text"), storage, member, index, {code: word for word, code in names.items()})
        column = Column(name, "text") if h5py.check_string_dtype(dtype) else Column.of_dtype(name, dtype)
        return cls(column, storage, member, index)

    def left_out(self, why: str) -> Source:
        return replace(self, column=Column.unusable(self.column.name, why))

    def pick(self, rows: Array) -> Array:
        stored = rows if self.member is None else rows[self.member]
        return stored if self.index is None else stored[:, self.index]

    def decode(self, stored: Array) -> Values:
        if self.labels is not None:
            codes, places = np.unique(stored, return_inverse=True)
            return Values(places, None, [self.labels.get(code, "") for code in codes.tolist()])
        if stored.dtype.hasobject:
            return _label_objects(stored)
        absent = np.isin(stored, self.fills) if self.fills else None
        if self.unsigned:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        with np.errstate(over="ignore", invalid="ignore"):
            stored = stored if self.scale is None else stored.astype(self.unpacked_dtype) * self.scale
            stored = stored if self.shift is None else stored.astype(self.unpacked_dtype) + self.shift
            values = Values.of_array(stored, self.column) if self.epoch is None else self._moments(stored)
        return values if absent is None else values.without(absent)

    @property
    def unpacked_dtype(self) -> Any:
        return np.float64 if self.column.kind in TIME_KINDS else self.column.dtype

    def _moments(self, stored: Array) -> Values:
        assert self.epoch is not None
        origin, unit = self.epoch
        whole = stored if stored.dtype.kind != "f" else np.floor(stored)
        moments = origin + whole.astype(np.int64) * unit + np.rint((stored - whole) * float(unit)).astype(np.int64)
        return Values(moments).without(~(np.abs(stored.astype(np.float64) * unit + origin) < 2.0**63))


def readable_dtype(dataset: Any) -> np.dtype[Any]:
    """The dataset's dtype, less the members that h5py has no type for, such as PyTables' times."""
    try:
        return dataset.dtype
    except TypeError:
        return np.dtype([(name, dtype) for name, dtype in members(dataset).items() if dtype is not None])


def members(dataset: Any) -> dict[str, Any]:
    """Each member's dtype, or None; nothing if the dataset is not compound."""
    compound, found = dataset.id.get_type(), {}
    if compound.get_class() != h5py.h5t.COMPOUND or (compound.get_nmembers() == 2 and _is_complex(compound)):
        return {}
    for index in range(compound.get_nmembers()):
        try:
            dtype = compound.get_member_type(index).dtype
        except TypeError:
            dtype = None
        found[decode_text(compound.get_member_name(index))] = dtype
    return found


def _is_complex(compound: Any) -> bool:
    return (compound.get_member_name(0), compound.get_member_name(1)) == (b"r", b"i")


def _label_objects(stored: Array) -> Values:
    codes: dict[Any, int] = {}
    data = np.fromiter((codes.setdefault(item, len(codes)) for item in stored.tolist()), np.int32, len(stored))
    return Values(data, None, [decode_text(item) for item in codes])


def _require_virtual_sources(dataset: Any) -> None:
    """HDF5 would read the rows of an absent file as fill values, without a word."""
    folder = os.path.dirname(dataset.file.filename)
    for source in dataset.virtual_sources():
        name = source.file_name
        if name != "." and not os.path.exists(os.path.join(folder, name)) and not os.path.exists(name):
            raise OSError(f"its virtual dataset {dataset.name} needs {name}, which is not there")
