"""Confidence along an attribute, or over a grid: what is kept of the counts to draw the leading pairs."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.counts import Histogram
from mpimine.model.rule_table import subjects_of

MAX_PAIRS = 200
_BINS = 48
_LABELLED_BINS = 16
_NAMES: dict[str | bool, str] = {True: "yes", False: "no"}

Pair = tuple[int, ...]  # a family and then the attributes; for a subgroup, its record and one attribute


class Profile(NamedTuple):
    ends: tuple[Array, ...]  # for each axis: bins x (low, high), as keys
    rows: Array
    hits: Array
    labels: tuple[tuple[str, bool], ...] = ()  # of further bins after those of `ends`, and whether the rule has each

    def with_missing(self, rows: int, hits: int, is_chosen: bool) -> "Profile":
        if not rows:
            return self
        return Profile(self.ends, np.append(self.rows, rows), np.append(self.hits, hits), (("missing", is_chosen),))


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


def profile_of(histogram: Histogram, lanes: Array | Mapping[str, int], ranges: Array) -> Profile:
    """One family's `lanes` in bins of about equal depth, cut also where these conditions begin and end."""
    filled = np.flatnonzero(histogram.totals[:, lanes["rows"]])
    if not len(filled):
        return Profile((np.empty((0, 2), np.int64),), filled, filled)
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


def labelled_profile(values: Sequence[tuple[str | bool, ...]], rows: Array, hits: Array, chosen: Array) -> Profile:
    """The buckets of a text or yes/no column by confidence. The last two are for other and for missing values."""
    names = [_NAMES.get(own[0], str(own[0])) if len(own) == 1 else "rare" for own in values]
    names += ["others", "missing"]
    by_rows = [bucket for bucket in np.argsort(-rows, kind="stable").tolist() if rows[bucket]]
    bins = [(names[bucket], [bucket]) for bucket in by_rows[:_LABELLED_BINS]]
    for side in (True, False):
        if rest := [bucket for bucket in by_rows[_LABELLED_BINS:] if chosen[bucket] == side]:
            bins.append((f"{len(rest)} more", rest))
    bins.sort(key=lambda each: -hits[each[1]].sum() / rows[each[1]].sum())
    sums = (np.array([counts[buckets].sum() for _, buckets in bins]) for counts in (rows, hits))
    labels = tuple((name, bool(chosen[buckets[0]])) for name, buckets in bins)
    return Profile((np.empty((0, 2), np.int64),), next(sums), next(sums), labels)


def merged_ends(low: Array, high: Array, starts: Array) -> Array:
    """runs x (low, high), for the runs of buckets that begin at `starts`."""
    return np.stack([low[starts], high[np.append(starts[1:], len(high)) - 1]], axis=1)
