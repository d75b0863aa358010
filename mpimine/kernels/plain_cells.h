/* Splits delimited text into columns, and converts the cells that are plain numbers, ISO dates or words. */
#ifndef PLAIN_CELLS_H
#define PLAIN_CELLS_H

#include <stdint.h>

enum { UNDECIDED, INTEGERS, FLOATS, DATES, TIMESTAMPS, WORDS, UNUSUAL };
enum { MAX_POWER = 280 }; /* of ten; within it no double is subnormal or infinite */
enum { PADDING = 64 };

typedef struct { const char *text; int64_t size, row; } cell;
typedef struct { uint64_t head; const char *text; int32_t size, is_missing; } label;

typedef struct {
    int kind; /* the caller sets UNDECIDED, WORDS or UNUSUAL, and zeroes all but `values` and `valid` */
    char mark, has_exponent;
    int64_t *values; /* integers, the bits of doubles, seconds since 1970, or places in `labels` */
    uint8_t *valid;  /* all 1 at first */
    int64_t missing;
    int64_t decimals; /* numbers whose mark can be no thousands separator */
    cell first, first_marked, first_decimal;
    label *labels;
    int32_t *slots; /* a hash table of places in `labels`, plus 1 */
    int64_t label_count, slot_count;
} column;

typedef struct {
    char delimiter;
    const uint64_t *powers;  /* the leading 128 bits of 1e-280 to 1e280, rounded down, the high half first */
    const uint64_t *missing; /* the words for missing in lower case, one to 8 bytes; 0 ends the list */
    int may_use_avx2;
} syntax;

/* Fills the columns from `row` on. Returns the number of rows that they then have, or -1 if the rows are ragged, padded,
   empty or span lines, or memory runs out. The text must end with a line end, and PADDING more bytes must be readable.
   The caller frees `labels` and `slots`. */
int64_t split_cells(const char *text, int64_t size, const syntax *rules, column *columns, int64_t width, int64_t row,
                    int64_t max_rows);

#endif
