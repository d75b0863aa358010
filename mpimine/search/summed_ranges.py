"""The best ranges of a weighted family or an average, in exact arithmetic.

The compiled optimizers work on rounded sums. Their optimum rules out nearly all cuts between buckets, and the
optimum over the remaining cuts is then found in Python's integers, which have any size.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, SUPPORT, Kind
from mpimine.kernels.optimize import GOAL, best_ranges
from mpimine.model.sums import whole
from mpimine.search.measures import SumMeasure
from mpimine.search.optimizers import kernel_ratio, kind_flags


class SummedRange(NamedTuple):
    kind: Kind
    start: int
    stop: int
    counts: dict[str, int]
    bound: float  # NaN where only exact arithmetic found a range


class SummedRanges:
    """Of one pair. Cut k lies before the k-th bucket that has any weight."""

    def __init__(self, measure: SumMeasure, counts: Mapping[str, Array], finest: Array, kinds: Sequence[Kind]) -> None:
        self._measure, self._kinds = measure, kinds
        u, v = measure.curve(counts)
        goal = np.array([(0, 1, *kernel_ratio(measure.curve_rate(measure.theta)))], GOAL)
        curve = np.column_stack([u, v])
        (self._optima,), self.totals = best_ranges(curve, finest, goal, measure.min_size, kind_flags(kinds))
        self._filled = np.flatnonzero(u)
        self._below = {name: np.concatenate([[0], own.cumsum()]) for name, own in counts.items()}
        self._positions = np.append(self._filled, len(u))
        self._x, self._y = (np.concatenate([[0], each[self._filled].cumsum()]) for each in (u, v))

    def best(self) -> Iterator[SummedRange]:
        for kind in self._kinds if len(self._filled) else ():
            rough = self._optima[kind.code]
            guess = self._filled.searchsorted([rough["start"], rough["stop"]])
            is_valid = rough["rows"] and self._optimum(kind, guess) is not None
            if found := self._optimum(kind, self._open_cuts(kind, guess if is_valid else None)):
                start, stop = int(self._filled[found[0]]), int(self._filled[found[1] - 1]) + 1
                counts = {name: int(below[stop] - below[start]) for name, below in self._below.items()}
                bound = self._measure.bound(kind, rough["bound"], len(self._filled)) if rough["rows"] else np.nan
                yield SummedRange(kind, start, stop, counts, bound)

    def _open_cuts(self, kind: Kind, guess: Array | None) -> Array:
        """Those at which a range may start or stop that is as good as the guess, or that qualifies at all."""
        x, y, measure = self._x, self._y, self._measure
        theta, width, gain = float(min(Fraction(2), measure.curve_rate(measure.theta))), 0, 0.0
        rows, hits = (0, 0) if guess is None else (int(np.diff(each[guess])[0]) for each in (x, y))
        if kind is CONFIDENCE:
            theta, width = hits / max(1, rows), measure.min_size
        elif kind is SUPPORT:
            width = rows
        else:
            gain = hits - theta * rows
        slack = 2 * measure.rounding(len(x))
        if kind is CONFIDENCE:
            slack *= 1 + x[-1] / max(1, rows)  # the guess's own rate is rounded too
        width -= int(min(slack, width))
        level, cuts = y - theta * x, np.arange(len(x))
        lowest = np.concatenate([[np.inf], np.minimum.accumulate(level)])
        highest = np.append(np.maximum.accumulate(level[::-1])[::-1], -np.inf)
        first_stops = np.maximum(x.searchsorted(x + width), cuts + 1)
        starts = np.minimum(x.searchsorted(x - width, "right"), cuts)
        return np.flatnonzero(np.maximum(highest[first_stops] - level, level - lowest[starts]) >= gain - slack)

    def _optimum(self, kind: Kind, cuts: Array) -> tuple[int, int] | None:
        """Among the ranges from one of these cuts to another."""
        measure, scale = self._measure, self._measure.scale
        if len(cuts) < 2:
            return None
        below = {name: own[self._positions[cuts]] for name, own in self._below.items()}
        x, y, latest = whole(below, "weight"), measure.sign * whole(below, "total"), np.arange(len(cuts)) - 1
        theta = measure.sign * measure.theta * Fraction(2) ** (scale.weight_exponent - scale.total_exponent)
        if kind is CONFIDENCE:
            if measure.min_rows is None:
                least = -(-measure.min_weight // Fraction(2) ** scale.weight_exponent)
                ample = x.searchsorted(x - least, "right") - 1
            else:
                through = self._below["rows"][self._filled[cuts - 1] + 1]
                ample = below["rows"].searchsorted(through - measure.min_rows, "right") - 1
            latest = np.minimum(latest, ample)
            if latest[-1] < 0:
                return None
            theta = _steepest(x, y, latest)
        level = y * theta.denominator - x * theta.numerator
        gains = _gains(level, latest)
        if gains.max() < 0:
            return None
        gain = gains.max() if kind is GAIN else 0
        stops = np.flatnonzero(gains >= gain)
        starts = (-np.minimum.accumulate(level)).searchsorted(gain - level[stops])
        start, stop = max(zip(starts, stops, strict=True), key=lambda s: (x[s[1]] - x[s[0]], y[s[1]] - y[s[0]], -s[0]))
        return int(cuts[start]), int(cuts[stop])


def _gains(level: Array, latest: Array) -> Array:
    """For each stop, the greatest rise from a start up to its `latest`; -1 if it has none."""
    return np.where(latest >= 0, level - np.minimum.accumulate(level)[latest], -1)


def _steepest(x: Array, y: Array, latest: Array) -> Fraction:
    """The greatest slope of any range, by Dinkelbach's method. All cuts together must make a range."""
    theta = Fraction(y[-1] - y[0], x[-1] - x[0])
    while True:
        level = y * theta.denominator - x * theta.numerator
        gains = _gains(level, latest)
        if gains[stop := gains.argmax()] <= 0:
            return theta
        start = level[: latest[stop] + 1].argmin()
        theta = Fraction(y[stop] - y[start], x[stop] - x[start])
