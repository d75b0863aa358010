"""Describes an HDF5 dataset: how its rows are stored, and what type of column they hold."""

import math
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import Column, decode_text
from mpimine.base.reading import Stamp
from mpimine.tables.hdf5.links import Unreadable, address, dependencies_of, is_fully_mapped
from mpimine.tables.hdf5.sources import Source, Storage


def storage_of(dataset: Any) -> Storage:
    """How the rows of a dataset are stored. What keeps it from being read goes into `fault`, and is not raised."""
    dtype, shape, properties = readable_dtype(dataset), dataset.shape, dataset.id.get_create_plist()
    row_dtype = np.dtype((dtype, shape[1:])) if shape[1:] else dtype
    storage, layout = Storage(*address(dataset), shape[0], row_dtype), properties.get_layout()
    if layout == h5py.h5d.CONTIGUOUS and not properties.get_external_count():  # it depends on nothing else
        return storage._replace(offset=_raw_offset(dataset, dtype), stamps=(Stamp.of(storage.file),))
    if layout == h5py.h5d.CHUNKED:
        filters = tuple(properties.get_filter(index)[0] for index in range(properties.get_nfilters()))
        is_native = dtype.kind in "iufb" and _is_native(dataset, dtype)
        storage = storage._replace(chunk_rows=properties.get_chunk()[0], filters=filters, is_native=is_native)
    try:
        needs = dependencies_of(dataset)
    except Unreadable as fault:
        return storage._replace(fault=str(fault))
    if dataset.is_virtual and not is_fully_mapped(needs.mapped, shape):
        storage = storage._replace(mapped=tuple(needs.mapped))
    stamps = tuple(map(Stamp.of, sorted(needs.files)))
    return storage._replace(stamps=stamps, needs_plugins=needs.plugins, raw_folder=needs.raw_folder)


def no_storage() -> Storage:
    """For a column that is only named, and never read."""
    return Storage("", "", 0, np.dtype(np.uint8))


def _raw_offset(dataset: Any, dtype: np.dtype[Any]) -> int | None:
    """Where the rows of a contiguous dataset begin in its file, if they are all there and need no conversion."""
    size = math.prod(dataset.shape) * dtype.itemsize
    if dtype.hasobject or not size or dataset.id.get_storage_size() != size:
        return None
    return dataset.id.get_offset() if _is_native(dataset, dtype) else None


def _is_native(dataset: Any, dtype: np.dtype[Any]) -> bool:
    return bool(h5py.h5t.py_create(dtype, logical=True) == dataset.id.get_type())


def plain_source(name: str, storage: Storage, member: str | None = None, place: int | None = None) -> Source:
    """A column typed by its dtype alone: the whole row, a `member` of it, or the cell at `place` of either."""
    cell = storage.row_dtype if member is None else storage.row_dtype[member]
    if cell.ndim > (place is not None):
        return Source(Column.unusable(name, "it is not flat"), storage)
    if names := h5py.check_enum_dtype(cell.base):
        return Source(Column(name, "text"), storage, member, place, {code: word for word, code in names.items()})
    column = Column(name, "text") if h5py.check_string_dtype(cell.base) else Column.of_dtype(name, cell.base)
    if storage.mapped is not None:
        column = column._replace(nullable=True)
    return Source(column, storage, member, place)


def readable_dtype(dataset: Any) -> np.dtype[Any]:
    """The dataset's dtype, less the members that h5py has no type for, such as PyTables' times."""
    try:
        return dataset.dtype
    except (TypeError, ValueError):
        return np.dtype([(name, dtype) for name, dtype in members(dataset).items() if dtype is not None])


def members(dataset: Any) -> dict[str, Any]:
    """Each member's dtype, or None; nothing if the dataset is not compound."""
    compound, found = dataset.id.get_type(), {}
    if compound.get_class() != h5py.h5t.COMPOUND or (compound.get_nmembers() == 2 and _is_complex(compound)):
        return {}
    for index in range(compound.get_nmembers()):
        try:
            dtype = compound.get_member_type(index).dtype
        except (TypeError, ValueError):
            dtype = None
        found[decode_text(compound.get_member_name(index))] = dtype
    return found


def _is_complex(compound: Any) -> bool:
    return (compound.get_member_name(0), compound.get_member_name(1)) == (b"r", b"i")
