"""Branch and bound for one kind of rule on one pair. See "Exact at any size" in docs/method.md.

The *level* at a cut is hits - theta * rows below it, so a range's gain is the level at its end less that at its start.
Levels are in floating point. Every test leans by more than rounding can, towards keeping a bucket.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, SUPPORT
from mpimine.scan.sampling import distinct_sorted
from mpimine.search.quality import Quality

_PAIRS_AT_ONCE = 50_000
_MAX_BATCH = 1024


class Candidate(NamedTuple):
    """A range that exists."""

    rows: int
    hits: int
    held_out: tuple[int, ...]  # its rows and hits there, if there is a holdout
    before: int  # the counting rows below it
    is_tight: bool  # both its end buckets are finest, so `low` and `high` are values of its own rows
    low: int
    high: int
    below: int  # the values next to its ends within their buckets; or else the ends themselves
    above: int


class _Envelope(NamedTuple):
    """For each bucket: the least level at which a range may start, the greatest at an end, and the most gain inside."""

    opening: Array
    closing: Array
    inside: Array

    def gain(self, first: Array, last: Array) -> Array:
        """No range from one of these buckets to the other has more."""
        return np.where(first == last, self.inside[first], self.closing[last] - self.opening[first])


class Problem:
    """`buckets` are those that may still hold an end of the optimum. All arrays here have an entry for each of them."""

    def __init__(self, quality: Quality, u: Array, v: Array, finest: Array, best: Candidate | None) -> None:
        self._quality, self.best = quality, best
        self.kind, self.min_rows, self.theta = quality.kind, quality.min_weight, quality.theta
        self.buckets = np.flatnonzero(u)
        u, v, self._is_finest = u[self.buckets], v[self.buckets], finest[self.buckets]
        self._after, self._hits_before = np.cumsum(u), np.cumsum(v) - v
        self._before, self._slack = self._after - u, 1e-14 * u.sum()
        self.slopes = [float(self._pruning_theta())]
        if self.kind is SUPPORT:
            self.slopes.append(self._second_slope(int(u.sum()), int(v.sum()), int(u.max(initial=0))))
        self._envelopes = [self._optimistic(slope, u, v) for slope in self.slopes]
        self.prune()
        self._pending = np.empty((2, 0), np.intp)
        self._next_start, self._batch = 0, 1

    def update(self, found: Candidate) -> None:
        if self.best is None or self._merit(found) > self._merit(self.best):
            self.best = found

    def tighten(self, walked: Array) -> None:
        """Puts the truth, or tighter bounds, in place of optimism.

        `walked` is all buckets x slopes x (lowest, highest, inside).
        """
        coarse = ~self._is_finest
        for slope, envelope, levels in zip(self.slopes, self._envelopes, walked.swapaxes(0, 1), strict=True):
            lowest, highest, inside = levels[self.buckets[coarse]].T
            level = (self._hits_before - slope * self._before)[coarse]
            envelope.opening[coarse], envelope.closing[coarse] = level + lowest, level + highest
            envelope.inside[coarse] = inside
        self.prune()

    def next_pairs(self) -> list[list[int]]:
        """Returns the most promising [first bucket, last bucket] that are neither tried nor ruled out.

        Batches start small, as the first few mostly rule out the rest.
        """
        if not self._pending.size and self._next_start == len(self.buckets):
            return []
        pairs, promise = self._promising(self._pending)
        while not len(promise) and self._next_start < len(self.buckets):
            pairs, promise = self._promising(self._more_pairs())
        chosen, self._pending = np.hsplit(pairs[:, np.argsort(-promise, kind="stable")], [self._batch])
        self._batch = min(4 * self._batch, _MAX_BATCH)
        return self.buckets[chosen].T.tolist()

    def _pruning_theta(self) -> Fraction:
        """A range that is as good as the best has no negative gain at this theta. It never falls."""
        if self.kind is CONFIDENCE:
            return Fraction(self.best.hits, self.best.rows) if self.best else Fraction(0)
        return self.theta

    def _second_slope(self, rows: int, hits: int, largest_bucket: int) -> float:
        """For any slope s below theta, a range that reaches theta has at most (its gain at s) / (theta - s) rows.

        That is tightest at the rate around the ends of a long optimum, and for chance runs halfway up from there.
        """
        best_rows, best_hits = (self.best.rows, self.best.hits) if self.best else (0, 0)
        outside = (hits - best_hits) / max(1, rows - best_rows)
        return min(self.slopes[0], outside if best_rows > largest_bucket else (outside + self.slopes[0]) / 2)

    def _optimistic(self, slope: float, u: Array, v: Array) -> _Envelope:
        """At best, a range takes all the hits of a bucket and none of its other rows."""
        gain = np.where(self._is_finest, v - slope * u, np.where(v > 0, v * max(0, 1 - slope), -slope))
        level = self._hits_before - slope * self._before
        return _Envelope(level + v - slope * u - gain, level + gain, gain)

    def _thresholds(self) -> list[tuple[int, float]]:
        """Returns pairs (rows, gain). A range that beats or ties with the best reaches both of some pair."""
        if self.best is None:
            return [] if self.kind is CONFIDENCE or self.theta > 1 else [(1, -self._slack)]
        rows, hits, theta = self.best.rows, self.best.hits, self._pruning_theta()
        if self.kind is SUPPORT:
            return [(rows, -self._slack)]
        gain = float(hits - theta * rows) - self._slack
        return [(rows, gain), (self.min_rows if self.kind is CONFIDENCE else 1, gain + 1 / theta.denominator)]

    def _rise(self) -> float:
        """Returns how far a better confidence has raised theta since the envelopes were made."""
        return float(self._pruning_theta()) - self.slopes[0]

    def _levels(self) -> tuple[Array, Array]:
        """Returns the opening and closing levels at the present theta."""
        envelope, rise = self._envelopes[0], self._rise()
        return envelope.opening - rise * self._after, envelope.closing - rise * self._before

    def _live(self) -> Array:
        """Tells which buckets are in any pair that is not ruled out, in linear time."""
        opening, closing = self._levels()
        places = np.arange(len(self.buckets))
        lowest_before = np.concatenate([[np.inf], np.minimum.accumulate(opening)])
        highest_after = np.append(np.maximum.accumulate(closing[::-1])[::-1], -np.inf)
        live = np.zeros(len(places), bool)
        for rows, gain in self._thresholds():
            first_end = np.maximum(self._after.searchsorted(self._before + rows), places + 1)
            starts = np.minimum(self._before.searchsorted(self._after - rows, "right"), places)
            live |= (highest_after[first_end] - opening >= gain) | (closing - lowest_before[starts] >= gain)
            live |= (self._envelopes[0].inside >= gain) & (self._after - self._before >= rows)
        return live

    def prune(self) -> None:
        """Drops the buckets that are ruled out. It must come before the first pair is tried."""
        live = self._live()
        self.buckets, self._is_finest = self.buckets[live], self._is_finest[live]
        self._before, self._after, self._hits_before = self._before[live], self._after[live], self._hits_before[live]
        self._envelopes = [_Envelope(*(levels[live] for levels in envelope)) for envelope in self._envelopes]

    def _more_pairs(self) -> Array:
        """Pairs the next start buckets with themselves, and with the ends that are far and high enough."""
        opening, closing = self._levels()
        count = len(self.buckets)
        starts = np.arange(self._next_start, count)
        falling = np.maximum.accumulate(closing[::-1])[::-1]
        windows = [(starts, starts + 1)]
        for rows, gain in self._thresholds():
            first = np.maximum(self._after.searchsorted(self._before[starts] + rows), starts + 1)
            windows.append((first, np.maximum(first, (-falling).searchsorted(-(opening[starts] + gain), "right"))))
        taken = max(1, int(np.cumsum(sum(stop - first for first, stop in windows)).searchsorted(_PAIRS_AT_ONCE)))
        self._next_start += taken
        codes = []
        for first, stop in windows:
            sizes = (stop - first)[:taken]
            offsets = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            codes.append(np.repeat((starts * count + first)[:taken], sizes) + offsets)
        return np.array(np.divmod(distinct_sorted(np.sort(np.concatenate(codes))), count))

    def _promising(self, pairs: Array) -> tuple[Array, Array]:
        """Returns the pairs that are not ruled out, and a score to try them by. Two finest buckets are settled."""
        first, last = pairs
        most_rows, least_rows = self._after[last] - self._before[first], self._before[last] - self._after[first]
        gains, live = self._envelopes[0].gain(first, last), np.zeros(len(first), bool)
        if self.kind is SUPPORT and self.slopes[1] < self.slopes[0]:
            lower_gains = self._envelopes[1].gain(first, last) + self._slack
            most_rows = np.minimum(most_rows, lower_gains / (self.slopes[0] - self.slopes[1]))
        for rows, gain in self._thresholds():
            live |= (most_rows >= rows) & (gains - self._rise() * np.maximum(rows, least_rows) >= gain)
        live &= ~(self._is_finest[first] & self._is_finest[last])
        promise = most_rows if self.kind is SUPPORT else gains + 1e-13 * most_rows  # ties go to the widest
        return pairs[:, live], promise[live]

    def _merit(self, found: Candidate) -> tuple[int, ...]:
        return *self._quality.key(found.rows, found.hits), -found.before, found.is_tight
