/* The bounds along one attribute: the linear optimizers of section 4 for a range, and a knapsack for a set. */
#include "boxes.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define INLINE static inline __attribute__((always_inline))

/* Functions take Sums by address, as the targets in boxes.c differ in how they pass a vector. */

typedef __int128 wide;

/* Open rows are summed in *slots*. A range has bins from 0 on, each for 2**shift values, and one for missing values. */
enum { END_BINS = 16, MISSING_SLOT = 2 * END_BINS + 1, RANGE_SLOTS };
enum { MAX_SLOTS = 512 };

static const int64_t IMPOSSIBLE = INT64_MIN / 16; /* below any gain, also with others added */

/* How the values of a range fall into bins. If some are in the inner box, they are the empty bin `inner`, between
 * the bins of the two ends. Otherwise all bins are below `inner`, and the ends share them. */
typedef struct {
    uint32_t lowest, highest, inner_start, inner_stop;
    int low_shift, high_shift;
    int inner, count;
    int last_start, first_stop; /* the bins that may hold the first value, and the last */
} Bins;

static int shift_for(uint32_t values, uint32_t bins, int grain) {
    int shift = grain;
    while (values > (uint64_t)bins << shift) shift++;
    return shift;
}

static int bins_for(uint32_t values, int shift) { return values ? ((values - 1) >> shift) + 1 : 0; }

static int bin_of(const Bins *bins, uint32_t value) {
    if (value < bins->inner_start) return (value - bins->lowest) >> bins->low_shift;
    if (value < bins->inner_stop) return bins->inner;
    return bins->inner + 1 + ((value - bins->inner_stop) >> bins->high_shift);
}

/* No bin divides a cell of 2**grain values, and the inner box has only the cells that are wholly in it. */
static Bins range_bins(const int32_t *low, const int32_t *high, int grain) {
    uint32_t latest_first = high[0], earliest_last = -high[1], cell = 1u << grain;
    Bins bins = {.lowest = low[0] & -cell, .highest = -low[1]};
    bins.inner_start = (latest_first + cell - 1) & -cell;
    bins.inner_stop = (earliest_last + 1) & -cell;
    int has_inner = bins.inner_start < bins.inner_stop;
    if (!has_inner) bins.inner_start = bins.inner_stop = bins.highest + 1;
    uint32_t below = bins.inner_start - bins.lowest, above = bins.highest + 1 - bins.inner_stop;
    bins.low_shift = shift_for(below, has_inner ? END_BINS : 2 * END_BINS, grain);
    bins.high_shift = shift_for(above, END_BINS, grain);
    bins.inner = bins_for(below, bins.low_shift);
    bins.count = bins.inner + has_inner + bins_for(above, bins.high_shift);
    bins.last_start = bin_of(&bins, latest_first);
    bins.first_stop = bin_of(&bins, earliest_last);
    return bins;
}

/* The least value of a bin. */
static int64_t bin_start(const Bins *bins, int bin) {
    if (bin < bins->inner) return bins->lowest + ((int64_t)bin << bins->low_shift);
    if (bin == bins->inner) return bins->inner_start;
    return bins->inner_stop + ((int64_t)(bin - bins->inner - 1) << bins->high_shift);
}

static int shift_of(const Bins *bins, int bin) { return bin < bins->inner ? bins->low_shift : bins->high_shift; }

/* A range that ends within a bin of several values gets at best the upside of that bin. */
INLINE int64_t gain_at_end(const Bins *bins, int bin, const Sums *slot) {
    return (*slot)[shift_of(bins, bin) ? UPSIDE : GAIN];
}

/* Returns the greatest gain of a range that has enough weight and capacity, on top of the sums in `base`. If they are
 * given, it fills in the same for the ranges that start in each bin, and for those that stop in each.
 * This is Algorithm 4.4's sweep. */
INLINE int64_t range_bound(const Bins *bins, const Sums *slots, const Sums *base, Threshold least, int64_t *by_start,
                           int64_t *by_stop) {
    int64_t opening[RANGE_SLOTS], closing[RANGE_SLOTS], weight[RANGE_SLOTS], capacity[RANGE_SLOTS];
    int64_t level = 0, lowest = -IMPOSSIBLE, highest = IMPOSSIBLE, best = IMPOSSIBLE;
    int64_t gain = (*base)[GAIN] + MAX(0, slots[MISSING_SLOT][GAIN]);
    int64_t needed_weight = least.weight - (*base)[WEIGHT] - slots[MISSING_SLOT][WEIGHT];
    int64_t needed_capacity = least.capacity - (*base)[CAPACITY] - slots[MISSING_SLOT][CAPACITY];
    weight[0] = capacity[0] = 0;
    for (int bin = 0; bin < bins->count; bin++) {
        int64_t at_end = gain_at_end(bins, bin, &slots[bin]);
        closing[bin] = level + at_end;
        level += slots[bin][GAIN];
        opening[bin] = level - at_end;
        weight[bin + 1] = weight[bin] + slots[bin][WEIGHT];
        capacity[bin + 1] = capacity[bin] + slots[bin][CAPACITY];
    }
#define IS_AMPLE(start, stop) \
    (weight[stop + 1] - weight[start] >= needed_weight && capacity[stop + 1] - capacity[start] >= needed_capacity)
    for (int stop = bins->first_stop, start = 0; stop < bins->count; stop++) {
        for (; start <= MIN(stop, bins->last_start) && IS_AMPLE(start, stop); start++)
            lowest = MIN(lowest, opening[start]);
        best = MAX(best, gain + closing[stop] - lowest);
        if (by_stop) by_stop[stop] = gain + closing[stop] - lowest;
    }
    for (int start = bins->last_start, stop = bins->count - 1; by_start && start >= 0; start--) {
        for (; stop >= MAX(start, bins->first_stop) && IS_AMPLE(start, stop); stop--)
            highest = MAX(highest, closing[stop]);
        by_start[start] = gain + highest - opening[start];
    }
#undef IS_AMPLE
    return best;
}

/* The price of a unit of weight or capacity in gain, as a fraction. */
typedef struct {
    int64_t gain, amount;
} Price;

/* The price at which a fractional knapsack is filled: values with a loss are taken, the cheapest first, until there is
 * enough. Any price gives a true bound, so floating point may choose it. */
static Price filling_price(const Sums *slots, int count, int field, int64_t needed) {
    double costs[MAX_SLOTS];
    int losing[MAX_SLOTS], left = 0;
    Price price = {0, 1};
    for (int slot = 0; slot < count; slot++) {
        if (slots[slot][GAIN] >= 0) needed -= slots[slot][field];
        else if (slots[slot][field]) losing[left++] = slot;
    }
    for (int at = 0; at < left && needed > 0; at++)
        costs[at] = -(double)slots[losing[at]][GAIN] / slots[losing[at]][field];
    while (needed > 0 && left) {
        int cheapest = 0;
        for (int at = 1; at < left; at++)
            if (costs[at] < costs[cheapest]) cheapest = at;
        price = (Price){-slots[losing[cheapest]][GAIN], slots[losing[cheapest]][field]};
        needed -= price.amount;
        losing[cheapest] = losing[--left];
        costs[cheapest] = costs[left];
    }
    return price;
}

static int64_t whole_gain(wide scaled, Price price) {
    if (price.amount > 1) scaled = (scaled - (scaled < 0 ? price.amount - 1 : 0)) / price.amount;
    return MAX(scaled, IMPOSSIBLE);
}

/* As `range_bound`, for a set of some of `count` open values. If `verdicts` is given, it sets a value's bit 0 where no
 * set that reaches the threshold has it, and bit 1 where none lacks it. */
static int64_t set_bound(const Sums *slots, int count, const Sums *base, Threshold least, uint8_t *verdicts) {
    int64_t best = -IMPOSSIBLE;
    for (int field = WEIGHT; field <= CAPACITY; field++) {
        int64_t needed = (field == WEIGHT ? least.weight : least.capacity) - (*base)[field], spare = -needed;
        Price price = filling_price(slots, count, field, needed);
        wide profits[MAX_SLOTS], bound = (wide)(*base)[GAIN] * price.amount - (wide)price.gain * needed;
        for (int slot = 0; slot < count; slot++) {
            profits[slot] = (wide)slots[slot][GAIN] * price.amount + (wide)price.gain * slots[slot][field];
            bound += MAX(0, profits[slot]);
            spare += slots[slot][field];
        }
        if (spare < 0) return IMPOSSIBLE;
        best = MIN(best, whole_gain(bound, price));
        wide margin = bound - (wide)least.gain * price.amount;
        for (int slot = 0; verdicts && slot < count; slot++)
            verdicts[slot] |= (-profits[slot] > margin) | (profits[slot] > margin || slots[slot][field] > spare) << 1;
    }
    return best;
}
