/* Adds each row's limbs to the sums of its cell, in the lanes that are true in the row. */
#include <stdint.h>

typedef int64_t eight __attribute__((vector_size(64), aligned(8)));

typedef struct {
    int64_t *sums;         /* cells x bytes x (limbs + 1) x 8 lanes; the last limb takes only carries */
    const int64_t *masks;  /* 256 x 8: each bit of a byte as a whole word */
    const int64_t *bytes;  /* which of a row's packed bytes are summed */
    int64_t byte_count, limbs, row_bytes;
    int64_t *lone_sums;    /* cells x limbs, in place of the last byte's if that has only `lone_lane`; or NULL */
    int64_t lone_lane;
} summing;

#define ROWS const uint8_t *bits, const int64_t *addends, const uint32_t *minor, const uint32_t *major, uint32_t stride

static inline __attribute__((always_inline)) void add_all(summing s, int64_t limbs, int64_t count, ROWS) {
    for (int64_t row = 0; row < count; row++, bits += s.row_bytes, addends += limbs) {
        int64_t cell = minor[row] + (major ? (int64_t)major[row] * stride : 0);
        eight *sums = (eight *)s.sums + cell * s.byte_count * (limbs + 1);
        for (int64_t at = 0; at < s.byte_count - (s.lone_sums != 0); at++, sums += limbs + 1) {
            eight mask = ((const eight *)s.masks)[bits[s.bytes[at]]];
            for (int64_t limb = 0; limb < limbs; limb++) sums[limb] += mask & addends[limb];
        }
        if (!s.lone_sums) continue;
        int64_t mask = -(int64_t)(bits[s.lone_lane >> 3] >> (s.lone_lane & 7) & 1);
        for (int64_t limb = 0; limb < limbs; limb++) s.lone_sums[cell * limbs + limb] += mask & addends[limb];
    }
}

#define ADD_FOR(name, attributes)                                                      \
    attributes static void name(summing s, int64_t count, ROWS) {                      \
        if (s.limbs == 2) add_all(s, 2, count, bits, addends, minor, major, stride);   \
        else add_all(s, s.limbs, count, bits, addends, minor, major, stride);          \
    }
ADD_FOR(add_portably, )
#ifdef __x86_64__
ADD_FOR(add_avx2, __attribute__((target("avx2"))))
ADD_FOR(add_avx512, __attribute__((target("avx512f"))))
#endif

static void add_masked(summing s, int64_t count, ROWS) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return add_avx512(s, count, bits, addends, minor, major, stride);
    if (__builtin_cpu_supports("avx2")) return add_avx2(s, count, bits, addends, minor, major, stride);
#endif
    add_portably(s, count, bits, addends, minor, major, stride);
}
