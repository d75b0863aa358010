"""The loops of step 4 of Algorithm 3.1: locate each value once, and count it for all targets at a time."""

from libc.errno cimport EINTR, errno
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from posix.unistd cimport pread

import os
from itertools import islice

import numpy as np

include "read_times.pxi"

cdef extern from "vector_loops.h" nogil:
    enum:
        ZONES, SLOT_BITS, NO_HINT, MAX_HINTED_EDGES, WORD_LANES
    ctypedef struct Extent:
        pass
    ctypedef struct Axis:
        bint is_float
        int64_t centre
        double scale
    ctypedef struct Guide:
        Axis axis
        int32_t first, last
        uint32_t zone_shift, edge_count, cell_count, slot_bits
        const int64_t *edges
        uint32_t bases[ZONES]
        uint32_t shifts[ZONES]
        const uint32_t *cells
        uint32_t *hints
        Extent *extents
    ctypedef struct Counters:
        size_t lanes, width, cell_bytes, total_bytes
        uint8_t *narrow
        uint8_t *totals
        bint prefetches
    ctypedef struct Loops:
        const char *name
        void (*widen)(char, size_t, const void *, size_t, int64_t *) noexcept nogil
        void (*locate)(Guide *, const int64_t *, const uint8_t *, size_t, uint32_t *) noexcept nogil
        void (*pack)(const uint8_t **, size_t, size_t, size_t, uint8_t *) noexcept nogil
        void (*count)(const Counters *, const uint32_t *, uint32_t, const uint32_t *, const uint8_t *,
                      size_t) noexcept nogil
    const Loops *supported_loops(int index)
    int32_t axis_position(const Axis *, int64_t key)
    void preload(const void *table, size_t size, size_t rows)
    void preload_guide(const Guide *, size_t rows)
    void spill_cells(const Counters *, size_t cells)

cdef enum:
    CACHE_LINE = 64
    STEP_ROWS = 1024  # they are counted while their buckets are in the first cache
    SLOW_READS = 3  # in a row; fewer may be the scheduler's doing

cdef const Loops *loops = supported_loops(0)


def instruction_sets():
    """The names of the loops that this CPU can run, fastest first."""
    names = []
    while supported_loops(len(names)):
        names.append(supported_loops(len(names)).name.decode())
    return names


def use_instruction_set(name):
    global loops
    loops = supported_loops(instruction_sets().index(name))


def counter_width(lanes):
    """Narrow counters a cell. A row of packed lanes has as many bits."""
    return 16 if lanes <= 16 else (lanes + 63) // 64 * 64


cdef uint32_t cell_shift(const uint32_t *offsets, size_t edges, uint32_t shift, uint32_t least_shift,
                         size_t most_cells) noexcept:
    """Halves a zone's cells until hardly any holds two edges, or there would be too many."""
    cdef size_t cells = 1, crowded, i
    while shift > least_shift and 2 * cells <= most_cells:
        crowded = 0
        for i in range(1, edges):
            # The two edges around a tied value are neighbours, and one step passes both.
            crowded += offsets[i] >> shift == offsets[i - 1] >> shift and offsets[i] - offsets[i - 1] > 1
        if 128 * crowded <= edges and cells >= edges:
            break
        shift -= 1
        cells *= 2
    return shift


cdef Axis choose_axis(edges, bint is_float):
    """Centres it on the edges, and scales it so that few of them lie in its linear part.

    Floats that span more than a power of two are centred on 0, towards which they may crowd.
    """
    if not len(edges):
        return Axis(is_float, 0, 1)
    count, centre = len(edges), edges[len(edges) // 2]
    if is_float:
        values = np.copysign(np.abs(edges).view(float), edges)
        is_clustered = int(edges[3 * count // 4]) - int(edges[count // 4]) < 1 << 52
        centre = values[count // 2] if is_clustered and np.isfinite(values[count // 2]) else np.float64(0)
    else:
        values = edges
    with np.errstate(all="ignore"):
        distances = np.abs(values[:: 1 + count // 256].astype(float) - float(centre))
    distances = np.sort(distances[(distances > 1e-300) & (distances < np.inf)])
    unit = distances[len(distances) // 128] if len(distances) else 1.0
    return Axis(is_float, centre.view(np.int64), 1 / unit)


cdef class Locator:
    """Finds i with edges[i-1] < key <= edges[i], and keeps each bucket's least and greatest key.

    `edges` increase strictly. `extents` has len(edges) + 2 rows of (low, high); the last bucket takes
    the missing values. The cost is O(1) a value, or a binary search within one cell where edges crowd.
    """

    cdef Guide guide
    cdef object arrays

    def __init__(self, const int64_t[::1] edges, bint is_float, int64_t[:, ::1] extents):
        cdef Guide *guide = &self.guide
        cdef size_t count = edges.shape[0], i
        cdef uint32_t[::1] offsets = np.empty(count + 1, np.uint32)
        guide.axis = choose_axis(np.asarray(edges), is_float)
        guide.edge_count = count
        cdef int64_t[::1] closed_edges = np.append(edges, INT64_MAX)
        guide.edges = &closed_edges[0]
        guide.extents = <Extent *>&extents[0, 0]
        if count:
            guide.first = axis_position(&guide.axis, edges[0])
            guide.last = axis_position(&guide.axis, edges[count - 1])
        for i in range(count):
            offsets[i] = <uint32_t>axis_position(&guide.axis, edges[i]) - guide.first
        while (<int64_t>guide.last - guide.first) >> guide.zone_shift >= ZONES:
            guide.zone_shift += 1
        if count <= MAX_HINTED_EDGES and guide.zone_shift >= SLOT_BITS:
            guide.slot_bits = SLOT_BITS
        self.arrays = (closed_edges, extents, self._build_tables(&offsets[0], count))

    cdef object _build_tables(self, const uint32_t *offsets, size_t count):
        cdef Guide *guide = &self.guide
        cdef uint32_t zone, zone_shift = guide.zone_shift, slot_bits = guide.slot_bits, shift
        cdef size_t begin = 0, end = 0, total = 0, i, cells_an_edge = 64 if count <= 4096 else 8
        for zone in range(<uint32_t>ZONES):
            begin = end
            while end < count and offsets[end] >> zone_shift == zone:
                end += 1
            shift = cell_shift(offsets + begin, end - begin, zone_shift, slot_bits, (end - begin) * cells_an_edge)
            guide.bases[zone] = <uint32_t>(total - (<size_t>zone << (zone_shift - shift))) << slot_bits  # may wrap
            guide.shifts[zone] = shift - slot_bits
            total += <size_t>1 << (zone_shift - shift)

        cdef uint32_t[::1] cells = np.zeros(total + 1, np.uint32)
        for i in range(count):
            zone = offsets[i] >> zone_shift
            cells[(<uint32_t>(guide.bases[zone] + (offsets[i] >> guide.shifts[zone])) >> slot_bits) + 1] += 1
        for i in range(total):
            cells[i + 1] += cells[i]
        guide.cells, guide.cell_count = &cells[0], total
        cdef uint32_t[::1] hints = np.full(total if slot_bits else 1, NO_HINT, np.uint32)
        guide.hints = &hints[0]
        return cells, hints

    def locate(self, const int64_t[::1] values, const uint8_t[::1] valid, uint32_t[::1] buckets):
        """`values` are integer keys or the bits of doubles; `valid` may be None."""
        cdef const uint8_t *mask = NULL
        if valid is not None:
            mask = &valid[0]
        with nogil:
            preload_guide(&self.guide, values.shape[0])
            loops.locate(&self.guide, &values[0], mask, values.shape[0], &buckets[0])


def pack(lanes, uint8_t[:, ::1] bits):
    """Lays Boolean arrays out row by row: lane k of a row is bit k % 8 of its byte k // 8.

    It takes 16 of the `lanes` at a time, so that those of an iterator are packed while they are in the cache. Bits past
    the last lane may be left as they are: their counters are never read.
    """
    cdef const uint8_t[::1] lane
    cdef const uint8_t *starts[16]
    cdef size_t count, byte = 0
    lanes = iter(lanes)
    while group := list(islice(lanes, 16)):
        count = len(group)
        for index, lane in enumerate(group):
            starts[index] = &lane[0]
        with nogil:
            loops.pack(starts, count, bits.shape[0], bits.shape[1], &bits[0, byte])
        byte += 2


ctypedef fused word:
    uint16_t
    uint64_t

ctypedef fused code:
    uint8_t
    uint16_t


def restrict(word[:, ::1] bits, const word[:, ::1] table, const code[::1] buckets):
    """Leaves true in each row only the lanes that `table` has for the row's bucket."""
    cdef Py_ssize_t row, at, words = bits.shape[1]
    cdef word *out = &bits[0, 0]
    cdef const word *allowed = &table[0, 0]
    with nogil:
        if words == 1:
            for row in range(buckets.shape[0]):
                out[row] &= allowed[buckets[row]]
        else:
            for row in range(buckets.shape[0]):
                for at in range(words):
                    out[row * words + at] &= allowed[buckets[row] * words + at]


cdef struct StoredColumn:
    Guide *guide
    size_t first_cell, itemsize
    int descriptor
    int64_t offset
    char kind  # of its dtype


cdef int read_exactly(int descriptor, uint8_t *into, size_t size, int64_t offset) noexcept nogil:
    """Returns 0, an error number, or -1 at the end of the file."""
    cdef Py_ssize_t got
    while size:
        got = pread(descriptor, into, size, offset)
        if got > 0:
            into, size, offset = into + got, size - got, offset + got
        elif got == 0 or errno != EINTR:
            return errno if got else -1
    return 0


cdef Counters from_cell(Counters counters, size_t first) noexcept nogil:
    counters.narrow += first * counters.cell_bytes
    counters.totals += first * counters.lanes * counters.total_bytes
    return counters


cdef void count_values(Counters counters, const StoredColumn *column, const uint8_t *stored, const uint8_t *bits,
                       size_t rows) noexcept nogil:
    cdef int64_t widened[STEP_ROWS]
    cdef uint32_t buckets[STEP_ROWS]
    cdef const int64_t *values
    cdef size_t row = 0, step, cells = column.guide.edge_count + 2
    counters = from_cell(counters, column.first_cell)
    preload_guide(column.guide, rows)
    preload(counters.narrow, cells * counters.cell_bytes, rows)
    preload(counters.totals, cells * counters.lanes * counters.total_bytes, rows)
    while row < rows:
        step, values = min(<size_t>STEP_ROWS, rows - row), <const int64_t *>(stored + row * column.itemsize)
        if column.itemsize < 8:
            loops.widen(column.kind, column.itemsize, values, step, widened)
            values = widened
        loops.locate(column.guide, values, NULL, step, buckets)
        loops.count(&counters, NULL, 0, buckets, bits + row * (counters.width // 8), step)
        row += step


cdef class Counter:
    """Adds packed rows to `totals` (cells x lanes), which is up to date after `flush`.

    The totals are int64. Those of more than 16 lanes may be int32, if the caller knows that they fit.
    """

    cdef Counters counters
    cdef size_t cells, slow_reads
    cdef object arrays

    def __init__(self, totals, bint prefetches=False):
        assert totals.dtype == np.int64 or (totals.dtype == np.int32 and totals.shape[1] > 16)
        cdef uint8_t[:, ::1] stored = totals.view(np.uint8)
        self.counters.prefetches = prefetches
        self.cells = totals.shape[0]
        self.counters.lanes = totals.shape[1]
        self.counters.width = counter_width(totals.shape[1])
        self.counters.cell_bytes = 8 if totals.shape[1] <= WORD_LANES else self.counters.width
        cdef uint8_t[::1] narrow = np.zeros(self.cells * self.counters.cell_bytes + CACHE_LINE, np.uint8)
        self.counters.narrow = &narrow[-<size_t>&narrow[0] % CACHE_LINE]
        self.counters.totals, self.counters.total_bytes = &stored[0, 0], totals.itemsize
        self.arrays = (narrow, totals)

    def add(self, const uint8_t[:, ::1] bits, size_t first, const uint32_t[::1] minor,
            const uint32_t[::1] major=None, uint32_t stride=0):
        """Counts row i in cell first + minor[i], or on a grid in cell first + major[i] * stride + minor[i]."""
        cdef Counters part = from_cell(self.counters, first)
        cdef const uint32_t *outer = NULL
        if major is not None:
            outer = &major[0]
        with nogil:
            loops.count(&part, outer, stride, &minor[0], &bits[0, 0], bits.shape[0])

    def add_stored(self, const uint8_t[:, ::1] bits, list columns):
        """Reads, locates and counts these rows of many columns, and needs the GIL only before and after.

        Each column is (first cell, locator, descriptor, byte offset, dtype). Returns how many it has counted. Once reads
        have been seen to wait for the storage it counts no more, as they had better be made ahead.
        """
        cdef size_t count = len(columns), rows = bits.shape[0], done = 0, size
        cdef int failure = 0
        cdef double began
        cdef uint8_t[::1] room = np.empty(count * sizeof(StoredColumn) + 8 * rows + CACHE_LINE, np.uint8)
        cdef uint8_t *buffer = &room[-<size_t>&room[0] % CACHE_LINE]
        cdef StoredColumn *stored = <StoredColumn *>(buffer + 8 * rows)
        for index, (first_cell, locator, descriptor, offset, dtype) in enumerate(columns):
            stored[index] = StoredColumn(&(<Locator?>locator).guide, first_cell, dtype.itemsize, descriptor, offset,
                                         ord(dtype.kind))
        with nogil:
            while done < count and self.slow_reads < SLOW_READS:
                size, began = rows * stored[done].itemsize, now()
                failure = read_exactly(stored[done].descriptor, buffer, size, stored[done].offset)
                if failure:
                    break
                self.slow_reads = self.slow_reads + 1 if was_slow(began, size) else 0
                count_values(self.counters, stored + done, buffer, &bits[0, 0], rows)
                done += 1
        if failure:
            raise OSError(failure, os.strerror(failure)) if failure > 0 else EOFError("the file ends early")
        return done

    def flush(self):
        with nogil:
            spill_cells(&self.counters, self.cells)
