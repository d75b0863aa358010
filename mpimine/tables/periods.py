"""pandas' periods, which are stored as ordinals. A period is read as the date or timestamp of its start."""

import re

import numpy as np

from mpimine.base.columns import Array, Column

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
# (unit, how many of it make a period), also under the letters that pandas wrote before 2.2.
_CLOCK = {
    **dict.fromkeys(("h", "H"), ("s", 3600)),
    **dict.fromkeys(("min", "T"), ("s", 60)),
    **dict.fromkeys(("s", "S"), ("s", 1)),
    **dict.fromkeys(("ms", "L"), ("ms", 1)),
    **dict.fromkeys(("us", "U"), ("us", 1)),
    **dict.fromkeys(("ns", "N"), ("ns", 1)),
}
_CALENDAR = re.compile(rf"[YAQ]E?(-({'|'.join(_MONTHS)}))?|ME?|W(-({'|'.join(_WEEKDAYS)}))?|B|D")
_NAT = np.iinfo(np.int64).min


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
    missing = ordinals == _NAT
    counts, base = np.where(missing, 0, ordinals).astype(np.int64), _base(freq)
    starts = counts * _CLOCK[base][1] if base in _CLOCK else _first_days(counts, base)
    return np.where(missing, _NAT, starts)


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
        return counts * 7 - 10 + (_WEEKDAYS.index(anchor or "SUN") + 1) % 7
    # A fiscal year is named after the calendar year in which it ends.
    months = counts * {"M": 1, "Q": 3}.get(letter, 12) + _MONTHS.index(anchor or "DEC") - 11
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
