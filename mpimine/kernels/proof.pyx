"""The branch and bound of `subgroups --exact`, which runs without the GIL. boxes.h has the terms."""

from libc.stdint cimport int32_t, int64_t, uint32_t

import numpy as np

cdef extern from "boxes.h" nogil:
    enum:
        MAX_DEPTH, OUT_OF_MEMORY, FINISHED, FOUND
    ctypedef struct Threshold:
        int64_t gain, weight, capacity
    ctypedef struct Goal:
        Threshold least, better
        const int32_t *tie_box
    ctypedef struct Attribute:
        const uint32_t *codes
        uint32_t size
        int is_set
    ctypedef struct Search:
        pass
    Search *search_new()
    void search_free(Search *)
    int search_load(Search *, const Attribute *, int depth, size_t rows, const uint32_t *classes, const int64_t *sums)
    int search_push(Search *, const int32_t *node)
    int search_pop(Search *, int32_t *node)
    int search_run(Search *, const Goal *, int64_t *work, int32_t *box)


cdef class BoxSearch:
    """A depth-first search on one thread. Nodes have the shape 2 x variables."""

    cdef Search *search
    cdef Py_ssize_t variables
    cdef object arrays
    cdef readonly bint is_finished

    def __cinit__(self):
        self.search = search_new()
        if not self.search:
            raise MemoryError

    def __dealloc__(self):
        search_free(self.search)

    def load(self, list codes, list sizes, list are_sets, const uint32_t[::1] classes, const int64_t[:, ::1] sums):
        """Takes each attribute's value numbers, and each class's gain, upside, weight and capacity."""
        cdef Attribute attributes[MAX_DEPTH]
        cdef const uint32_t[::1] column
        cdef int depth = len(codes), is_loaded
        self.variables, self.arrays = 0, (codes, classes, sums)
        for place, column in enumerate(codes):
            attributes[place] = Attribute(&column[0], sizes[place], are_sets[place])
            self.variables += sizes[place] if are_sets[place] else 3
        with nogil:
            is_loaded = search_load(self.search, attributes, depth, classes.shape[0], &classes[0], &sums[0, 0])
        if not is_loaded:
            raise MemoryError

    def push(self, const int32_t[:, ::1] node):
        if not search_push(self.search, &node[0, 0]):
            raise MemoryError
        self.is_finished = False

    def pop(self):
        """Returns the node that would be next, or None."""
        node = np.empty((2, self.variables), np.int32)
        cdef int32_t[:, ::1] ends = node
        return node if search_pop(self.search, &ends[0, 0]) else None

    def run(self, tuple least, tuple better, const int32_t[::1] tie_box, int64_t work):
        """Returns the next box that is sought, or None after about `work` visits of a point."""
        cdef Goal goal = Goal(Threshold(least[0], least[1], least[2]), Threshold(better[0], better[1], better[2]), NULL)
        if tie_box is not None:
            goal.tie_box = &tie_box[0]
        found = np.empty(self.variables, np.int32)
        cdef int32_t[::1] box = found
        cdef int status
        with nogil:
            status = search_run(self.search, &goal, &work, &box[0])
        if status == OUT_OF_MEMORY:
            raise MemoryError
        self.is_finished = status == FINISHED
        return found if status == FOUND else None
