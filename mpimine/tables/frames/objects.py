"""Columns of Python objects, as cleaning leaves them: of several types, and with words for missing values."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.base.columns import BOOLEAN_WORDS, decode_text
from mpimine.tables.frames.libraries import Unusable

# In this order, as a bool is an int, a timedelta64 is an integer, and a datetime is a date.
_FAMILIES: dict[str, Any] = {
    "text": str | bytes,
    "boolean": bool | np.bool_,
    "duration": timedelta | np.timedelta64,
    "integer": int | np.integer,
    "decimal": Decimal,
    "float": Real,
    "timestamp": datetime | np.datetime64,
    "date": date,
}
_NULL_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


def uniform_array(cells: list[Any], means_missing: Callable[[str], bool]) -> tuple[Any, set[str]]:
    """Gives objects one type. Returns the array, and the words that it holds as nulls.

    The array is an Arrow or NumPy one, or Unusable. A mix of types becomes the text that a CSV file would hold. It
    takes a few Python calls a cell.
    """
    if set(map(type, cells)) - {type(None)} == {str}:
        return _as_text(cells), set()
    cells = [_normalized(cell) for cell in cells]
    families = _families(cells)
    if "other" in families:
        return _of_other_types(cells), set()
    words = {cell for cell in cells if isinstance(cell, str)}
    if families != {"text"} and all(map(means_missing, words)):
        array = _of_one_family([None if isinstance(cell, str) else cell for cell in cells], families - {"text"})
        if array is not None:
            return array, words
    if "duration" in families:
        return Unusable(len(cells), "it mixes durations with other values"), set()
    if "boolean" in families and all(word.strip().lower() in BOOLEAN_WORDS or means_missing(word) for word in words):
        cells = [_truth_word(cell) for cell in cells]
    return _as_text(cells), set()


@cache
def _family(cell_type: type) -> str:
    if cell_type.__name__ in _NULL_TYPES:
        return "null"
    return next((name for name, types in _FAMILIES.items() if issubclass(cell_type, types)), "other")


def _families(cells: list[Any]) -> set[str]:
    return {_family(cell_type) for cell_type in set(map(type, cells))} - {"null"}


def _normalized(cell: Any) -> Any:
    family = _family(cell.__class__)
    if family == "other":
        return cell.start_time if type(cell).__name__ == "Period" else cell
    if family == "text":
        return decode_text(cell)
    return None if family == "null" or cell != cell else cell  # NaN and NaT differ from themselves


def _of_one_family(cells: list[Any], families: set[str]) -> Any:
    """None where Arrow would refuse the values, or change one in silence."""
    present = [cell for cell in cells if cell is not None]
    if "boolean" in families and families <= {"boolean", "integer", "float", "decimal"}:
        if set(present) <= {0, 1}:
            return pa.array([None if cell is None else bool(cell) for cell in cells])
        return None
    if families == {"duration"}:
        lengths = [cell.to_timedelta64() if hasattr(cell, "to_timedelta64") else cell for cell in cells]
        return np.array([np.timedelta64("NaT", "s") if cell is None else np.timedelta64(cell) for cell in lengths])
    if families == {"timestamp"}:
        zoned = {getattr(cell, "tzinfo", None) is not None for cell in present}
        if len(zoned) > 1 or any(not isinstance(cell, datetime) or getattr(cell, "nanosecond", 0) for cell in present):
            return None
    if len(families) > 1 and families != {"integer", "float"}:
        return None
    if len({cell_type for cell_type in set(map(type, present)) if issubclass(cell_type, np.generic)}) > 1:
        return None
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return None


def _of_other_types(cells: list[Any]) -> Unusable:
    types = sorted({type(cell).__name__ for cell in cells if cell is not None})
    if len(types) > 1:
        return Unusable(len(cells), f"its values are not of one type ({', '.join(types)})")
    is_nested = types[0] in ("list", "tuple", "set", "dict", "ndarray")
    return Unusable(len(cells), "it is nested" if is_nested else f"its type is {types[0]}")


def _truth_word(cell: Any) -> Any:
    """One spelling for the truths of a column that has True beside "yes" or 1."""
    if isinstance(cell, str):
        return BOOLEAN_WORDS.get(cell.strip().lower(), cell)
    return bool(cell) if cell in (0, 1) else cell


def _as_text(cells: list[Any]) -> Any:
    try:
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.large_string())
    except UnicodeError:
        return Unusable(len(cells), "its text is not valid Unicode")
