"""Sets the last rows of a text aside, and tells the notes among them from data. `totals` judges the rest."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mpimine.kernels.files import record_ends
from mpimine.tables.text.sniffing.cells import QUANTITIES, any_number, kind_of, shape_of, split_records

_MAX_NOTES = 100
MAX_SUMMARIES = 8  # rows such as a total, a mean and a count
COMPARED_ROWS = 40
_MARKED = re.compile(r"^(?:[#*(\[©†]|--|//)|[^\W\d]\s?[:\uff1a]")  # as notes are, but some values too
_PLAIN_NOTE = re.compile(
    r"(?:(?:data )?sources?|notes?|quelle|fuente|fonte) ?:|\(\d+ rows?\b|©|[-=_]{4,}$", re.IGNORECASE
)
_SENTENCE = re.compile(r"(?:\S+ +){4}\S")


class Row(NamedTuple):
    offset: int
    text: bytes
    is_apart: bool  # below an empty row
    is_closed: bool = True  # False if it ends inside quotes


class TailRow(NamedTuple):
    """A row that may belong to the footer."""

    offset: int
    cells: list[str]
    is_note: bool  # beyond doubt
    may_be_note: bool  # it is taken for one only within a footer
    is_apart: bool  # below an empty row, in a table that has no others


@dataclass(frozen=True)
class ColumnProfile:
    """What the cells of a column look like, in the rows near the end."""

    values: frozenset[str]
    codes: frozenset[str]

    @cached_property
    def kinds(self) -> frozenset[str]:
        return frozenset("missing" if cell.lower() in self.codes else kind_of(cell) for cell in self.values)

    @cached_property
    def shapes(self) -> frozenset[str]:
        return frozenset(map(shape_of, self.values))

    @cached_property
    def unit(self) -> float:
        """That of the finest digit in its numbers."""
        return min((number.unit for number in map(any_number, self.values) if number), default=0.0)

    def holds(self, cell: str) -> bool:
        """Whether a cell occurs in the column, or is a number or date as the others are."""
        return cell in self.values or (kind_of(cell) in QUANTITIES and kind_of(cell) in self.kinds)

    def admits(self, cell: str) -> bool:
        """Whether it holds the cell, or has gaps or codes such as `A-17` like it."""
        if cell.lower() in self.codes or kind_of(cell) == "missing":
            return "missing" in self.kinds
        return self.holds(cell) or (not cell.isalpha() and shape_of(cell) in self.shapes)


_Profiles = tuple[ColumnProfile, ...]


@dataclass(frozen=True)
class Tail:
    """The end of a text, from `start` on. It is parsed last, once the sums of the rows above it are known."""

    start: int
    text: bytes = b""
    lines: tuple[TailRow, ...] = ()
    profiles: _Profiles = ()
    skipped: int = 0  # rows that --skip-footer has taken


@dataclass(frozen=True)
class TailFinder:
    """Finds the tail of a file, and marks the notes in it. `width` is the number of columns."""

    delimiter: str
    width: int
    encoding: str | None
    codes: frozenset[str]  # of --missing, in lower case
    skip: int | None

    @property
    def rows_needed(self) -> int:
        return _MAX_NOTES + MAX_SUMMARIES + COMPARED_ROWS if self.skip is None else self.skip

    def last_rows(self, offset: int, text: bytes) -> list[Row]:
        """At least `rows_needed` rows from the end of a piece, or all that it has. Empty rows do not count."""
        window = 1 << 14
        while True:
            start = record_ends(text[:-window], ord(self.delimiter))[1]
            rows = self._rows(offset + start, text[start:])
            if len(rows) > self.rows_needed or not start:
                return rows
            window *= 4

    def find(self, backwards: Iterable[tuple[int, bytes]], end: int) -> Tail:
        """From (offset, text) of the pieces, the last one first. It takes no more of them than it needs."""
        if self.skip == 0:
            return Tail(end)
        texts: list[bytes] = []
        rows: list[Row] = []
        first, count = end, 0
        for first, text in backwards:
            texts.append(text)
            rows = self.last_rows(first, text)
            count += len(rows)
            if count >= self.rows_needed:
                break
        text = b"".join(reversed(texts))
        if len(texts) > 1:
            rows = self.last_rows(first, text)
        rows = rows[-self.rows_needed :]
        if not rows or (not rows[-1].is_closed and len(rows[-1].text.splitlines()) > 1):
            return Tail(end)  # an open quote may have swallowed rows, which the parser reports
        if self.skip is not None:
            return Tail(rows[0].offset, skipped=len(rows))
        lines, profiles = self._judge(rows)
        return Tail(lines[0].offset, text[lines[0].offset - first :], lines, profiles)

    def _rows(self, offset: int, text: bytes) -> list[Row]:
        rows: list[Row] = []
        padding, mark = b' \t\r\n"\x1a' + self.delimiter.encode(), ord(self.delimiter)
        start, at, quoted, is_apart = 0, 0, False, False
        for line in text.splitlines(keepends=True):
            at += len(line)
            if b'"' in line:
                quoted = record_ends(line, mark, quoted)[2]
            if quoted and at < len(text):
                continue
            is_empty = not text[start:at].strip(padding) and not quoted
            if not is_empty:
                rows.append(Row(offset + start, text[start:at], is_apart, not quoted))
            start, is_apart = at, is_empty
        return rows

    def _cells(self, row: Row) -> list[str]:
        try:
            text = row.text.decode(self.encoding or "utf-8")
        except UnicodeError:
            text = row.text.decode("cp1252", errors="replace")
        if '"' not in text and self.delimiter != " " and text.rstrip("\r\n").isprintable():
            cells = list(map(str.strip, text.rstrip("\r\n").split(self.delimiter)))
            return cells if any(cells) else [""]
        records = split_records([text.rstrip("\x1a")], 0, self.delimiter)
        return records[0].cells if records else [""]

    def _judge(self, rows: list[Row]) -> tuple[tuple[TailRow, ...], _Profiles]:
        cells = list(map(self._cells, rows))
        whole = [place for place, found in enumerate(cells) if self._is_whole(found)]
        compared = [place for place in whole if any(cells[place][1:])] or whole
        summaries = min(MAX_SUMMARIES, (len(compared) + 1) // 3)  # so many of the last are left out
        compared = compared[: len(compared) - summaries][-COMPARED_ROWS:]
        columns = (frozenset(cells[row][at] for row in compared) for at in range(self.width))
        profiles = tuple(ColumnProfile(values, self.codes) for values in columns)
        has_empty_rows = self.width == 1 or any(rows[place].is_apart for place in compared[1:])
        lines: list[TailRow] = []
        others = 0
        for place in reversed(range(len(rows))):
            found, is_apart = cells[place], rows[place].is_apart and not has_empty_rows
            may_be_note = bool(compared) and place > compared[0] and self._may_be_note(found, profiles)
            is_note = may_be_note and self._is_note(found, cells[:place], profiles, is_apart=is_apart)
            lines.append(TailRow(rows[place].offset, found, is_note, may_be_note, is_apart))
            others += not may_be_note
            if others == MAX_SUMMARIES:
                break
        return tuple(reversed(lines)), profiles

    def _is_whole(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and not any(cells[self.width :])

    def _may_be_note(self, cells: list[str], profiles: _Profiles) -> bool:
        """Whether it begins with words that are new to their column, and lacks the values of a row."""
        filled = [(cell, profile) for cell, profile in zip(cells, profiles, strict=False) if cell]
        if not filled:
            return any(cells)
        first, profile = filled[0]
        if first in profile.values or first.lower() in self.codes or kind_of(first) != "word":
            return False
        is_headed = bool(_PLAIN_NOTE.match(first)) or first.endswith(":")
        has_values = any(profile.holds(cell) for cell, profile in filled)
        if self._is_whole(cells):
            return not has_values and (is_headed or len(filled) == 1)
        return is_headed or not has_values

    def _is_note(self, cells: list[str], above: list[list[str]], profiles: _Profiles, *, is_apart: bool) -> bool:
        """Whether a line that may be a note could not as well be data with gaps, or a row that is cut short."""
        place, first = next((at, cell) for at, cell in enumerate(cells) if cell)
        if place >= self.width:
            return is_apart
        if not self._is_whole(cells):
            return is_apart or not any(shape.startswith(shape_of(first)) for shape in profiles[place].shapes)
        # With the cells of a row, it needs a form that no cell above it has.
        is_misplaced = profiles[place].kinds - {"missing"} in ({"number"}, {"date"})
        forms = [_PLAIN_NOTE.match] if place == 0 or is_misplaced or is_apart else []
        if place == 0 and (is_misplaced or (is_apart and all("missing" not in each.kinds for each in profiles))):
            forms += [_MARKED.search, _SENTENCE.match]
        column = [row[place] for row in above if place < len(row)]
        return any(has_form(first) and not any(map(has_form, column)) for has_form in forms)
