"""Columns as every reader describes them, and a block of one column's values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal, NamedTuple
from unicodedata import normalize

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]

# "empty" has no value to tell a type by; "unusable" is passed over; "ambiguous" needs an option to be read.
Kind = Literal["integer", "float", "date", "timestamp", "duration", "boolean", "text", "empty", "unusable", "ambiguous"]
NUMBER_KINDS = ("integer", "float")
TIME_KINDS = ("date", "timestamp", "duration")

BOOLEAN_PAIRS = (("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"))
BOOLEAN_WORDS = {word: bool(truth) for pair in BOOLEAN_PAIRS for truth, word in enumerate(pair)}
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!")
MISSING_WORDS = frozenset(("", "na", "n/a", "nan", "-nan", "null", "?", "<na>", "nat", *_SPREADSHEET_ERRORS))

_FEW_LABELS = 8  # up to which they are counted by comparing, in place of bincount


class Column(NamedTuple):
    """A column's name and type."""

    name: str
    kind: Kind
    dtype: str = "float64"  # NumPy's name; dates, timestamps and durations travel as int64 counts of its unit
    nullable: bool = True  # False only where a reader can vouch for it
    utc: bool = False
    remark: str = ""  # what the user should know about how it was read, or why it was not
    units: str = ""  # as the file states them, so that files in different ones are not joined
    # The source's own type, where a database would not see `kind`: "string" or "decimal". Of values that are read as
    # labels it is "number", or else their own kind, such as "date".
    stored: str = ""
    style: str = ""  # of values parsed from text: the decimal mark ("." or ",") or the date order ("dmy" or "mdy")

    @property
    def is_numeric(self) -> bool:
        return self.kind in NUMBER_KINDS or self.kind in TIME_KINDS

    @classmethod
    def of_dtype(cls, name: str, dtype: np.dtype[Any]) -> Column:
        """The column that holds values of this NumPy type."""
        dtype = dtype.newbyteorder("=")
        if dtype.kind == "M" and np.datetime_data(dtype)[0] in ("Y", "M", "W", "D"):
            return cls(name, "date", "datetime64[D]")
        if dtype.kind in "Mm":
            unit = np.datetime_data(dtype)[0]
            if unit in ("ps", "fs", "as"):
                unit = "ns"
            elif unit not in ("ms", "us", "ns"):
                unit = "s"
            if dtype.kind == "M":
                return cls(name, "timestamp", f"datetime64[{unit}]")
            return cls(name, "duration", f"timedelta64[{unit}]")
        if dtype.kind in "iub":
            return cls(name, "boolean" if dtype.kind == "b" else "integer", _name_of(dtype), dtype.kind != "b")
        if dtype.kind == "f" and dtype.itemsize <= 8:
            return cls(name, "float", _name_of(dtype))
        if dtype.kind in "SUT":
            return cls(name, "text")
        return cls.unusable(name, f"its type is {dtype}")

    @classmethod
    def unusable(cls, name: str, why: str) -> Column:
        """A column that is passed over, with the reason to show."""
        return cls(name, "unusable", remark=why)


class Values(NamedTuple):
    """A value is missing where `valid` is false, or where it is NaN. Text is codes into `labels`."""

    data: Array
    valid: Array | None = None
    labels: list[str] | None = None
    is_checked: bool = False  # whether `valid` is known to be false at every NaN

    @classmethod
    def of_array(cls, array: Array, column: Column) -> Values:
        """From a NumPy array, converted to the column's type."""
        if column.kind == "text":
            distinct, codes = np.unique(array, return_inverse=True)
            return cls(codes, None, [decode_text(label) for label in distinct.tolist()])
        data = np.ascontiguousarray(array, column.dtype)
        if column.kind in TIME_KINDS:
            return cls(data.view(np.int64)).without(np.isnat(data))
        return cls(data)

    @classmethod
    def nothing(cls, column: Column, rows: int) -> Values:
        """So many rows, all missing."""
        dtype = np.int64 if column.kind in (*TIME_KINDS, "text") else column.dtype
        return cls(np.zeros(rows, dtype), np.zeros(rows, bool), [] if column.kind == "text" else None)

    def known(self) -> Array | None:
        """Where there is a value, or None if that is everywhere."""
        if self.is_checked or self.data.dtype.kind != "f":
            return self.valid
        return self.without(np.isnan(self.data)).valid

    def checked(self) -> Values:
        """The same values, for which `known` costs nothing any more."""
        return Values(self.data, self.known(), self.labels, is_checked=True)

    def present(self) -> Array:
        """The values that are not missing, in order."""
        known = self.known()
        return self.data if known is None else self.data[known]

    def without(self, missing: Array) -> Values:
        """The same values, with these rows missing too."""
        if not missing.any():
            return self
        return Values(self.data, ~missing if self.valid is None else self.valid & ~missing, self.labels)

    def take(self, rows: Array | slice | None) -> Values:
        """Some of the rows; None takes all."""
        if rows is None:
            return self
        return Values(self.data[rows], None if self.valid is None else self.valid[rows], self.labels)

    def label_counts(self) -> list[tuple[str, int]]:
        """Each label of a text column that occurs, with its number of rows."""
        assert self.labels is not None
        present = self.present()
        if len(self.labels) <= _FEW_LABELS:
            tally = np.array([np.count_nonzero(present == code) for code in range(len(self.labels))])
        else:
            tally = np.bincount(present, minlength=len(self.labels))
        return [(self.labels[code], int(tally[code])) for code in np.flatnonzero(tally).tolist()]

    def where_label(self, test: Callable[[str], bool]) -> Array:
        """Where a text column's label passes the test, which runs once a label. Missing rows are not masked."""
        assert self.labels is not None
        passes = [*map(test, self.labels)]
        if sum(passes) == 1:  # as for a yes/no column; comparing is faster than looking up
            return self.data == passes.index(True)
        return np.array([*passes, False]).take(self.data, mode="clip")


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """NumPy works it out in Python each time, which shows on wide tables."""
    return dtype.name


def decode_text(label: str | bytes) -> str:
    """Bytes as UTF-8, or as Latin-1 if they are not that."""
    if isinstance(label, str):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def unique_names(names: Iterable[str]) -> list[str]:
    """Trims names, calls an empty one `column3` after its place, and a second `a` `a_2`."""
    trimmed = [normalize("NFC", name.strip()) or f"column{place}" for place, name in enumerate(names, 1)]
    taken, copies, result = set(trimmed), dict.fromkeys(trimmed, 0), []
    for name in trimmed:
        copies[name] += 1
        while copies[name] > 1 and f"{name}_{copies[name]}" in taken:
            copies[name] += 1
        result.append(name if copies[name] == 1 else f"{name}_{copies[name]}")
        taken.add(result[-1])
    return result


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """An exact name wins over a glob, so `mass [kg]` needs no escaping."""
    return [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
