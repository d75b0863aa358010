"""Parses one piece of text. `plain` takes the columns that it can. Of the others, Arrow reads clean ones straight
into their type, and the rest go through strings.

All ways must give the same. What Arrow accepts and the spellings do not is kept from it here.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mpimine.base.columns import MISSING_WORDS, Values
from mpimine.base.errors import plural, reason
from mpimine.kernels.files import record_ends, tidy
from mpimine.tables.arrow import data_of
from mpimine.tables.missing import MissingCodes
from mpimine.tables.text.parsing.conversion import ParsedColumn, RawColumn, parse_cells
from mpimine.tables.text.parsing.inference import TypeEvidence
from mpimine.tables.text.parsing.missing_codes import applied_codes, is_word
from mpimine.tables.text.parsing.plain import parse_plain
from mpimine.tables.text.spellings import compute, matches

_STRINGS = pa.dictionary(pa.int32(), pa.string())
_NATIVE = {
    "int64": pa.int64(),
    "float64": pa.float64(),
    "datetime64[D]": pa.date32(),
    "datetime64[us]": pa.timestamp("us"),
}
_HEXADECIMAL = re.compile(rb"[xX](?<=0.)(?<![0-9A-Za-z]0.)[0-9A-Fa-f]{1,16}(?![0-9A-Za-z])")


class BadRecord(Exception):
    """A row that cannot be parsed, at a byte offset in its piece."""

    def __init__(self, offset: int, problem: str) -> None:
        self.offset, self.problem = offset, problem


@dataclass(frozen=True)
class RawPiece:
    """A piece, cut into columns."""

    by_name: dict[str, RawColumn]
    num_rows: int

    @property
    def columns(self) -> list[RawColumn]:
        return list(self.by_name.values())

    def __getitem__(self, name: str) -> RawColumn:
        return self.by_name[name]


@dataclass(frozen=True)
class ParsedPiece:
    """A piece, converted."""

    columns: dict[str, ParsedColumn]
    rows: int
    empty_rows: int = 0
    swallowed: str | None = None  # a quoted field that may be rows


@dataclass(frozen=True)
class _Plan:
    """How Arrow is to read a piece."""

    types: dict[str, Any]
    mark: str = "."
    null_codes: frozenset[str] = frozenset()  # Arrow has one list for all columns that are not strings


class PieceParser:
    """Parses the pieces of one file. Where it is not plain, `split` cuts a piece into columns and `parse` converts."""

    def __init__(
        self, delimiter: str, names: Sequence[str], codes: MissingCodes, keeps_empty_rows: bool = False
    ) -> None:
        self._delimiter, self._names, self._keeps_empty_rows = delimiter, list(names), keeps_empty_rows
        self._codes = {name: tuple(c for c in codes.of(name) if c.lower() not in MISSING_WORDS) for name in names}

    def read(self, text: bytes, known: Mapping[str, TypeEvidence], *, as_strings: bool = False) -> ParsedPiece:
        """Converts whole records in UTF-8. `as_strings` spares Arrow a try at types that are not yet likely."""
        wanted = [None if self._codes[name] else known[name] for name in self._names]
        rows, plain = parse_plain(text, self._delimiter, wanted) or (0, [None] * len(wanted))
        columns = {name: column for name, column in zip(self._names, plain, strict=True) if column}
        if len(columns) == len(self._names):
            return ParsedPiece(columns, rows)
        table, empty_rows = self.split(text, dict.fromkeys(self._names, TypeEvidence(())) if as_strings else known)
        if table.num_rows != rows:
            columns = {}
        columns |= {name: self.parse(table[name], known[name]) for name in self._names if name not in columns}
        return ParsedPiece(columns, table.num_rows, empty_rows, self.suspect_quoted_field(text, table))

    def split(self, text: bytes, known: Mapping[str, TypeEvidence]) -> tuple[RawPiece, int]:
        """Returns the columns of whole records in UTF-8, and the number of empty rows, dropped or kept.

        Clean text is parsed once. Padded or ragged rows, or a value unlike the known type, take up to three tries.
        """
        text = text.removesuffix(b"\x1a")  # DOS's end of file
        _, whole, unclosed, padded = record_ends(text, ord(self._delimiter))
        if unclosed:
            raise BadRecord(whole, "a quote is opened and never closed. Close it, or double it inside quotes.")
        plan = self._plan(text, known)
        if not padded and self._delimiter != " ":
            table = self._try(text, plan)
            if table is not None and not _may_hold_empty_rows(table):
                return table, 0
        clean, count, fields = tidy(text, ord(self._delimiter), len(self._names))
        if clean is not None and self._keeps_empty_rows and (count or (len(self._names) == 1 and b'""' in text)):
            text, count = _with_empty_rows_filled(text, self._delimiter, len(self._names))
            clean = tidy(text, ord(self._delimiter), len(self._names))[0]
        if clean is None:
            raise BadRecord(
                count,
                f"this row has {plural(fields or 0, 'field')}, not {len(self._names)}. Mend or remove it; if the "
                "layout was misjudged, see --delimiter and --skip-rows.",
            )
        try:
            return self._try(clean, plan) or self._read(clean, _Plan(dict.fromkeys(self._names, _STRINGS))), count
        except pa.ArrowInvalid as error:
            raise BadRecord(0, f"the rows from here on cannot be parsed ({reason(error)}).") from error

    def parse(self, column: RawColumn, known: TypeEvidence) -> ParsedColumn:
        """Converts one column of `split` with the first of the known spellings that fits it, or else as text."""
        return parse_cells(column, known, self._delimiter)

    def verbatim(self, text: bytes, known: Mapping[str, TypeEvidence], names: Sequence[str]) -> list[ParsedColumn]:
        """Some columns as their cells' own text, less padding. It takes a pass of its own."""
        table, _ = self.split(text, {**known, **dict.fromkeys(names, TypeEvidence(()))})
        evidence, columns = TypeEvidence((), table.num_rows), []
        for array in (table[name].array for name in names):
            labels = compute().utf8_trim(array.dictionary, " \t")
            columns.append(ParsedColumn(None, Values(data_of(array.indices)), labels, evidence))
        return columns

    def suspect_quoted_field(self, text: bytes, table: RawPiece) -> str | None:
        """The start of a quoted field that holds a row's worth of text: perhaps two stray quotes made it."""
        if b'"' not in text or (text.count(b"\n") or text.count(b"\r")) <= table.num_rows:
            return None
        mark = rf"\x{ord(self._delimiter):02x}"
        separators = f"(?:[^{mark}]*{mark}){{{min(len(self._names) - 1, 50)}}}"
        for array in (cells.array for cells in table.columns if cells.array.type == _STRINGS):
            found = np.flatnonzero(matches(array.dictionary, r"[\r\n]") & matches(array.dictionary, separators))
            if len(found):
                return array.dictionary[found[0]].as_py()[:40]
        return None

    def _plan(self, text: bytes, known: Mapping[str, TypeEvidence]) -> _Plan:
        types = {name: _native_type(known[name]) for name in self._names}
        first = {name: known[name].spellings[0] for name in types if types[name] in _NATIVE.values()}
        mark = next((spelling.style for spelling in first.values() if spelling.dtype == "float64"), ".")
        # A code goes through strings until it has been seen, so that it is known to match.
        seen = {code for name in first for code in known[name].matched_codes}
        null_codes = frozenset(c for c in seen if is_word(c) and all(c in self._codes[name] for name in first))
        has_hexadecimal = pa.int64() in types.values() and _has_hexadecimal(text)
        for name, spelling in first.items():
            codes = applied_codes(self._codes[name], spelling) - null_codes
            if (
                (spelling.dtype == "float64" and spelling.style != mark)
                or (spelling.dtype == "int64" and has_hexadecimal)
                or not codes.isdisjoint(known[name].matched_codes)
                or any(not is_word(code, spelling) and code.encode() in text for code in codes)
            ):
                types[name] = _STRINGS
        return _Plan(types, mark, null_codes)

    def _try(self, text: bytes, plan: _Plan) -> RawPiece | None:
        try:
            table = self._read(text, plan)
        except pa.ArrowInvalid:
            return None
        # The usual spellings of NaN are nulls by now. Arrow knows others, such as `nan(1)`.
        floats = (cells.array for cells in table.columns if cells.array.type == pa.float64())
        return None if any(np.isnan(data_of(array)).any() for array in floats) else table

    def _read(self, text: bytes, plan: _Plan) -> RawPiece:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text or b"\n"),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 16, column_names=self._names),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=b'"' in text),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=plan.types,
                null_values=_usual_cases((*MISSING_WORDS, "NaN", "-NaN", "NaT", *plan.null_codes)),
                strings_can_be_null=False,
                decimal_point=plan.mark,
            ),
        )
        arrays = (column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns)
        columns = zip(self._names, arrays, strict=True)
        return RawPiece({name: RawColumn(array, self._codes[name]) for name, array in columns}, table.num_rows)


def _with_empty_rows_filled(text: bytes, delimiter: str, width: int) -> tuple[bytes, int]:
    """Puts quoted blanks, which `tidy` keeps, in each record of empty cells, and counts those. A blank line is none."""
    mark, blanks = re.escape(delimiter), "[" + " \t".replace(delimiter, "") + "]*"
    cell = f'{blanks}(?:""{blanks})?'
    empty = rf"(?<![^\r\n])(?!{blanks}(?![^\r\n]))({cell}(?:{mark}{cell})*)(?![^\r\n])"
    quoted = rf'(?<![^\r\n{mark}]){blanks}(?:"[^"]*")+'  # may hold lines that only look like records
    row, parts, end = delimiter.join(['" "'] * width).encode(), [], 0
    for match in re.finditer(f"{empty}|{quoted}".encode(), text):
        if match[1] and (delimiter != " " or b'"' in match[1]):
            parts.append(text[end : match.start()])
            end = match.end()
    return row.join([*parts, text[end:]]), len(parts)


def _native_type(known: TypeEvidence) -> Any:
    """Arrow's own type, where what it accepts is plain and has one meaning."""
    if not known.spellings or "decorated" in known.signs:
        return _STRINGS
    first = known.spellings[0]
    if first.dtype == "float64" and len(known.styles) > 1:
        return pa.string() if known.signs & {".", ","} == {"."} else _STRINGS  # so far all like 1.234
    return _STRINGS if first.style in ("dmy", "mdy") else _NATIVE.get(first.dtype, _STRINGS)


def _has_hexadecimal(text: bytes) -> bool:
    if b"x" not in text and b"X" not in text:
        return False
    characters = np.frombuffer(text, np.uint8)
    letters = np.flatnonzero(characters[1:] | 0x20 == ord("x"))  # far quicker than the pattern
    return bool((characters[letters] == ord("0")).any() and _HEXADECIMAL.search(text))


def _usual_cases(words: Iterable[str]) -> list[str]:
    return list({form for word in words for form in (word, word.lower(), word.upper(), word.title())})


def _may_hold_empty_rows(table: RawPiece) -> bool:
    def has_blank(array: Any) -> bool:
        strings = array.dictionary if array.type == _STRINGS else array
        return bool(array.null_count or (strings.type == pa.string() and matches(strings, r"^\s*$").any()))

    arrays = sorted((cells.array for cells in table.columns), key=lambda array: array.type not in _NATIVE.values())
    return all(map(has_blank, arrays))
