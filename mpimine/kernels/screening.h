/* Finds where the best confidence of several targets can lie, in loops over the targets that become vectors.
   It works in floating point, and leans by more than rounding can towards keeping a range. */
#ifndef MPIMINE_SCREENING_H
#define MPIMINE_SCREENING_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH_TARGET(j) _Pragma("GCC unroll 1") for (int j = 0; j < TARGETS; j++)
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

enum { TARGETS = 8 };
typedef double Targets[TARGETS];

typedef struct {
    /* The targets share their u, and so these parts of a `Curve`. No bucket may have the minimum rows by itself. */
    ptrdiff_t n;
    const int64_t *x;
    const int32_t *bucket, *latest;
    const uint8_t *finest; /* NULL if all buckets are */
    const int64_t *totals; /* buckets x lanes; MAX_SCREENED_ROWS keeps the hits within 32 bits */
    ptrdiff_t lanes, hits_lanes[TARGETS];
    Targets thetas;
    Targets *work; /* room for 3 * (n + 2) */
    /* The results. The optimum lies from point first[0] to last[0], and the range of its bound from first[1] to last[1]. */
    Targets hits, coarse_hits, excess /* the greatest v - theta * u of a bucket */, first[2], last[2];
} Screen;

/* Finds the stretch that holds every range that is as steep as the best of the shortest ones.
   With `optimism`, a range leaves out the misses of its end buckets that are avoidable. */
INLINE void find_steepest(Screen *s, const Targets *restrict y, const Targets *restrict avoidable, int optimism,
                          Targets *restrict lows) {
    Targets theta = {0}, lowest, highest, last = {0};
    for (ptrdiff_t t = 2; t <= s->n; t++) {
        ptrdiff_t start = s->latest[t];
        if (start < 0) continue;
        double rows = s->x[t] - s->x[start];
        EACH_TARGET(j) {
            double least = rows - optimism * (avoidable[start][j] + avoidable[t - 1][j]);
            double slope = (y[t][j] - y[start][j]) / (least + 1e-9); /* without hits, `least` may be 0 */
            theta[j] = GREATER(slope, theta[j]);
        }
    }
    EACH_TARGET(j) lowest[j] = INFINITY, highest[j] = -INFINITY;
    for (ptrdiff_t t = 0; t <= s->n; t++) {
        ptrdiff_t start = s->latest[t];
        double x = s->x[t], point = t, slack = 1e-14 * s->x[s->n];
        EACH_TARGET(j) {
            double level = y[t][j] - theta[j] * (x + optimism * avoidable[t][j]);
            lows[t][j] = lowest[j] = LESSER(level, lowest[j]);
        }
        if (start < 0) continue;
        EACH_TARGET(j) {
            double level = y[t][j] - theta[j] * (x - optimism * avoidable[t - 1][j]) + slack;
            double reached = level >= lows[start][j] ? level : -INFINITY, stop = level >= lows[start][j] ? point : 0;
            highest[j] = GREATER(reached, highest[j]);
            last[j] = GREATER(stop, last[j]);
        }
    }
    for (int j = 0; j < TARGETS; j++) {
        ptrdiff_t first = 0, stop = last[j];
        while (first < stop) { /* `lows` never rises */
            ptrdiff_t middle = (first + stop) / 2;
            if (lows[middle][j] > highest[j]) first = middle + 1;
            else stop = middle;
        }
        s->first[optimism][j] = first, s->last[optimism][j] = last[j];
    }
}

INLINE void screen_portable(Screen *restrict s) {
    Targets *restrict y = s->work, *restrict avoidable = y + s->n + 2, *restrict lows = avoidable + s->n + 2;
    EACH_TARGET(j) y[0][j] = avoidable[s->n][j] = s->coarse_hits[j] = 0, s->excess[j] = -INFINITY;
    for (ptrdiff_t k = 0; k < s->n; k++) {
        const int64_t *counts = s->totals + s->bucket[k] * s->lanes;
        __builtin_prefetch(counts + s->hits_lanes[TARGETS - 1] + TARGETS); /* the next targets' */
        int32_t hits[TARGETS]; /* AVX2 converts only these to doubles */
        for (int j = 0; j < TARGETS; j++) hits[j] = counts[s->hits_lanes[j]];
        double u = s->x[k + 1] - s->x[k], is_coarse = s->finest && !s->finest[s->bucket[k]];
        EACH_TARGET(j) {
            double v = hits[j], excess = v - s->thetas[j] * u;
            y[k + 1][j] = y[k][j] + v;
            avoidable[k][j] = is_coarse * (u - v);
            s->coarse_hits[j] += is_coarse * v;
            s->excess[j] = GREATER(excess, s->excess[j]);
        }
    }
    EACH_TARGET(j) s->hits[j] = y[s->n][j];
    find_steepest(s, y, avoidable, 0, lows);
    if (s->finest) find_steepest(s, y, avoidable, 1, lows);
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void screen_avx2(Screen *s) { screen_portable(s); }
#endif

static void screen_targets(Screen *s) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) screen_avx2(s);
    else
#endif
        screen_portable(s);
}

#endif
