"""Loops over the bytes of files: fetching scattered values, finding the records of delimited text, and joining rows.

Text follows Arrow's rules: a quote opens a field only at its start, and two quotes inside stand for one.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.errno cimport EINTR, errno
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memchr, memcpy
from posix.unistd cimport pread

import os

import numpy as np

include "read_times.pxi"

cdef enum:
    # In bytes: the widest gap that a read spans, and the longest read.
    CACHED_GAP = 8192
    CACHED_READ = 1048576
    SLOW_GAP = 1048576
    SLOW_READ = 4194304
    QUOTE = 34
    SPACE = 32
    TAB = 9
    NEWLINE = 10
    RETURN = 13


ctypedef struct Piece:
    const uint8_t *start  # or NULL, if it is in a file
    int descriptor
    int64_t offset, size


def gather(int descriptor, int64_t base, Py_ssize_t size, const int64_t[::1] indices, uint8_t[::1] out):
    """Reads the items at the sorted `indices` of an array of `size`-byte items that starts at `base`.

    Items that lie close together share a read. What is close depends on the storage: from the page cache a read costs
    as much as copying two pages, and from a disk or a parallel file system as much as hundreds.
    """
    cdef Py_ssize_t first = 0, last, i, wanted = 0, got = 0, count = indices.shape[0], slow_reads = 0
    cdef Py_ssize_t max_gap = CACHED_GAP, max_read = CACHED_READ, gap, end
    cdef double began
    if count and 2 * (indices[count - 1] - indices[0]) * size <= count * CACHED_GAP:
        max_gap = CACHED_READ  # few gaps could be passed over, and long reads copy faster
    cdef uint8_t *window = <uint8_t *>malloc(max(size, SLOW_READ))
    if window == NULL:
        raise MemoryError
    with nogil:
        while first < count:
            last = first
            gap, end = max_gap // size, indices[first] + max_read // size
            while last + 1 < count and indices[last + 1] - indices[last] <= gap and indices[last + 1] < end:
                last += 1
            wanted, began = (indices[last] - indices[first] + 1) * size, now()
            got = pread(descriptor, window, wanted, base + indices[first] * size)
            if got < 0 and errno == EINTR:
                continue
            if got < wanted:
                break
            slow_reads += was_slow(began, wanted)
            if slow_reads == 3:
                max_gap, max_read = SLOW_GAP, SLOW_READ
            for i in range(first, last + 1):
                if size == 8:  # a constant size needs no call
                    memcpy(&out[i * 8], window + (indices[i] - indices[first]) * 8, 8)
                else:
                    memcpy(&out[i * size], window + (indices[i] - indices[first]) * size, size)
            first = last + 1
    cdef int failure = errno
    free(window)
    if got < 0:
        raise OSError(failure, os.strerror(failure))
    if got < wanted:
        raise EOFError("the file ends early")


def read_pieces(list pieces, uint8_t[::1] out):
    """Fills `out` from pieces, each (an array of bytes or an open descriptor, an offset, a size), without the GIL."""
    cdef Py_ssize_t count = len(pieces), index, at = 0, got = 1
    cdef const uint8_t[::1] held
    cdef Piece *piece
    cdef Piece *places = <Piece *>calloc(count + 1, sizeof(Piece))
    if places == NULL:
        raise MemoryError
    try:
        for index in range(count):
            piece = places + index
            source, piece.offset, piece.size = pieces[index]
            at += piece.size
            if isinstance(source, int):
                piece.descriptor = source
            elif piece.size:
                held = source
                assert 0 <= piece.offset <= held.shape[0] - piece.size
                piece.start = &held[piece.offset]
        assert at == out.shape[0]
        with nogil:
            at = index = 0
            while index < count and got > 0:
                piece = places + index
                if piece.start:
                    memcpy(&out[at], piece.start, piece.size)
                    at, piece.size = at + piece.size, 0
                elif piece.size:
                    got = pread(piece.descriptor, &out[at], piece.size, piece.offset)
                    at, piece.offset, piece.size = at + got, piece.offset + got, piece.size - got
                index += piece.size == 0
        if got < 0:
            raise OSError(errno, os.strerror(errno))
        if got == 0:
            raise EOFError("the file ends early")
    finally:
        free(places)


def is_ascii(bytes data):
    """As `data.isascii()`, in vectors and without the GIL."""
    cdef const uint8_t *text = data
    cdef Py_ssize_t at, size = len(data)
    cdef uint8_t seen = 0
    with nogil:
        for at in range(size):
            seen |= text[at]
    return seen < 128


cdef inline bint ends_line(char byte) noexcept nogil:
    return byte == NEWLINE or byte == RETURN


cdef inline bint is_blank(char byte, char delimiter) noexcept nogil:
    return byte == SPACE or (byte == TAB and delimiter != TAB)


cdef inline bint separates(char byte, char delimiter) noexcept nogil:
    """A space as the delimiter stands for any run of blanks."""
    return byte == delimiter or (delimiter == SPACE and byte == TAB)


cdef inline Py_ssize_t next_quote(const char *text, Py_ssize_t at, Py_ssize_t size) noexcept nogil:
    cdef const char *found = <const char *>memchr(text + at, QUOTE, size - at)
    return found - text if found else size


cdef inline Py_ssize_t closing_quote(const char *text, Py_ssize_t at, Py_ssize_t size) noexcept nogil:
    at = next_quote(text, at, size)
    while at + 1 < size and text[at + 1] == QUOTE:
        at = next_quote(text, at + 2, size)
    return at


cdef inline bint starts_field(const char *text, Py_ssize_t at, char delimiter) noexcept nogil:
    while at > 0 and is_blank(text[at - 1], delimiter) and delimiter != SPACE:
        at -= 1
    return at == 0 or separates(text[at - 1], delimiter) or ends_line(text[at - 1])


def record_ends(bytes data, char delimiter, bint quoted=False):
    """For text that begins at the start of a line, inside a quoted field or not:

    (offset past its first record, offset past its last whole record, whether it ends inside quotes,
    whether a quote follows padding). The offsets are 0 where no record ends.
    """
    cdef const char *text = data
    cdef Py_ssize_t size = len(data), at = 0, stop, i, first = 0, last = 0
    cdef bint padded = False
    while at < size:
        if quoted:
            at = closing_quote(text, at, size)
            quoted = at == size
            at += 1
            continue
        stop = next_quote(text, at, size)
        i = stop
        while i > at and not ends_line(text[i - 1]):
            i -= 1
        if i > at:
            last = i
            while first == 0:
                at += 1
                first = at if ends_line(text[at - 1]) else 0
        quoted = stop < size and starts_field(text, stop, delimiter)
        padded |= quoted and stop > 0 and is_blank(text[stop - 1], delimiter)
        at = stop + 1
    return first, last, quoted, padded


def tidy(bytes data, char delimiter, Py_ssize_t width):
    """Rewrites whole records without padding, empty rows, or empty fields past `width`.

    Returns (text, rows dropped that had separators, None), or for the first record that has another
    width (None, its offset, its number of fields).
    """
    cdef const char *text = data
    cdef Py_ssize_t size = len(data), at = 0, used = 0, dropped = 0
    cdef Py_ssize_t record, record_out, fields, filled, begin, end
    cdef bytes result = PyBytes_FromStringAndSize(NULL, size + 1)
    cdef char *out = PyBytes_AS_STRING(result)
    while at < size:
        record, record_out, fields, filled = at, used, 0, 0
        while True:
            while at < size and is_blank(text[at], delimiter):
                at += 1
            begin = at
            if at < size and text[at] == QUOTE:
                at = min(closing_quote(text, at + 1, size) + 1, size)
            while at < size and not separates(text[at], delimiter) and not ends_line(text[at]):
                at += 1
            end = at
            while end > begin and is_blank(text[end - 1], delimiter):
                end -= 1
            fields += end > begin or delimiter != SPACE
            if end > begin and not (end - begin == 2 and text[begin] == QUOTE):
                filled = fields
            if fields <= width and (end > begin or delimiter != SPACE):
                if fields > 1:
                    out[used] = delimiter
                    used += 1
                memcpy(out + used, text + begin, end - begin)
                used += end - begin
            at += 1
            if at > size or ends_line(text[at - 1]):
                break
        if filled == 0:
            used = record_out
            dropped += fields > 1
        elif fields < width or filled > width:
            return None, record, fields
        else:
            out[used] = NEWLINE
            used += 1
    return result[:used], dropped, None


def interleave(list prefixes, list columns, bytes suffix):
    """Joins rows. A column has a line for each, and a row is every prefix with its column's line, then the suffix."""
    cdef Py_ssize_t place, size, rows = columns[0].count(b"\n")
    assert all(column.count(b"\n") == rows and column.endswith(b"\n") for column in columns)
    assert len(prefixes) == len(columns)
    size = sum(map(len, columns)) + rows * (sum(map(len, prefixes)) + len(suffix) - len(columns))
    cdef bytes prefix, column, result = PyBytes_FromStringAndSize(NULL, size)
    cdef char *out = PyBytes_AS_STRING(result)
    cdef const char *line
    cdef int64_t[::1] taken = np.zeros(len(columns), np.int64)
    for _ in range(rows):
        for place in range(len(columns)):
            prefix, column = prefixes[place], columns[place]
            line = <const char *>column + taken[place]
            size = <const char *>memchr(line, NEWLINE, len(column) - taken[place]) - line
            out = copied(copied(out, prefix, len(prefix)), line, size)
            taken[place] += size + 1
        out = copied(out, suffix, len(suffix))
    return result


cdef inline char *copied(char *out, const char *text, Py_ssize_t size) noexcept:
    return <char *>memcpy(out, text, size) + size
