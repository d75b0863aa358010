"""P-values that allow for the whole search. docs/method.md gives the argument and what it assumes."""

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.optimize import log_tails

SIGNIFICANCE = 0.05


def p_values(records: Array, all_rows: Array, all_hits: Array, log_searched: Array | float) -> Array:
    """Bonferroni's bound: the chance for one fixed set of rows, times the number of sets searched."""
    tails = log_tails(records["rows"], records["hits"], all_rows, all_hits)
    return np.exp(np.minimum(tails + log_searched, 0.0))


def log_ranges(values: Array | int) -> Array:
    """The log of the number of ranges over so many distinct values."""
    count = np.maximum(values, 1).astype(float)
    return np.log(count * (count + 1) / 2)
