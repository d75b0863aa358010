"""Exact sums of doubles and of their products, as integers in limbs. Integers add up alike in any order."""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

import numpy as np

cdef extern from "masked_sums.h" nogil:
    ctypedef unsigned long long product "unsigned __int128"
    int trailing_zeros "__builtin_ctzll"(uint64_t)
    ctypedef struct summing:
        int64_t *sums
        const int64_t *masks
        const int64_t *bytes
        int64_t byte_count, limbs, row_bytes
        int64_t *lone_sums
        int64_t lone_lane
    void add_masked(summing, int64_t, const uint8_t *, const int64_t *, const uint32_t *, const uint32_t *, uint32_t)

cdef enum:
    BITS = 38  # of a limb, so that 2**25 of them add up within 64
    BIAS = 1075

LIMB_BITS = BITS
cdef int64_t[:, ::1] MASKS = -(np.arange(256, dtype=np.int64)[:, None] >> np.arange(8) & 1)

cdef struct Parts:
    # A finite double is +-mantissa * 2**exponent.
    uint64_t mantissa
    int64_t exponent


cdef inline Parts parts_of(uint64_t bits) noexcept nogil:
    cdef uint64_t field = bits >> 52 & 2047
    return Parts((bits & ((1ULL << 52) - 1)) | <uint64_t>(field > 0) << 52, <int64_t>(field + (field == 0)) - BIAS)


def measure(const uint64_t[::1] doubles, int64_t[::1] by_exponent):
    """Counts the values that are not 0 by their exponent field, and returns the exponent of the lowest bit of any."""
    cdef int64_t lowest = 1024
    cdef Py_ssize_t i
    cdef Parts parts
    with nogil:
        for i in range(doubles.shape[0]):
            parts = parts_of(doubles[i])
            if parts.mantissa:
                by_exponent[doubles[i] >> 52 & 2047] += 1
                lowest = min(lowest, parts.exponent + trailing_zeros(parts.mantissa))
    return lowest


def to_limbs(const uint64_t[::1] doubles, const uint64_t[::1] factors, int64_t exponent, Py_ssize_t limbs):
    """rows x limbs, lowest first: each value, times its factor if there are any, in units of 2**exponent."""
    result = np.empty((doubles.shape[0], limbs), np.int64)
    cdef int64_t[:, ::1] out = result
    cdef Py_ssize_t i, limb
    cdef Parts parts, factor = Parts(1, 0)
    cdef int64_t sign, shift
    cdef uint64_t piece
    cdef product whole
    cdef bint has_factors = factors is not None
    with nogil:
        for i in range(doubles.shape[0]):
            parts, sign = parts_of(doubles[i]), <int64_t>doubles[i] >> 63
            if has_factors:
                factor = parts_of(factors[i])
            whole = parts.mantissa
            whole *= factor.mantissa
            shift = exponent - parts.exponent - factor.exponent
            for limb in range(limbs):
                piece = <uint64_t>(whole >> min(max(shift, 0), 127)) << min(max(-shift, 0), BITS)
                out[i, limb] = (<int64_t>(piece & ((1ULL << BITS) - 1)) ^ sign) - sign
                shift += BITS
    return result


def carry(int64_t[:, :, :, ::1] sums):
    """Brings each limb but the last within its bits, in `sums` as `add_sums` takes them."""
    cdef Py_ssize_t group, limb, lane, limbs = sums.shape[2]
    cdef int64_t *at = &sums[0, 0, 0, 0]
    with nogil:
        for group in range(sums.shape[0] * sums.shape[1]):
            for limb in range(limbs - 1):
                for lane in range(8):
                    at[lane + 8] += at[lane] >> BITS
                    at[lane] &= (1LL << BITS) - 1
                at += 8
            at += 8


def add_sums(int64_t[:, :, :, ::1] sums, const int64_t[::1] bytes, int64_t[:, ::1] lone_sums, int64_t lone_lane,
             const uint8_t[:, ::1] bits, const int64_t[:, ::1] addends, size_t first, const uint32_t[::1] minor,
             const uint32_t[::1] major=None, uint32_t stride=0):
    """As `Counter.add`, for `sums` of cells x bytes x (limbs + 1) x 8 lanes. `lone_sums` may be None."""
    cdef summing plan = summing(
        &sums[first, 0, 0, 0], &MASKS[0, 0], &bytes[0], bytes.shape[0], addends.shape[1], bits.shape[1], NULL, lone_lane
    )
    if lone_sums is not None:
        plan.lone_sums = &lone_sums[first, 0]
    cdef const uint32_t *outer = NULL
    if major is not None:
        outer = &major[0]
    with nogil:
        add_masked(plan, bits.shape[0], &bits[0, 0], &addends[0, 0], &minor[0], outer, stride)
