# What no range at all can beat, from the bucket counts alone.
#
# A range ends somewhere inside its first and last bucket. At best it takes all their hits and none of
# their other rows, unless the bucket is finest and must be taken whole.

cdef inline int64_t avoidable(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    """The rows of the k-th bucket that a range ending in it might leave out at no loss of hits."""
    cdef Ratio counts = between(curve, k, k + 1)
    return (counts.rows - counts.hits) * (not finest[curve.bucket[k]])


cdef inline Ratio optimistic_start(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    return Ratio(curve.y[k], curve.x[k] + avoidable(curve, finest, k))


cdef inline Ratio optimistic_stop(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    return Ratio(curve.y[k + 1], curve.x[k + 1] - avoidable(curve, finest, k))


cdef inline double optimistic_confidence(const Curve *curve, const uint8_t *finest, Py_ssize_t first,
                                      Py_ssize_t last) noexcept nogil:
    cdef Ratio start = optimistic_start(curve, finest, first), end = optimistic_stop(curve, finest, last)
    return <double>(end.hits - start.hits) / max(end.rows - start.rows, 1)


cdef double guess_bound(const Curve *curve, const uint8_t *finest, Pair found) noexcept nogil:
    """The optimum with a bucket more at each end. A good first guess leaves little for `confidence_bound`."""
    cdef Ratio counts = between(curve, found.start, found.stop)
    cdef Py_ssize_t first = max(found.start - 1, 0), last = min(found.stop, curve.n - 1)
    return max(<double>counts.hits / counts.rows, optimistic_confidence(curve, finest, first, last) if first < last else 0)


cdef double confidence_bound(Curve *curve, const uint8_t *finest, int64_t min_rows, double theta) noexcept nogil:
    """Dinkelbach's method: raise theta, which some range must reach, until no range is left with a positive gain.

    It works in floating point, and the result is raised by what rounding may have hidden.
    """
    cdef Py_ssize_t s, t, first = 0, stop = curve.n, best, last
    cdef double slack = 2e-15 * curve.all_rows, lowest, gain, most, highest, here
    cdef Ratio start, end
    for t in range(curve.n):  # both ends in one bucket
        if curve.latest[t + 1] == t:
            end = between(curve, t, t + 1)
            theta = max(theta, <double>end.hits / max(end.rows - avoidable(curve, finest, t), min_rows))
    while True:
        lowest, highest, most, best, last = INFINITY, -INFINITY, slack, -1, 0
        for t in range(first, stop):
            start, end = optimistic_start(curve, finest, t), optimistic_stop(curve, finest, t)
            lowest = min(lowest, start.hits - theta * start.rows)
            curve.lows[t] = lowest
            s, here = min(curve.latest[t + 1], t - 1), end.hits - theta * end.rows
            if s >= first and here > curve.lows[s]:
                last, highest, gain = t, max(highest, here), here - curve.lows[s]
                if gain > most:
                    most, best = gain, t
        if best < 0:
            return min(1.0, theta + 2 * slack / min_rows)
        s = min(curve.latest[best + 1], best - 1)
        while s > first and curve.lows[s - 1] == curve.lows[s]:
            s -= 1
        theta = optimistic_confidence(curve, finest, s, best)
        # A range with no gain now has none at a higher theta.
        stop = last + 1
        while curve.lows[first] >= highest:
            first += 1


cdef Ratio gain_bound(const Curve *curve, const uint8_t *finest, Ratio theta, Ratio best) noexcept nogil:
    """Kadane's algorithm on the optimistic ends. Returns the counts of the greatest gain, or `best`."""
    cdef Py_ssize_t t
    cdef Ratio start = Ratio(0, 0), counts, end
    for t in range(curve.n):
        end, counts = optimistic_stop(curve, finest, t), between(curve, t, t + 1)
        counts.rows -= avoidable(curve, finest, t)
        if excess(counts, theta) > excess(best, theta):
            best = counts
        counts = Ratio(end.hits - start.hits, end.rows - start.rows)
        if t > 0 and excess(counts, theta) > excess(best, theta):
            best = counts
        if t == 0 or excess(optimistic_start(curve, finest, t), theta) < excess(start, theta):
            start = optimistic_start(curve, finest, t)
    return best


cdef inline int64_t rows_within(Ratio counts, Ratio theta, int64_t most) noexcept nogil:
    """`most`, or more if a part of a range with these counts could have more rows at theta."""
    if counts.rows <= most or excess(Ratio(counts.hits, most + 1), theta) < 0:
        return most
    if excess(counts, theta) >= 0:
        return counts.rows
    return <int64_t>(<wide>counts.hits * theta.rows // theta.hits)


cdef int64_t support_bound(Curve *curve, const uint8_t *finest, Ratio theta, int64_t most) noexcept nogil:
    """Algorithms 4.3 and 4.4 on the optimistic ends."""
    cdef int32_t *effective = curve.stack
    cdef Py_ssize_t s, j, count = 0, top = curve.n - 1
    cdef wide here, lowest = 0
    for s in range(curve.n):
        here = excess(optimistic_start(curve, finest, s), theta)
        effective[count] = s
        if s == 0 or here < lowest:
            lowest = here
            count += 1
        if not finest[curve.bucket[s]]:
            most = rows_within(between(curve, s, s + 1), theta, most)
    for j in range(count - 1, -1, -1):
        s = effective[j]
        here = excess(optimistic_start(curve, finest, s), theta)
        while top > s and excess(optimistic_stop(curve, finest, top), theta) < here:
            top -= 1
        if top > s:
            most = rows_within(between(curve, s, top + 1), theta, most)
    return most


cdef double objective(int kind, Ratio counts, Ratio theta) noexcept nogil:
    if kind == CONFIDENCE:
        return <double>counts.hits / counts.rows
    return counts.rows if kind == SUPPORT else <double>(<long double>excess(counts, theta) / theta.rows)


cdef double bound_of_kind(int kind, Curve *curve, const uint8_t *finest, int64_t min_rows, Ratio theta,
                          Pair best) noexcept nogil:
    cdef Ratio found = between(curve, best.start, best.stop)
    if kind == CONFIDENCE:
        return confidence_bound(curve, finest, min_rows, guess_bound(curve, finest, best))
    if kind == SUPPORT:
        found.rows = support_bound(curve, finest, theta, found.rows)
    else:
        found = gain_bound(curve, finest, theta, found)
    return objective(kind, found, theta)
