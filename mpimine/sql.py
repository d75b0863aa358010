"""Pieces of standard SQL, quoted so that no name or value can act as code."""

import math
import sys
from collections.abc import Sequence

from mpimine.columns import TIME_KINDS
from mpimine.keys import End


def name(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def between(column: str, kind: str, low: End, high: End) -> str:
    """SQL has no portable infinity, so an infinite end becomes an open side."""
    if low == math.inf or high == -math.inf:
        return f"{name(column)} {'> ' if low == math.inf else '< -'}{sys.float_info.max!r}"
    if low == -math.inf:
        return f"{name(column)} " + ("IS NOT NULL" if high == math.inf else f"<= {_literal(high, kind)}")
    if high == math.inf:
        return f"{name(column)} >= {_literal(low, kind)}"
    if low == high:
        return f"{name(column)} = {_literal(low, kind)}"
    return f"{name(column)} BETWEEN {_literal(low, kind)} AND {_literal(high, kind)}"


def any_of(tests: Sequence[str]) -> str:
    return tests[0] if len(tests) == 1 else "(" + " OR ".join(f"({test})" for test in tests) + ")"


def _literal(end: End, kind: str) -> str:
    if kind in TIME_KINDS:
        return string(str(end).replace("T", " ").replace("Z", "+00:00"))
    text = repr(end)
    # Without an exponent it is a DECIMAL, and not every engine rounds a long one to the nearest double.
    return text + "e0" if isinstance(end, float) and len(text) > 15 and "e" not in text else text
