"""Conditions tied to columns. They evaluate in SQL's three-valued logic, and can be written as SQL."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column, Values
from mpimine.base.keys import End, to_ends
from mpimine.base.literals import integer_limits
from mpimine.conditions import sql

Fetch = Callable[[str], Values]
Codes = Mapping[str, Sequence[str]]  # the --missing codes of each column


class Truth(NamedTuple):
    """A condition's value in each row: true, false or unknown."""

    true: Array  # never where unknown
    known: Array | None  # None: everywhere

    def false(self) -> Array:
        return ~self.true if self.known is None else self.known & ~self.true


class InRanges(NamedTuple):
    """A number, date or Boolean within any of some closed ranges, whose ends its type can hold."""

    column: Column
    ranges: tuple[tuple[float, float], ...]

    def evaluate(self, fetch: Fetch) -> Truth:
        values = fetch(self.column.name)
        data = values.data
        if data.dtype == bool and self.ranges == ((1, 1),):
            return _where_known(data, values)
        if len(self.ranges) > 4 and all(low == high for low, high in self.ranges):
            return _where_known(np.isin(data, np.array([low for low, _ in self.ranges], data.dtype)), values)
        true = np.zeros(len(data), bool)
        for low, high in np.array(self.ranges, data.dtype):
            true |= data == low if low == high else (data >= low) & (data <= high)
        return _where_known(true, values)

    def sql(self, missing: Codes, negated: bool = False) -> str:
        name = sql.name(self.column.name)
        if self.column.kind == "boolean":
            tests = [f"{name} = {word}" for truth, word in enumerate(("FALSE", "TRUE")) if self._holds(truth)]
        else:
            codes = missing.get(self.column.name, ())
            tests = [
                sql.between(self.column, self._end(a), self._end(b), codes, negated=negated) for a, b in self.ranges
            ]
        return sql.any_of(tests) if tests else f"{name} <> {name}"

    def _holds(self, value: int) -> bool:
        return any(low <= value <= high for low, high in self.ranges)

    def _end(self, value: float) -> End:
        if self.column.kind != "float" and abs(value) > 2**62 and value in integer_limits(self.column):
            return math.copysign(math.inf, value)
        return to_ends(np.array([value]), self.column)[0] if self.column.kind in TIME_KINDS else value


class InWords(NamedTuple):
    """Text that equals one of some words."""

    column: str
    words: tuple[str, ...]
    any_case: bool = False  # for the words of a Boolean column

    def evaluate(self, fetch: Fetch) -> Truth:
        values, fold = fetch(self.column), str.lower if self.any_case else partial(normalize, "NFC")
        words = set(map(fold, self.words))
        return _where_known(values.where_label(lambda label: fold(label) in words), values)

    def sql(self, missing: Codes, negated: bool = False) -> str:
        codes = missing.get(self.column, ()) if negated else ()
        name = sql.value_of(Column(self.column, "text"), codes, guard_nan=False)
        words = [sql.string(word) for word in self.words]
        if len(words) < 2:
            return f"{name} = {words[0]}" if words else f"{name} <> {name}"
        return f"{name} IN ({', '.join(words)})"


class IsMissing(NamedTuple):
    """The one test that is never unknown."""

    column: Column

    def evaluate(self, fetch: Fetch) -> Truth:
        values = fetch(self.column.name)
        known = values.known()
        return Truth(np.zeros(len(values.data), bool) if known is None else ~known, None)

    def sql(self, missing: Codes, negated: bool = False) -> str:
        return f"{sql.value_of(self.column, missing.get(self.column.name, ()), guard_nan=True)} IS NULL"


class Not(NamedTuple):
    """The negation, which is unknown where its operand is."""

    operand: Predicate

    def evaluate(self, fetch: Fetch) -> Truth:
        truth = self.operand.evaluate(fetch)
        return Truth(truth.false(), truth.known)

    def sql(self, missing: Codes, negated: bool = False) -> str:
        return f"NOT ({self.operand.sql(missing, negated=True)})"


class Joined(NamedTuple):
    """A conjunction or a disjunction."""

    operator: str  # "and" or "or"
    operands: tuple[Predicate, ...]

    def evaluate(self, fetch: Fetch) -> Truth:
        return reduce(self._join, (operand.evaluate(fetch) for operand in self.operands))

    def sql(self, missing: Codes, negated: bool = False) -> str:
        return "(" + f" {self.operator.upper()} ".join(operand.sql(missing, negated) for operand in self.operands) + ")"

    def _join(self, a: Truth, b: Truth) -> Truth:
        is_and = self.operator == "and"
        true = a.true & b.true if is_and else a.true | b.true
        if a.known is None and b.known is None:
            return Truth(true, None)
        false = a.false() | b.false() if is_and else a.false() & b.false()
        return Truth(true, true | false)


Predicate = InRanges | InWords | IsMissing | Not | Joined


def _where_known(true: Array, values: Values) -> Truth:
    known = values.known()
    return Truth(true if known is None else true & known, known)
