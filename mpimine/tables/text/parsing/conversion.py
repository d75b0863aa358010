"""Converts one column of a piece to values, and collects the evidence that it gives about the column's type."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpimine.base.columns import MISSING_WORDS, Array, Values
from mpimine.tables.arrow import data_of, validity
from mpimine.tables.text.parsing.inference import Tally, TypeEvidence
from mpimine.tables.text.parsing.missing_codes import applied_codes, code_pattern, literally, table_value
from mpimine.tables.text.spellings import NANOSECOND_DAYS, PERIODS, Spelling, compute, matches, where

_QUICK_TRIAL = 8
_MISSING = "^(?:" + "|".join(map(literally, sorted(MISSING_WORDS))) + ")$"
_EITHER_MARK = r"^-?(?:[1-9]\d{0,2}\.\d{3}|\d{1,15})$"
# A quick test that all numbers, dates and durations pass, and little other text.
_MAY_BE_VALUE = (
    r"^[^a-z]*(?:(?:us\$|r\$|usd|eur|gbp|chf)[^a-z]*)?(?:\d|inf)"
    r"|^(?:q[1-4]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)

# The signs that a value can show. "decorated" is more than Arrow reads.
_NUMBER_SIGNS = {"percent": "%", "decorated": r"[^\d.,einfty-]|[.,].*[.,]|-$"}
_MARK_SIGNS = {".": r"\.", ",": ",", "dollar": r"(?:^|[^r])\$|[£¥₹]|usd|gbp"}
_DATE_SIGNS = {
    "zone": r":\d\d.*[z+-]|utc|gmt",
    "decorated": r"[^\d:.t -]|:.*-|  ",
    "short year": r"^\d\d?[-/. ]+\w+[-/. ]+\d\d(?:$|[t, ])",
    "dotted": r"^\d\d?\. *\d",
    "day first": r"^(?:1[3-9]|[23]\d)[-/.] *\d",
    "period": "|".join(f"^{form}$" for form in PERIODS),
}


class RawColumn(NamedTuple):
    array: Any  # as Arrow read it: in its type, as a dictionary, or as strings if all so far were like 1.234
    codes: tuple[str, ...] = ()  # the column's --missing codes


@dataclass(frozen=True)
class ParsedColumn:
    """One column of a piece. Text keeps its labels as an Arrow array, as most text is never looked at."""

    spelling: Spelling | None
    values: Values
    labels: Any
    evidence: TypeEvidence
    has_codes: bool = False  # whether a missing value may be a code, which a column of text would keep
    codes_vary: bool = False  # whether another spelling that fits would have other cells missing


def parse_cells(cells: RawColumn, known: TypeEvidence, delimiter: str) -> ParsedColumn:
    """Reads the cells with the first of the known spellings that fits them all, or else as text."""
    if cells.array.type == pa.string():
        parsed = _parse_either_mark(cells, known) or _Strings(cells.array.dictionary_encode(), cells.codes).parse(known)
    elif pa.types.is_dictionary(cells.array.type):
        parsed = _Strings(*cells).parse(known)
    else:
        parsed = _parse_native(cells, known)
    evidence = parsed.evidence
    signs = delimiter_signs(evidence.signs, delimiter)
    stray = next((tally.first for tally in evidence.tallies.values() if tally.first), None)
    return replace(parsed, evidence=replace(evidence, signs=signs, stray=stray))


def delimiter_signs(signs: frozenset[str], delimiter: str) -> frozenset[str]:
    """The signs, with those that tell whether files differ in their decimal marks."""
    if delimiter != ",":
        return signs | {"other delimiter"}
    return signs | {"comma-separated point"} if "." in signs else signs


def _parse_native(cells: RawColumn, known: TypeEvidence) -> ParsedColumn:
    data, first = data_of(cells.array), known.spellings[0]
    is_float = first.dtype == "float64"
    values = Values(data + 0.0 if is_float else data.astype(np.int64, copy=False), validity(cells.array))  # no -0
    present = values.data if values.valid is None else values.data[values.valid]
    found = {c: v for c in cells.codes if (v := table_value(c, first)) is not None and (present == v).any()}
    extremes = None if is_float else _extremes(present, first)
    spellings: list[Spelling] = []
    matched: set[str] = set()
    for spelling in known.spellings:
        codes, rest, ends = applied_codes(tuple(found), spelling), present, extremes
        if codes:
            rest = present[~np.isin(present, [found[code] for code in codes])]
            ends = None if is_float else _extremes(rest, first)
        if not len(rest) or (spelling.family == first.family and (ends is None or _can_hold(spelling, ends))):
            spellings.append(spelling)
            matched |= codes
    # Arrow leaves no text to look at: a whole number is taken to have shown no mark.
    has_mark = values.data != np.floor(values.data) if is_float else None
    tallies, unlike = {}, _tally(np.zeros(len(data), bool), values.valid, cells.array)
    for tallied in known.tallied:
        if tallied.family != first.family:
            tallies[tallied] = unlike
        elif has_mark is not None and tallied.style != first.style:
            tallies[tallied] = _tally(~has_mark, values.valid, cells.array)
        else:
            tallies[tallied] = Tally(len(present))
    signs = frozenset(first.style if has_mark is not None and has_mark.any() else ())
    evidence = TypeEvidence(
        tuple(spellings), len(present), signs=signs, matched_codes=frozenset(matched), tallies=tallies
    )
    return ParsedColumn(first, values, None, evidence, has_codes=bool(cells.codes), codes_vary=bool(matched))


def _parse_either_mark(cells: RawColumn, known: TypeEvidence) -> ParsedColumn | None:
    """A quick way through a column of three decimals, which never shows that its points are no separators."""
    array, is_number = cells.array, matches(cells.array, _EITHER_MARK)
    if not matches(where(array, ~is_number), _MISSING).all():
        return None
    numbers = data_of(where(array, is_number).cast(pa.float64())) + 0.0
    if any((numbers == table_value(code, known.spellings[0])).any() for code in cells.codes if code[-1:].isdigit()):
        return None
    spellings = tuple(s for s in known.spellings if s.dtype != "uint64" or not (numbers < 0).any())
    unlike = _tally(np.zeros(len(array), bool), is_number, array)
    tallies = {tallied: Tally(len(numbers)) if tallied.is_number else unlike for tallied in known.tallied}
    evidence = TypeEvidence(spellings, len(numbers), known.example, frozenset("."), tallies=tallies)
    return ParsedColumn(spellings[0], Values(_scatter(numbers, is_number)).without(~is_number), None, evidence)


class _Strings:
    """A column as its distinct strings. Masks are over those that are not one of the usual words for missing."""

    def __init__(self, array: Any, codes: tuple[str, ...]) -> None:
        self._array = array
        strings = compute().utf8_trim_whitespace(array.dictionary)
        is_wide = compute().match_substring_regex(strings, r"[\x{ff10}-\x{ff19}]")  # full-width digits
        if is_wide.true_count:
            strings = compute().if_else(is_wide, compute().utf8_normalize(strings, "NFKC"), strings)
        self._given = ~matches(strings, _MISSING)
        rows = Values(data_of(array.indices), validity(array.indices))
        self._rows = rows.without(_spread(~self._given, rows))
        self._strings = where(strings, self._given)
        self._codes = {c: found for c in codes if (found := matches(self._strings, code_pattern(c))).any()}

    def parse(self, known: TypeEvidence) -> ParsedColumn:
        fitting = {}
        for spelling in known.spellings:
            data = _read_all(spelling, where(self._strings, self._kept(spelling)))
            if data is not None:
                fitting[spelling] = data
        tallies = self._tallies(known.tallied, list(fitting))
        if not fitting:
            evidence = TypeEvidence((), len(self._rows.present()), tallies=tallies)
            return ParsedColumn(None, self._rows, self._array.dictionary, evidence)
        first = next(iter(fitting))
        kept = self._kept(first)
        values = Values(self._by_row(_scatter(fitting[first], kept)), self._rows.valid)
        if not kept.all():
            values = values.without(self._by_row(~kept))
        applied = {applied_codes(tuple(self._codes), spelling) for spelling in fitting}
        evidence = TypeEvidence(
            tuple(fitting), len(values.present()), matched_codes=frozenset().union(*applied), tallies=tallies
        )
        evidence = _with_signs(evidence, where(self._strings, kept), first)
        return ParsedColumn(first, values, None, evidence, has_codes=bool(self._codes), codes_vary=len(applied) > 1)

    def _kept(self, spelling: Spelling) -> Array:
        kept = np.ones(len(self._strings), bool)
        for code in applied_codes(tuple(self._codes), spelling):
            kept &= ~self._codes[code]
        return kept

    def _by_row(self, by_string: Array) -> Array:
        return _spread(_scatter(by_string, self._given), self._rows)

    def _tallies(self, tallied: tuple[Spelling, ...], fitting: list[Spelling]) -> dict[Spelling, Tally]:
        tallies, families = {}, {spelling.family for spelling in fitting}
        styles = {(spelling.family, spelling.style) for spelling in fitting}
        likely = np.ones(len(self._strings), bool) if fitting else matches(self._strings, _MAY_BE_VALUE)
        strings = where(self._strings, likely)
        for spelling in tallied:
            if (spelling.family, spelling.style) in styles:
                fits = np.ones(len(self._array), bool)
            elif not len(strings) or (families and spelling.family not in families):
                fits = np.zeros(len(self._array), bool)
            else:
                fits = self._by_row(_scatter(spelling.recognises(strings), likely))
            counted = self._by_row(self._kept(spelling)) if self._codes else self._rows.valid
            if counted is not None and self._rows.valid is not None:
                counted = counted & self._rows.valid
            tallies[spelling] = _tally(fits, counted, self._array)
        return tallies


def _tally(fits: Array, counted: Array | None, array: Any) -> Tally:
    is_stray = ~fits if counted is None else ~fits & counted
    total = len(fits) if counted is None else int(np.count_nonzero(counted))
    strays = int(np.count_nonzero(is_stray))
    if not strays:
        return Tally(total)
    row = int(is_stray.argmax())
    cell = array[row] if array.type in (pa.string(), pa.int64(), pa.float64()) else array[row].cast(pa.string())
    return Tally(total - strays, strays, (0, 0, row, str(cell.as_py()).strip()[:80]))


def _extremes(present: Array, spelling: Spelling) -> Array:
    return np.array([present.min(initial=0), present.max(initial=0)]).view(spelling.dtype)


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


def _with_signs(evidence: TypeEvidence, strings: Any, spelling: Spelling) -> TypeEvidence:
    if spelling.family == "duration":
        return evidence
    examples = np.flatnonzero(matches(strings, "[.,]" if spelling.is_number else r"^\d\d?[-/]\d\d?[-/]"))
    patterns = dict(_NUMBER_SIGNS if spelling.is_number else _DATE_SIGNS)
    if spelling.is_number:
        patterns |= _MARK_SIGNS
        if spelling.dtype != "float64":
            patterns["decorated"] += "|[.,]"
    else:
        patterns["decorated"] += "|" + patterns["period"]
    return replace(
        evidence,
        example=strings[examples[0]].as_py() if len(examples) else "",
        signs=frozenset(sign for sign, pattern in patterns.items() if matches(strings, pattern).any()),
    )


def _scatter(data: Array, places: Array) -> Array:
    result = np.zeros(len(places), data.dtype)
    result[places] = data
    return result


def _spread(by_label: Array, rows: Values) -> Array:
    return by_label.take(rows.data, mode="clip") if len(by_label) else np.zeros(len(rows.data), by_label.dtype)
