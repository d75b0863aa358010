"""Weights and totals as exact integers. Each limb is a field of a histogram, under a name such as `weight.0`.

A series' *weight* takes the place of its rows, and its *total* that of its hits: the weight of the hits, or for an
average the sum of weight x value. A histogram without limbs has weights of 1, so its counts are its sums.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.sums import LIMB_BITS
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Counts

MINED_SUMS = ("weight", "total")
HOLDOUT_SUMS = ("holdout_weight", "holdout_total")
MINED_WEIGHT = "mined_weight"  # of all rows that are not held out, whether they count for the series or not
COUNT_OF = dict(zip((*MINED_SUMS, *HOLDOUT_SUMS), (*MINED_COUNTS, *HOLDOUT_COUNTS), strict=True))


class Scale(NamedTuple):
    """A family's sums are in units of these powers of two. Its target lies from `low` to `high`."""

    weight_exponent: int = 0
    total_exponent: int = 0
    low: float = 0.0
    high: float = 1.0

    def exponent(self, name: str) -> int:
        if name.endswith("total"):
            return self.total_exponent
        return self.weight_exponent


def limb_name(name: str, limb: int) -> str:
    return f"{name}.{limb}"


def limb_fields(weight: Array, total: Array) -> dict[str, Array]:
    """Names the limbs of these sums, which are along the first axis. Those at the top that are all 0 are left out."""
    fields: dict[str, Array] = {}
    for name, limbs in zip(MINED_SUMS, (weight, total), strict=True):
        while len(limbs) > 1 and not limbs[-1].any():
            limbs = limbs[:-1]
        fields |= {limb_name(name, place): limb for place, limb in enumerate(limbs)}
    return fields


def limbs_of(counts: Counts, name: str) -> list[Any]:
    """Returns the limbs of a sum, the lowest first."""
    limbs: list[Any] = []
    while limb_name(name, len(limbs)) in counts:
        limbs.append(counts[limb_name(name, len(limbs))])
    return limbs or [counts[COUNT_OF[name]]]


def whole(counts: Counts, name: str) -> Any:
    """Returns a sum in its units, as a Python integer or an array of them."""
    limbs = (np.asarray(limb).astype(object)[()] for limb in reversed(limbs_of(counts, name)))
    return reduce(lambda high, low: (high << LIMB_BITS) + low, limbs)


def approximate(counts: Counts, name: str, scale: Scale) -> Array:
    """Returns a sum as floats. It adds from the top down, as the upper limbs of a negative sum cancel."""
    limbs = limbs_of(counts, name)
    found = np.zeros(np.shape(limbs[0]))
    for place in reversed(range(len(limbs))):
        found += np.ldexp(limbs[place].astype(float), scale.exponent(name) + LIMB_BITS * place)
    return found
