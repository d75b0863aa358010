"""Applies a rule's premise to a table in memory, by the same logic as mining did."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, Array
from mpimine.base.errors import unknown_column
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Node, comparisons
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
    table = table_in_memory({name: arrays[name] for name in used}, codes, texts)
    if table is None:
        return np.zeros(0, bool)
    block = next(table.blocks(list(used), 0, table.rows, table.rows))
    predicate = bind(node, table.columns.__getitem__, dict.fromkeys(booleans, BOOLEAN_WORDS))
    return predicate.evaluate(cache(block.__getitem__)).true
