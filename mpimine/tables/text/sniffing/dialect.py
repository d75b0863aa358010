"""Sniffs, from the first lines of a text, its delimiter, its header and where its data begins."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from itertools import dropwhile
from statistics import fmean

from mpimine.base.columns import MISSING_WORDS
from mpimine.base.errors import InputError
from mpimine.base.options import DELIMITERS
from mpimine.base.settings import Reading
from mpimine.tables.text.sniffing.cells import (
    QUANTITIES,
    Record,
    kind_of,
    split_records,
    usual_width,
    without_trailing_notes,
)
from mpimine.tables.text.sniffing.header import HeaderSniffer
from mpimine.tables.text.spellings import as_shown
from mpimine.tables.text.streams.source import MAX_LINE_BYTES, TextSource, line_too_long

_HEAD_LINES = 400
_HEAD_BYTES = 256 << 10
_CANDIDATES = "\t;|, "  # the first wins a tie
_ERROR_VALUES = tuple(word for word in MISSING_WORDS if word.startswith("#"))  # these begin no comment


@dataclass(frozen=True)
class Dialect:
    """The layout of a text. Lines count from 0."""

    delimiter: str
    names: tuple[str, ...]  # as written; empty where there is none
    header_line: int | None
    is_header_doubtful: bool
    is_first_row_doubtful: bool  # it is read as data, but could be the header
    skipped_lines: int  # above the data, besides the header and blank lines
    unit_lines: int  # those of them that are below the header
    data_offset: int  # in the bytes of `TextSource.chunks`
    sample: bytes  # the first whole lines of data
    guessed_encoding: str | None  # for the lines above the data
    header: bytes = b""  # the first line, if it is beyond doubt the header, and the data follows at once
    first_kinds: tuple[str, ...] = ()  # of the cells in the row below such a header

    def __str__(self) -> str:
        word = next((word for word, mark in DELIMITERS.items() if mark == self.delimiter), repr(self.delimiter))
        header = "no header" if self.header_line is None else f"header on line {self.header_line + 1}"
        return f"{word}-separated, {header}"


def sniff_dialect(source: TextSource, options: Reading) -> Dialect:
    """Judges the first 400 lines or so with each candidate delimiter. What the options give is not guessed."""
    skipped = options.skip_rows or 0
    offset, raw = _head(source, skipped)
    if any(b"\0" in line for line in raw):
        raise InputError(
            f"{source.path} is not HDF5 or Parquet, and has NUL bytes. If it is text, name its --encoding."
        )
    lines = [line.decode() for line in source.to_utf8(b"".join(raw))[0].splitlines(keepends=True)]
    delimiter = "," if source.sheet else options.delimiter
    top = 0
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].rstrip("\r\n"), re.ASCII)):
        top = 1
        if not delimiter and declared[1].isascii():
            delimiter = declared[1]
    comments = _leading_comments(lines, top)
    top += len(comments)
    choices = {mark: split_records(lines, top, mark) for mark in delimiter or _CANDIDATES}
    tables = {mark: _above_footer(records, options.skip_footer) for mark, records in choices.items()}
    if not delimiter:
        delimiter = max(choices, key=lambda mark: _delimiter_score(tables[mark], mark))
        if delimiter != "," and _is_one_column(tables[delimiter], delimiter, options):
            delimiter = ","
    records = choices[delimiter]
    if not records:
        raise InputError(f"{source.path} has no rows and no header. Remove it, or name another file.")

    sniffer = HeaderSniffer(tables[delimiter], missing_words(options))
    header, first = sniffer.split(options)
    if header is None and options.header is None and comments:
        header = sniffer.commented_header(lines, top, delimiter)
    names = sniffer.names(header, source.path)
    start = records[first - 1].end if first else top  # rows of empty cells from here on are the parser's
    above = sum(bool(line.strip()) for line in lines[:start]) - (header.end - header.line if header else 0)
    sample_end = records[-2].end if len(records) > 20 else records[-1].end  # the last record may be cut short
    is_doubtful = header is not None and options.header is None and (header.line < top or sniffer.could_be_data(header))
    is_first_doubtful = header is not None and options.skip_rows is None and first < len(records)
    is_first_doubtful = is_first_doubtful and sniffer.could_be_header(records[first])
    is_simple = header is not None and (offset, header.line, start, first) == (0, 0, 1, 1) and len(records) > 1
    is_simple &= not is_doubtful and not is_first_doubtful
    return Dialect(
        delimiter=delimiter,
        names=tuple(map(as_shown, names)) if source.sheet else names,
        header_line=None if header is None else skipped + header.line,
        is_header_doubtful=is_doubtful,
        is_first_row_doubtful=is_first_doubtful,
        skipped_lines=above,
        unit_lines=sum(bool(line.strip()) for line in lines[header.end : start]) if header else 0,
        data_offset=offset + sum(map(len, raw[:start])),
        sample=b"".join(raw[start:sample_end]),
        guessed_encoding=source.to_utf8(b"".join(raw[:start]))[1],
        header=raw[0] if is_simple else b"",
        first_kinds=tuple(map(kind_of, records[1].cells)) if is_simple else (),
    )


def begins_alike(source: TextSource, model: TextSource, dialect: Dialect) -> bool:
    """Whether a text has the model's header line, and next a row like the model's. Then it has its dialect."""
    if not dialect.header or source.sheet or model.sheet or source.encoding != model.encoding:
        return False
    head = next(source.chunks(), b"")[:_HEAD_BYTES]
    if not head.startswith(dialect.header) or b"\0" in head:
        return False
    row = re.match(rb"[^\r\n]+(?=[\r\n])", head[len(dialect.header) :])
    records = split_records([row[0].decode("latin-1")], 0, dialect.delimiter) if row else []
    if not records or len(records[0].cells) != len(dialect.first_kinds):
        return False
    cells = records[0].cells
    pairs = [pair for pair in zip(map(kind_of, cells), dialect.first_kinds, strict=True) if "missing" not in pair]
    is_units = any(cell.startswith(("(", "[")) for cell in cells)
    has_value = any(kind == other != "word" for kind, other in pairs)
    differs = any(kind != other and (kind in QUANTITIES or other in QUANTITIES) for kind, other in pairs)
    return has_value and not is_units and not differs and 2 * len(pairs) > len(cells)


def missing_words(options: Reading) -> frozenset[str]:
    """The --missing codes in lower case. No column has a name yet, so one column's code counts in all."""
    tokens = [token.lower() for token in options.missing]
    return frozenset(word.strip() for token in tokens for word in (token, token.partition("=")[2]))


def _above_footer(records: list[Record], skip: int | None) -> list[Record]:
    """The records to judge the layout by. If the text goes on below them, leaving some out does no harm."""
    if skip and len(records) - skip >= 2 and (len(records) < _HEAD_LINES // 2 or skip < len(records) // 2):
        return records[:-skip]
    return without_trailing_notes(records)


def _head(source: TextSource, skip: int) -> tuple[int, list[bytes]]:
    """(the offset after `skip` lines, the first whole lines from there)."""
    lines: list[bytes] = []
    offset, rest = 0, b""
    for chunk in source.chunks():
        if offset == 0 and not lines and not rest and chunk.startswith(codecs.BOM_UTF8):
            offset, chunk = len(codecs.BOM_UTF8), chunk[len(codecs.BOM_UTF8) :]
        for at in range(0, len(chunk), _HEAD_BYTES):
            *whole, rest = (rest + chunk[at : at + _HEAD_BYTES]).splitlines(keepends=True)
            if len(rest) > MAX_LINE_BYTES:
                raise line_too_long(source.path)
            offset += sum(map(len, whole[:skip]))
            lines += whole[skip:]
            skip = max(0, skip - len(whole))
            size = sum(map(len, lines))
            filled = [place for place, line in enumerate(lines) if line.strip(b"\r\n\t ,;")]
            data = [place for place in filled if not lines[place].startswith(b"#")]
            if len(data) >= _HEAD_LINES or (len(data) >= 8 and size > _HEAD_BYTES) or size > 2 * MAX_LINE_BYTES:
                return offset, lines[: data[:_HEAD_LINES][-1] + 1] if data else lines[:_HEAD_LINES]
    return offset, [*lines, rest] if rest and not skip else lines


def _leading_comments(lines: list[str], top: int) -> list[str]:
    for place in range(top, len(lines)):
        line = lines[place].lstrip()
        if line and (not line.startswith("#") or line.lower().startswith(_ERROR_VALUES)):
            return lines[top:place]
    return []  # if every line begins so, it is the data that does


def _delimiter_score(records: list[Record], delimiter: str) -> float:
    """A delimiter is right if it gives rows of one width whose cells look like values."""
    width = usual_width(records) if records else 0
    if width < 2:
        return 0.5 if delimiter == "," else 0.0
    regular = sum(record.filled <= width <= len(record.cells) for record in records) / len(records)
    cells = [cell for record in records[-20:] for cell in record.cells[:100]]
    stray_quotes = sum('"' in cell for cell in cells) / len(cells)
    return regular + _share_of_values(records) - stray_quotes / 2 - (0.2 if delimiter == " " else 0.0)


def _share_of_values(records: list[Record]) -> float:
    return fmean(kind_of(cell) != "word" for record in records[-20:] for cell in record.cells[:100])


def _is_one_column(records: list[Record], delimiter: str, options: Reading) -> bool:
    """Whether the mark lies within the values: it gives ragged rows, or more columns than the first line names."""
    sniffer, values = HeaderSniffer(records, missing_words(options)), _share_of_values(records)
    if values and delimiter != " ":
        return False
    header, first = sniffer.split(options)
    ragged = [len(row.cells) != sniffer.width for row in records[first:]]
    if sum(dropwhile(bool, reversed(ragged))) > (len(ragged) / 5 if values else 0):  # the last may be notes
        return delimiter == " "
    is_title_apart = values > 0.5 and len(records) > 1 and records[1].line > records[0].end
    if len(records[0].cells) >= sniffer.width or is_title_apart:
        return False
    is_prose = values <= (0.5 if sniffer.width == 2 else 0)
    return is_prose or header is None or len(header.cells) < max(2, sniffer.width - 1) or sniffer.could_be_data(header)
