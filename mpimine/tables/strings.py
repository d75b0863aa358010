"""Text in memory that spells numbers or dates. It is read as the same column of a CSV file would be."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpimine.base.columns import MISSING_WORDS, Array, Column, Values
from mpimine.base.errors import plural
from mpimine.base.settings import NUMBER

if TYPE_CHECKING:
    from mpimine.tables.text.spellings import Spelling

Slicer = Callable[[slice], Values]

_PROBE_ROWS = 2048
_MAY_BE_SPELLED = re.compile(r"[0-9]|^[+-]?inf", re.IGNORECASE)
_ZONE = re.compile(r":[0-9]{2}([.,][0-9]+)? ?([ap]m)? ?(Z|UTC|GMT|[+-][0-9:]{2,5})$", re.IGNORECASE)
_PLAIN = re.compile(rf"{NUMBER}|[+-]?inf(inity)?|[0-9]{{4}}-[0-9]{{2}}.*", re.IGNORECASE)
_PADDED = re.compile(r"0[0-9]+")


class Adopted(NamedTuple):
    column: Column
    slicer: Slicer
    missing_words: Collection[str] = ()  # those that were made missing in order to type the column


class _Words(NamedTuple):
    """The distinct strings of a column that are in use and not missing."""

    texts: list[str]
    places: list[int]  # among the labels
    counts: Array


class _Trial(NamedTuple):
    spelling: "Spelling"
    values: Array
    fits: Array
    strays: Array  # neither read nor a code for missing


def retyped(column: Column, slicer: Slicer, codes: Collection[str]) -> Adopted:
    """A text column as numbers or dates, if all of it is; else as it was. `codes` mean missing, in lower case."""
    as_text = Adopted(column, slicer)
    probe = _words(slicer(slice(0, _PROBE_ROWS)))
    if _is_surely_text(probe, codes):
        return as_text
    labelled = slicer(slice(None))
    words = _words(labelled)
    if _is_surely_text(words, codes, trying=False):
        return as_text
    trials = _trials(words, codes)
    fitting = [trial for trial in trials if trial.fits.any() and not trial.strays.any()]
    doubt = _doubt(words, fitting) if fitting else _stray_remark(words, trials)
    if doubt or not fitting:
        return Adopted(replace(column, remark=doubt), slicer)
    spelling, read, fits, _ = fitting[0]
    assert labelled.labels is not None
    by_label, known = np.zeros(len(labelled.labels), read.dtype), np.zeros(len(labelled.labels), bool)
    by_label[words.places], known[words.places] = read, fits
    values = Values(by_label.take(labelled.data, mode="clip"), labelled.valid)
    values = values.without(~known.take(labelled.data, mode="clip"))
    dropped = [text for text, fit in zip(words.texts, fits, strict=True) if not fit]
    return Adopted(_column(column.name, spelling, words, fitting[0]), values.take, dropped)


def _words(values: Values) -> _Words:
    labels = [label.strip() for label in values.labels or ()]
    counts = np.bincount(values.present().astype(np.intp), minlength=len(labels))
    places = [place for place in np.flatnonzero(counts).tolist() if labels[place].lower() not in MISSING_WORDS]
    return _Words([labels[place] for place in places], places, counts[places])


def _is_surely_text(words: _Words, codes: Collection[str], *, trying: bool = True) -> bool:
    """Whether most values are neither numbers nor dates. Without `trying` spellings, only by a lack of digits."""
    wordy = np.array([not _MAY_BE_SPELLED.search(text) and text.lower() not in codes for text in words.texts], bool)
    half = words.counts.sum() / 2
    if words.counts[wordy].sum() > half:
        return True
    if not words.texts:
        return not trying  # the first rows may all be missing
    return trying and all(words.counts[trial.strays].sum() > half for trial in _trials(words, codes))


def _trials(words: _Words, codes: Collection[str]) -> list[_Trial]:
    """In the order of preference, up to the first that leaves no doubt."""
    import pyarrow as pa

    from mpimine.tables.text.spellings import SPELLINGS

    strings = pa.array(words.texts, pa.string())
    is_code = np.array([text.lower() in codes for text in words.texts], bool)
    is_word_code = is_code.copy()  # a code that is a number stays one among numbers
    is_word_code[is_code] = [not re.fullmatch(NUMBER, words.texts[place]) for place in np.flatnonzero(is_code)]
    trials = []
    for spelling in SPELLINGS:
        values, fits = spelling.read(strings)
        trials.append(_Trial(spelling, values, fits, ~fits & ~(is_word_code if spelling.is_number else is_code)))
        if spelling.style in ("", ".") and fits.any() and not trials[-1].strays.any():
            break
    return trials


def _doubt(words: _Words, fitting: list[_Trial]) -> str:
    """Why a column that could be read stays text."""
    first = fitting[0]
    if first.spelling.style == ",":
        example = next((text for text in words.texts if "," in text), words.texts[0])
        return f"it is text, such as {example!r}. If its commas are decimal marks, convert it to numbers"
    if first.spelling.is_number:
        padded = next(filter(_PADDED.fullmatch, words.texts), None)
        return f"it is text with leading zeros, such as {padded!r}. Convert it to numbers to mine it" if padded else ""
    for other in fitting:
        if other.spelling.dtype == first.spelling.dtype and (differ := other.values != first.values).any():
            return f"day and month cannot be told apart in {words.texts[int(differ.argmax())]!r}. Convert it to dates"
    return ""


def _stray_remark(words: _Words, trials: list[_Trial]) -> str:
    best = min(trials, key=lambda trial: int(words.counts[trial.strays].sum()))
    strays, others = int(words.counts[best.strays].sum()), int(words.counts[best.fits].sum())
    if not 0 < strays < others:
        return ""
    example = words.texts[int(best.strays.argmax())]
    return (
        f"it is read as text because of {plural(strays, 'value')} unlike the other {others:,}, such as {example!r}. "
        f"If that means missing, add missing={[example]!r}"
    )


def _column(name: str, spelling: "Spelling", words: _Words, trial: _Trial) -> Column:
    column = replace(Column.of_dtype(name, np.dtype(spelling.dtype)), nullable=True)
    read = {text: place for place, text in enumerate(words.texts) if trial.fits[place]}
    if column.kind == "timestamp":
        zoned = {bool(_ZONE.search(text)) for text in read}
        column = replace(column, utc=True in zoned)
        if len(zoned) > 1:
            return replace(column, remark="only some of its times have a zone. The others are taken to be UTC")
    for text, place in read.items():
        is_rounded = column.kind == "float" and text.lstrip("+-").isdecimal() and abs(trial.values[place]) >= 2**53
        if is_rounded or not _PLAIN.fullmatch(text):
            return replace(column, remark=f"{text!r} is read as {trial.values.view(column.dtype)[place]}, and so on")
    return column
