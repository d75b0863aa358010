"""The optimizers, run over many targets a call without the GIL.

`totals` is buckets x lanes. Each row of `goals` is one target: the lane of its u, the lane of its v, and
theta as numerator and denominator. `kinds` flags confidence, support and gain.
"""

from libc.math cimport INFINITY, lgamma, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free

import numpy as np

cdef extern from *:
    ctypedef long long wide "__int128"
    void prefetch "__builtin_prefetch"(const void *) nogil

include "ranges.pxi"
include "bounds.pxi"
include "regions.pxi"


cdef int64_t coarse_rows(const Curve *curve, const uint8_t *finest) noexcept nogil:
    cdef int64_t k, rows = 0
    for k in range(curve.n if finest else 0):
        rows += (curve.x[k + 1] - curve.x[k]) * (not finest[curve.bucket[k]])
    return rows


cdef int64_t distinct_values(const Curve *curve, const uint8_t *finest) noexcept nogil:
    """At most: one for each finest bucket, and one for each row of the others."""
    cdef int64_t k, values = 0
    for k in range(curve.n if finest else 0):
        values += 1 if finest[curve.bucket[k]] else curve.x[k + 1] - curve.x[k]
    return values


cdef bint has_coarse_hit(const Curve *curve, const uint8_t *finest) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(curve.n):
        if curve.y[k + 1] > curve.y[k] and not finest[curve.bucket[k]]:
            return True
    return False


def best_ranges(const int64_t[:, ::1] totals, const uint8_t[::1] finest, const int64_t[:, ::1] goals,
                int64_t min_rows, const uint8_t[::1] kinds):
    """Returns, in O(buckets) a goal:

    spans   goals x kinds x (start, stop, rows, hits), with rows = 0 where no range qualifies
    bounds  goals x kinds: what no range can beat; the span's own value if `finest` is None
    facts   goals x (rows, hits, most distinct values, rows in coarse buckets, whether a hit is in one)
    """
    cdef Py_ssize_t goal, count = goals.shape[0]
    outputs = np.zeros((count, KINDS, 4), np.int64), np.zeros((count, KINDS)), np.zeros((count, 5), np.int64)
    cdef int64_t[:, :, ::1] spans = outputs[0]
    cdef double[:, ::1] bounds = outputs[1]
    cdef int64_t[:, ::1] facts = outputs[2]
    cdef const uint8_t *is_finest = NULL
    if finest is not None:
        is_finest = &finest[0]
    cdef Curve curve
    cdef Ratio theta, counts
    cdef Pair best
    cdef int kind
    cdef bint is_reached
    arrays = allocate(&curve, totals.shape[0])
    with nogil:
        for goal in range(count):
            accumulate(&curve, &totals[0, goals[goal, 0]], &totals[0, goals[goal, 1]], totals.shape[0], totals.shape[1])
            if goal == 0 or goals[goal, 0] != goals[goal - 1, 0]:
                mark_windows(&curve, min_rows)
                facts[goal, 2], facts[goal, 3] = distinct_values(&curve, is_finest), coarse_rows(&curve, is_finest)
            else:
                facts[goal, 2], facts[goal, 3] = facts[goal - 1, 2], facts[goal - 1, 3]
            facts[goal, 0], facts[goal, 1] = curve.x[curve.n], curve.y[curve.n]
            facts[goal, 4] = facts[goal, 3] and has_coarse_hit(&curve, is_finest)
            theta = Ratio(goals[goal, 2], goals[goal, 3])
            is_reached = (kinds[SUPPORT] or kinds[GAIN]) and reaches(&curve, theta)
            for kind in range(KINDS):
                if not kinds[kind] or not (kind == CONFIDENCE or is_reached):
                    continue
                best = best_of_kind(kind, &curve, min_rows, theta)
                if best.start == best.stop:
                    continue
                counts = between(&curve, best.start, best.stop)
                spans[goal, kind, 0], spans[goal, kind, 1] = curve.bucket[best.start], curve.bucket[best.stop - 1] + 1
                spans[goal, kind, 2], spans[goal, kind, 3] = counts.rows, counts.hits
                if facts[goal, 3]:
                    bounds[goal, kind] = bound_of_kind(kind, &curve, is_finest, min_rows, theta, best)
                else:
                    bounds[goal, kind] = objective(kind, counts, theta)
    return outputs


cdef inline double log_choose(double n, double k) noexcept:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def log_tails(const int64_t[:] rows, const int64_t[:] hits, const int64_t[:] all_rows, const int64_t[:] all_hits):
    """Upper bounds on log P(at least `hits` in `rows` drawn from `all_rows` that hold `all_hits`).

    Past its mode, the terms of the hypergeometric tail shrink at least as fast as its first two.
    """
    result = np.zeros(rows.shape[0])
    cdef double[::1] tails = result
    cdef double n, k, population, marked, decay, rounding
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        n, k, population, marked = rows[i], hits[i], all_rows[i], all_hits[i]
        decay = (marked - k) * (n - k) / ((k + 1) * (population - marked - n + k + 1))
        if decay < 1:
            rounding = 2e-15 * lgamma(population + 1)
            tails[i] = min(0, log_choose(marked, k) + log_choose(population - marked, n - k)
                           - log_choose(population, n) - log1p(-decay) + rounding)
    return result
