/* From the lanes of rows to the counts of their cells. */
#ifndef MPIMINE_VECTOR_COUNTING_H
#define MPIMINE_VECTOR_COUNTING_H

#include "vector_steps.h"

INLINE void pack_byte(const uint8_t **lanes, size_t lane, size_t lane_count, size_t at, size_t rows,
                      uint8_t *restrict packed) {
    memset(packed, 0, BATCH);
    for (uint8_t bit = 1; bit && lane < lane_count; bit <<= 1, lane++) {
        const uint8_t *restrict flags = lanes[lane] + at;
        for (size_t i = 0; i < rows; i++) packed[i] |= -(flags[i] != 0) & bit;
    }
}

INLINE void pack(const uint8_t **lanes, size_t lane_count, size_t rows, size_t row_bytes, uint8_t *restrict bits) {
    for (size_t at = 0; at < rows; at += BATCH) {
        size_t size = rows - at < BATCH ? rows - at : BATCH;
        uint8_t low[BATCH], high[BATCH], pairs[2 * BATCH], *column = bits + at * row_bytes;
        pack_byte(lanes, 0, lane_count, at, size, low);
        pack_byte(lanes, 8, lane_count, at, size, high);
        for (size_t i = 0; i < BATCH; i++) pairs[2 * i] = low[i], pairs[2 * i + 1] = high[i];
        if (row_bytes == 2) memcpy(column, pairs, 2 * size);
        else UNROLLED for (size_t i = 0; i < size; i++) memcpy(column + i * row_bytes, pairs + 2 * i, 2);
    }
}

INLINE void *totals_of(const Counters *counters, size_t cell) {
    return counters->totals + cell * counters->lanes * counters->total_bytes;
}

#define ADD_TO(Total) \
    for (size_t lane = 0; lane < lanes; lane++) ((Total *)totals)[lane] += narrow[lane]

INLINE void spill(const Counters *counters, size_t cell) {
    uint8_t *restrict narrow = counters->narrow + cell * counters->width;
    void *restrict totals = totals_of(counters, cell);
    size_t lanes = counters->lanes;
    if (counters->total_bytes == 4) ADD_TO(int32_t);
    else ADD_TO(int64_t);
    memset(narrow, 0, counters->width);
}

/* The totals of many lanes lie beyond the caches, so they are fetched one row ahead. */
INLINE void spill_or_prepare(const Counters *counters, size_t cell, uint8_t reached) {
    const char *at = totals_of(counters, cell), *end = totals_of(counters, cell + 1);
    if (reached == UINT8_MAX) spill(counters, cell);
    else for (at -= (uintptr_t)at % 64; at < end; at += 64) __builtin_prefetch(at, 1, 2);
}

__attribute__((noinline)) static void spill_word(const Counters *counters, size_t cell) {
    uint64_t *words = (uint64_t *)counters->narrow, word = words[cell];
    int64_t *restrict totals = totals_of(counters, cell);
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

#endif
