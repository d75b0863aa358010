"""The ways to read a column of text as numbers or dates. Each is tried on whole arrays of distinct strings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.columns import Array
from mpimine.tables.arrow import data_of

NANOSECOND_DAYS = 2**63 // (86400 * 10**9)  # how far from 1970 nanoseconds reach

_CURRENCY = r"(?:[$€£¥₹]|US\$|R\$|USD|EUR|GBP|CHF)"
_GAP = r"[ \x{a0}\x{202f}]"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = r"(?P<name>" + "|".join(_MONTHS) + r")(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAYS = {
    "": (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)\.?[- ]{_MONTH}[- ]{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    ),
    "dmy": (
        rf"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]{_YEAR}",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
    ),
    "mdy": (rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]{_YEAR}",),
}
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|GMT|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)


@dataclass(frozen=True)
class Spelling:
    dtype: str
    style: str = ""  # the decimal mark of numbers; the order of dates that begin with neither year nor name

    @property
    def is_number(self) -> bool:
        return not self.dtype.startswith("datetime")

    def read(self, strings: Any) -> tuple[Array, Array]:
        """(values, which strings could be read) for an Arrow array of trimmed strings with no nulls."""
        return _read_numbers(strings, self) if self.is_number else _read_dates(strings, self)


NUMBERS = tuple(Spelling(dtype, mark) for mark in ".," for dtype in ("int64", "uint64", "float64"))
DATES = tuple(Spelling(f"datetime64[{unit}]", order) for order in _DAYS for unit in ("D", "us", "ns"))
SPELLINGS = NUMBERS + DATES


def compute() -> Any:
    """pyarrow.compute takes as long to import as a clean file takes to parse, so it waits until needed."""
    import pyarrow.compute

    return pyarrow.compute


def matches(strings: Any, pattern: str) -> Array:
    return data_of(compute().match_substring_regex(strings, pattern, ignore_case=True))


def _read_numbers(strings: Any, spelling: Spelling) -> tuple[Array, Array]:
    mark, group = (r"\.", ",") if spelling.style == "." else (",", r"\.")
    separator = rf"(?:{group}|{_GAP}|['\x{{2019}}])"
    digits = rf"(?:\d+|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    if spelling.dtype == "float64":
        digits = rf"(?:(?:{digits}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    sign, before, after = r"[+\x{2212}-]", rf"{_CURRENCY}{_GAP}?", rf"(?:{_GAP}?(?:%|{_CURRENCY}))?"
    signed = rf"(?:{sign}?(?:{before})?|{before}{sign}){digits}{after}"
    negative = rf"(?:{before})?(?:\((?:{before})?{digits}{after}\)|{digits}-)"  # as accountants write it
    fits = matches(strings, rf"^(?:{signed}|{negative})$")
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
    try:
        values[fits] = data_of(plain.cast(spelling.dtype))
    except pa.ArrowInvalid:  # too large, or negative and unsigned
        fits = np.zeros_like(fits)
    return values, fits


def _read_dates(strings: Any, spelling: Spelling) -> tuple[Array, Array]:
    values, fits = np.zeros(len(strings), np.int64), np.zeros(len(strings), bool)
    unit = np.datetime_data(spelling.dtype)[0]
    for day in dict.fromkeys(_DAYS[spelling.style] + _DAYS[""]):
        pattern = f"(?i)^{day}{'' if unit == 'D' else _TIME}$"
        found = matches(strings, pattern)
        if found.any():
            parts = compute().extract_regex(where(strings, found), pattern)
            values[found], fits[found] = _moments(parts, unit)
        if fits.all():
            break
    return values, fits


def _moments(parts: Any, unit: str) -> tuple[Array, Array]:
    def number(name: str, *, is_fraction: bool = False) -> Array:
        pad, width = (compute().utf8_rpad, 9) if is_fraction else (compute().utf8_lpad, 1)
        return data_of(pad(parts.field(name), width, "0").cast(pa.int64()))

    year, day = number("year"), number("day")
    two_digits = data_of(compute().utf8_length(parts.field("year"))) == 2
    year = year + two_digits * np.where(year < 69, 2000, 1900)  # as POSIX has it
    if parts.type.get_field_index("name") < 0:
        month = number("month")
    else:
        month = 1 + np.argmax([matches(parts.field("name"), name) for name in _MONTHS], axis=0)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    fits = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if unit == "D":
        return days.view(np.int64), fits
    hour, minute, second = number("hour"), number("minute"), number("second")
    nanoseconds = number("fraction", is_fraction=True)
    twelve_hours = matches(parts.field("half"), "m")
    fits &= (hour <= np.where(twelve_hours, 12, 23)) & (minute < 60) & (second < 60)
    hour = np.where(twelve_hours, hour % 12 + 12 * matches(parts.field("half"), "p"), hour)
    zone = (number("zone_hour") * 60 + number("zone_minute")) * np.where(matches(parts.field("sign"), "-"), -1, 1)
    seconds = ((days.view(np.int64) * 24 + hour) * 60 + minute - zone) * 60 + second
    if unit == "us":
        return seconds * 10**6 + nanoseconds // 1000, fits & (nanoseconds % 1000 == 0)
    return seconds * 10**9 + nanoseconds, fits & (np.abs(seconds) < NANOSECOND_DAYS * 86400)


def where(strings: Any, wanted: Array) -> Any:
    if wanted.all():
        return strings
    bits = pa.py_buffer(np.packbits(wanted, bitorder="little"))
    return strings.filter(pa.Array.from_buffers(pa.bool_(), len(wanted), [None, bits]))
