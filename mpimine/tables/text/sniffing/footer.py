"""Sets the last rows of a text aside, and tells the notes among them from data. `totals` judges the rest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mpimine.kernels.files import record_ends
from mpimine.tables.text.sniffing.cells import are_plain_numbers, kind_of, shape_of, split_records

_MAX_NOTES = 100
_MAX_SUMMARIES = 8  # rows such as a total, a mean and a count
_COMPARED_ROWS = 40
_MARKED_NOTE = re.compile(r"^(?:[#*(\[©†]|--|//)|[^\W\d]\s?[:\uff1a]")


class Row(NamedTuple):
    offset: int
    text: bytes
    is_apart: bool  # below an empty row
    is_closed: bool = True  # False if it ends inside quotes


class TailRow(NamedTuple):
    """A row that may belong to the footer."""

    offset: int
    cells: list[str]
    is_note: bool
    is_note_in_footer: bool  # less is asked of it where the table has ended above


@dataclass(frozen=True)
class ColumnProfile:
    """What the cells of a column look like, in the rows near the end."""

    kind: str
    shapes: frozenset[str]  # of a column of words
    labels: frozenset[str]  # empty unless they repeat
    has_gaps: bool
    has_sentences: bool

    @classmethod
    def of(cls, cells: Sequence[str], codes: frozenset[str]) -> ColumnProfile:
        filled = list(filter(None, cells))
        if filled and not codes and are_plain_numbers(filled):
            return cls("number", frozenset(), frozenset(), len(filled) < len(cells), has_sentences=False)
        kinds: dict[str, int] = {}
        given = []
        for cell, count in Counter(cells).items():
            if cell.lower() not in codes and (kind := kind_of(cell)) != "missing":
                kinds[kind] = kinds.get(kind, 0) + count
                given += [cell] * count
        kind = max(kinds, key=lambda kind: (kinds[kind], kind != "word"), default="missing")
        words = frozenset(given if kind == "word" else ())
        labels = words if 3 * len(words) <= len(given) else frozenset()
        return cls(
            kind, frozenset(map(shape_of, words)), labels, len(given) < len(cells), any(map(_is_sentence, words))
        )

    @property
    def is_typed(self) -> bool:
        return self.kind not in ("word", "missing")

    def could_begin(self, cell: str) -> bool:
        """Whether a cell could be a value of the column, whole or cut short."""
        if self.kind == "word":
            return any(shape.startswith(shape_of(cell)) for shape in self.shapes)
        if kind_of(cell) in (self.kind, "missing"):
            return True
        if self.kind in ("number", "date"):
            return not re.search(r"[^\W\d]{2}", cell)
        return len(cell) < 5


@dataclass(frozen=True)
class Tail:
    """The end of a text, from `start` on. It is parsed last, once the sums of the rows above it are known."""

    start: int
    text: bytes = b""
    lines: tuple[TailRow, ...] = ()
    profiles: tuple[ColumnProfile, ...] = ()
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
        return _MAX_NOTES + _MAX_SUMMARIES + _COMPARED_ROWS if self.skip is None else self.skip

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

    def _judge(self, rows: list[Row]) -> tuple[tuple[TailRow, ...], tuple[ColumnProfile, ...]]:
        cells = {}
        compared: list[list[str]] = []
        for place in reversed(range(len(rows))):
            cells[place] = found = self._cells(rows[place])
            if self._is_whole(found) and any(kind_of(cell) not in ("word", "missing") for cell in found[1:] or found):
                compared.append(found)
            if len(compared) == _COMPARED_ROWS + _MAX_SUMMARIES:
                break
        compared = compared or [found for found in cells.values() if self._is_whole(found)]
        compared = compared[min(_MAX_SUMMARIES, (len(compared) + 1) // 3) :]  # the last may be summaries
        profiles = tuple(ColumnProfile.of([row[at] for row in compared], self.codes) for at in range(self.width))
        if sum(row.is_apart for row in rows) > 0.8 * len(rows) > 4:  # double spacing sets nothing apart
            rows = [row._replace(is_apart=False) for row in rows]
        lines: list[TailRow] = []
        others = 0
        for place, found in cells.items():
            row = rows[place]
            in_footer = bool(compared) and self._is_note(found, profiles, is_apart=True)
            is_note = in_footer and (row.is_apart or self._is_note(found, profiles, is_apart=False))
            lines.append(TailRow(row.offset, found, is_note, in_footer))
            others += not in_footer
            if others == _MAX_SUMMARIES:
                break
        return tuple(reversed(lines)), profiles

    def _is_whole(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and not any(cells[self.width :])

    def _is_note(self, cells: list[str], profiles: Sequence[ColumnProfile], *, is_apart: bool) -> bool:
        """A note begins unlike the data, and holds words where values belong or lacks the other cells."""
        filled = [(at, cell) for at, cell in enumerate(cells) if cell]
        if not filled:
            return False
        if profiles[0].kind == "number" and are_plain_numbers(cells[:1]):
            return False  # it begins like the data
        text, (place, first) = " ".join(cell for _, cell in filled), filled[0]
        if re.fullmatch(r"[-=_*+~ ]{3,}", text) and re.search(r"\S{3}", text):
            return True  # a ruled line
        if place >= self.width:
            return is_apart
        profile, is_whole = profiles[place], self._is_whole(cells)
        typed = [(cell, profiles[at].kind) for at, cell in filled if at < self.width and profiles[at].is_typed]
        kinds = [(kind_of(cell), kind) for cell, kind in typed if cell.lower() not in self.codes]
        fitting = sum(found == kind for found, kind in kinds)
        words = sum(found == "word" for found, _ in kinds)
        is_prose = bool(_MARKED_NOTE.search(first)) or (_is_sentence(first) and not profile.has_sentences)
        if self.delimiter == " " and not is_whole:
            is_prose |= len(filled) > 2 and not fitting
        if first.lower() in self.codes or profile.could_begin(first):
            # Only a gap above tells such a line from a row that is cut short, or whose values are missing.
            is_words = kind_of(first) == "word" and not profile.is_typed and first not in profile.labels
            return is_apart and is_words and not fitting and (not is_whole or words > 0 or is_prose)
        if not is_whole:
            begins_like_note = is_prose and (profile.is_typed or ":" in first)
            return not fitting or (is_apart and len(filled) <= 2) or begins_like_note
        if len(filled) == 1:
            is_first_column, is_misplaced_word = place == 0, words > 0
            if is_apart or (is_prose and (is_first_column or is_misplaced_word)):
                return True
            return is_first_column and is_misplaced_word and self.width > 1
        is_key_and_value = len(filled) == 2 < self.width and place == 0 and (is_apart or first.endswith(":"))
        if is_key_and_value and (profile.is_typed or is_prose):
            return True
        return words > fitting and (is_prose or is_apart)


def _is_sentence(cell: str) -> bool:
    """More than a name, whose words begin with capitals."""
    words = cell.split()
    return len(words) > 4 or (len(words) > 2 and sum(not word[0].isupper() for word in words) > 1)
