"""`--simple`: the price of each number and value, and the best selectors at that price.

A word costs about what chance adds to a rule, so one that chance could explain does not pay. That is a matter of
judgement and not of proof, so floating point will do here. Sums and thresholds are exact as ever.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import from_keys
from mpimine.base.kinds import CONFIDENCE, GAIN, SUPPORT, Kind
from mpimine.base.randomness import sample_rows
from mpimine.kernels.optimize import priced_ranges
from mpimine.model.counts import Counts, Histogram, running_sums
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Selector
from mpimine.scan.sampling import gather_sample
from mpimine.search.measures import Measure
from mpimine.search.passes import Coordinator
from mpimine.search.quality import Quality
from mpimine.search.subgroups.candidates import Refinement, Subgroup
from mpimine.search.subgroups.lengths import value_length
from mpimine.search.subgroups.round_cuts import WORD, RoundBinning

_SAMPLE_ROWS = 20_000
_GAIN_ERRORS = 0.25  # of the standard error of the whole table's total; an end decides on only a part of its rows
_LEAST_SHARE = 1 / 400  # of the leading rule's lead: on a large table, much that is no chance is still not worth a word
_LEEWAY = 1e-12  # so that rounding drops nothing that just reaches a threshold


class Noise(NamedTuple):
    """What one row adds by chance."""

    row_weight: float
    deviation: float | None  # of an averaged column; that of a yes/no target follows from its rate


def measure_noise(coordinator: Coordinator, query: Query, seed: int) -> list[Noise]:
    """Returns that of each family, from a sample of the weights and of the averaged columns."""
    space, rows = query.space, sample_rows(query.space.rows, _SAMPLE_ROWS, seed)

    def drawn(name: str) -> Array:
        keys = coordinator.run(gather_sample, [name], rows, 1, None, seed, []).take(0)
        return from_keys(np.sort(keys), space.columns[name]).astype(float)

    row_weight = 1.0
    if query.weights:
        unit, weights = query.weights.weight_unit(), drawn(query.weights.name) / query.weights.high
        row_weight = unit.size
        if not unit.is_one_row and weights.any():  # as in Kish's effective sample size
            row_weight = query.weights.high * math.fsum(weights * weights) / math.fsum(weights)
    deviations = {}
    for name in sorted({family.target for family in space.families if family.is_average}):
        values = drawn(name)
        mean = math.fsum(values / max(1, len(values)))
        deviations[name] = math.hypot(*(values - mean)) / math.sqrt(max(1, len(values)))
    return [Noise(row_weight, deviations[family.target] if family.is_average else None) for family in space.families]


class _Terms(NamedTuple):
    """A priced quality function in floats."""

    kind: Kind
    min_weight: float
    theta: float
    price: float  # of a unit of length
    price_in_gain: float  # about the same, as a total


class Pricing:
    """Prices for one family. Its floats are in the units of the table, with totals negated where lower is better."""

    def __init__(self, measure: Measure, noise: Noise) -> None:
        self._measure, self._noise = measure, noise
        per_weight, per_total = measure.in_units(1, 1)
        self._weight_unit, self._total_unit = 1 / per_weight, abs(1 / per_total)
        self._rate_unit = self._total_unit / self._weight_unit
        self._units = {CONFIDENCE: self._rate_unit, SUPPORT: self._weight_unit, GAIN: self._total_unit}
        self._base_rate = float(measure.base_rate * self._rate_unit)

    def priced(self, quality: Quality, leader: Subgroup | None) -> Quality:
        """Returns the quality function with a price, given the best rule by it so far."""
        weight, total = float(self._measure.base_weight * self._weight_unit), 0.0
        error = _GAIN_ERRORS * self._deviation(self._base_rate) * math.sqrt(weight) * math.sqrt(self._noise.row_weight)
        rate, weight = self._base_rate, 0.0
        if leader:
            weight, total = float(leader.weight * self._weight_unit), float(leader.total * self._total_unit)
            rate = total / weight
        if quality.kind is CONFIDENCE:
            rows = float(quality.min_weight * self._weight_unit) / self._noise.row_weight
            error = self._deviation((rate * rows + 1) / (rows + 2)) / math.sqrt(rows)
            lead = rate - self._base_rate
        elif quality.kind is GAIN:
            lead = total - float(quality.theta * self._rate_unit) * weight
        else:
            error, lead = error / self._loss_of_weight(quality), weight
        return quality._replace(price=Fraction(max(error, _LEAST_SHARE * lead)) / self._units[quality.kind] / WORD)

    def refinements(
        self, attribute: int, binning: Binning, histogram: Histogram, qualities: Sequence[Quality]
    ) -> set[Refinement]:
        """Finds the best selector by each of these quality functions, which have a price, in each series."""
        counts, all_terms = self._measure.needed(histogram.fields()), list(map(self._terms, qualities))
        _, weights, totals = self._measure.bins(counts)
        weights, totals = weights.astype(float), self._measure.sign * totals.astype(float)
        if isinstance(binning, RoundBinning):
            found = _ranges(attribute, binning, counts, weights, totals, all_terms)
        else:
            found = _sets(attribute, binning, counts, weights, totals, all_terms)
        return {
            refinement
            for series, selectors, inside in found
            for refinement in map(Refinement, series.tolist(), selectors, *self._measure.sums(inside))
        }

    def _deviation(self, rate: float) -> float:
        return math.sqrt(rate * (1 - rate)) if self._noise.deviation is None else self._noise.deviation

    def _loss_of_weight(self, quality: Quality) -> float:
        """Returns about how much gain a support rule gives up for a further unit of weight."""
        return max(float(quality.theta * self._rate_unit) - self._base_rate, self._deviation(self._base_rate) / 4) or 1

    def _terms(self, quality: Quality) -> _Terms:
        theta, price = float(quality.theta * self._rate_unit), float(quality.price * self._units[quality.kind])
        min_weight = float(quality.min_weight * self._weight_unit) * (1 - _LEEWAY)
        in_gain = {CONFIDENCE: min_weight, SUPPORT: self._loss_of_weight(quality), GAIN: 1.0}[quality.kind]
        return _Terms(quality.kind, min_weight, theta - abs(theta) * _LEEWAY, price, price * in_gain)


_Found = tuple[Array, list[Selector], Counts]  # some series, a selector for each, and its counts


def _ranges(
    attribute: int, binning: RoundBinning, counts: Counts, weights: Array, totals: Array, all_terms: Sequence[_Terms]
) -> Iterator[_Found]:
    below = {name: running_sums(cells) for name, cells in counts.items()}
    lengths, with_missing = (binning.start_lengths, binning.stop_lengths), np.flatnonzero(weights[-1])
    only_missing = {name: cells[-1, with_missing] for name, cells in counts.items()}
    yield with_missing, [Selector(attribute, missing=True)] * len(with_missing), only_missing
    for missing, tried in ((False, np.arange(weights.shape[1])), (True, with_missing)):
        x, y = (np.ascontiguousarray(running_sums(sums[:, tried]).T) for sums in (weights, totals))
        for kind, min_weight, theta, price, _ in all_terms:
            ends = priced_ranges(x, y, missing, *lengths, kind.code, min_weight, theta, price)
            series, ends = tried[ends[:, 1] > 0], ends[ends[:, 1] > 0]
            inside = {name: sums[ends[:, 1], series] - sums[ends[:, 0], series] for name, sums in below.items()}
            if missing:
                inside = {name: sums + counts[name][-1, series] for name, sums in inside.items()}
            yield series, [Selector(attribute, start, stop, missing=missing) for start, stop in ends.tolist()], inside


def _sets(
    attribute: int, binning: Binning, counts: Counts, weights: Array, totals: Array, all_terms: Sequence[_Terms]
) -> Iterator[_Found]:
    """Orders the values by their rates after the price, and tries each leading run. That is optimal for gain.

    A set may list the values that it takes. Or it lists those that it leaves out, so that taking one saves its price.
    """
    other, columns = len(binning.values), np.arange(weights.shape[1])
    lengths = np.array([*(value_length(binning, bucket) for bucket in range(other)), 0], float)
    for terms, is_negated in product(all_terms, (False, True) if binning.is_yes is None else (False,)):
        added = np.append(-lengths if is_negated else lengths, WORD)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = (totals - terms.price_in_gain * added[:, None]) / weights
        rates[other] = np.inf if is_negated else -np.inf
        order = np.argsort(-rates, axis=0, kind="stable")
        x, y = weights[order, columns].cumsum(axis=0), totals[order, columns].cumsum(axis=0)
        is_valid = (x >= terms.min_weight) & (x < x[-1]) & ((order == other).cumsum(axis=0) == is_negated)
        if is_negated:
            is_valid &= (order < other).cumsum(axis=0) < other
        if terms.kind.uses_theta:
            is_valid &= y >= terms.theta * x
        values = {CONFIDENCE: y / np.maximum(x, terms.min_weight), SUPPORT: x, GAIN: y - terms.theta * x}[terms.kind]
        last = np.where(is_valid, values - terms.price * added[order].cumsum(axis=0), -np.inf).argmax(axis=0)
        series = np.flatnonzero(is_valid.any(axis=0))
        taken = (np.argsort(order, axis=0) <= last)[:, series]
        selectors = [
            Selector(attribute, 0, 0, tuple(np.flatnonzero(flags[:-1]).tolist()), bool(flags[-1])) for flags in taken.T
        ]
        yield series, selectors, {name: (cells[:, series] * taken).sum(axis=0) for name, cells in counts.items()}
