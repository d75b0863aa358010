#include "plain_cells.h"

#include "plain_numbers.h"

INLINE uint64_t head_of(const char *at, int64_t size) {
    return size >= 8 ? load8(at) : load8(at) & ((1ULL << 8 * size) - 1);
}

/* Its lowest set bit lies in the first byte that is equal to `byte`. */
INLINE uint64_t find_byte(uint64_t bytes, char byte) {
    bytes ^= EACH_BYTE(byte);
    return (bytes - EACH_BYTE(1)) & ~bytes & EACH_BYTE(0x80);
}

INLINE const char *next_stop(const char *at, char stop) {
    for (;; at += 8) {
        uint64_t bytes = load8(at), found = find_byte(bytes, stop) | find_byte(bytes, '\n') | find_byte(bytes, '\r');
        if (found) return at + __builtin_ctzll(found) / 8;
    }
}

/* The same. Each short cell waits for the end of the one before, so this keeps that wait short. */
INLINE const char *end_of_cell(const char *at, char stop) {
#ifdef __SSE2__
    __m128i bytes = _mm_loadu_si128((const __m128i *)at);
    __m128i ends = _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n')) | _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\r'));
    int found = _mm_movemask_epi8(ends | _mm_cmpeq_epi8(bytes, _mm_set1_epi8(stop)));
    if (found) return at + __builtin_ctz(found);
#endif
    return next_stop(at, stop);
}

/* Two digits, or a negative number. */
INLINE int pair(const char *at) {
    return is_digit(at[0]) && is_digit(at[1]) ? (at[0] - '0') * 10 + at[1] - '0' : -9999;
}

/* 2024-02-29, with or without 23:59:59, in the years that every unit of time can hold. */
static int read_date(const char *at, int64_t size, column *into, int64_t row) {
    static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    if ((size != 10 && size != 19) || at[4] != '-' || at[7] != '-') return 0;
    int year = pair(at) * 100 + pair(at + 2), month = pair(at + 5), day = pair(at + 8), seconds = 0;
    if (year < 1700 || year > 2200 || month < 1 || month > 12 || day < 1) return 0;
    int leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0), past = year - 1;
    if (day > before[month] - before[month - 1] + (leap && month == 2)) return 0;
    if (size == 19) {
        unsigned hour = pair(at + 11), minute = pair(at + 14), second = pair(at + 17);
        if ((at[10] != 'T' && at[10] != ' ') || at[13] != ':' || at[16] != ':') return 0;
        if (hour > 23 || minute > 59 || second > 59) return 0;
        seconds = (hour * 60 + minute) * 60 + second;
    }
    int64_t days = past * 365 + past / 4 - past / 100 + past / 400 + before[month - 1] + (leap && month > 2) + day;
    into->values[row] = (days - 719163) * 86400 + seconds;
    if (into->kind != TIMESTAMPS) into->kind = size == 19 ? TIMESTAMPS : DATES;
    return 1;
}

static int is_missing(const char *at, int64_t size, const uint64_t *words) {
    if (size > 8) return 0;
    uint64_t lower = 0;
    for (int64_t i = 0; i < size; i++) {
        uint8_t byte = at[i];
        if (!byte) return 0;
        lower |= (uint64_t)(byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte) << 8 * i;
    }
    while (*words && *words != lower) words++;
    return *words == lower;
}

/* The slot that holds the word, or the free one where it belongs. */
INLINE int32_t *slot_of(const column *in, const char *at, int64_t size, uint64_t head) {
    const uint64_t odd = 0x9E3779B97F4A7C15ULL;
    uint64_t hash = head * odd;
    for (int64_t i = 8; i < size; i += 8) hash = (hash ^ hash >> 32 ^ head_of(at + i, size - i)) * odd;
    for (hash >>= __builtin_clzll(in->slot_count) + 1;; hash++) {
        int32_t *slot = in->slots + (hash & (in->slot_count - 1));
        if (!*slot) return slot;
        const label *held = in->labels + *slot - 1;
        if (held->head == head && held->size == size && (size <= 8 || !memcmp(held->text, at, size))) return slot;
    }
}

static int grow(column *in) {
    in->slot_count = in->slot_count ? 4 * in->slot_count : 32;
    label *labels = realloc(in->labels, in->slot_count / 2 * sizeof(label));
    if (!labels) return 0;
    in->labels = labels;
    free(in->slots);
    if (!(in->slots = calloc(in->slot_count, sizeof(int32_t)))) return 0;
    for (int32_t i = 0; i < in->label_count; i++) *slot_of(in, labels[i].text, labels[i].size, labels[i].head) = i + 1;
    return 1;
}

/* Takes any cell but a number. Returns 0 if memory runs out. */
INLINE int read_other(const char *at, int64_t size, column *into, int64_t row, const syntax *rules) {
    int missing = 0;
    if (into->kind == UNUSUAL) return 1;
    if (into->kind != WORDS) {
        if (into->kind != INTEGERS && into->kind != FLOATS && read_date(at, size, into, row)) return 1;
        missing = is_missing(at, size, rules->missing);
        if (!missing) into->kind = into->kind == UNDECIDED && !is_digit(*at) ? WORDS : UNUSUAL;
        into->values[row] = 0;
    }
    if (into->kind == WORDS) {
        if (2 * into->label_count == into->slot_count && !grow(into)) return 0;
        uint64_t head = head_of(at, size);
        int32_t *slot = slot_of(into, at, size, head);
        if (!*slot) {
            into->labels[into->label_count] = (label){head, at, size, is_missing(at, size, rules->missing)};
            *slot = ++into->label_count;
        }
        into->values[row] = *slot - 1;
        missing = into->labels[*slot - 1].is_missing;
    }
    if (missing) {
        into->valid[row] = 0;
        into->missing++;
    }
    return 1;
}

/* Takes any cell, and returns its end. Returns NULL if the text is not plain, or memory runs out. */
INLINE const char *read_cell(const char *at, column *into, int64_t row, const syntax *rules, int64_t *filled) {
    int quoted = *at == '"';
    const char stop = quoted ? '"' : rules->delimiter, *start = at + quoted;
    at = into->kind <= FLOATS ? read_number(start, stop, into, row, rules->powers) : NULL;
    if (!at) {
        if (*start == ' ' || (*start == '\t' && stop != '\t')) return NULL;
        at = end_of_cell(start, stop);
        if (!read_other(start, at - start, into, row, rules)) return NULL;
    }
    if (!into->first.text && into->valid[row]) into->first = (cell){start, at - start, row};
    *filled |= at - start;
    if (!quoted) return at;
    for (; at[0] == '"' && at[1] == '"'; at = next_stop(at + 2, '"')) into->kind = UNUSUAL;
    return *at == '"' ? at + 1 : NULL;
}

/* The delimiters and line ends of the 64 bytes from `base` that are still to come, a bit for each. */
typedef struct { const char *base; uint64_t bits; } stops;

/* Takes a usual cell quickly, and returns its end. Returns NULL for any other. */
typedef const char *(*shortcut)(stops *, const char *text, const char *at, column *, int64_t row, const syntax *);

INLINE int64_t split_rows(shortcut read_usual, const char *text, int64_t size, const syntax given, column *columns,
                          int64_t width, int64_t row, int64_t max_rows) {
    const char *at = text, *end = text + size;
    stops ahead = {NULL, 0};
    for (;; row++) {
        while (at < end && ends_line(*at)) at++;
        if (at == end) return row;
        if (row == max_rows) return -1;
        int64_t filled = 0;
        for (column *into = columns, *last = columns + width - 1; into <= last; into++) {
            const char *after = read_usual ? read_usual(&ahead, text, at, into, row, &given) : NULL;
            if (after) filled = 1;
            else if (!(after = read_cell(at, into, row, &given, &filled))) return -1;
            if (into == last ? !ends_line(*after) : *after != given.delimiter) return -1;
            at = after + 1;
        }
        if (!filled) return -1;
    }
}

#ifdef __x86_64__
AVX2 INLINE uint64_t stops_in_32(const char *at, char delimiter) {
    __m256i bytes = _mm256_loadu_si256((const __m256i *)at);
    __m256i ends = _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\n')) | _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8('\r'));
    return (uint32_t)_mm256_movemask_epi8(ends | _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(delimiter)));
}

/* The first from `at` on. It does not wait for the cell before to be converted, so several are under way at once. */
AVX2 INLINE const char *take_stop(stops *ahead, const char *at, char delimiter) {
    for (;;) {
        while (!ahead->bits) {
            ahead->base = ahead->base && ahead->base + 64 > at ? ahead->base + 64 : at;
            ahead->bits = stops_in_32(ahead->base, delimiter) | stops_in_32(ahead->base + 32, delimiter) << 32;
        }
        const char *stop = ahead->base + _tzcnt_u64(ahead->bits);
        ahead->bits &= ahead->bits - 1;
        if (stop >= at) return stop;
    }
}

/* Decimals, and short words that have been seen before. No label begins with a quote or with padding. */
AVX2 static inline const char *read_usual_avx2(stops *ahead, const char *text, const char *at, column *into,
                                               int64_t row, const syntax *rules) {
    const char *end = take_stop(ahead, at, rules->delimiter);
    if (into->kind == FLOATS)
        return into->decimals && end - text > 32 && read_decimal(at, end, into, row, rules->powers) ? end : NULL;
    if (into->kind != WORDS || !into->label_count || end - at > 8) return NULL;
    int32_t slot = *slot_of(into, at, end - at, _bzhi_u64(load8(at), 8 * (end - at)));
    if (!slot || into->labels[slot - 1].is_missing) return NULL;
    into->values[row] = slot - 1;
    return end;
}

AVX2 static int64_t split_rows_avx2(const char *text, int64_t size, const syntax *rules, column *columns, int64_t width,
                                    int64_t row, int64_t max_rows) {
    return split_rows(read_usual_avx2, text, size, *rules, columns, width, row, max_rows);
}
#endif

int64_t split_cells(const char *text, int64_t size, const syntax *rules, column *columns, int64_t width, int64_t row,
                    int64_t max_rows) {
#ifdef __x86_64__
    if (rules->may_use_avx2 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return split_rows_avx2(text, size, rules, columns, width, row, max_rows);
#endif
    return split_rows(NULL, text, size, *rules, columns, width, row, max_rows);
}
