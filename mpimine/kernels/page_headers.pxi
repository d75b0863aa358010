# The header of a Parquet page, in Thrift's compact encoding.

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
    MAX_PAGE_BYTES = 8 << 20

ctypedef struct Cursor:
    const uint8_t *at
    const uint8_t *end
    bint failed

ctypedef struct Header:
    bint is_dictionary, is_compressed
    int64_t stored, unpacked  # the bytes of the body
    int64_t rows, encoding
    int64_t levels  # the bytes of definition levels before the compressed part, or -1 if they are inside it
    int64_t crc  # or ABSENT


cdef inline Cursor over(const uint8_t *start, int64_t size) noexcept nogil:
    cdef Cursor cursor
    cursor.at, cursor.end, cursor.failed = start, start + size, False
    return cursor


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


cdef bint read_header(Cursor *cursor, bint is_optional, Header *found) noexcept nogil:
    """Returns whether it is of a kind that is known here. The cursor fails if the bytes end within it."""
    cdef int64_t outer[2 * FIELDS]
    cdef int64_t *inner = outer + FIELDS
    cdef int at
    for at in range(2 * FIELDS):
        outer[at] = ABSENT
    read_struct(cursor, outer, 0)
    cdef int64_t kind = outer[1]
    found.is_dictionary, found.is_compressed = kind == DICTIONARY, kind != DATA_V2 or inner[7] != 0
    found.unpacked, found.stored, found.crc, found.rows = outer[2], outer[3], outer[4], inner[1]
    found.encoding, found.levels = inner[2], -1
    if kind == DATA_V2:
        found.encoding, found.levels = inner[4], inner[5]
        if inner[6] != 0 or not 0 <= found.levels <= min(found.unpacked, found.stored):
            return False
    if kind == DICTIONARY and found.encoding not in (PLAIN, PLAIN_DICTIONARY):
        return False
    if kind == DATA and is_optional and inner[3] != RLE:
        return False
    return (not cursor.failed and kind in (DATA, DICTIONARY, DATA_V2) and 0 <= found.rows < 1 << 30
            and 0 <= found.unpacked <= MAX_PAGE_BYTES and 0 <= found.stored <= MAX_PAGE_BYTES)
