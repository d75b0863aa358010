"""Confidence along an attribute, or over a grid: what is kept of the counts to draw the leading pairs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.scan.counting import Histogram

MAX_PAIRS = 200
_BINS = 48

Pair = tuple[int, ...]  # family, attribute and, for a region, the second attribute


@dataclass(frozen=True)
class Profile:
    ends: tuple[Array, ...]  # for each axis: bins x (low, high), as keys
    rows: Array
    hits: Array


class Leaders:
    """Keeps the profiles of the strongest pairs. A profile is made only if it is among them so far."""

    def __init__(self) -> None:
        self.profiles: dict[Pair, Profile] = {}
        self._scores: dict[Pair, float] = {}

    def offer(self, pairs: Array, scores: Array, make: Callable[[Pair], Profile]) -> None:
        for index in np.argsort(-scores, kind="stable")[: 3 * MAX_PAIRS].tolist():
            self._scores.setdefault(tuple(pairs[index].tolist()), float(scores[index]))
        best = sorted(self._scores, key=lambda pair: (-self._scores[pair], pair))[:MAX_PAIRS]
        self._scores = {pair: self._scores[pair] for pair in best}
        self.profiles = {pair: self.profiles.get(pair) or make(pair) for pair in best}


def profile_of(histogram: Histogram, lanes: Array, ranges: Iterable[tuple[int, int]]) -> Profile:
    """Bins of about equal depth, cut also where the given ranges of keys begin and end."""
    filled = np.flatnonzero(histogram.totals[:, lanes[0]])
    rows, hits = (histogram.totals[filled, lane] for lane in lanes[:2])
    low, high = histogram.low[filled], histogram.high[filled]
    # A heavy tie counts as one bin, which leaves the other bins to the other values.
    weights = np.minimum(rows, rows.sum() // _BINS + 1)
    reached = np.cumsum(weights)
    before = reached - weights
    marked: list[Any] = [
        0,
        *(cut for first, last in ranges for cut in (high.searchsorted(first), low.searchsorted(last, "right"))),
    ]
    marked = [cut for cut in marked if cut < len(rows)]
    starts = reached.searchsorted(reached[-1] * np.arange(_BINS) // _BINS, "right")
    # A cut close to a marked one would leave a sliver, whose confidence is mostly noise.
    starts = starts[np.abs(before[starts, None] - before[marked]).min(axis=1) * 2 * _BINS > reached[-1]]
    cuts = np.array(sorted({*starts.tolist(), *marked}))
    return Profile((merged_ends(low, high, cuts),), np.add.reduceat(rows, cuts), np.add.reduceat(hits, cuts))


def merged_starts(rows: Array, groups: int) -> Array:
    """Where each of at most `groups` runs of buckets starts. The rows are shared out anew after each run,
    so that a bucket which is larger than its share stands alone and costs the others nothing."""
    if len(rows) <= groups:
        return np.arange(len(rows))
    before, starts = np.concatenate([[0], np.cumsum(rows)]), [0]
    for left in range(groups, 1, -1):
        aim = before[starts[-1]] + (before[-1] - before[starts[-1]]) / left
        cut = int(before.searchsorted(aim))
        cut = max(cut - bool(aim - before[cut - 1] < before[cut] - aim), starts[-1] + 1)
        starts.append(min(cut, len(rows) - left + 1))
    return np.array(starts)


def merged_ends(low: Array, high: Array, starts: Array) -> Array:
    return np.stack([low[starts], high[np.append(starts[1:], len(high)) - 1]], axis=1)
