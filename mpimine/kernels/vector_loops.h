/* The loops of the scan, built once for each instruction set and chosen at run time. */
#ifndef MPIMINE_VECTOR_LOOPS_H
#define MPIMINE_VECTOR_LOOPS_H

#include <stddef.h>
#include <stdint.h>

/* The least and greatest key seen in a bucket; low > high while it is empty. */
typedef struct { int64_t low, high; } Extent;

/* A stretch of the axis, cut into cells of 2^shift positions. */
typedef struct { uint32_t base, shift; } Zone;

/* A two-level table from a key to the first bucket that it can be in.
   Bucket i holds edges[i-1] < key <= edges[i]; bucket edge_count + 1 holds the missing values. */
typedef struct {
    int is_float;
    int64_t centre;      /* integers are placed by their distance from here */
    int64_t first, last; /* positions of the outer edges */
    uint32_t zone_shift, edge_count;
    const int64_t *edges;
    const Zone *zones;
    const uint32_t *cells;
    Extent *extents;
} Guide;

/* Counters for each cell and lane: 8-bit ones for speed, spilled into 64-bit totals before they wrap.
   Lane 0 must be set in every row: it is the one that is watched. */
typedef struct {
    size_t lanes;
    size_t width; /* narrow counters a cell: 16, or a multiple of 64 */
    uint8_t *narrow;
    int64_t *totals;
} Counters;

typedef struct {
    const char *name;
    /* `values` are doubles or 64-bit integers, as the guide says; `valid` may be NULL. */
    void (*locate)(const Guide *, const int64_t *values, const uint8_t *valid, size_t rows, uint32_t *buckets);
    /* Turns one byte array a lane into `row_bytes` bytes of bits a row. */
    void (*pack)(const uint8_t **lanes, size_t lane_count, size_t rows, size_t row_bytes, uint8_t *bits);
    /* Adds each row's bits to cell major * stride + minor, or to cell `minor` if `major` is NULL. */
    void (*count)(const Counters *, const uint32_t *major, uint32_t stride, const uint32_t *minor,
                  const uint8_t *bits, size_t rows);
} Loops;

/* The sets that this CPU can run, fastest first; NULL past the last. */
const Loops *supported_loops(int index);

/* Where a key lies on the guide's axis. Never decreases as the key grows. */
int64_t axis_position(const Guide *, int64_t key);

void spill_cell(const Counters *, size_t cell);

#endif
