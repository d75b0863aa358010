/* The rows that are open in exactly two attributes, summed by their slots in both.
 *
 * A rule takes at best the upside of any rows. Here it is known more closely: of the rows in one slot, it takes those
 * that meet a condition on the other attribute, so it gains no more than the best such condition. */

static Sums *pairs_of(Search *search, const Axis *earlier, const Axis *later) {
    return search->pairs + earlier->first_slot * search->slot_count + later->first_slot;
}

/* Clears the table of pairs, if the node has enough points for it to pay. Cells stand for many. */
static void lay_out_pairs(Search *search, const Node *node) {
    const Axis *stop = search->axes + search->depth;
    size_t entries = 0;
    search->slot_count = 0;
    for (Axis *axis = search->axes; axis < stop; axis++) {
        axis->first_slot = search->slot_count;
        entries += axis->first_slot * axis->slot_count;
        search->slot_count += axis->slot_count;
    }
    search->has_pairs = search->slot_count <= PAIRED_SLOTS && (node->is_on_grid || node->points >= entries);
    for (const Axis *axis = search->axes; search->has_pairs && axis + 1 < stop; axis++)
        for (int slot = 0; slot < axis->slot_count; slot++)
            memset(pairs_of(search, axis, axis + 1) + slot * search->slot_count, 0,
                   (search->slot_count - axis[1].first_slot) * sizeof(Sums));
}

/* Sums the slots of an attribute, which are `step` apart, but for the gain: that is the greatest of any condition. */
INLINE void sum_line(const Axis *axis, const Sums *slots, size_t step, Sums *line) {
    Sums total = {0};
    int64_t best = 0;
    if (axis->is_set) {
        for (int slot = 0; slot < axis->slot_count; slot++) {
            total += slots[slot * step];
            best += MAX(0, slots[slot * step][GAIN]);
        }
    } else { /* Kadane's algorithm */
        const Bins *bins = &axis->bins;
        int64_t running = IMPOSSIBLE; /* the best of the ranges that go on into this bin */
        best = IMPOSSIBLE;
        for (int bin = 0; bin < bins->count; bin++) {
            const Sums *slot = &slots[bin * step];
            int64_t at_end = gain_at_end(bins, bin, slot), if_first = bin <= bins->last_start ? at_end : IMPOSSIBLE;
            if (bin >= bins->first_stop) best = MAX(best, MAX(running + at_end, if_first));
            running = MAX(running + (*slot)[GAIN], if_first);
            total += *slot;
        }
        total += slots[MISSING_SLOT * step];
        best += MAX(0, slots[MISSING_SLOT * step][GAIN]);
    }
    total[GAIN] = best;
    *line = total;
}

/* Fills in `lines`, and each attribute's `all`. Adds the weight and capacity of all open rows to `outer`. */
static void sum_slots(Search *search, Sums *outer) {
    *outer += search->axes->shared[INSIDE];
    for (int at = 0; at < search->depth; at++) {
        const Axis *axis = &search->axes[at];
        for (int slot = 0; slot < axis->slot_count; slot++) {
            axis->all[slot] = axis->alone[slot] + axis->shared[slot];
            *outer += at ? axis->alone[slot] : axis->all[slot];
        }
        for (int across = 0; search->has_pairs && across < search->depth; across++) {
            const Axis *other = &search->axes[across];
            const size_t width = search->slot_count;
            for (int slot = 0; across != at && slot < axis->slot_count; slot++) {
                Sums *line = &search->lines[across][axis->first_slot + slot];
                if (across < at) sum_line(other, pairs_of(search, other, axis) + slot, width, line);
                else sum_line(other, pairs_of(search, axis, other) + slot * width, 1, line);
                axis->all[slot] += *line;
                if (across < at) *outer += *line;
            }
        }
    }
}
