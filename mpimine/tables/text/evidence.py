"""What the text has shown about each column so far, and the type that follows from all of it."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpimine.columns import Column
from mpimine.errors import plural
from mpimine.settings import Reading
from mpimine.tables.text.spellings import DATES, SPELLINGS, Spelling

_REMARKS = {
    "percent": "its percent signs are dropped, so 5% is 5",
    "short year": "its years have two digits. They are taken to come last, and to lie in 1969 to 2068",
}

Stray = tuple[int, int, int, str]  # file, offset of its piece, row in the piece, text


@dataclass(frozen=True)
class Evidence:
    """Evidence only ever rules spellings out, so the order in which pieces are read does not matter."""

    spellings: tuple[Spelling, ...]  # those that fit every value; none: it is text
    present: int = 0
    example: str = ""  # a value whose meaning depends on the spelling
    signs: frozenset[str] = frozenset()  # those of _REMARKS, "zone", and "decorated": more than Arrow reads
    nearly_fitting: int = 0  # values that fit the spelling which is watched for strays
    stray: Stray | None = None

    @classmethod
    def none_yet(cls, options: Reading) -> Evidence:
        allowed = {"", *(options.decimal or ".,"), *([options.date_order] if options.date_order else ["dmy", "mdy"])}
        return cls(tuple(spelling for spelling in SPELLINGS if spelling.style in allowed))

    def stored(self) -> list[Any]:
        spellings = [[spelling.dtype, spelling.style] for spelling in self.spellings]
        return [spellings, self.present, self.example, sorted(self.signs), self.nearly_fitting, self.stray]

    @classmethod
    def restored(cls, stored: list[Any]) -> Evidence:
        spellings, present, example, signs, fitting, stray = stored
        spellings = tuple(Spelling(*spelling) for spelling in spellings)
        return cls(spellings, present, example, frozenset(signs), fitting, stray and tuple(stray))

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(
            tuple(spelling for spelling in self.spellings if spelling in other.spellings),
            self.present + other.present,
            self.example or other.example,
            self.signs | other.signs,
            self.nearly_fitting + other.nearly_fitting,
            min(filter(None, (self.stray, other.stray)), default=None),
        )

    @property
    def styles(self) -> set[str]:
        return {spelling.style for spelling in self.spellings}

    def only(self, style: str) -> Evidence:
        return replace(self, spellings=tuple(spelling for spelling in self.spellings if spelling.style == style))


def decimal_mark(evidence: Collection[Evidence]) -> str | None:
    """The mark that the columns which show one, and leave no doubt about it, agree on."""
    marks = {mark for column in evidence for mark in ".," if column.styles == {mark} and mark in column.example}
    return marks.pop() if len(marks) == 1 else None


def narrowed(evidence: Mapping[str, Evidence], delimiter: str, *, is_final: bool = True) -> dict[str, Evidence]:
    """Settles `1,234` and `1.234` by the other columns, or else by what is usual with that delimiter."""
    mark = decimal_mark(evidence.values())

    def narrow(column: Evidence) -> Evidence:
        if not column.example or column.styles != {".", ","}:
            return column
        has_comma = "," in column.example
        if delimiter == "," and not has_comma:  # a quoted `1,2` elsewhere may well be a list
            return column if mark == "," else column.only(".")
        usual = is_final and (delimiter == "," or (delimiter != ";" and not has_comma))
        return column.only(mark or ".") if mark or usual else column

    return {name: narrow(column) for name, column in evidence.items()}


def conclude(name: str, evidence: Evidence, stray_place: str) -> Column:
    if not evidence.present:
        return Column(name, "empty")
    if not evidence.spellings:
        if 2 * evidence.nearly_fitting <= evidence.present:
            return Column(name, "text")
        if evidence.stray is None:
            return Column(name, "text", remark="its values mix decimal marks or date orders. Write them all alike")
        strays, value = evidence.present - evidence.nearly_fitting, evidence.stray[3]
        remark = (
            f"it is read as text because of {plural(strays, 'value')} unlike the other {evidence.nearly_fitting:,}, "
            f"first {value!r} in {stray_place}. "
        )
        remark += (
            "Remove the repeated header"
            if value == name
            else f"If that means missing, add --missing={shlex.quote(value)}"
        )
        return Column(name, "text", remark=remark)
    if evidence.example and evidence.styles == {".", ","}:
        doubt = f"{evidence.example!r} may hold a decimal mark or a thousands separator. Add --decimal . or --decimal ,"
        return Column(name, "ambiguous", remark=doubt)
    if evidence.styles == {"dmy", "mdy"}:
        doubt = f"day and month cannot be told apart in {evidence.example!r}. Add --date-order dmy or --date-order mdy"
        return Column(name, "ambiguous", remark=doubt)
    column = Column.of_dtype(name, np.dtype(evidence.spellings[0].dtype))
    remark = next((text for sign, text in _REMARKS.items() if sign in evidence.signs), "")
    return replace(column, nullable=True, utc="zone" in evidence.signs, remark=remark)


def watched_spellings(evidence: Evidence) -> list[Spelling]:
    """The most lenient spelling of each style: a value that one cannot read is a stray."""
    return [spelling for spelling in evidence.spellings if spelling.dtype in ("float64", DATES[1].dtype)]
