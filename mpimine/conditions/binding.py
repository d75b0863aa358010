"""Ties a parsed condition to a table's columns, and checks that each comparison makes sense."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, Column
from mpimine.base.errors import InputError
from mpimine.base.literals import Level, integer_limits, level, truth_level
from mpimine.conditions.predicates import InRanges, InWords, IsMissing, Joined, Not, Predicate
from mpimine.conditions.syntax import Comparison, Node

_LITERALS = {
    "date": "a date like 2024-03-01",
    "timestamp": "a date like 2024-03-01",
    "duration": "a duration like 2d, 90min or P2DT3H",
}


class Condition(NamedTuple):
    """A target or a premise, ready to be evaluated on the table's rows."""

    text: str  # as the user typed it
    predicate: Predicate
    columns: tuple[str, ...]
    may_be_unknown: bool  # False only if none of its columns has a missing value


def bind(node: Node, column_named: Callable[[str], Column], booleans: Mapping[str, Collection[str]]) -> Predicate:
    """The predicate of a syntax tree. `booleans` has the Boolean columns, each with its words if it is text."""
    if not isinstance(node, Comparison):
        operands = tuple(bind(operand, column_named, booleans) for operand in node.operands)
        return Not(operands[0]) if node.operator == "not" else Joined(node.operator, operands)
    column = usable(column_named(node.column))
    if node.operator == "missing":
        return IsMissing(column)
    if column.kind == "empty":
        return InRanges(column, ())
    is_boolean = column.name in booleans
    why = f" ({column.remark})" if column.remark else ""
    if node.operator == "flag":
        if not is_boolean:
            raise InputError(f"{column.name!r} is not a yes/no column{why}. Compare it with a value, as in NAME=VALUE.")
        node = node._replace(operator="among", literals=("1",))
    if column.kind != "text":
        return InRanges(column, _ranges(node, column, is_boolean))
    if is_boolean:
        ranges = _ranges(node, column, is_boolean)
        words = [w for w in booleans[column.name] if any(a <= BOOLEAN_WORDS[w.lower()] <= b for a, b in ranges)]
        return InWords(column.name, tuple(sorted(words)), any_case=True)
    if node.operator != "among":
        raise InputError(f'{column.name!r} is text{why}, which has no order. Use =, != or in ("a", "b").')
    return InWords(column.name, tuple(literal.strip() for literal in node.literals))


def usable(column: Column) -> Column:
    """The column itself, or an InputError that says why it cannot be read."""
    if column.kind in ("unusable", "ambiguous"):
        raise InputError(f"column {column.name!r} cannot be used: {column.remark}")
    return column


def _ranges(node: Comparison, column: Column, is_boolean: bool) -> tuple[tuple[float, float], ...]:
    """The comparison as closed ranges whose ends the column's type can hold."""
    levels = [_level(text, column, is_boolean) for text in node.literals]
    ranges: list[tuple[Level, Level]]
    if node.operator == "among":
        ranges = [(value, value) for value in levels]
    elif node.operator == "between":
        if levels[0] > levels[1]:
            raise InputError(
                f"the range [{', '.join(node.literals)}] of {column.name!r} is empty. Put its low end first."
            )
        ranges = [(levels[0], levels[1])]
    else:
        direction = 1 if node.operator.startswith(">") else -1
        end = levels[0]
        if "=" not in node.operator:
            if end == direction * math.inf:
                return ()
            end = _next(end, direction, column)
        ranges = [(end, math.inf) if direction > 0 else (-math.inf, end)]
    if column.kind == "float":
        return tuple((float(low), float(high)) for low, high in ranges)
    least, most = (0, 1) if column.kind in ("boolean", "text") else integer_limits(column)
    inside = [(max(low, least), min(high, most)) for low, high in ranges if low <= most and high >= least]
    return tuple((math.ceil(low), math.floor(high)) for low, high in inside if math.ceil(low) <= high)


def _next(value: Level, direction: int, column: Column) -> Level:
    """The first value of the column's type past `value`."""
    if column.kind == "float":
        number = np.dtype(column.dtype).type
        with np.errstate(over="ignore", under="ignore"):
            return float(np.nextafter(number(value), number(direction * math.inf)))
    if isinstance(value, float):
        return value  # infinite
    return math.floor(value) + 1 if direction > 0 else math.ceil(value) - 1


def _level(text: str, column: Column, is_boolean: bool) -> Level:
    found = truth_level(text) if is_boolean else level(text, column)
    if found is None:
        wanted = "yes or no" if is_boolean else _LITERALS.get(column.kind, "a number")
        raise InputError(f"{column.name!r} cannot be compared with {text[:80]!r}. Give {wanted}.")
    return found
