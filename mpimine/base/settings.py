"""The options of a run, checked once and held exactly. The command line and Python share them."""

from __future__ import annotations

import codecs
import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from typing import Any, TypeVar

from mpimine.base.errors import InputError

KINDS = ("confidence", "support", "gain")
SHAPES = ("rectangle", "x-monotone")
DATE_ORDERS = ("dmy", "mdy")
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
MAX_BUCKETS = 10_000_000
MAX_GRID = 256


class ColumnCode(str):
    """`COLUMN=TOKEN` from a mapping, where the column must exist. As typed, it may also be a token as a whole."""


@dataclass(frozen=True)
class Reading:
    """How the files are read. None means: detect it."""

    table: str | None = None
    exclude: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    skip_footer: int | None = None


@dataclass(frozen=True)
class Thresholds:
    min_support: Fraction = Fraction(1, 20)
    min_rows: int | None = None
    min_confidence: Fraction = Fraction(1, 2)
    min_lift: Fraction | None = None
    kinds: tuple[str, ...] = KINDS

    def rows_needed(self, table_rows: int) -> int:
        needed = math.ceil(self.min_support * table_rows) if self.min_rows is None else self.min_rows
        return min(max(needed, 1), table_rows + 1)

    def theta(self, base_rows: int, base_hits: int) -> Fraction:
        if self.min_lift is None:
            return self.min_confidence
        return self.min_lift * Fraction(base_hits, max(base_rows, 1))

    def stored(self) -> dict[str, Any]:
        unused = ("min_rows" if self.min_rows is None else "min_support",
                  "min_lift" if self.min_lift is None else "min_confidence")  # fmt: skip
        return _plain(asdict(self) | dict.fromkeys(unused))


@dataclass(frozen=True)
class Search:
    """What is searched, and how finely."""

    numeric: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    buckets: int | None = None
    sample_ratio: int = 40
    seed: int = 0
    exact: bool = False
    holdout: Fraction | None = None
    shape: str | None = None  # set for two-attribute rules only, as is `grid`
    grid: int | None = None


@dataclass(frozen=True)
class Running:
    """What has no bearing on the rules."""

    memory: int = 1 << 30
    save_counts: str | None = None
    checkpoint: str | None = None
    checkpoint_interval: float = 300.0


@dataclass(frozen=True)
class Settings:
    reading: Reading
    thresholds: Thresholds
    search: Search
    running: Running

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Settings:
        """From options by their Python names. None stands for the default; other names are ignored."""
        given = {name: value for name, value in options.items() if value is not None}
        for pair in (("min_support", "min_rows"), ("min_confidence", "min_lift")):
            if all(name in given for name in pair):
                raise InputError(f"{flag(pair[0])} and {flag(pair[1])} set the same threshold. Give only one.")
        return cls(_group(Reading, given), _group(Thresholds, given), _group(Search, given), _group(Running, given))

    def stored(self) -> dict[str, Any]:
        """All that the rules depend on, as JSON values."""
        return self.thresholds.stored() | _plain(asdict(self.search) | asdict(self.reading))


def flag(name: str) -> str:
    return "--" + {"targets": "target"}.get(name, name).replace("_", "-")


def exact_number(name: str, value: Any) -> Fraction:
    """A number as it was typed: the float 0.07 is 7/100, not the binary fraction next to it."""
    text = str(value).strip()
    if isinstance(value, Fraction):
        return value
    if len(text) > 100 or not re.fullmatch(NUMBER + r"\s*%?", text):
        raise InputError(f"{flag(name)} takes a number, such as 0.05 or 5%, not {text[:100]!r}.")
    return Fraction(text.rstrip("% ")) / (100 if text.endswith("%") else 1)


def share(name: str, value: Any) -> Fraction:
    number = exact_number(name, value)
    if not 0 <= number <= 1:
        hint = f" Did you mean {value}%?" if 1 < number <= 100 and "%" not in str(value) else ""
        hint += " For a number of rows, use --min-rows." if name == "min_support" and number > 1 else ""
        raise InputError(f"{flag(name)} is a fraction from 0 to 1, or a percentage, not {value}.{hint}")
    return number


def whole(least: int, most: int = 2**62) -> Callable[[str, Any], int]:
    def parse(name: str, value: Any) -> int:
        try:
            if isinstance(value, str | float):
                number = exact_number(name, str(value).replace("_", "").replace("%", "?"))
            else:
                number = Fraction(operator.index(value))
        except (InputError, TypeError):
            number = Fraction(-1)
        if number.denominator != 1 or not least <= number <= most:
            span = f"from {least} to {most:,}" if most < 2**62 else f"of at least {least}"
            raise InputError(f"{flag(name)} takes a whole number {span}, not {value!r}.")
        return int(number)

    return parse


def size_text(size: int) -> str:
    return f"{math.ceil(size / 2**20)}M"


def _size(name: str, value: Any) -> int:
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]{1,9})?)\s*([KMGT]?)(?:I?B)?", str(value).strip().upper())
    if not match or (not match[2] and float(match[1]) < 2**20):
        raise InputError(f"{flag(name)} takes a size, such as 512M or 2G, not {value!r}.")
    return int(Fraction(match[1]) * 1024 ** " KMGT".index(match[2] or " "))


def _positive(name: str, value: Any) -> Fraction:
    number = exact_number(name, value)
    if not 0 < number < 10**18:
        raise InputError(f"{flag(name)} must be above 0 and below 1e18, not {value}.")
    return number


def _holdout(name: str, value: Any) -> Fraction | None:
    if share(name, value) == 1:
        raise InputError("--holdout 100% leaves no rows to mine. Try 0.2.")
    return share(name, value) or None


def _texts(_name: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    # In an ASCII locale, as batch jobs often have, other letters arrive as escaped bytes of UTF-8.
    texts = (
        str(item).encode(errors="surrogateescape").decode(errors="replace") for item in (value if many else [value])
    )
    return tuple(dict.fromkeys(texts))


def _missing_codes(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, Mapping):
        return _texts(name, value)
    return tuple(ColumnCode(f"{column}={code}") for column, codes in value.items() for code in _texts(name, codes))


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def parse(name: str, value: Any) -> str:
        if value not in choices:
            raise InputError(f"{flag(name)} takes one of {', '.join(map(repr, choices))}, not {value!r}.")
        return str(value)

    return parse


def _kinds(name: str, value: Any) -> tuple[str, ...]:
    asked = {_one_of(*KINDS)(name, kind.strip()) for kind in ",".join(_texts(name, value)).split(",")}
    return tuple(kind for kind in KINDS if kind in asked)


def _delimiter(name: str, value: Any) -> str:
    delimiter = (DELIMITERS | {"\\t": "\t"}).get(value, str(value))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"{flag(name)} takes one ASCII character or one of {', '.join(DELIMITERS)}, not {value!r}.")
    return delimiter


def _encoding(name: str, value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{flag(name)} {value!r} is not known. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(value).name


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("numeric", "targets", "given", "exclude"), _texts),
    "missing": _missing_codes,
    **dict.fromkeys(("min_support", "min_confidence"), share),
    **dict.fromkeys(("exact", "header"), lambda _, value: bool(value)),
    **dict.fromkeys(("save_counts", "checkpoint"), lambda _, value: os.fspath(value)),
    **dict.fromkeys(("min_rows", "skip_rows", "skip_footer", "seed"), whole(0)),
    "table": lambda _, value: str(value),
    "delimiter": _delimiter,
    "decimal": _one_of(".", ","),
    "encoding": _encoding,
    "date_order": _one_of(*DATE_ORDERS),
    "min_lift": _positive,
    "kinds": _kinds,
    "buckets": whole(1, MAX_BUCKETS),
    "sample_ratio": whole(1, 1_000_000),
    "holdout": _holdout,
    "shape": _one_of(*SHAPES),
    "grid": whole(2, MAX_GRID),
    "memory": _size,
    "checkpoint_interval": lambda name, value: float(_positive(name, value)),
}

Group = TypeVar("Group", Reading, Thresholds, Search, Running)


def _group(group: type[Group], given: Mapping[str, Any]) -> Group:
    names = [field.name for field in fields(group) if field.name in given]
    return group(**{name: _PARSERS[name](name, given[name]) for name in names})


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: float(value) if isinstance(value, Fraction) else list(value) if isinstance(value, tuple) else value
        for name, value in options.items()
    }
