"""P-values that allow for the whole search, and what held-out rows say. docs/method.md gives the argument."""

from collections.abc import Sequence

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.optimize import log_tails

SIGNIFICANCE = 0.05
UNJUDGED, FAILS, FADES, HOLDS, CONFIRMED = range(5)
VERDICT_NAMES = (None, "fails", "fades", "holds", "confirmed")

_Z_95 = 1.959963984540054


def p_values(records: Array, totals: Array | dict[str, Array], log_searched: Array | float) -> Array:
    """Returns Bonferroni's bound: the chance for one fixed set of rows, times the number of sets searched.

    `totals` has, for each rule, the "rows" and "hits" among which its set was chosen.
    """
    rows, hits = records["rows"].copy(), records["hits"].copy()  # a record's fields are not aligned
    tails = log_tails(rows, hits, totals["rows"], totals["hits"])
    return np.exp(np.minimum(tails + log_searched, 0.0))


def log_ranges(values: Array | int) -> Array:
    """Returns the log of the number of ranges over so many distinct values."""
    count = np.maximum(values, 1).astype(float)
    return np.log(count * (count + 1) / 2)


def log_conjunctions(log_selectors: Sequence[float], depth: int) -> list[float]:
    """Returns the logs of the numbers of conjunctions on 1 to `depth` columns, from those of each one's selectors."""
    counts = np.array([0.0] + [-np.inf] * depth)
    for of_column in log_selectors:
        counts[1:] = np.logaddexp(counts[1:], counts[:-1] + of_column)
    return counts[1:].tolist()


def wilson_interval(rows: Array, hits: Array) -> tuple[Array, Array]:
    """Returns the ends of Wilson's 95% score interval for each confidence, or NaN where there are no rows."""
    rows, hits = rows.astype(float), hits.astype(float)
    spread = _Z_95 * np.sqrt(hits * (rows - hits) / np.maximum(rows, 1) + _Z_95**2 / 4)
    centre, scale = hits + _Z_95**2 / 2, np.where(rows > 0, rows + _Z_95**2, np.nan)
    low = np.where(hits > 0, centre - spread, 0)
    high = np.where(hits < rows, centre + spread, scale)
    return low / scale, high / scale


def verdicts(mined_lead: Array, held_out_lead: Array, least_lead: Array) -> Array:
    """Judges rules by their lead: how far the rate or mean is better than the base.

    `least_lead` is that of the low end of the held-out interval. It is NaN for sums, which have no interval.
    """
    is_unjudged = (mined_lead <= 0) | np.isnan(held_out_lead)
    cases = [is_unjudged, held_out_lead <= 0, least_lead > 0, held_out_lead < mined_lead / 2]
    return np.select(cases, [UNJUDGED, FAILS, CONFIRMED, FADES], HOLDS)
