"""Text in memory that spells numbers or dates. It is read as the same column of a CSV file would be."""

import re
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpimine.base.columns import MISSING_WORDS, Array, Column, Values
from mpimine.base.errors import plural
from mpimine.base.options import NUMBER

if TYPE_CHECKING:
    from mpimine.tables.text.spellings import Spelling

SliceReader = Callable[[slice], Values]

_PROBE_ROWS = 2048
_MAY_BE_SPELLED = re.compile(r"[0-9]|^[+-]?inf", re.IGNORECASE)
_ZONE = re.compile(r":[0-9]{2}([.,][0-9]+)? ?([ap]m)? ?(Z|UTC|GMT|[+-][0-9:]{2,5})$", re.IGNORECASE)
_PLAIN = re.compile(rf"{NUMBER}|[+-]?inf(inity)?|[0-9]{{4}}-[0-9]{{2}}.*", re.IGNORECASE)
_PADDED = re.compile(r"0[0-9]+")


class TypedColumn(NamedTuple):
    """A column, and the function that reads a slice of its rows."""

    column: Column
    read: SliceReader
    missing_words: Collection[str] = ()  # those that were made missing in order to type the column


class Styles(NamedTuple):
    """What settles a column's decimal mark or date order. The first that fits its values wins."""

    decimal: str | None = None
    date_order: str | None = None
    mined: str | None = None  # None unless saved rules know the column as numbers or dates


NO_STYLES = Styles()


class _DistinctStrings(NamedTuple):
    """The distinct strings of a column that are in use and not missing."""

    texts: list[str]
    label_codes: list[int]
    counts: Array  # rows


class _Attempt(NamedTuple):
    """The distinct strings as one spelling reads them. Each array has an entry a string."""

    spelling: "Spelling"
    values: Array
    parsed: Array
    failed: Array  # neither read nor a code for missing


def parse_strings(column: Column, read: SliceReader, codes: Collection[str], styles: Styles) -> TypedColumn:
    """A text column as numbers or dates, if all of it is; else as it was.

    `codes` mean missing, and are in lower case. Each distinct string is parsed once. A column whose first rows are
    mostly words is not read further.
    """
    as_text = TypedColumn(column, read)
    probe = _distinct_strings(read(slice(0, _PROBE_ROWS)))
    if probe.texts and (_mostly_lacks_digits(probe, codes) or _mostly_fails_to_parse(probe, codes)):
        return as_text
    strings = read(slice(None))
    distinct = _distinct_strings(strings)
    if not distinct.texts or _mostly_lacks_digits(distinct, codes):
        return as_text
    attempts = _try_spellings(distinct, codes, try_commas="," in styles)
    successes = [attempt for attempt in attempts if attempt.parsed.any() and not attempt.failed.any()]
    if not successes:
        return TypedColumn(column._replace(remark=_failure_remark(distinct, attempts)), read)
    settled = [attempt for style in styles if style for attempt in successes if attempt.spelling.style == style]
    successes = settled[:1] or successes
    is_expected = successes[0].spelling.is_number and (styles.mined is not None or styles.decimal == ",")
    if not is_expected and (remark := _ambiguity(distinct, successes)):
        return TypedColumn(column._replace(remark=remark), read)
    best = successes[0]
    missing_words = [text for text, parsed in zip(distinct.texts, best.parsed, strict=True) if not parsed]
    column = _column(column.name, distinct, best)
    if settled or not best.spelling.is_number or any("." in text or "," in text for text in distinct.texts):
        column = column._replace(style=best.spelling.style)
    return TypedColumn(column, _row_values(strings, distinct, best).take, missing_words)


def _row_values(strings: Values, distinct: _DistinctStrings, attempt: _Attempt) -> Values:
    """Each row's value, from those of the distinct strings."""
    assert strings.labels is not None
    by_label = np.zeros(len(strings.labels), attempt.values.dtype)
    by_label[distinct.label_codes] = attempt.values
    parsed = np.zeros(len(strings.labels), bool)
    parsed[distinct.label_codes] = attempt.parsed
    values = Values(by_label.take(strings.data, mode="clip"), strings.valid)
    return values.without(~parsed.take(strings.data, mode="clip"))


def _distinct_strings(values: Values) -> _DistinctStrings:
    labels = [label.strip() for label in values.labels or ()]
    counts = np.bincount(values.present().astype(np.intp), minlength=len(labels))
    label_codes = [place for place in np.flatnonzero(counts).tolist() if labels[place].lower() not in MISSING_WORDS]
    return _DistinctStrings([labels[place] for place in label_codes], label_codes, counts[label_codes])


def _mostly_lacks_digits(distinct: _DistinctStrings, codes: Collection[str]) -> bool:
    is_word = [not _MAY_BE_SPELLED.search(text) and text.lower() not in codes for text in distinct.texts]
    return bool(distinct.counts[is_word].sum() > distinct.counts.sum() / 2)


def _mostly_fails_to_parse(distinct: _DistinctStrings, codes: Collection[str]) -> bool:
    half = distinct.counts.sum() / 2
    return all(distinct.counts[attempt.failed].sum() > half for attempt in _try_spellings(distinct, codes))


def _try_spellings(distinct: _DistinctStrings, codes: Collection[str], *, try_commas: bool = False) -> list[_Attempt]:
    """In the order of preference, up to the first that leaves no doubt."""
    import pyarrow as pa

    from mpimine.tables.text.spellings import SPELLINGS

    strings = pa.array(distinct.texts, pa.string())
    is_code = np.array([text.lower() in codes for text in distinct.texts], bool)
    is_word_code = is_code.copy()  # a code that is a number stays one among numbers
    is_word_code[is_code] = [not re.fullmatch(NUMBER, distinct.texts[place]) for place in np.flatnonzero(is_code)]
    attempts = []
    for spelling in SPELLINGS:
        values, parsed = spelling.read(strings)
        is_missing = is_word_code if spelling.is_number else is_code
        failed = ~parsed & ~is_missing
        attempts.append(_Attempt(spelling, values, parsed, failed))
        if spelling.style in ("", "," if try_commas else ".") and parsed.any() and not failed.any():
            break
    return attempts


def _ambiguity(distinct: _DistinctStrings, successes: list[_Attempt]) -> str:
    """Why a column that could be read stays text."""
    first = successes[0]
    if first.spelling.style == ",":
        example = next((text for text in distinct.texts if "," in text), distinct.texts[0])
        return f"it is text, such as {example!r}. If its commas are decimal marks, convert it to numbers"
    if first.spelling.is_number:
        padded = next(filter(_PADDED.fullmatch, distinct.texts), None)
        return f"it is text with leading zeros, such as {padded!r}. Convert it to numbers to mine it" if padded else ""
    for other in successes:
        if other.spelling.dtype == first.spelling.dtype and (differ := other.values != first.values).any():
            return (
                f"day and month cannot be told apart in {distinct.texts[int(differ.argmax())]!r}. Convert it to dates"
            )
    return ""


def _failure_remark(distinct: _DistinctStrings, attempts: list[_Attempt]) -> str:
    best = min(attempts, key=lambda attempt: int(distinct.counts[attempt.failed].sum()))
    failed, others = int(distinct.counts[best.failed].sum()), int(distinct.counts[best.parsed].sum())
    if not 0 < failed < others:
        return ""
    example = distinct.texts[int(best.failed.argmax())]
    return (
        f"it is read as text because of {plural(failed, 'value')} unlike the other {others:,}, such as {example!r}. "
        f"If that means missing, add missing={[example]!r}"
    )


def _column(name: str, distinct: _DistinctStrings, attempt: _Attempt) -> Column:
    column = Column.of_dtype(name, np.dtype(attempt.spelling.dtype))._replace(nullable=True)
    read = {text: place for place, text in enumerate(distinct.texts) if attempt.parsed[place]}
    if column.kind == "timestamp":
        zoned = {bool(_ZONE.search(text)) for text in read}
        column = column._replace(utc=True in zoned)
        if len(zoned) > 1:
            return column._replace(remark="only some of its times have a zone. The others are taken to be UTC")
    for text, place in read.items():
        is_rounded = column.kind == "float" and text.lstrip("+-").isdecimal() and abs(attempt.values[place]) >= 2**53
        if is_rounded or (attempt.spelling.style == "," and "." in text) or not _PLAIN.fullmatch(text):
            return column._replace(remark=f"{text!r} is read as {attempt.values.view(column.dtype)[place]}, and so on")
    return column
