"""The conditions of rules as records of a NumPy array, whose ends are keys."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import HIGHEST, LOWEST, End, from_ends, to_ends
from mpimine.model.search_space import SearchSpace

# low <= attribute <= high, in keys. A rule holds where all conditions of any one box do.
# `below` and `above` are the nearest values of the table outside the range; the ends themselves where that is unknown.
CONDITION = np.dtype(
    [("attribute", "i4"), ("box", "i4"), *((name, "i8") for name in ("low", "high", "below", "above"))]
)
UNUSED = -1  # the attribute of a condition that only pads the list


def range_conditions(attribute: Array | int, low: Array, high: Array) -> Array:
    """Makes conditions of the shape ranges x 1, from their ends as keys."""
    conditions = np.zeros((len(low), 1), CONDITION)
    only = conditions[:, 0]
    only["attribute"], only["low"], only["high"] = attribute, low, high
    only["below"], only["above"] = low, high
    return conditions


def openness(space: SearchSpace, conditions: Array) -> tuple[Array, Array]:
    """Tells whether no value lies below each condition, and above it. That is None where it was not stored."""
    if space.limits is None:
        return np.full(conditions.shape, None), np.full(conditions.shape, None)
    lowest, highest = np.array(space.limits, np.int64).T[:, conditions["attribute"]]
    return conditions["low"] <= lowest, conditions["high"] >= highest


def set_neighbours(conditions: Array, low: Array, high: Array) -> None:
    """Sets `below` and `above` from the extents of one attribute's buckets, unless a nearer value is known."""
    low, high = low[low <= high], high[low <= high]
    below = np.concatenate([[LOWEST], high])[high.searchsorted(conditions["low"])]
    above = np.append(low, HIGHEST)[low.searchsorted(conditions["high"], "right")]
    for side, end, found, nearer in (("below", "low", below, np.maximum), ("above", "high", above, np.minimum)):
        is_unknown = conditions[side] == conditions[end]
        found = np.where(is_unknown, found, nearer(found, conditions[side]))
        conditions[side] = np.where((found == LOWEST) | (found == HIGHEST), conditions[end], found)


def decoded_ends(space: SearchSpace, conditions: Array, end: str) -> list[End]:
    """Returns the "low" or "high" ends of a flat array of conditions, as users see them."""
    ends = np.empty(len(conditions), object)
    for column, alike in space.by_type(conditions["attribute"]):
        ends[alike] = to_ends(conditions[end][alike], column)
    return ends.tolist()


def encoded_ends(space: SearchSpace, attributes: Array, ends: Sequence[End]) -> Array:
    """Returns the keys of some ends of these attributes."""
    keys = np.empty(len(ends), np.int64)
    for column, alike in space.by_type(attributes):
        keys[alike] = from_ends(list(compress(ends, alike)), column)
    return keys
