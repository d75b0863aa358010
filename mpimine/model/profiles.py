"""Confidence along an attribute, or over a grid: what is kept of the counts to draw the leading pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.counts import Histogram
from mpimine.model.rule_table import subjects_of

MAX_PAIRS = 200
_BINS = 48

Pair = tuple[int, ...]  # a family, and then the attributes


class Profile(NamedTuple):
    ends: tuple[Array, ...]  # for each axis: bins x (low, high), as keys
    rows: Array
    hits: Array


class TopPairs:
    """Keeps the profiles of the strongest pairs. A profile is made only if it is among them so far."""

    def __init__(self) -> None:
        self.profiles: dict[Pair, Profile] = {}
        self._scores: dict[Pair, float] = {}

    def update(self, records: Array, scores: Array, make: Callable[[Pair], Profile]) -> None:
        leading = np.argsort(-scores, kind="stable")[: 3 * MAX_PAIRS]
        for pair, score in zip(pairs_of(records[leading]), scores[leading].tolist(), strict=True):
            self._scores.setdefault(pair, score)
        best = sorted(self._scores, key=lambda pair: (-self._scores[pair], pair))[:MAX_PAIRS]
        self._scores = {pair: self._scores[pair] for pair in best}
        self.profiles = {pair: self.profiles.get(pair) or make(pair) for pair in best}


def pairs_of(records: Array) -> list[Pair]:
    return list(map(tuple, np.column_stack([records["family"], subjects_of(records)]).tolist()))


def profile_of(histogram: Histogram, lanes: Array, ranges: Array) -> Profile:
    """One family's `lanes` in bins of about equal depth, cut also where these conditions begin and end."""
    filled = np.flatnonzero(histogram.totals[:, lanes["rows"]])
    rows, hits = histogram.totals[filled, lanes["rows"]], histogram.totals[filled, lanes["hits"]]
    low, high = histogram.low[filled], histogram.high[filled]
    # A heavy tie counts as one bin, which leaves the other bins to the other values.
    weights = np.minimum(rows, rows.sum() // _BINS + 1)
    reached = np.cumsum(weights)
    before = reached - weights
    marked = np.concatenate([[0], high.searchsorted(ranges["low"]), low.searchsorted(ranges["high"], "right")])
    marked = marked[marked < len(rows)]
    starts = reached.searchsorted(reached[-1] * np.arange(_BINS) // _BINS, "right")
    # A cut close to a marked one would leave a sliver, whose confidence is mostly noise.
    distances = np.abs(before[starts, None] - before[marked]).min(axis=1)
    cuts = np.array(sorted({*starts[distances * 2 * _BINS > reached[-1]].tolist(), *marked.tolist()}))
    return Profile((merged_ends(low, high, cuts),), np.add.reduceat(rows, cuts), np.add.reduceat(hits, cuts))


def merged_ends(low: Array, high: Array, starts: Array) -> Array:
    """runs x (low, high), for the runs of buckets that begin at `starts`."""
    return np.stack([low[starts], high[np.append(starts[1:], len(high)) - 1]], axis=1)
