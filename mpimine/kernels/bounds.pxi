# What no range at all can beat, from the bucket counts alone.
#
# A range ends somewhere inside its first and last bucket. At best it takes all their hits and none of
# their other rows, unless the bucket is finest and must be taken whole.

cdef inline int64_t avoidable(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    """The rows of the k-th bucket that a range ending in it might leave out at no loss of hits."""
    cdef Ratio counts = between(curve, k, k + 1)
    return (counts.rows - counts.hits) * (not finest[curve.bucket[k]])


cdef inline Ratio hopeful_start(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    return Ratio(curve.y[k], curve.x[k] + avoidable(curve, finest, k))


cdef inline Ratio hopeful_stop(const Curve *curve, const uint8_t *finest, Py_ssize_t k) noexcept nogil:
    return Ratio(curve.y[k + 1], curve.x[k + 1] - avoidable(curve, finest, k))


cdef Ratio most_hopeful(const Curve *curve, const uint8_t *finest, int64_t min_rows, Ratio theta,
                        Ratio best) noexcept nogil:
    """The counts of greatest gain among `best` and all ranges whose buckets hold `min_rows`."""
    cdef Py_ssize_t s = 0, t
    cdef Ratio point, counts, start = Ratio(0, 0)
    cdef wide here, lowest = 0, most = excess(best, theta)
    for t in range(curve.n):
        while s < t and curve.x[t + 1] - curve.x[s] >= min_rows:
            point = hopeful_start(curve, finest, s)
            here = excess(point, theta)
            if s == 0 or here < lowest:
                lowest, start = here, point
            s += 1
        point = hopeful_stop(curve, finest, t)
        if s > 0 and excess(point, theta) - lowest > most:
            best = Ratio(point.hits - start.hits, point.rows - start.rows)
            most = excess(best, theta)
        counts = between(curve, t, t + 1)
        if counts.rows >= min_rows:  # both ends in one bucket
            counts.rows = max(counts.rows - avoidable(curve, finest, t), min_rows)
            if excess(counts, theta) > most:
                best, most = counts, excess(counts, theta)
    return best


cdef Ratio confidence_bound(const Curve *curve, const uint8_t *finest, int64_t min_rows, Ratio best) noexcept nogil:
    """Dinkelbach's method: the confidence at which no range is left with a positive gain."""
    cdef Ratio better = most_hopeful(curve, finest, min_rows, best, best)
    while excess(better, best) > 0:
        best = better
        better = most_hopeful(curve, finest, min_rows, best, best)
    return best


cdef inline int64_t rows_within(Ratio counts, Ratio theta, int64_t most) noexcept nogil:
    """`most`, or more if a part of a range with these counts could have more rows at theta."""
    if counts.rows <= most or excess(Ratio(counts.hits, most + 1), theta) < 0:
        return most
    if excess(counts, theta) >= 0:
        return counts.rows
    return <int64_t>(<wide>counts.hits * theta.rows // theta.hits)


cdef int64_t support_bound(Curve *curve, const uint8_t *finest, Ratio theta, int64_t most) noexcept nogil:
    """Algorithms 4.3 and 4.4 on the hopeful ends."""
    cdef int32_t *effective = curve.stack
    cdef Py_ssize_t s, j, count = 0, top = curve.n - 1
    cdef wide here, lowest = 0
    for s in range(curve.n):
        here = excess(hopeful_start(curve, finest, s), theta)
        effective[count] = s
        if s == 0 or here < lowest:
            lowest = here
            count += 1
        if not finest[curve.bucket[s]]:
            most = rows_within(between(curve, s, s + 1), theta, most)
    for j in range(count - 1, -1, -1):
        s = effective[j]
        here = excess(hopeful_start(curve, finest, s), theta)
        while top > s and excess(hopeful_stop(curve, finest, top), theta) < here:
            top -= 1
        if top > s:
            most = rows_within(between(curve, s, top + 1), theta, most)
    return most


cdef double objective(int kind, Ratio counts, Ratio theta) noexcept nogil:
    if kind == CONFIDENCE:
        return <double>counts.hits / counts.rows
    return counts.rows if kind == SUPPORT else <double>(<long double>excess(counts, theta) / theta.rows)


cdef double bound_of_kind(int kind, Curve *curve, const uint8_t *finest, int64_t min_rows, Ratio theta,
                          Ratio found) noexcept nogil:
    if kind == CONFIDENCE:
        found = confidence_bound(curve, finest, min_rows, found)
    elif kind == SUPPORT:
        found.rows = support_bound(curve, finest, theta, found.rows)
    else:
        found = most_hopeful(curve, finest, 1, theta, found)
    return objective(kind, found, theta)
