"""P-values that allow for the whole search, and intervals on held-out rows. docs/method.md gives the argument."""

from collections.abc import Sequence

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.optimize import log_tails

SIGNIFICANCE = 0.05

_Z_95 = 1.959963984540054


def p_values(records: Array, totals: Array | dict[str, Array], log_searched: Array | float) -> Array:
    """Bonferroni's bound: the chance for one fixed set of rows, times the number of sets searched.

    `totals` has, for each rule, the "rows" and "hits" among which its set was chosen.
    """
    tails = log_tails(records["rows"], records["hits"], totals["rows"], totals["hits"])
    return np.exp(np.minimum(tails + log_searched, 0.0))


def log_ranges(values: Array | int) -> Array:
    """The log of the number of ranges over so many distinct values."""
    count = np.maximum(values, 1).astype(float)
    return np.log(count * (count + 1) / 2)


def log_conjunctions(log_terms: Sequence[float], depth: int) -> list[float]:
    """The logs of the numbers of conjunctions on 1 to `depth` columns, from those of each column's conditions."""
    counts = np.array([0.0] + [-np.inf] * depth)
    for own in log_terms:
        counts[1:] = np.logaddexp(counts[1:], counts[:-1] + own)
    return counts[1:].tolist()


def wilson_interval(rows: Array, hits: Array) -> tuple[Array, Array]:
    """The ends of Wilson's 95% score interval for each confidence; NaN where there are no rows."""
    rows, hits = rows.astype(float), hits.astype(float)
    spread = _Z_95 * np.sqrt(hits * (rows - hits) / np.maximum(rows, 1) + _Z_95**2 / 4)
    centre, scale = hits + _Z_95**2 / 2, np.where(rows > 0, rows + _Z_95**2, np.nan)
    return np.where(hits > 0, centre - spread, 0) / scale, np.where(hits < rows, centre + spread, scale) / scale
