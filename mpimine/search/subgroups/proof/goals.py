"""What the kernel seeks. Each kind of rule comes to a least gain at some theta, on a least weight.

The kernel adds 64-bit integers. Where a row's exact numbers do not fit those, they are rounded up, and thresholds are
rounded to match, so no rule that is sought is ever pruned. What the kernel finds is summed again exactly.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, SUPPORT
from mpimine.search.quality import Quality
from mpimine.search.subgroups.proof.problem import Axes, Problem, Rule

_SUM_BITS = 57  # which leaves the kernel room to add a few sums
_NEVER = 1 << 60

Threshold = tuple[int, int, int]  # gain, weight and capacity


def value_of(quality: Quality, weight: int, total: int) -> Fraction:
    """Returns what a kind maximizes."""
    if quality.kind is CONFIDENCE:
        return Fraction(total, weight)
    return Fraction(weight) if quality.kind is SUPPORT else total - quality.theta * weight


def is_better(quality: Quality, rule: Rule, best: Rule | None) -> bool:
    if not quality.admits(rule.weight, rule.total):
        return False
    if best is None:
        return True
    key, best_key = quality.key(rule.weight, rule.total), quality.key(best.weight, best.total)
    return key > best_key or (key == best_key and rule.place < best.place)


def first_bound(problem: Problem, quality: Quality) -> Fraction:
    """Returns what not even a free choice of rows can beat."""
    rows = problem.class_rows.astype(object)
    rate = quality.theta
    if quality.kind is SUPPORT:
        gains = problem.totals * rate.denominator - problem.weights * rate.numerator
        price, capacities = _capacities(problem, gains)
        weight = Fraction(rows @ problem.weights)
        return min(weight, Fraction(rows @ capacities, price.numerator)) if price else weight
    if quality.kind is CONFIDENCE:  # about that of the last row that the best rows need to reach the minimum weight
        order = _by_falling_rate(problem.totals, problem.weights)
        needed = int(np.cumsum((rows * problem.weights)[order]).searchsorted(quality.min_weight))
        last = order[min(needed, len(order) - 1)]
        rate = Fraction(problem.totals[last], problem.weights[last])
    gains = problem.totals * rate.denominator - problem.weights * rate.numerator
    upside = Fraction(rows @ np.maximum(gains, 0), rate.denominator)
    return upside if quality.kind is GAIN else rate + upside / quality.min_weight


class Goal(NamedTuple):
    """As in kernels/boxes.h. `rival` is the rule whose ties are broken there, if they can be told."""

    least: Threshold
    better: Threshold
    rival: Rule | None

    def tie_box(self, axes: Axes, variables: int) -> Array | None:
        if self.rival is None or (len(axes), axes) > (self.rival.size, self.rival.axes):
            return None
        if axes == self.rival.axes:
            return np.array(self.rival.box, np.int32)
        return np.full(variables, np.iinfo(np.int32).max, np.int32)


class _Rounded(NamedTuple):
    """A number for each class, as a multiple of `unit`, rounded up."""

    values: Array
    unit: int
    is_exact: bool

    @classmethod
    def of(cls, values: Array, rows: Array) -> _Rounded:
        divisor = math.gcd(*values) or 1
        # A row that loses more than all others gain rules a rule out, by however much it loses.
        values = values // divisor
        values = np.maximum(values, -1 - rows @ np.maximum(values, 0))
        shift = max(0, int(rows @ np.abs(values)).bit_length() - _SUM_BITS)
        return cls((-(-values >> shift)).astype(np.int64), divisor << shift, not shift)

    def least(self, exact: Fraction | int) -> int:
        """Returns what the rounded numbers add up to at least, where the exact ones add up to so much."""
        return min(_NEVER, -(-exact // self.unit))


class Relaxation:
    """The kernel's sums at one theta. For confidence that is the least rate that is sought when it is made."""

    def __init__(self, problem: Problem, quality: Quality, best: Rule | None, target: Fraction | None) -> None:
        """With a `target`, only rules of at least that value are sought."""
        self._quality, self.theta = quality, self.theta_for(problem, quality, best, target)
        rows = problem.class_rows.astype(object)
        gains = problem.totals * self.theta.denominator - problem.weights * self.theta.numerator
        self._price, capacities = _capacities(problem, gains)
        self._gains, self._weights = _Rounded.of(gains, rows), _Rounded.of(problem.weights, rows)
        self._capacities, self._can_gain = _Rounded.of(capacities, rows), bool(gains.max() > 0)
        upsides = np.maximum(self._gains.values, 0)
        self.sums = np.column_stack([self._gains.values, upsides, self._weights.values, self._capacities.values])

    @staticmethod
    def theta_for(problem: Problem, quality: Quality, best: Rule | None, target: Fraction | None) -> Fraction:
        if quality.kind is not CONFIDENCE:
            return quality.theta
        rates = [rate for rate in (target, best and Fraction(best.total, best.weight)) if rate is not None]
        return max(rates) if rates else Fraction(min(problem.totals // problem.weights))

    def goal(self, best: Rule | None, target: Fraction | None) -> Goal:
        """Seeks the rules that reach the `target`, and that beat the `best` or win a tie with it."""
        quality, value = self._quality, target
        if best and (value is None or value_of(quality, best.weight, best.total) >= value):
            value = value_of(quality, best.weight, best.total)
        else:
            best = None
        gain, weight = Fraction(0), Fraction(quality.min_weight)
        if value is not None and quality.kind is GAIN:
            gain = value * self.theta.denominator
        elif value is not None and quality.kind is SUPPORT:
            weight = value
        elif value is not None:
            gain = (value - self.theta) * quality.min_weight * self.theta.denominator
        if best and not self._can_gain:  # only more weight is left to win by
            weight = Fraction(best.weight)
        least = self._threshold(gain, weight)
        is_stale = quality.kind is CONFIDENCE and value != self.theta
        if best is None or is_stale or not (self._gains.is_exact and self._weights.is_exact):
            return Goal(least, (-1, 0, 0), None)
        best_gain = best.total * self.theta.denominator - best.weight * self.theta.numerator
        _, more_weight, its_capacity = self._threshold(gain, Fraction(best.weight + self._weights.unit))
        return Goal(least, (self._gains.least(best_gain), more_weight, its_capacity), best)

    def _threshold(self, gain: Fraction, weight: Fraction) -> Threshold:
        capacity = (gain + self._price * weight) * self._price.denominator
        return self._gains.least(gain), self._weights.least(weight), self._capacities.least(capacity)


def _capacities(problem: Problem, gains: Array) -> tuple[Fraction, Array]:
    """Returns a price of weight, and each class's capacity times the denominator of that price.

    At any price, a rule's gain + price * weight is at most the sum of the positive such terms, which is its
    *capacity*. The best price is the loss of the row at which the best rows together stop gaining. For a yes/no
    target that makes capacity count the hits.
    """
    order = _by_falling_rate(problem.totals, problem.weights)
    losing = order[np.cumsum((problem.class_rows.astype(object) * gains)[order]) < 0]
    last = losing[0] if len(losing) else order[-1]
    price = Fraction(max(0, -gains[last]), problem.weights[last])
    return price, np.maximum(gains * price.denominator + problem.weights * price.numerator, 0)


def _by_falling_rate(totals: Array, weights: Array) -> Array:
    """Orders the classes about by their rates. Any order gives true bounds."""
    shift = max(0, int(np.abs(totals).max()).bit_length() - 500)
    return np.argsort(-(((totals >> shift) << 256) // weights).astype(float), kind="stable")
