"""The optimizers, run over many targets a call without the GIL.

`totals` is buckets x lanes. `kinds` has a flag for each of confidence, support and gain.
"""

from libc.math cimport INFINITY, lgamma, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free

import numpy as np

cdef extern from *:
    ctypedef long long wide "__int128"
    void prefetch "__builtin_prefetch"(const void *) nogil

cdef extern from "screening.h" nogil:
    enum: TARGETS
    ctypedef double Targets[8]
    ctypedef struct Screen:
        Py_ssize_t n, lanes
        const int64_t *x
        const int32_t *bucket
        const int32_t *latest
        const uint8_t *finest
        const int64_t *totals
        Py_ssize_t hits_lanes[8]
        Targets thetas, hits, coarse_hits, excess
        Targets first[2]
        Targets last[2]
        Targets *work
    void screen_targets(Screen *)

cdef enum:
    MAX_SCREENED_BUCKETS = 4096  # its work space stays in the cache
    MAX_SCREENED_ROWS = 12000000  # no two confidences are then within rounding, so screening changes no bit of a bound
    MIN_SCREENED_TARGETS = 4

cdef struct Goal:
    # One target: the lanes of its u and v, and theta as a fraction.
    int64_t rows_lane, hits_lane, theta_numerator, theta_denominator

cdef struct Optimum:
    # Buckets start to stop - 1, with rows = 0 where no range qualifies. No range at all can beat the bound.
    int64_t start, stop, rows, hits
    double bound

cdef struct PairTotals:
    # Over all buckets. The number of distinct values is an upper bound. A coarse bucket is one that is not finest.
    int64_t rows, hits, distinct_values, coarse_rows, has_coarse_hit

GOAL = np.dtype([(name, "i8") for name in ("rows_lane", "hits_lane", "theta_numerator", "theta_denominator")])
OPTIMUM = np.dtype([(name, "i8") for name in ("start", "stop", "rows", "hits")] + [("bound", "f8")])
PAIR_TOTALS = np.dtype([(name, "i8") for name in ("rows", "hits", "distinct_values", "coarse_rows", "has_coarse_hit")])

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


cdef Optimum as_optimum(int kind, const Curve *curve, Pair best, Ratio theta) noexcept nogil:
    """With its own objective as its bound."""
    cdef Ratio counts = between(curve, best.start, best.stop)
    cdef double bound = objective(kind, counts, theta)
    return Optimum(curve.bucket[best.start], curve.bucket[best.stop - 1] + 1, counts.rows, counts.hits, bound)


cdef Optimum optimum(int kind, Curve *curve, const uint8_t *finest, int64_t min_rows, Ratio theta) noexcept nogil:
    """`finest` is NULL if all buckets are."""
    cdef Pair best = best_of_kind(kind, curve, min_rows, theta)
    if best.start == best.stop:
        return Optimum(0, 0, 0, 0, 0)
    cdef Optimum found = as_optimum(kind, curve, best, theta)
    if finest:
        found.bound = bound_of_kind(kind, curve, finest, min_rows, theta, best)
    return found


cdef bint can_screen(const Curve *curve, int64_t min_rows) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(curve.n):
        if curve.x[k + 1] - curve.x[k] >= min_rows:
            return False
    return curve.n <= MAX_SCREENED_BUCKETS and min_rows <= curve.all_rows <= MAX_SCREENED_ROWS


cdef Py_ssize_t screen_next(Screen *screen, const Goal *goals, Py_ssize_t count) noexcept nogil:
    """Screens those of the next goals that share their u, if they are enough. Returns how many."""
    cdef Py_ssize_t alike = 1, target
    cdef Goal goal
    while alike < min(count, <Py_ssize_t>TARGETS) and goals[alike].rows_lane == goals[0].rows_lane:
        alike += 1
    if alike < MIN_SCREENED_TARGETS:
        return 0
    for target in range(<Py_ssize_t>TARGETS):
        goal = goals[min(target, alike - 1)]
        screen.hits_lanes[target] = goal.hits_lane
        screen.thetas[target] = <double>goal.theta_numerator / goal.theta_denominator
    screen_targets(screen)
    return alike


cdef Py_ssize_t load_stretch(const Screen *screen, Py_ssize_t target, bint for_bound, Goal goal, Curve *stretch,
                             int64_t min_rows) noexcept nogil:
    """Makes a curve of the buckets that screening has left, and returns the first of them."""
    cdef Py_ssize_t start = screen.bucket[<Py_ssize_t>screen.first[for_bound][target]]
    cdef Py_ssize_t stop = screen.bucket[<Py_ssize_t>screen.last[for_bound][target] - 1] + 1
    cdef const int64_t *counts = screen.totals + start * screen.lanes
    accumulate(stretch, counts + goal.rows_lane, counts + goal.hits_lane, stop - start, screen.lanes)
    mark_windows(stretch, min_rows)
    stretch.all_rows = screen.x[screen.n]
    return start


cdef Optimum screened_confidence(const Screen *screen, Py_ssize_t target, Goal goal, Curve *stretch,
                                 int64_t min_rows) noexcept nogil:
    cdef Py_ssize_t start = load_stretch(screen, target, False, goal, stretch, min_rows)
    cdef Optimum best = as_optimum(CONFIDENCE, stretch, steepest_tangent(stretch, min_rows), Ratio(0, 1))
    best.start += start
    best.stop += start
    if screen.finest:
        start = load_stretch(screen, target, True, goal, stretch, min_rows)
        best.bound = confidence_bound(stretch, screen.finest + start, min_rows, best.bound)
    return best


def best_ranges(const int64_t[:, ::1] totals, const uint8_t[::1] finest, const Goal[::1] goals,
                int64_t min_rows, const uint8_t[::1] kinds):
    """Returns goals x kinds of OPTIMUM, and PAIR_TOTALS for each goal, in O(buckets) a goal.

    `finest` flags the buckets that hold one value. If it is None, they are all taken to.
    """
    cdef Py_ssize_t index, count = goals.shape[0]
    outputs = np.zeros((count, KINDS), OPTIMUM), np.zeros(count, PAIR_TOTALS)
    cdef Optimum[:, ::1] optima = outputs[0]
    cdef PairTotals[::1] pairs = outputs[1]
    cdef const uint8_t *is_finest = NULL
    if finest is not None:
        is_finest = &finest[0]
    cdef Curve curve, stretch
    cdef Screen screen
    cdef Goal goal
    cdef PairTotals pair
    cdef Ratio theta
    cdef int kind
    cdef bint is_reached, is_screened = False
    cdef Py_ssize_t screened_from = 0, screened_to = 0, target, room = min(totals.shape[0], <Py_ssize_t>MAX_SCREENED_BUCKETS)
    arrays = allocate(&curve, totals.shape[0])
    stretch_arrays = allocate(&stretch, room)
    cdef double[:, ::1] work = np.empty((3 * (room + 2), TARGETS))
    screen.totals, screen.lanes, screen.work = &totals[0, 0], totals.shape[1], <Targets *>&work[0, 0]
    screen.x, screen.bucket, screen.latest = curve.x, curve.bucket, curve.latest
    with nogil:
        for index in range(count):
            goal = goals[index]
            if index == 0 or goal.rows_lane != goals[index - 1].rows_lane:  # these depend on u alone
                accumulate(&curve, &totals[0, goal.rows_lane], &totals[0, goal.rows_lane], totals.shape[0], totals.shape[1])
                mark_windows(&curve, min_rows)
                pair.distinct_values = distinct_values(&curve, is_finest)
                pair.coarse_rows = coarse_rows(&curve, is_finest)
                screen.n, screen.finest = curve.n, is_finest if pair.coarse_rows else NULL
                is_screened = kinds[CONFIDENCE] and totals.shape[0] == room and can_screen(&curve, min_rows)
            if is_screened and index >= screened_to:
                screened_from, screened_to = index, index + screen_next(&screen, &goals[index], count - index)
            target = index - screened_from
            # Most pairs have no bucket that reaches theta, and so a rule by confidence alone.
            if index < screened_to and (screen.excess[target] < -1e-6 or not (kinds[SUPPORT] or kinds[GAIN])):
                pair.rows, pair.hits = curve.all_rows, <int64_t>screen.hits[target]
                pair.has_coarse_hit = screen.coarse_hits[target] > 0
                pairs[index] = pair
                optima[index, <int>CONFIDENCE] = screened_confidence(&screen, target, goal, &stretch, min_rows)
                continue
            accumulate(&curve, &totals[0, goal.rows_lane], &totals[0, goal.hits_lane], totals.shape[0], totals.shape[1])
            pair.rows, pair.hits = curve.x[curve.n], curve.y[curve.n]
            pair.has_coarse_hit = pair.coarse_rows and has_coarse_hit(&curve, is_finest)
            pairs[index] = pair
            theta = Ratio(goal.theta_numerator, goal.theta_denominator)
            is_reached = (kinds[SUPPORT] or kinds[GAIN]) and reaches(&curve, theta)
            for kind in range(KINDS):
                if kinds[kind] and (kind == CONFIDENCE or is_reached):
                    optima[index, kind] = optimum(kind, &curve, is_finest if pair.coarse_rows else NULL, min_rows, theta)
    return outputs


def open_cuts(const int64_t[:, ::1] totals, const Goal[::1] goals, const int64_t[::1] widths, const double[::1] slopes,
              const double[::1] gains):
    """Flags the cuts at which a range starts or stops that has at least a goal's width, and its gain at its slope.

    The result is goals x (buckets + 1). A cut has the number of the next bucket that is not empty, or else `buckets`.
    """
    cdef Py_ssize_t index, k, stop, buckets = totals.shape[0]
    result = np.zeros((goals.shape[0], buckets + 1), np.uint8)
    cdef uint8_t[:, ::1] is_open = result
    cdef double slope, here, lowest, highest
    cdef Curve curve
    arrays = allocate(&curve, buckets)
    with nogil:
        for index in range(goals.shape[0]):
            accumulate(&curve, &totals[0, goals[index].rows_lane], &totals[0, goals[index].hits_lane], buckets,
                       totals.shape[1])
            mark_windows(&curve, widths[index])
            curve.bucket[curve.n], slope, lowest, highest, stop = buckets, slopes[index], 0, -INFINITY, curve.n
            for k in range(curve.n + 1):
                here = curve.y[k] - slope * curve.x[k]
                lowest = min(lowest, here)
                curve.lows[k] = lowest
                if curve.latest[k] >= 0 and here - curve.lows[curve.latest[k]] >= gains[index]:
                    is_open[index, curve.bucket[k]] = True
            for k in range(curve.n, -1, -1):
                while curve.latest[stop] >= k:
                    highest = max(highest, curve.y[stop] - slope * curve.x[stop])
                    stop -= 1
                if highest - (curve.y[k] - slope * curve.x[k]) >= gains[index]:
                    is_open[index, curve.bucket[k]] = True
    return result


def priced_ranges(const double[:, ::1] x, const double[:, ::1] y, bint takes_missing, const double[::1] start_lengths,
                  const double[::1] stop_lengths, int kind, double min_weight, double theta, double price):
    """Returns series x (start, stop) of the range whose objective less `price` x the lengths of its ends is greatest.

    `x` and `y` are series x running weights and totals, whose last step is the missing values. A range that takes all
    of a series is passed over. Most starts are ruled out at once by the highest level after them, as in Algorithm 4.4.
    """
    cdef Py_ssize_t series, start, stop, first, cuts = x.shape[1] - 1
    result = np.zeros((x.shape[0], 2), np.int64)
    cdef int64_t[:, ::1] ends = result
    cdef double[::1] highest = np.empty(cuts + 1)
    cdef double best, value, weight, total, more_weight, more_total, slope, scale, before
    cdef bint is_stale
    with nogil:
        for series in range(x.shape[0]):
            more_weight = takes_missing * (x[series, cuts] - x[series, cuts - 1])
            more_total = takes_missing * (y[series, cuts] - y[series, cuts - 1])
            best, slope, is_stale, first = -INFINITY, theta, True, 0
            # What a unit of length costs in level, at least.
            scale = price * (min_weight if kind == CONFIDENCE else 1 if kind == GAIN else 0)
            for start in range(cuts):
                while first < cuts and (first <= start or x[series, first] - x[series, start] + more_weight < min_weight):
                    first += 1
                if first == cuts or start_lengths[start] == INFINITY:
                    continue
                if is_stale and best > -INFINITY:
                    slope, is_stale, highest[cuts] = best if kind == CONFIDENCE else theta, False, -INFINITY
                    for stop in range(cuts - 1, start, -1):
                        value = y[series, stop] - slope * x[series, stop] - scale * min(stop_lengths[stop], 1e18)
                        highest[stop] = max(value, highest[stop + 1])
                before = y[series, start] - more_total - slope * (x[series, start] - more_weight)
                if not is_stale and highest[first] - before - scale * start_lengths[start] < (best if kind == GAIN else 0):
                    continue
                for stop in range(cuts - 1, first - 1, -1):
                    weight = x[series, stop] - x[series, start] + more_weight
                    total = y[series, stop] - y[series, start] + more_total
                    if stop_lengths[stop] == INFINITY or weight >= x[series, cuts] or (kind != CONFIDENCE and total < theta * weight):
                        continue
                    value = total / weight if kind == CONFIDENCE else weight if kind == SUPPORT else total - theta * weight
                    value -= price * (start_lengths[start] + stop_lengths[stop])
                    if value > best:
                        best, ends[series, 0], ends[series, 1] = value, start, stop
                        is_stale |= kind == CONFIDENCE
    return result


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
