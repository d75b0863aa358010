"""Pieces of standard SQL, quoted so that no name or value can act as code."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from mpimine.base.columns import TIME_KINDS, Column
from mpimine.base.durations import decimal_text, parse_seconds
from mpimine.base.errors import InputError
from mpimine.base.keys import End, to_ends
from mpimine.base.literals import equal_value

DIALECTS = ("duckdb", "sqlite", "postgres", "mysql", "bigquery", "spark", "snowflake")


def check_dialect(name: str | None) -> None:
    """None stands for standard SQL."""
    if name is not None and name not in DIALECTS:
        raise InputError(f"there is no SQL dialect {name!r}. Name one of {', '.join(DIALECTS)}.")


def name(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def value_of(column: Column, missing: Sequence[str], *, guard_nan: bool) -> str:
    """The column, with NULL for the user's spellings of missing. Some engines order NaN above all numbers."""
    if column.kind == "text":
        absent = [string(token) for token in missing]
    else:
        values = [v for token in missing if column.is_numeric and (v := equal_value(token, column)) is not None]
        ends = to_ends(np.array(values, np.int64), column) if column.kind in TIME_KINDS else values
        absent = [_literal(end, column.kind) for end in ends if end not in (math.inf, -math.inf)]
    text = name(column.name)
    for literal in absent + ["'NaN'"] * (guard_nan and column.kind == "float"):
        text = f"NULLIF({text}, {literal})"
    return text


def between(column: Column, low: End, high: End, missing: Sequence[str], *, negated: bool = False) -> str:
    """SQL has no portable infinity, so an infinite end becomes an open side."""
    value, kind = value_of(column, missing, guard_nan=negated or high == math.inf), column.kind
    if low == math.inf or high == -math.inf:
        return f"{value} {'> ' if low == math.inf else '< -'}{sys.float_info.max!r}"
    if low == -math.inf:
        return f"{value} " + ("IS NOT NULL" if high == math.inf else f"<= {_literal(high, kind)}")
    if high == math.inf:
        return f"{value} >= {_literal(low, kind)}"
    if low == high:
        return f"{value} = {_literal(low, kind)}"
    return f"{value} BETWEEN {_literal(low, kind)} AND {_literal(high, kind)}"


def any_of(tests: Sequence[str]) -> str:
    return tests[0] if len(tests) == 1 else "(" + " OR ".join(f"({test})" for test in tests) + ")"


def _literal(end: End, kind: str) -> str:
    if kind == "duration":
        return f"INTERVAL '{decimal_text(parse_seconds(str(end)) or 0)}' SECOND"
    if kind in TIME_KINDS:
        return string(str(end).replace("T", " ").replace("Z", "+00:00"))
    text = repr(end)
    # Without an exponent it is a DECIMAL, and not every engine rounds a long one to the nearest double.
    return text + "e0" if isinstance(end, float) and len(text) > 15 and "e" not in text else text
