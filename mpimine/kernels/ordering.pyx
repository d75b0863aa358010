"""Rows as a key and 16 lanes: grouping them, ordering them, and what ranges over them can gain."""

from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t

import numpy as np

cdef extern from "ordered_rows.h" nogil:
    ctypedef struct row:
        int64_t key
        uint16_t lanes
    ctypedef struct slope:
        int32_t rows_lane, hits_lane
        double theta
    ctypedef struct envelope:
        pass
    void sort_rows(row *, row *, int64_t)
    void walk_rows(const row *, int64_t, const slope *, int64_t, envelope *)

ROW = np.dtype([("key", "i8"), ("lanes", "u2")])
SLOPE = np.dtype([("rows_lane", "i4"), ("hits_lane", "i4"), ("theta", "f8")])
MAX_LANES = 16


cdef row *rows_of(array) except? NULL:
    cdef const uint8_t[::1] data = array.view(np.uint8)
    return <row *>&data[0]


def grouped(const int64_t[::1] values, bint is_float, const uint16_t[::1] lanes, const uint32_t[::1] buckets,
            const int32_t[::1] group_of, Py_ssize_t groups):
    """The rows by the group of their bucket, and where each group starts. Group `groups` is left out.

    `values` are keys, or the bits of doubles.
    """
    cdef Py_ssize_t i, count = buckets.shape[0]
    cdef int64_t key, sign, place, negatives = -<int64_t>is_float
    cdef int32_t group
    # Four sets of counters, as neighbouring rows often have the same group.
    tallies = np.zeros((4, groups + 1), np.int64)
    cdef int64_t[:, ::1] tally = tallies
    with nogil:
        for i in range(count):
            tally[i & 3, group_of[buckets[i]]] += 1
    starts = np.concatenate([[0], tallies.sum(axis=0)[:groups].cumsum()])
    found = np.empty(starts[groups] + 1, ROW)  # the last takes all that are left out
    cdef int64_t[::1] places = starts.copy()
    cdef row *out = rows_of(found)
    with nogil:
        for i in range(count):
            group, key = group_of[buckets[i]], values[i]
            place = places[group]
            places[group] = place + (group < groups)
            sign = key >> 63 & negatives
            out[place].key, out[place].lanes = (key ^ (sign & INT64_MAX)) - sign, lanes[i]
    return found[:starts[groups]], starts


cdef inline Py_ssize_t edges_below(const int64_t *edges, Py_ssize_t count, int64_t key) noexcept nogil:
    """A binary search with no branch on the key."""
    cdef Py_ssize_t first = 0, half
    while count > 1:
        half = count >> 1
        first += half * (edges[first + half - 1] < key)
        count -= half
    return first + (edges[first] < key)


def split_at(rows, const int64_t[::1] edges):
    """The rows by how many of the edges, of which there is at least one, lie below their key; and each part's size."""
    result, sizes = np.empty(len(rows), ROW), np.zeros(edges.shape[0] + 1, np.int64)
    cdef const row *source = rows_of(rows)
    cdef row *target = rows_of(result)
    cdef int64_t[::1] places = sizes
    cdef Py_ssize_t i, part, count = len(rows)
    with nogil:
        for i in range(count):
            places[edges_below(&edges[0], edges.shape[0], source[i].key)] += 1
    places = sizes.cumsum() - sizes
    with nogil:
        for i in range(count):
            part = edges_below(&edges[0], edges.shape[0], source[i].key)
            target[places[part]] = source[i]
            places[part] += 1
    return result, sizes


def ordered(rows):
    """By key. It spoils `rows`."""
    result = np.empty(len(rows), ROW)
    cdef row *source = rows_of(rows)
    cdef row *target = rows_of(result)
    cdef int64_t count = len(rows)
    with nogil:
        sort_rows(source, target, count)
    return result


def envelopes(rows, const int64_t[::1] sizes, const slope[::1] slopes):
    """For ordered rows that are buckets of these sizes: buckets x slopes x (lowest, highest, inside)."""
    result = np.empty((sizes.shape[0], slopes.shape[0], 3))
    cdef double[:, :, ::1] found = result
    cdef const row *at = rows_of(rows)
    cdef Py_ssize_t bucket
    with nogil:
        for bucket in range(sizes.shape[0]):
            walk_rows(at, sizes[bucket], &slopes[0], slopes.shape[0], <envelope *>&found[bucket, 0, 0])
            at += sizes[bucket]
    return result


def finest_counts(rows, const int64_t[::1] lanes, int64_t[::1] keys, int64_t[:, ::1] counts):
    """Writes each value of ordered rows, and its counts in these lanes. Returns the number of values."""
    cdef const row *at = rows_of(rows)
    cdef Py_ssize_t i, lane, count = len(rows), last = -1
    cdef bint is_new
    with nogil:
        for i in range(count):
            is_new = i == 0 or at[i].key != at[i - 1].key
            last += is_new
            keys[last] = at[i].key
            for lane in range(lanes.shape[0]):
                counts[last, lane] = (0 if is_new else counts[last, lane]) + (at[i].lanes >> lanes[lane] & 1)
    return last + 1
