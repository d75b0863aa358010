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

include "read_times.pxi"
include "page_headers.pxi"
include "page_bytes.pxi"
include "page_values.pxi"

cdef enum:
    HEADER_BYTES = 1024  # of a page of numbers, at most
    MAX_DICTIONARY_BYTES = 2 << 20
    SMALL_PAGE_BYTES = 4096  # calling a library costs more than unpacking these


class UnusualPage(Exception):
    pass


ctypedef struct Place:  # of a page
    int64_t offset, row


cdef class ChunkDecoder:
    """The `rows` that are stored in `size` bytes from `offset`. Only pages that hold a wanted row are decoded.

    Items of size 1 are Booleans. `decompress(bytes, size)` is None if the pages are not compressed. No call may begin
    before the row at which the one before it began. After UnusualPage there may be no further call.
    """

    cdef Source source
    cdef int64_t rows, item_size, max_page_rows
    cdef bint is_optional, is_compressed, is_snappy
    cdef object decompress
    cdef const uint8_t[::1] decompressed
    cdef Buffer unpacked, dictionary
    cdef int64_t dictionary_offset, entries
    cdef Place next, mark  # the mark is where the latest call began
    cdef Buffer held  # the items, and then the flags, of the latest page that was wanted only in part
    cdef Place held_place
    cdef int64_t held_rows

    def __init__(self, int descriptor, int64_t offset, int64_t size, int64_t rows, int64_t item_size, bint is_optional,
                 decompress, bint is_snappy, int64_t max_page_rows):
        self.source.descriptor, self.source.stop, self.source.read_size = descriptor, offset + size, CACHED_READ
        self.rows, self.item_size, self.is_optional, self.max_page_rows = rows, item_size, is_optional, max_page_rows
        self.decompress, self.is_compressed, self.is_snappy = decompress, decompress is not None, is_snappy
        self.next = self.mark = Place(offset, 0)

    def __dealloc__(self):
        free(self.source.held.data)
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
        cdef Picks picks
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
            elif offsets and first + offsets[count - 1] >= place.row + page.rows and self.can_pick(&page):
                taken = 1
                while first + offsets[done + taken] < place.row + page.rows:
                    taken += 1
                memset(valid + done, 1, taken)
                picks.offsets, picks.count, picks.origin = offsets + done, taken, first - place.row
                if not pick(page, size, self.dictionary.data, self.entries, picks, out + done * size):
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

    cdef bint can_pick(self, Body *page) noexcept nogil:
        return self.item_size > 1 and (not self.is_optional or skip_if_all_present(page))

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
        while self.next.offset < self.source.stop:
            place[0] = self.next
            cursor = load(&self.source, place.offset, min(HEADER_BYTES, self.source.stop - place.offset))
            if cursor.failed or not read_header(&cursor, self.is_optional, &header):
                return False
            body = self.source.held_offset + (cursor.at - self.source.held.data)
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

    cdef int unpack(self, const Header *header, int64_t offset, Body *page) except -1 nogil:
        cdef int64_t levels = max(0, header.levels), stored = header.stored - levels, size = header.unpacked - levels
        cdef bint is_packed = self.is_compressed and header.is_compressed
        cdef bint is_simple = is_packed and self.is_snappy and (size <= SMALL_PAGE_BYTES or stored >= size - size // 64)
        if offset + header.stored > self.source.stop:
            return False
        # Snappy's literals are read later, to their places, unless something else needs all the bytes.
        cdef bint is_streamed = is_simple and header.crc == ABSENT and header.levels < 0
        cdef Cursor body = load(&self.source, offset, min(stored, 5) if is_streamed else header.stored)
        if body.failed:
            return False
        if header.crc != ABSENT:
            with gil:
                if zlib.crc32(self.view_of(body.at, header.stored)) != header.crc & 0xFFFFFFFF:
                    return False
        page.rows, page.encoding = header.rows, header.encoding
        page.levels, page.values = over(body.at, levels), over(body.at + levels, body.end - body.at - levels)
        if header.levels < 0:
            page.levels.at = NULL
        if not is_packed:
            return True
        if self.is_snappy and (varint(&page.values) != <uint64_t>size or page.values.failed):
            return False
        if not is_simple:
            with gil:
                self.decompressed = self.decompress(self.view_of(body.at + levels, stored), size)
            page.values = over(&self.decompressed[0], self.decompressed.shape[0])
            return True
        cdef int64_t first = offset + (page.values.at - body.at)
        if not reserve(&self.unpacked, size):
            return False
        page.values = over(self.unpacked.data, size)
        return unpack_snappy(&self.source, first, offset + header.stored, self.unpacked.data, size)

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
        return True
