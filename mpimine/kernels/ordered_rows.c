#include "ordered_rows.h"

#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

enum { FEW = 24, LEAF_BITS = 12, BRANCH_BITS = 8, MAX_WIDTH = 24 };

static void insertion_sort(row *rows, int64_t count) {
    for (int64_t i = 1; i < count; i++) {
        if (rows[i].key >= rows[i - 1].key) continue;
        row moved = rows[i];
        int64_t at = i;
        do rows[at] = rows[at - 1];
        while (--at && moved.key < rows[at - 1].key);
        rows[at] = moved;
    }
}

/* A radix sort from the top, over the span that the keys have. The result is in `spare` if `ends_in_spare`.
   Each level takes at least 6 bits off that span, so there are at most 11. */
static void sort_span(row *rows, row *spare, int64_t count, int ends_in_spare) {
    int64_t low = INT64_MAX, high = INT64_MIN;
    for (int64_t i = 0; i < count; i++) {
        low = rows[i].key < low ? rows[i].key : low;
        high = rows[i].key > high ? rows[i].key : high;
    }
    if (count <= FEW || low == high) {
        insertion_sort(rows, count);
        if (ends_in_spare) memcpy(spare, rows, count * sizeof(row));
        return;
    }
    /* Few rows get more digits than there are rows, which leaves them nearly in order. */
    int bits = 66 - __builtin_clzll(count), is_leaf = bits <= LEAF_BITS + 2;
    bits = !is_leaf ? BRANCH_BITS : bits < LEAF_BITS ? bits : LEAF_BITS;
    int shift = 64 - __builtin_clzll((uint64_t)high - low) - bits;
    shift = shift < 0 ? 0 : shift;
    uint32_t digits = (((uint64_t)high - low) >> shift) + 1, ends[digits], reached = 0, most = 0;
    memset(ends, 0, sizeof ends);
    for (int64_t i = 0; i < count; i++) ends[((uint64_t)rows[i].key - low) >> shift]++;
    for (uint32_t digit = 0; digit < digits; digit++) {
        uint32_t size = ends[digit];
        most = size > most ? size : most;
        ends[digit] = reached;
        reached += size;
    }
    for (int64_t i = 0; i < count; i++) spare[ends[((uint64_t)rows[i].key - low) >> shift]++] = rows[i];
    if (most <= FEW) {
        insertion_sort(spare, count);
        if (!ends_in_spare) memcpy(rows, spare, count * sizeof(row));
        return;
    }
    for (uint32_t digit = 0, start = 0; digit < digits; start = ends[digit++])
        if (start < ends[digit]) sort_span(spare + start, rows + start, ends[digit] - start, !ends_in_spare);
}

void sort_rows(row *from, row *to, int64_t count) { sort_span(from, to, count, 1); }

/* Kadane's algorithm for `width` slopes at once, which the compiler turns into vectors. */
INLINE void walk_some(const row *rows, int64_t count, const slope *slopes, int used, envelope *found, int width) {
    int32_t u[MAX_WIDTH] = {0}, v[MAX_WIDTH] = {0}, u_bit[MAX_WIDTH] = {0}, v_bit[MAX_WIDTH] = {0};
    double theta[MAX_WIDTH] = {0}, lowest[MAX_WIDTH], highest[MAX_WIDTH], inside[MAX_WIDTH], level[MAX_WIDTH];
    for (int k = 0; k < width; k++) lowest[k] = level[k] = 0, highest[k] = inside[k] = -INFINITY;
    for (int k = 0; k < used; k++)
        u_bit[k] = 1 << slopes[k].rows_lane, v_bit[k] = 1 << slopes[k].hits_lane, theta[k] = slopes[k].theta;
    for (int64_t i = 0; i < count; i++) {
        int32_t lanes = rows[i].lanes;
#pragma GCC unroll 1
        for (int k = 0; k < width; k++) u[k] += (lanes & u_bit[k]) != 0, v[k] += (lanes & v_bit[k]) != 0;
        if (i + 1 < count && rows[i + 1].key == rows[i].key) continue; /* no range ends within a value */
#pragma GCC unroll 4
        for (int k = 0; k < width; k++) {
            double least = level[k] < lowest[k] ? level[k] : lowest[k], here = v[k] - theta[k] * u[k];
            lowest[k] = least;
            level[k] = here;
            highest[k] = here > highest[k] ? here : highest[k];
            inside[k] = here - least > inside[k] ? here - least : inside[k];
        }
    }
    for (int k = 0; k < used; k++) found[k] = (envelope){lowest[k], highest[k], inside[k]};
}

INLINE void walk(const row *rows, int64_t count, const slope *slopes, int64_t left, envelope *found) {
    for (; left > 8; left -= MAX_WIDTH, slopes += MAX_WIDTH, found += MAX_WIDTH)
        walk_some(rows, count, slopes, left < MAX_WIDTH ? left : MAX_WIDTH, found, MAX_WIDTH);
    if (left > 0) walk_some(rows, count, slopes, left, found, 8);
}

#define WALK_FOR(name, instructions)                                                                            \
    __attribute__((target(instructions))) static void name(const row *rows, int64_t count, const slope *slopes, \
                                                           int64_t slope_count, envelope *found) {              \
        walk(rows, count, slopes, slope_count, found);                                                          \
    }
#ifdef __x86_64__
WALK_FOR(walk_avx512, "avx512f,avx512vl")
WALK_FOR(walk_avx2, "avx2")
#endif

void walk_rows(const row *rows, int64_t count, const slope *slopes, int64_t slope_count, envelope *found) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512vl")) return walk_avx512(rows, count, slopes, slope_count, found);
    if (__builtin_cpu_supports("avx2")) return walk_avx2(rows, count, slopes, slope_count, found);
#endif
    walk(rows, count, slopes, slope_count, found);
}
