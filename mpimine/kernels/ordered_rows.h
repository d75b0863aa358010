/* The loops of --exact, on rows that are a key and 16 lanes. */
#ifndef ORDERED_ROWS_H
#define ORDERED_ROWS_H

#include <stdint.h>

typedef struct __attribute__((packed)) { int64_t key; uint16_t lanes; } row;

/* The gain of a row is its bit `hits_lane`, less theta times its bit `rows_lane`. */
typedef struct { int32_t rows_lane, hits_lane; double theta; } slope;

/* Of a run of values, with the running gain counted from its start: the least before any value, the greatest after
   any, and the greatest gain of a range within it. */
typedef struct { double lowest, highest, inside; } envelope;

/* Leaves `from` in `to`, in the order of the keys. It spoils `from`. */
void sort_rows(row *from, row *to, int64_t count);

/* `rows` are in order, and fewer than 2^31. */
void walk_rows(const row *rows, int64_t count, const slope *slopes, int64_t slope_count, envelope *found);

#endif
