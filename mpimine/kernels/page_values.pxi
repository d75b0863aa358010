# The body of a Parquet page: Snappy, definition levels, and the common encodings of values.

cdef bint unpack_snappy(Cursor source, uint8_t *out, uint64_t size) noexcept nogil:
    """Fills `out`, from after the stream's length. It is quick only where little is compressed."""
    cdef uint64_t done = 0, length, distance, kind, extra, i
    cdef const uint8_t *tag
    while source.at < source.end:
        tag = advance(&source, 1)
        kind, length, distance = tag[0] & 3, tag[0] >> 2, 0
        extra = 1 << kind >> 1  # the bytes of a copy's distance, or of a long literal's length
        if kind == 0 and length >= 60:
            extra = length - 59
        if not advance(&source, extra):
            return False
        memcpy(&distance, tag + 1, extra)
        if kind == 0 and extra:
            length = distance
        elif kind == 1:
            length, distance = (length & 7) + 3, distance | length >> 3 << 8
        length += 1
        if length > size - done:
            return False
        if kind == 0 and advance(&source, length):
            memcpy(out + done, source.at - length, length)
        elif kind and 0 < distance <= done:
            for i in range(done, done + length):
                out[i] = out[i - distance]
        else:
            return False
        done += length
    return done == size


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


cdef inline bint look_up_run(const uint8_t *body, uint64_t readable, uint64_t step, uint64_t mask,
                             const item *dictionary, uint64_t entries, item *out, uint64_t count) noexcept nogil:
    """Of places that lie `step` bits apart."""
    cdef uint64_t i, word, last_word, bit = 0
    for i in range(count):
        if (bit >> 3) + 8 <= readable:
            memcpy(&word, body + (bit >> 3), 8)
        else:
            last_word = 0
            memcpy(&last_word, body + (bit >> 3), readable - (bit >> 3))
            word = last_word
        word = word >> (bit & 7) & mask
        if word >= entries:
            return False
        out[i] = dictionary[word]
        bit += step
    return True


cdef bint look_up(Cursor cursor, const item *dictionary, uint64_t entries, item *out, int64_t count) noexcept nogil:
    """From runs and bit-packed groups of places in the dictionary. The machine is little-endian."""
    cdef uint64_t head, run, step, readable, width = cursor.at[0] if cursor.at < cursor.end else 64
    cdef const uint8_t *body
    if width > 32:
        return False
    cdef uint64_t mask, packed_mask = (1ULL << width) - 1, run_mask = (1ULL << ((width + 7) & ~7)) - 1
    cursor.at += 1
    while count:
        head = varint(&cursor)
        body = advance(&cursor, (head >> 1) * width if head & 1 else (width + 7) >> 3)
        if cursor.failed or head < 2 or head >> 32 or (not head & 1 and head >> 1 > <uint64_t>count):
            return False
        run = min(<uint64_t>count, 8 * (head >> 1) if head & 1 else head >> 1)
        step, readable, mask = width * (head & 1), cursor.end - body, packed_mask if head & 1 else run_mask
        if (run * step >> 3) + 8 <= readable:  # a constant lets the compiler drop the test of each load
            is_done = look_up_run(body, UINT64_MAX, step, mask, dictionary, entries, out, run)
        else:
            is_done = look_up_run(body, readable, step, mask, dictionary, entries, out, run)
        if not is_done:
            return False
        out, count = out + run, count - run
    return cursor.at == cursor.end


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
