"""Decides where a table ends: tells a closing total, mean or count from a last row of data by the rows above it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.tables.text.sniffing.cells import Number, any_number, kind_of, read_number, shape_of
from mpimine.tables.text.sniffing.footer import ColumnProfile, Tail, TailRow

# Rough odds that a row of data agrees with the rows above it so well by chance.
_SURE = 1e-4
_SUSPECT = 1e-2
_ODDS_OF_A_LABEL = 0.02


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
    suspect: int = 0  # if a row is kept though it is much like a total, its place from the end


def find_ending(
    tail: Tail, rows: int, sums: Sequence[ColumnSums], marks: Sequence[str], codes: frozenset[str]
) -> Ending:
    """`rows` and `sums` are those above the tail, and `marks` the decimal mark of each column."""
    above = _RowsAbove(tail.profiles, rows, sums, marks, codes)
    suspect, is_sure = 0, False
    for place, line in enumerate(tail.lines):
        rest = tail.lines[place:]
        if not line.is_note and not above.may_be_summary(line):
            suspect = suspect if is_sure else 0
        elif above.rows:
            verdicts = above.footer_verdicts(rest)
            if verdicts is not None:
                return Ending(rest, "total" in verdicts, suspect)
            if not is_sure:  # a mere suspicion counts only against the last row
                verdict = above.verdict(line)
                suspect = len(rest) if verdict in ("total", "suspect") else 0
                is_sure = verdict == "total"
        above.add(line)
    return Ending((), suspect=suspect)


class _RowsAbove:
    """The rows of data so far, against which a line is judged."""

    def __init__(
        self,
        profiles: Sequence[ColumnProfile],
        rows: int,
        sums: Sequence[ColumnSums],
        marks: Sequence[str],
        codes: frozenset[str],
    ) -> None:
        self.rows = rows
        self._profiles, self._sums, self._marks, self._codes = profiles, list(sums), marks, codes
        self._previous: dict[int, float] = {}
        self._units: dict[int, float] = {}  # to which each column's values are rounded

    def add(self, line: TailRow) -> None:
        self.rows += 1
        for at, cell in enumerate(line.cells[: len(self._sums)]):
            if self._profiles[at].kind != "number" or cell.lower() in self._codes:
                continue
            if number := read_number(cell, self._marks[at]) or any_number(cell):
                self._sums[at] = self._sums[at].plus(ColumnSums(number.value, 1, number.value, number.value))
                self._previous[at] = number.value
                self._units[at] = min(number.unit, self._units.get(at, math.inf))

    def may_be_summary(self, line: TailRow) -> bool:
        """A quick test that most rows of data fail, and that passes every line whose verdict is not "data"."""
        is_ordinary = False
        for at, (cell, profile) in enumerate(zip(line.cells, self._profiles, strict=False)):
            if not is_ordinary:
                is_ordinary = self._match(at, cell)[0] == "ordinary"
            if profile.kind == "number" and self._may_be_sum(at, cell):
                return True
        return not is_ordinary or self._is_count(line)

    def footer_verdicts(self, lines: Sequence[TailRow]) -> list[str] | None:
        """What each line is, if together they are a footer. A minimum or maximum needs a total beside it."""
        verdicts: list[str] = []
        for line in lines:
            verdict = self.verdict(line)
            if verdict != "total" and (line.is_note or (verdicts and line.is_note_in_footer)):
                verdict = "note"
            if verdict in ("data", "suspect") and not ("total" in verdicts and self._is_labelled(line)):
                return None
            verdicts.append(verdict)
        return verdicts if "total" in verdicts or set(verdicts) == {"note"} else None

    def verdict(self, line: TailRow) -> str:
        """One of "total" (also a mean or a count), "statistic" (a labelled extreme, say), "suspect" and "data"."""
        found: Counter[str] = Counter()
        odds = {"sum": 1.0, "mean": 1.0}
        for at, cell in enumerate(line.cells[: len(self._profiles)]):
            match, chance = self._match(at, cell)
            found[match] += 1
            if match in odds:
                odds[match] *= chance
        is_labelled = self._is_labelled(line)
        unexplained = found["ordinary"] + found["huge"] + (0 if is_labelled else found["extreme"])
        chance = odds["sum"] * 10.0 ** min(unexplained, found["sum"], 100)
        if is_labelled:
            chance *= _ODDS_OF_A_LABEL
        if found["sum"] and (is_labelled or not unexplained or found["sum"] > unexplained):
            if chance * odds["mean"] < _SURE and self.rows > 1:
                return "total"
        elif is_labelled and not unexplained:
            # Means alone need the label: a row whose gaps were filled with the means agrees with them too.
            if odds["mean"] * _ODDS_OF_A_LABEL < _SURE or self._is_count(line):
                return "total"
            if found["mean"] or found["extreme"] or found["count"]:
                return "statistic"
        if self._is_count(line):
            return "total"
        if (found["sum"] and chance < _SUSPECT) or (found["mean"] > 1 and not unexplained and odds["mean"] < _SURE):
            return "suspect"
        if found["huge"] and (is_labelled or found["huge"] > max(1, found["ordinary"])):
            return "suspect"
        return "data"

    def _may_be_sum(self, at: int, cell: str) -> bool:
        """Passes all that `_match` calls a sum or huge."""
        sums = self._sums[at]
        for number in filter(None, (read_number(cell, "."), read_number(cell, ","))):
            if _is_huge(number, sums):
                return True
            if abs(number.value - sums.total) <= _tolerance(number, sums) + abs(sums.total) / 199:
                return True
        return False

    def _is_count(self, line: TailRow) -> bool:
        """Such as `Rows,100` or a bare count, unless the next row of data could well begin so."""
        cells = [cell for cell in line.cells if cell]
        if len(cells) >= len(self._profiles) or any(n and n.value != self.rows for n in map(any_number, cells)):
            return False
        numbers = [number.value for number in map(any_number, cells) if number]
        if not numbers or self.rows < 5:
            return False
        place = min(line.cells.index(cells[-1]), len(self._profiles) - 1)
        is_short = len(line.cells) < len(self._profiles) and self._previous.get(place) != self.rows - 1
        is_unlike = is_short or self._sums[place].largest * 2 < self.rows
        if len(cells) == 1:
            return is_unlike and len(line.cells) < len(self._profiles)
        is_label = kind_of(cells[0]) == "word" and (is_unlike or self._is_odd(cells[0], self._profiles[0]))
        return is_label and len(numbers) == len(cells) - 1 and len(cells) < len(self._profiles)

    def _is_labelled(self, line: TailRow) -> bool:
        """Whether it has a word or a gap of a sort that the rows of data do not have."""
        if len(line.cells) < len(self._profiles) or any(map(self._is_odd, line.cells, self._profiles)):
            return True
        # A share, under a column of 0 and 1.
        flags = (
            at for at, sums in enumerate(self._sums) if (sums.minimum, sums.maximum, self._units.get(at)) == (0, 1, 1)
        )
        return any(0 < number.value < 1 for at in flags if (number := any_number(line.cells[at])))

    def _is_odd(self, cell: str, profile: ColumnProfile) -> bool:
        kind = "missing" if cell.lower() in self._codes else kind_of(cell)
        if kind == "missing":
            return not profile.has_gaps
        if profile.kind == "word":
            return cell not in profile.labels if profile.labels else shape_of(cell) not in profile.shapes
        return profile.is_typed and kind != profile.kind

    def _match(self, at: int, cell: str) -> tuple[str, float]:
        """(what a cell is to its column, the odds of that by chance)."""
        profile, sums = self._profiles[at], self._sums[at]
        if profile.kind != "number":
            is_value = cell in profile.labels or (profile.is_typed and kind_of(cell) == profile.kind)
            return "ordinary" if is_value else "nothing", 1.0
        numbers = [number for mark in ".," if (number := read_number(cell, mark))]
        if not numbers or not sums.values or not math.isfinite(sums.total):
            return "nothing", 1.0
        spread = sums.maximum - sums.minimum
        for number in numbers:
            if (chance := self._odds_of_sum(at, number)) is not None:
                return "sum" if chance < 1 else "nothing", chance
        for number in numbers:
            tolerance = _tolerance(number, sums)
            if abs(number.value - sums.total / sums.values) <= tolerance < spread / 10:
                is_like_data = number.unit >= self._units.get(at, 0.0) and number.value.is_integer()
                return "mean", max(2 * tolerance / spread, 0.02 if is_like_data else 0.0)
        values = {number.value for number in numbers}
        if values & {self.rows, sums.values} and self.rows > sums.maximum + 1:
            return "count", 1.0
        if values & {sums.minimum, sums.maximum} and spread > 2:
            return "extreme", 1.0
        return "huge" if _is_huge(numbers[0], sums) else "ordinary", 1.0

    def _odds_of_sum(self, at: int, number: Number) -> float | None:
        """None if it is not the sum. The odds fall with the digits that agree, and with its distance from the data."""
        sums = self._sums[at]
        tolerance = _tolerance(number, sums)
        ratio = abs(sums.total) / sums.largest if sums.largest else 0.0
        if ratio > 3:  # the sum may have been taken before the values were rounded, or be rounded itself
            digits = f"{number.value:.0f}"
            zeros = len(digits) - len(digits.rstrip("0"))
            rounding = max(math.sqrt(sums.values) * self._units.get(at, 0.0), 10.0**zeros / 2 if zeros else 0.0)
            tolerance += min(rounding, abs(sums.total) / 200)
        if abs(number.value - sums.total) > tolerance:
            return None
        is_doubling = abs(number.value - 2 * self._previous.get(at, math.inf)) <= tolerance and sums.values > 2
        if number.value in (0, sums.minimum, sums.maximum) or (is_doubling and ratio <= 2):
            return 1.0
        return min(1.0, 2 * tolerance / sums.largest) / max(1.0, ratio) ** 3 if sums.largest else 1.0


def _is_huge(number: Number, sums: ColumnSums) -> bool:
    """Whether it is of the size of the sum, which is far beyond the values."""
    return abs(sums.total) > 8 * sums.largest and 0.4 < number.value / sums.total < 2.5


def _tolerance(number: Number, sums: ColumnSums) -> float:
    """Half of the last digit shown, and the error of adding floats."""
    return number.unit / 2 + 1e-12 * max(abs(sums.total), sums.largest * math.sqrt(sums.values))
