# Sorting keys. NumPy's vector sorts take several times as long on AMD's AVX-512.

cdef enum:
    MOST_BINS = 2048
    FEW_KEYS = 24

cdef struct Entry:
    int64_t key, place


def sort_keys(int64_t[::1] keys):
    """Sorts in place, and returns where each key was."""
    cdef Py_ssize_t count = keys.shape[0], i
    cdef int64_t[:, :, ::1] space = np.empty((2, count, 2), np.int64)
    cdef Entry *entries = <Entry *>&space[0, 0, 0]
    result = np.empty(count, np.int64)
    cdef int64_t[::1] order = result
    with nogil:
        for i in range(count):
            entries[i] = Entry(keys[i], i)
        distribute(entries, entries + count, count)
        insertion_sort(entries, count)
        for i in range(count):
            keys[i], order[i] = entries[i].key, entries[i].place
    return result


cdef void distribute(Entry *entries, Entry *spare, Py_ssize_t count) noexcept nogil:
    """A radix sort on the leading bits of the keys' own span. It leaves runs of FEW_KEYS unsorted."""
    cdef Py_ssize_t ends[MOST_BINS]
    cdef Py_ssize_t i, bins, begin = 0
    cdef int shift = 0
    cdef int64_t low = INT64_MAX, high = INT64_MIN
    for i in range(count):
        low, high = min(low, entries[i].key), max(high, entries[i].key)
    if low >= high:
        return
    while distance(low, high) >> shift >= <uint64_t>min(2 * count, MOST_BINS):
        shift += 1
    bins = (distance(low, high) >> shift) + 1
    memset(ends, 0, bins * sizeof(Py_ssize_t))
    for i in range(count):
        ends[distance(low, entries[i].key) >> shift] += 1
    for i in range(bins):
        ends[i], begin = begin, begin + ends[i]
    for i in range(count):
        begin = distance(low, entries[i].key) >> shift
        spare[ends[begin]] = entries[i]
        ends[begin] += 1
    memcpy(entries, spare, count * sizeof(Entry))
    begin = 0
    for i in range(bins):
        if ends[i] - begin > FEW_KEYS:
            distribute(entries + begin, spare, ends[i] - begin)
        begin = ends[i]


cdef inline uint64_t distance(int64_t low, int64_t key) noexcept nogil:
    return <uint64_t>key - <uint64_t>low


cdef void insertion_sort(Entry *entries, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, at
    cdef Entry entry
    for i in range(1, count):
        entry, at = entries[i], i
        while at > 0 and entries[at - 1].key > entry.key:
            entries[at] = entries[at - 1]
            at -= 1
        entries[at] = entry
