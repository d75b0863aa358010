"""Pickles, read as inert data: nothing that one names is imported or called."""

import io
import pickle
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from mpimine.columns import Array, decode_text
from mpimine.tables.hdf5.access import attribute, load_filters


class _Inert:
    """Stands in for every class and function that a pickle names, and only keeps what it is given."""

    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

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
    return _unpickle(data) if data.endswith(b".") else decode_text(data)


def pickled_cells(dataset: Any, rows: int) -> Array:
    """A pickled NumPy array of objects, as a matrix of plain values."""
    load_filters(dataset)
    state = getattr(_unpickle(dataset[0].tobytes()), "state", None)
    if not isinstance(state, tuple) or not isinstance(state[-1], list):
        raise ValueError(f"{dataset.name} is a pickle of something other than an array")
    return np.fromiter(map(_plain, state[-1]), object, len(state[-1])).reshape(rows, -1)


def _unpickle(data: bytes) -> Any:
    try:
        return _InertUnpickler(io.BytesIO(data), encoding="utf-8").load()
    except Exception:
        return None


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
        case "scalar", (_Inert(arguments=(str(code), *_), state=(_, str(order), *_)), bytes(data)):
            if code[:1] in "biufU":
                return np.frombuffer(data, order + code)[0].item() if data else ""
    return cell
