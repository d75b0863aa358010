"""One condition of a mined rule, on one column: as words, as SQL, and as a condition that can be evaluated."""

import math
from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Column
from mpimine.base.keys import End
from mpimine.conditions import sql
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Comparison, Logic, Node, quoted_name, quoted_string

_SHOWN_VALUES = 6


class Clause(NamedTuple):
    """low <= column <= high, or the column is among the `values`. With `missing`, a missing value meets it too."""

    column: Column
    low: End | None
    high: End | None
    values: tuple[str | bool, ...] = ()
    missing: bool = False

    def node(self) -> Node:
        name, parts = self.column.name, list[Node]()
        if self.low is not None:
            parts.append(Comparison(name, "between", (str(self.low), str(self.high))))
        if self.values:
            parts.append(Comparison(name, "among", tuple(map(str, self.values))))
        if self.missing:
            parts.append(Comparison(name, "missing"))
        return parts[0] if len(parts) == 1 else Logic("or", tuple(parts))

    def sql(self, missing_codes: Sequence[str], words: Mapping[str, Collection[str]]) -> str:
        """`words` has the yes/no columns, as for `bind`."""
        if self.low is not None and self.high is not None and not self.missing:
            return sql.between(self.column, self.low, self.high, missing_codes)
        return bind(self.node(), lambda _: self.column, words).sql({self.column.name: missing_codes})

    def text(self) -> str:
        """In the language of conditions."""
        return self._words(quoted_name(self.column.name), len(self.values))

    def __str__(self) -> str:
        """For people: the name is not quoted, and a long list of values is cut short."""
        return self._words(self.column.name, _SHOWN_VALUES)

    def _words(self, name: str, most_values: int) -> str:
        parts = []
        if self.low is not None and self.high is not None:
            dtype = self.column.dtype
            low, high = _end_text(self.low, dtype, ROUND_FLOOR), _end_text(self.high, dtype, ROUND_CEILING)
            parts.append(f"{name} in [{low}, {high}]")
        if self.values:
            parts.append(_values_text(name, self.values, most_values))
        if self.missing:
            parts.append(f"{name} is missing")
        return parts[0] if len(parts) == 1 else f"({' or '.join(parts)})"


def _values_text(name: str, values: Sequence[str | bool], most: int) -> str:
    if isinstance(values[0], bool):
        return f"{name} is not missing" if len(values) > 1 else name if values[0] else f"not {name}"
    shown = [quoted_string(str(value)) for value in values]
    if len(shown) > most + 1:
        shown[most:] = [f"and {len(shown) - most} more"]
    return f"{name} = {shown[0]}" if len(shown) == 1 else f"{name} in ({', '.join(shown)})"


def _end_text(end: End, dtype: str, outwards: str) -> str:
    """As short as it can be while it selects the same rows, whether it is read back as `dtype` or as float64."""
    if not isinstance(end, float):
        return str(end)
    if dtype != "float64" and math.isfinite(end):
        for digits in range(1, 18):
            rounded = float(Context(digits, outwards).create_decimal(repr(end)))
            with np.errstate(over="ignore"):
                if float(np.dtype(dtype).type(rounded)) == end:
                    return repr(rounded).removesuffix(".0")
    return repr(end).removesuffix(".0")
