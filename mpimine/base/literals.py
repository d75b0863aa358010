"""Typed text, such as `0.1` or `2024-03-01`, as a value at a column's own precision."""

import math
import re
from fractions import Fraction

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, TIME_KINDS, Column
from mpimine.base.durations import parse_seconds
from mpimine.base.options import NUMBER

_MOMENT = (
    r"([0-9]{4}-[0-9]{2}(?:-[0-9]{2}|$))(?:[T ]([0-9]{2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]{1,9})?))?"
    r"(?:Z|([+-][0-9]{2}):([0-9]{2}))?)?"
)
_PER_SECOND: dict[str, Fraction | int] = {"D": Fraction(1, 86400), "s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

Level = Fraction | int | float


def level(text: str, column: Column) -> Level | None:
    """Where the text lies among the values of a numeric or Boolean column; None if it is not of that kind.

    For floats it is rounded as the column's values were. For the rest it is exact, and may lie between two.
    """
    text = text.strip()
    if re.fullmatch(r"[+-]?inf(inity)?", text, re.IGNORECASE | re.ASCII):
        return float(text)
    if column.kind in TIME_KINDS:
        seconds = parse_seconds(text) if column.kind == "duration" else _seconds_since_1970(text)
        return None if seconds is None else seconds * ticks_per_second(column)
    if len(text) > 400 or not re.fullmatch(NUMBER, text):
        return None
    if column.kind != "float":
        return Fraction(text)
    with np.errstate(over="ignore"):
        return float(np.dtype(column.dtype).type(text))


def truth_level(text: str) -> Level | None:
    """`level` for a Boolean column, where words such as `yes` and `no` stand for 1 and 0."""
    truth = BOOLEAN_WORDS.get(text.strip().lower())
    return level(text, Column("", "integer", "int8")) if truth is None else Fraction(truth)


def integer_limits(column: Column) -> tuple[int, int]:
    """The least and the greatest value of an integer or time column."""
    limits = np.iinfo(np.int64 if column.kind in TIME_KINDS else column.dtype)
    return int(limits.min), int(limits.max)


def equal_value(text: str, column: Column) -> int | float | None:
    """The value of the column that equals the text, if it can hold one."""
    found = level(text, column)
    if found is None or column.kind == "float":
        return None if found is None else float(found)
    least, most = integer_limits(column)
    return int(found) if least <= found <= most and found == math.floor(found) else None


def ticks_per_second(column: Column) -> Fraction | int:
    """Of a column of dates, timestamps or durations."""
    return _PER_SECOND[np.datetime_data(column.dtype)[0]]


def _seconds_since_1970(text: str) -> Fraction | None:
    match = re.fullmatch(_MOMENT, text)
    if not match:
        return None
    try:
        days = int(np.datetime64(match[1], "D").astype(np.int64))
    except ValueError:
        return None
    hours, minutes, seconds = (Fraction(part or 0) for part in match.groups()[1:4])
    if hours > 23 or minutes > 59 or seconds >= 60:
        return None
    minutes -= int(match[5]) * 60 + int(match[5][0] + match[6]) if match[5] else 0
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
