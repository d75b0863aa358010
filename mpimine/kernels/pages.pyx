"""The pages of a flat Parquet column of numbers or Booleans: their headers, and their common encodings.

Every length is checked against its buffer. What is damaged or not known here is left for Arrow to judge.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, memcpy, memset

from collections import namedtuple

cdef enum:  # Thrift's types
    TRUE = 1
    FALSE = 2
    I32 = 5
    I64 = 6
    BINARY = 8
    STRUCT = 12

cdef enum:  # Parquet's types of page, and its encodings
    DATA = 0
    DICTIONARY = 2
    DATA_V2 = 3
    PLAIN = 0
    PLAIN_DICTIONARY = 2
    RLE = 3
    RLE_DICTIONARY = 8

cdef enum:
    FIELDS = 9  # the numbers of those that are kept are below this
    ABSENT = -(1 << 30)

# The body is [start, stop). `levels` is the bytes of definition levels that precede its compressed part, or -1 if they
# are inside it. `crc` may be None.
Page = namedtuple("Page", "is_dictionary start stop unpacked rows encoding levels is_compressed crc")


class UnusualPage(Exception):
    pass


ctypedef struct Cursor:
    const uint8_t *at
    const uint8_t *end
    bint failed


cdef inline uint64_t varint(Cursor *cursor) noexcept nogil:
    cdef uint64_t value = 0
    cdef int shift = 0, byte
    while cursor.at < cursor.end and shift < 64:
        byte = cursor.at[0]
        value |= <uint64_t>(byte & 127) << shift
        cursor.at += 1
        if byte < 128:
            return value
        shift += 7
    cursor.failed = True
    return 0


cdef inline const uint8_t *advance(Cursor *cursor, uint64_t size) noexcept nogil:
    if size > <uint64_t>(cursor.end - cursor.at):
        cursor.failed = True
        return NULL
    cursor.at += size
    return cursor.at - size


cdef void read_struct(Cursor *cursor, int64_t *fields, int depth) noexcept nogil:
    """Keeps the integers and Booleans of the header, and after them those of the struct inside it."""
    cdef int number = 0, kind
    cdef uint64_t raw
    cdef const uint8_t *head
    while True:
        head = advance(cursor, 1)
        if cursor.failed or not head[0]:
            return
        kind, number = head[0] & 15, number + (head[0] >> 4)
        cursor.failed = head[0] < 16 or depth > 3
        raw = 2 * (kind == TRUE)
        if kind == I32 or kind == I64:
            raw = varint(cursor)
        elif kind == BINARY:
            advance(cursor, varint(cursor))
        elif kind == STRUCT:
            read_struct(cursor, fields, depth + 1)
        elif kind != TRUE and kind != FALSE:
            cursor.failed = True
        if depth < 2 and 0 < number < FIELDS:
            fields[depth * FIELDS + number] = <int64_t>(raw >> 1) ^ -<int64_t>(raw & 1)


def list_pages(const uint8_t[::1] stored, int64_t rows, bint is_optional):
    """The whole pages with which these bytes begin, until they hold so many rows."""
    cdef Cursor cursor = Cursor(&stored[0], &stored[0] + stored.shape[0], False)
    cdef int64_t header[2 * FIELDS]
    cdef int64_t *inner = header + FIELDS
    cdef int64_t start, at, encoding, levels
    found = []
    while rows > 0:
        for at in range(2 * FIELDS):
            header[at] = ABSENT
        read_struct(&cursor, header, 0)
        start = cursor.at - &stored[0]
        if cursor.failed or not advance(&cursor, header[3]):
            break
        encoding, levels = inner[2], -1
        if header[1] == DATA_V2:
            encoding, levels = inner[4], inner[5]
        if header[1] not in (DATA, DICTIONARY, DATA_V2) or not 0 <= inner[1] < 1 << 31 or not 0 <= header[2] < 1 << 26:
            raise UnusualPage
        if header[1] == DATA_V2 and (inner[6] != 0 or not 0 <= levels <= min(header[2], header[3])):
            raise UnusualPage
        if header[1] == DATA and is_optional and inner[3] != RLE:
            raise UnusualPage
        found.append(Page(
            header[1] == DICTIONARY, start, start + header[3], header[2], inner[1], encoding, levels,
            header[1] != DATA_V2 or inner[7] != 0, None if header[4] == ABSENT else header[4] & 0xFFFFFFFF,
        ))
        rows -= 0 if header[1] == DICTIONARY else inner[1]
    return found


cdef uint8_t FLAGS[256][8]
for byte in range(256):
    for bit in range(8):
        FLAGS[byte][bit] = byte >> bit & 1


cdef inline void unpack_flags(const uint8_t *bits, uint8_t *out, int64_t count) noexcept nogil:
    cdef int64_t i
    for i in range(count >> 3):
        memcpy(out + 8 * i, FLAGS[bits[i]], 8)
    if count & 7:
        memcpy(out + (count & ~7), FLAGS[bits[count >> 3]], count & 7)


cdef bint read_flags(Cursor cursor, uint8_t *out, int64_t count) noexcept nogil:
    """From runs and bit-packed groups of width 1."""
    cdef uint64_t head, run
    cdef const uint8_t *body
    while count:
        head = varint(&cursor)
        body = advance(&cursor, head >> 1 if head & 1 else 1)
        if cursor.failed or head < 2 or (not head & 1 and body[0] > 1):
            return False
        run = min(<uint64_t>count, 8 * (head >> 1) if head & 1 else head >> 1)
        if head & 1:
            unpack_flags(body, out, run)
        else:
            memset(out, body[0], run)
        out, count = out + run, count - run
    return True


ctypedef fused item:
    uint32_t
    uint64_t


cdef bint look_up(Cursor cursor, const item *dictionary, uint64_t entries, item *out, int64_t count) noexcept nogil:
    """From runs and bit-packed groups of places in the dictionary. The machine is little-endian."""
    cdef uint64_t head, run, i, word, bit, safe, width = cursor.at[0] if cursor.at < cursor.end else 64
    cdef const uint8_t *body
    if width > 32:
        return False
    cdef uint64_t mask = (1ULL << width) - 1
    cursor.at += 1
    while count:
        head = varint(&cursor)
        body = advance(&cursor, (head >> 1) * width if head & 1 else (width + 7) >> 3)
        if cursor.failed or head < 2 or head >> 32:
            return False
        run = min(<uint64_t>count, 8 * (head >> 1) if head & 1 else head >> 1)
        safe, bit = cursor.end - body, 0
        for i in range(run):
            if (bit >> 3) + 8 <= safe:
                memcpy(&word, body + (bit >> 3), 8)
            else:
                word = 0
                memcpy(&word, body + (bit >> 3), safe - (bit >> 3))
            word = word >> (bit & 7) & mask
            if word >= entries:
                return False
            out[i] = dictionary[word]
            bit += width * (head & 1)
        out, count = out + run, count - run
    return True


cdef inline Cursor sized_part(Cursor *cursor) noexcept nogil:
    """The part that follows its length of 4 bytes."""
    cdef uint32_t size = 0
    if advance(cursor, 4):
        memcpy(&size, cursor.at - 4, 4)
    cdef Cursor part = cursor[0]
    advance(cursor, size)
    part.end, part.failed = cursor.at, cursor.failed
    return part


ctypedef struct Body:
    Cursor values
    Cursor levels  # `at` is NULL if they lead the values
    int64_t rows, encoding


cdef int64_t decode_page(
    Body page, int64_t size, const uint8_t *dictionary, int64_t entries, uint8_t *out, uint8_t *valid
) noexcept nogil:
    """Returns the number of nulls, or -1. Values of `size` 1 are Booleans. `valid` is NULL for a required column."""
    cdef int64_t present = page.rows, row
    cdef bint done = False
    if valid:
        if not read_flags(page.levels if page.levels.at else sized_part(&page.values), valid, page.rows):
            return -1
        if memchr(valid, 0, page.rows):
            for row in range(page.rows):
                present -= 1 - valid[row]
    cdef int64_t left = page.values.end - page.values.at, nulls = page.rows - present
    if not present:
        done = True
    elif page.encoding == PLAIN and size == 1 and left == (present + 7) // 8:
        unpack_flags(page.values.at, out, present)
        done = True
    elif page.encoding == PLAIN and size > 1 and left == present * size:
        memcpy(out, page.values.at, left)
        done = True
    elif page.encoding == RLE and size == 1:
        done = read_flags(sized_part(&page.values), out, present)
    elif page.encoding in (PLAIN_DICTIONARY, RLE_DICTIONARY) and size == 4:
        done = look_up(page.values, <const uint32_t *>dictionary, entries, <uint32_t *>out, present)
    elif page.encoding in (PLAIN_DICTIONARY, RLE_DICTIONARY) and size == 8:
        done = look_up(page.values, <const uint64_t *>dictionary, entries, <uint64_t *>out, present)
    if not done:
        return -1
    row = page.rows
    while present < row:  # spreads the values out to their rows, from the back
        row -= 1
        present -= valid[row]
        if size == 8:
            (<uint64_t *>out)[row] = (<uint64_t *>out)[present] if valid[row] else 0
        elif size == 4:
            (<uint32_t *>out)[row] = (<uint32_t *>out)[present] if valid[row] else 0
        else:
            out[row] = out[present] & valid[row]
    return nulls


cdef Cursor cursor_over(const uint8_t[::1] data):
    return Cursor(&data[0], &data[0] + data.shape[0], False)


def decode_pages(list pages, int64_t size, const uint8_t[::1] dictionary, uint8_t[::1] out, uint8_t[::1] valid):
    """Decodes data pages, each (Page, its levels or None, its unpacked values), and returns the number of nulls.

    `out` and `valid` have room for just their rows. `valid` is None for a required column.
    """
    cdef int64_t count = len(pages), at, row = 0, nulls = 0, found = 0
    cdef Body *bodies = <Body *>calloc(count + 1, sizeof(Body))
    if bodies == NULL:
        raise MemoryError
    cdef uint8_t *flags = NULL if valid is None else &valid[0]
    try:
        for at, (page, levels, values) in enumerate(pages):
            bodies[at].values, bodies[at].rows, bodies[at].encoding = cursor_over(values), page.rows, page.encoding
            if levels is not None:
                bodies[at].levels = cursor_over(levels)
        with nogil:
            for at in range(count):
                found = decode_page(bodies[at], size, &dictionary[0], dictionary.shape[0] // size, &out[row * size],
                                    flags + row if flags else NULL)
                if found < 0:
                    break
                row, nulls = row + bodies[at].rows, nulls + found
    finally:
        free(bodies)
    if found < 0:
        raise UnusualPage
    return nulls
