#include "vector_loops.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Rows a pass: short passes over L1-sized scratch vectorise, where one fused loop would not. */
enum { BATCH = 256, REST_BATCHES = 32, WORD_MAX = 127 };

static const int64_t INFINITY_BITS = 0x7ff0000000000000;
static const int32_t ONE_BITS = 0x3f800000;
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

/* Adds 16 or 64 bits to as many 8-bit counters, and returns the first of those. */
typedef uint8_t (*AddBits)(uint8_t *counters, const uint8_t *bits);

/* What each instruction set does in its own way. */
typedef struct {
    void (*to_slots)(const Guide *, uint32_t *offsets, size_t rows);
    /* Gives each slot its hinted bucket, lists the places of those in doubt, and returns how many these are. */
    size_t (*read_hints)(const uint32_t *table, const uint32_t *slots, size_t rows, uint32_t *buckets, uint32_t *places);
    uint64_t (*to_word)(const uint8_t *bits); /* puts each lane's bit in its counter's place */
    AddBits add16, add64;
} Steps;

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
INLINE void renew_hint(const Guide *guide, int is_float, uint32_t cell) {
    uint32_t bucket = guide->cells[cell], begin = cell << SLOT_BITS, end = begin + (1 << SLOT_BITS);
    uint32_t first = 0, last = 255;
    const Extent *own = guide->extents + bucket, *next = own + 1;
    if (own->low < own->high && slot_of(guide, is_float, own->low) < begin)
        first = clamp(slot_of(guide, is_float, own->high), begin, end) - begin;
    if (guide->cells[cell + 1] == bucket + 1 && next->low < next->high && slot_of(guide, is_float, next->high) >= end)
        last = clamp(slot_of(guide, is_float, next->low), begin, end - 1) - begin;
    guide->hints[cell] = HINT(bucket, first, last);
}

/* One look-up settles all but a few values. Returns how many lay at an end of their extent, where no hint helps. */
INLINE size_t follow_hints(Steps steps, const Guide *guide, int is_float, const int64_t *restrict values,
                           const uint32_t *restrict slots, size_t rows, uint32_t *restrict buckets) {
    uint32_t places[BATCH + 16];
    size_t at_an_end = 0;
    for (size_t k = 0, doubts = steps.read_hints(guide->hints, slots, rows, buckets, places); k < doubts; k++) {
        uint32_t i = places[k], cell = slots[i] >> SLOT_BITS;
        int64_t key = key_of(is_float, values[i]);
        const Extent *extent = guide->extents + (buckets[i] = find_bucket(guide, cell, key));
        if (key == extent->low || key == extent->high) at_an_end++;
        else if (buckets[i] > 0 && buckets[i] < guide->edge_count) renew_hint(guide, is_float, cell);
    }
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

/* The totals of many lanes lie beyond the caches, so they are fetched one row ahead. */
INLINE void spill_or_prepare(const Counters *counters, size_t cell, uint8_t reached) {
    const int64_t *totals = counters->totals + cell * counters->lanes;
    if (reached == UINT8_MAX) spill(counters, cell);
    else for (size_t lane = 0; lane < counters->lanes; lane += 8) __builtin_prefetch(totals + lane, 1, 2);
}

__attribute__((noinline)) static void spill_word(const Counters *counters, size_t cell) {
    uint64_t *words = (uint64_t *)counters->narrow, word = words[cell];
    int64_t *restrict totals = counters->totals + cell * counters->lanes;
    words[cell] = 0;
    totals[0] += word & WORD_MAX;
    UNROLLED for (size_t lane = 1; lane < WORD_LANES; lane++)
        if (lane < counters->lanes) totals[lane] += word >> (7 * lane + 1) & WORD_MAX;
}

void spill_cells(const Counters *counters, size_t cells) {
    for (size_t cell = 0; cell < cells; cell++) {
        if (counters->lanes > WORD_LANES) {
            if (counters->narrow[cell * counters->width]) spill(counters, cell);
        } else if (((const uint64_t *)counters->narrow)[cell]) {
            spill_word(counters, cell);
        }
    }
}

INLINE void count_words(Steps steps, const Counters *counters, const uint32_t *cells, const uint8_t *bits, size_t rows) {
    uint64_t *words = (uint64_t *)counters->narrow;
    UNROLLED for (size_t i = 0; i < rows; i++) {
        size_t cell = cells[i];
        uint64_t sum = words[cell] += steps.to_word(bits + 2 * i);
        if (RARELY((uint8_t)sum == WORD_MAX)) spill_word(counters, cell);
    }
}

INLINE void count_cells(AddBits add, size_t width, const Counters *counters, const uint32_t *cells,
                        const uint8_t *bits, size_t rows) {
    uint8_t *narrow = counters->narrow;
    UNROLLED for (size_t i = 0; i < rows; i++) {
        uint8_t *row = narrow + cells[i] * width;
        for (size_t lane = 64; lane < width; lane += 64) add(row + lane, bits + i * (width / 8) + lane / 8);
        uint8_t reached = add(row, bits + i * (width / 8));
        if (RARELY(reached >= UINT8_MAX - (width > 16))) spill_or_prepare(counters, cells[i], reached);
    }
}

INLINE void count(Steps steps, const Counters *counters, const uint32_t *major, uint32_t stride, const uint32_t *minor,
                  const uint8_t *bits, size_t rows) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        uint32_t on_grid[BATCH];
        if (major)
            for (size_t i = 0; i < size; i++) on_grid[i] = major[at + i] * stride + minor[at + i];
        const uint32_t *cells = major ? on_grid : minor + at;
        const uint8_t *own = bits + at * (counters->width / 8);
        if (counters->prefetches)
            for (size_t i = 0; i < size; i++) __builtin_prefetch(counters->narrow + cells[i] * counters->cell_bytes, 1);
        switch (counters->cell_bytes) { /* a constant width unrolls */
        case 8: count_words(steps, counters, cells, own, size); break;
        case 16: count_cells(steps.add16, 16, counters, cells, own, size); break;
        case 64: count_cells(steps.add64, 64, counters, cells, own, size); break;
        case 128: count_cells(steps.add64, 128, counters, cells, own, size); break;
        default: count_cells(steps.add64, counters->width, counters, cells, own, size);
        }
    }
}

#define STEPS(set) (Steps){to_slots_##set, read_hints_##set, to_word_##set, add16_##set, add64_##set}
#define DEFINE_LOOPS(set, TARGET)                                                                               \
    TARGET static void widen_##set(char k, size_t s, const void *x, size_t n, int64_t *v) {                     \
        widen(k, s, x, n, v);                                                                                   \
    }                                                                                                           \
    TARGET static void locate_##set(Guide *g, const int64_t *v, const uint8_t *m, size_t n, uint32_t *b) {      \
        locate(STEPS(set), g, v, m, n, b);                                                                      \
    }                                                                                                           \
    TARGET static void pack_##set(const uint8_t **l, size_t k, size_t n, size_t w, uint8_t *b) {                \
        pack(l, k, n, w, b);                                                                                    \
    }                                                                                                           \
    TARGET static void count_##set(const Counters *c, const uint32_t *a, uint32_t s, const uint32_t *b,         \
                                   const uint8_t *bits, size_t n) {                                             \
        count(STEPS(set), c, a, s, b, bits, n);                                                                 \
    }                                                                                                           \
    static const Loops set = {#set, widen_##set, locate_##set, pack_##set, count_##set};

static inline void to_slots_portable(const Guide *restrict guide, uint32_t *restrict offsets, size_t rows) {
    UNROLLED for (size_t i = 0; i < rows; i++) offsets[i] = slot_at(guide, offsets[i]);
}

INLINE void look_up(const uint32_t *table, const uint32_t *slots, size_t rows, uint32_t *hints) {
    UNROLLED for (size_t i = 0; i < rows; i++) {
        uint32_t hint = table[slots[i] >> SLOT_BITS];
        __asm__("" : "+r"(hint)); /* compilers would emulate a gather, which is slower */
        hints[i] = hint;
    }
}

INLINE size_t read_hints_portable(const uint32_t *table, const uint32_t *slots, size_t rows, uint32_t *restrict buckets,
                                  uint32_t *places) {
    uint32_t hints[BATCH];
    uint8_t in_doubt[BATCH] = {0};
    size_t count = 0;
    look_up(table, slots, rows, hints);
    for (size_t i = 0; i < rows; i++) {
        int32_t slot = slots[i] & 255, first = hints[i] >> 8 & 511, last = hints[i] & 255;
        buckets[i] = (hints[i] >> 17) + (slot > last);
        in_doubt[i] = (slot >= first) & (slot <= last);
    }
    for (const uint8_t *next = in_doubt; (next = memchr(next, 1, in_doubt + rows - next)); next++)
        places[count++] = next - in_doubt;
    return count;
}

#define WORD1(n) (((n) & 1) + ((n) & 2) * (1ull << 7) + ((n) & 4) * (1ull << 13) + ((n) & 8) * (1ull << 19) + \
                  ((n) & 16) * (1ull << 25) + ((n) & 32) * (1ull << 31) + ((n) & 64) * (1ull << 37) + ((n) & 128) * (1ull << 43))
#define TIMES4(F, n) F(n), F(n + 1), F(n + 2), F(n + 3)
#define TIMES16(F, n) TIMES4(F, n), TIMES4(F, n + 4), TIMES4(F, n + 8), TIMES4(F, n + 12)
#define TIMES64(F, n) TIMES16(F, n), TIMES16(F, n + 16), TIMES16(F, n + 32), TIMES16(F, n + 48)
#define EACH_BYTE(F) {TIMES64(F, 0), TIMES64(F, 64), TIMES64(F, 128), TIMES64(F, 192)}
static const uint64_t WORDS[256] = EACH_BYTE(WORD1);

static inline uint64_t to_word_portable(const uint8_t *bits) { return WORDS[bits[0]] | (uint64_t)(bits[1] & 1) << 57; }

/* Portable: eight counters in one 64-bit addition. No carry crosses them, as none passes 255. */
#define SPREAD1(n) {(n) & 1, (n) >> 1 & 1, (n) >> 2 & 1, (n) >> 3 & 1, (n) >> 4 & 1, (n) >> 5 & 1, (n) >> 6 & 1, (n) >> 7}
static const uint8_t SPREAD[256][8] = EACH_BYTE(SPREAD1);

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
#define to_word_avx2 to_word_portable /* some processors with AVX2 are slow at PDEP */
#define to_slots_avx2 to_slots_portable
#define read_hints_avx2 read_hints_portable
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
AVX512 static inline uint64_t to_word_avx512(const uint8_t *bits) {
    uint16_t lanes;
    memcpy(&lanes, bits, sizeof lanes);
    return _pdep_u64(lanes, WORD1(255) | 1ull << 57);
}
AVX512 static inline __m512i of_zones_avx512(const uint32_t *table, __m512i zones) {
    return _mm512_permutex2var_epi32(_mm512_loadu_si512(table), zones, _mm512_loadu_si512(table + 16));
}
AVX512 static inline void to_slots_avx512(const Guide *restrict guide, uint32_t *restrict offsets, size_t rows) {
    for (size_t i = 0; i < rows; i += 16) {
        __m512i at = _mm512_load_si512(offsets + i), zones = _mm512_srlv_epi32(at, _mm512_set1_epi32(guide->zone_shift));
        __m512i within = _mm512_srlv_epi32(at, of_zones_avx512(guide->shifts, zones));
        _mm512_store_si512(offsets + i, _mm512_add_epi32(of_zones_avx512(guide->bases, zones), within));
    }
}
AVX512 static inline size_t read_hints_avx512(const uint32_t *table, const uint32_t *slots, size_t rows,
                                              uint32_t *buckets, uint32_t *places) {
    if (rows < BATCH) return read_hints_portable(table, slots, rows, buckets, places);
    const __m512i byte = _mm512_set1_epi32(255), one = _mm512_set1_epi32(1);
    __m512i here = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    _Alignas(64) uint32_t hints[BATCH];
    size_t count = 0;
    look_up(table, slots, BATCH, hints);
    for (size_t i = 0; i < BATCH; i += 16, here = _mm512_add_epi32(here, _mm512_set1_epi32(16))) {
        __m512i hint = _mm512_load_si512(hints + i);
        __m512i slot = _mm512_load_si512(slots + i) & byte, bucket = _mm512_srli_epi32(hint, 17);
        __m512i first = _mm512_srli_epi32(hint, 8) & _mm512_set1_epi32(511);
        __mmask16 is_past = _mm512_cmpgt_epi32_mask(slot, hint & byte);
        __mmask16 in_doubt = _mm512_mask_cmpge_epi32_mask(_knot_mask16(is_past), slot, first);
        _mm512_storeu_si512(buckets + i, _mm512_mask_add_epi32(bucket, is_past, bucket, one));
        _mm512_storeu_si512(places + count, _mm512_mask_compress_epi32(here, in_doubt, here));
        count += __builtin_popcount(in_doubt);
    }
    return count;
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
