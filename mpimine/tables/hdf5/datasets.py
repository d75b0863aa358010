"""Describes an HDF5 dataset: how its rows are stored, and what type of column they hold."""

import os
from typing import Any

import h5py
import numpy as np

from mpimine.columns import Column, decode_text
from mpimine.tables.hdf5.sources import Source, Storage


def storage_of(dataset: Any) -> Storage:
    dtype, shape, chunks = readable_dtype(dataset), dataset.shape, dataset.chunks
    offset = None if chunks or dtype.hasobject else dataset.id.get_offset()
    if offset is not None and (
        not dataset.id.get_storage_size() or h5py.h5t.py_create(dtype, logical=True) != dataset.id.get_type()
    ):
        offset = None
    if offset is None and not chunks and dataset.is_virtual:
        _require_virtual_sources(dataset)
    row_dtype = np.dtype((dtype, shape[1:])) if shape[1:] else dtype
    return Storage(dataset.name, shape[0], row_dtype, chunks[0] if chunks else 1, offset)


def plain_source(name: str, storage: Storage, member: str | None = None, index: int | None = None) -> Source:
    dtype = (storage.row_dtype if member is None else storage.row_dtype[member]).base
    names = h5py.check_enum_dtype(dtype)
    if names:
        return Source(Column(name, "text"), storage, member, index, {code: word for word, code in names.items()})
    column = Column(name, "text") if h5py.check_string_dtype(dtype) else Column.of_dtype(name, dtype)
    return Source(column, storage, member, index)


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


def _require_virtual_sources(dataset: Any) -> None:
    """HDF5 would read the rows of an absent file as fill values, without a word."""
    folder = os.path.dirname(dataset.file.filename)
    for source in dataset.virtual_sources():
        name = source.file_name
        if name != "." and not os.path.exists(os.path.join(folder, name)) and not os.path.exists(name):
            raise OSError(f"its virtual dataset {dataset.name} needs {name}, which is not there")
