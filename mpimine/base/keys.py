"""Keys: 64-bit integers that order as a column's values do, so that every type is bucketed exactly alike."""

from fractions import Fraction

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column
from mpimine.base.durations import iso_duration
from mpimine.base.literals import equal_value, ticks_per_second

LOWEST, HIGHEST = np.int64(-(2**63)), np.int64(2**63 - 1)

End = int | float | str  # the end of a range: a number, or a date or duration in ISO form


def widen(data: Array) -> Array:
    """What the scan takes: the keys of integers, or the bits of float64 values."""
    if data.dtype.kind == "f":
        with np.errstate(invalid="ignore"):  # a signalling NaN is missing like any other
            return data.astype(np.float64, copy=False).view(np.int64)
    return data.view(np.int64) ^ LOWEST if data.dtype == np.uint64 else data.astype(np.int64, copy=False)


def to_keys(data: Array) -> Array:
    """The int64 key of each value. NaN must have been taken out."""
    wide = widen(data)
    if data.dtype.kind != "f":
        return wide
    keys, sign = wide & HIGHEST, wide >> 63
    keys ^= sign
    keys -= sign  # -0.0 and 0.0 meet at 0
    return keys


def from_keys(keys: Array, column: Column) -> Array:
    """The inverse of `to_keys`. Floats come back as float64."""
    if column.kind == "float":
        return (np.abs(keys) | (keys & LOWEST)).view(np.float64)
    if column.kind in TIME_KINDS:
        return keys.view(column.dtype)
    return (keys ^ LOWEST).view(np.uint64) if column.dtype == "uint64" else keys


def to_ends(keys: Array, column: Column) -> list[End]:
    """Keys as the Python values that rules show."""
    values = from_keys(np.ascontiguousarray(keys), column)
    if column.kind not in TIME_KINDS:
        return values.tolist()
    if column.kind == "duration":
        return [iso_duration(Fraction(key) / ticks_per_second(column)) for key in keys.tolist()]
    return [_shortest_iso(text) + "Z" * column.utc for text in np.datetime_as_string(values).tolist()]


def from_ends(ends: list[End], column: Column) -> Array:
    """The inverse of `to_ends`."""
    if column.kind == "duration":
        return np.array([equal_value(str(end), column) for end in ends], np.int64)
    if column.kind in TIME_KINDS:
        return np.array([str(end).removesuffix("Z") for end in ends], column.dtype).view(np.int64)
    if column.kind == "float":
        return to_keys(np.array([float(end) for end in ends]))
    return to_keys(np.array(ends, np.uint64 if column.dtype == "uint64" else np.int64))


def _shortest_iso(text: str) -> str:
    """Drops zeros from the fraction of a second, so that the unit of storage does not show."""
    while "." in text and text.endswith("000"):
        text = text[:-3].removesuffix(".")
    return text
