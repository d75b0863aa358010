"""From sums to the u and v of the optimizers, and what that rounding leaves in doubt. `search/curves.py` explains it."""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

import numpy as np

from mpimine.kernels.sums import LIMB_BITS

cdef extern from *:
    ctypedef long long wide "__int128"
    void prefetch "__builtin_prefetch"(const void *) nogil

include "ranges.pxi"

cdef struct Scaling:
    # Of one family, from `Measure`. The weight and the total come in units of these two powers of two.
    int weight_exponent, total_exponent
    int unit_exponent, span_exponent, sign
    double worst
    double excess  # a share of u, that is added to be sure that it is not too low
    double error  # a share of u, that rounding may move from the misses to the hits
    bint is_summed, is_exact

cdef struct Rivals:
    # What may be as good as a guess has at least this u, and this v - slope * u.
    int64_t width
    double slope, gain

cdef struct Window:
    # Buckets start to stop - 1 in one lane.
    int64_t start, stop, lane

cdef struct Guess:
    # Buckets start to stop - 1, with stop = 0 where no range qualifies.
    int64_t start, stop, has_rivals

cdef struct Limbs:
    # One lane of a sum, with the steps to its next bucket, outcome and limb.
    const int64_t *at
    Py_ssize_t bucket, outcome, limb, outcomes, count

WINDOW = np.dtype([(name, "i8") for name in ("start", "stop", "lane")])
GUESS = np.dtype([(name, "i8") for name in ("start", "stop", "has_rivals")])

cdef int BITS = LIMB_BITS


cdef inline double scaled(double value, int exponent) noexcept nogil:
    """As `ldexp`, without a call."""
    cdef int64_t bits = <int64_t>(exponent + 1023) << 52
    cdef double factor
    if not -1023 < exponent < 1024:
        return ldexp(value, exponent)
    memcpy(&factor, &bits, 8)
    return value * factor


cdef inline Ratio on_curve(const Scaling *s, double weight, double total) noexcept nogil:
    """Returns v and u of a bucket."""
    cdef double u = scaled(weight, -s.unit_exponent)
    cdef double v = scaled(s.sign * (total - s.worst * weight), -s.unit_exponent - s.span_exponent)
    if s.is_exact:
        return Ratio(<int64_t>v, <int64_t>u)
    cdef double misses = min(max(u * (1 - s.error) - v, 0), u), most = u * (1 + s.excess)
    cdef int64_t rows = <int64_t>most
    rows += rows < most or (rows == 0 and weight > 0)
    return Ratio(rows - <int64_t>misses, rows)


def curve_of(Scaling scaling, const double[::1] weights, const double[::1] totals):
    """Returns u and v of each bucket."""
    result = np.empty((2, weights.shape[0]), np.int64)
    cdef int64_t[:, ::1] out = result
    cdef Py_ssize_t i
    cdef Ratio point
    with nogil:
        for i in range(weights.shape[0]):
            point = on_curve(&scaling, weights[i], totals[i])
            out[0, i], out[1, i] = point.rows, point.hits
    return result


cdef Rivals rivals_of(const Scaling *s, int kind, int64_t min_u, double theta, double u, double v, bint is_valid,
                      Py_ssize_t buckets, double all_u) noexcept nogil:
    """A guess that truly reaches the threshold rules out all that is worse than its least possible value."""
    cdef double slack = 0 if s.is_exact else 2 * buckets + 4 * s.error * u  # more than u or v can be too high by
    cdef double least_u = is_valid * (u - slack), least_v = is_valid * (v - slack)
    cdef double gain = -4e-15 * all_u  # more than v - slope * u can be off by in floating point
    if kind == CONFIDENCE:  # only more rows can beat a pure rule
        return Rivals(<int64_t>u if least_v == u else min_u, max(0, least_v / u), gain)
    if kind == SUPPORT:
        return Rivals(<int64_t>max(1, least_u), theta, gain)
    return Rivals(min_u, theta, gain + max(0, least_v - theta * u))


def rivals(Scaling scaling, int kind, int64_t min_u, double theta, const double[::1] u, const double[::1] v,
           const uint8_t[::1] is_valid, Py_ssize_t buckets, double all_u):
    """Returns the width, the slope and the gain of each guess, on curves of at most so many buckets and so much u."""
    cdef Py_ssize_t i, count = u.shape[0]
    outputs = np.empty(count, np.int64), np.empty(count), np.empty(count)
    cdef int64_t[::1] widths = outputs[0]
    cdef double[::1] slopes = outputs[1], gains = outputs[2]
    cdef Rivals found
    for i in range(count):
        found = rivals_of(&scaling, kind, min_u, theta, u[i], v[i], is_valid[i], buckets, all_u)
        widths[i], slopes[i], gains[i] = found.width, found.slope, found.gain
    return outputs


cdef bint has_rivals(Curve *curve, Pair guess, Rivals rivals) noexcept nogil:
    """Whether `open_cuts` would flag other cuts than those of the guess. Needs `mark_windows` at the rivals' width."""
    cdef Py_ssize_t k, stops = 0, starts = 0
    cdef double here, lowest = 0
    for k in range(curve.n + 1):
        here = curve.y[k] - rivals.slope * curve.x[k]
        lowest = min(lowest, here)
        curve.lows[k] = lowest
        stops += k != guess.stop and curve.latest[k] >= 0 and here - curve.lows[curve.latest[k]] >= rivals.gain
    here = curve.y[guess.stop] - rivals.slope * curve.x[guess.stop]
    for k in range(curve.latest[guess.stop] + 1):
        starts += k != guess.start and here - (curve.y[k] - rivals.slope * curve.x[k]) >= rivals.gain
    return starts or stops


cdef inline Limbs lane_of(const int64_t[:, :, :, :, :] sums, Py_ssize_t lane) noexcept nogil:
    cdef Py_ssize_t width = sums.shape[4]
    return Limbs(&sums[0, 0, lane // width, 0, lane % width], sums.strides[0] // 8, sums.strides[1] // 8,
                 sums.strides[3] // 8, sums.shape[1], sums.shape[3])


cdef inline int64_t limb_in(const Limbs *limbs, Py_ssize_t bucket, Py_ssize_t limb) noexcept nogil:
    cdef const int64_t *at = limbs.at + bucket * limbs.bucket + limb * limbs.limb
    return at[0] + at[limbs.outcome] if limbs.outcomes == 2 else at[0]


cdef inline void find_filled(Curve *curve, Limbs weights, Window window) noexcept nogil:
    cdef Py_ssize_t bucket, limb, n = 0
    cdef int64_t any_bits
    for bucket in range(window.start, window.stop):
        prefetch(weights.at + bucket * weights.bucket + 8)  # a later lane's
        any_bits = limb_in(&weights, bucket, 0)
        for limb in range(1, weights.count):
            any_bits |= limb_in(&weights, bucket, limb)
        curve.bucket[n] = bucket
        n += any_bits != 0
    curve.n = n


cdef void add_up(const Curve *curve, Limbs limbs, int exponent, int64_t *below, Py_ssize_t step,
                 double *approximate) noexcept nogil:
    """Takes the running sums of each limb over the filled buckets, and each bucket's sum as a float."""
    cdef Py_ssize_t k, limb
    cdef int64_t value, running
    for k in range(curve.n):
        approximate[k] = 0
    for limb in range(limbs.count - 1, -1, -1):
        running = 0
        for k in range(curve.n):
            value = limb_in(&limbs, curve.bucket[k], limb)
            running += value
            below[limb * step + k + 1] = running
            approximate[k] += scaled(value, exponent + BITS * limb)


def guess_ranges(Scaling scaling, const int64_t[:, :, :, :, :] weights, const int64_t[:, :, :, :, :] totals,
                 const Window[::1] windows, const int64_t[:, ::1] qualities, const int64_t[:, :] min_sizes):
    """Finds the optimum on the curve of each window for each quality, in O(buckets) each.

    The sums have the shape buckets x outcomes x groups of lanes x limbs x lanes in a group, and their one or two
    outcomes are added. A quality is a kind, and theta's numerator and denominator. `min_sizes` is qualities x windows.

    Returns qualities x windows of GUESS, qualities x limbs x windows of their weights and then their totals, and the
    start and the stop of each window's filled buckets. A guess without rivals is the true optimum if it is valid.
    """
    cdef Py_ssize_t count = windows.shape[0], first_total = weights.shape[3], limbs = first_total + totals.shape[3]
    cdef Py_ssize_t index, quality, k, longest = 0
    for index in range(count):
        longest = max(longest, windows[index].stop - windows[index].start)
    outputs = (np.zeros((qualities.shape[0], count), GUESS), np.zeros((qualities.shape[0], limbs, count), np.int64),
               np.zeros((2, count), np.int64))
    cdef Guess[:, ::1] guesses = outputs[0]
    cdef int64_t[:, :, ::1] sums = outputs[1]
    cdef int64_t[:, ::1] filled = outputs[2], below = np.zeros((limbs, longest + 1), np.int64)
    cdef double[:, ::1] floats = np.empty((2, longest + 1))
    cdef Curve curve
    cdef Window window
    cdef Ratio point, theta
    cdef Pair best
    cdef Rivals limits
    cdef int kind
    cdef int64_t min_u
    arrays = allocate(&curve, longest)
    curve.x[0] = curve.y[0] = 0
    if not scaling.is_summed:
        curve.x, curve.y = &below[0, 0], &below[1, 0]
    with nogil:
        for index in range(count):
            window = windows[index]
            find_filled(&curve, lane_of(weights, window.lane), window)
            if curve.n == 0:
                continue
            filled[0, index], filled[1, index] = curve.bucket[0], curve.bucket[curve.n - 1] + 1
            add_up(&curve, lane_of(weights, window.lane), scaling.weight_exponent, &below[0, 0], longest + 1,
                   &floats[0, 0])
            add_up(&curve, lane_of(totals, window.lane), scaling.total_exponent, &below[first_total, 0], longest + 1,
                   &floats[1, 0])
            for k in range(curve.n if scaling.is_summed else 0):
                point = on_curve(&scaling, floats[0, k], floats[1, k])
                curve.x[k + 1], curve.y[k + 1] = curve.x[k] + point.rows, curve.y[k] + point.hits
            for quality in range(qualities.shape[0]):
                kind, min_u = qualities[quality, 0], min_sizes[quality, index]
                theta = Ratio(qualities[quality, 1], qualities[quality, 2])
                if curve.x[curve.n] < min_u:
                    continue
                if kind == CONFIDENCE:
                    mark_windows(&curve, min_u)
                best = best_of_kind(kind, &curve, min_u, theta)
                if best.start == best.stop:
                    continue
                guesses[quality, index] = Guess(curve.bucket[best.start], curve.bucket[best.stop - 1] + 1, False)
                for k in range(limbs):
                    sums[quality, k, index] = below[k, best.stop] - below[k, best.start]
                if scaling.is_exact:
                    continue
                point = between(&curve, best.start, best.stop)
                limits = rivals_of(&scaling, kind, min_u, <double>theta.hits / theta.rows, point.rows, point.hits, True,
                                   curve.n, curve.x[curve.n])
                if kind != CONFIDENCE or limits.width != min_u:
                    mark_windows(&curve, limits.width)
                guesses[quality, index].has_rivals = has_rivals(&curve, best, limits)
    return outputs
