"""Quality functions, in exact arithmetic. Every search decides by these which of two rules is the better."""

from fractions import Fraction
from typing import NamedTuple

from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind


class Quality(NamedTuple):
    """A kind of rule under its threshold.

    It judges a rule by its weight and its total, as whole numbers of their units. Without sums those are rows and hits.
    """

    kind: Kind
    min_weight: int = 1
    theta: Fraction = Fraction(0)  # the least total / weight; confidence has none
    weight_bits: int = 64  # no weight has more
    min_rows: int = 0  # only for weighted ranges under --min-rows, which no weight can stand for

    def admits(self, weight: int, total: int) -> bool:
        """Tells whether a rule reaches the threshold."""
        if self.kind is CONFIDENCE:
            return weight >= self.min_weight
        return weight > 0 and total * self.theta.denominator >= weight * self.theta.numerator

    def key(self, weight: int, total: int) -> tuple[int, int]:
        """Returns what is maximized, and then what breaks ties. Integers compare far faster than fractions."""
        if self.kind is CONFIDENCE:
            # Unequal rates differ by more than 1 / (the product of their weights), so they get unequal keys.
            return (total << 2 * self.weight_bits) // weight, weight
        if self.kind is SUPPORT:
            return weight, total
        return total * self.theta.denominator - weight * self.theta.numerator, weight
