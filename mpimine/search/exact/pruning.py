"""Which buckets may still hold an end of one pair's optimal range. See "Exact at any size" in docs/method.md.

Gains are in floating point here. Every test leans by more than rounding can, towards keeping a bucket.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind
from mpimine.kernels.optimize import end_gains


class Candidate(NamedTuple):
    """A range that exists."""

    rows: int
    hits: int
    before: int  # the counting rows below it
    is_tight: bool  # both its end buckets are finest, so its ends are values of its own rows
    low: int
    high: int
    counts: dict[str, int]  # all of its counts by name, also those of the holdout


@dataclass
class Problem:
    """The search for one kind of rule on one pair."""

    kind: Kind
    min_rows: int
    threshold: Fraction
    best: Candidate | None = None

    @property
    def theta(self) -> Fraction:
        """A range that is as good as the best has no negative gain at this theta. It never falls."""
        if self.kind is CONFIDENCE:
            return Fraction(self.best.hits, self.best.rows) if self.best else Fraction(0)
        return self.threshold

    def update(self, found: Candidate) -> None:
        if self.best is None or self._merit(found) > self._merit(self.best):
            self.best = found

    def pruning_thresholds(self) -> list[tuple[int, float]]:
        """(rows, gain): a range that beats or ties with the best has at least both of one of these."""
        if self.best is None:
            return [] if self.kind is CONFIDENCE else [(1, 0.0)]
        if self.kind is SUPPORT:
            return [(self.best.rows, 0.0)]
        gain, step = self.best.hits - self.theta * self.best.rows, Fraction(1, self.theta.denominator)
        return [(self.best.rows, float(gain)), (self.min_rows if self.kind is CONFIDENCE else 1, float(gain + step))]

    def _merit(self, found: Candidate) -> tuple[Fraction | int, ...]:
        return *self.kind.merit(found.rows, found.hits, self.threshold), -found.before, found.is_tight


class GainBounds:
    """For each bucket, upper bounds on the gain of the parts of it that a range can take."""

    def __init__(self, problem: Problem, u: Array, v: Array, finest: Array) -> None:
        self._problem, self._u, self._v = problem, u, v
        theta = float(problem.theta)
        optimistic = np.where(finest, v - theta * u, np.where(v > 0, v * (1 - theta), -theta))
        optimistic[u == 0] = -np.inf
        self._tail, self._head, self._inside = optimistic, optimistic.copy(), optimistic.copy()
        self._runs = np.arange(len(u), dtype=np.int32)  # ranges within one run of buckets need no other look
        self._live: Array | None = None

    def tighten(self, buckets: Array, sizes: Array, u: Array, v: Array) -> None:
        """Replaces upper bounds with exact gains, from the finest counts of these buckets, of which each has `sizes`.

        They must be all the live buckets from the first of them to the last, and have just been optimized.
        """
        self._head[buckets], self._tail[buckets] = end_gains(u, v, sizes, float(self._problem.theta))
        self._inside[buckets] = -np.inf
        self._runs[buckets[0] : buckets[-1] + 1] = buckets[0]
        self._live = None

    def live(self) -> Array:
        """The buckets that may hold an end of a range that is yet to be tried, and may be the best."""
        if self._live is None:
            self._live = self.live_among(np.ones(len(self._u), bool))
        return self._live

    def live_among(self, ends: Array) -> Array:
        """The same for the ranges that have both ends in these buckets."""
        rows = np.concatenate([[0], np.cumsum(self._u)])
        run_starts, run_stops = self._runs, np.cumsum(np.bincount(self._runs))[self._runs]
        levels = np.concatenate([[0], np.cumsum(self._v)]) - float(self._problem.theta) * rows
        opening = np.where(ends, levels[1:] - self._tail, np.inf)
        closing = np.where(ends, levels[:-1] + self._head, -np.inf)
        lowest_before = np.concatenate([[np.inf], np.minimum.accumulate(opening)])
        highest_after = np.append(np.maximum.accumulate(closing[::-1])[::-1], -np.inf)
        live = np.zeros(len(ends), bool)
        for width, gain in self._problem.pruning_thresholds():
            gain -= 4e-15 * rows[-1]
            first_stop = np.maximum(np.searchsorted(rows, rows[:-1] + width) - 1, run_stops)
            starts_before = np.minimum(np.searchsorted(rows, rows[1:] - width, "right"), run_starts)
            live |= highest_after[first_stop] - opening >= gain
            live |= closing - lowest_before[starts_before] >= gain
            live |= ends & (self._inside >= gain) & (self._u >= width)
        return live
