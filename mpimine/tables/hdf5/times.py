"""Times as the CF conventions count them: `hours since 2020-01-01`, in some calendar."""

import re
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.tables.pandas_conventions import NOT_A_TIME

_SECOND, _DAY = 10**9, 86400 * 10**9
# Nanoseconds, and the spellings of UDUNITS, cftime and xarray, each of which may also take an s.
_UNITS = {
    "weeks": (7 * _DAY, "week"),
    "days": (_DAY, "day d"),
    "hours": (3600 * _SECOND, "hour hr h"),
    "minutes": (60 * _SECOND, "minute min"),
    "seconds": (_SECOND, "second sec s"),
    "milliseconds": (10**6, "millisecond millisec msec ms"),
    "microseconds": (10**3, "microsecond microsec usec us"),
    "nanoseconds": (1, "nanosecond nanosec nsec ns"),
}
UNIT_NAMES = {
    word + plural: name
    for name, (_, words) in _UNITS.items()
    for word in words.split()
    for plural in ("", "s" * (len(word) > 1))
}
_CALENDAR_NAMES = {"": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
# cftime's own parser drops what it does not know, such as a zone of one digit, and has no nanoseconds.
_SINCE = re.compile(
    r"(?P<unit>\w+) (?:since|after|from) (?P<year>-?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?"
    r"(?:[T _](?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" ?(?P<zone>(?:Z|UTC|GMT)? ?(?:(?P<sign>[+-]|(?<= ))(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?)",
    re.IGNORECASE,
)


class Epoch(NamedTuple):
    """Turns counts of a stored unit into a column's ticks since 1970."""

    origin: int
    unit: int
    ticks_a_day: int = 1
    no_leap: bool = False  # the ticks are in years of 365 days

    def decode(self, stored: Array) -> Values:
        counts = stored.astype(np.float64)
        if stored.dtype.kind == "f":
            whole = np.floor(counts)
            fraction = np.rint((counts - whole) * self.unit).astype(np.int64)
            ticks = self._on_seconds(self.origin + whole.astype(np.int64) * self.unit + fraction, counts)
        else:
            ticks = self.origin + stored.astype(np.int64) * self.unit
        fits = np.abs(counts * self.unit + self.origin) < 2.0**63
        if self.no_leap:
            ticks = self._same_dates(ticks)
        return Values(ticks).without(~fits | (stored.astype(np.int64) == NOT_A_TIME))

    def _on_seconds(self, ticks: Array, counts: Array) -> Array:
        """No float64 of days is 01:00 exactly. One that is as close as it can be means that second."""
        second = max(1, self.ticks_a_day // 86400)
        nearest = (ticks + second // 2) // second * second
        return np.where(np.abs(nearest - ticks) <= np.spacing(np.abs(counts)) * self.unit / 2 + 0.5, nearest, ticks)

    def _same_dates(self, ticks: Array) -> Array:
        """Every date of a year without a leap day is also a Gregorian date."""
        days, time = np.divmod(ticks, self.ticks_a_day)
        years, day = np.divmod(days, 365)
        january = years.astype("datetime64[Y]").astype("datetime64[D]").view(np.int64)
        march = (12 * years + 2).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
        return np.where(day < 59, january + day, march + day - 59) * self.ticks_a_day + time


def is_since(units: str) -> bool:
    """Whether the units count from an epoch, as in "days since 2000-01-01"."""
    return " since " in units.lower() or _SINCE.fullmatch(units) is not None


def as_moments(column: Column, units: str, calendar: str) -> tuple[Column, Epoch] | None:
    """None unless these are counts of a fixed unit whose dates are all Gregorian ones."""
    match, calendar = _SINCE.fullmatch(units), _calendar_name(calendar)
    if not match or match["unit"].lower() not in UNIT_NAMES:
        return None
    day = _days_from_1970(*_date(match), calendar)
    if day is None:
        return None
    origin, unit = day * _DAY + _time_of_day(match), _UNITS[UNIT_NAMES[match["unit"].lower()]][0]
    if column.kind == "integer" and unit % _DAY == 0 and origin % _DAY == 0:
        tick, column = _DAY, Column(column.name, "date", "datetime64[D]")
    elif unit == 1 or origin % 1000:
        tick, column = 1, Column(column.name, "timestamp", "datetime64[ns]", utc=bool(match["zone"]))
    else:
        tick, column = 1000, Column(column.name, "timestamp", "datetime64[us]", utc=bool(match["zone"]))
    if abs(origin // tick) >= 2**63:
        return None
    return column, Epoch(origin // tick, unit // tick, _DAY // tick, calendar == "noleap")


def as_durations(column: Column, units: str) -> tuple[Column, Epoch] | None:
    """The column as durations, and how to decode it. None unless the units are a fixed length of time."""
    if units.lower() not in UNIT_NAMES:
        return None
    unit = _UNITS[UNIT_NAMES[units.lower()]][0]
    tick, dtype = (1, "timedelta64[ns]") if unit == 1 else (1000, "timedelta64[us]")
    return Column(column.name, "duration", dtype), Epoch(0, unit // tick, _DAY // tick)


def standard_spelling(units: str, calendar: str) -> str:
    """The same text for the same unit, epoch and calendar."""
    if match := _SINCE.fullmatch(units):
        unit = UNIT_NAMES.get(match["unit"].lower(), match["unit"].lower().removesuffix("s") + "s")
        units = "{} since {:04}-{:02}-{:02}".format(unit, *_date(match))
        if nanoseconds := _time_of_day(match):
            units += f" {Decimal(nanoseconds) / _SECOND:+} s"
    return f"{units} in the {_calendar_name(calendar)} calendar"


def _calendar_name(calendar: str) -> str:
    name = calendar.strip().lower()
    return _CALENDAR_NAMES.get(name, name)


def _date(match: re.Match[str]) -> tuple[int, int, int]:
    return int(match["year"]), int(match["month"] or 1), int(match["day"] or 1)


def _time_of_day(match: re.Match[str]) -> int:
    """In nanoseconds from midnight UTC."""
    zone = int(match["zone_hour"] or 0) * 60 + int(match["zone_minute"] or 0)
    minutes = int(match["hour"] or 0) * 60 + int(match["minute"] or 0) + (zone if match["sign"] == "-" else -zone)
    return minutes * 60 * _SECOND + round(Decimal(match["second"] or 0) * _SECOND)


def _days_from_1970(year: int, month: int, day: int, calendar: str) -> int | None:
    """The standard calendar is Julian before October 1582, which matters for epochs such as 0001-01-01."""
    if calendar not in ("standard", "proleptic_gregorian", "noleap"):
        return None
    import cftime

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        try:
            epoch = cftime.datetime(year, month, day, calendar=calendar)
        except ValueError:
            return None
        return epoch.toordinal() - cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
