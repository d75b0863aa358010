"""Decides where a table ends: tells a closing total, mean or count from a last row of data by the rows above it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, islice, repeat
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array, Values
from mpimine.tables.text.sniffing.cells import Number, any_number, read_number, shape_of
from mpimine.tables.text.sniffing.footer import COMPARED_ROWS, MAX_SUMMARIES, ColumnProfile, Tail, TailRow

# Rough odds that a row of data agrees with the rows above it so well by chance.
_SURE = 1e-4
_SUSPECT = 1e-2
_ODDS_OF_AN_ODD_CELL = 0.05
_MAX_ROUNDING = 0.005  # of a total
_NAME = re.compile(r"(?:(?:grand )?totals?|sum|mean|average|avg|count|rows|records|(?P<extreme>min|max))\W*")


class ColumnSums(NamedTuple):
    """Of the numbers in a column. The total is NaN if they are not all numbers."""

    total: float = 0.0
    values: int = 0
    minimum: float = math.inf
    maximum: float = -math.inf

    @classmethod
    def of(cls, values: Array) -> ColumnSums:
        """Of a one-dimensional array with no missing values."""
        if not len(values):
            return cls()
        with np.errstate(all="ignore"):
            return cls(float(values.sum(dtype=np.float64)), len(values), float(values.min()), float(values.max()))

    def plus(self, other: ColumnSums) -> ColumnSums:
        minimum, maximum = min(self.minimum, other.minimum), max(self.maximum, other.maximum)
        return ColumnSums(self.total + other.total, self.values + other.values, minimum, maximum)

    @property
    def largest(self) -> float:
        return max(abs(self.minimum), abs(self.maximum))


class Ending(NamedTuple):
    """Where the data of a file ends."""

    footer: tuple[TailRow, ...]  # what is passed over
    has_total: bool = False
    suspect: int = 0  # if a row is kept though it may begin the footer, its place from the end


def ends_in_data(columns: Iterable[tuple[Values, Any, ColumnSums]]) -> bool:
    """Whether a file that was parsed whole leaves `find_ending` nothing to find.

    It does if each last row has a value like those above it, and no sum or name of a summary. Each column comes
    with its Arrow array of labels or None, and its sums.
    """
    like_data: set[int] = set()  # rows, by their place from the end
    for values, labels, sums in columns:
        rows = slice(None, -MAX_SUMMARIES - COMPARED_ROWS - 1, -1)
        cells = values.data[rows].tolist()
        valid = repeat(True) if values.valid is None else values.valid[rows].tolist()
        last = dict(compress(enumerate(cells[:MAX_SUMMARIES]), valid))
        above = set(islice(compress(cells, valid), len(last), None))
        if labels is None:
            if sums.values and _may_hold_total(last.values(), above, sums.total):
                return False
            like_data.update(last if above else ())
            continue
        words = {code: labels[code].as_py().strip().lower() for code in set(last.values())}
        if any(_NAME.fullmatch(words[code]) for code in words.keys() - above):
            return False
        like_data.update(place for place, code in last.items() if code in above and words[code])
    return len(like_data) == MAX_SUMMARIES


def _may_hold_total(last: Iterable[float], above: set[float], total: float) -> bool:
    """Whether a new value is the rounded sum of those before it, or stands out and is near it. `last` runs upwards."""
    largest = max(map(abs, above), default=0)
    for value in last:
        total -= value
        gap = abs(value - total) - 1e-9 * (abs(total) + largest)
        if value in above or gap > 0.5 + (0.6 * abs(total) if abs(value) > 2 * largest else 0):
            continue
        number = any_number(repr(value).removesuffix(".0"))
        if not (number and gap > number.unit / 2 and abs(value) <= 2 * largest):
            return True
    return False


def find_ending(
    tail: Tail, rows: int, sums: Sequence[ColumnSums], marks: Sequence[str], codes: frozenset[str]
) -> Ending:
    """`rows` and `sums` are those above the tail, and `marks` the decimal mark of each column."""
    above = _RowsAbove(tail, rows, list(sums), marks, codes)
    suspect, is_total = 0, False
    for place, line in enumerate(tail.lines):
        rest = tail.lines[place:]
        verdict = above.verdict(line)
        if verdict != "data" and (verdicts := above.footer_verdicts(rest)):
            return Ending(rest, "total" in verdicts, suspect)
        if verdict != "data":
            suspect, is_total = suspect or len(rest), is_total or verdict == "total"
        elif not is_total:  # data below a row clears it of a mere suspicion
            suspect = 0
        above.add(line)
    return Ending((), suspect=suspect)


@dataclass
class _RowsAbove:
    """The rows of data so far, against which a line is judged."""

    tail: Tail
    rows: int
    sums: list[ColumnSums]
    marks: Sequence[str]
    codes: frozenset[str]

    def add(self, line: TailRow) -> None:
        self.rows += 1
        for at, cell in enumerate(line.cells[: len(self.sums)]):
            if cell.lower() not in self.codes and (number := read_number(cell, self.marks[at]) or any_number(cell)):
                self.sums[at] = self.sums[at].plus(ColumnSums(number.value, 1, number.value, number.value))

    def footer_verdicts(self, lines: Sequence[TailRow]) -> list[str]:
        """What each line is, if together they are a footer. One that is in doubt must not be its start."""
        verdicts: list[str] = []
        for line in lines:
            verdict = self.verdict(line)
            if verdict in ("data", "suspect"):
                is_remark = line.may_be_note and (verdicts or line.is_apart)
                if not is_remark and not ("total" in verdicts and self._has_odd_cell(line)):
                    return []
            verdicts.append(verdict)
        return verdicts if "total" in verdicts or ("note" in verdicts and "extreme" not in verdicts) else []

    def verdict(self, line: TailRow) -> str:
        """One of "total" (also a mean or a count), "extreme", "note", "suspect" and "data"."""
        verdict = self._as_summary(line) if self.rows > 1 else "data"
        if verdict != "total" and line.is_note and self.rows:
            return "note"
        is_unlike = line.may_be_note and shape_of(line.cells[0]) not in {"", *self.tail.profiles[0].shapes}
        return "suspect" if verdict == "data" and is_unlike and len(self.sums) > 1 else verdict

    def _as_summary(self, line: TailRow) -> str:
        """A row is a total if its sums agree too well for chance, or if it is named so and no cell contradicts it."""
        name = self._name(line)
        if not name and not any(map(_is_near_total, line.cells, self.sums)):
            return "data"
        odds, statistics, ordinary, huge = [], 0, 0, 0
        for cell, profile, sums, mark in zip(line.cells, self.tail.profiles, self.sums, self.marks, strict=False):
            is_new, is_extreme = cell not in profile.values, bool(name and name["extreme"])
            if is_new and (chance := _odds_of_sum(cell, sums, profile.unit)) < 1:
                odds.append(chance)
            elif (is_new or is_extreme) and _is_statistic(cell, sums, self.rows, with_extremes=is_extreme):
                statistics += 1
            elif cell and profile.holds(cell):
                ordinary += 1
                huge += abs(sums.total) > 8 * sums.largest and _is_near_total(cell, sums, mark)
        if name and (odds or statistics) and not ordinary:
            return "extreme" if name["extreme"] else "total"
        is_labelled = bool(name) or self._has_odd_cell(line)
        chance = math.prod(odds) * 10.0 ** min(ordinary, len(odds), 100) * (_ODDS_OF_AN_ODD_CELL if is_labelled else 1)
        if chance < _SURE and (is_labelled or len(odds) > ordinary):
            return "total"
        return "suspect" if name or chance < _SUSPECT or huge > (0 if is_labelled else 1) else "data"

    def _name(self, line: TailRow) -> re.Match[str] | None:
        """A first word such as `Total`, unless it is a value of its column."""
        first = next(filter(None, line.cells), "")
        name = _NAME.fullmatch(first.lower())
        return None if name and any(first in profile.values for profile in self.tail.profiles) else name

    def _has_odd_cell(self, line: TailRow) -> bool:
        """Whether it has a word or a gap that the rows of data do not have."""
        return len(line.cells) < len(self.sums) or not all(map(ColumnProfile.admits, self.tail.profiles, line.cells))


def _odds_of_sum(cell: str, sums: ColumnSums, unit: float) -> float:
    """1 if it is not the sum. The odds fall with the digits that agree, and with its distance from the data."""
    ratio = abs(sums.total) / sums.largest if sums.values and sums.largest else 0.0
    for number in _numbers(cell):
        tolerance = _tolerance(number, sums)
        if ratio > 3:  # the sum may have been taken before the values were rounded to `unit`, or be rounded itself
            digits = f"{number.value:.0f}"
            zeros = len(digits) - len(digits.rstrip("0"))
            tolerance += min(max(math.sqrt(sums.values) * unit, (10.0**zeros - 1) / 2), abs(sums.total) * _MAX_ROUNDING)
        is_trivial = not ratio or number.value in (0, sums.minimum, sums.maximum)
        if abs(number.value - sums.total) <= tolerance and not is_trivial:
            # Where each value doubles the last, it is also about the sum of the others.
            is_doubling = sums.values > 2 and abs(number.value - 2 * sums.maximum) <= tolerance
            return 1.0 if is_doubling else min(1.0, 2 * tolerance / sums.largest) / max(1.0, ratio) ** 3
    return 1.0


def _is_statistic(cell: str, sums: ColumnSums, rows: int, *, with_extremes: bool) -> bool:
    """Whether it is the count, sum or mean of its column."""
    known = [rows, sums.values, sums.total, sums.total / sums.values] if sums.values else [rows]
    known += [sums.minimum, sums.maximum] if with_extremes else []
    return any(abs(number.value - value) <= _tolerance(number, sums) for number in _numbers(cell) for value in known)


def _is_near_total(cell: str, sums: ColumnSums, marks: str = ".,") -> bool:
    """A total that is far beyond the values of its column is told from them even if it does not add up."""
    slack = abs(sums.total) * (0.6 if abs(sums.total) > 8 * sums.largest else _MAX_ROUNDING)
    return bool(sums.values) and any(
        abs(number.value - sums.total) <= slack + _tolerance(number, sums) for number in _numbers(cell, marks)
    )


def _numbers(cell: str, marks: str = ".,") -> list[Number]:
    return [number for mark in marks if (number := read_number(cell, mark))]


def _tolerance(number: Number, sums: ColumnSums) -> float:
    """Half of the last digit shown, and the error of adding floats."""
    error = 1e-12 * max(abs(sums.total), sums.largest * math.sqrt(sums.values))
    return number.unit / 2 + (error if math.isfinite(error) else 0.0)
