"""The loops of step 4 of Algorithm 3.1: locate each value once, and count it for all targets at a time."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.errno cimport EINTR, errno
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from posix.unistd cimport pread

import os

import numpy as np

include "read_times.pxi"

cdef extern from "vector_loops.h" nogil:
    enum:
        SLOT_BITS, NO_HINT, MAX_HINTED_EDGES, FLOATS, CENTRED_FLOATS, CENTRED_INTEGERS
    ctypedef struct Extent:
        pass
    ctypedef struct Zone:
        pass
    ctypedef struct Guide:
        int axis
        int64_t centre, first, last
        uint32_t zone_shift, edge_count, slot_bits
        const int64_t *edges
        const Zone *zones
        const uint32_t *cells
        uint32_t *hints
        Extent *extents
    ctypedef struct Counters:
        size_t lanes, width
        uint8_t *narrow
        int64_t *totals
        bint prefetches
    ctypedef struct Loops:
        const char *name
        void (*widen)(char, size_t, const void *, size_t, int64_t *) noexcept nogil
        void (*locate)(Guide *, const int64_t *, const uint8_t *, size_t, uint32_t *) noexcept nogil
        void (*pack)(const uint8_t **, size_t, size_t, size_t, uint8_t *) noexcept nogil
        void (*count)(const Counters *, const uint32_t *, uint32_t, const uint32_t *, const uint8_t *,
                      size_t) noexcept nogil
    const Loops *supported_loops(int index)
    int64_t axis_position(const Guide *, int64_t key)
    void spill_cell(const Counters *, size_t cell)

cdef enum:
    MAX_ZONES = 4096  # one for each sign and exponent of a double
    CACHE_LINE = 64
    READ_ROWS = 8192  # they are counted while they are in the processor's cache
    STEP_ROWS = 1024
    # The storage is slow once three reads have waited within a few dozen.
    WAIT_SCORE = 16
    SLOW_SCORE = 40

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


cdef uint32_t cell_shift(const uint64_t *offsets, size_t edges, uint32_t shift, uint32_t least_shift,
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


cdef bint is_clustered(const int64_t[::1] edges):
    """Whether the middle half of these keys of doubles is finite, and spans little of a power of two."""
    cdef size_t count = edges.shape[0]
    return (count > 4 and abs(edges[count // 2]) < 0x7FF0000000000000
            and (edges[3 * count // 4] >> 1) - (edges[count // 4] >> 1) < <int64_t>1 << 48)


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
        cdef uint64_t[::1] offsets = np.empty(count + 1, np.uint64)
        guide.axis = CENTRED_FLOATS if is_float and is_clustered(edges) else FLOATS if is_float else CENTRED_INTEGERS
        guide.edge_count = count
        guide.edges = &edges[0]
        guide.extents = <Extent *>&extents[0, 0]
        if count:
            guide.centre = edges[count // 2]
            guide.first = axis_position(guide, edges[0])
            guide.last = axis_position(guide, edges[count - 1])
        for i in range(count):
            offsets[i] = axis_position(guide, edges[i]) - guide.first
        while (guide.last - guide.first) >> guide.zone_shift >= MAX_ZONES:
            guide.zone_shift += 1
        if count <= MAX_HINTED_EDGES and guide.zone_shift >= SLOT_BITS:
            guide.slot_bits = SLOT_BITS
        self.arrays = (edges, extents, self._build_tables(&offsets[0], count))

    cdef object _build_tables(self, const uint64_t *offsets, size_t count):
        cdef uint32_t zone_shift = self.guide.zone_shift, slot_bits = self.guide.slot_bits, shift
        cdef uint64_t zone, zone_count = ((self.guide.last - self.guide.first) >> zone_shift) + 1
        cdef size_t begin = 0, end = 0, total = 0, i, cells_an_edge = 64 if count <= 4096 else 8
        cdef uint32_t[:, ::1] zones = np.empty((zone_count, 2), np.uint32)
        for zone in range(zone_count):
            begin = end
            while end < count and offsets[end] >> zone_shift == zone:
                end += 1
            shift = cell_shift(offsets + begin, end - begin, zone_shift, slot_bits, (end - begin) * cells_an_edge)
            zones[zone, 0] = <uint32_t>(total - (zone << (zone_shift - shift))) << slot_bits  # wraps, as its use does
            zones[zone, 1] = shift - slot_bits
            total += <size_t>1 << (zone_shift - shift)

        cdef uint32_t[::1] cells = np.zeros(total + 1, np.uint32)
        for i in range(count):
            zone = offsets[i] >> zone_shift
            cells[<uint32_t>(zones[zone, 0] + (offsets[i] >> zones[zone, 1])) // (1 << slot_bits) + 1] += 1
        for i in range(total):
            cells[i + 1] += cells[i]
        self.guide.zones = <const Zone *>&zones[0, 0]
        self.guide.cells = &cells[0]
        cdef uint32_t[::1] hints = np.full(total if slot_bits else 1, NO_HINT, np.uint32)
        self.guide.hints = &hints[0]
        return zones, cells, hints

    def locate(self, const int64_t[::1] values, const uint8_t[::1] valid, uint32_t[::1] buckets):
        """`values` are integer keys or the bits of doubles; `valid` may be None."""
        cdef const uint8_t *mask = NULL
        if valid is not None:
            mask = &valid[0]
        with nogil:
            loops.locate(&self.guide, &values[0], mask, values.shape[0], &buckets[0])


def pack(list lanes, uint8_t[:, ::1] bits):
    """Lays Boolean arrays out row by row: lane k of a row is bit k % 8 of its byte k // 8."""
    cdef const uint8_t[::1] lane
    cdef size_t count = len(lanes)
    cdef const uint8_t **starts = <const uint8_t **>PyMem_Malloc(len(lanes) * sizeof(void *))
    if not starts:
        raise MemoryError
    try:
        for index, lane in enumerate(lanes):
            starts[index] = &lane[0]
        with nogil:
            loops.pack(starts, count, bits.shape[0], bits.shape[1], &bits[0, 0])
    finally:
        PyMem_Free(starts)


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


cdef int count_stored(Counters counters, const StoredColumn *column, const uint8_t *bits, size_t rows, uint8_t *buffer,
                      int *waits) noexcept nogil:
    """Reads, locates and counts the rows of one column. Returns what `read_exactly` does."""
    cdef int64_t widened[STEP_ROWS]
    cdef uint32_t buckets[STEP_ROWS]
    cdef const int64_t *values
    cdef size_t row = 0, size, step, itemsize = column.itemsize
    cdef double began
    cdef int failure
    counters.narrow += column.first_cell * counters.width
    counters.totals += column.first_cell * counters.lanes
    while row < rows:
        if row % READ_ROWS == 0:
            size, began = min(<size_t>READ_ROWS, rows - row) * itemsize, now()
            failure = read_exactly(column.descriptor, buffer, size, column.offset + row * itemsize)
            if failure:
                return failure
            waits[0] = max(0, waits[0] + (WAIT_SCORE if was_slow(began, size) else -1))
        step, values = min(<size_t>STEP_ROWS, rows - row), <const int64_t *>(buffer + row % READ_ROWS * itemsize)
        if itemsize < 8:
            loops.widen(column.kind, itemsize, values, step, widened)
            values = widened
        loops.locate(column.guide, values, NULL, step, buckets)
        loops.count(&counters, NULL, 0, buckets, bits + row * (counters.width // 8), step)
        row += step
    return 0


cdef class Counter:
    """Adds packed rows to `totals` (cells x lanes), which is up to date after `flush`."""

    cdef Counters counters
    cdef size_t cells
    cdef object arrays

    def __init__(self, int64_t[:, ::1] totals, bint prefetches=False):
        self.counters.prefetches = prefetches
        self.cells = totals.shape[0]
        self.counters.lanes = totals.shape[1]
        self.counters.width = counter_width(totals.shape[1])
        cdef uint8_t[::1] narrow = np.zeros(self.cells * self.counters.width + CACHE_LINE, np.uint8)
        self.counters.narrow = &narrow[-<size_t>&narrow[0] % CACHE_LINE]
        self.counters.totals = &totals[0, 0]
        self.arrays = (narrow, totals)

    def add(self, const uint8_t[:, ::1] bits, size_t first, const uint32_t[::1] minor,
            const uint32_t[::1] major=None, uint32_t stride=0):
        """Counts row i in cell first + minor[i], or on a grid in cell first + major[i] * stride + minor[i]."""
        cdef Counters part = self.counters
        cdef const uint32_t *outer = NULL
        if major is not None:
            outer = &major[0]
        part.narrow += first * part.width
        part.totals += first * part.lanes
        with nogil:
            loops.count(&part, outer, stride, &minor[0], &bits[0, 0], bits.shape[0])

    def add_stored(self, const uint8_t[:, ::1] bits, list columns):
        """Reads, locates and counts these rows of many columns, and needs the GIL only before and after.

        Each column is (first cell, locator, descriptor, byte offset, dtype). Returns how many it has counted, and
        whether it has stopped because the storage is slow. Larger reads serve better there.
        """
        cdef size_t count = len(columns), done = 0
        cdef int failure = 0, waits = 0
        cdef uint8_t[::1] room = np.empty(count * sizeof(StoredColumn) + 8 * READ_ROWS + CACHE_LINE, np.uint8)
        cdef uint8_t *buffer = &room[-<size_t>&room[0] % CACHE_LINE]
        cdef StoredColumn *stored = <StoredColumn *>(buffer + 8 * READ_ROWS)
        for index, (first_cell, locator, descriptor, offset, dtype) in enumerate(columns):
            stored[index] = StoredColumn(&(<Locator?>locator).guide, first_cell, dtype.itemsize, descriptor, offset,
                                         ord(dtype.kind))
        with nogil:
            while done < count and not failure and waits < SLOW_SCORE:
                failure = count_stored(self.counters, stored + done, &bits[0, 0], bits.shape[0], buffer, &waits)
                done += 1
        if failure:
            raise OSError(failure, os.strerror(failure)) if failure > 0 else EOFError("the file ends early")
        return done, waits >= SLOW_SCORE

    def flush(self):
        cdef size_t cell
        for cell in range(self.cells):
            if self.counters.narrow[cell * self.counters.width]:
                spill_cell(&self.counters, cell)
