"""The best ranges on many attributes under many conjunctions, from one call of a kernel.

A *window* is the buckets of one attribute under one conjunction, or some of them. Buckets have the numbers of
`ConjunctionCounts`, which run on from one attribute to the next.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE
from mpimine.kernels.curves import WINDOW, guess_ranges
from mpimine.model.sums import limb_fields
from mpimine.scan.conjunctions import ConjunctionCounts
from mpimine.search.curves import Curves
from mpimine.search.measures import Measure
from mpimine.search.optimizers import kernel_ratio
from mpimine.search.quality import Quality
from mpimine.search.subgroups.pool import Refinements, range_codes


class _Ranges(NamedTuple):
    """At most one for each window. The sums are Python integers."""

    windows: Array  # their places
    starts: Array
    stops: Array
    weights: Array
    totals: Array

    def take(self, places: Array) -> "_Ranges":
        return _Ranges(*(column[places] for column in self))


def best_ranges(
    counts: ConjunctionCounts,
    places: Array,
    attributes: Array,
    measure: Measure,
    qualities: Sequence[Quality],
    short_of_all: Sequence[Quality],
) -> Refinements:
    """Finds the optimum of each quality function in each series of the histograms at these places.

    Some of what is returned may reach no threshold. A selector that takes all rows is no rule, so for those
    `short_of_all` it finds the best of the others as well.
    """
    firsts, last_buckets = counts.first_buckets[places], counts.first_buckets[places + 1] - 1
    spans = np.array(list(map(counts.weighted_span, firsts.tolist(), last_buckets.tolist())))
    of_window, series = np.divmod(np.arange(len(places) * len(counts.conjunctions)), len(counts.conjunctions))
    present = _windows(firsts[of_window], last_buckets[of_window], series + 1)
    last = _windows(present["stop"], present["stop"] + 1, present["lane"])

    (missing,), _ = _optima(counts, measure, last, [Quality(CONFIDENCE)])
    optima, filled = _optima(counts, measure, present, qualities)
    found = list(zip(qualities, optima, strict=True))
    if len(missing.windows):  # those rows can make up some of the support
        supported = [quality for quality in qualities if quality.kind is CONFIDENCE]
        optima, _ = _optima(counts, measure, present[missing.windows], supported, missing.weights)
        found += zip(supported, (best._replace(windows=missing.windows[best.windows]) for best in optima), strict=True)
    ranges = [best for _, best in found]
    for quality, best in found:
        if quality in short_of_all:
            whole = best.take((best.starts == filled[0, best.windows]) & (best.stops == filled[1, best.windows]))
            ranges += _without_an_end(counts, measure, quality, whole, present["lane"][whole.windows])
    best = _joined(ranges)

    def refinements(some: _Ranges, takes_missing: bool) -> Refinements:
        histograms = of_window[some.windows]
        # Where the conjunction leaves no row beyond an end, nothing speaks for that end.
        starts = np.where(some.starts == filled[0, some.windows], spans[histograms, 0], some.starts)
        stops = np.where(some.stops == filled[1, some.windows], spans[histograms, 1], some.stops)
        first = firsts[histograms]
        codes = range_codes(attributes[histograms], starts - first, stops - first, takes_missing)
        return Refinements(series[some.windows], codes, some.weights, some.totals)

    wider = best.take(np.isin(best.windows, missing.windows))
    added = missing.take(missing.windows.searchsorted(wider.windows))
    wider = wider._replace(weights=wider.weights + added.weights, totals=wider.totals + added.totals)
    codes = range_codes(attributes[of_window[missing.windows]], 0, 0, True)
    only_missing = Refinements(series[missing.windows], codes, missing.weights, missing.totals)
    parts = refinements(best, takes_missing=False), refinements(wider, takes_missing=True), only_missing
    return Refinements(*map(np.concatenate, zip(*parts, strict=True)))


def _without_an_end(
    counts: ConjunctionCounts, measure: Measure, quality: Quality, whole: _Ranges, lanes: Array
) -> list[_Ranges]:
    """Finds the best range that lacks the first bucket of each of these, and the best that lacks its last."""
    found = []
    for starts, stops in ((whole.starts + 1, whole.stops), (whole.starts, whole.stops - 1)):
        (best,), _ = _optima(counts, measure, _windows(starts, stops, lanes), [quality])
        found.append(best._replace(windows=whole.windows[best.windows]))
    return found


def _optima(
    counts: ConjunctionCounts,
    measure: Measure,
    windows: Array,
    qualities: Sequence[Quality],
    spared: Array | None = None,
) -> tuple[list[_Ranges], Array]:
    """Returns the true optima by each quality function, and the start and the stop of each window's filled buckets.

    A window needs the minimum support less what it is `spared`.
    """
    min_weights = np.array([[quality.min_weight] for quality in qualities], object)
    if spared is not None:
        min_weights = np.maximum(min_weights - spared, 1)
    shape = len(qualities), len(windows)
    min_sizes, min_weights = (np.broadcast_to(each, shape) for each in (measure.min_sizes(min_weights), min_weights))
    terms = np.array([(quality.kind.code, *kernel_ratio(measure.on_curve(quality).theta)) for quality in qualities])
    all_guesses, all_limbs, filled = guess_ranges(
        measure.scaling, counts.weights, counts.totals, windows, terms, min_sizes
    )
    optima = []
    for quality, guesses, limbs, least in zip(qualities, all_guesses, all_limbs, min_weights, strict=True):
        places = np.flatnonzero(guesses["stop"])
        sums = measure.sums(limb_fields(*np.split(limbs[:, places], [counts.weights.shape[3]])))
        best = _Ranges(places, guesses["start"][places], guesses["stop"][places], *sums)
        if not measure.is_curve_exact:
            is_valid = best.weights >= least[places] if quality.kind is CONFIDENCE else quality.admits(*sums)
            is_settled = is_valid & (guesses["has_rivals"][places] == 0)
            checked = _checked(counts, measure, quality, windows, least, places[~is_settled])
            best = _joined([best.take(is_settled), *checked]) if not is_settled.all() else best
        optima.append(best)
    return optima, filled


def _checked(
    counts: ConjunctionCounts, measure: Measure, quality: Quality, windows: Array, min_weights: Array, places: Array
) -> list[_Ranges]:
    """Finds the optima in the windows at these places, where rounding leaves a doubt."""

    def problem(place: int) -> tuple[int, int, int]:
        return int(windows["start"][place]), int(windows["stop"][place]), min_weights[place]

    found = []
    for (start, stop, min_weight), alike in groupby(places.tolist(), problem):
        some = np.array(list(alike))
        curves = Curves(measure, counts.fields(start, stop, windows["lane"][some]))
        if optima := curves.best_ranges(quality._replace(min_weight=min_weight)):
            series, starts, stops, weights, totals, _ = zip(*optima, strict=True)
            ends = start + np.array(starts), start + np.array(stops)
            found.append(_Ranges(some[list(series)], *ends, np.array(weights, object), np.array(totals, object)))
    return found


def _windows(starts: Array, stops: Array, lanes: Array) -> Array:
    return np.column_stack([starts, stops, lanes]).view(WINDOW)[:, 0]


def _joined(parts: Sequence[_Ranges]) -> _Ranges:
    return _Ranges(*map(np.concatenate, zip(*parts, strict=True)))
