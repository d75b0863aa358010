"""Conditions tied to columns. They evaluate in SQL's three-valued logic, and can be written as SQL."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.base.literals import integer_limits

if TYPE_CHECKING:  # most runs write no SQL
    from mpimine.conditions.sql import Writer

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
        tests = (
            data == low if low == high else (data >= low) & (data <= high)
            for low, high in np.array(self.ranges, data.dtype)
        )
        return _where_known(reduce(np.logical_or, tests) if self.ranges else np.zeros(len(data), bool), values)

    def sql(self, missing: Codes, writer: Writer, negated: bool = False) -> str:
        column, codes = self.column, missing.get(self.column.name, ())
        tests = [writer.between(column, *self._opened(*ends), codes, negated=negated) for ends in self.ranges]
        return writer.any_of(tests) if tests else writer.never(column, codes)

    def _opened(self, low: float, high: float) -> tuple[float, float]:
        """The limits of 64 bits stand for no end."""
        if self.column.kind in ("float", "boolean") or low == high:
            return low, high
        least, most = integer_limits(self.column)
        return -math.inf if low == least < -(2**62) else low, math.inf if high == most > 2**62 else high


class InWords(NamedTuple):
    """Text that equals one of some words."""

    column: str
    words: tuple[str, ...]
    any_case: bool = False  # for the words of a Boolean column

    def evaluate(self, fetch: Fetch) -> Truth:
        values, fold = fetch(self.column), str.lower if self.any_case else partial(normalize, "NFC")
        words = set(map(fold, self.words))
        return _where_known(values.where_label(lambda label: fold(label) in words), values)

    def sql(self, missing: Codes, writer: Writer, negated: bool = False) -> str:
        among = writer.among_yes_or_no if self.any_case else writer.among
        return among(self.column, self.words, missing.get(self.column, ()), negated=negated)


class IsMissing(NamedTuple):
    """The one test that is never unknown."""

    column: Column

    def evaluate(self, fetch: Fetch) -> Truth:
        values = fetch(self.column.name)
        known = values.known()
        return Truth(np.zeros(len(values.data), bool) if known is None else ~known, None)

    def sql(self, missing: Codes, writer: Writer, negated: bool = False) -> str:
        return writer.is_missing(self.column, missing.get(self.column.name, ()))


class Not(NamedTuple):
    """The negation, which is unknown where its operand is."""

    operand: Predicate

    def evaluate(self, fetch: Fetch) -> Truth:
        truth = self.operand.evaluate(fetch)
        return Truth(truth.false(), truth.known)

    def sql(self, missing: Codes, writer: Writer, negated: bool = False) -> str:
        return f"NOT ({self.operand.sql(missing, writer, negated=True)})"


class Joined(NamedTuple):
    """A conjunction or a disjunction."""

    operator: str  # "and" or "or"
    operands: tuple[Predicate, ...]

    def evaluate(self, fetch: Fetch) -> Truth:
        return reduce(self._join, (operand.evaluate(fetch) for operand in self.operands))

    def sql(self, missing: Codes, writer: Writer, negated: bool = False) -> str:
        tests = (operand.sql(missing, writer, negated) for operand in self.operands)
        return "(" + f" {self.operator.upper()} ".join(tests) + ")"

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
