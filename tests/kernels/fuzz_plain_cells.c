/* Feeds split_cells seeded text, in buffers of exactly the size that it may touch. Numbers must equal strtod's. */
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
    for (int row = 0; row < rows; row++)
        for (int at = 0; at < width; at++) {
            if (rand() % 4)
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

int main(int count, char **arguments) {
    static char draft[1 << 16];
    long checked = 0;
    if (count != 2 || fread(powers, sizeof powers, 1, stdin) != 1) return 2;
    for (long round = atol(arguments[1]); round--;) {
        int width = 1 + rand() % 3, rows = 1 + rand() % (rand() % 8 ? 3 : 60);
        int64_t size = write_text(draft, width, rows);
        char *text = memcpy(calloc(size + 16, 1), draft, size);
        column columns[3] = {0};
        for (int at = 0; at < width; at++) {
            columns[at].kind = rand() % 5 ? UNDECIDED : WORDS;
            columns[at].values = malloc(8 * rows);
            columns[at].valid = memset(malloc(rows), 1, rows);
        }
        int64_t found = split_cells(text, size, &(syntax){',', powers, missing}, columns, width, rows);
        for (column *one = columns; one < columns + width; one++) {
            if (found > 0 && one->kind == FLOATS && one->mark == '.') {
                double value;
                memcpy(&value, one->values + one->first_marked.row, 8);
                if (value != strtod(one->first_marked.text, NULL)) return puts(text), 1;
                checked++;
            }
            free(one->values), free(one->valid), free(one->labels), free(one->slots);
        }
        free(text);
    }
    printf("%ld\n", checked);
}
