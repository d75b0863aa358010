/* What the loops of the scan share. They are inlined into vector_loops.c, once for each instruction set. */
#ifndef MPIMINE_VECTOR_STEPS_H
#define MPIMINE_VECTOR_STEPS_H

#include <string.h>

#include "vector_loops.h"

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Rows a pass: short passes over L1-sized scratch vectorise, where one fused loop would not. */
enum { BATCH = 256, REST_BATCHES = 32, WORD_MAX = 127 };

/* Adds 16 or 64 bits to as many 8-bit counters, and returns the first of those. */
typedef uint8_t (*AddBits)(uint8_t *counters, const uint8_t *bits);

/* What each instruction set does in its own way. */
typedef struct {
    void (*to_slots)(const Guide *, uint32_t *offsets, size_t rows);
    /* Gives each slot its hinted bucket, lists the places of those in doubt, and returns how many these are. */
    size_t (*read_hints)(const uint32_t *table, const uint32_t *slots, size_t rows, uint32_t *buckets, uint32_t *places);
    uint64_t (*to_word)(const uint8_t *bits); /* puts each lane's bit in its counter's place */
    AddBits add16, add64;
} Steps;

#endif
