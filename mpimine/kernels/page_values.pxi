# The unpacked body of a Parquet page: definition levels, and the common encodings of values.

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


ctypedef struct Run:  # of places in the dictionary, which lie `step` bits apart
    const uint8_t *body
    uint64_t readable, step, mask, length


cdef inline bint next_run(Cursor *cursor, uint64_t width, uint64_t rows_left, Run *run) noexcept nogil:
    """One place repeated, or bit-packed groups of 8."""
    cdef uint64_t head = varint(cursor), is_packed = head & 1, whole_bytes = (width + 7) >> 3
    if head < 2 or head >> 32 or width > 32 or (not is_packed and head >> 1 > rows_left):
        return False
    run.body = advance(cursor, (head >> 1) * width if is_packed else whole_bytes)
    run.readable, run.step = cursor.end - run.body, width * is_packed
    run.mask = (1ULL << (width if is_packed else 8 * whole_bytes)) - 1
    run.length = min(rows_left, head >> 1 << 3 * is_packed)
    return not cursor.failed


cdef inline uint64_t place_at(Run run, uint64_t bit) noexcept nogil:
    """The machine is little-endian."""
    cdef uint64_t word, last_word = 0
    if (bit >> 3) + 8 <= run.readable:
        memcpy(&word, run.body + (bit >> 3), 8)
        return word >> (bit & 7) & run.mask
    memcpy(&last_word, run.body + (bit >> 3), run.readable - (bit >> 3))
    return last_word >> (bit & 7) & run.mask


cdef inline bint look_up_run(Run run, const item *dictionary, uint64_t entries, item *out) noexcept nogil:
    cdef uint64_t i, place
    for i in range(run.length):
        place = place_at(run, i * run.step)
        if place >= entries:
            return False
        out[i] = dictionary[place]
    return True


cdef inline uint64_t read_width(Cursor *cursor) noexcept nogil:
    cdef const uint8_t *width = advance(cursor, 1)
    return width[0] if width else 64


cdef bint look_up(Cursor cursor, const item *dictionary, uint64_t entries, item *out, int64_t count) noexcept nogil:
    cdef uint64_t width = read_width(&cursor)
    cdef Run run
    cdef bint is_done
    while count:
        if not next_run(&cursor, width, count, &run):
            return False
        if (run.length * run.step >> 3) + 8 <= run.readable:
            run.readable = UINT64_MAX  # a constant lets the compiler drop the test of each load
            is_done = look_up_run(run, dictionary, entries, out)
        else:
            is_done = look_up_run(run, dictionary, entries, out)
        if not is_done:
            return False
        out, count = out + run.length, count - run.length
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


cdef bint skip_if_all_present(Body *page) noexcept nogil:
    """Whether the levels are one run that says so. If they are, `page.values` is left after them."""
    cdef Cursor values = page.values
    cdef Cursor levels = page.levels if page.levels.at else sized_part(&values)
    if levels.failed or varint(&levels) != <uint64_t>page.rows << 1 or levels.at >= levels.end or levels.at[0] != 1:
        return False
    page.values = values
    return True


ctypedef struct Picks:  # rows of a page: `origin` plus each of the sorted offsets
    const int64_t *offsets
    int64_t count, origin


cdef bint pick(Body page, int64_t size, const uint8_t *dictionary, uint64_t entries, Picks picks,
               uint8_t *out) noexcept nogil:
    """Decodes only some rows of a page of numbers that has no null."""
    cdef int64_t i, row, first = 0
    if page.encoding == PLAIN and page.values.end - page.values.at == page.rows * size:
        for i in range(picks.count):
            memcpy(out + i * size, page.values.at + (picks.origin + picks.offsets[i]) * size, size)
        return True
    if page.encoding not in (PLAIN_DICTIONARY, RLE_DICTIONARY):
        return False
    cdef uint64_t place, width = read_width(&page.values)
    cdef Run run = Run(NULL, 0, 0, 0, 0)
    for i in range(picks.count):
        row = picks.origin + picks.offsets[i]
        while row >= first + <int64_t>run.length:
            first += run.length
            if not next_run(&page.values, width, page.rows - first, &run):
                return False
        place = place_at(run, (row - first) * run.step)
        if place >= entries:
            return False
        memcpy(out + i * size, dictionary + place * size, size)
    return True
