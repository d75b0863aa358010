"""One condition of a mined rule, on one column: as words, as SQL, and as a condition that can be evaluated."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpimine.base.columns import Column
from mpimine.base.keys import End, from_ends
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Comparison, Logic, Node, quoted_name, quoted_string

if TYPE_CHECKING:  # most runs write no SQL
    from mpimine.conditions.sql import Writer


class Clause(NamedTuple):
    """low <= column <= high, or the column is among the `values`. With `missing`, a missing value meets it too.

    An end is open if no mined value lay beyond it. `below` and `above` are the nearest mined values outside the range.
    """

    column: Column
    low: End | None
    high: End | None
    values: tuple[str | bool, ...] = ()
    missing: bool = False
    open_low: bool | None = None
    open_high: bool | None = None
    below: End | None = None
    above: End | None = None
    negated: bool = False  # it takes every value but the `values`, new ones too

    def opened(self) -> Clause:
        """Without its open ends."""
        return self._replace(
            low=-math.inf if self.open_low else self.low, high=math.inf if self.open_high else self.high
        )

    def node(self) -> Node:
        name, parts = self.column.name, list[Node]()
        if ends := self._end_texts(None, None):
            parts.append(Comparison(name, "between", ends))
        if self.values:
            among = Comparison(name, "among", tuple(map(str, self.values)))
            parts.append(Logic("not", (among,)) if self.negated else among)
        if self.missing:
            parts.append(Comparison(name, "missing"))
        return parts[0] if len(parts) == 1 else Logic("or", tuple(parts))

    def sql(self, missing_codes: Sequence[str], words: Mapping[str, Collection[str]], writer: Writer) -> str:
        """`words` has the yes/no columns, as for `bind`."""
        column = self.column
        if self.low is None or self.high is None:
            return bind(self.node(), lambda _: column, words).sql({column.name: missing_codes}, writer)
        low, high = (int(from_ends([end], column)[0]) if isinstance(end, str) else end for end in (self.low, self.high))
        test = writer.between(column, low, high, missing_codes, negated=False)
        return f"({test} OR {writer.is_missing(column, missing_codes)})" if self.missing else test

    def text(self) -> str:
        """In the language of conditions."""
        name, ends = quoted_name(self.column.name), self._end_texts(None, None)
        if self.open_low is None and (self.low == -math.inf or self.high == math.inf):  # a simple rule's
            return self._words(name, self._range_text(name, ends))
        return self._words(name, ends and f"{name} in [{ends[0]}, {ends[1]}]")

    def shortest(self, labels: Sequence[str]) -> Clause:
        """Returns the complement of a set if that is shorter. It is the same on data that has only these `labels`."""
        others = tuple(sorted(set(labels).difference(self.values)))
        if self.negated or not labels or len(others) >= len(self.values):
            return self
        if not others:
            return self._replace(values=(), low=-math.inf, high=math.inf)
        return self._replace(values=others, negated=True)

    def __str__(self) -> str:
        """For people: with no quotes on the name, no open end, and short decimals."""
        name = self.column.name
        return self._words(name, self._range_text(name, self._end_texts(self.below, self.above)))

    def _range_text(self, name: str, ends: tuple[str, str] | None) -> str | None:
        if ends is None:
            return None
        if self.low == self.high and ends[0] == ends[1]:
            return f"{name} = {ends[0]}"
        has_low, has_high = not self.open_low and self.low != -math.inf, not self.open_high and self.high != math.inf
        if has_low and has_high:
            return f"{name} in [{ends[0]}, {ends[1]}]"
        if has_low or has_high:
            return f"{name} >= {ends[0]}" if has_low else f"{name} <= {ends[1]}"
        return f"{name} is not missing"

    def _end_texts(self, below: End | None, above: End | None) -> tuple[str, str] | None:
        if self.low is None or self.high is None:
            return None
        dtype = self.column.dtype
        return _end_text(self.low, dtype, ROUND_FLOOR, below), _end_text(self.high, dtype, ROUND_CEILING, above)

    def _words(self, name: str, range_text: str | None) -> str:
        parts = [range_text] if range_text else []
        if self.values:
            parts.append(_values_text(name, self.values, self.negated))
        if self.missing:
            parts.append(f"{name} is missing")
        return parts[0] if len(parts) == 1 else f"({' or '.join(parts)})"


def _values_text(name: str, values: Sequence[str | bool], negated: bool) -> str:
    if isinstance(values[0], bool):
        return f"{name} is not missing" if len(values) > 1 else name if values[0] else f"not {name}"
    shown = [quoted_string(str(value)) for value in values]
    if len(shown) == 1:
        return f"{name} {'!=' if negated else '='} {shown[0]}"
    return f"{name} {'not in' if negated else 'in'} ({', '.join(shown)})"


def _end_text(end: End | None, dtype: str, outwards: str, neighbour: End | None) -> str:
    """As short as it can be while it selects the same rows, whether it is read back as `dtype` or as float64.

    It moves outwards, but stops short of the `neighbour`, or without one, of the next value that `dtype` can hold.
    """
    if not isinstance(end, float):
        return str(end)
    if (
        (neighbour not in (None, end) or dtype != "float64")
        and math.isfinite(end)
        and not (end.is_integer() and abs(end) < 1e6)
    ):
        for digits in range(1, 18):
            rounded = float(Context(digits, outwards).create_decimal(repr(end)))
            with np.errstate(over="ignore"):
                stored = float(np.dtype(dtype).type(rounded))
            if stored == end or (isinstance(neighbour, float) and min(end, neighbour) < stored < max(end, neighbour)):
                return repr(rounded + 0).removesuffix(".0")
    return repr(end).removesuffix(".0")
