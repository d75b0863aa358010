"""The best selector on one attribute under each conjunction.

A set of values is a range too, once the values are in the order of their confidence. That is optimal for gain. For
the other kinds it is not, so all sets are tried where they are few.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE
from mpimine.model.counts import Counts, Histogram
from mpimine.model.sums import TABLE_WEIGHT, limb_name, limbs_of
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Selector
from mpimine.search.curves import BestRange, Curves
from mpimine.search.measures import Measure
from mpimine.search.quality import Quality

_FEW_VALUES = 12


class Refinement(NamedTuple):
    series: int  # of the conjunction that it adds to
    selector: Selector
    weight: int
    total: int


def refinements(
    attribute: int,
    binning: Binning,
    histogram: Histogram,
    measure: Measure,
    qualities: Sequence[Quality],
    short_of_all: Sequence[Quality] = (),
) -> set[Refinement]:
    """Finds the optimum of each quality function in each series. Some of what is returned may reach no threshold.

    A selector that takes all rows is no rule, so for those `short_of_all` it finds the best of the others as well.
    """
    counts = histogram.fields()
    if binning.edges is not None:
        return set(_ranges(attribute, counts, measure, qualities, short_of_all))
    curves = Curves(measure, counts)
    found = set(_sets(attribute, curves, qualities, takes_all=True))
    return found.union(_sets(attribute, curves, short_of_all, takes_all=False))


def _ranges(
    attribute: int, counts: Counts, measure: Measure, qualities: Sequence[Quality], short_of_all: Sequence[Quality]
) -> Iterator[Refinement]:
    present = {name: cells[:-1] for name, cells in counts.items()}
    curves = Curves(measure, present)
    missing_weights, missing_totals = measure.sums({name: cells[-1] for name, cells in counts.items()})
    with_missing = np.flatnonzero(missing_weights).tolist()
    is_filled = curves.u > 0
    firsts, stops = is_filled.argmax(axis=0).tolist(), (len(is_filled) - is_filled[::-1].argmax(axis=0)).tolist()
    lowest, highest = _weighted_span(present)

    def selected(best: BestRange) -> Iterator[Refinement]:
        # Where the conjunction leaves no row beyond an end, nothing speaks for that end.
        start = lowest if best.start == firsts[best.series] else best.start
        stop = highest if best.stop == stops[best.series] else best.stop
        yield Refinement(best.series, Selector(attribute, start, stop), best.weight, best.total)
        if missing_weights[best.series]:
            weight, total = best.weight + missing_weights[best.series], best.total + missing_totals[best.series]
            yield Refinement(best.series, Selector(attribute, start, stop, missing=True), weight, total)

    def optima(quality: Quality) -> Iterator[BestRange]:
        yield from curves.best_ranges(quality)
        for series in with_missing if quality.kind is CONFIDENCE else ():
            rest = max(1, quality.min_weight - missing_weights[series])
            yield from curves.best_ranges(quality._replace(min_weight=rest), [series])

    for quality in qualities:
        for best in optima(quality):
            yield from selected(best)
            if quality in short_of_all and (best.start, best.stop) == (firsts[best.series], stops[best.series]):
                for shorter in _without_an_end(present, measure, quality, best):
                    yield from selected(shorter)
    for series in with_missing:
        yield Refinement(series, Selector(attribute, missing=True), missing_weights[series], missing_totals[series])


def _weighted_span(counts: Counts) -> tuple[int, int]:
    """Returns the start and the stop of the buckets in which any row of the table has weight."""
    if limb_name(TABLE_WEIGHT, 0) not in counts:
        return 0, len(counts["rows"])
    has_weight = np.any([limb[:, 0] for limb in limbs_of(counts, TABLE_WEIGHT)], axis=0)
    return int(has_weight.argmax()), len(has_weight) - int(has_weight[::-1].argmax())


def _without_an_end(counts: Counts, measure: Measure, quality: Quality, whole: BestRange) -> Iterator[BestRange]:
    """Finds the best range that lacks the first bucket of this one, and the best that lacks its last."""
    for start, stop in ((whole.start + 1, whole.stop), (whole.start, whole.stop - 1)):
        if start < stop:
            curves = Curves(measure, {name: cells[start:stop] for name, cells in counts.items()})
            for best in curves.best_ranges(quality, [whole.series]):
                yield best._replace(start=start + best.start, stop=start + best.stop)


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
