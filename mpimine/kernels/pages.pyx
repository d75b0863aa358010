"""Reads a flat Parquet column of numbers or Booleans, page by page and without the GIL.

Every length is checked against its buffer. What is damaged or not known here is left for Arrow to judge.
"""

from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport UINT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memchr, memcpy, memmove, memset
from posix.unistd cimport pread

import zlib

include "page_headers.pxi"
include "page_values.pxi"
include "read_times.pxi"

cdef enum:
    HEADER_BYTES = 1024  # of a page of numbers, at most
    CACHED_READ = 16 << 10  # the least bytes of a read; short ones leave a page in the CPU's cache
    SLOW_READ = 1 << 20
    MAX_DICTIONARY_BYTES = 2 << 20
    SMALL_PAGE_BYTES = 4096  # calling a library costs more than unpacking these


class UnusualPage(Exception):
    pass


ctypedef struct Buffer:
    uint8_t *data
    int64_t room


cdef bint reserve(Buffer *buffer, int64_t size) noexcept nogil:
    if size < buffer.room:
        return True
    cdef void *larger = realloc(buffer.data, size + 1)
    if larger:
        buffer.data, buffer.room = <uint8_t *>larger, size + 1
    return larger != NULL


ctypedef struct Place:  # of a page
    int64_t offset, row


cdef class ChunkDecoder:
    """The `rows` that are stored in `size` bytes from `offset`. Only pages that hold a wanted row are decoded.

    Items of size 1 are Booleans. `decompress(bytes, size)` is None if the pages are not compressed. No call may begin
    before the row at which the one before it began. After UnusualPage there may be no further call.
    """

    cdef int descriptor
    cdef int64_t stop, rows, item_size, max_page_rows, read_size
    cdef bint is_optional, is_compressed, is_snappy
    cdef object decompress
    cdef const uint8_t[::1] decompressed
    cdef Buffer stored, unpacked, dictionary
    cdef int64_t stored_offset, stored_size, dictionary_offset, entries
    cdef Place next, mark  # the mark is where the latest call began
    cdef Buffer held  # the items, and then the flags, of the latest page that was wanted only in part
    cdef Place held_place
    cdef int64_t held_rows

    def __init__(self, int descriptor, int64_t offset, int64_t size, int64_t rows, int64_t item_size, bint is_optional,
                 decompress, bint is_snappy, int64_t max_page_rows):
        self.descriptor, self.stop, self.rows, self.read_size = descriptor, offset + size, rows, CACHED_READ
        self.item_size, self.is_optional, self.max_page_rows = item_size, is_optional, max_page_rows
        self.decompress, self.is_compressed, self.is_snappy = decompress, decompress is not None, is_snappy
        self.next = self.mark = Place(offset, 0)

    def __dealloc__(self):
        free(self.stored.data)
        free(self.unpacked.data)
        free(self.dictionary.data)
        free(self.held.data)

    def read(self, int64_t first, const int64_t[::1] offsets, uint8_t[::1] out, uint8_t[::1] valid):
        """Fills both with the rows from `first` on, or at sorted `offsets` from it. Returns whether any is null."""
        cdef int64_t count = valid.shape[0]
        cdef const int64_t *picked = NULL
        cdef bint is_done
        assert out.shape[0] == count * self.item_size and first >= self.mark.row
        if offsets is not None:
            assert offsets.shape[0] == count
            picked = &offsets[0]
        with nogil:
            is_done = self.fill(first, picked, &out[0], &valid[0], count)
        if not is_done:
            raise UnusualPage
        return memchr(&valid[0], 0, count) != NULL

    cdef int fill(self, int64_t first, const int64_t *offsets, uint8_t *out, uint8_t *valid,
                  int64_t count) except -1 nogil:
        cdef int64_t size = self.item_size, done = 0, row, at, taken
        cdef Place place
        cdef Body page
        while done < count:
            row = first + (offsets[done] if offsets else done)
            place, at = self.held_place, row - self.held_place.row
            if 0 <= at < self.held_rows:
                taken = 1 if offsets else min(count - done, self.held_rows - at)
                memcpy(out + done * size, self.held.data + at * size, taken * size)
                memcpy(valid + done, self.held.data + self.held_rows * size + at, taken)
            elif not self.find_page(row, &page, &place):
                return False
            elif not offsets and place.row == row and page.rows <= count - done:
                taken = page.rows
                if not self.decode(page, out + done * size, valid + done):
                    return False
            else:
                taken, self.held_place, self.held_rows = 0, place, page.rows
                if not reserve(&self.held, page.rows * (size + 1)):
                    return False
                if not self.decode(page, self.held.data, self.held.data + page.rows * size):
                    return False
            if not done and place.row <= first:
                self.mark = place
            done += taken
        return True

    cdef bint decode(self, Body page, uint8_t *out, uint8_t *valid) noexcept nogil:
        if not self.is_optional:
            memset(valid, 1, page.rows)
            valid = NULL
        return decode_page(page, self.item_size, self.dictionary.data, self.entries, out, valid) >= 0

    cdef int find_page(self, int64_t row, Body *page, Place *place) except -1 nogil:
        """Unpacks the page that holds this row. Of those before it only the headers are read, and any dictionary."""
        cdef Header header
        cdef Cursor cursor
        cdef int64_t body
        if row < self.next.row:
            self.next = self.mark
        while self.next.offset < self.stop:
            place[0] = self.next
            cursor = self.load(place.offset, min(HEADER_BYTES, self.stop - place.offset))
            if cursor.failed or not read_header(&cursor, self.is_optional, &header):
                return False
            body = self.stored_offset + (cursor.at - self.stored.data)
            self.next.offset = body + header.stored
            if header.is_dictionary:
                if place.row or (self.entries and place.offset != self.dictionary_offset):
                    return False
                self.dictionary_offset = place.offset
                if not self.entries and not (self.unpack(&header, body, page) and self.keep_dictionary(page)):
                    return False
                continue
            self.next.row += header.rows
            if header.rows > self.max_page_rows or self.next.row > self.rows:
                return False
            if row < self.next.row:
                return self.unpack(&header, body, page)
        return False

    cdef Cursor load(self, int64_t offset, int64_t size) noexcept nogil:
        """So many bytes of the file. A read takes in the next header too, and far more where reads are slow."""
        cdef int64_t at = offset - self.stored_offset, kept = 0, wanted
        cdef Cursor nothing = Cursor(NULL, NULL, True)
        cdef double began
        if self.stored_size and 0 <= at <= self.stored_size:
            kept = self.stored_size - at
            if size <= kept:
                return over(self.stored.data + at, size)
            memmove(self.stored.data, self.stored.data + at, kept)
        self.stored_offset = offset
        self.stored_size = min(self.stop - offset, max(size + HEADER_BYTES, self.read_size))
        if self.stored_size < size or not reserve(&self.stored, self.stored_size):
            return nothing
        wanted, began = self.stored_size - kept, now()
        if pread(self.descriptor, self.stored.data + kept, wanted, offset + kept) != wanted:
            return nothing
        if was_slow(began, 4 * wanted):  # new memory is slow to fill too
            self.read_size = SLOW_READ
        return over(self.stored.data, size)

    cdef int unpack(self, const Header *header, int64_t offset, Body *page) except -1 nogil:
        cdef Cursor loaded = self.load(offset, header.stored)
        if loaded.failed:
            return False
        cdef const uint8_t *body = loaded.at
        cdef int64_t levels = max(0, header.levels), stored = header.stored - levels, size = header.unpacked - levels
        if header.crc != ABSENT:
            with gil:
                if zlib.crc32(self.view_of(body, header.stored)) != header.crc & 0xFFFFFFFF:
                    return False
        page.rows, page.encoding = header.rows, header.encoding
        page.levels, page.values = over(body, levels), over(body + levels, stored)
        if header.levels < 0:
            page.levels.at = NULL
        if not self.is_compressed or not header.is_compressed:
            return True
        if self.is_snappy and (varint(&page.values) != <uint64_t>size or page.values.failed):
            return False
        if self.is_snappy and (size <= SMALL_PAGE_BYTES or stored >= size - size // 64):
            if not reserve(&self.unpacked, size) or not unpack_snappy(page.values, self.unpacked.data, size):
                return False
            page.values = over(self.unpacked.data, size)
            return True
        with gil:
            self.decompressed = self.decompress(self.view_of(body + levels, stored), size)
        page.values = over(&self.decompressed[0], self.decompressed.shape[0])
        return True

    cdef object view_of(self, const uint8_t *start, int64_t size):
        return PyMemoryView_FromMemory(<char *>start, size, PyBUF_READ)

    cdef bint keep_dictionary(self, const Body *page) noexcept nogil:
        cdef Cursor values = page.values
        cdef int64_t size = values.end - values.at
        if not size == page.rows * self.item_size <= MAX_DICTIONARY_BYTES:
            return False
        if values.at == self.unpacked.data:
            self.dictionary, self.unpacked = self.unpacked, self.dictionary
        elif reserve(&self.dictionary, size):
            memcpy(self.dictionary.data, values.at, size)
        else:
            return False
        self.entries = page.rows
        if self.read_size < SLOW_READ:  # the other pages need far less, and the next column can use this memory
            free(self.stored.data)
            self.stored, self.stored_size = Buffer(NULL, 0), 0
        return True
