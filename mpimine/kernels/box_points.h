/* The hot loop of boxes.c: it sums a node's points in their slots, and moves those that stay open to the front. */

static inline __attribute__((always_inline)) uint32_t slot_of(const Axis *axis, const Bins *bins, uint32_t code) {
    if (axis->is_set) return axis->slot_of[code];
    uint32_t below = (code - bins->lowest) >> bins->low_shift;
    uint32_t above = bins->inner + 1 + ((code - bins->inner_stop) >> bins->high_shift);
    /* Masks, as the compiler would make branches of conditions, and these cannot be predicted. */
    uint32_t is_below = -(code < bins->inner_start), is_above = -(code >= bins->inner_stop);
    uint32_t is_outside = -(code - bins->lowest > bins->highest - bins->lowest), is_missing = -(code == axis->size - 1);
    uint32_t slot = INSIDE ^ (is_below & (below ^ INSIDE)) ^ (is_above & (above ^ INSIDE));
    slot ^= is_outside & (slot ^ OUTSIDE);
    return slot ^ (is_missing & (slot ^ axis->missing_slot));
}

static inline __attribute__((always_inline)) void sum_points_of(Search *search, Node *node, const int depth) {
    const size_t stride = point_bytes(depth);
    char *kept = search->points.data, *stop = kept + node->points * stride, held[sizeof(Point) + 4 * MAX_DEPTH];
    Sums core = node->core;
    for (char *at = kept; at < stop; at += stride) {
        const Point *point = (const Point *)at;
        uint32_t slots[MAX_DEPTH], open = 0, is_outside = 0;
        for (int x = 0; x < depth; x++) {
            slots[x] = slot_of(&search->axes[x], &search->axes[x].bins, point->codes[x]);
            open += slots[x] < INSIDE;
            is_outside |= slots[x] == OUTSIDE;
        }
        Sums sums = point->sums & ((int64_t)is_outside - 1);
        for (int x = 0; x < depth; x++) search->axes[x].alone[slots[x] + (open > 1) * (OUTSIDE + 1)] += sums;
        core += sums & -(int64_t)!open;
        memcpy(held, at, stride);
        memcpy(at, kept, stride);
        memcpy(kept, held, stride);
        kept += stride * (open && !is_outside);
    }
    node->core = core;
    node->points = (kept - search->points.data) / stride;
}

#define SUM_POINTS_FOR(name, attributes)                          \
    attributes static void name(Search *search, Node *node) {     \
        if (search->depth == 2) sum_points_of(search, node, 2);   \
        else if (search->depth == 3) sum_points_of(search, node, 3); \
        else if (search->depth == 4) sum_points_of(search, node, 4); \
        else sum_points_of(search, node, search->depth);          \
    }
SUM_POINTS_FOR(sum_portably, )
#ifdef __x86_64__
SUM_POINTS_FOR(sum_avx2, __attribute__((target("avx2,bmi2"))))
#endif

static void sum_points(Search *search, Node *node) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) return sum_avx2(search, node);
#endif
    sum_portably(search, node);
}
