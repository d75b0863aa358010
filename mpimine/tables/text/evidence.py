"""What the text has shown about each column so far, and the type that follows from all of it."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Column
from mpimine.base.errors import plural
from mpimine.base.settings import Reading
from mpimine.tables.text.numbers import as_shown
from mpimine.tables.text.spellings import SPELLINGS, Spelling

_REMARKS = {
    "percent": "its percent signs are dropped, so 5% is 5",
    "short year": "its years have two digits. They are taken to come last, and to lie in 1969 to 2068",
    "period": "a month or a quarter is read as the date of its first day",
}

Stray = tuple[int, int, int, str]  # file, offset of its piece, row in the piece, text


class Tally(NamedTuple):
    """How the values of a column fare under one spelling."""

    fitting: int = 0
    strays: int = 0
    first: Stray | None = None

    def plus(self, other: Tally) -> Tally:
        first = min(filter(None, (self.first, other.first)), default=None)
        return Tally(self.fitting + other.fitting, self.strays + other.strays, first)


@dataclass(frozen=True)
class Evidence:
    """Evidence only ever rules spellings out, so the order in which pieces are read does not matter."""

    spellings: tuple[Spelling, ...]  # those that fit every value; none: it is text
    present: int = 0
    example: str = ""  # a value whose meaning depends on the spelling
    signs: frozenset[str] = frozenset()  # what some value shows (see values.py), and which options were given
    nearly_fitting: int = 0  # of a column of text, by the best tally, once it is narrowed
    stray: Stray | None = None  # likewise; of one piece, any stray: its file and offset hold for the tallies
    matched_codes: frozenset[str] = frozenset()  # the --missing codes that were read as missing, as typed
    watched: tuple[Spelling, ...] = ()  # those to keep a tally for
    tallies: Mapping[Spelling, Tally] = field(default_factory=dict)
    guess: str = ""  # how `narrowed` chose a decimal mark, for the user

    @classmethod
    def none_yet(cls, options: Reading) -> Evidence:
        allowed = {"", *(options.decimal or ".,"), *([options.date_order] if options.date_order else ["dmy", "mdy"])}
        given = {"mark given": options.decimal, "order given": options.date_order}
        anything = cls(tuple(spelling for spelling in SPELLINGS if spelling.style in allowed))
        watched = tuple(s for s in watched_spellings(anything) if s.style or s.family != "date")
        return replace(anything, signs=frozenset(sign for sign in given if given[sign]), watched=watched)

    def stored(self) -> list[Any]:
        spellings = [[spelling.dtype, spelling.style] for spelling in self.spellings]
        piece = self.stray[:2] if self.stray else (0, 0)
        tallies = [
            [SPELLINGS.index(spelling), fitting, strays, first and (*piece, *first[2:])]
            for spelling, (fitting, strays, first) in self.tallies.items()
        ]
        released = [spellings, self.present, self.example, sorted(self.signs), self.nearly_fitting, self.stray]
        return [*released, sorted(self.matched_codes), tallies]

    @classmethod
    def restored(cls, stored: list[Any]) -> Evidence:
        spellings, present, example, signs, fitting, stray = stored[:6]
        codes, tallies = stored[6:] or ((), ())  # the first release stored neither
        return cls(
            tuple(Spelling(*spelling) for spelling in spellings),
            present,
            example,
            frozenset(signs),
            fitting,
            stray and tuple(stray),
            frozenset(codes),
            tallies={SPELLINGS[at]: Tally(fit, unfit, first and tuple(first)) for at, fit, unfit, first in tallies},
        )

    def __add__(self, other: Evidence) -> Evidence:
        """Tallies count only with the values that they are of: evidence with none `present` adds none."""
        tallies = dict(self.tallies) if self.present else {}
        for spelling, tally in other.tallies.items() if other.present else ():
            tallies[spelling] = tallies[spelling].plus(tally) if spelling in tallies else tally
        return Evidence(
            tuple(spelling for spelling in self.spellings if spelling in other.spellings),
            self.present + other.present,
            self.example or other.example,
            self.signs | other.signs,
            matched_codes=self.matched_codes | other.matched_codes,
            watched=self.watched or other.watched,
            tallies=tallies,
        )

    @property
    def styles(self) -> set[str]:
        return {spelling.style for spelling in self.spellings}

    def only(self, style: str) -> Evidence:
        return replace(self, spellings=tuple(spelling for spelling in self.spellings if spelling.style == style))


def decimal_mark(evidence: Collection[Evidence]) -> str | None:
    """The mark that the columns which show one, and leave no doubt about it, agree on."""
    marks = {mark for column in evidence for mark in ".," if column.styles == {mark} and mark in column.signs}
    return marks.pop() if len(marks) == 1 else None


def narrowed(evidence: Mapping[str, Evidence], delimiter: str) -> dict[str, Evidence]:
    """Settles what only the whole text can: the marks that are in doubt, and the strays in columns of text.

    Never call it on a part of the text, or a cell would count for more among the first lines than among the last.
    """
    mark = decimal_mark(evidence.values())
    return {
        name: _with_mark(column, mark, delimiter) if column.spellings else _with_best_tally(column)
        for name, column in evidence.items()
    }


def _with_mark(column: Evidence, others: str | None, delimiter: str) -> Evidence:
    """Settles `1,234` and `1.234` by the other columns' mark, or else by what is usual with that delimiter."""
    if not column.example or column.styles != {".", ","}:
        return column
    has_comma = "," in column.signs
    if others == "," and delimiter == "," and has_comma and "dollar" in column.signs:
        mark, why = ".", "as is usual with that currency"
    elif others == "," and (delimiter == "," or "dollar" in column.signs):
        return column  # a `1,3` elsewhere may well be a list
    elif others:
        mark, why = others, f"as other columns have decimal {'points' if others == '.' else 'commas'}"
    elif delimiter == "," or (delimiter != ";" and not has_comma):
        mark, why = ".", "as is usual with this delimiter"
    else:
        return column
    if mark == "." and not has_comma and (delimiter == "," or others):  # read as it stands, with nothing against it
        return column.only(mark)
    role = "a decimal mark" if mark in column.example else "a thousands separator"
    remedy = f"--decimal {',' if mark == '.' else '.'}"
    return replace(column.only(mark), guess=f"{column.example!r} is taken to hold {role}, {why}. If not, add {remedy}")


def _with_best_tally(column: Evidence) -> Evidence:
    best = max(column.tallies.values(), key=lambda tally: tally.fitting, default=Tally())
    return replace(
        column, present=best.fitting + best.strays or column.present, nearly_fitting=best.fitting, stray=best.first
    )


def conclude(name: str, evidence: Evidence, stray_place: str) -> Column:
    if not evidence.present:
        return Column(name, "empty")
    if not evidence.spellings:
        if 2 * evidence.nearly_fitting <= evidence.present:
            return Column(name, "text")
        if evidence.stray is None:
            return Column(name, "text", remark="no one type holds both the range and the precision of its values")
        strays, value = evidence.present - evidence.nearly_fitting, as_shown(evidence.stray[3])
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
    is_mixed = {"comma-separated point", "other delimiter"} <= evidence.signs and "mark given" not in evidence.signs
    if is_mixed and evidence.styles == {","}:
        doubt = "its files seem to differ in their decimal marks. Write them alike, or add --decimal ,"
        return Column(name, "ambiguous", remark=doubt)
    if evidence.styles == {"dmy", "mdy"}:
        doubt = f"day and month cannot be told apart in {evidence.example!r}. Add --date-order dmy or --date-order mdy"
        return Column(name, "ambiguous", remark=doubt)
    column = Column.of_dtype(name, np.dtype(evidence.spellings[0].dtype))
    remarks = [evidence.guess, *(text for sign, text in _REMARKS.items() if sign in evidence.signs)]
    if "dotted" in evidence.signs and evidence.signs.isdisjoint({"day first", "order given"}):
        remarks.append("its dates are taken to be day.month.year, though no day above 12 shows it")
    return replace(column, nullable=True, utc="zone" in evidence.signs, remark="; ".join(filter(None, remarks)))


def watched_spellings(evidence: Evidence) -> list[Spelling]:
    """One spelling of each family and style: a value that it does not recognise is a stray."""
    return [s for s in evidence.spellings if s.dtype in ("float64", "datetime64[us]", "timedelta64[us]")]
