/* The loops of the scan, built once for each instruction set and chosen at run time. */
#ifndef MPIMINE_VECTOR_LOOPS_H
#define MPIMINE_VECTOR_LOOPS_H

#include <stddef.h>
#include <stdint.h>

/* The least and greatest key seen in a bucket; low > high while it is empty. */
typedef struct { int64_t low, high; } Extent;

/* The axis is cut into zones, each zone into cells of its own width, and each cell into 2^SLOT_BITS slots. */
enum { ZONES = 32, SLOT_BITS = 8 }; /* so few zones fit in two AVX-512 registers */

/* What the extents so far prove about a cell, in 32 bits: the slots before `first` lie within the extent of
   `bucket`, those after `last` within that of the next bucket, and the others are in doubt. */
#define HINT(bucket, first, last) ((uint32_t)(bucket) << 17 | (uint32_t)(first) << 8 | (uint32_t)(last))
enum { NO_HINT = HINT(0, 0, 255), MAX_HINTED_EDGES = (1 << 15) - 1 };

/* A value is placed by the bits of the float 1 + |value - centre| * scale. That is linear near the centre and
   logarithmic beyond, so heavy tails and outliers cannot crowd the other values. */
typedef struct {
    int is_float;
    int64_t centre; /* as `locate` takes values */
    double scale;
} Axis;

/* A two-level table from a key to its bucket.
   Bucket i holds edges[i-1] < key <= edges[i]; bucket edge_count + 1 holds the missing values. */
typedef struct {
    Axis axis;
    int32_t first, last; /* positions of the outer edges */
    uint32_t zone_shift, edge_count, cell_count;
    uint32_t slot_bits;  /* 0 if there are no hints */
    uint32_t hints_rest; /* batches until hints are tried again */
    uint32_t doubts;     /* values that the hints did not settle since they were renewed */
    const int64_t *edges; /* and after them INT64_MAX */
    uint32_t bases[ZONES], shifts[ZONES]; /* give the slot: base + (offset >> shift) */
    const uint32_t *cells; /* the first bucket that reaches into each cell */
    uint32_t *hints;
    Extent *extents;
} Guide;

/* Counters for each cell and lane: 8-bit ones for speed, spilled into totals before they wrap.
   Lane 0 must be set in every row: it is the one that is watched.
   Few lanes share one 64-bit word, with 8 bits for lane 0 and 7 for each of the others. */
enum { WORD_LANES = 9 };
typedef struct {
    size_t lanes;
    size_t width;      /* bits a row: 16, or a multiple of 64 */
    size_t cell_bytes; /* of narrow counters: `width`, or 8 for up to WORD_LANES lanes */
    size_t total_bytes; /* 8; or 4, only for more than 16 lanes */
    uint8_t *narrow, *totals;
    int prefetches; /* for more cells than the cache holds */
} Counters;

typedef struct {
    const char *name;
    /* Turns numbers of 1, 2 or 4 bytes into what `locate` takes. `kind` is NumPy's: 'f', 'i' or 'u'. */
    void (*widen)(char kind, size_t itemsize, const void *numbers, size_t rows, int64_t *values);
    /* `values` are doubles or 64-bit integers, as the guide says; `valid` may be NULL. */
    void (*locate)(Guide *, const int64_t *values, const uint8_t *valid, size_t rows, uint32_t *buckets);
    /* Turns up to 16 lanes, each an array of bytes, into the first two of the `row_bytes` bytes of each row. */
    void (*pack)(const uint8_t **lanes, size_t lane_count, size_t rows, size_t row_bytes, uint8_t *bits);
    /* Adds each row's bits to cell major * stride + minor, or to cell `minor` if `major` is NULL. */
    void (*count)(const Counters *, const uint32_t *major, uint32_t stride, const uint32_t *minor,
                  const uint8_t *bits, size_t rows);
} Loops;

/* The sets that this CPU can run, fastest first; NULL past the last. */
const Loops *supported_loops(int index);

/* Where a key lies on the axis. Never decreases as the key grows. */
int32_t axis_position(const Axis *, int64_t key);

/* Brings a table into the cache if these rows will use most of it: in order, that is far quicker than miss by miss. */
void preload(const void *table, size_t size, size_t rows);
void preload_guide(const Guide *, size_t rows);

void spill_cells(const Counters *, size_t cells);

#endif
