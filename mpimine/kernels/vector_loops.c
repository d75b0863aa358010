#include "vector_loops.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Rows a pass: short passes over L1-sized scratch vectorise, where one fused loop would not. */
enum { BATCH = 256, REST_BATCHES = 32 };

static const int64_t INFINITY_BITS = 0x7ff0000000000000;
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

INLINE double key_value(int64_t key) {
    int64_t sign = key >> 63, bits = ((key ^ sign) - sign) | (key & INT64_MIN);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE int64_t position(int axis, int64_t centre, int64_t key) {
    if (axis == FLOATS) return key >> 1;
    int64_t low = centre < -REACH ? INT64_MIN : centre - REACH, high = centre >= REACH ? INT64_MAX : centre + REACH;
    double distance = axis == CENTRED_FLOATS ? key_value(key) - key_value(centre) : clamp(key, low, high) - centre;
    int64_t bits;
    memcpy(&bits, &distance, sizeof bits);
    return float_key(bits) >> 1;
}

int64_t axis_position(const Guide *guide, int64_t key) { return position(guide->axis, guide->centre, key); }

INLINE uint64_t offset_of(const Guide *guide, int axis, int64_t key) {
    return clamp(position(axis, guide->centre, key), guide->first, guide->last) - guide->first;
}

INLINE uint32_t slot_of(const Guide *guide, int axis, int64_t key) {
    uint64_t offset = offset_of(guide, axis, key);
    Zone zone = guide->zones[offset >> guide->zone_shift];
    return zone.base + (uint32_t)(offset >> zone.shift);
}

/* The look-ups have a loop of their own, so that the arithmetic around them is done in vectors. */
INLINE void find_slots(const Guide *guide, int axis, const int64_t *restrict keys, size_t rows,
                       uint32_t *restrict slots) {
    uint64_t offsets[BATCH];
    uint32_t places[BATCH];
    Zone zones[BATCH];
    for (size_t i = 0; i < rows; i++) {
        offsets[i] = offset_of(guide, axis, keys[i]);
        places[i] = offsets[i] >> guide->zone_shift;
    }
    UNROLLED for (size_t i = 0; i < rows; i++) zones[i] = guide->zones[places[i]];
    for (size_t i = 0; i < rows; i++) slots[i] = zones[i].base + (uint32_t)(offsets[i] >> (uint64_t)zones[i].shift);
}

INLINE uint32_t search_and_widen(const Guide *guide, uint32_t cell, int64_t key) {
    uint32_t low = guide->cells[cell], high = guide->cells[cell + 1];
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (key > guide->edges[middle]) low = middle + 1;
        else high = middle;
    }
    Extent *extent = guide->extents + low;
    if (key < extent->low) extent->low = key;
    if (key > extent->high) extent->high = key;
    return low;
}

/* A key within a bucket's extent is in that bucket and leaves the extent as it is: one test serves both. */
INLINE uint32_t find_bucket(const Guide *guide, uint32_t cell, int64_t key) {
    uint32_t bucket = guide->cells[cell];
    bucket += key > guide->extents[bucket].high;
    const Extent *extent = guide->extents + bucket;
    return RARELY(key < extent->low || key > extent->high) ? search_and_widen(guide, cell, key) : bucket;
}

/* Extents only grow, so a hint stays true; renewing it only takes slots out of doubt. */
INLINE void renew_hint(const Guide *guide, int axis, uint32_t cell) {
    uint32_t bucket = guide->cells[cell], begin = cell << SLOT_BITS, end = begin + (1 << SLOT_BITS);
    uint32_t first = 0, last = 255;
    const Extent *own = guide->extents + bucket, *next = own + 1;
    if (own->low < own->high && slot_of(guide, axis, own->low) < begin)
        first = clamp(slot_of(guide, axis, own->high), begin, end) - begin;
    if (guide->cells[cell + 1] == bucket + 1 && next->low < next->high && slot_of(guide, axis, next->high) >= end)
        last = clamp(slot_of(guide, axis, next->low), begin, end - 1) - begin;
    guide->hints[cell] = HINT(bucket, first, last);
}

/* One look-up settles all but a few keys. Returns how many lay at an end of their extent, where no hint helps. */
INLINE size_t follow_hints(const Guide *guide, int axis, const int64_t *restrict keys,
                           const uint32_t *restrict slots, size_t rows, uint32_t *restrict buckets) {
    uint32_t cells[BATCH], hints[BATCH];
    uint8_t in_doubt[BATCH] = {0};
    for (size_t i = 0; i < rows; i++) cells[i] = slots[i] >> SLOT_BITS;
    UNROLLED for (size_t i = 0; i < rows; i++) hints[i] = guide->hints[cells[i]];
    for (size_t i = 0; i < rows; i++) {
        int32_t slot = slots[i] & 255, first = hints[i] >> 8 & 511, last = hints[i] & 255;
        buckets[i] = (hints[i] >> 17) + (slot > last);
        in_doubt[i] = (slot >= first) & (slot <= last);
    }
    size_t at_an_end = 0;
    for (const uint8_t *next = in_doubt; (next = memchr(next, 1, in_doubt + rows - next)); next++) {
        size_t i = next - in_doubt;
        const Extent *extent = guide->extents + (buckets[i] = find_bucket(guide, cells[i], keys[i]));
        if (keys[i] == extent->low || keys[i] == extent->high) at_an_end++;
        else if (buckets[i] > 0 && buckets[i] < guide->edge_count) renew_hint(guide, axis, cells[i]);
    }
    return at_an_end;
}

/* In a sorted column a whole batch is mostly in one bucket, and only its extremes need finding. */
INLINE int fill_if_one_bucket(const Guide *guide, int axis, const int64_t *restrict keys, size_t rows,
                              uint32_t *restrict buckets) {
    int64_t low = keys[0], high = keys[0];
    for (size_t i = 0; i < rows; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    uint32_t bucket = find_bucket(guide, slot_of(guide, axis, low) >> guide->slot_bits, low);
    if (bucket != find_bucket(guide, slot_of(guide, axis, high) >> guide->slot_bits, high)) return 0;
    for (size_t i = 0; i < rows; i++) buckets[i] = bucket;
    return 1;
}

/* Step 4 of Algorithm 3.1. Hints fail on sorted and on tied keys, and then rest for a while. */
INLINE void find_buckets(Guide *shared, int axis, const int64_t *restrict keys, size_t rows,
                         uint32_t *restrict buckets) {
    const Guide guide = *shared; /* a copy cannot alias the stores below, so it stays in registers */
    int resting = guide.hints_rest || !guide.slot_bits;
    uint32_t slots[BATCH];
    shared->hints_rest -= guide.hints_rest > 0;
    if (resting && fill_if_one_bucket(&guide, axis, keys, rows, buckets)) return;
    find_slots(&guide, axis, keys, rows, slots);
    if (resting) {
        UNROLLED for (size_t i = 0; i < rows; i++) buckets[i] = find_bucket(&guide, slots[i] >> guide.slot_bits, keys[i]);
    } else if (follow_hints(&guide, axis, keys, slots, rows, buckets) > rows / 4) {
        shared->hints_rest = REST_BATCHES;
    }
}

INLINE void locate_batch(Guide *guide, int axis, const int64_t *restrict values,
                         const uint8_t *restrict valid, size_t rows, uint32_t *restrict buckets) {
    const int is_float = axis != CENTRED_INTEGERS;
    int64_t keys[BATCH], any_nan = 0;
    for (size_t i = 0; i < rows; i++) {
        keys[i] = is_float ? float_key(values[i]) : values[i];
        any_nan |= is_float ? INFINITY_BITS - (values[i] & INT64_MAX) : 0;
    }
    if (!valid && any_nan >= 0) {
        find_buckets(guide, axis, keys, rows, buckets);
        return;
    }
    /* Missing values borrow a present key for the search, which keeps it free of branches on them. */
    uint32_t present[BATCH], missing_bucket = guide->edge_count + 1;
    for (size_t i = 0; i < rows; i++) present[i] = !is_float || (values[i] & INT64_MAX) <= INFINITY_BITS;
    if (valid)
        for (size_t i = 0; i < rows; i++) present[i] &= valid[i] != 0;
    size_t lender = 0;
    while (lender < rows && !present[lender]) lender++;
    if (lender < rows) {
        int64_t borrowed = keys[lender];
        for (size_t i = 0; i < rows; i++) keys[i] = present[i] ? keys[i] : borrowed;
        find_buckets(guide, axis, keys, rows, buckets);
    }
    for (size_t i = 0; i < rows; i++) buckets[i] = present[i] ? buckets[i] : missing_bucket;
}

INLINE void locate(Guide *guide, const int64_t *values, const uint8_t *valid, size_t rows, uint32_t *buckets) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        const uint8_t *mask = valid ? valid + at : NULL;
        /* A constant axis gives each its own copy of the loops. */
        if (guide->axis == FLOATS) locate_batch(guide, FLOATS, values + at, mask, size, buckets + at);
        else if (guide->axis == CENTRED_FLOATS) locate_batch(guide, CENTRED_FLOATS, values + at, mask, size, buckets + at);
        else locate_batch(guide, CENTRED_INTEGERS, values + at, mask, size, buckets + at);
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

INLINE void pack_byte(const uint8_t **lanes, size_t lane, size_t lane_count, size_t at, size_t rows,
                      uint8_t *restrict packed) {
    memset(packed, 0, BATCH);
    for (uint8_t bit = 1; bit && lane < lane_count; bit <<= 1, lane++) {
        const uint8_t *restrict flags = lanes[lane] + at;
        for (size_t i = 0; i < rows; i++) packed[i] |= -(flags[i] != 0) & bit;
    }
}

/* Bits past the last lane may be left as they are: their counters are never read. */
INLINE void pack(const uint8_t **lanes, size_t lane_count, size_t rows, size_t row_bytes, uint8_t *restrict bits) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        for (size_t lane = 0; lane < lane_count; lane += 16) {
            uint8_t low[BATCH], high[BATCH], pairs[2 * BATCH], *column = bits + at * row_bytes + lane / 8;
            pack_byte(lanes, lane, lane_count, at, size, low);
            pack_byte(lanes, lane + 8, lane_count, at, size, high);
            for (size_t i = 0; i < BATCH; i++) pairs[2 * i] = low[i], pairs[2 * i + 1] = high[i];
            if (row_bytes == 2) memcpy(column, pairs, 2 * size);
            else UNROLLED for (size_t i = 0; i < size; i++) memcpy(column + i * row_bytes, pairs + 2 * i, 2);
        }
    }
}

INLINE void spill(const Counters *counters, size_t cell) {
    uint8_t *restrict narrow = counters->narrow + cell * counters->width;
    int64_t *restrict totals = counters->totals + cell * counters->lanes;
    for (size_t lane = 0, lanes = counters->lanes; lane < lanes; lane++) totals[lane] += narrow[lane];
    memset(narrow, 0, counters->width);
}

void spill_cell(const Counters *counters, size_t cell) { spill(counters, cell); }

/* Adds 16 or 64 bits to as many 8-bit counters, and returns the first of those. */
typedef uint8_t (*AddBits)(uint8_t *counters, const uint8_t *bits);

INLINE void count_cells(AddBits add, size_t width, const Counters *counters, const uint32_t *cells,
                        const uint8_t *bits, size_t rows) {
    uint8_t *narrow = counters->narrow;
    UNROLLED for (size_t i = 0; i < rows; i++) {
        uint8_t *row = narrow + cells[i] * width;
        for (size_t lane = 64; lane < width; lane += 64) add(row + lane, bits + i * (width / 8) + lane / 8);
        if (RARELY(add(row, bits + i * (width / 8)) == UINT8_MAX)) spill(counters, cells[i]);
    }
}

INLINE void count(AddBits add16, AddBits add64, const Counters *counters, const uint32_t *major, uint32_t stride,
                  const uint32_t *minor, const uint8_t *bits, size_t rows) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        uint32_t on_grid[BATCH];
        if (major)
            for (size_t i = 0; i < size; i++) on_grid[i] = major[at + i] * stride + minor[at + i];
        const uint32_t *cells = major ? on_grid : minor + at;
        const uint8_t *own = bits + at * (counters->width / 8);
        if (counters->prefetches)
            for (size_t i = 0; i < size; i++) __builtin_prefetch(counters->narrow + cells[i] * counters->width, 1);
        switch (counters->width) { /* a constant width unrolls */
        case 16: count_cells(add16, 16, counters, cells, own, size); break;
        case 64: count_cells(add64, 64, counters, cells, own, size); break;
        case 128: count_cells(add64, 128, counters, cells, own, size); break;
        default: count_cells(add64, counters->width, counters, cells, own, size);
        }
    }
}

#define DEFINE_LOOPS(set, TARGET)                                                                               \
    TARGET static void widen_##set(char k, size_t s, const void *x, size_t n, int64_t *v) {                     \
        widen(k, s, x, n, v);                                                                                   \
    }                                                                                                           \
    TARGET static void locate_##set(Guide *g, const int64_t *v, const uint8_t *m, size_t n, uint32_t *b) {      \
        locate(g, v, m, n, b);                                                                                  \
    }                                                                                                           \
    TARGET static void pack_##set(const uint8_t **l, size_t k, size_t n, size_t w, uint8_t *b) {                \
        pack(l, k, n, w, b);                                                                                    \
    }                                                                                                           \
    TARGET static void count_##set(const Counters *c, const uint32_t *a, uint32_t s, const uint32_t *b,         \
                                   const uint8_t *bits, size_t n) {                                             \
        count(add16_##set, add64_##set, c, a, s, b, bits, n);                                                   \
    }                                                                                                           \
    static const Loops set = {#set, widen_##set, locate_##set, pack_##set, count_##set};

/* Portable: eight counters in one 64-bit addition. No carry crosses them, as none passes 255. */
#define SPREAD1(n) {(n) & 1, (n) >> 1 & 1, (n) >> 2 & 1, (n) >> 3 & 1, (n) >> 4 & 1, (n) >> 5 & 1, (n) >> 6 & 1, (n) >> 7}
#define SPREAD4(n) SPREAD1(n), SPREAD1(n + 1), SPREAD1(n + 2), SPREAD1(n + 3)
#define SPREAD16(n) SPREAD4(n), SPREAD4(n + 4), SPREAD4(n + 8), SPREAD4(n + 12)
#define SPREAD64(n) SPREAD16(n), SPREAD16(n + 16), SPREAD16(n + 32), SPREAD16(n + 48)
static const uint8_t SPREAD[256][8] = {SPREAD64(0), SPREAD64(64), SPREAD64(128), SPREAD64(192)};

INLINE uint8_t add_bytes(uint8_t *counters, const uint8_t *bits, int bytes) {
    for (int byte = 0; byte < bytes; byte++) {
        uint64_t sum, ones;
        memcpy(&sum, counters + 8 * byte, 8);
        memcpy(&ones, SPREAD[bits[byte]], 8);
        sum += ones;
        memcpy(counters + 8 * byte, &sum, 8);
    }
    return counters[0];
}
static inline uint8_t add16_portable(uint8_t *counters, const uint8_t *bits) { return add_bytes(counters, bits, 2); }
static inline uint8_t add64_portable(uint8_t *counters, const uint8_t *bits) { return add_bytes(counters, bits, 8); }
DEFINE_LOOPS(portable, )

#ifdef __x86_64__
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2,bmi2")))
#define AVX512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,bmi2")))

/* 32 bits as 32 bytes of 0 or -1. */
AVX2 static inline __m256i spread_avx2(const uint8_t *bits, size_t bytes) {
    const int64_t each = 0x0101010101010101;
    const __m256i own_bit = _mm256_set1_epi64x((int64_t)0x8040201008040201);
    int32_t word = 0;
    memcpy(&word, bits, bytes);
    __m256i copies = _mm256_shuffle_epi8(_mm256_set1_epi32(word), _mm256_setr_epi64x(0, each, 2 * each, 3 * each));
    return _mm256_cmpeq_epi8(_mm256_and_si256(copies, own_bit), own_bit);
}
AVX2 static inline uint8_t add16_avx2(uint8_t *counters, const uint8_t *bits) {
    __m128i sum = _mm_sub_epi8(_mm_loadu_si128((__m128i *)counters), _mm256_castsi256_si128(spread_avx2(bits, 2)));
    _mm_storeu_si128((__m128i *)counters, sum);
    return _mm_cvtsi128_si32(sum);
}
AVX2 static inline uint8_t add64_avx2(uint8_t *counters, const uint8_t *bits) {
    __m256i *halves = (__m256i *)counters;
    __m256i first = _mm256_sub_epi8(_mm256_loadu_si256(halves), spread_avx2(bits, 4));
    _mm256_storeu_si256(halves, first);
    _mm256_storeu_si256(halves + 1, _mm256_sub_epi8(_mm256_loadu_si256(halves + 1), spread_avx2(bits + 4, 4)));
    return _mm256_cvtsi256_si32(first);
}
DEFINE_LOOPS(avx2, AVX2)

AVX512 static inline uint8_t add16_avx512(uint8_t *counters, const uint8_t *bits) {
    __mmask16 mask;
    memcpy(&mask, bits, sizeof mask);
    __m128i sum = _mm_sub_epi8(_mm_loadu_si128((__m128i *)counters), _mm_movm_epi8(mask));
    _mm_storeu_si128((__m128i *)counters, sum);
    return _mm_cvtsi128_si32(sum);
}
AVX512 static inline uint8_t add64_avx512(uint8_t *counters, const uint8_t *bits) {
    __mmask64 mask;
    memcpy(&mask, bits, sizeof mask);
    __m512i sum = _mm512_sub_epi8(_mm512_loadu_si512(counters), _mm512_movm_epi8(mask));
    _mm512_storeu_si512(counters, sum);
    return _mm_cvtsi128_si32(_mm512_castsi512_si128(sum));
}
DEFINE_LOOPS(avx512, AVX512)
#endif

const Loops *supported_loops(int index) {
    const Loops *found[3];
    int count = 0;
#ifdef __x86_64__
#define HAS(feature) __builtin_cpu_supports(feature)
    if (HAS("avx512f") && HAS("avx512bw") && HAS("avx512dq") && HAS("avx512vl") && HAS("bmi2")) found[count++] = &avx512;
    if (HAS("avx2") && HAS("bmi2")) found[count++] = &avx2;
#endif
    found[count++] = &portable;
    return index < count ? found[index] : NULL;
}
