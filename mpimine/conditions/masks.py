"""Applies a rule's premise to a table in memory, by the same logic as mining did."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, Array, Column
from mpimine.base.errors import unknown_column
from mpimine.conditions.binding import bind, usable
from mpimine.conditions.syntax import Node, comparisons
from mpimine.tables.hints import Hints
from mpimine.tables.opening import table_in_memory


def premise_mask(
    arrays: Mapping[str, Any],
    node: Node,
    missing_codes: Callable[[str], Sequence[str]],
    booleans: Collection[str],
    texts: Collection[str],
) -> Array:
    """Which rows meet the condition. `booleans` and `texts` name columns as they were mined."""
    used = {comparison.column for comparison in comparisons(node)}
    for name in used.difference(arrays):
        raise unknown_column(name, arrays, "the table")
    codes = [f"{name}={code}" for name in used for code in missing_codes(name)]
    table = table_in_memory({name: arrays[name] for name in used}, codes, Hints(texts))
    if table is None:
        return np.zeros(0, bool)
    block = next(table.blocks(list(used), 0, table.rows, table.rows))
    fetch = cache(block.__getitem__)

    def column_named(name: str) -> Column:
        """One that has no value here may have been given any type."""
        column = usable(table.columns[name])
        return column if len(fetch(name).present()) else replace(column, kind="empty")

    return bind(node, column_named, dict.fromkeys(booleans, BOOLEAN_WORDS)).evaluate(fetch).true
