#include "ordered_rows.h"

#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

enum { FEW = 24, LEAF_BITS = 12, BRANCH_BITS = 8 };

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

/* Kadane's algorithm for 8 slopes. Each loop over them becomes one vector. */
typedef struct {
    int64_t u_bit[8], v_bit[8];
    double theta[8], u[8], v[8], level[8], lowest[8], highest[8], inside[8];
} walker;

INLINE double one_if(int64_t bit) {
    union { int64_t bits; double value; } one = {bit ? 0x3FF0000000000000 : 0};
    return one.value;
}

INLINE void step(walker *w, int64_t lanes, int ends_value) {
#pragma GCC unroll 1
    for (int k = 0; k < 8; k++) {
        w->u[k] += one_if(lanes & w->u_bit[k]);
        w->v[k] += one_if(lanes & w->v_bit[k]);
    }
    if (!ends_value) return;
#pragma GCC unroll 1
    for (int k = 0; k < 8; k++) {
        double least = w->level[k] < w->lowest[k] ? w->level[k] : w->lowest[k], here = w->v[k] - w->theta[k] * w->u[k];
        w->lowest[k] = least;
        w->level[k] = here;
        w->highest[k] = here > w->highest[k] ? here : w->highest[k];
        w->inside[k] = here - least > w->inside[k] ? here - least : w->inside[k];
    }
}

INLINE void walk(const row *rows, int64_t count, const slope *slopes, int64_t left, envelope *found) {
    for (; left > 0; left -= 8, slopes += 8, found += 8) {
        walker w = {0};
        for (int k = 0; k < 8; k++) {
            slope own = slopes[k < left ? k : 0];
            w.u_bit[k] = 1 << own.rows_lane, w.v_bit[k] = 1 << own.hits_lane, w.theta[k] = own.theta;
            w.highest[k] = w.inside[k] = -INFINITY;
        }
        for (int64_t i = 0; i + 1 < count; i++) step(&w, rows[i].lanes, rows[i + 1].key != rows[i].key);
        if (count) step(&w, rows[count - 1].lanes, 1);
        for (int k = 0; k < 8 && k < left; k++) found[k] = (envelope){w.lowest[k], w.highest[k], w.inside[k]};
    }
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
