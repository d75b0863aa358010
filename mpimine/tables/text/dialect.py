"""Detects, from the first lines of a text, its delimiter, its header and where its data begins."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from mpimine.columns import BOOLEAN_PAIRS, MISSING_WORDS
from mpimine.errors import InputError
from mpimine.settings import DELIMITERS, Reading
from mpimine.tables.parts import MOST_COLUMNS
from mpimine.tables.text.origins import Origin

MOST_LINE_BYTES = 8 << 20

_HEAD_LINES = 400
_HEAD_BYTES = 256 << 10
_MOST_LABEL_ROWS = 50
_CANDIDATES = "\t;|, "  # the first wins a tie
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_QUANTITY = re.compile(
    r"[-+\u2212($€£¥₹ ]{0,4}(?:(?:\d{1,3}(?:[.,' \u00a0\u202f]\d{2,3}){1,8}|\d*)[.,]?\d+\.?(?:e[-+]?\d+)?|inf(?:inity)?)"
    r"[%$€£¥₹) \u00a0]{0,3}"
    rf"|(?:\d{{1,4}}[-/. ]{{1,2}}(?:\d\d?|{_MONTH})|{_MONTH}\.? \d\d?)[-/., ]{{1,2}}\d{{1,4}}(?:[t ][-+:.\d apmzutc]+)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: tuple[str, ...]  # as written; empty where there is none
    header_line: int | None
    skipped_lines: int  # above the data, besides the header and blank lines
    data_offset: int  # in the bytes of `Origin.chunks`
    sample: bytes  # the first whole lines of data
    guessed_encoding: str | None  # for the lines above the data

    def __str__(self) -> str:
        word = next(
            (word for word, mark in DELIMITERS.items() if mark == self.delimiter), repr(self.delimiter)
        )
        header = "no header" if self.header_line is None else f"header on line {self.header_line + 1}"
        return f"{word}-separated, {header}"


class _Record(NamedTuple):
    line: int
    end: int  # the line after it
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((place for place in range(len(self.cells), 0, -1) if self.cells[place - 1]), 0)


def detect(origin: Origin, options: Reading) -> Dialect:
    skipped = options.skip_rows or 0
    offset, raw = _head(origin, skipped)
    lines = [line.decode() for line in origin.to_utf8(b"".join(raw))[0].splitlines(keepends=True)]
    if any("\0" in line for line in lines):
        raise InputError(f"{origin.path} is not text, HDF5 or Parquet. If it is text, name its --encoding.")
    delimiter, top = "," if origin.sheet else options.delimiter, 0
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].rstrip("\r\n"), re.ASCII)):
        delimiter, top = delimiter or (declared[1] if declared[1].isascii() else None), 1
    comments = _leading_comments(lines, top)
    top += len(comments)
    choices = {mark: _records(lines, top, mark) for mark in delimiter or _CANDIDATES}
    delimiter = delimiter or max(choices, key=lambda mark: _plausibility(choices[mark], mark))
    records = choices[delimiter]
    if not records:
        raise InputError(f"{origin.path} has no rows, so there is nothing to mine.")

    body = _Body(records, {token.lower() for token in options.missing})
    header, first = body.split(options)
    if header is None and options.header is None and comments:
        header = body.commented_header(lines, top, delimiter)
    names = body.names(header, origin.path)
    start = records[first].line if first < len(records) else records[-1].end
    above = sum(bool(line.strip()) for line in lines[:start]) - (header.end - header.line if header else 0)
    return Dialect(
        delimiter,
        names,
        None if header is None else skipped + header.line,
        above,
        offset + sum(map(len, raw[:start])),
        b"".join(raw[start : records[-2].end if len(records) > 20 else records[-1].end]),
        origin.to_utf8(b"".join(raw[:start]))[1],
    )


def line_too_long(path: str) -> InputError:
    return InputError(
        f"{path} has a row of more than {MOST_LINE_BYTES >> 20} MiB, which is the limit. "
        "Look for a quote that is never closed, or for missing line ends."
    )


def _head(origin: Origin, skip: int) -> tuple[int, list[bytes]]:
    """(the offset after `skip` lines, the first whole lines from there)."""
    offset, lines, rest = 0, [], b""
    for chunk in origin.chunks():
        if offset == 0 and not lines and not rest and chunk.startswith(codecs.BOM_UTF8):
            offset, chunk = len(codecs.BOM_UTF8), chunk[len(codecs.BOM_UTF8) :]
        for at in range(0, len(chunk), _HEAD_BYTES):
            *whole, rest = (rest + chunk[at : at + _HEAD_BYTES]).splitlines(keepends=True)
            if len(rest) > MOST_LINE_BYTES:
                raise line_too_long(origin.path)
            offset += sum(map(len, whole[:skip]))
            lines += whole[skip:]
            skip = max(0, skip - len(whole))
            size, filled = (
                sum(map(len, lines)),
                [i for i, line in enumerate(lines) if line.strip(b"\r\n\t ,;")],
            )
            data = [place for place in filled if not lines[place].startswith(b"#")]
            if (
                len(data) >= _HEAD_LINES
                or (len(data) >= 8 and size > _HEAD_BYTES)
                or size > 2 * MOST_LINE_BYTES
            ):
                return offset, lines[: data[:_HEAD_LINES][-1] + 1] if data else lines[:_HEAD_LINES]
    return offset, [*lines, rest] if rest and not skip else lines


def _leading_comments(lines: list[str], top: int) -> list[str]:
    for place in range(top, len(lines)):
        line = lines[place].lstrip()
        if line and (not line.startswith("#") or line.upper().startswith("#N/A")):
            return lines[top:place]
    return []  # if every line begins so, it is the data that does


def _records(lines: list[str], top: int, delimiter: str) -> list[_Record]:
    body = [line.replace("\t", " ").strip(" ") for line in lines[top:]] if delimiter == " " else lines[top:]
    limit = csv.field_size_limit(2 * MOST_LINE_BYTES)
    reader, records, line = csv.reader(body, delimiter=delimiter, skipinitialspace=True), [], top
    try:
        for cells in reader:
            record = _Record(line, top + reader.line_num, [cell.strip() for cell in cells])
            line = record.end
            if record.filled:
                records.append(
                    record._replace(cells=record.cells[: record.filled]) if delimiter == " " else record
                )
    except csv.Error:
        pass  # what was read until then is judged; the parser reports the rest with its line
    finally:
        csv.field_size_limit(limit)
    return records


def _usual_width(records: list[_Record]) -> int:
    """Titles come first, so the later records count for more."""
    widths = Counter(len(record.cells) for record in records[len(records) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _plausibility(records: list[_Record], delimiter: str) -> float:
    """A delimiter is right if it gives rows of one width whose cells look like values."""
    width = _usual_width(records) if records else 0
    if width < 2:
        return 0.5 if delimiter == "," else 0.0
    regular = sum(record.filled <= width <= len(record.cells) for record in records) / len(records)
    cells = [cell for record in records[-20:] for cell in record.cells[:100]]
    values = sum(_kind(cell) != "word" for cell in cells) / len(cells)
    stray_quotes = sum('"' in cell for cell in cells) / len(cells)
    return regular + values - stray_quotes / 2 - (0.2 if delimiter == " " else 0.0)


def _kind(cell: str) -> str:
    if cell.lower() in MISSING_WORDS:
        return "missing"
    if len(cell) < 60 and _QUANTITY.fullmatch(cell):
        return "quantity"
    return next((pair[0] for pair in BOOLEAN_PAIRS if cell.lower() in pair), "word")


class _Body:
    """Tells rows of labels from rows of data, by the kind of value that each column mostly holds."""

    def __init__(self, records: list[_Record], missing: set[str]) -> None:
        self._records, self._missing = records, missing
        self.width = _usual_width(records)
        later = [record.cells for record in records[max(1, len(records) // 2) :][-50:]]
        self._kinds = {}
        for place in range(min(self.width, 500)):
            kinds = Counter(self._kind(cells[place]) for cells in later if place < len(cells))
            del kinds["missing"]
            if kinds and (kind := max(kinds, key=lambda k: (kinds[k], k != "word"))) != "word":
                self._kinds[place] = kind

    def split(self, options: Reading) -> tuple[_Record | None, int]:
        """(the header, the index of the first record of data)."""
        records = self._records
        if options.skip_rows is not None or options.header is not None:
            has_header = options.header if options.header is not None else self._may_be_header(records[0])
            if options.skip_rows is not None or not self._is_title(records[0]):
                return (records[0], 1) if has_header else (None, 0)
        above = next(
            (i for i, record in enumerate(records[:_MOST_LABEL_ROWS]) if self._is_data(record)), None
        )
        labels = [
            i
            for i in range(min(len(records), 5) if above is None else above)
            if self._may_be_header(records[i])
        ]
        if not labels or options.header is False:
            first = next((i for i, record in enumerate(records) if not self._is_title(record)), 0)
            return (records[first], first + 1) if options.header else (None, first)
        if above is None:
            best = next((i for i in labels if not self._is_title(records[i])), labels[0])
            return records[best], best + 1
        best = max(labels, key=lambda i: (*self._merit(records[i]), i))
        first = best + 1
        while first < above and self._is_labels(records[first]):  # such as a row of units
            first += 1
        return records[best], first

    def commented_header(self, lines: list[str], top: int, delimiter: str) -> _Record | None:
        """The last comment, if it names the columns as `numpy.savetxt` does."""
        line = max((place for place in range(top) if lines[place].strip()), default=0)
        found = _records([lines[line].lstrip().lstrip("#")], 0, delimiter)
        if found and len(found[0].cells) == self.width and self._may_be_header(found[0]):
            return _Record(line, line + 1, found[0].cells)
        return None

    def names(self, header: _Record | None, path: str) -> tuple[str, ...]:
        cells = [""] * self.width if header is None else header.cells[: max(self.width, header.filled)]
        rows = [record for record in self._records if header and record.line > header.line]
        if (
            len(cells) == self.width - 1
            and len(rows) > 2
            and sum(r.filled == self.width for r in rows) > len(rows) / 2
        ):
            # R writes no name over its row names, which are all different and either quoted numbers or words.
            firsts = [row.cells[0] for row in rows]
            if len(set(firsts)) == len(firsts) and (0 not in self._kinds or firsts[:3] == ["1", "2", "3"]):
                cells = ["", *cells]
        if len(cells) > MOST_COLUMNS:
            raise InputError(
                f"{path} has {len(cells):,} columns, and the limit is {MOST_COLUMNS:,}. Split it."
            )
        return tuple(cells)

    def _kind(self, cell: str) -> str:
        return "missing" if cell.lower() in self._missing else _kind(cell)

    def _fit(self, record: _Record) -> tuple[int, int]:
        """(cells of their column's kind, cells of another)."""
        kinds = [
            (self._kind(record.cells[at]), kind) for at, kind in self._kinds.items() if at < len(record.cells)
        ]
        fitting = sum(found == kind for found, kind in kinds)
        return fitting, sum(found != "missing" for found, _ in kinds) - fitting

    def _is_title(self, record: _Record) -> bool:
        return 2 * sum(map(bool, record.cells)) <= self.width and (
            self._fit(record)[0] == 0 and self._kind(record.cells[0]) == "word"
            if len(record.cells) >= self.width
            else all(self._kind(cell) != "quantity" for cell in record.cells[:1])
        )

    def _is_data(self, record: _Record) -> bool:
        fitting, other = self._fit(record)
        return fitting > 0 and not other and not self._counts_columns(record) and not self._is_title(record)

    def _is_labels(self, record: _Record) -> bool:
        fitting, other = self._fit(record)
        return other > 1 and not fitting

    def _may_be_header(self, record: _Record) -> bool:
        return not self._kinds or self._fit(record)[1] > 0 or self._counts_columns(record)

    def _counts_columns(self, record: _Record) -> bool:
        """pandas names columns 0, 1, 2 and so on, unless told otherwise."""
        cells = record.cells[1:] if record.cells[0] == "" else record.cells
        return record is self._records[0] and len(cells) > 2 and cells == [str(n) for n in range(len(cells))]

    def _merit(self, record: _Record) -> tuple[int, int, int]:
        """A header is wide, holds no values, and has different names that are not units in brackets."""
        names = {cell for cell in record.cells if cell and cell[0] not in "[("}
        is_values = self._fit(record)[0] > 0 and any(
            self._is_wide(r) for r in self._records if r.line < record.line
        )
        return self._is_wide(record), -is_values, len(names)

    def _is_wide(self, record: _Record) -> bool:
        return not self._is_title(record) and len(record.cells) >= self.width - 1
