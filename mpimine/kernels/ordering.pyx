"""Rows as a key and 16 lanes: grouping them, ordering them, and what ranges over them can gain."""

from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from *:
    ctypedef unsigned long long wide "unsigned __int128"
    int leading_zeros "__builtin_clzll"(uint64_t) nogil

cdef enum:
    ZONE_BITS = 12
    ZONES = 4096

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


cdef inline int64_t key_of(int64_t value, int64_t float_mask) noexcept nogil:
    """Mirrors keys.py. The mask is -1 if the value is the bits of a double, and else 0."""
    cdef int64_t sign = value >> 63 & float_mask
    return (value ^ (sign & INT64_MAX)) - sign


def pick_rows(const uint32_t[::1] buckets, const int32_t[::1] group_of, int32_t groups):
    """The rows whose bucket's group is below `groups`; and where each group will start, and the last end."""
    picked, starts = np.empty(buckets.shape[0] + 1, np.int32), np.zeros(groups + 1, np.int32)
    # Four sets of counters, as neighbouring rows often have the same group.
    cdef int32_t[::1] rows = picked, found = starts, tally = np.zeros(4 * groups, np.int32)
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in range(buckets.shape[0]):
            rows[count] = i
            count += group_of[buckets[i]] < groups
        for i in range(count):
            tally[4 * group_of[buckets[rows[i]]] + (i & 3)] += 1
        for i in range(groups):
            found[i + 1] = found[i] + tally[4 * i] + tally[4 * i + 1] + tally[4 * i + 2] + tally[4 * i + 3]
    return picked[:count], starts


def group_rows(const int64_t[::1] values, bint is_float, const uint16_t[::1] lanes, const uint32_t[::1] buckets,
               const int32_t[::1] group_of, const int32_t[::1] picked, starts, rows):
    """Fills `rows` with those of `pick_rows`, by group. `values` are keys, or the bits of doubles."""
    cdef int32_t[::1] places = starts.copy()
    cdef int32_t group, place
    cdef Py_ssize_t i, at
    cdef row *out = rows_of(rows)
    assert len(rows) == picked.shape[0]
    with nogil:
        for at in range(picked.shape[0]):
            i = picked[at]
            group = group_of[buckets[i]]
            place = places[group]
            places[group] = place + 1
            out[place].key, out[place].lanes = key_of(values[i], -<int64_t>is_float), lanes[i]


def to_cells(const int64_t[::1] values, bint is_float, const int64_t[::1] lows, const uint64_t[::1] scales,
             uint32_t parts, uint32_t[::1] buckets):
    """Replaces each bucket by its cell: bucket * parts + (key - the bucket's low) * its scale / 2^64."""
    cdef Py_ssize_t i
    cdef uint32_t bucket
    cdef uint64_t offset, last = parts - 1
    with nogil:
        for i in range(buckets.shape[0]):
            bucket = buckets[i]
            offset = <uint64_t>key_of(values[i], -<int64_t>is_float) - <uint64_t>lows[bucket]
            buckets[i] = bucket * parts + min(<uint64_t>(<wide>offset * scales[bucket] >> 64), last)


cdef inline Py_ssize_t rows_up_to(const row *rows, Py_ssize_t first, Py_ssize_t stop, int64_t edge) noexcept nogil:
    cdef Py_ssize_t middle
    while first < stop:
        middle = (first + stop) >> 1
        if rows[middle].key <= edge:
            first = middle + 1
        else:
            stop = middle
    return first


def split_at(rows, const int64_t[::1] stops, const int64_t[::1] edges):
    """The rows by how many of the edges lie below their key, and each part's size.

    The rows are runs that end at `stops`, and each run is already in that order.
    """
    result, sizes = np.empty(len(rows), ROW), np.zeros(edges.shape[0] + 1, np.int64)
    cdef const row *source = rows_of(rows)
    cdef row *target = rows_of(result)
    cdef int64_t[::1] found = sizes, reached = np.append(np.int64(0), stops)
    cdef Py_ssize_t part, run, end
    with nogil:
        for part in range(found.shape[0]):
            for run in range(stops.shape[0]):
                end = stops[run]
                if part < edges.shape[0]:
                    end = rows_up_to(source, reached[run], end, edges[part])
                memcpy(target, source + reached[run], (end - reached[run]) * sizeof(row))
                target += end - reached[run]
                found[part] += end - reached[run]
                reached[run] = end
    return result, sizes


def order(rows, result):
    """Fills `result` with the rows, by key. It spoils `rows`."""
    cdef row *source = rows_of(rows)
    cdef row *target = rows_of(result)
    cdef int64_t count = len(rows)
    assert len(result) == count
    with nogil:
        sort_rows(source, target, count)


def sort_keys(int64_t[::1] keys):
    """In place. NumPy's own sort takes three times as long on some CPUs with AVX-512."""
    cdef Py_ssize_t i, count = keys.shape[0]
    both = np.empty(2 * count, ROW)
    cdef row *rows = rows_of(both)
    with nogil:
        for i in range(count):
            rows[i].key, rows[i].lanes = keys[i], 0
        sort_rows(rows, rows + count, count)
        for i in range(count):
            keys[i] = rows[count + i].key


cdef void estimate_ranks(const int64_t[::1] keys, int64_t low, int64_t high, uint32_t[::1] estimates) noexcept nogil:
    """Interpolates in a histogram of the span. A greater key never gets a lower estimate."""
    cdef uint32_t below[ZONES + 1]
    cdef int shift = leading_zeros((<uint64_t>high - <uint64_t>low) | 1)
    cdef uint64_t offset, zone
    cdef Py_ssize_t i
    memset(below, 0, sizeof(below))
    for i in range(keys.shape[0]):
        offset = (<uint64_t>keys[i] - <uint64_t>low) << shift
        below[(offset >> (64 - ZONE_BITS)) + 1] += 1
    for i in range(<Py_ssize_t>ZONES):
        below[i + 1] += below[i]
    for i in range(keys.shape[0]):
        offset = (<uint64_t>keys[i] - <uint64_t>low) << shift
        zone = offset >> (64 - ZONE_BITS)
        estimates[i] = below[zone] + <uint32_t>(<wide>(offset << ZONE_BITS) * (below[zone + 1] - below[zone]) >> 64)


def keys_around(sample, ranks, Py_ssize_t min_values):
    """Returns a few keys of the sample, and where those at its increasing `ranks` will be once the few are sorted.

    Keys of about the same rank form a group, and the groups that hold one of the ranks are kept whole, with all ties.
    If the sample may have fewer than `min_values` distinct keys, it is returned as it is. It takes O(keys).
    """
    cdef const int64_t[::1] keys = sample, wanted = ranks
    cdef Py_ssize_t i, size, count = keys.shape[0], found = 0, below = 0, kept = 0
    cdef int64_t low = sample.min(), high = sample.max()
    if <uint64_t>high - <uint64_t>low < <uint64_t>count or count >> 32:  # close keys are sorted in one pass anyway
        return sample, ranks
    cdef uint32_t[::1] estimates = np.empty(count, np.uint32), sizes = np.zeros(count // 2 + 1, np.uint32)
    with nogil:
        estimate_ranks(keys, low, high, estimates)
        for i in range(count):
            sizes[estimates[i] // 2] += 1
    if np.count_nonzero(sizes) < min_values:
        return sample, ranks
    outputs = np.empty(count + 1, np.int64), np.empty_like(ranks)
    cdef int64_t[::1] chosen = outputs[0], places = outputs[1]
    cdef uint8_t[::1] is_kept = np.zeros(sizes.shape[0], np.uint8)
    with nogil:
        for i in range(sizes.shape[0]):
            size = sizes[i]
            while found < wanted.shape[0] and wanted[found] < below + size:
                places[found], is_kept[i] = kept + wanted[found] - below, True
                found += 1
            below += size
            kept += size * is_kept[i]
        kept = 0
        for i in range(count):
            chosen[kept] = keys[i]
            kept += is_kept[estimates[i] // 2]
    return outputs[0][:kept], outputs[1]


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


def cell_envelopes(const int64_t[:, :, ::1] cells, Py_ssize_t rows_lane, Py_ssize_t hits_lane, double theta):
    """Bounds on `envelopes` from buckets x parts x lanes: a range may take a cell's hits and leave its other rows."""
    result = np.empty((cells.shape[0], 3))
    cdef double[:, ::1] found = result
    cdef Py_ssize_t bucket, part
    cdef int64_t rows, hits, own_rows, own_hits
    cdef double lowest, highest, inside, closing
    with nogil:
        for bucket in range(cells.shape[0]):
            rows, hits, lowest, highest, inside = 0, 0, 0, -INFINITY, -INFINITY
            for part in range(cells.shape[1]):
                own_rows, own_hits = cells[bucket, part, rows_lane], cells[bucket, part, hits_lane]
                lowest = min(lowest, hits - theta * (rows + own_rows - own_hits))
                closing = hits + own_hits - theta * (rows + own_hits)
                highest, inside = max(highest, closing), max(inside, closing - lowest)
                rows, hits = rows + own_rows, hits + own_hits
            found[bucket, 0], found[bucket, 1], found[bucket, 2] = lowest, highest, inside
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
