"""Pickles, read as inert data: nothing that one names is imported or called."""

import io
import pickle
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

import numpy as np

from mpimine.base.columns import Array, decode_text
from mpimine.tables.hdf5.access import attribute
from mpimine.tables.hdf5.links import Unreadable

_TICKS_A_SECOND = {7: 1, 8: 10**3, 9: 10**6, 10: 10**9}  # by NumPy's code for the unit
_PICKLE_COPIES = 14  # measured: in HDF5's buffers, as bytes, as objects, and while their type is inferred
_CELL_BYTES = 140


class _Inert:
    """Stands in for every class and function that a pickle names, and only keeps what it is given."""

    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> "_Inert":
        """A time zone is pickled as a call of a method."""
        return _Inert(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __repr__(self) -> str:
        return self.name


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return type(name, (_Inert,), {"name": name})  # a class each, as a pickle can set attributes on it


def pickled_attribute(node: Any, name: str) -> Any:
    """PyTables stores strings as they are, and pickles everything else."""
    value = attribute(node, name)
    if not isinstance(value, bytes | str):
        return value
    data = value.encode() if isinstance(value, str) else bytes(value)
    text = decode_text(data)
    return _unpickle(data, otherwise=text) if data.endswith(b".") else text


def pickled_cells(dataset: Any, rows: int) -> Array:
    """A pickled NumPy array of objects, as a matrix of plain values."""
    state = getattr(_unpickle(dataset[0].tobytes()), "state", None)
    if not isinstance(state, tuple) or not isinstance(state[-1], list):
        raise Unreadable("it is pickled as something other than an array. Save the frame with format='table'")
    return np.fromiter(map(_plain, state[-1]), object, len(state[-1])).reshape(rows, -1)


def _unpickle(data: bytes, otherwise: Any = None) -> Any:
    try:
        return _InertUnpickler(io.BytesIO(data), encoding="utf-8").load()
    except Exception:
        return otherwise


def _plain(cell: Any) -> Any:
    """Makes the usual values anew from their stored fields. Any other stays inert, and its column is left out."""
    match getattr(cell, "name", None), getattr(cell, "arguments", None):
        case "NA" | "_nat_unpickle" | "__nat_unpickle", _:
            return None
        case "Decimal", (str(digits),):
            return Decimal(digits)
        case "date", (bytes(fields),) if len(fields) == 4:
            return date(int.from_bytes(fields[:2], "big"), fields[2], fields[3])
        case "datetime", (bytes(fields),) if len(fields) == 10:
            year, month = int.from_bytes(fields[:2], "big"), fields[2] & 0x7F  # the top bit is `fold`
            day, hour, minute, second = fields[3:7]
            return datetime(year, month, day, hour, minute, second, int.from_bytes(fields[7:], "big"))
        case "_unpickle_timestamp", (int(ticks), _, zone, int(resolution)) if resolution in _TICKS_A_SECOND:
            epoch = datetime(1970, 1, 1, tzinfo=None if zone is None else timezone.utc)
            microseconds, rest = divmod(ticks * 10**6, _TICKS_A_SECOND[resolution])
            if not rest and -6e16 < microseconds < 2e17:  # what a datetime can hold
                return epoch + timedelta(microseconds=microseconds)
        case "timedelta", (int(days), int(seconds), int(microseconds)):
            return timedelta(days, seconds, microseconds)
        case "scalar", (_Inert(arguments=(str(code), *_), state=(_, str(order), *_)), bytes(data)):
            if code[:1] in "biufU":
                return np.frombuffer(data, order + code)[0].item() if data else ""
    return cell


def unpickling_bytes(dataset: Any, cells: int) -> int:
    """An estimate of the memory that `pickled_cells` takes, made without loading the pickle."""
    size = dataset.file.id.get_filesize()
    if dataset.chunks and dataset.id.get_num_chunks():
        skipped_filters, stored = dataset.id.read_direct_chunk((0,))
        if skipped_filters or not dataset.id.get_create_plist().get_nfilters():
            size = min(size, int.from_bytes(stored[:4], "little"))  # a row of variable length begins with that
    return int(_PICKLE_COPIES * size + _CELL_BYTES * cells)
