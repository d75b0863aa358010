"""Type inference: what the values have shown about each column so far, and the type that follows from all of them."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Column
from mpimine.base.errors import plural
from mpimine.base.settings import Reading
from mpimine.tables.text.spellings import SPELLINGS, Spelling, as_shown

_REMARKS = {
    "percent": "its percent signs are dropped, so 5% is 5",
    "short year": "its years have two digits. They are taken to come last, and to lie in 1969 to 2068",
    "period": "a month or a quarter is read as the date of its first day",
}
_OTHER = {".": ",", ",": ".", "dmy": "mdy", "mdy": "dmy"}
_TALLIED_DTYPES = ("float64", "datetime64[us]", "timedelta64[us]")  # one of each family

# A stray is a value that a spelling does not recognise.
Stray = tuple[int, int, int, str]  # file, offset of its piece, row in the piece, text


class Tally(NamedTuple):
    """How the values of a column fare under one spelling."""

    fitting: int = 0
    strays: int = 0
    first: Stray | None = None

    def plus(self, other: Tally) -> Tally:
        first = min(self.first, other.first) if self.first and other.first else self.first or other.first
        return Tally(self.fitting + other.fitting, self.strays + other.strays, first)


@dataclass(frozen=True)
class TypeEvidence:
    """What is known of a column's type. It only ever rules spellings out, so the order of pieces does not matter."""

    spellings: tuple[Spelling, ...]  # those that fit every value; none: it is text
    present: int = 0
    example: str = ""  # a value whose meaning depends on the spelling
    signs: frozenset[str] = frozenset()  # what some value shows (see conversion.py), and which options were given
    nearly_fitting: int = 0  # of a column of text, by the best tally, once ambiguities are resolved
    stray: Stray | None = None  # likewise, the first value that does not fit; of one piece, any such value
    matched_codes: frozenset[str] = frozenset()  # the --missing codes that were read as missing, as typed
    tallied: tuple[Spelling, ...] = ()  # those to keep a tally for
    tallies: Mapping[Spelling, Tally] = field(default_factory=dict)
    guess: str = ""  # how `resolve_ambiguities` chose a style, for the user

    @classmethod
    def initial(cls, options: Reading) -> TypeEvidence:
        """Before any value is seen: all the spellings that the options allow."""
        allowed = {"", *(options.decimal or ".,"), *([options.date_order] if options.date_order else ["dmy", "mdy"])}
        given = {"mark given": options.decimal, "order given": options.date_order}
        spellings = tuple(spelling for spelling in SPELLINGS if spelling.style in allowed)
        tallied = tuple(s for s in spellings if s.dtype in _TALLIED_DTYPES and (s.style or s.family != "date"))
        return cls(spellings, signs=frozenset(sign for sign in given if given[sign]), tallied=tallied)

    def to_json(self, file: int, offset: int) -> list[Any]:
        """As a checkpoint holds it, for the piece at this byte offset of this file."""
        spellings = [[spelling.dtype, spelling.style] for spelling in self.spellings]
        stray = self.stray and (file, offset, *self.stray[2:])
        tallies = [
            [SPELLINGS.index(spelling), fitting, strays, first and (file, offset, *first[2:])]
            for spelling, (fitting, strays, first) in self.tallies.items()
        ]
        released = [spellings, self.present, self.example, sorted(self.signs), self.nearly_fitting, stray]
        return [*released, sorted(self.matched_codes), tallies]

    @classmethod
    def from_json(cls, stored: list[Any]) -> TypeEvidence:
        """Undoes `to_json`."""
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

    def __add__(self, other: TypeEvidence) -> TypeEvidence:
        """Tallies count only with the values that they are of: evidence with none `present` adds none."""
        tallies = dict(self.tallies) if self.present else {}
        for spelling, tally in other.tallies.items() if other.present else ():
            tallies[spelling] = tallies[spelling].plus(tally) if spelling in tallies else tally
        spellings = self.spellings
        if spellings != other.spellings:
            spellings = tuple(spelling for spelling in spellings if spelling in other.spellings)
        return TypeEvidence(
            spellings,
            self.present + other.present,
            self.example or other.example,
            self.signs | other.signs,
            matched_codes=self.matched_codes | other.matched_codes,
            tallied=self.tallied or other.tallied,
            tallies=tallies,
        )

    @property
    def styles(self) -> set[str]:
        return {spelling.style for spelling in self.spellings}

    def only(self, style: str) -> TypeEvidence:
        """Without the spellings of other styles."""
        return replace(self, spellings=tuple(spelling for spelling in self.spellings if spelling.style == style))


def decimal_mark(evidence: Collection[TypeEvidence]) -> str | None:
    """The mark that the columns which show one, and leave no doubt about it, agree on."""
    marks = {mark for column in evidence for mark in ".," if column.styles == {mark} and mark in column.signs}
    return marks.pop() if len(marks) == 1 else None


def resolve_ambiguities(
    evidence: Mapping[str, TypeEvidence], delimiter: str, mined: Mapping[str, str]
) -> dict[str, TypeEvidence]:
    """Settles what only the whole text can: the styles that are in doubt, and the strays in columns of text.

    `mined` has the styles of the mined data. One that some column here has clearly given up settles no other.
    Never call it on a part of the text, or a cell would count for more among the first lines than among the last.
    """
    mark = decimal_mark(evidence.values())
    given_up = {mined[name] for name in mined.keys() & evidence if evidence[name].styles == {_OTHER.get(mined[name])}}
    resolved = {}
    for name, column in evidence.items():
        resolved[name] = _with_mark(column, mark, delimiter) if column.spellings else _with_best_tally(column)
        if column.example and mined.get(name) in column.styles - given_up - {""}:
            resolved[name] = _as_mined(column, mined[name], resolved[name])
    return resolved


def _as_mined(column: TypeEvidence, style: str, guessed: TypeEvidence) -> TypeEvidence:
    """The user is told where the text alone would have been read otherwise, or not at all."""
    is_mark = style in (".", ",")
    settled = replace(column.only(style), signs=column.signs | {"mark given" if is_mark else "order given"})
    if guessed.styles == {style}:
        return settled
    option = "--decimal" if is_mark else "--date-order"
    guess = f"{column.example!r} is read as with {option} {style}, like the mined data. If not, add {option} "
    return replace(settled, guess=guess + _OTHER[style])


def _with_mark(column: TypeEvidence, others: str | None, delimiter: str) -> TypeEvidence:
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


def _with_best_tally(column: TypeEvidence) -> TypeEvidence:
    best = max(column.tallies.values(), key=lambda tally: tally.fitting, default=Tally())
    return replace(
        column, present=best.fitting + best.strays or column.present, nearly_fitting=best.fitting, stray=best.first
    )


def infer_column(name: str, evidence: TypeEvidence, stray_place: str) -> Column:
    """The column, given the result of `resolve_ambiguities`. `stray_place` says where its first stray is."""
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
        if value == name:
            remark += "Remove the repeated header"
        else:
            remark += f"If that means missing, add --missing={shlex.quote(value)}"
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
    styles = evidence.styles - {""}
    column = column._replace(style=styles.pop() if len(styles) == 1 else "")
    return column._replace(nullable=True, utc="zone" in evidence.signs, remark="; ".join(filter(None, remarks)))
