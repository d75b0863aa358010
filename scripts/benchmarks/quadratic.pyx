# cython: language_level=3, boundscheck=False, wraparound=False
"""The naive optimizers of section 5.2: every range is tried. Compiled, so that only the algorithm differs."""


def confidence(const long long[::1] u, const long long[::1] v, long long min_rows):
    cdef long long rows, hits, best_rows = 0, best_hits = 0, lead
    cdef Py_ssize_t start, last
    for start in range(u.shape[0]):
        rows = hits = 0
        for last in range(start, u.shape[0]):
            rows, hits = rows + u[last], hits + v[last]
            lead = hits * best_rows - best_hits * rows
            if rows >= min_rows and (lead > 0 or (lead == 0 and rows > best_rows)):
                best_rows, best_hits = rows, hits
    return best_rows, best_hits


def support(const long long[::1] u, const long long[::1] v, long long numerator, long long denominator):
    cdef long long rows, hits, best_rows = 0, best_hits = 0
    cdef Py_ssize_t start, last
    for start in range(u.shape[0]):
        rows = hits = 0
        for last in range(start, u.shape[0]):
            rows, hits = rows + u[last], hits + v[last]
            if (rows > best_rows or (rows == best_rows and hits > best_hits)) and hits * denominator >= numerator * rows:
                best_rows, best_hits = rows, hits
    return best_rows, best_hits
