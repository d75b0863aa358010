/* Makes points of the rows, and cells of the points. Functions that return an int return 0 if there is no memory. */

/* A grid pays if its cells have this many points on average, and a range has more than this many cells.
 * A build may set them lower, to try the grid on small tables. */
#ifndef POINTS_PER_CELL
#define POINTS_PER_CELL 8
#define MIN_CELLS 24
#endif

static int reserve(Buffer *buffer, size_t bytes) {
    if (bytes <= buffer->bytes) return 1;
    char *data = realloc(buffer->data, bytes);
    if (data) *buffer = (Buffer){data, bytes};
    return data != NULL;
}

/* Columns are padded for the vectors that read past the last point, and start on different cache lines. */
static int reserve_points(Points *points, int depth, size_t count, size_t sum_count) {
    points->count = 0;
    points->stride = (count / LANES + 2) * LANES | LANES;
    return reserve(&points->columns, (depth + 1) * points->stride * sizeof(uint32_t)) &&
           reserve(&points->sums, (sum_count + 1) * sizeof(Sums));
}

/* What follows the last point is read as value numbers too. */
static void pad(Points *points, int depth) {
    for (int at = 0; at < depth; at++) memset(column_of(points, at) + points->count, 0, LANES * sizeof(uint32_t));
}

static void find_upsides(Sums *sums, size_t count) {
    for (size_t at = 0; at < count; at++) sums[at][UPSIDE] = MAX(0, sums[at][GAIN]);
}

/* Makes each row a point. */
static int copy_rows(Search *search, const Attribute *attributes, size_t rows, const uint32_t *classes,
                     const Sums *class_sums) {
    Points *points = &search->points;
    uint32_t class_count = 0;
    for (size_t row = 0; row < rows; row++) class_count = MAX(class_count, classes[row] + 1);
    if (!reserve_points(points, search->depth, rows, class_count)) return 0;
    find_upsides(memcpy(points->sums.data, class_sums, class_count * sizeof(Sums)), class_count);
    for (int at = 0; at <= search->depth; at++)
        memcpy(column_of(points, at), at < search->depth ? attributes[at].codes : classes, rows * sizeof(uint32_t));
    points->count = rows;
    return 1;
}

/* Makes a point of all rows with the same values, which have so many `combinations`. */
static int merge_rows(Search *search, const Attribute *attributes, size_t rows, const uint32_t *classes,
                      const Sums *class_sums, size_t combinations) {
    Points *points = &search->points;
    const int depth = search->depth;
    if (!reserve_points(points, depth, MIN(rows, combinations), MIN(rows, combinations))) return 0;
    if (!reserve(&search->places, combinations * sizeof(uint32_t))) return 0;
    uint32_t *places = memset(search->places.data, 0, combinations * sizeof(uint32_t)); /* of points, from 1 on */
    Sums *sums = (Sums *)points->sums.data;
    for (size_t row = 0; row < rows; row++) {
        size_t key = 0;
        for (int at = 0; at < depth; at++) key = key * attributes[at].size + attributes[at].codes[row];
        if (!places[key]) {
            size_t point = points->count++;
            for (int at = 0; at < depth; at++) column_of(points, at)[point] = attributes[at].codes[row];
            column_of(points, depth)[point] = point;
            sums[point] = (Sums){0};
            places[key] = point + 1;
        }
        sums[places[key] - 1] += class_sums[classes[row]];
    }
    find_upsides(sums, points->count);
    return 1;
}

/* The cells along one attribute. The last is for missing values. */
static uint32_t cells_along(const Axis *axis) { return bins_for(axis->size - 1, axis->grain) + 1; }

/* Coarsens the finest range until the cells are full enough. Returns their number, or 0 if no grid pays. */
static size_t choose_grid(Search *search) {
    for (;;) {
        Axis *finest = NULL;
        double cells = 1;
        for (Axis *axis = search->axes; axis < search->axes + search->depth; axis++) {
            cells *= cells_along(axis);
            if (!axis->is_set && (!finest || cells_along(axis) > cells_along(finest))) finest = axis;
        }
        if (!finest || cells_along(finest) <= MIN_CELLS) return 0;
        if (cells * POINTS_PER_CELL <= search->points.count) return cells;
        finest->grain++;
    }
}

/* Sorts the points by cell. A cell that has any becomes a point itself, with its least values and their sums. */
static int fill_grid(Search *search, size_t cell_count) {
    const int depth = search->depth;
    const size_t count = search->points.count;
    Points *points = &search->points, *sorted = &search->sorted, *cells = &search->cells;
    if (!reserve_points(sorted, depth, count, 0) || !reserve_points(cells, depth, cell_count, cell_count)) return 0;
    if (!reserve(&search->places, (cell_count + 2 + count) * sizeof(uint32_t))) return 0;
    uint32_t *starts = memset(search->places.data, 0, (cell_count + 2 + count) * sizeof(uint32_t));
    uint32_t *keys = starts + cell_count + 2; /* each point's cell, and later its place */
    for (int at = 0; at < depth; at++) {
        const Axis *axis = &search->axes[at];
        const uint32_t *codes = column_of(points, at), along = cells_along(axis), missing = axis->size - 1;
        const int grain = axis->grain;
        for (size_t point = 0; point < count; point++)
            keys[point] = keys[point] * along + (codes[point] == missing ? along - 1 : codes[point] >> grain);
    }
    for (size_t point = 0; point < count; point++) starts[keys[point] + 2]++;
    for (size_t cell = 0; cell < cell_count; cell++) starts[cell + 2] += starts[cell + 1];
    for (size_t point = 0; point < count; point++) keys[point] = starts[keys[point] + 1]++;
    for (int at = 0; at <= depth; at++) {
        uint32_t *from = column_of(points, at), *to = column_of(sorted, at);
        for (size_t point = 0; point < count; point++) to[keys[point]] = from[point];
    }
    for (size_t cell = 0; cell < cell_count; cell++) {
        if (starts[cell] == starts[cell + 1]) continue;
        Sums sums = {0};
        for (size_t point = starts[cell]; point < starts[cell + 1]; point++)
            sums += ((const Sums *)points->sums.data)[column_of(sorted, depth)[point]];
        ((Sums *)cells->sums.data)[cell] = sums;
        for (int at = 0; at < depth; at++) {
            const Axis *axis = &search->axes[at];
            uint32_t code = column_of(sorted, at)[starts[cell]];
            column_of(cells, at)[cells->count] = code == axis->size - 1 ? code : code >> axis->grain << axis->grain;
        }
        column_of(cells, depth)[cells->count++] = cell;
    }
    pad(cells, depth);
    return 1;
}

/* Replaces a node's open cells by their points. No other node on the stack may be using `Search.points`. */
static void leave_grid(Search *search, Node *node) {
    const uint32_t *starts = (const uint32_t *)search->places.data, *cells = column_of(&search->cells, search->depth);
    size_t count = 0;
    for (size_t open = 0; open < node->points; open++) {
        const size_t start = starts[cells[open]], length = starts[cells[open] + 1] - start;
        for (int at = 0; at <= search->depth; at++) {
            uint32_t *to = column_of(&search->points, at) + count, *from = column_of(&search->sorted, at) + start;
            memcpy(to, from, length * sizeof(uint32_t));
        }
        count += length;
    }
    node->points = count;
    node->is_on_grid = 0;
}
