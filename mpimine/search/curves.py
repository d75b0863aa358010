"""The one way from sums to an optimum.

The compiled optimizers work on u and v. Where those are rounded, their optimum is only a guess. It rules out nearly
all cuts between buckets, and the optimum over the remaining cuts is found in Python's integers, which have any size.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN
from mpimine.kernels.curves import rivals
from mpimine.kernels.optimize import GOAL, best_ranges, open_cuts
from mpimine.model.counts import Counts, running_sums
from mpimine.search.measures import Measure
from mpimine.search.optimizers import kernel_ratio, kind_flags
from mpimine.search.quality import Quality


class BestRange(NamedTuple):
    """Buckets `start` to `stop - 1` of a series, of which the first and the last have some weight."""

    series: int
    start: int
    stop: int
    weight: int
    total: int
    bound: float  # in terms of u and v


class BestSet(NamedTuple):
    series: int
    buckets: list[int]
    weight: int
    total: int


class Curves:
    """Some series of one family, along one axis."""

    def __init__(self, measure: Measure, counts: Counts) -> None:
        """The `counts` have the shape buckets x series."""
        self._measure = measure
        self._counts = measure.needed(counts)
        self.u, self.v = measure.curve(self._counts)
        self.totals = np.empty(0)  # PAIR_TOTALS of the kernel, for the series of the last search for ranges

    def best_ranges(
        self,
        quality: Quality,
        series: Sequence[int] | None = None,
        finest: Array | None = None,
        only_best: bool = False,
    ) -> list[BestRange]:
        """Finds the optimum of each of these series, if it has one, in O(buckets) a series.

        With the flags of the `finest` buckets, bounds cover the ranges that end within others. With `only_best`, a
        series is passed over once it is clear that another has a better range.
        """
        count, on_curve = self.u.shape[1], self._measure.on_curve(quality)
        goals = np.zeros(count if series is None else len(series), GOAL)
        goals["rows_lane"] = np.arange(count) if series is None else series
        goals["hits_lane"] = count + goals["rows_lane"]
        goals["theta_numerator"], goals["theta_denominator"] = kernel_ratio(on_curve.theta)
        optima, self.totals = best_ranges(self._lanes, finest, goals, on_curve.min_weight, kind_flags([quality.kind]))
        guesses = optima[:, quality.kind.code]
        goals, guesses = goals[guesses["rows"] > 0], guesses[guesses["rows"] > 0]
        places = goals["rows_lane"], guesses["start"], guesses["stop"]
        inside: Counts = {"rows": guesses["rows"], "hits": guesses["hits"]}
        if self._measure.is_summed:
            inside = self._between(*places)
        fields = (*places, *self._measure.sums(inside), guesses["bound"])
        found = list(map(BestRange, *(field.tolist() for field in fields)))
        if not found or (self._measure.is_curve_exact and not quality.min_rows):
            return found

        is_valid = np.array([quality.admits(guess.weight, guess.total) for guess in found])
        is_valid &= inside["rows"] >= quality.min_rows
        limits = self._rivals(on_curve, guesses["rows"].astype(float), guesses["hits"].astype(float), is_valid)
        if only_best:
            limits = tuple(np.full_like(limit, limit.max()) for limit in limits)
        is_open = open_cuts(self._lanes, goals, *limits)
        is_settled = is_valid & (np.count_nonzero(is_open, axis=1) == 2) & (not only_best)
        checked = [
            guess if settled else self._exact_range(quality, guess, np.flatnonzero(cuts))
            for guess, settled, cuts in zip(found, is_settled.tolist(), is_open, strict=True)
        ]
        return [best for best in checked if best]

    def best_sets(self, qualities: Sequence[Quality], buckets: Array, series: Array, sets: Array) -> Iterator[BestSet]:
        """Finds the best of some sets for each quality function and each of these series, if any qualifies.

        `buckets` has a column for each series, and each row of `sets` flags some of those. Ties go to the first set.
        """
        places, as_floats = np.arange(len(series)), sets.astype(float)
        u, v = as_floats @ self.u[buckets, series].astype(float), as_floats @ self.v[buckets, series].astype(float)
        counts = {name: cells[buckets, series].T for name, cells in self._counts.items()}

        def exact_sums(rows: Array, places: Array) -> tuple[Array, Array]:
            inside = {name: (sets[rows] * cells[places]).sum(axis=1) for name, cells in counts.items()}
            return self._measure.sums(inside)

        for quality in qualities:
            on_curve = self._measure.on_curve(quality)
            if quality.kind is CONFIDENCE:
                scores = np.where(u >= on_curve.min_weight, v / u + 1e-15 * u / u.max(), -1)
            else:
                gains = v - float(min(on_curve.theta, Fraction(2))) * u
                scores = gains if quality.kind is GAIN else np.where(gains >= 0, u, -1)
            guesses = scores.argmax(axis=0)
            is_valid = quality.admits(*exact_sums(guesses, places))
            width, slope, gain = self._rivals(on_curve, u[guesses, places], v[guesses, places], is_valid)
            rows, of_series = np.nonzero((u >= width) & (v - slope * u >= gain))
            weights, totals = exact_sums(rows, of_series)
            contenders = defaultdict(list)
            for row, place, weight, total in zip(rows.tolist(), of_series.tolist(), weights, totals, strict=True):
                if quality.admits(weight, total):
                    contenders[place].append((quality.key(weight, total), -row, weight, total))
            for place, admitted in contenders.items():
                _, negated_row, weight, total = max(admitted)
                yield BestSet(
                    int(series[place]), sorted(buckets[sets[-negated_row] > 0, place].tolist()), weight, total
                )

    def by_falling_rate(self, is_usable: Array, weight_bits: int) -> Array:
        """Orders the buckets of each series by their exact rates. Those that are not usable come last."""
        weights, totals = self._measure.sums(self._counts)
        rates = (totals << 2 * weight_bits) // np.maximum(weights, 1)  # as in `Quality.key`
        return np.argsort(np.where(is_usable, -rates, np.inf), axis=0, kind="stable")

    @cached_property
    def _lanes(self) -> Array:
        return np.ascontiguousarray(np.hstack([self.u, self.v]))

    @cached_property
    def _below(self) -> dict[str, Array]:
        return {name: running_sums(cells) for name, cells in self._counts.items()}

    def _between(self, series: Array, starts: Array, stops: Array) -> Counts:
        return {name: below[stops, series] - below[starts, series] for name, below in self._below.items()}

    @cached_property
    def _most_u(self) -> float:
        return float(self.u.sum(axis=0).max())

    def _rivals(self, on_curve: Quality, u: Array, v: Array, is_valid: Array) -> tuple[Array, ...]:
        """Returns for each guess the least u, a slope, and the least v - slope * u of all that may be as good."""
        terms = on_curve.kind.code, on_curve.min_weight, float(min(on_curve.theta, Fraction(2)))
        return rivals(self._measure.scaling, *terms, u, v, is_valid.view(np.uint8), len(self.u), self._most_u)

    def _exact_range(self, quality: Quality, guess: BestRange, cuts: Array) -> BestRange | None:
        """Finds the optimum among the ranges from one of these cuts to another."""
        if len(cuts) < 2:
            return None
        series = guess.series
        x, y = self._measure.sums({name: below[cuts, series] for name, below in self._below.items()})
        filled = np.flatnonzero(self.u[:, series])
        stops = filled[filled.searchsorted(cuts) - 1] + 1  # of a range that ends at each cut
        latest = np.minimum(np.arange(len(cuts)), x.searchsorted(x - quality.min_weight, "right")) - 1
        if quality.min_rows:
            rows = self._below["rows"][:, series]
            latest = np.minimum(latest, rows[cuts].searchsorted(rows[stops] - quality.min_rows, "right") - 1)
        if latest[-1] < 0 or not (best := _best_pair(quality, x, y, latest)):
            return None
        first, last = best
        weight, total = x[last] - x[first], y[last] - y[first]
        return BestRange(series, int(cuts[first]), int(stops[last]), weight, total, guess.bound)


def _best_pair(quality: Quality, x: Array, y: Array, latest: Array) -> tuple[int, int] | None:
    """Finds the best range on a curve of Python integers. One that stops at t must start by `latest[t]`."""
    theta = _steepest(x, y, latest) if quality.kind is CONFIDENCE else quality.theta
    level = y * theta.denominator - x * theta.numerator
    gains = _gains(level, latest)
    if gains.max() < 0:
        return None
    gain = gains.max() if quality.kind is GAIN else 0
    stops = np.flatnonzero(gains >= gain)
    starts = (-np.minimum.accumulate(level)).searchsorted(gain - level[stops])

    def merit(pair: tuple[int, int]) -> tuple[int, int, int]:
        start, stop = pair
        return x[stop] - x[start], y[stop] - y[start], -start

    return max(zip(starts.tolist(), stops.tolist(), strict=True), key=merit)


def _gains(level: Array, latest: Array) -> Array:
    """Returns for each stop the greatest rise from a start up to its `latest`, or -1 if it has none."""
    return np.where(latest >= 0, level - np.minimum.accumulate(level)[latest], -1)


def _steepest(x: Array, y: Array, latest: Array) -> Fraction:
    """Finds the greatest slope of any range, by Dinkelbach's method. All cuts together must make a range."""
    theta = Fraction(y[-1] - y[0], x[-1] - x[0])
    while True:
        level = y * theta.denominator - x * theta.numerator
        gains = _gains(level, latest)
        if gains[stop := gains.argmax()] <= 0:
            return theta
        start = level[: latest[stop] + 1].argmin()
        theta = Fraction(y[stop] - y[start], x[stop] - x[start])
