/* The steps of each instruction set, and the choice among the sets. */
#include "vector_counting.h"
#include "vector_locating.h"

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

/* The cells are found in vectors, which leaves two loads and a store for each row.
   It takes 8 rows at a time, and so may write hints past `rows`, but not past BATCH. */
INLINE void look_up(const uint32_t *table, const uint32_t *slots, size_t rows, uint32_t *hints) {
    _Alignas(64) uint32_t cells[BATCH + 8];
    for (size_t i = 0; i < rows; i++) cells[i] = slots[i] >> SLOT_BITS;
    memset(cells + rows, 0, 8 * sizeof *cells);
    for (const uint32_t *next = cells; next < cells + rows; next += 8, hints += 8) {
        UNROLLED for (size_t i = 0; i < 8; i++) {
            uint32_t hint = table[next[i]];
            __asm__("" : "+r"(hint)); /* compilers would emulate a gather, which is slower */
            hints[i] = hint;
        }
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
