# The stored bytes of a column chunk: buffered reads, and Snappy for what it left nearly as it was.

cdef enum:
    CACHED_READ = 4096  # the least bytes of a read from the page cache, and from slower storage
    SLOW_READ = 1 << 20

ctypedef struct Buffer:
    uint8_t *data
    int64_t room

ctypedef struct Source:
    int descriptor
    int64_t stop, read_size
    Buffer held
    int64_t held_offset, held_size


cdef bint reserve(Buffer *buffer, int64_t size) noexcept nogil:
    if size < buffer.room:
        return True
    cdef void *larger = realloc(buffer.data, size + 1)
    if larger:
        buffer.data, buffer.room = <uint8_t *>larger, size + 1
    return larger != NULL


cdef inline int64_t held_from(const Source *source, int64_t offset) noexcept nogil:
    if offset < source.held_offset:
        return 0
    return max(0, source.held_offset + source.held_size - offset)


cdef Cursor load(Source *source, int64_t offset, int64_t size) noexcept nogil:
    """So many bytes of the file, which last until the next call. No byte that is held is read again."""
    cdef int64_t kept = held_from(source, offset), wanted
    cdef Cursor nothing = Cursor(NULL, NULL, True)
    if kept and size <= kept:
        return over(source.held.data + source.held_size - kept, size)
    if kept:
        memmove(source.held.data, source.held.data + source.held_size - kept, kept)
    source.held_offset = offset
    source.held_size = min(source.stop - offset, max(size + CACHED_READ, source.read_size))
    if source.held_size < size or not reserve(&source.held, source.held_size):
        return nothing
    wanted = source.held_size - kept
    cdef double began = now()
    if pread(source.descriptor, source.held.data + kept, wanted, offset + kept) != wanted:
        return nothing
    if was_slow(began, 4 * wanted):  # new memory is slow to fill too
        source.read_size = SLOW_READ
    return over(source.held.data, size)


cdef bint copy_out(Source *source, int64_t offset, int64_t size, uint8_t *out) noexcept nogil:
    """A long stretch goes from the page cache straight to its place."""
    cdef int64_t buffered = min(size, held_from(source, offset))
    if size - buffered < source.read_size:
        buffered = size
    cdef Cursor loaded
    if buffered:
        loaded = load(source, offset, buffered)
        if loaded.failed:
            return False
        memcpy(out, loaded.at, buffered)
    cdef int64_t rest = size - buffered
    return not rest or pread(source.descriptor, out + buffered, rest, offset + buffered) == rest


cdef bint unpack_snappy(Source *source, int64_t offset, int64_t stop, uint8_t *out, uint64_t size) noexcept nogil:
    """Fills `out` from the elements that follow a stream's length. It is quick only where most are long literals."""
    cdef uint64_t done = 0, length, distance, kind, extra, i
    cdef Cursor tag
    while offset < stop:
        tag = load(source, offset, min(5, stop - offset))
        if tag.failed:
            return False
        kind, length, distance = tag.at[0] & 3, tag.at[0] >> 2, 0
        extra = 1 << kind >> 1  # the bytes of a copy's distance, or of a long literal's length
        if kind == 0 and length >= 60:
            extra = length - 59
        offset += 1 + extra
        if offset > stop:
            return False
        memcpy(&distance, tag.at + 1, extra)
        if kind == 0 and extra:
            length = distance
        elif kind == 1:
            length, distance = (length & 7) + 3, distance | length >> 3 << 8
        length += 1
        if length > size - done:
            return False
        if kind == 0 and length <= <uint64_t>(stop - offset) and copy_out(source, offset, length, out + done):
            offset += length
        elif kind and 0 < distance <= done:
            for i in range(done, done + length):
                out[i] = out[i - distance]
        else:
            return False
        done += length
    return done == size
