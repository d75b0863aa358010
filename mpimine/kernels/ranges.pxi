# The linear-time optimizers of section 4, in exact integer arithmetic.

cdef struct Curve:
    # Q_k = (x[k], y[k]) for k = 0..n: the rows and hits of the first k non-empty buckets.
    Py_ssize_t n
    int64_t *x
    int64_t *y
    int32_t *bucket  # the caller's index of each non-empty bucket
    int32_t *stack
    int32_t *hidden
    int32_t *hidden_from
    int32_t *latest  # for each stop, the last start that leaves min_rows; -1 if there is none
    double *lows
    int64_t all_rows  # x[n], unless this is a stretch of a longer curve

cdef struct Pair:
    # The range from Q_start to Q_stop; there is none if they are equal.
    Py_ssize_t start, stop

cdef struct Ratio:
    int64_t hits, rows

cdef enum:
    CONFIDENCE, SUPPORT, GAIN, KINDS


cdef object allocate(Curve *curve, Py_ssize_t buckets):
    """Gives the curve its arrays, which live as long as the returned object."""
    cdef int64_t[:, ::1] points = np.empty((3, buckets + 2), np.int64)
    cdef int32_t[:, ::1] indices = np.empty((5, buckets + 2), np.int32)
    curve.x, curve.y = &points[0, 0], &points[1, 0]
    curve.bucket, curve.stack = &indices[0, 0], &indices[1, 0]
    curve.hidden, curve.hidden_from = &indices[2, 0], &indices[3, 0]
    curve.latest, curve.lows = &indices[4, 0], <double *>&points[2, 0]
    return points, indices


cdef inline void accumulate(Curve *curve, const int64_t *u, const int64_t *v, Py_ssize_t buckets,
                            Py_ssize_t step) noexcept nogil:
    """Empty buckets are dropped: they would give coincident hull points."""
    cdef Py_ssize_t i, n = 0
    cdef int64_t rows = 0, hits = 0
    curve.x[0] = curve.y[0] = 0
    for i in range(buckets):
        prefetch(v + i * step + 8)  # a later target's counts
        rows += u[i * step]
        hits += v[i * step]
        curve.x[n + 1], curve.y[n + 1], curve.bucket[n] = rows, hits, i
        n += u[i * step] != 0
    curve.n, curve.all_rows = n, rows


cdef inline Ratio between(const Curve *curve, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return Ratio(curve.y[stop] - curve.y[start], curve.x[stop] - curve.x[start])


cdef inline wide excess(Ratio counts, Ratio theta) noexcept nogil:
    """hits - theta * rows, times theta's denominator: positive where `counts` is the steeper."""
    return <wide>counts.hits * theta.rows - <wide>theta.hits * counts.rows


cdef inline wide level(const Curve *curve, Py_ssize_t k, Ratio theta) noexcept nogil:
    """F(k) of Algorithm 4.4."""
    return excess(Ratio(curve.y[k], curve.x[k]), theta)


cdef inline bint steeper(const Curve *curve, Py_ssize_t origin, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return excess(between(curve, origin, a), between(curve, origin, b)) > 0


cdef inline bint beats(int kind, Ratio a, Ratio b, Ratio theta) noexcept nogil:
    """Whether a range with counts `a` is strictly better than one with `b`, ties included."""
    cdef wide lead
    if b.rows == 0:
        return a.rows > 0
    if kind == SUPPORT:
        return a.rows > b.rows or (a.rows == b.rows and a.hits > b.hits)
    lead = excess(a, b) if kind == CONFIDENCE else excess(a, theta) - excess(b, theta)
    return lead > 0 or (lead == 0 and a.rows > b.rows)


cdef Py_ssize_t prepare_hulls(Curve *curve, Py_ssize_t first) noexcept nogil:
    """Algorithm 4.1, preparatory phase. Leaves U_first on the stack and returns the top's position.

    The stacks D_i lie end to end in `hidden`, D_i from hidden_from[i].
    """
    cdef int32_t *stack = curve.stack
    cdef Py_ssize_t i, top = 0, hidden = 0
    stack[0] = curve.n
    for i in range(curve.n - 1, first - 1, -1):
        curve.hidden_from[i] = hidden
        while top > 0 and not steeper(curve, i, stack[top], stack[top - 1]):
            curve.hidden[hidden] = stack[top]
            hidden += 1
            top -= 1
        top += 1
        stack[top] = i
    return top


cdef inline void mark_windows(Curve *curve, int64_t min_rows) noexcept nogil:
    """Fills `latest`, which depends on u alone and so serves every target with that u."""
    cdef Py_ssize_t t, s = 0
    for t in range(curve.n + 1):
        while curve.x[t] - curve.x[s] >= min_rows:
            s += 1
        curve.latest[t] = s - 1


cdef inline double rounding_error(const Curve *curve) noexcept nogil:
    """More than any difference of two values of y - theta * x can be off by in floating point."""
    return 2e-15 * curve.x[curve.n]


cdef Pair best_confidence(Curve *curve, int64_t min_rows) noexcept nogil:
    """Needs min_rows >= 1 and `mark_windows`.

    The hulls are built only over the stretch in which some range is as good as the best of the shortest
    ones. Two passes without branches find it, and it is mostly a small part of the curve.
    """
    cdef Py_ssize_t t, s, first = 0, last = 0
    cdef double theta = 0, here, lowest = 0, highest = -INFINITY, slack = rounding_error(curve)
    for t in range(1, curve.n + 1):
        s = curve.latest[t]
        if s >= 0 and curve.y[t] - curve.y[s] > theta * (curve.x[t] - curve.x[s]):
            theta = <double>(curve.y[t] - curve.y[s]) / (curve.x[t] - curve.x[s])
    for t in range(curve.n + 1):
        here = curve.y[t] - theta * curve.x[t]
        lowest = min(here, lowest)
        curve.lows[t] = lowest
        if curve.latest[t] >= 0 and here + slack >= curve.lows[curve.latest[t]]:
            last, highest = t, max(highest, here + slack)
    if last == 0:
        return Pair(0, 0)
    while curve.lows[first] > highest:
        first += 1
    cdef Curve stretch = curve[0]
    stretch.n, stretch.x, stretch.y = last - first, curve.x + first, curve.y + first
    cdef Pair best = steepest_tangent(&stretch, min_rows)
    return Pair(first + best.start, first + best.stop)


cdef Pair steepest_tangent(Curve *curve, int64_t min_rows) noexcept nogil:
    """Algorithm 4.2: the steepest tangent from a Q_m to the hull U_r(m)."""
    cdef int32_t *stack = curve.stack
    cdef Py_ssize_t m, r = 0, touch = 0
    while r < curve.n and curve.x[r] - curve.x[0] < min_rows:  # no hull before U_r(0) is ever needed
        r += 1
    cdef Py_ssize_t top = prepare_hulls(curve, r)
    cdef Py_ssize_t hidden = curve.n - r - top
    cdef Pair best = Pair(0, 0), tangent = Pair(0, 0)
    for m in range(curve.n):
        if curve.x[curve.n] - curve.x[m] < min_rows:
            break
        if m > 0 and on_or_above(curve, tangent, m):
            continue
        while curve.x[r] - curve.x[m] < min_rows:  # Algorithm 4.1, restoration phase
            top -= 1
            while hidden > curve.hidden_from[r]:
                hidden -= 1
                top += 1
                stack[top] = curve.hidden[hidden]
            r += 1
        if tangent.stop < r:  # clockwise search
            touch = top
            while touch > 0 and not steeper(curve, m, stack[touch], stack[touch - 1]):
                touch -= 1
        else:  # counter-clockwise search
            while touch < top and steeper(curve, m, stack[touch + 1], stack[touch]):
                touch += 1
        tangent = Pair(m, stack[touch])
        if beats(CONFIDENCE, between(curve, m, tangent.stop), between(curve, best.start, best.stop), Ratio(0, 1)):
            best = tangent
    return best


cdef inline bint on_or_above(const Curve *curve, Pair tangent, Py_ssize_t m) noexcept nogil:
    """Whether Q_m is above or on the line L."""
    return not steeper(curve, tangent.start, tangent.stop, m)


cdef Pair best_support(Curve *curve, Ratio theta) noexcept nogil:
    cdef int32_t *effective = curve.stack
    cdef Py_ssize_t s, j, count = 1, top = curve.n
    cdef wide here, lowest = 0
    cdef Pair best = Pair(0, 0)
    # Algorithm 4.3. Its w is F(s) less the least F before s, so s is effective where F reaches a new low.
    effective[0] = 0
    for s in range(1, curve.n):
        here = level(curve, s, theta)
        effective[count] = s
        count += here < lowest
        lowest = min(here, lowest)
    # Algorithm 4.4. It runs downwards, so a tie goes to the later find, which is the lower range.
    for j in range(count - 1, -1, -1):
        s = effective[j]
        here = level(curve, s, theta)
        while top > s and level(curve, top, theta) < here:
            top -= 1
        if top > s and not beats(SUPPORT, between(curve, best.start, best.stop), between(curve, s, top), theta):
            best = Pair(s, top)
    return best


cdef Pair best_gain(const Curve *curve, Ratio theta) noexcept nogil:
    """Kadane's algorithm, on prefix sums. The earliest low is kept, as it gives the most rows."""
    cdef Py_ssize_t t, start = 0
    cdef wide here, lowest = 0, most = 0
    cdef int64_t rows = 0
    cdef Pair best = Pair(0, 0)
    for t in range(1, curve.n + 1):
        here = level(curve, t, theta)
        if here - lowest >= most and (here - lowest > most or curve.x[t] - curve.x[start] > rows):
            most, rows, best = here - lowest, curve.x[t] - curve.x[start], Pair(start, t)
        if here < lowest:
            lowest, start = here, t
    return best


cdef inline bint reaches(const Curve *curve, Ratio theta) noexcept nogil:
    """Whether any range has a confidence of theta, which takes a bucket that has."""
    cdef Py_ssize_t k
    for k in range(curve.n):
        if excess(between(curve, k, k + 1), theta) >= 0:
            return True
    return False


cdef inline Pair best_of_kind(int kind, Curve *curve, int64_t min_rows, Ratio theta) noexcept nogil:
    if kind == CONFIDENCE:
        return best_confidence(curve, min_rows)
    return best_support(curve, theta) if kind == SUPPORT else best_gain(curve, theta)
