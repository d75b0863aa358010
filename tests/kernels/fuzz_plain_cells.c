/* Feeds split_cells seeded text, in buffers of exactly the size that it may touch. Numbers must equal strtod's,
   and the vector loops must find what the portable ones do. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "plain_cells.h"

static const char *pieces[] = {
    ",", ",", ",", "\n", "\r\n", "\"", "\"\"", " ", "\t", "-", ".", "e", "e-", "E+", "0", "7", "00000000", "123456789",
    "9007199254740993", "1.5", "e279", "e-279", "2024-02-29", "T23:59:59", "na", "word", "a longer word", "\xff",
};
static const uint64_t missing[] = {'n' | 'a' << 8, 0};
static uint64_t powers[2 * (2 * MAX_POWER + 1)];

static int64_t write_text(char *text, int width, int rows) {
    char *out = text;
    int rarity = rand() % 2 ? 4 : 40; /* of cells that are no numbers */
    for (int row = 0; row < rows; row++)
        for (int at = 0; at < width; at++) {
            if (rand() % rarity)
                out += sprintf(out, "%.*g", 1 + rand() % 25, (rand() - RAND_MAX / 2) / (1.0 + rand() % 99999));
            else if (rand() % 2)
                out += sprintf(out, "w%d", rand() % 99);
            else
                for (int count = rand() % 6; count--;)
                    out += sprintf(out, "%s", pieces[rand() % (sizeof pieces / sizeof *pieces)]);
            if (!(rand() % 200)) *out++ = rand();
            *out++ = at + 1 < width ? ',' : '\n';
        }
    return out - text;
}

static int64_t split(const char *text, int64_t size, column *columns, int width, int rows, int kinds, int with_avx2) {
    for (int at = 0; at < width; at++) {
        columns[at].kind = kinds >> 3 * at & 7 ? UNDECIDED : WORDS;
        columns[at].values = calloc(rows, 8);
        columns[at].valid = memset(malloc(rows), 1, rows);
    }
    return split_cells(text, size, &(syntax){',', powers, missing, with_avx2}, columns, width, 0, rows);
}

static int are_alike(const column *a, const column *b, int rows) {
    return a->kind == b->kind && a->mark == b->mark && a->missing == b->missing && a->decimals == b->decimals &&
           a->first.text == b->first.text && a->label_count == b->label_count &&
           !memcmp(a->values, b->values, 8 * rows) && !memcmp(a->valid, b->valid, rows);
}

int main(int count, char **arguments) {
    static char draft[1 << 16];
    long checked = 0;
    if (count != 2 || fread(powers, sizeof powers, 1, stdin) != 1) return 2;
    for (long round = atol(arguments[1]); round--;) {
        int width = 1 + rand() % 3, rows = 1 + rand() % (rand() % 4 ? 4 : 60), kinds = rand();
        int64_t size = write_text(draft, width, rows);
        char *text = memcpy(calloc(size + PADDING, 1), draft, size);
        column columns[6] = {0};
        int64_t found = split(text, size, columns, width, rows, kinds, 1);
        if (split(text, size, columns + 3, width, rows, kinds, 0) != found) return puts(text), 1;
        for (column *one = columns; one < columns + width; one++) {
            if (!are_alike(one, one + 3, rows)) return puts(text), 1;
            if (found > 0 && one->kind == FLOATS && one->mark == '.') {
                double value;
                memcpy(&value, one->values + one->first_marked.row, 8);
                if (value != strtod(one->first_marked.text, NULL)) return puts(text), 1;
                checked++;
            }
        }
        for (column *one = columns; one < columns + 6; one++)
            free(one->values), free(one->valid), free(one->labels), free(one->slots);
        free(text);
    }
    printf("%ld\n", checked);
}
