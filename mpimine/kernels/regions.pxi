# Regions on a grid of counts, whose columns are the first attribute and whose rows are the second.

cdef struct Score:
    # Gain, with ties going to more rows.
    wide gain
    int64_t rows


def best_rectangles(const int64_t[:, :, ::1] cells, int64_t numerator, int64_t denominator, int64_t min_rows,
                    const uint8_t[::1] kinds):
    """kinds x (first column, stop, first row, stop, rows, hits), with rows = 0 where there is none.

    `cells` is rows x columns x (u, v). The linear optimizers run over every band of rows, in O(G^3). No edge of the
    result is empty. Ties go to the lowest first column, then to the lowest first and last row.
    """
    cdef Py_ssize_t columns = cells.shape[1], height = cells.shape[0], bottom, top, c, left, right
    result = np.zeros((KINDS, 6), np.int64)
    cdef int64_t[:, ::1] best = result
    cdef int64_t[:, ::1] band = np.empty((columns, 2), np.int64)
    cdef Ratio theta = Ratio(numerator, denominator), counts, held
    cdef Curve curve
    cdef Pair found
    cdef int kind
    cdef bint is_reached
    arrays = allocate(&curve, columns)
    with nogil:
        for bottom in range(height):
            band[:, :] = 0
            for top in range(bottom, height):
                for c in range(columns):
                    band[c, 0] += cells[top, c, 0]
                    band[c, 1] += cells[top, c, 1]
                accumulate(&curve, &band[0, 0], &band[0, 1], columns, 2)
                mark_windows(&curve, min_rows)
                is_reached = reaches(&curve, theta)
                for kind in range(KINDS):
                    if not kinds[kind] or not (kind == CONFIDENCE or is_reached):
                        continue
                    found = best_of_kind(kind, &curve, min_rows, theta)
                    counts, held = between(&curve, found.start, found.stop), Ratio(best[kind, 5], best[kind, 4])
                    if counts.rows == 0 or beats(kind, held, counts, theta):
                        continue
                    left, right = curve.bucket[found.start], curve.bucket[found.stop - 1] + 1
                    # One with an empty edge turns up again in a narrower band.
                    if (has_rows(&cells[bottom, 0, 0], left, right) and has_rows(&cells[top, 0, 0], left, right)
                            and (beats(kind, counts, held, theta) or left < best[kind, 0])):
                        best[kind, 0], best[kind, 1], best[kind, 2], best[kind, 3] = left, right, bottom, top + 1
                        best[kind, 4], best[kind, 5] = counts.rows, counts.hits
    return result


cdef inline bint has_rows(const int64_t *row, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
    while left < right and row[2 * left] == 0:
        left += 1
    return left < right


cdef inline Score plus(Score a, Score b) noexcept nogil:
    return Score(a.gain + b.gain, a.rows + b.rows)


cdef inline bint exceeds(Score a, Score b) noexcept nogil:
    return a.gain > b.gain or (a.gain == b.gain and a.rows > b.rows)


def best_monotone(const int64_t[:, :] u, const int64_t[:, :] v, int64_t numerator, int64_t denominator):
    """The connected x-monotone region of greatest gain, as (first row, stop) for each column; (0, 0) outside it.

    best[i] is the best region that ends in the current column with row i in its interval. That interval also
    holds a row j where it joins the previous column, so it is j..i, grown outwards while that gains. A
    running maximum over j, once upwards and once downwards, makes it O(G) a column and O(G^2) in all.
    """
    cdef Py_ssize_t columns = u.shape[0], height = u.shape[1], c, i, step, way, joint = 0, last = -1, anchor = 0
    cdef Score nothing = Score(0, 0), running = nothing, joined, overall = nothing
    cdef Ratio theta = Ratio(numerator, denominator)
    # For each column and i: the interval's ends, and j, or -1 if the region begins in this column.
    cdef int32_t[:, :, ::1] choice = np.empty((columns, height, 3), np.int32)
    cdef int32_t[:, ::1] outer = np.empty((2, height), np.int32)  # where growing down, or up, from a row ends
    result = np.zeros((columns, 2), np.int64)
    cdef int64_t[:, ::1] intervals = result
    cdef Score *gain = <Score *>calloc(5 * height, sizeof(Score))
    if not gain:
        raise MemoryError
    cdef Score *best = gain + height
    cdef Score *before = gain + 2 * height
    cdef Score *growth = gain + 3 * height  # what growing down, or up, from a row gains
    with nogil:
        for c in range(columns):
            for i in range(height):
                gain[i] = Score(excess(Ratio(v[c, i], u[c, i]), theta), u[c, i])
                before[i] = best[i] if exceeds(best[i], nothing) else nothing
            for way in range(2):
                for step in range(height):
                    i = height - 1 - step if way else step
                    if step == 0 or not exceeds(running, nothing):
                        running, joint = nothing, i
                    growth[way * height + i], outer[way, i] = running, joint
                    running = plus(running, gain[i])
            for way in range(2):
                for step in range(height):
                    i = height - 1 - step if way else step
                    joined = plus(before[i], growth[way * height + i])
                    if step == 0 or not exceeds(running, joined):
                        running, joint = joined, i
                    running = plus(running, gain[i])
                    joined = plus(running, growth[(1 - way) * height + i])
                    if way == 0 or exceeds(joined, best[i]):
                        best[i] = joined
                        choice[c, i, way], choice[c, i, 1 - way] = outer[way, joint], outer[1 - way, i]
                        choice[c, i, 2] = joint if exceeds(before[joint], nothing) else -1
                    if exceeds(best[i], overall):
                        overall, last, anchor = best[i], c, i
        while last >= 0 and anchor >= 0:
            intervals[last, 0], intervals[last, 1] = choice[last, anchor, 0], choice[last, anchor, 1] + 1
            last, anchor = last - 1, choice[last, anchor, 2]
    free(gain)
    return result
