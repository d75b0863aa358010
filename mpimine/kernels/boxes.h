/* Branch and bound over the conjunctions on one set of attributes. "Proving the best subgroup" in docs/method.md has
 * the argument. All that decides what is pruned is in integers.
 *
 * A conjunction is a *box*: a vector of variables, each of which selects fewer rows as it grows. A range has three:
 * its first value, its last value negated, and 1 if it leaves out the missing values. A set has one for each value,
 * which is 1 if it leaves that out. A *node* gives each variable an interval. It is stored as the lower ends, which are
 * its outer box, and then the upper ends, which are its inner box. A row that is in the one and not the other is
 * *open*. */
#include <stddef.h>
#include <stdint.h>

enum { MAX_DEPTH = 12 };

/* What is summed over rows. `upside` is the gain if that is positive, and otherwise 0. */
enum { GAIN, UPSIDE, WEIGHT, CAPACITY };
typedef int64_t Sums __attribute__((vector_size(32), aligned(8)));

typedef struct {
    int64_t gain, weight, capacity;
} Threshold;

typedef struct {
    Threshold least; /* which every rule that is sought reaches */
    /* A rule beats the best one by a greater `gain`, or by reaching `weight` and `capacity`. */
    Threshold better;
    /* A rule that only equals the best is sought if its box comes before this one. NULL if none is. */
    const int32_t *tie_box;
} Goal;

typedef struct {
    const uint32_t *codes; /* each row's value number; the last number is for missing values */
    uint32_t size;
    int is_set;
} Attribute;

typedef struct Search Search;

Search *search_new(void);
void search_free(Search *);

/* Takes the rows of these attributes, each with the sums of its class. Returns 0 if there is no memory. */
int search_load(Search *, const Attribute *, int depth, size_t rows, const uint32_t *classes,
                const int64_t *class_sums);

/* Adds a node to the stack. Returns 0 if there is no memory. */
int search_push(Search *, const int32_t *node);

/* Takes the next node off the stack. Returns 0 if there is none. */
int search_pop(Search *, int32_t *node);

enum { OUT_OF_MEMORY = -1, FINISHED, PAUSED, FOUND };

/* Works through the stack, until it is empty, `work` has run out, or it has found a `box` that the goal seeks. */
int search_run(Search *, const Goal *, int64_t *work, int32_t *box);
