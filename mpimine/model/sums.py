"""Weights and totals as exact integers. Each limb is a count like any other, under a name such as `weight.0`.

A family's *weight* takes the place of its rows, and its *total* that of its hits: the weight of the hits, or for an
average the sum of weight x value.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.sums import LIMB_BITS

MINED_SUMS = ("weight", "total")
HOLDOUT_SUMS = ("holdout_weight", "holdout_total")
ALL_WEIGHT = "mined_weight"  # of all rows that are not held out


class Scale(NamedTuple):
    """A family's sums are in units of these powers of two. Its target lies from `low` to `high`."""

    weight_exponent: int = 0
    total_exponent: int = 0
    low: float = 0.0
    high: float = 1.0

    def exponent(self, name: str) -> int:
        return self.total_exponent if name.endswith("total") else self.weight_exponent


def limb_name(name: str, limb: int) -> str:
    return f"{name}.{limb}"


def limbs_of(counts: Mapping[str, Any], name: str) -> list[Any]:
    """The lowest first."""
    count = sum(each.startswith(f"{name}.") for each in counts)
    return [counts[limb_name(name, limb)] for limb in range(count)]


def whole(counts: Mapping[str, Any], name: str) -> Any:
    """The sum in its units: a Python integer, or an array of them."""
    limbs = (limb.astype(object) if np.ndim(limb) else int(limb) for limb in limbs_of(counts, name))
    return sum(limb << LIMB_BITS * place for place, limb in enumerate(limbs))


def approximate(counts: Mapping[str, Array], name: str, scale: Scale) -> Array:
    """As floats. From the top down, as the upper limbs of a negative sum cancel."""
    limbs = list(enumerate(limbs_of(counts, name)))
    found = np.zeros(np.shape(limbs[0][1]))
    for place, limb in reversed(limbs):
        found += np.ldexp(limb.astype(float), scale.exponent(name) + LIMB_BITS * place)
    return found
