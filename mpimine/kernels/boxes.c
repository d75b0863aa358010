#include <stdlib.h>
#include <string.h>

#include "box_bounds.h"

/* Rows with the same values are one point. Its value numbers follow its sums. */
typedef struct {
    Sums sums;
    uint32_t codes[];
} Point;

/* Slots beyond those of open values. */
enum { INSIDE = MAX_SLOTS, OUTSIDE };

/* One attribute in the present node. */
typedef struct {
    int is_set, variable; /* its first */
    uint32_t size;
    Bins bins;
    int slot_count, missing_slot;
    uint16_t slot_of[MAX_SLOTS], value_of[MAX_SLOTS]; /* of a set */
    /* By slot: the rows that are open in at most one attribute, and those that are open in several. */
    Sums alone[OUTSIDE + 1], shared[OUTSIDE + 1];
} Axis;

/* A node on the stack. Its open points are among the first `points`, and it has the `core` sums of other points. */
typedef struct {
    Sums core;
    size_t points;
    int32_t ends[];
} Node;

typedef struct {
    double score;
    int variable, tries_outer_first;
    int32_t cut; /* the last value of the outer child */
} Branch;

typedef struct {
    char *data;
    size_t bytes;
} Buffer;

struct Search {
    int depth, variables;
    size_t point_count, node_count;
    Buffer points, places, nodes;
    Axis axes[MAX_DEPTH];
};

static int reserve(Buffer *buffer, size_t bytes) {
    if (bytes <= buffer->bytes) return 1;
    char *data = realloc(buffer->data, bytes);
    if (data) *buffer = (Buffer){data, bytes};
    return data != NULL;
}

static inline size_t point_bytes(int depth) { return sizeof(Point) + (depth + 1) / 2 * 8; }

static size_t node_bytes(const Search *search) { return sizeof(Node) + 2 * search->variables * sizeof(int32_t); }

static Node *node_at(const Search *search, size_t place) { return (Node *)(search->nodes.data + place * node_bytes(search)); }

Search *search_new(void) { return calloc(1, sizeof(Search)); }

void search_free(Search *search) {
    if (!search) return;
    free(search->points.data);
    free(search->places.data);
    free(search->nodes.data);
    free(search);
}

int search_load(Search *search, const Attribute *attributes, int depth, size_t rows, const uint32_t *classes,
                const int64_t *class_sums) {
    double cells = 1;
    search->depth = depth;
    search->variables = search->point_count = search->node_count = 0;
    for (int at = 0; at < depth; at++) {
        Axis *axis = &search->axes[at];
        axis->is_set = attributes[at].is_set;
        axis->size = attributes[at].size;
        axis->variable = search->variables;
        search->variables += axis->is_set ? axis->size : 3;
        cells *= axis->size;
    }
    /* Equal rows are merged where a table of all cells is cheap, which is also where many are equal. */
    size_t stride = point_bytes(depth), merged_cells = cells <= 4.0 * rows ? cells : 0;
    if (!reserve(&search->points, rows * stride) || !reserve(&search->places, 4 * merged_cells + 4)) return 0;
    uint32_t *places = memset(search->places.data, 0, 4 * merged_cells + 4); /* each cell's point, counted from 1 */
    for (size_t row = 0; row < rows; row++) {
        size_t cell = 0;
        for (int at = 0; merged_cells && at < depth; at++) cell = cell * attributes[at].size + attributes[at].codes[row];
        int is_new = !merged_cells || !places[cell];
        if (is_new) places[cell] = ++search->point_count;
        Point *point = (Point *)(search->points.data + (places[cell] - 1) * stride);
        Sums sums = ((const Sums *)class_sums)[classes[row]];
        for (int at = 0; is_new && at < depth; at++) point->codes[at] = attributes[at].codes[row];
        point->sums = is_new ? sums : point->sums + sums;
    }
    for (size_t place = 0; place < search->point_count; place++) {
        Point *point = (Point *)(search->points.data + place * stride);
        point->sums[UPSIDE] = MAX(0, point->sums[GAIN]);
    }
    return 1;
}

static Node *pushed(Search *search) {
    size_t needed = (search->node_count + 1) * node_bytes(search);
    if (needed > search->nodes.bytes && !reserve(&search->nodes, 2 * needed)) return NULL;
    return node_at(search, search->node_count++);
}

int search_push(Search *search, const int32_t *ends) {
    Node *node = pushed(search);
    if (!node) return 0;
    *node = (Node){.points = search->point_count};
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
static int lay_out(Axis *axis, int32_t *low, int32_t *high) {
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
        axis->bins = range_bins(low, high);
        axis->missing_slot = slot_of_flag(low[2], high[2], MISSING_SLOT);
        axis->slot_count = RANGE_SLOTS;
    }
    memset(axis->alone, 0, axis->slot_count * sizeof(Sums));
    memset(axis->shared, 0, axis->slot_count * sizeof(Sums));
    axis->alone[INSIDE] = axis->shared[INSIDE] = (Sums){0};
    return 1;
}

#include "box_points.h"

/* The slots of one attribute, as a bound takes them. A rule has at best the upside of the rows that are open in others
 * too. Those count here if `has_shared`, and otherwise elsewhere. */
static void optimistic_slots(const Axis *axis, int has_shared, Sums *slots) {
    for (int slot = 0; slot < axis->slot_count; slot++) {
        Sums shared = axis->shared[slot];
        shared[GAIN] = shared[UPSIDE] = has_shared ? shared[UPSIDE] : 0;
        slots[slot] = axis->alone[slot] + shared;
    }
}

/* How much deciding on a slot's rows is worth. Bounds are loose mainly for the rows that are open in several ways. */
static double looseness(const Axis *axis, int slot) { return axis->shared[slot][WEIGHT] + axis->alone[slot][WEIGHT] / 16.0; }

static void consider(Branch *best, Branch branch) {
    if (branch.score > best->score) *best = branch;
}

/* Narrows one end of a range to the bins in which it can reach `least`, and considers halving what is left. The bins
 * are walked from the outermost, in steps of `step`. Returns the looseness that is gone. */
static double narrow_end(const Axis *axis, int step, const int64_t *bounds, int64_t least, int32_t *low, int32_t *high,
                         Branch *branch) {
    const Bins *bins = &axis->bins;
    int variable = axis->variable + (step < 0), outer = step > 0 ? 0 : bins->count - 1;
    int inner = step > 0 ? bins->last_start : bins->first_stop;
    double gone = 0, left = 0;
/* The variable's least value within a bin. */
#define ENTERING(bin) (step > 0 ? bin_start(bins, bin) : 1 - bin_start(bins, bin + 1))
    while (bounds[outer] < least) {
        gone += looseness(axis, outer);
        outer += step;
        low[variable] = ENTERING(outer);
    }
    while (bounds[inner] < least) {
        high[variable] = ENTERING(inner) - 1;
        gone += looseness(axis, inner);
        inner -= step;
    }
    if (outer == inner) return gone;
    for (int bin = outer; bin != inner + step; bin += step) left += looseness(axis, bin);
    int cut = outer + step, best = outer;
    for (double passed = looseness(axis, outer); cut != inner && 2 * passed + looseness(axis, cut) < left; cut += step)
        passed += looseness(axis, cut);
    for (int bin = outer; bin != inner + step; bin += step)
        if (bounds[bin] > bounds[best]) best = bin;
    consider(branch, (Branch){left / 2, variable, (cut - best) * step > 0, ENTERING(cut) - 1});
#undef ENTERING
    return gone;
}

/* Bounds the node along one attribute, with the others at their best, and narrows that attribute. */
static int64_t narrow(const Axis *axis, Sums base, Threshold least, int32_t *low, int32_t *high, Branch *branch,
                      double *gone) {
    Sums slots[MAX_SLOTS];
    optimistic_slots(axis, 1, slots);
    if (!axis->is_set) {
        int64_t by_start[RANGE_SLOTS], by_stop[RANGE_SLOTS];
        int64_t bound = range_bound(&axis->bins, slots, base, least, by_start, by_stop);
        if (bound < least.gain) return bound;
        *gone += narrow_end(axis, 1, by_start, least.gain, low, high, branch);
        *gone += narrow_end(axis, -1, by_stop, least.gain, low, high, branch);
        consider(branch, (Branch){looseness(axis, MISSING_SLOT), axis->variable + 2, slots[MISSING_SLOT][GAIN] >= 0, 0});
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
            *gone += looseness(axis, slot);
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
static int is_alive(const Search *search, const Goal *goal, const Node *node, int64_t gain, Sums outer) {
    Threshold least = goal->least, better = goal->better;
    if (gain < least.gain || outer[WEIGHT] < least.weight) return 0;
    if (gain > better.gain || (outer[WEIGHT] >= better.weight && outer[CAPACITY] >= better.capacity)) return 1;
    int may_tie = gain == better.gain && outer[WEIGHT] >= better.weight - 1;
    return may_tie && goal->tie_box && comes_before(node->ends, goal->tie_box, search->variables);
}

enum { PRUNED, NARROWED, SPLIT, LEAF };

static int visit(Search *search, const Goal *goal, Node *node, Branch *branch) {
    int32_t *low = node->ends, *high = low + search->variables;
    for (Axis *axis = search->axes; axis < search->axes + search->depth; axis++)
        if (!lay_out(axis, low + axis->variable, high + axis->variable)) return PRUNED;
    Sums earlier_core = node->core;
    sum_points(search, node);
    if (!node->points) return is_alive(search, goal, node, node->core[GAIN], node->core) ? LEAF : PRUNED;

    /* Each attribute is at its best on the rows that are open in it alone. */
    Sums slots[MAX_SLOTS], bases[MAX_DEPTH], outer = {0};
    int64_t leads[MAX_DEPTH], all_leads = 0, bound = -IMPOSSIBLE;
    double open = 0, gone = 0;
    for (int at = 0; at < search->depth; at++) {
        const Axis *axis = &search->axes[at];
        optimistic_slots(axis, 0, slots);
        outer = bases[at] = earlier_core + axis->alone[INSIDE] + axis->shared[INSIDE];
        bases[at][GAIN] = 0;
        leads[at] = axis->is_set ? set_bound(slots, axis->slot_count, bases[at], goal->least, NULL)
                                 : range_bound(&axis->bins, slots, bases[at], goal->least, NULL, NULL);
        if (leads[at] < IMPOSSIBLE / 2) return PRUNED;
        all_leads += leads[at];
        for (int slot = 0; slot < axis->slot_count; slot++) {
            outer += slots[slot];
            open += looseness(axis, slot);
        }
    }
    for (int at = 0; at < search->depth && bound >= goal->least.gain; at++) {
        const Axis *axis = &search->axes[at];
        bases[at][GAIN] = node->core[GAIN] + all_leads - leads[at] + axis->shared[INSIDE][UPSIDE];
        int64_t along = narrow(axis, bases[at], goal->least, low, high, branch, &gone);
        bound = MIN(bound, along);
    }
    if (!is_alive(search, goal, node, bound, outer)) return PRUNED;
    return gone > open / 8 || branch->score == 0 ? NARROWED : SPLIT;
}

int search_run(Search *search, const Goal *goal, int64_t *work, int32_t *box) {
    for (int variables = search->variables; search->node_count; ) {
        if (*work <= 0) return PAUSED;
        Node *node = node_at(search, search->node_count - 1);
        Branch branch = {0};
        *work -= node->points + 200; /* in points; the bounds cost about as much as 200 */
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
