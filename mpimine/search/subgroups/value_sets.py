"""The best set of values of one attribute under each conjunction.

A set of values is a range too, once the values are in the order of their confidence. That is optimal for gain. For
the other kinds it is not, so all sets are tried where they are few.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.counts import Histogram
from mpimine.scan.conjunctions import Selector
from mpimine.search.curves import Curves
from mpimine.search.measures import Measure
from mpimine.search.quality import Quality
from mpimine.search.subgroups.candidates import Refinement

_FEW_VALUES = 12


def best_sets(
    attribute: int,
    histogram: Histogram,
    measure: Measure,
    qualities: Sequence[Quality],
    short_of_all: Sequence[Quality],
) -> set[Refinement]:
    """As `best_ranges` of `refining.py`, for an attribute whose buckets have no order."""
    curves = Curves(measure, histogram.fields())
    found = set(_sets(attribute, curves, qualities, takes_all=True))
    return found.union(_sets(attribute, curves, short_of_all, takes_all=False))


def _sets(attribute: int, curves: Curves, qualities: Sequence[Quality], takes_all: bool) -> Iterator[Refinement]:
    if not qualities:
        return
    missing, is_usable = len(curves.u) - 1, curves.u > 0
    is_usable[missing - 1] = False  # the values that no condition can list
    by_rate, values = curves.by_falling_rate(is_usable, qualities[0].weight_bits), is_usable.sum(axis=0)
    for count in set(values.tolist()) - {0, int(not takes_all)}:
        series, sets = np.flatnonzero(values == count), _sets_of(count, takes_all)
        for best in curves.best_sets(qualities, by_rate[:count, series], series, sets):
            members = tuple(bucket for bucket in best.buckets if bucket != missing)
            selector = Selector(attribute, members=members, missing=missing in best.buckets)
            yield Refinement(best.series, selector, best.weight, best.total)


def _sets_of(count: int, takes_all: bool) -> Array:
    """Returns the sets that are tried of so many values, which are in the order of their rates, as rows of 0 and 1."""
    sets = _subsets(count) if count <= _FEW_VALUES else np.tri(count, dtype=np.int8)
    if takes_all:
        return sets
    return np.vstack([sets[:-1], 1 - np.eye(count, dtype=np.int8)])


@cache
def _subsets(count: int) -> Array:
    return ((np.arange(1, 1 << count)[:, None] >> np.arange(count)) & 1).astype(np.int8)
