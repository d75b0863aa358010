"""Reads the plain columns of a piece in one compiled pass: bare numbers, ISO dates, and words in ASCII.

It gives the values and the evidence that `conversion` would, and leaves every other column to it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpimine.base.columns import MISSING_WORDS, Array, Values
from mpimine.kernels import cells
from mpimine.tables.text.parsing.conversion import ParsedColumn, delimiter_signs
from mpimine.tables.text.parsing.inference import Stray, Tally, TypeEvidence
from mpimine.tables.text.spellings import Spelling

_PART_OF_A_VALUE = ' ".:+-'
_PRINTABLE = bytes(range(32, 127))
# In labels that each follow a line feed: padding, or the start of what some spelling might recognise.
_MAY_BE_VALUE = re.compile(
    rb"\n(?:[^a-z\n]*(?:(?:us\$|r\$|usd|eur|gbp|chf)[^a-z\n]*)?(?:\d|inf(?!o))"
    rb"|q[1-4]|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d)"
)
_MISSING = np.array([*(int.from_bytes(word.encode(), "little") for word in MISSING_WORDS if word), 0], np.uint64)
_TICKS = {"datetime64[us]": 10**6, "datetime64[ns]": 10**9}


class _Found(NamedTuple):
    """What the kernel saw in a column."""

    kind: str
    present: int
    mark: str
    has_exponent: bool
    decimals: int  # numbers whose mark can be no thousands separator
    first: Stray | None
    first_marked: Stray | None
    first_decimal: Stray | None
    labels: bytes  # a line feed is before each, and after the last


def parse_plain(
    text: bytes, delimiter: str, known: Sequence[TypeEvidence | None]
) -> tuple[int, list[ParsedColumn | None]] | None:
    """(rows, each column or None if it is not plain), or None if the rows themselves are not plain.

    A column whose evidence is None is passed over.
    """
    if delimiter.isalnum() or delimiter in _PART_OF_A_VALUE or not any(known):
        return None
    shape = len(known), 1 + min(cells.count_lines(text), len(text) // len(known))
    values, valid = np.empty(shape, np.int64), np.ones(shape, bool)
    kinds = list(map(_first_kind, known))
    result = cells.split(text, ord(delimiter), kinds, _powers_of_ten(), _MISSING, values, valid.view(np.uint8))
    if result is None:
        return None
    rows, found = result
    return rows, [
        _column(_Found(*seen), data, given, evidence, delimiter) if evidence else None
        for seen, data, given, evidence in zip(found, values[:, :rows], valid[:, :rows], known, strict=True)
    ]


def _first_kind(known: TypeEvidence | None) -> str:
    if known is None:
        return "unusual"
    return "undecided" if known.spellings else "words"


@cache
def _powers_of_ten() -> Array:
    """The leading 128 bits of each, rounded down, the high half first."""
    halves: list[int] = []
    for power in range(-cells.MAX_POWER, cells.MAX_POWER + 1):
        scaled = 10**power << 128 if power >= 0 else (1 << 128 - 4 * power) // 10**-power
        halves += divmod(scaled >> scaled.bit_length() - 128, 1 << 64)
    return np.array(halves, np.uint64)


def _column(found: _Found, data: Array, valid: Array, known: TypeEvidence, delimiter: str) -> ParsedColumn | None:
    if found.kind == "unusual":
        return None
    first, labels, family = None, None, ""
    if found.kind == "words":
        spellings: tuple[Spelling, ...] = ()
        labels = _labels(found.labels)
        if labels is None:
            return None
    else:
        may_group = bool(found.mark) and not found.decimals
        is_signed = (found.kind == "integers" or may_group) and bool(data.min() < 0)  # also of the bits of a double
        spellings = _fitting(known.spellings, found.kind, found.mark, may_group, found.has_exponent, is_signed)
        if not spellings or (found.mark and spellings[0].style != found.mark):
            return None
        first = spellings[0]
        data, family = _converted(data, found.kind, first.dtype), first.family
    whole, unlike = Tally(found.present), Tally(0, found.present, found.first)
    tallies = {tallied: whole if tallied.family == family else unlike for tallied in known.tallied}
    if found.decimals:
        other = Spelling("float64", "," if found.mark == "." else ".")
        if other in tallies:
            tallies[other] = Tally(found.present - found.decimals, found.decimals, found.first_decimal)
    evidence = TypeEvidence(
        spellings,
        found.present,
        found.first_marked[3] if found.first_marked else "",
        delimiter_signs(frozenset(found.mark), delimiter),
        stray=next((tally.first for tally in tallies.values() if tally.first), None),
        tallies=tallies,
    )
    return ParsedColumn(first, Values(data, valid if found.present < len(data) else None), labels, evidence)


@lru_cache(maxsize=256)
def _fitting(
    known: tuple[Spelling, ...], kind: str, mark: str, may_group: bool, has_exponent: bool, is_signed: bool
) -> tuple[Spelling, ...]:
    def fits(spelling: Spelling) -> bool:
        if kind == "undecided":
            return True
        if kind in ("dates", "timestamps"):
            return spelling.family == "date" and (kind == "dates" or spelling.dtype in _TICKS)
        if not spelling.is_number or (mark not in ("", spelling.style) and not may_group):
            return False
        if spelling.dtype == "float64":
            return True
        return mark != spelling.style and not has_exponent and not (is_signed and spelling.dtype == "uint64")

    return tuple(filter(fits, known))


def _converted(data: Array, kind: str, dtype: str) -> Array:
    if kind == "floats":
        return data.view(np.float64)
    if kind in ("dates", "timestamps"):
        return data * _TICKS[dtype] if dtype in _TICKS else data // 86400
    if dtype in ("float64", "uint64"):
        return data.astype(dtype)
    return data


def _labels(lines: bytes) -> Any:
    """As an Arrow array, or None unless all are bare words that no spelling recognises."""
    text = lines.replace(b"\n", b"")
    if text.translate(None, _PRINTABLE) or b" \n" in lines or _MAY_BE_VALUE.search(lines.lower()):
        return None
    feeds = np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n"))
    ends = (feeds - np.arange(len(feeds))).astype(np.int32)
    return pa.Array.from_buffers(pa.string(), len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(text)])
