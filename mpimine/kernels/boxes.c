#include <stdlib.h>
#include <string.h>

#include "box_bounds.h"

/* Slots beyond those of open values. */
enum { INSIDE = MAX_SLOTS, OUTSIDE, SLOTS };

/* The most slots of all attributes for which there is a table of pairs. */
enum { PAIRED_SLOTS = 4 * RANGE_SLOTS };

/* One attribute in the present node. */
typedef struct {
    int is_set, variable; /* its first */
    uint32_t size;
    int grain; /* a cell of the grid has 2**grain values */
    Bins bins;
    int slot_count, missing_slot;
    uint16_t slot_of[MAX_SLOTS], value_of[MAX_SLOTS]; /* of a set */
    int first_slot; /* when those of all attributes are numbered in a row */
    /* By slot: the rows that are open in this attribute alone, those that are open in several and not in `pairs`,
     * and all. */
    Sums *alone, *shared, *all;
} Axis;

/* A node on the stack. Its open points are among the first `points`, and it has the `core` sums of other points. */
typedef struct {
    Sums core;
    size_t points;
    int is_on_grid; /* and so its points are cells */
    int32_t ends[];
} Node;

typedef struct {
    double score;
    int variable, tries_outer_first;
    int32_t cut; /* the last value of the outer child */
} Branch;

/* What narrowing a node has come to. */
typedef struct {
    double gone; /* the looseness of what was cut off */
    double undivided; /* the weight of the bins that hold the best ends, where a grid keeps them from being finer */
} Narrowing;

typedef struct {
    char *data;
    size_t bytes;
} Buffer;

/* A *point* is a row, all rows with the same values, or a cell of a grid. There is a column of `stride` value numbers
 * for each attribute, and then one of each point's place in `sums`. */
typedef struct {
    Buffer columns, sums;
    size_t count, stride;
} Points;

/* With many points, nodes start on the `cells` of a grid. Then `sorted` has all points by cell, `places` has where each
 * cell starts, and `points` has those of the cells that were open in the last node to leave the grid. */
struct Search {
    _Alignas(64) Sums alone[MAX_DEPTH * SLOTS], shared[MAX_DEPTH * SLOTS], all[MAX_DEPTH * SLOTS];
    /* If the node has enough points, those that are open in two attributes are summed by both slots. `lines` has
     * for each other attribute and each slot the same sums, with the greatest gain that the other can make of them. */
    Sums pairs[PAIRED_SLOTS * PAIRED_SLOTS], lines[MAX_DEPTH][PAIRED_SLOTS];
    int depth, variables, slot_count, has_pairs;
    size_t node_count;
    Points points, sorted, cells;
    Buffer places, nodes;
    Axis axes[MAX_DEPTH];
};

static uint32_t *column_of(const Points *points, int at) {
    return (uint32_t *)points->columns.data + at * points->stride;
}

#include "box_pairs.h"
#include "box_points.h"
#include "box_load.h"

static size_t node_bytes(const Search *search) { return sizeof(Node) + search->variables * 2 * sizeof(int32_t); }

static Node *node_at(const Search *search, size_t place) {
    return (Node *)(search->nodes.data + place * node_bytes(search));
}

Search *search_new(void) {
    void *search;
    if (posix_memalign(&search, _Alignof(Search), sizeof(Search))) return NULL;
    /* Each node clears what it uses of the tables, so most of their pages are never touched. */
    memset((char *)search + offsetof(Search, depth), 0, sizeof(Search) - offsetof(Search, depth));
    return search;
}

void search_free(Search *search) {
    if (!search) return;
    Points *all[] = {&search->points, &search->sorted, &search->cells};
    for (int at = 0; at < 3; at++) {
        free(all[at]->columns.data);
        free(all[at]->sums.data);
    }
    free(search->places.data);
    free(search->nodes.data);
    free(search);
}

int search_load(Search *search, const Attribute *attributes, int depth, size_t rows, const uint32_t *classes,
                const int64_t *class_sums) {
    double combinations = 1;
    search->depth = depth;
    search->variables = search->cells.count = search->node_count = 0;
    for (int at = 0; at < depth; at++) {
        Axis *axis = &search->axes[at];
        axis->is_set = attributes[at].is_set;
        axis->size = attributes[at].size;
        axis->alone = search->alone + at * SLOTS;
        axis->shared = search->shared + at * SLOTS;
        axis->all = search->all + at * SLOTS;
        axis->variable = search->variables;
        search->variables += axis->is_set ? axis->size : 3;
        axis->grain = 0;
        combinations *= axis->size;
    }
    /* Equal rows are merged where a table of all combinations is cheap, which is also where many are equal. */
    const Sums *sums = (const Sums *)class_sums;
    int is_loaded = combinations <= 4.0 * rows ? merge_rows(search, attributes, rows, classes, sums, combinations)
                                               : copy_rows(search, attributes, rows, classes, sums);
    if (!is_loaded) return 0;
    pad(&search->points, depth);
    size_t cells = choose_grid(search);
    return !cells || fill_grid(search, cells);
}

static Node *pushed(Search *search) {
    size_t needed = (search->node_count + 1) * node_bytes(search);
    if (needed > search->nodes.bytes && !reserve(&search->nodes, 2 * needed)) return NULL;
    return node_at(search, search->node_count++);
}

static void restart(const Search *search, Node *node) {
    node->core = (Sums){0};
    node->is_on_grid = search->cells.count > 0;
    node->points = node->is_on_grid ? search->cells.count : search->points.count;
}

int search_push(Search *search, const int32_t *ends) {
    Node *node = pushed(search);
    if (!node) return 0;
    restart(search, node);
    /* The new node may leave the grid, and so overwrite the points of those that have. */
    for (size_t place = 0; node->is_on_grid && place + 1 < search->node_count; place++)
        if (!node_at(search, place)->is_on_grid) restart(search, node_at(search, place));
    memcpy(node->ends, ends, 2 * search->variables * sizeof(int32_t));
    return 1;
}

int search_pop(Search *search, int32_t *ends) {
    if (!search->node_count) return 0;
    memcpy(ends, node_at(search, --search->node_count)->ends, 2 * search->variables * sizeof(int32_t));
    return 1;
}

static int slot_of_flag(int32_t low, int32_t high, int if_open) { return low ? OUTSIDE : high ? if_open : INSIDE; }

/* Gives the attribute's open values their slots, and clears them. Returns 0 if the node has no range. */
static int lay_out(Axis *axis, int32_t *low, int32_t *high, int is_on_grid) {
    if (axis->is_set) {
        axis->slot_count = 0;
        for (uint32_t value = 0; value < axis->size; value++) {
            axis->slot_of[value] = slot_of_flag(low[value], high[value], axis->slot_count);
            if (low[value] < high[value]) axis->value_of[axis->slot_count++] = value;
        }
    } else {
        high[0] = MIN(high[0], -low[1]); /* the first value is not after the last */
        high[1] = MIN(high[1], -low[0]);
        if (low[0] > high[0] || low[1] > high[1]) return 0;
        axis->bins = range_bins(low, high, is_on_grid ? axis->grain : 0);
        axis->missing_slot = slot_of_flag(low[2], high[2], MISSING_SLOT);
        axis->slot_count = RANGE_SLOTS;
    }
    memset(axis->alone, 0, axis->slot_count * sizeof(Sums));
    memset(axis->shared, 0, axis->slot_count * sizeof(Sums));
    axis->shared[INSIDE] = (Sums){0};
    return 1;
}

/* The slots of one attribute, as a bound takes them, with the weight and capacity of all their rows. The gain is that
 * of the rows that are open in it alone, and of its pairs with the attributes from `first` on, but for `skipped`. */
static void optimistic_slots(const Search *search, const Axis *axis, int first, int skipped, Sums *slots) {
    const Sums gains = {-1, -1, 0, 0};
    for (int slot = 0; slot < axis->slot_count; slot++)
        slots[slot] = (axis->alone[slot] & gains) + (axis->all[slot] & ~gains);
    for (int other = first; search->has_pairs && other < search->depth; other++)
        for (int slot = 0; other != skipped && slot < axis->slot_count; slot++)
            slots[slot] += search->lines[other][axis->first_slot + slot] & gains;
}

/* The most that one attribute gains on the rows that are open in it alone, or also in a later one but `skipped`. */
static int64_t lead_of(const Search *search, int at, int skipped, const Sums *base, Threshold least) {
    const Axis *axis = &search->axes[at];
    Sums slots[MAX_SLOTS];
    optimistic_slots(search, axis, at + 1, skipped, slots);
    return axis->is_set ? set_bound(slots, axis->slot_count, base, least, NULL)
                        : range_bound(&axis->bins, slots, base, least, NULL, NULL);
}

/* How much deciding on a slot's rows is worth. Bounds are loose mainly for the rows that are open in several ways. */
static double looseness(const Axis *axis, int slot) {
    double shared = axis->shared[slot][WEIGHT], alone = axis->alone[slot][WEIGHT];
    return shared + (axis->all[slot][WEIGHT] - shared - alone) / 2 + alone / 16;
}

static void consider(Branch *best, Branch branch) {
    if (branch.score > best->score) *best = branch;
}

/* Narrows one end of a range to the bins in which it can reach `least`, and considers halving what is left. The bins
 * are walked from the outermost, in steps of `step`. */
static void narrow_end(const Axis *axis, int step, const int64_t *bounds, int64_t least, int32_t *low, int32_t *high,
                       Branch *branch, Narrowing *narrowing) {
    const Bins *bins = &axis->bins;
    int variable = axis->variable + (step < 0), outer = step > 0 ? 0 : bins->count - 1;
    int inner = step > 0 ? bins->last_start : bins->first_stop;
    double left = 0;
/* The variable's least value within a bin. */
#define ENTERING(bin) (step > 0 ? bin_start(bins, bin) : 1 - bin_start(bins, bin + 1))
    while (bounds[outer] < least) {
        narrowing->gone += looseness(axis, outer);
        outer += step;
        low[variable] = ENTERING(outer);
    }
    while (bounds[inner] < least) {
        high[variable] = ENTERING(inner) - 1;
        narrowing->gone += looseness(axis, inner);
        inner -= step;
    }
    int best = outer, cut = outer + step;
    for (int bin = outer; bin != inner + step; bin += step)
        if (bounds[bin] > bounds[best]) best = bin;
    if (axis->grain && shift_of(bins, best) == axis->grain) narrowing->undivided += axis->all[best][WEIGHT];
    if (outer == inner) return;
    for (int bin = outer; bin != inner + step; bin += step) left += looseness(axis, bin);
    for (double passed = looseness(axis, outer); cut != inner && 2 * passed + looseness(axis, cut) < left; cut += step)
        passed += looseness(axis, cut);
    consider(branch, (Branch){left / 2, variable, (cut - best) * step > 0, ENTERING(cut) - 1});
#undef ENTERING
}

/* Bounds the node along one attribute, with the others at their best, and narrows that attribute. */
static int64_t narrow(const Axis *axis, const Sums *slots, const Sums *base, Threshold least, int32_t *low,
                      int32_t *high, Branch *branch, Narrowing *narrowing) {
    if (!axis->is_set) {
        int64_t by_start[RANGE_SLOTS], by_stop[RANGE_SLOTS];
        int64_t bound = range_bound(&axis->bins, slots, base, least, by_start, by_stop);
        if (bound < least.gain) return bound;
        narrow_end(axis, 1, by_start, least.gain, low, high, branch, narrowing);
        narrow_end(axis, -1, by_stop, least.gain, low, high, branch, narrowing);
        int has_gain = slots[MISSING_SLOT][GAIN] >= 0;
        consider(branch, (Branch){looseness(axis, MISSING_SLOT), axis->variable + 2, has_gain, 0});
        return bound;
    }
    uint8_t verdicts[MAX_SLOTS];
    memset(verdicts, 0, axis->slot_count);
    int64_t bound = set_bound(slots, axis->slot_count, base, least, verdicts);
    for (int slot = 0; slot < axis->slot_count; slot++) {
        int variable = axis->variable + axis->value_of[slot];
        if (verdicts[slot] == 3) return IMPOSSIBLE;
        if (verdicts[slot]) {
            low[variable] = high[variable] = verdicts[slot] & 1;
            narrowing->gone += looseness(axis, slot);
        } else {
            consider(branch, (Branch){looseness(axis, slot), variable, slots[slot][GAIN] >= 0, 0});
        }
    }
    return bound;
}

static int comes_before(const int32_t *box, const int32_t *other, int variables) {
    for (int at = 0; at < variables; at++)
        if (box[at] != other[at]) return box[at] < other[at];
    return 0;
}

/* Whether a node may hold a rule that is sought, given a bound on its gain, and the sums of its outer box. */
static int is_alive(const Search *search, const Goal *goal, const Node *node, int64_t gain, const Sums *outer) {
    Threshold least = goal->least, better = goal->better;
    if (gain < least.gain || (*outer)[WEIGHT] < least.weight) return 0;
    if (gain > better.gain || ((*outer)[WEIGHT] >= better.weight && (*outer)[CAPACITY] >= better.capacity)) return 1;
    int may_tie = gain == better.gain && (*outer)[WEIGHT] >= better.weight - 1;
    return may_tie && goal->tie_box && comes_before(node->ends, goal->tie_box, search->variables);
}

enum { PRUNED, NARROWED, SPLIT, LEAF };

INLINE int visit_with(Search *search, const Goal *goal, Node *node, Branch *branch, Lister *list_states) {
    int32_t *low = node->ends, *high = low + search->variables;
    for (Axis *axis = search->axes; axis < search->axes + search->depth; axis++)
        if (!lay_out(axis, low + axis->variable, high + axis->variable, node->is_on_grid)) return PRUNED;
    lay_out_pairs(search, node);
    sum_points(search, node, list_states);
    if (!node->points) return is_alive(search, goal, node, node->core[GAIN], &node->core) ? LEAF : PRUNED;
    Sums outer = node->core;
    sum_slots(search, &outer);

    /* An attribute's base is the weight and capacity of the outer box that are not in its slots. */
    Sums slots[MAX_SLOTS], bases[MAX_DEPTH];
    int64_t leads[MAX_DEPTH], bound = -IMPOSSIBLE;
    double open = 0;
    Narrowing narrowing = {0};
    for (int at = 0; at < search->depth; at++) {
        const Axis *axis = &search->axes[at];
        bases[at] = outer;
        for (int slot = 0; slot < axis->slot_count; slot++) {
            bases[at] -= axis->all[slot];
            open += looseness(axis, slot);
        }
        bases[at][GAIN] = 0;
        leads[at] = lead_of(search, at, at, &bases[at], goal->least);
        if (leads[at] < IMPOSSIBLE / 2) return PRUNED;
    }
    /* Along each attribute, the others are at their best. Of `shared` rows, a rule has at best the upside. */
    for (int at = 0; at < search->depth && bound >= goal->least.gain; at++) {
        const Axis *axis = &search->axes[at];
        Sums base = bases[at];
        base[GAIN] = node->core[GAIN] + axis->shared[INSIDE][UPSIDE];
        for (int other = 0; other < search->depth; other++) {
            if (other < at && search->has_pairs) base[GAIN] += lead_of(search, other, at, &bases[other], goal->least);
            else if (other != at) base[GAIN] += leads[other];
        }
        optimistic_slots(search, axis, 0, at, slots);
        for (int slot = 0; slot < axis->slot_count; slot++)
            slots[slot] += (Sums){axis->shared[slot][UPSIDE], axis->shared[slot][UPSIDE]};
        int64_t along = narrow(axis, slots, &base, goal->least, low, high, branch, &narrowing);
        bound = MIN(bound, along);
    }
    if (!is_alive(search, goal, node, bound, &outer)) return PRUNED;
    if (narrowing.gone > open / 8) return NARROWED;
    /* A bound on cells is loose by a cell at each end. Once that outweighs what a branch decides, points do better. */
    if (node->is_on_grid && narrowing.undivided >= 3 * branch->score) {
        leave_grid(search, node);
        return NARROWED;
    }
    return branch->score == 0 ? NARROWED : SPLIT;
}

#define VISIT_FOR(name, attributes, list_states)                                                             \
    attributes __attribute__((flatten)) static int name(Search *search, const Goal *goal, Node *node,        \
                                                        Branch *branch) {                                    \
        return visit_with(search, goal, node, branch, list_states);                                          \
    }
VISIT_FOR(visit_portably, , list_portably)
#ifdef __x86_64__
VISIT_FOR(visit_avx2, __attribute__((target("avx2,bmi2"))), list_portably)
VISIT_FOR(visit_avx512, AVX512, list_avx512)
#endif

static int visit(Search *search, const Goal *goal, Node *node, Branch *branch) {
#ifdef __x86_64__
#define HAS __builtin_cpu_supports
    if (HAS("avx512vl") && HAS("avx512bw") && HAS("avx512dq")) return visit_avx512(search, goal, node, branch);
    if (HAS("avx2") && HAS("bmi2")) return visit_avx2(search, goal, node, branch);
#endif
    return visit_portably(search, goal, node, branch);
}

int search_run(Search *search, const Goal *goal, int64_t *work, int32_t *box) {
    for (int variables = search->variables; search->node_count; ) {
        if (*work <= 0) return PAUSED;
        Node *node = node_at(search, search->node_count - 1);
        Branch branch = {0};
        *work -= node->points + 500; /* in points; the bounds cost about as much as 500 */
        int outcome = visit(search, goal, node, &branch);
        if (outcome == PRUNED || outcome == LEAF) search->node_count--;
        if (outcome == LEAF) {
            memcpy(box, node->ends, variables * sizeof(int32_t));
            return FOUND;
        }
        if (outcome == SPLIT) {
            Node *first = pushed(search);
            if (!first) return OUT_OF_MEMORY;
            Node *second = node_at(search, search->node_count - 2);
            memcpy(first, second, node_bytes(search));
            (branch.tries_outer_first ? first : second)->ends[variables + branch.variable] = branch.cut;
            (branch.tries_outer_first ? second : first)->ends[branch.variable] = branch.cut + 1;
        }
    }
    return FINISHED;
}
