/* From values to their buckets. */
#ifndef MPIMINE_VECTOR_LOCATING_H
#define MPIMINE_VECTOR_LOCATING_H

#include "vector_steps.h"

static const int64_t INFINITY_BITS = 0x7ff0000000000000;
static const int32_t ONE_BITS = 0x3f800000;
static const size_t MAX_PRELOADED_BYTES = 512 << 10;
static const int64_t REACH = (int64_t)1 << 62;

INLINE int64_t clamp(int64_t x, int64_t low, int64_t high) {
    x = x < low ? low : x;
    return x > high ? high : x;
}

/* An integer that orders as the double does, with -0.0 equal to 0.0. Mirrors keys.py. */
INLINE int64_t float_key(int64_t bits) {
    int64_t sign = bits >> 63;
    return ((bits & INT64_MAX) ^ sign) - sign;
}

/* The inverse, and the same for integers. A value is a double's bits or an integer. */
INLINE int64_t value_of(int is_float, int64_t key) { return is_float ? float_key(key) | (key & INT64_MIN) : key; }
INLINE int64_t key_of(int is_float, int64_t value) { return is_float ? float_key(value) : value; }

INLINE double as_double(int64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE float distance_of(const Axis *axis, int is_float, int64_t value) {
    int64_t centre = axis->centre;
    if (is_float) return (as_double(value) - as_double(centre)) * axis->scale;
    int64_t low = centre < -REACH ? INT64_MIN : centre - REACH, high = centre >= REACH ? INT64_MAX : centre + REACH;
    return (clamp(value, low, high) - centre) * axis->scale;
}

INLINE int32_t position(float distance) {
    float magnitude = 1 + __builtin_fabsf(distance);
    int32_t bits, sign;
    memcpy(&bits, &magnitude, sizeof bits);
    memcpy(&sign, &distance, sizeof sign);
    sign >>= 31;
    return ((bits - ONE_BITS) ^ sign) - sign;
}

int32_t axis_position(const Axis *axis, int64_t key) {
    return position(distance_of(axis, axis->is_float, value_of(axis->is_float, key)));
}

void preload(const void *table, size_t size, size_t rows) {
    if (size > MAX_PRELOADED_BYTES || size > 16 * rows) return;
    for (size_t at = 0; at < size; at += 64) (void)((const volatile char *)table)[at];
}

void preload_guide(const Guide *guide, size_t rows) {
    preload(guide->hints, guide->slot_bits ? guide->cell_count * sizeof *guide->hints : 0, rows);
    preload(guide->cells, guide->cell_count * sizeof *guide->cells, rows);
    preload(guide->edges, guide->edge_count * sizeof *guide->edges, rows);
    preload(guide->extents, guide->edge_count * sizeof *guide->extents, rows);
}

INLINE uint32_t offset_of(const Guide *guide, float distance) {
    int32_t at = position(distance);
    at = at < guide->first ? guide->first : at;
    return (uint32_t)(at > guide->last ? guide->last : at) - guide->first;
}

INLINE uint32_t slot_at(const Guide *guide, uint32_t offset) {
    uint32_t zone = offset >> guide->zone_shift;
    return guide->bases[zone] + (offset >> guide->shifts[zone]);
}

INLINE uint32_t slot_of(const Guide *guide, int is_float, int64_t key) {
    return slot_at(guide, offset_of(guide, distance_of(&guide->axis, is_float, value_of(is_float, key))));
}

/* Few cells hold more than one edge, so this seldom branches. */
INLINE uint32_t search_and_widen(const Guide *guide, uint32_t cell, int64_t key) {
    uint32_t bucket = guide->cells[cell];
    bucket += key > guide->edges[bucket];
    if (RARELY(key > guide->edges[bucket])) {
        for (uint32_t high = guide->cells[cell + 1]; bucket < high;) {
            uint32_t middle = (bucket + high) / 2;
            if (key > guide->edges[middle]) bucket = middle + 1;
            else high = middle;
        }
    }
    Extent *extent = guide->extents + bucket;
    extent->low = key < extent->low ? key : extent->low;
    extent->high = key > extent->high ? key : extent->high;
    return bucket;
}

/* A key within a bucket's extent is in that bucket and leaves the extent as it is: one test serves both. */
INLINE uint32_t find_bucket(const Guide *guide, uint32_t cell, int64_t key) {
    uint32_t bucket = guide->cells[cell];
    bucket += key > guide->extents[bucket].high;
    const Extent *extent = guide->extents + bucket;
    return RARELY(key < extent->low || key > extent->high) ? search_and_widen(guide, cell, key) : bucket;
}

/* Extents only grow, so a hint stays true; renewing it only takes slots out of doubt.
   The slots that lie strictly between those of a bucket's ends are sure to be within its extent. */
__attribute__((noinline)) static void renew_hints(const Guide *guide) {
    for (uint32_t bucket = 1; bucket < guide->edge_count; bucket++) {
        Extent extent = guide->extents[bucket];
        if (extent.low >= extent.high) continue;
        uint32_t low = slot_of(guide, guide->axis.is_float, extent.low), cell = low >> SLOT_BITS;
        uint32_t high = slot_of(guide, guide->axis.is_float, extent.high), last_cell = high >> SLOT_BITS;
        if (cell == last_cell) continue;
        uint32_t before = guide->hints[cell];
        guide->hints[cell] = HINT(bucket - 1, before >> 17 == bucket - 1 ? before >> 8 & 511 : 0, low & 255);
        while (++cell < last_cell) guide->hints[cell] = HINT(bucket, 256, 255);
        guide->hints[cell] = HINT(bucket, high & 255, 255);
    }
}

/* One look-up settles all but a few values. Returns how many lay at an end of their extent, where no hint helps. */
INLINE size_t follow_hints(Steps steps, Guide *guide, int is_float, const int64_t *restrict values,
                           const uint32_t *restrict slots, size_t rows, uint32_t *restrict buckets) {
    uint32_t places[BATCH + 16];
    if (RARELY(guide->doubts > 2 * guide->edge_count + guide->cell_count / 4)) { /* they cost as much as a renewal */
        renew_hints(guide);
        guide->doubts = 0;
    }
    size_t at_an_end = 0, doubts = steps.read_hints(guide->hints, slots, rows, buckets, places);
    for (size_t k = 0; k < doubts; k++) {
        uint32_t i = places[k];
        int64_t key = key_of(is_float, values[i]);
        const Extent *extent = guide->extents + (buckets[i] = search_and_widen(guide, slots[i] >> SLOT_BITS, key));
        at_an_end += (key == extent->low) | (key == extent->high);
    }
    guide->doubts += doubts;
    return at_an_end;
}

/* In a sorted column a whole batch is mostly in one bucket, and only its extremes need finding. */
INLINE int fill_if_one_bucket(const Guide *guide, int is_float, const int64_t *restrict keys, size_t rows,
                              uint32_t *restrict buckets) {
    int64_t low = keys[0], high = keys[0];
    for (size_t i = 0; i < rows; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    uint32_t bucket = find_bucket(guide, slot_of(guide, is_float, low) >> guide->slot_bits, low);
    if (bucket != find_bucket(guide, slot_of(guide, is_float, high) >> guide->slot_bits, high)) return 0;
    for (size_t i = 0; i < rows; i++) buckets[i] = bucket;
    return 1;
}

/* Step 4 of Algorithm 3.1. Hints fail on sorted and on tied keys, and then rest for a while. */
INLINE void find_buckets(Steps steps, Guide *restrict guide, int is_float, const int64_t *restrict values,
                         uint32_t *restrict offsets, size_t rows, uint32_t *restrict buckets) {
    int resting = guide->hints_rest || !guide->slot_bits;
    _Alignas(64) int64_t keys[BATCH];
    guide->hints_rest -= guide->hints_rest > 0;
    if (resting) {
        for (size_t i = 0; i < rows; i++) keys[i] = key_of(is_float, values[i]);
        if (fill_if_one_bucket(guide, is_float, keys, rows, buckets)) return;
    }
    steps.to_slots(guide, offsets, rows);
    const uint32_t *slots = offsets;
    if (resting) {
        const Guide copy = *guide; /* it cannot alias the stores below, so it stays in registers */
        UNROLLED for (size_t i = 0; i < rows; i++) buckets[i] = find_bucket(&copy, slots[i] >> copy.slot_bits, keys[i]);
    } else if (follow_hints(steps, guide, is_float, values, slots, rows, buckets) > rows / 4) {
        guide->hints_rest = REST_BATCHES;
    }
}

INLINE void locate_batch(Steps steps, Guide *guide, int is_float, const int64_t *restrict values,
                         const uint8_t *restrict valid, size_t rows, uint32_t *restrict buckets) {
    _Alignas(64) uint32_t offsets[BATCH];
    int32_t any_nan = 0;
    for (size_t i = 0; i < rows; i++) {
        float distance = distance_of(&guide->axis, is_float, values[i]);
        offsets[i] = offset_of(guide, distance);
        any_nan |= -(distance != distance);
    }
    if (!valid && !any_nan) {
        find_buckets(steps, guide, is_float, values, offsets, rows, buckets);
        return;
    }
    /* Missing values borrow a present one for the search, which keeps it free of branches on them. */
    uint32_t present[BATCH], missing_bucket = guide->edge_count + 1;
    for (size_t i = 0; i < rows; i++) present[i] = !is_float || (values[i] & INT64_MAX) <= INFINITY_BITS;
    if (valid)
        for (size_t i = 0; i < rows; i++) present[i] &= valid[i] != 0;
    size_t lender = 0;
    while (lender < rows && !present[lender]) lender++;
    if (lender < rows) {
        int64_t filled[BATCH], borrowed = values[lender];
        uint32_t its_offset = offsets[lender];
        for (size_t i = 0; i < rows; i++) filled[i] = borrowed ^ ((values[i] ^ borrowed) & -(int64_t)present[i]);
        for (size_t i = 0; i < rows; i++) offsets[i] = its_offset ^ ((offsets[i] ^ its_offset) & -present[i]);
        find_buckets(steps, guide, is_float, filled, offsets, rows, buckets);
    }
    for (size_t i = 0; i < rows; i++) buckets[i] = present[i] ? buckets[i] : missing_bucket;
}

INLINE void locate(Steps steps, Guide *guide, const int64_t *values, const uint8_t *valid, size_t rows,
                   uint32_t *buckets) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        const uint8_t *mask = valid ? valid + at : NULL;
        /* A constant gives each type its own copy of the loops. */
        if (guide->axis.is_float) locate_batch(steps, guide, 1, values + at, mask, size, buckets + at);
        else locate_batch(steps, guide, 0, values + at, mask, size, buckets + at);
    }
}

#define WIDEN(Narrow, Wide) \
    for (size_t i = 0; i < rows; i++) memcpy(values + i, &(Wide){((const Narrow *)numbers)[i]}, sizeof(Wide))

INLINE void widen(char kind, size_t itemsize, const void *restrict numbers, size_t rows, int64_t *restrict values) {
    if (kind == 'f') WIDEN(float, double);
    else if (kind == 'i' && itemsize == 4) WIDEN(int32_t, int64_t);
    else if (kind == 'i' && itemsize == 2) WIDEN(int16_t, int64_t);
    else if (kind == 'i') WIDEN(int8_t, int64_t);
    else if (itemsize == 4) WIDEN(uint32_t, int64_t);
    else if (itemsize == 2) WIDEN(uint16_t, int64_t);
    else WIDEN(uint8_t, int64_t);
}

#endif
