"""How one family's counts become the exact sums that rules are judged by, and the u and v of the optimizers.

u is the weight. v is the weight times the target, once that is shifted and scaled to lie from 0 to 1, with the better
end at 1. Where they need more than 52 bits they are rounded optimistically: on that *curve* no set of buckets has a
lower weight, rate or gain than it truly has.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.errors import InputError
from mpimine.base.kinds import CONFIDENCE, GAIN, SUPPORT, Kind
from mpimine.base.settings import Thresholds
from mpimine.kernels.curves import curve_of
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Counts
from mpimine.model.profiles import Bins
from mpimine.model.search_space import SearchSpace
from mpimine.model.sums import HOLDOUT_SUMS, MINED_SUMS, MINED_WEIGHT, Scale, approximate, limb_name, limbs_of, whole
from mpimine.search.quality import Quality

_CURVE_BITS = 52
_FLOAT_ERROR = 2.0**-49  # more than a sum of limbs, or a few operations on it, can be off by


class Measure:
    """Weights and totals are whole numbers of their units. Totals are negated where lower means are better."""

    def __init__(self, space: SearchSpace, family: int, thresholds: Thresholds, base: Counts, mined_rows: int) -> None:
        """`base` has the family's counts over the whole table."""
        described = space.families[family]
        self.is_summed, self._scale = space.is_summed(family), described.scale or Scale()
        self._is_weighted = space.weight is not None
        self.sign = -1 if described.is_average and thresholds.lowest else 1
        self._weight_unit = Fraction(2) ** self._scale.weight_exponent
        self._total_unit = self.sign * Fraction(2) ** self._scale.total_exponent
        self._mined_weight = whole(base, MINED_WEIGHT) if self.is_summed else mined_rows
        if not self._mined_weight:
            raise InputError(f"--holdout leaves only rows of {space.source} whose weight is 0. Hold out less.")
        self.mined_weight = float(self._mined_weight * self._weight_unit)
        self.base = self.record_fields(base)
        self.base_weight, self.base_total = self.sums(base)
        self.base_rate = Fraction(self.base_total, self.base_weight or 1)

        rate_unit = self._total_unit / self._weight_unit
        self.threshold = thresholds.theta_of(self.base_rate * rate_unit, described.is_average)
        if described.is_average and thresholds.min_mean is not None:
            self.threshold = _inclusive(self.threshold, space.columns.get(described.target), self.sign)
        self._theta, self._rate_unit = self.threshold / rate_unit, rate_unit
        self._min_weight, self._min_rows = thresholds.rows_needed(self._mined_weight), 0
        self._support = thresholds.min_support * self._mined_weight
        if thresholds.min_rows is not None:
            self._support = Fraction(self._min_weight)
        if self._is_weighted and thresholds.min_rows is not None:
            self._min_weight, self._min_rows = 1, thresholds.min_rows

        low, high = self._scale.low, self._scale.high
        self._worst = low if self.sign > 0 else high
        self._span_exponent = math.frexp(math.nextafter(high - low, 0))[1]
        self._shift = self._mined_weight.bit_length() - _CURVE_BITS if self.is_summed else 0  # from weights to u
        self._unit_exponent = self._scale.weight_exponent + self._shift
        largest_exponent = max(self._span_exponent, math.frexp(max(-low, high))[1]) + 1
        fits = self._shift <= 0 and self._scale.total_exponent >= self._unit_exponent + largest_exponent
        self.is_curve_exact = fits or not self.is_summed
        self._thetas: dict[Fraction, Fraction] = {}  # on the curve
        self.scaling: dict[str, float] = {  # as the kernels take it
            "weight_exponent": self._scale.weight_exponent,
            "total_exponent": self._scale.total_exponent,
            "unit_exponent": self._unit_exponent,
            "span_exponent": self._span_exponent,
            "sign": self.sign,
            "worst": self._worst,
            "excess": _FLOAT_ERROR,
            "error": min(1.0, _FLOAT_ERROR * 2.0 ** min(60, largest_exponent - self._span_exponent)),
            "is_summed": self.is_summed,
            "is_exact": self.is_curve_exact,
        }

    def quality(self, kind: Kind) -> Quality:
        """Returns a kind of rule under the user's threshold."""
        bits = self._mined_weight.bit_length()
        if kind is CONFIDENCE:
            return Quality(kind, self._min_weight, weight_bits=bits, min_rows=self._min_rows)
        return Quality(kind, theta=self._theta, weight_bits=bits)

    def broader(self, factor: int) -> Quality:
        """Returns confidence on a multiple of the minimum support. It is rounded last, so the unit leaves no trace."""
        return self.quality(CONFIDENCE)._replace(min_weight=max(1, math.ceil(factor * self._support)))

    def needed(self, counts: Counts) -> Counts:
        """Returns the rows, and the fewest other fields that give the weight and the total."""
        needed = {"rows": counts["rows"]}
        if not self.is_summed:
            return needed | {"hits": counts["hits"]}
        for name in MINED_SUMS if self._is_weighted else ("total",):
            limbs = limbs_of(counts, name)
            while len(limbs) > 1 and not limbs[-1].any():
                limbs.pop()
            needed |= {limb_name(name, place): limb for place, limb in enumerate(limbs)}
        return needed

    def sums(self, counts: Counts) -> tuple[Any, Any]:
        """Returns the weight and the total as Python integers, or as arrays of them."""
        total = whole(counts, "total")
        return whole(counts, "weight"), total if self.sign > 0 else -total

    def in_units(self, weight: float, total: float) -> tuple[Fraction, Fraction]:
        """Takes back the sums of a record."""
        return Fraction(float(weight)) / self._weight_unit, Fraction(float(total)) / self._total_unit

    def curve(self, counts: Counts) -> tuple[Array, Array]:
        """Returns u and v, for any array of cells."""
        if not self.is_summed:
            return counts["rows"], counts["hits"]
        weight, total = (approximate(counts, name, self._scale) for name in MINED_SUMS)
        u, v = curve_of(self.scaling, weight.ravel(), total.ravel())
        return u.reshape(weight.shape), v.reshape(weight.shape)

    def on_curve(self, quality: Quality) -> Quality:
        """Returns the same quality function in terms of u and v."""
        if not self.is_summed:
            return quality
        min_size = int(self.min_sizes(np.array([quality.min_weight], object))[0])
        if quality.theta not in self._thetas:  # fractions are slow
            lead = self.sign * (quality.theta * self._rate_unit - Fraction(self._worst))
            # Below the worst value, all thresholds have the same optima.
            self._thetas[quality.theta] = max(Fraction(0), lead / Fraction(2) ** self._span_exponent)
        return Quality(quality.kind, min_size, self._thetas[quality.theta])

    def min_sizes(self, min_weights: Array) -> Array:
        """Returns the least u that has each of these weights, which are Python integers."""
        sizes = -(-min_weights >> self._shift) if self._shift > 0 else min_weights << -self._shift
        return np.minimum(sizes, 4 << _CURVE_BITS).astype(np.int64)

    def record_fields(self, counts: Counts) -> dict[str, Any]:
        """Returns a rule's counts, with its sums as floats in place of their limbs."""
        fields: dict[str, Any] = {
            name: int(counts[name]) for name in (*MINED_COUNTS, *HOLDOUT_COUNTS) if name in counts
        }
        for name in (*MINED_SUMS, *HOLDOUT_SUMS):
            if limb_name(name, 0) in counts:
                fields[name] = float(whole(counts, name) * Fraction(2) ** self._scale.exponent(name))
        return fields

    def objective(self, kind: Kind, weight: int | Fraction, total: int | Fraction) -> float:
        """Returns what a kind optimizes, as it is reported."""
        if kind is GAIN:
            return float((total - self._theta * weight) * abs(self._total_unit))
        # Rules divide their sums as floats, and must come to the same.
        reported_weight = float(weight * self._weight_unit)
        if kind is SUPPORT:
            return reported_weight / self.mined_weight
        return float(total * self._total_unit) / reported_weight

    def bound(self, kind: Kind, on_curve: float, reached: float) -> float:
        """Returns a bound of the optimizers as it is reported. It is never worse than a value that is `reached`."""
        unit, span = math.ldexp(1 + _FLOAT_ERROR, self._unit_exponent), math.ldexp(1, self._span_exponent)
        if kind is SUPPORT:
            return max(reached, min(1.0, on_curve * unit / self.mined_weight))
        if kind is CONFIDENCE:
            rate = self._worst + self.sign * (on_curve + _FLOAT_ERROR) * span
            rate = min(max(rate, self._scale.low), self._scale.high)
            return self.sign * max(self.sign * reached, self.sign * rate)
        below_worst = max(Fraction(0), self.sign * (Fraction(self._worst) - self.threshold))
        return max(reached, on_curve * unit * span + float(below_worst * self.base_weight * self._weight_unit))

    def bins(self, counts: Counts) -> Bins:
        """Returns what a picture shows of these cells."""
        rows = counts["rows"].copy()
        if not self.is_summed:
            return Bins(rows, rows, counts["hits"].copy())
        return Bins(rows, *(approximate(counts, name, self._scale) for name in MINED_SUMS))


def _inclusive(threshold: Fraction, column: Column | None, sign: int) -> Fraction:
    """A value that is written 0.3 reaches a threshold of 0.3, though as a float it is a little less."""
    dtype: np.dtype[Any] = np.dtype(column.dtype if column else float)
    if dtype.kind != "f" or abs(threshold) >= float(np.finfo(dtype).max):
        return threshold
    as_stored = Fraction(float(dtype.type(float(threshold))))
    return sign * min(sign * threshold, sign * as_stored)
