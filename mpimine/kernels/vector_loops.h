/* The loops of the scan, built once for each instruction set and chosen at run time. */
#ifndef MPIMINE_VECTOR_LOOPS_H
#define MPIMINE_VECTOR_LOOPS_H

#include <stddef.h>
#include <stdint.h>

/* The least and greatest key seen in a bucket; low > high while it is empty. */
typedef struct { int64_t low, high; } Extent;

/* The axis is cut into zones, each zone into cells of its own width, and each cell into 2^SLOT_BITS slots. */
typedef struct { uint32_t base, shift; } Zone;
enum { SLOT_BITS = 8 };

/* What the extents so far prove about a cell, in 32 bits: the slots before `first` lie within the extent of
   `bucket`, those after `last` within that of the next bucket, and the others are in doubt. */
#define HINT(bucket, first, last) ((uint32_t)(bucket) << 17 | (uint32_t)(first) << 8 | (uint32_t)(last))
enum { NO_HINT = HINT(0, 0, 255), MAX_HINTED_EDGES = (1 << 15) - 1 };

/* Keys are placed by the bits of a double, a logarithmic scale on which heavy tails and outliers cannot crowd
   the other values. That double is the value itself, or its distance from the guide's centre. */
enum { FLOATS, CENTRED_FLOATS, CENTRED_INTEGERS };

/* A two-level table from a key to its bucket.
   Bucket i holds edges[i-1] < key <= edges[i]; bucket edge_count + 1 holds the missing values. */
typedef struct {
    int axis;
    int64_t centre;      /* a key */
    int64_t first, last; /* positions of the outer edges */
    uint32_t zone_shift, edge_count;
    uint32_t slot_bits;  /* 0 if there are no hints */
    uint32_t hints_rest; /* batches until hints are tried again */
    const int64_t *edges;
    const Zone *zones;     /* give the slot: base + (offset >> shift) */
    const uint32_t *cells; /* the first bucket that reaches into each cell */
    uint32_t *hints;
    Extent *extents;
} Guide;

/* Counters for each cell and lane: 8-bit ones for speed, spilled into 64-bit totals before they wrap.
   Lane 0 must be set in every row: it is the one that is watched. */
typedef struct {
    size_t lanes;
    size_t width; /* narrow counters a cell: 16, or a multiple of 64 */
    uint8_t *narrow;
    int64_t *totals;
    int prefetches; /* for more cells than the cache holds */
} Counters;

typedef struct {
    const char *name;
    /* Turns numbers of 1, 2 or 4 bytes into what `locate` takes. `kind` is NumPy's: 'f', 'i' or 'u'. */
    void (*widen)(char kind, size_t itemsize, const void *numbers, size_t rows, int64_t *values);
    /* `values` are doubles or 64-bit integers, as the guide says; `valid` may be NULL. */
    void (*locate)(Guide *, const int64_t *values, const uint8_t *valid, size_t rows, uint32_t *buckets);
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
