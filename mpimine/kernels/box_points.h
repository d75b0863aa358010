/* The hot loop of boxes.c: it sums a node's points in their slots, and moves those that have closed to the back.
 *
 * It takes a block at a time. Loops that the compiler vectorizes find each point's slots and state. The points are then
 * listed by state, so that no loop has a branch that depends on a point. */
#ifdef __x86_64__
#include <immintrin.h>
#endif

enum { BLOCK = 512, LANES = 16 };

/* A point's state is a sum over attributes: of IS_OUTSIDE, or of IS_OPEN and the slot's place in `Search.alone`. */
enum { IS_OPEN = 1 << 20, IS_OUTSIDE = 1 << 24 };

INLINE uint32_t state_of(uint32_t slot, uint32_t open) {
    return (slot < INSIDE ? open + slot : 0) | (slot == OUTSIDE ? IS_OUTSIDE : 0);
}

/* Finds the slots of some points in one attribute, and adds to their states. */
INLINE void find_slots(const Axis *axis, uint32_t open, const uint32_t *restrict codes, size_t count,
                       uint32_t *restrict slots, uint32_t *restrict states) {
    if (axis->is_set) {
        for (size_t at = 0; at < count; at++) slots[at] = axis->slot_of[codes[at]];
        for (size_t at = 0; at < count; at++) states[at] += state_of(slots[at], open);
        return;
    }
    const Bins bins = axis->bins;
    const uint32_t missing = axis->size - 1, missing_slot = axis->missing_slot;
    for (size_t at = 0; at < count; at++) {
        uint32_t code = codes[at], below = (code - bins.lowest) >> bins.low_shift;
        uint32_t above = bins.inner + 1 + ((code - bins.inner_stop) >> bins.high_shift);
        uint32_t slot = code < bins.inner_start ? below : INSIDE;
        slot = code >= bins.inner_stop ? above : slot;
        slot = code - bins.lowest > bins.highest - bins.lowest ? OUTSIDE : slot;
        slots[at] = slot = code == missing ? missing_slot : slot;
        states[at] += state_of(slot, open);
    }
}

/* Finds the places in `Search.pairs` of the points that are open in two attributes. */
INLINE void find_pairs(const Search *search, int depth, uint32_t (*restrict slots)[BLOCK], size_t count,
                       uint32_t *restrict pairs) {
    memset(pairs, 0, count * sizeof(uint32_t));
    for (int x = 0; x < depth; x++) {
        const uint32_t width = search->slot_count, first = search->axes[x].first_slot;
        for (size_t at = 0; at < count; at++) {
            uint32_t if_open = pairs[at] * width + first + slots[x][at];
            pairs[at] = slots[x][at] < INSIDE ? if_open : pairs[at];
        }
    }
}

/* Lists the places whose state is one of the `span` from `first` on, modulo 2**32. Returns how many there are. */
typedef size_t Lister(const uint32_t *states, size_t count, uint32_t first, uint32_t span, uint32_t *list);

static size_t list_portably(const uint32_t *states, size_t count, uint32_t first, uint32_t span, uint32_t *list) {
    size_t listed = 0;
    for (size_t at = 0; at < count; at++) {
        list[listed] = at;
        listed += states[at] - first < span;
    }
    return listed;
}

#ifdef __x86_64__
#define AVX512 __attribute__((target("avx512f,avx512vl,avx512bw,avx512dq,bmi2")))

AVX512 static size_t list_avx512(const uint32_t *states, size_t count, uint32_t first, uint32_t span, uint32_t *list) {
    __m512i places = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    size_t listed = 0;
    for (size_t at = 0; at < count; at += LANES) {
        __m512i offsets = _mm512_sub_epi32(_mm512_loadu_si512(states + at), _mm512_set1_epi32(first));
        __mmask16 chosen = _mm512_cmplt_epu32_mask(places, _mm512_set1_epi32(count));
        chosen = _mm512_mask_cmplt_epu32_mask(chosen, offsets, _mm512_set1_epi32(span));
        _mm512_storeu_si512(list + listed, _mm512_maskz_compress_epi32(chosen, places));
        listed += __builtin_popcount(chosen);
        places = _mm512_add_epi32(places, _mm512_set1_epi32(LANES));
    }
    return listed;
}
#endif

INLINE void sum_points_of(Search *search, Node *node, const int depth, Lister *list_states) {
    _Alignas(64) uint32_t slots[MAX_DEPTH][BLOCK], states[BLOCK], list[BLOCK], pairs[BLOCK];
    const Points *points = node->is_on_grid ? &search->cells : &search->points;
    const Sums *sums = (const Sums *)points->sums.data;
    const size_t stride = points->stride;
    const uint32_t first_shared = (search->has_pairs ? 3 : 2) * IS_OPEN;
    size_t open = node->points;
    Sums core = node->core;
    /* From the back, so that a point that closes changes places with one that is summed already. */
    for (size_t stop = open, start; stop; stop = start) {
        start = (stop - 1) / BLOCK * BLOCK;
        const size_t count = stop - start, padded = (count + LANES - 1) / LANES * LANES;
        uint32_t *columns = column_of(points, 0) + start, *classes = columns + depth * stride;
        memset(states, 0, padded * sizeof(uint32_t));
        for (int x = 0; x < depth; x++)
            find_slots(&search->axes[x], IS_OPEN + x * SLOTS, columns + x * stride, padded, slots[x], states);

        for (size_t at = list_states(states, count, IS_OPEN, IS_OPEN, list); at--;)
            search->alone[states[list[at]] - IS_OPEN] += sums[classes[list[at]]];
        if (search->has_pairs) {
            find_pairs(search, depth, slots, padded, pairs);
            for (size_t at = list_states(states, count, 2 * IS_OPEN, IS_OPEN, list); at--;)
                search->pairs[pairs[list[at]]] += sums[classes[list[at]]];
        }
        for (size_t at = list_states(states, count, first_shared, IS_OUTSIDE - first_shared, list); at--;) {
            const size_t point = list[at];
            const Sums shared = sums[classes[point]];
            for (int x = 0; x < depth; x++) search->shared[x * SLOTS + slots[x][point]] += shared;
        }
        for (size_t at = list_states(states, count, 0, 1, list); at--;) core += sums[classes[list[at]]];
        for (size_t at = list_states(states, count, IS_OUTSIDE, 1u - IS_OUTSIDE, list); at--;) {
            const size_t point = list[at], last = --open - start;
            for (int x = 0; x <= depth; x++) {
                uint32_t *column = columns + x * stride, held = column[point];
                column[point] = column[last];
                column[last] = held;
            }
        }
    }
    node->core = core;
    node->points = open;
}

INLINE void sum_points(Search *search, Node *node, Lister *list_states) {
    if (search->depth == 2) sum_points_of(search, node, 2, list_states);
    else if (search->depth == 3) sum_points_of(search, node, 3, list_states);
    else if (search->depth == 4) sum_points_of(search, node, 4, list_states);
    else sum_points_of(search, node, search->depth, list_states);
}
