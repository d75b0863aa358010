"""How a weighted family or an average becomes the u and v of the optimizers, and their results become sums again.

u is the weight. v is the weight times the target, once that is shifted and scaled to lie from 0 to 1, with the better
end at 1. Both are rounded to 52 bits of the whole table's weight.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind
from mpimine.base.settings import Thresholds
from mpimine.model.search_space import SearchSpace
from mpimine.model.sums import ALL_WEIGHT, approximate, whole

_CURVE_BITS = 52


class SumMeasure:
    def __init__(self, space: SearchSpace, family: int, thresholds: Thresholds, base: Mapping[str, Any]) -> None:
        own = space.families[family]
        assert own.scale is not None
        self.scale, self.sign = own.scale, -1 if own.is_average and thresholds.lowest else 1
        self.mined_weight = self.exact(base, ALL_WEIGHT)
        if not self.mined_weight:
            raise InputError(f"--holdout leaves only rows of {space.source} whose weight is 0. Hold out less.")
        self.base_weight, self.base_total = self.exact(base, "weight"), self.exact(base, "total")
        self.base_rate = self.base_total / self.base_weight if self.base_weight else Fraction(0)
        self.theta = thresholds.theta_of(self.base_rate, own.is_average)

        self._worst = Fraction(self.scale.low if self.sign > 0 else self.scale.high)
        self._unit_exponent = math.frexp(self.mined_weight)[1] - _CURVE_BITS
        self._span_exponent = math.frexp(math.nextafter(self.scale.high - self.scale.low, 0))[1]
        self._unit, self._span = Fraction(2) ** self._unit_exponent, Fraction(2) ** self._span_exponent
        self.min_rows = thresholds.min_rows if space.weight is not None else None  # it cannot be put as a weight
        self.min_weight = thresholds.min_support * self.mined_weight
        if thresholds.min_rows is not None:
            self.min_weight = Fraction(thresholds.min_rows if self.min_rows is None else 0)
        self.min_size = min(max(1, math.ceil(self.min_weight / self._unit)), 1 << _CURVE_BITS + 1)

    @property
    def is_curve_exact(self) -> bool:
        """Whether nothing is rounded, as with whole numbers of ordinary size."""
        scale, largest = self.scale, max(abs(self.scale.low), abs(self.scale.high))
        top = max(self._span_exponent, math.frexp(largest)[1]) + 1
        return scale.weight_exponent >= self._unit_exponent and scale.total_exponent >= self._unit_exponent + top

    def exact(self, counts: Mapping[str, Any], name: str) -> Fraction:
        return Fraction(whole(counts, name)) * Fraction(2) ** self.scale.exponent(name)

    def curve(self, counts: Mapping[str, Array]) -> tuple[Array, Array]:
        weight, total = (approximate(counts, name, self.scale) for name in ("weight", "total"))
        u = np.maximum(np.rint(np.ldexp(weight, -self._unit_exponent)), weight > 0)
        lead = self.sign * (total - float(self._worst) * weight)
        v = np.rint(np.ldexp(lead, -self._unit_exponent - self._span_exponent))
        return u.astype(np.int64), np.clip(v, 0, u).astype(np.int64)

    def curve_rate(self, rate: Fraction) -> Fraction:
        """A confidence or a mean as v / u. Below the worst value, all thresholds have the same optima."""
        return max(Fraction(0), self.sign * (rate - self._worst) / self._span)

    def rounding(self, buckets: int) -> float:
        """More than any sum of u, or of v less a part of u, is off by."""
        return 4.0 * buckets + 256 * float(1 + abs(self._worst) / self._span)

    def objective(self, kind: Kind, weight: Fraction, total: Fraction) -> float:
        if kind is SUPPORT:
            return float(weight / self.mined_weight)
        return float(total / weight if kind is CONFIDENCE else self.sign * (total - self.theta * weight))

    def bound(self, kind: Kind, on_curve: float, buckets: int) -> float:
        """A bound of the optimizers as it is reported, widened by what rounding may have hidden."""
        slack = 2 * self.rounding(buckets)
        if kind is SUPPORT:
            return min(1.0, (on_curve + slack) * float(self._unit / self.mined_weight) * (1 + 1e-9))
        if kind is CONFIDENCE:
            rate = float(self._worst) + self.sign * (on_curve + slack / self.min_size + 1e-12) * float(self._span)
            return min(max(rate, self.scale.low), self.scale.high)
        below_worst = max(Fraction(0), self.sign * (self._worst - self.theta)) * self.base_weight
        return (on_curve + slack) * float(self._unit * self._span) + float(below_worst)
