# Tells reads of a disk or a parallel file system from those of the page cache.

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef inline double now() noexcept nogil:
    cdef timespec clock
    clock_gettime(CLOCK_MONOTONIC, &clock)
    return clock.tv_sec + 1e-9 * clock.tv_nsec


cdef inline bint was_slow(double began, Py_ssize_t size) noexcept nogil:
    return now() - began > 30e-6 + 0.5e-9 * size
