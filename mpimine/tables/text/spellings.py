"""The ways to read a column of text as numbers, dates or durations. Each is tried on arrays of distinct strings."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpimine.base.columns import Array
from mpimine.tables.arrow import data_of

NANOSECOND_DAYS = 2**63 // (86400 * 10**9)  # how far from 1970 nanoseconds reach

WITHOUT_MARK = r"^-?\d+e-?0\d{3}$"  # the padded exponent tells it from anything that people type

_FAMILIES = {"datetime": "date", "timedelt": "duration"}
_CURRENCY = r"(?:[$€£¥₹]|US\$|R\$|USD|EUR|GBP|CHF)"
_GAP = r"[ \x{a0}\x{202f}]"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = r"(?P<name>" + "|".join(_MONTHS) + r")(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAYS = {
    "": (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)\.?(?:-| +){_MONTH}(?:-| +){_YEAR}",
        rf"{_MONTH} +(?P<day>\d\d?),? +(?P<year>\d{{4}})",
    ),
    "dmy": (
        rf"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]{_YEAR}",
        r"(?P<day>\d\d?)\. *(?P<month>\d\d?)\. *(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
    ),
    "mdy": (rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]{_YEAR}",),
}
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" *(?P<half>[ap]m)? *(?P<zone>Z|UTC|GMT|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_ISO_HOUR = r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)(?:T| +)(?P<hour>\d\d)"
_LIKELY_YEAR = r"(?P<year>(?:1[6-9]|2[0-2])\d\d)"  # a part number such as 4711-03 is no month
PERIODS = (
    rf"{_LIKELY_YEAR}[-/M](?P<month>\d\d)",
    rf"(?P<month>\d\d)[-/]{_LIKELY_YEAR}",
    rf"{_MONTH}(?:-|,? +){_LIKELY_YEAR}",
    rf"{_LIKELY_YEAR}(?:-| +){_MONTH}",
    rf"{_LIKELY_YEAR}[- ]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4])[- ]{_LIKELY_YEAR}",
)
_MAY_BE_DATE = r"\d[-/.].*\d[-/.]|^\d{4}[-/ mq]|^\d\d[-/]\d{4}|^q\d|" + "|".join(_MONTHS)
_DURATION = (
    r"(?i)^(?P<days>-?\d{1,7}) +days?"
    r"(?:,? +\+?(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)(?:\.(?P<fraction>\d{1,9}))?)?$"
)


class Spelling(NamedTuple):
    """One way to read strings as values, such as floats with a decimal comma or dates with the day first."""

    dtype: str
    style: str = ""  # the decimal mark of numbers; the order of dates that begin with neither year nor name

    @property
    def family(self) -> str:
        """No string is read by spellings of two families."""
        return _FAMILIES.get(self.dtype[:8], "number")

    @property
    def is_number(self) -> bool:
        return self.family == "number"

    def read(self, strings: Any) -> tuple[Array, Array]:
        """(values, which strings could be read) for an Arrow array of trimmed strings with no nulls."""
        if self.is_number:
            return _read_numbers(strings, self)
        unit = np.datetime_data(self.dtype)[0]
        return _read_dates(strings, self.style, unit) if self.family == "date" else _read_durations(strings, unit)

    def recognises(self, strings: Any) -> Array:
        """Which strings are of this family and style, whatever their size and precision."""
        if self.is_number:
            return matches(strings, _number_pattern(self.style, is_float=True))
        return _read_dates(strings, self.style, "s")[1] if self.family == "date" else matches(strings, _DURATION)


NUMBERS = tuple(Spelling(dtype, mark) for mark in ".," for dtype in ("int64", "uint64", "float64"))
DATES = tuple(Spelling(f"datetime64[{unit}]", order) for order in _DAYS for unit in ("D", "us", "ns"))
DURATIONS = (Spelling("timedelta64[us]"), Spelling("timedelta64[ns]"))
SPELLINGS = NUMBERS + DATES + DURATIONS  # checkpoints store places in this: only append


def compute() -> Any:
    """pyarrow.compute takes as long to import as a clean file takes to parse, so it waits until needed."""
    import pyarrow.compute

    return pyarrow.compute


def matches(strings: Any, pattern: str) -> Array:
    """Booleans of shape (strings,): which of an Arrow array's strings hold the RE2 pattern, in any case."""
    return data_of(compute().match_substring_regex(strings, pattern, ignore_case=True))


def _marks(style: str) -> tuple[str, str, str]:
    """Patterns of the decimal mark, of the other mark, and of any thousands separator."""
    mark, group = (r"\.", ",") if style == "." else (",", r"\.")
    return mark, group, rf"(?:{group}|{_GAP}|['\x{{2019}}])"


def _number_pattern(style: str, *, is_float: bool) -> str:
    mark, group, separator = _marks(style)
    digits = rf"(?:\d+|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    if is_float:
        digits = rf"(?:(?:{digits}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    sign, before, after = r"[+\x{2212}-]", rf"{_CURRENCY}{_GAP}?", rf"(?:{_GAP}?(?:%|{_CURRENCY}))?"
    signed = rf"(?:{sign}?(?:{before})?|{before}{sign}){digits}{after}"
    negative = rf"(?:{before})?(?:\((?:{before})?{digits}{after}\)|{digits}-)"  # as accountants write it
    return rf"^(?:{signed}|{negative})$"


def _read_numbers(strings: Any, spelling: Spelling) -> tuple[Array, Array]:
    mark, _, separator = _marks(spelling.style)
    fits = matches(strings, _number_pattern(spelling.style, is_float=spelling.dtype == "float64"))
    values = np.zeros(len(strings), spelling.dtype)
    if not fits.any():
        return values, fits
    replace = compute().replace_substring_regex
    plain = where(strings, fits)
    if matches(plain, rf"[^0-9{mark}-]|-$").any():
        plain = replace(replace(plain, rf"(?i){_CURRENCY}|{separator}|[%)+]", ""), r"[(\x{2212}]", "-")
        plain = replace(plain, "^(.*)-$", r"-\1")
    if spelling.style == ",":
        plain = compute().replace_substring(plain, ",", ".")
    if spelling.dtype == "uint64":
        plain = replace(plain, "^-0+$", "0")
    try:
        values[fits] = data_of(plain.cast(spelling.dtype)) + 0  # -0 is 0, as it is among integers
    except pa.ArrowInvalid:  # too large, or negative and unsigned
        fits = np.zeros_like(fits)
    return values, fits


def _read_dates(strings: Any, order: str, unit: str) -> tuple[Array, Array]:
    values, fits = np.zeros(len(strings), np.int64), np.zeros(len(strings), bool)
    if not matches(strings, _MAY_BE_DATE).any():  # each pattern takes long to compile
        return values, fits
    forms = list(dict.fromkeys(_DAYS[order] + _DAYS[""]))
    if unit != "D":
        forms = [*(day + _TIME for day in forms), _ISO_HOUR]
    for form in (*forms, *PERIODS):
        pattern = f"(?i)^{form}$"
        found = matches(strings, pattern)
        if found.any():
            parts = compute().extract_regex(where(strings, found), pattern)
            values[found], fits[found] = _timestamps(parts, unit)
        if fits.all():
            break
    return values, fits


def _read_durations(strings: Any, unit: str) -> tuple[Array, Array]:
    """As in pandas and Python, the time of day is added to the days: `-1 days +23:00:00` is minus one hour."""
    values, fits = np.zeros(len(strings), np.int64), matches(strings, _DURATION).copy()
    if fits.any():
        parts, found = compute().extract_regex(where(strings, fits), _DURATION), fits.copy()
        hours = _number(parts, "days") * 24 + _number(parts, "hour")
        seconds = (hours * 60 + _number(parts, "minute")) * 60 + _number(parts, "second")
        values[found], fits[found] = _ticks(seconds, _number(parts, "fraction"), unit)
    return values, fits


def _has(parts: Any, name: str) -> bool:
    return bool(parts.type.get_field_index(name) >= 0)


def _number(parts: Any, name: str) -> Array:
    """A group of digits, 0 where there is none. A fraction is in nanoseconds."""
    if not _has(parts, name):
        return np.zeros(len(parts), np.int64)
    pad, width = (compute().utf8_rpad, 9) if name == "fraction" else (compute().utf8_lpad, 1)
    return data_of(pad(parts.field(name), width, "0").cast(pa.int64()))


def _timestamps(parts: Any, unit: str) -> tuple[Array, Array]:
    year = _number(parts, "year")
    day = _number(parts, "day") if _has(parts, "day") else np.ones_like(year)
    two_digits = data_of(compute().utf8_length(parts.field("year"))) == 2
    year = year + two_digits * np.where(year < 69, 2000, 1900)  # as POSIX has it
    if _has(parts, "name"):
        month = 1 + np.argmax([matches(parts.field("name"), name) for name in _MONTHS], axis=0)
    elif _has(parts, "quarter"):
        month = 3 * _number(parts, "quarter") - 2
    else:
        month = _number(parts, "month")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    fits = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if unit == "D":
        return days.view(np.int64), fits
    hour, minute, second = (_number(parts, name) for name in ("hour", "minute", "second"))
    fits &= (hour < 24) & (minute < 60) & (second < 60)
    if _has(parts, "half"):
        twelve_hours = matches(parts.field("half"), "m")
        fits &= ~twelve_hours | (hour <= 12)
        hour = np.where(twelve_hours, hour % 12 + 12 * matches(parts.field("half"), "p"), hour)
        zone = _number(parts, "zone_hour") * 60 + _number(parts, "zone_minute")
        minute = minute - np.where(matches(parts.field("sign"), "-"), -zone, zone)
    seconds = ((days.view(np.int64) * 24 + hour) * 60 + minute) * 60 + second
    ticks, is_held = _ticks(seconds, _number(parts, "fraction"), unit)
    return ticks, fits & is_held


def _ticks(seconds: Array, nanoseconds: Array, unit: str) -> tuple[Array, Array]:
    """(counts of the unit, where it holds the value). Seconds serve only to recognise, so they may round."""
    if unit == "s":
        return seconds, np.ones(len(seconds), bool)
    if unit == "us":
        return seconds * 10**6 + nanoseconds // 1000, nanoseconds % 1000 == 0
    return seconds * 10**9 + nanoseconds, np.abs(seconds // 86400) < NANOSECOND_DAYS


def where(strings: Any, wanted: Array) -> Any:
    """The strings of an Arrow array for which the NumPy mask is true."""
    if wanted.all():
        return strings
    bits = pa.py_buffer(np.packbits(wanted, bitorder="little"))
    return strings.filter(pa.Array.from_buffers(pa.bool_(), len(wanted), [None, bits]))


def without_mark(value: float) -> str:
    """60.125 as `60125e-0003`, which means the same under either decimal mark."""
    if not math.isfinite(value):
        return repr(value)
    mantissa, _, exponent = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    power = int(exponent or 0) - len(fraction)
    return f"{int(whole + fraction)}e{'-' * (power < 0)}{abs(power):04}"


def as_shown(cell: str) -> str:
    """Undoes `without_mark`, for a number that turns out to be a name or a label."""
    return repr(float(cell)) if re.match(WITHOUT_MARK, cell) else cell
