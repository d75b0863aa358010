"""One condition of a mined rule, on one column: as words, as SQL, and as a condition that can be evaluated."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Column
from mpimine.base.keys import End
from mpimine.conditions import sql
from mpimine.conditions.syntax import Comparison, Node


class Clause(NamedTuple):
    """low <= column <= high."""

    column: Column
    low: End
    high: End

    def node(self) -> Node:
        return Comparison(self.column.name, "between", (str(self.low), str(self.high)))

    def sql(self, missing_codes: Sequence[str]) -> str:
        return sql.between(self.column, self.low, self.high, missing_codes)

    def __str__(self) -> str:
        dtype = self.column.dtype
        low, high = _end_text(self.low, dtype, ROUND_FLOOR), _end_text(self.high, dtype, ROUND_CEILING)
        return f"{self.column.name} in [{low}, {high}]"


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
