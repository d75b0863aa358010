"""How pandas represents periods and indexes, which is alike in memory, in Parquet and in HDF5.

A period is stored as an ordinal, and read as the date or timestamp of its start. A level of an index is read as a
column if it has a name or holds times.
"""

import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from mpimine.base.columns import Array, Column

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
# (unit, how many of it make a period), also under the letters that pandas wrote before 2.2.
_CLOCK = {
    **dict.fromkeys(("h", "H"), ("s", 3600)),
    **dict.fromkeys(("min", "T"), ("s", 60)),
    **dict.fromkeys(("s", "S"), ("s", 1)),
    **dict.fromkeys(("ms", "L"), ("ms", 1)),
    **dict.fromkeys(("us", "U"), ("us", 1)),
    **dict.fromkeys(("ns", "N"), ("ns", 1)),
}
_CALENDAR = re.compile(rf"[YAQ]E?(-({'|'.join(MONTHS)}))?|ME?|W(-({'|'.join(WEEKDAYS)}))?|B|D")
NOT_A_TIME = np.int64(-(2**63))  # NumPy's NaT, which pandas and xarray store as it is


def period_column(name: str, freq: str) -> Column:
    """The column for periods of a frequency such as `M`, `Q-MAR` or `15min`."""
    base = _base(freq)
    if base in _CLOCK:
        return Column(name, "timestamp", f"datetime64[{_CLOCK[base][0]}]")
    if _CALENDAR.fullmatch(base):
        return Column(name, "date", "datetime64[D]")
    return Column.unusable(name, f"it holds periods of the unknown frequency {freq!r}")


def period_starts(ordinals: Array, freq: str) -> Array:
    """int64 counts in the unit of `period_column`. NaT, the least int64, stays as it is."""
    missing = ordinals == NOT_A_TIME
    counts = np.where(missing, 0, ordinals).astype(np.int64)
    base = _base(freq)
    starts = counts * _CLOCK[base][1] if base in _CLOCK else _first_days(counts, base)
    return np.where(missing, NOT_A_TIME, starts)


def _base(freq: str) -> str:
    """A multiple, as in `15min`, changes a period's length and not its ordinal."""
    return freq.strip().lstrip("0123456789")


def _first_days(counts: Array, base: str) -> Array:
    letter, anchor = base[0], base.partition("-")[2]
    if letter == "D":
        return counts
    if letter == "B":  # 1970-01-01 was a Thursday
        weeks, weekday = np.divmod(counts + 3, 5)
        return weeks * 7 + weekday - 3
    if letter == "W":  # the anchor is the last day; week 1 of W-SUN began on 1969-12-29
        return counts * 7 - 10 + (WEEKDAYS.index(anchor or "SUN") + 1) % 7
    # A fiscal year is named after the calendar year in which it ends.
    months = counts * {"M": 1, "Q": 3}.get(letter, 12) + MONTHS.index(anchor or "DEC") - 11
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def level_name(name: object, level: int, levels: int, *, holds_times: bool) -> str | None:
    """A level is a column if it has a name or holds times, and is called as by `reset_index`."""
    if name is not None:
        return str(name)
    if not holds_times:
        return None
    return "index" if levels == 1 else f"level_{level}"


def shadowed_level(name: str, columns: Collection[str]) -> Column | None:
    """What stands for a level whose name a column has taken."""
    if name not in columns:
        return None
    return Column.unusable(f"{name} (index)", "it is an index with the name of a column. Rename it to mine it")


def with_stored_index(
    fields: dict[str, tuple[Column, Any]], metadata: dict[bytes, bytes] | None, rows: int
) -> dict[str, tuple[Column, Any]]:
    """Applies what pandas says of its index in an Arrow schema's metadata.

    `fields` has each column with the place of its values. The place of a RangeIndex, which is no field, is its range.
    """
    found, levels = dict(fields), _stored_levels(metadata)
    for level, (name, stored) in enumerate(levels):
        if isinstance(stored, range):
            name = level_name(name, level, len(levels), holds_times=False)
            if name is None:
                continue
            column = shadowed_level(name, found) or Column(name, "integer", "int64")
            if column.is_numeric and len(stored) != rows:
                column = Column.unusable(name, "pandas did not store this index. Save the frame with index=True")
            found[column.name] = column, stored
        elif stored in found and stored.startswith("__index_level_"):
            column, place = found[stored]
            name = level_name(name, level, len(levels), holds_times=column.dtype.startswith(("datetime", "timedelta")))
            if name is not None:
                del found[stored]
                column = shadowed_level(name, found) or column._replace(name=name)
                found[column.name] = column, place
    for name, (_, place) in found.items():
        if name.startswith("__index_level_"):
            found[name] = Column.unusable(name, "it is pandas' row index"), place
    return found


def _stored_levels(metadata: dict[bytes, bytes] | None) -> list[tuple[Any, str | range]]:
    """(name, field or range) of each level. Other programs copy and imitate this metadata, not always well."""
    try:
        pandas = json.loads((metadata or {})[b"pandas"])
        names = {column.get("field_name"): column["name"] for column in pandas["columns"]}
        levels: list[tuple[Any, str | range]] = []
        for level in pandas["index_columns"]:
            if isinstance(level, str):
                levels.append((None if names.get(level) == level else names.get(level), level))
            else:
                levels.append((level["name"], range(level["start"], level["stop"], level["step"])))
    except (AttributeError, KeyError, TypeError, ValueError):
        return []
    return levels
