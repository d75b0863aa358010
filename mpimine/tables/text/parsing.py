"""Parses one piece of text. Arrow reads clean columns straight into their type; the rest go through strings."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mpimine.columns import MISSING_WORDS, Array, Values
from mpimine.errors import plural, reason
from mpimine.kernels.files import record_ends, tidy
from mpimine.tables.arrow import data_of, validity
from mpimine.tables.text.evidence import Evidence
from mpimine.tables.text.spellings import NANOSECOND_DAYS, Spelling, compute, matches, where

_STRINGS = pa.dictionary(pa.int32(), pa.string())
_NATIVE = {
    "int64": pa.int64(),
    "float64": pa.float64(),
    "datetime64[D]": pa.date32(),
    "datetime64[us]": pa.timestamp("us"),
}
_QUICK_TRIAL = 8


class BadRecord(Exception):
    def __init__(self, offset: int, problem: str) -> None:
        self.offset, self.problem = offset, problem


@dataclass(frozen=True)
class Parsed:
    """One column of a piece. Text keeps its labels as an Arrow array, as most text is never looked at."""

    spelling: Spelling | None
    values: Values
    labels: Any
    evidence: Evidence


class PieceParser:
    def __init__(self, delimiter: str, names: Sequence[str], missing: Sequence[str]) -> None:
        self._delimiter, self._names = delimiter, list(names)
        words = sorted(MISSING_WORDS | {token.strip().lower() for token in missing})
        self._null_values = list({form for w in words for form in (w, w.upper(), w.title())} | {"NaN", *missing})
        self._missing_pattern = "^(?:" + "|".join(map(re.escape, words)).replace("\\ ", " ") + ")$"

    def split(self, text: bytes, known: Mapping[str, Evidence]) -> tuple[Any, int]:
        """(the piece as an Arrow table, the number of empty rows that were dropped)."""
        text = text.removesuffix(b"\x1a")  # DOS's end of file
        _, whole, unclosed, padded = record_ends(text, ord(self._delimiter))
        if unclosed:
            raise BadRecord(whole, "a quote is opened and never closed. Close it, or double it inside quotes.")
        types = {name: self._native_type(known[name]) for name in self._names}
        decimals = [known[name].spellings[0].style for name in self._names if types[name] == pa.float64()]
        mark = decimals[0] if decimals else "."
        types |= {n: _STRINGS for n in self._names if types[n] == pa.float64() and known[n].styles != {mark}}
        if not padded and self._delimiter != " ":
            table = self._try(text, types, mark)
            if table is not None and not self._may_hold_empty_rows(table):
                return table, 0
        clean, count, fields = tidy(text, ord(self._delimiter), len(self._names))
        if clean is None:
            raise BadRecord(
                count,
                f"this row has {plural(fields or 0, 'field')}, not {len(self._names)}. Mend or remove it; if the "
                "layout was misjudged, see --delimiter and --skip-rows.",
            )
        table = self._try(clean, types, mark)
        try:
            return self._read(clean, dict.fromkeys(types, _STRINGS), mark) if table is None else table, count
        except pa.ArrowInvalid as error:
            raise BadRecord(0, f"the rows from here on cannot be parsed ({reason(error)}).") from error

    def parse(self, column: Any, known: Evidence, watched: Spelling | None) -> Parsed:
        array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        if pa.types.is_dictionary(array.type):
            return self._parse_strings(array, known, watched)
        data, valid, first = data_of(array), validity(array), known.spellings[0]
        values = Values(data if first.is_number else data.astype(np.int64, copy=False), valid)
        present = len(array) - array.null_count
        spellings = tuple(s for s in known.spellings if s.is_number == first.is_number or not present)
        if first.dtype != "float64":
            extremes = np.array([values.present().min(initial=0), values.present().max(initial=0)]).view(first.dtype)
            spellings = tuple(spelling for spelling in spellings if _can_hold(spelling, extremes))
        return Parsed(first, values, None, Evidence(spellings, present, nearly_fitting=present))

    def swallowed_rows(self, text: bytes, table: Any) -> str | None:
        """The start of a quoted field that holds a row's worth of text: perhaps two stray quotes made it."""
        if b'"' not in text or (text.count(b"\n") or text.count(b"\r")) <= table.num_rows:
            return None
        mark = rf"\x{ord(self._delimiter):02x}"
        separators = f"(?:[^{mark}]*{mark}){{{min(len(self._names) - 1, 50)}}}"
        for array in (chunk for column in table.columns for chunk in column.chunks if chunk.type == _STRINGS):
            found = np.flatnonzero(matches(array.dictionary, r"[\r\n]") & matches(array.dictionary, separators))
            if len(found):
                return array.dictionary[found[0]].as_py()[:40]
        return None

    def strays(self, column: Any, watched: Spelling) -> float:
        """The share of a column's values that a spelling cannot read."""
        evidence = self.parse(column, Evidence(()), watched).evidence
        return 1 - evidence.nearly_fitting / evidence.present if evidence.present else 0.0

    @staticmethod
    def _native_type(known: Evidence) -> Any:
        """Arrow's own type, where all that it would accept is plain and has one meaning."""
        if not known.spellings or "decorated" in known.signs:
            return _STRINGS
        first = known.spellings[0]
        if first.style in ("dmy", "mdy") or (first.dtype == "float64" and len(known.styles) > 1):
            return _STRINGS
        return _NATIVE.get(first.dtype, _STRINGS)

    def _try(self, text: bytes, types: dict[str, Any], mark: str) -> Any:
        try:
            return self._read(text, types, mark)
        except pa.ArrowInvalid:
            return None

    def _read(self, text: bytes, types: dict[str, Any], mark: str) -> Any:
        return pyarrow.csv.read_csv(
            pa.BufferReader(text or b"\n"),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 16, column_names=self._names),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=b'"' in text),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                null_values=self._null_values,
                strings_can_be_null=True,
                decimal_point=mark,
            ),
        )

    @staticmethod
    def _may_hold_empty_rows(table: Any) -> bool:
        def has_blank(array: Any) -> bool:
            is_text = pa.types.is_dictionary(array.type)
            return bool(array.null_count or (is_text and matches(array.dictionary, r"^\s*$").any()))

        columns = sorted(table.columns, key=lambda column: pa.types.is_dictionary(column.type))
        return all(any(map(has_blank, column.chunks)) for column in columns)

    def _parse_strings(self, array: Any, known: Evidence, watched: Spelling | None) -> Parsed:
        codes = Values(data_of(array.indices), validity(array.indices))
        strings = compute().utf8_trim_whitespace(array.dictionary)
        if matches(strings, r"[\x{ff10}-\x{ff19}]").any():  # full-width digits
            strings = compute().utf8_normalize(strings, "NFKC")
        given = ~matches(strings, self._missing_pattern)
        codes = codes.without(_spread(~given, codes))
        strings = where(strings, given)
        fitting = {s: data for s in known.spellings if (data := _read_all(s, strings)) is not None}
        present = len(codes.present())
        evidence = Evidence(tuple(fitting), present, nearly_fitting=present)
        if fitting:
            first = next(iter(fitting))
            values = Values(_spread(_scatter(fitting[first], given), codes), codes.valid)
            return Parsed(first, values, None, _with_signs(evidence, strings, first))
        if watched is not None:
            is_stray = _spread(_scatter(~watched.read(strings)[1], given), codes)
            rows = np.flatnonzero(is_stray if codes.valid is None else is_stray & codes.valid)
            stray = (0, 0, int(rows[0]), array[rows[0]].as_py().strip()[:80]) if len(rows) else None
            evidence = replace(evidence, nearly_fitting=present - len(rows), stray=stray)
        return Parsed(None, codes, array.dictionary, evidence)


def _can_hold(spelling: Spelling, extremes: Array) -> bool:
    if spelling.dtype == "uint64":
        return bool(extremes[0].view(np.int64) >= 0)
    if spelling.dtype == "datetime64[ns]":
        return bool((abs(extremes.astype("datetime64[D]").view(np.int64)) < NANOSECOND_DAYS).all())
    return True


def _read_all(spelling: Spelling, strings: Any) -> Array | None:
    if len(strings) > _QUICK_TRIAL and not spelling.read(strings[:_QUICK_TRIAL])[1].all():
        return None
    data, fits = spelling.read(strings)
    return data if fits.all() else None


def _with_signs(evidence: Evidence, strings: Any, spelling: Spelling) -> Evidence:
    if spelling.is_number:
        doubtful, patterns = "[.,]", {"percent": "%", "decorated": r"[^\d.,einfty-]|[.,].*[.,]|-$"}
        if spelling.dtype != "float64":
            patterns["decorated"] += "|[.,]"
    else:
        doubtful, patterns = (r"^\d\d?[-/]\d", {"zone": r":\d\d.*[z+-]|utc|gmt", "decorated": r"[^\d:.t -]|:.*-"})
        patterns["short year"] = r"^\d\d?[-/. ]+\w+[-/. ]+\d\d(?:$|[t, ])"
    examples = np.flatnonzero(matches(strings, doubtful))
    return replace(
        evidence,
        example=strings[examples[0]].as_py() if len(examples) else "",
        signs=frozenset(sign for sign, pattern in patterns.items() if matches(strings, pattern).any()),
    )


def _scatter(data: Array, places: Array) -> Array:
    result = np.zeros(len(places), data.dtype)
    result[places] = data
    return result


def _spread(by_label: Array, codes: Values) -> Array:
    return by_label.take(codes.data, mode="clip") if len(by_label) else np.zeros(len(codes.data), by_label.dtype)
