#include "vector_loops.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 4")
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Rows a pass: short passes over L1-sized scratch vectorise, where one fused loop would not. */
enum { BATCH = 256 };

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

/* Both kinds of axis are logarithmic, so heavy tails and outliers cannot crowd the other values. */
INLINE int64_t position(int is_float, int64_t centre, int64_t key) {
    if (is_float) return key >> 1;
    int64_t low = centre < -REACH ? INT64_MIN : centre - REACH;
    int64_t high = centre >= REACH ? INT64_MAX : centre + REACH;
    double distance = (double)(clamp(key, low, high) - centre);
    int64_t bits;
    memcpy(&bits, &distance, sizeof bits);
    return float_key(bits) >> 1;
}

int64_t axis_position(const Guide *guide, int64_t key) { return position(guide->is_float, guide->centre, key); }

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

/* Step 4 of Algorithm 3.1. A key within its bucket's extent proves the guess right and leaves the extent
   as it is, so one test serves both ends, and nearly every value passes it. */
INLINE void find_buckets(const Guide *shared, int is_float, const int64_t *restrict keys, size_t rows,
                         uint32_t *restrict buckets) {
    const Guide guide = *shared;
    uint64_t offsets[BATCH];
    uint32_t cells[BATCH];
    for (size_t i = 0; i < rows; i++)
        offsets[i] = clamp(position(is_float, guide.centre, keys[i]), guide.first, guide.last) - guide.first;
    UNROLLED for (size_t i = 0; i < rows; i++) {
        const Zone *zone = guide.zones + (offsets[i] >> guide.zone_shift);
        cells[i] = zone->base + (uint32_t)(offsets[i] >> zone->shift);
    }
    UNROLLED for (size_t i = 0; i < rows; i++) {
        uint32_t bucket = guide.cells[cells[i]];
        buckets[i] = bucket + (keys[i] > guide.extents[bucket].high);
    }
    UNROLLED for (size_t i = 0; i < rows; i++) {
        const Extent *extent = guide.extents + buckets[i];
        if (RARELY(keys[i] < extent->low || keys[i] > extent->high))
            buckets[i] = search_and_widen(&guide, cells[i], keys[i]);
    }
}

INLINE void locate_batch(const Guide *guide, int is_float, const int64_t *restrict values,
                         const uint8_t *restrict valid, size_t rows, uint32_t *restrict buckets) {
    int64_t keys[BATCH], any_nan = 0;
    for (size_t i = 0; i < rows; i++) {
        keys[i] = is_float ? float_key(values[i]) : values[i];
        any_nan |= is_float ? INFINITY_BITS - (values[i] & INT64_MAX) : 0;
    }
    if (!valid && any_nan >= 0) {
        find_buckets(guide, is_float, keys, rows, buckets);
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
        find_buckets(guide, is_float, keys, rows, buckets);
    }
    for (size_t i = 0; i < rows; i++) buckets[i] = present[i] ? buckets[i] : missing_bucket;
}

INLINE void locate(const Guide *guide, const int64_t *values, const uint8_t *valid, size_t rows, uint32_t *buckets) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        const uint8_t *mask = valid ? valid + at : NULL;
        if (guide->is_float) locate_batch(guide, 1, values + at, mask, size, buckets + at);
        else locate_batch(guide, 0, values + at, mask, size, buckets + at);
    }
}

INLINE void pack(const uint8_t **lanes, size_t lane_count, size_t rows, size_t row_bytes, uint8_t *restrict bits) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        for (size_t byte = 0; byte < row_bytes; byte++) {
            uint8_t packed[BATCH] = {0};
            for (size_t lane = 8 * byte; lane < 8 * byte + 8 && lane < lane_count; lane++) {
                const uint8_t *restrict flags = lanes[lane] + at;
                uint8_t bit = 1 << lane % 8;
                for (size_t i = 0; i < size; i++) packed[i] |= -(flags[i] != 0) & bit;
            }
            uint8_t *column = bits + at * row_bytes + byte;
            UNROLLED for (size_t i = 0; i < size; i++) column[i * row_bytes] = packed[i];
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

INLINE void count_cells(AddBits add16, AddBits add64, const Counters *counters, const uint32_t *cells,
                        const uint8_t *bits, size_t rows) {
    uint8_t *narrow = counters->narrow;
    size_t width = counters->width;
    if (width == 16) {
        UNROLLED for (size_t i = 0; i < rows; i++)
            if (RARELY(add16(narrow + (size_t)cells[i] * 16, bits + 2 * i) == UINT8_MAX)) spill(counters, cells[i]);
        return;
    }
    for (size_t i = 0; i < rows; i++, bits += width / 8) {
        uint8_t *row = narrow + cells[i] * width;
        for (size_t lane = 64; lane < width; lane += 64) add64(row + lane, bits + lane / 8);
        if (RARELY(add64(row, bits) == UINT8_MAX)) spill(counters, cells[i]);
    }
}

INLINE void count(AddBits add16, AddBits add64, const Counters *counters, const uint32_t *major, uint32_t stride,
                  const uint32_t *minor, const uint8_t *bits, size_t rows) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        uint32_t cells[BATCH];
        if (major)
            for (size_t i = 0; i < size; i++) cells[i] = major[at + i] * stride + minor[at + i];
        count_cells(add16, add64, counters, major ? cells : minor + at, bits + at * (counters->width / 8), size);
    }
}

#define DEFINE_LOOPS(set, TARGET)                                                                               \
    TARGET static void locate_##set(const Guide *g, const int64_t *v, const uint8_t *m, size_t n, uint32_t *b) { \
        locate(g, v, m, n, b);                                                                                  \
    }                                                                                                           \
    TARGET static void pack_##set(const uint8_t **l, size_t k, size_t n, size_t w, uint8_t *b) {                \
        pack(l, k, n, w, b);                                                                                    \
    }                                                                                                           \
    TARGET static void count_##set(const Counters *c, const uint32_t *a, uint32_t s, const uint32_t *b,         \
                                   const uint8_t *bits, size_t n) {                                             \
        count(add16_##set, add64_##set, c, a, s, b, bits, n);                                                   \
    }                                                                                                           \
    static const Loops set = {#set, locate_##set, pack_##set, count_##set};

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
