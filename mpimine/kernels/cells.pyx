"""Converts the plain cells of all columns of delimited text in one pass. The loop is in plain_cells.c."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, memcpy

cdef extern from "plain_cells.h" nogil:
    enum:
        WORDS, PADDING
        C_MAX_POWER "MAX_POWER"
    ctypedef struct cell:
        const char *text
        int64_t size, row
    ctypedef struct label:
        const char *text
        int32_t size
    ctypedef struct column:
        int kind
        char mark, has_exponent
        int64_t *values
        uint8_t *valid
        int64_t missing, decimals, label_count
        cell first, first_marked, first_decimal
        label *labels
        int32_t *slots
    ctypedef struct syntax:
        char delimiter
        const uint64_t *powers
        const uint64_t *missing
        bint may_use_avx2
    int64_t split_cells(const char *, int64_t, const syntax *, column *, int64_t, int64_t, int64_t)

KINDS = ("undecided", "integers", "floats", "dates", "timestamps", "words", "unusual")
MAX_POWER = C_MAX_POWER


def count_lines(bytes data):
    """The number of line feeds."""
    cdef const char *at = data
    cdef const char *end = at + len(data)
    cdef int64_t count = -1
    with nogil:
        while at:
            at = <const char *>memchr(at, 10, end - at)
            at += at != NULL
            count += 1
    return count


cdef object describe(cell found):
    if found.text == NULL:
        return None
    return 0, 0, found.row, found.text[:min(found.size, 80)].decode("latin-1")


cdef bytes label_lines(const column *one):
    """The labels, with a line feed before each and after the last."""
    cdef int64_t size = 1, i
    for i in range(one.label_count):
        size += one.labels[i].size + 1
    cdef bytes lines = PyBytes_FromStringAndSize(NULL, size)
    cdef char *out = PyBytes_AS_STRING(lines)
    for i in range(one.label_count):
        out[0] = 10
        memcpy(out + 1, one.labels[i].text, one.labels[i].size)
        out += one.labels[i].size + 1
    out[0] = 10
    return lines


def split(
    bytes data, char delimiter, list kinds, const uint64_t[::1] powers, const uint64_t[::1] missing,
    int64_t[:, ::1] values, uint8_t[:, ::1] valid,
):
    """Fills `values` and `valid`, of shape (columns, most rows). `kinds` has the kind that each column starts as.

    Returns (rows, what was found in each column), or None if the rows are not plain.
    """
    cdef int64_t cut = data.rfind(b"\n", 0, max(0, len(data) - PADDING)) + 1, width = len(kinds), rows, at
    cdef bytes last_lines = data[cut:] + (b"\n" + bytes(PADDING))  # only these need a copy that is padded
    cdef const char *text = data
    cdef const char *last_text = last_lines
    cdef int64_t last_size = len(last_lines) - PADDING
    cdef syntax rules = syntax(delimiter, &powers[0], &missing[0], True)
    cdef column *one
    cdef column *columns = <column *>calloc(width, sizeof(column))
    if columns == NULL:
        raise MemoryError
    try:
        for at in range(width):
            one = columns + at
            one.kind, one.values, one.valid = KINDS.index(kinds[at]), &values[at, 0], &valid[at, 0]
        with nogil:
            rows = split_cells(text, cut, &rules, columns, width, 0, values.shape[1])
            if rows >= 0:
                rows = split_cells(last_text, last_size, &rules, columns, width, rows, values.shape[1])
        if rows < 0:
            return None
        found = []
        for at in range(width):
            one = columns + at
            labels = label_lines(one) if one.kind == WORDS else b""
            found.append((
                KINDS[one.kind], rows - one.missing, chr(one.mark) if one.mark else "", one.has_exponent != 0,
                one.decimals, describe(one.first), describe(one.first_marked), describe(one.first_decimal), labels,
            ))
        return rows, found
    finally:
        for at in range(width):
            free(columns[at].labels)
            free(columns[at].slots)
        free(columns)
