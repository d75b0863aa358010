"""Splits a few lines into cells, and tells what kind of value or which number a cell holds. For sniffing only."""

import csv
import math
import re
from collections import Counter
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from mpimine.base.columns import BOOLEAN_PAIRS, MISSING_WORDS
from mpimine.tables.text.streams.source import MAX_LINE_BYTES

QUANTITIES = ("number", "date")

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_KINDS_OF_WORDS = {word: pair[0] for pair in BOOLEAN_PAIRS for word in pair if not word.isdigit()}
_KINDS_OF_WORDS |= dict.fromkeys(MISSING_WORDS, "missing")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,25}(?:\.([0-9]{1,25}))?")  # most are, and it is far quicker to match
_NUMBER = re.compile(
    r"[-+\u2212($€£¥₹ ]{0,4}(?:(?:\d{1,3}(?:[.,' \u00a0\u202f]\d{2,3}){1,8}|\d*)[.,]?\d+\.?"
    r"(?:e[-+]?\d+)?|inf(?:inity)?)[%$€£¥₹) \u00a0]{0,3}",
    re.IGNORECASE,
)
_UNITS = [float(f"1e-{decimals}") for decimals in range(26)]
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/. ]{{1,2}}(?:\d\d?|{_MONTH})|{_MONTH}\.? \d\d?)[-/., ]{{1,2}}\d{{1,4}}"
    r"(?:[t ][-+:.\d apmzutc]+)?"
    rf"|\d{{4}}[-/](?:0[1-9]|1[0-2])|{_MONTH}[- ]\d\d(?:\d\d)?",
    re.IGNORECASE,
)
_DECORATION = re.compile(r"US\$|R\$|USD|EUR|GBP|CHF|[$€£¥₹%'\u2019\s+]")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?(?:[eE]-?\d{{1,4}})?"
    )
    for mark, group in (".,", ",.")
}


class Record(NamedTuple):
    """The trimmed cells of one row, which may span several lines."""

    line: int
    end: int  # the line after it
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((place for place in range(len(self.cells), 0, -1) if self.cells[place - 1]), 0)


def split_records(lines: list[str], top: int, delimiter: str) -> list[Record]:
    """The rows that are not empty, from the line `top` on. Too slow for more than a few hundred lines."""
    body = [line.replace("\t", " ").strip(" ") for line in lines[top:]] if delimiter == " " else lines[top:]
    limit = csv.field_size_limit(2 * MAX_LINE_BYTES)
    reader, records, line = csv.reader(body, delimiter=delimiter, skipinitialspace=True), [], top
    try:
        for cells in reader:
            record = Record(line, top + reader.line_num, [cell.strip() for cell in cells])
            line = record.end
            if delimiter == " ":
                record = record._replace(cells=record.cells[: record.filled])
            if record.filled:
                records.append(record)
    except csv.Error:
        pass  # what was read until then is judged; the parser reports the rest with its line
    finally:
        csv.field_size_limit(limit)
    return records


def usual_width(records: list[Record]) -> int:
    """The commonest number of cells in the later half of the records, as titles come first."""
    widths = Counter(len(record.cells) for record in records[len(records) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def without_trailing_notes(records: list[Record]) -> list[Record]:
    """Leaves out the rows below the last one with values, lest the notes under a short table outvote it."""
    for place in range(len(records), 1, -1):
        cells = records[place - 1].cells
        if any(kind_of(cell) not in ("word", "missing") for cell in cells):
            return records[:place] if len(cells) > 1 and len(cells) == len(records[place - 2].cells) else records
    return records


def shape_of(cell: str) -> str:
    """`AB-123 x` as `a-0 a`."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell))


def kind_of(cell: str) -> str:
    """One of "missing", "number", "date" and "word", or the first word of its yes/no pair."""
    if kind := _KINDS_OF_WORDS.get(cell.lower()):
        return kind
    if len(cell) < 60 and (_PLAIN_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(cell)):
        return "number"
    if len(cell) < 60 and _DATE.fullmatch(cell):
        return "date"
    return "word"


class Number(NamedTuple):
    value: float
    unit: float  # of its last digit


@lru_cache(maxsize=1024)  # each cell of a tail is asked for several times
def read_number(cell: str, mark: str) -> Number | None:
    """The finite number that a cell shows with this decimal mark, if any."""
    if plain := _PLAIN_NUMBER.fullmatch(cell):
        decimals = len(plain[1] or "")
        if mark == "." or not decimals:
            return Number(float(cell), _UNITS[decimals])
        if decimals != 3:
            return None
    text = _DECORATION.sub("", cell).replace("\u2212", "-")
    sign = -1 if text.startswith(("-", "(")) or text.endswith("-") else 1
    text = text.strip("-()")
    if len(text) > 60 or not re.match(r"[.,]?\d", text) or not _DIGITS[mark].fullmatch(text):
        return None
    number = Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
    value, unit = float(number), float(f"1e{number.as_tuple().exponent}")
    return Number(sign * value, unit) if math.isfinite(value) and 0 < unit < math.inf else None


def any_number(cell: str) -> Number | None:
    """The number under whichever mark reads it, the point first."""
    return read_number(cell, ".") or read_number(cell, ",")
