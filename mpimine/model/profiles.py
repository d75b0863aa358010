"""Confidence or the mean along an attribute, or over a grid: what is kept of the counts to draw the leading pairs."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.rule_table import subjects_of

MAX_PAIRS = 200
_BINS = 40
_LABELLED_BINS = 14
_NAMES: dict[str | bool, str] = {True: "yes", False: "no"}

Pair = tuple[int, ...]  # a family and then the attributes; for a subgroup, its record and one attribute


class Bins(NamedTuple):
    """The counts of some bins. Without sums, the weights are the rows and the totals are the hits."""

    rows: Array
    weights: Array
    totals: Array

    @property
    def rates(self) -> Array:
        return self.totals / np.where(self.weights > 0, self.weights, np.inf)

    def take(self, index: Array | slice) -> Bins:
        return Bins(self.rows[index], self.weights[index], self.totals[index])

    def merged(self, starts: Array) -> Bins:
        """Sums the runs of bins that begin at `starts`."""
        return Bins(*(np.add.reduceat(field, starts) for field in self))


class Profile(NamedTuple):
    """The bins of one picture."""

    ends: tuple[Array, ...]  # for each axis: bins x (low, high), as keys
    bins: Bins
    labels: tuple[tuple[str, bool], ...] = ()  # of further bins after those of `ends`, and whether the rule has each

    def with_missing(self, missing: Bins, is_chosen: bool) -> Profile:
        if not missing.weights.any():
            return self
        return Profile(self.ends, Bins(*map(np.append, self.bins, missing)), (("missing", is_chosen),))


class TopPairs:
    """Keeps the profiles of the strongest pairs. A profile is made only if it is among them so far."""

    def __init__(self) -> None:
        self.profiles: dict[Pair, Profile] = {}
        self._sort_keys: dict[Pair, tuple[bool, float]] = {}

    def update(
        self, records: Array, is_chance: Array | bool, strengths: Array, make: Callable[[Pair], Profile]
    ) -> None:
        """Takes in the rules of one pass. Those that `is_chance` marks come after all others."""
        is_chance = np.broadcast_to(is_chance, len(records))
        leading = np.lexsort([-strengths, is_chance])[: 3 * MAX_PAIRS]
        pairs = np.column_stack([records["family"][leading], subjects_of(records[leading])])
        for pair, rule in zip(pairs.tolist(), leading, strict=True):
            self._sort_keys.setdefault(tuple(pair), (bool(is_chance[rule]), -float(strengths[rule])))
        best = sorted(self._sort_keys, key=lambda pair: (self._sort_keys[pair], pair))[:MAX_PAIRS]
        self._sort_keys = {pair: self._sort_keys[pair] for pair in best}
        by_attributes = sorted(best, key=lambda pair: pair[1:])  # so that `make` may reuse a histogram
        profiles = {pair: self.profiles.get(pair) or make(pair) for pair in by_attributes}
        self.profiles = {pair: profiles[pair] for pair in best}


def profile_of(low: Array, high: Array, buckets: Bins, ranges: Array) -> Profile:
    """Merges buckets into bins of about equal depth, which are cut also where the `ranges` begin and end.

    A range of very few rows gets no bin of its own, which would be a spike that flattens all the rest.
    """
    filled = np.flatnonzero(buckets.weights)
    if len(filled) < len(low):
        low, high, buckets = low[filled], high[filled], buckets.take(filled)
    if not len(filled):
        return Profile((np.empty((0, 2), np.int64),), buckets)
    # A heavy tie counts as one bin, which leaves the other bins to the other values.
    depths = np.minimum(buckets.rows, buckets.rows.sum() // _BINS + 1)
    before = np.concatenate([[0], np.cumsum(depths)])
    even = before[1:].searchsorted(before[-1] * np.arange(_BINS) // _BINS, "right")
    marked = np.column_stack([high.searchsorted(ranges["low"]), low.searchsorted(ranges["high"], "right")])
    is_wide = (before[marked[:, 1]] - before[marked[:, 0]]) * _BINS > before[-1] / 4
    starts = _spaced(before, marked[is_wide].ravel().tolist(), even, float(before[-1] / _BINS / 2))
    return Profile((merged_ends(low, high, starts),), buckets.merged(starts))


def without_slivers(profile: Profile, kept: Sequence[int]) -> Profile:
    """Joins each bin of very few rows to a neighbour, but not across the cuts before the bins `kept`.

    Ranges of several kinds share a profile, and their ends may lie a few rows apart.
    """
    (ends,) = profile.ends
    count = len(ends)
    if not count:
        return profile
    before = np.concatenate([[0], np.cumsum(profile.bins.rows[:count])])
    least = min(np.median(np.diff(before)), before[-1] / _BINS) / 4
    starts = _spaced(before, kept, np.arange(1, count), least)
    labelled = np.arange(count, len(profile.bins.rows))
    bins = profile.bins.merged(np.append(starts, labelled))
    return Profile((merged_ends(ends[:, 0], ends[:, 1], starts),), bins, profile.labels)


def _spaced(before: Array, kept: Sequence[int], wanted: Array, least: float) -> Array:
    """Returns the starts of bins: all cuts `kept`, and those `wanted` that are over `least` rows from any other.

    `before` has the rows before each cut, and rises strictly.
    """
    cuts = sorted(set(before[[0, -1, *kept]].tolist()))
    for rows in before[wanted].tolist():
        place = bisect_left(cuts, rows, 1)
        if rows - cuts[place - 1] > least and cuts[place] - rows > least:
            cuts.insert(place, rows)
    return before.searchsorted(cuts[:-1])


def labelled_profile(values: Sequence[tuple[str | bool, ...]], buckets: Bins, chosen: Array) -> Profile:
    """Orders the buckets of a text or yes/no column by their rates. The last two have other and missing values."""
    names = ["rare" if pooled else _NAMES.get(first, str(first)) for first, *pooled in values]
    names += ["others", "missing"]
    by_rows = [bucket for bucket in np.argsort(-buckets.rows, kind="stable").tolist() if buckets.weights[bucket]]
    groups = [[bucket] for bucket in by_rows[:_LABELLED_BINS]]
    labels = [(names[bucket], bool(chosen[bucket])) for bucket in by_rows[:_LABELLED_BINS]]
    for side in (True, False):
        if rest := [bucket for bucket in by_rows[_LABELLED_BINS:] if chosen[bucket] == side]:
            groups.append(rest)
            labels.append((f"{len(rest)} more", side))
    bins = Bins(*(np.array([field[group].sum() for group in groups]) for field in buckets))
    order = np.argsort(-bins.rates, kind="stable")
    return Profile((np.empty((0, 2), np.int64),), bins.take(order), tuple(labels[place] for place in order))


def merged_ends(low: Array, high: Array, starts: Array) -> Array:
    """Returns runs x (low, high), for the runs of buckets that begin at `starts`."""
    return np.stack([low[starts], high[np.append(starts[1:], len(high)) - 1]], axis=1)
