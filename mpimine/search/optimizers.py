"""The linear-time optimizers of section 4, on one pair's counts or on the caller's own."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.keywords import hinting
from mpimine.base.kinds import CONFIDENCE, GAIN, KINDS, SUPPORT, Kind
from mpimine.base.options import share, whole
from mpimine.kernels.optimize import GOAL, best_ranges

MAX_ROWS = 2**61
CURVE_BYTES = 48  # that an optimizer takes for each bucket
OPTIMIZER_BYTES = 32 << 20  # for the optimizers of all threads together


class Span(NamedTuple):
    """Buckets `start` to `stop - 1`, of which the first and the last are not empty."""

    start: int
    stop: int
    rows: int
    hits: int


@hinting()
def optimize_confidence(u: Any, v: Any, min_rows: int) -> Span | None:
    """Finds the range of highest confidence with at least `min_rows` rows (Algorithms 4.1 and 4.2).

    Parameters
    ----------
    u, v : array_like of int, shape (buckets,)
        Bucket i has u[i] rows, of which v[i] are hits.
    min_rows : int
        The minimum support.

    Returns
    -------
    Span or None
        None if no range qualifies. Ties go to more rows, then to the lowest range. It takes O(buckets).
    """
    return best_span(CONFIDENCE, _checked(u, v), whole(0)("min_rows", min_rows), Fraction(0))


@hinting()
def optimize_support(u: Any, v: Any, min_confidence: float | str | Fraction) -> Span | None:
    """Finds the range of most rows with at least `min_confidence` (Algorithms 4.3 and 4.4).

    Parameters
    ----------
    u, v : array_like of int, shape (buckets,)
        Bucket i has u[i] rows, of which v[i] are hits.
    min_confidence : float, str or Fraction
        Exact as typed: 0.07 and "7%" are 7/100.

    Returns
    -------
    Span or None
        None if no range qualifies. Ties go to more hits, then to the lowest range. It takes O(buckets).
    """
    return best_span(SUPPORT, _checked(u, v), 1, share("min_confidence", min_confidence))


@hinting()
def optimize_gain(u: Any, v: Any, min_confidence: float | str | Fraction) -> Span | None:
    """Finds the range of greatest hits - min_confidence * rows (Kadane's algorithm).

    Parameters
    ----------
    u, v : array_like of int, shape (buckets,)
        Bucket i has u[i] rows, of which v[i] are hits.
    min_confidence : float, str or Fraction
        Exact as typed: 0.07 and "7%" are 7/100.

    Returns
    -------
    Span or None
        None if every gain is negative. Ties go to more rows, then to the lowest range. It takes O(buckets).
    """
    return best_span(GAIN, _checked(u, v), 1, share("min_confidence", min_confidence))


def best_span(kind: Kind, counts: Array, min_rows: int, theta: Fraction) -> Span | None:
    """`counts` is buckets x lanes, with u in lane 0 and v in lane 1."""
    goal = np.array([(0, 1, *kernel_ratio(theta))], GOAL)
    optima, _ = best_ranges(counts, None, goal, max(min_rows, 1), kind_flags([kind]))
    span = Span(*(int(optima[0, kind.code][name]) for name in Span._fields))
    return span if span.rows else None


def kind_flags(kinds: Collection[Kind]) -> Array:
    return np.array([kind in kinds for kind in KINDS], np.uint8)


def kernel_ratio(theta: Fraction) -> tuple[int, int]:
    """Theta in two 64-bit integers, on the same side as theta of every ratio of counts.

    All that the optimizers ask of theta is how it compares with fractions whose denominator is at most
    MAX_ROWS. The mediant of its two neighbours among those gives the same answers.
    """
    if theta > 1:
        return 2, 1
    if theta.denominator <= MAX_ROWS:
        return theta.numerator, theta.denominator
    p0, q0, p1, q1 = 0, 1, 1, 0  # the last two convergents of its continued fraction
    numerator, denominator = theta.numerator, theta.denominator
    while q0 + (term := numerator // denominator) * q1 <= MAX_ROWS:
        p0, q0, p1, q1 = p1, q1, p0 + term * p1, q0 + term * q1
        numerator, denominator = denominator, numerator - term * denominator
    steps = (MAX_ROWS - q0) // q1 + 1
    return p0 + steps * p1, q0 + steps * q1


def _checked(u: Any, v: Any) -> Array:
    rows, hits = np.asarray(u), np.asarray(v)
    if rows.ndim != 1 or rows.shape != hits.shape:
        raise InputError(f"u and v must be flat and equally long, not of shapes {rows.shape} and {hits.shape}.")
    for counts in (rows, hits):
        if counts.dtype.kind not in "iubf" or (counts.dtype.kind == "f" and (counts != np.floor(counts)).any()):
            raise InputError("u and v must hold whole numbers.")
    if (hits < 0).any() or (hits > rows).any():
        raise InputError("each bucket needs 0 <= v <= u: v counts the hits among its u rows.")
    if rows.sum(dtype=np.float64) >= MAX_ROWS:
        raise InputError("u must add up to less than 2**61.")
    return np.stack([rows.astype(np.int64), hits.astype(np.int64)], axis=1)
