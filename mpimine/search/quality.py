"""Quality functions, in exact arithmetic. Every search decides by these which of two rules is the better."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind

PRICE_BITS = 32  # of a price, below the unit of a key


class Quality(NamedTuple):
    """A kind of rule under its threshold.

    It judges a rule by its weight and its total, as whole numbers of their units. Without sums those are rows and hits.
    They are Python integers, or arrays of them for many rules at once.
    """

    kind: Kind
    min_weight: int = 1
    theta: Fraction = Fraction(0)  # the least total / weight; confidence has none
    weight_bits: int = 64  # no weight has more
    min_rows: int = 0  # only for weighted ranges under --min-rows, which no weight can stand for
    price: Fraction = Fraction(0)  # of a unit of a subgroup's length under --simple, in terms of what is maximized

    def admits(self, weight: Any, total: Any) -> Any:
        """Tells whether a rule reaches the threshold."""
        if self.kind is CONFIDENCE:
            return weight >= self.min_weight
        return (weight > 0) & (total * self.theta.denominator >= weight * self.theta.numerator)

    @property
    def key_price(self) -> int:
        """The price in terms of `key`, times 2**PRICE_BITS."""
        if self.kind is CONFIDENCE:
            return math.ceil(self.price * (1 << 2 * self.weight_bits + PRICE_BITS))
        return math.ceil(self.price * (1 if self.kind is SUPPORT else self.theta.denominator) * (1 << PRICE_BITS))

    def key(self, weight: Any, total: Any) -> tuple[Any, Any]:
        """Returns what is maximized, and then what breaks ties. Integers compare far faster than fractions."""
        if self.kind is CONFIDENCE:
            # Unequal rates differ by more than 1 / (the product of their weights), so they get unequal keys.
            return (total << 2 * self.weight_bits) // weight, weight
        if self.kind is SUPPORT:
            return weight, total
        return total * self.theta.denominator - weight * self.theta.numerator, weight
