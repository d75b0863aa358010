"""Applies a rule's premise to a table in memory, by the same logic as mining did."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, TIME_KINDS, Array, Column, Values
from mpimine.base.errors import InputError, unknown_column
from mpimine.base.literals import equal_value
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Comparison, Logic, Node, comparisons, parse
from mpimine.model.rule import Box, Context
from mpimine.tables.frames import named_arrays
from mpimine.tables.memory import MemoryPart
from mpimine.tables.table import Table


def premise_mask(data: Any, names: Sequence[str], boxes: Sequence[Box], given: str | None, context: Context) -> Array:
    arrays = named_arrays(data)
    node: Node = Logic("or", tuple(_inside(names, box) for box in boxes))
    node = node if given is None else Logic("and", (node, parse(given, arrays)))
    used = {comparison.column for comparison in comparisons(node)}
    for name in used.difference(arrays):
        raise unknown_column(name, arrays, "the table")
    missing = [f"{name}={code}" for name in used for code in context.codes(name)]
    part = MemoryPart.of({name: arrays[name] for name in used}, missing, context.space.texts)
    if not part.rows:
        return np.zeros(0, bool)
    table = Table(part.path, [part], missing)
    block = next(table.blocks(list(used), 0, part.rows, part.rows))
    # A CSV reader leaves dates as text unless it is asked to parse them.
    dated = {c.name: c for c in context.space.attributes if c.kind in TIME_KINDS and c.name in used}
    dated = {name: column for name, column in dated.items() if table.columns[name].kind == "text"}

    @cache
    def fetch(name: str) -> Values:
        return _as_dates(block[name], dated[name]) if name in dated else block[name]

    booleans = dict.fromkeys(context.space.booleans, BOOLEAN_WORDS)
    return bind(node, (table.columns | dated).__getitem__, booleans).evaluate(fetch).true


def _inside(names: Sequence[str], box: Box) -> Node:
    sides = zip(names, box, strict=True)
    return Logic("and", tuple(Comparison(name, "between", (str(low), str(high))) for name, (low, high) in sides))


def _as_dates(values: Values, column: Column) -> Values:
    moments = {label: equal_value(label, column) for label in values.labels or ()}
    if Values(values.where_label(lambda label: moments[label] is None), values.valid).present().any():
        raise InputError(f"column {column.name!r} is text that is not ISO dates. Convert it to dates first.")
    by_code = np.array([*(moments[label] or 0 for label in values.labels or ()), 0])
    return Values(by_code.take(values.data, mode="clip"), values.valid)
