"""The linear-time optimizers of section 4, on the caller's own bucket counts."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.settings import KINDS, share, whole
from mpimine.kernels.optimize import best_ranges

MAX_ROWS = 2**61


class Span(NamedTuple):
    """Buckets `start` to `stop - 1`, of which the first and the last are not empty."""

    start: int
    stop: int
    rows: int
    hits: int


def optimize_confidence(u: Any, v: Any, min_rows: int) -> Span | None:
    """The range of highest confidence with at least `min_rows` rows (Algorithms 4.1 and 4.2).

    Bucket i has u[i] rows, of which v[i] are hits. Ties go to more rows, then to the lowest range.
    """
    return best_span("confidence", _checked(u, v), whole(0)("min_rows", min_rows), Fraction(0))


def optimize_support(u: Any, v: Any, min_confidence: float | str | Fraction) -> Span | None:
    """The range of most rows with at least `min_confidence` (Algorithms 4.3 and 4.4).

    Ties go to more hits, then to the lowest range.
    """
    return best_span("support", _checked(u, v), 1, share("min_confidence", min_confidence))


def optimize_gain(u: Any, v: Any, min_confidence: float | str | Fraction) -> Span | None:
    """The range of greatest hits - min_confidence * rows, if that is not negative (Kadane's algorithm).

    Ties go to more rows, then to the lowest range.
    """
    return best_span("gain", _checked(u, v), 1, share("min_confidence", min_confidence))


def best_span(kind: str, counts: Array, min_rows: int, theta: Fraction) -> Span | None:
    """`counts` has a row for each bucket, which begins with its u and its v."""
    goal = np.array([[0, 1, *kernel_ratio(theta)]], np.int64)
    spans, _, _ = best_ranges(counts, None, goal, max(min_rows, 1), kind_flags((kind,)))
    span = Span(*spans[0, KINDS.index(kind)].tolist())
    return span if span.rows else None


def merit(kind: str, rows: int, hits: int, theta: Fraction) -> tuple[Fraction | int, int]:
    """What a kind maximizes, and what breaks its ties."""
    if kind == "support":
        return rows, hits
    return Fraction(hits, rows) if kind == "confidence" else hits - theta * rows, rows


def objective(kind: str, rows: int, hits: int, theta: Fraction, table_rows: int) -> float:
    """The same as it is reported: confidence, support as a fraction, or gain."""
    return float(merit(kind, rows, hits, theta)[0] / (table_rows if kind == "support" else 1))


def kind_flags(kinds: tuple[str, ...]) -> Array:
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
    p0, q0, p1, q1 = 0, 1, 1, 0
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
