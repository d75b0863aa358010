#include "plain_cells.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH_BYTE(byte) (0x0101010101010101ULL * (uint8_t)(byte))

INLINE uint64_t load8(const char *at) {
    uint64_t bytes;
    memcpy(&bytes, at, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    bytes = __builtin_bswap64(bytes);
#endif
    return bytes;
}

INLINE uint64_t head_of(const char *at, int64_t size) {
    return size >= 8 ? load8(at) : load8(at) & ((1ULL << 8 * size) - 1);
}

INLINE int is_digit(char byte) { return (unsigned char)(byte - '0') < 10; }
INLINE int ends_line(char byte) { return byte == '\n' || byte == '\r'; }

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

/* Appends a run of digits to `number`, 8 at a time. It wraps past 19 digits. */
INLINE const char *read_digits(const char *at, uint64_t *number) {
    static const uint64_t scale[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    for (;;) {
        uint64_t digits = load8(at) ^ EACH_BYTE('0');
        uint64_t others = ((digits + EACH_BYTE(0x76)) | digits) & EACH_BYTE(0x80);
        int count = others ? __builtin_ctzll(others) / 8 : 8;
        digits = digits << (32 - 4 * count) << (32 - 4 * count); /* one shift by 64 is undefined */
        digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FFULL;
        digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFFULL;
        *number = *number * scale[count] + (uint32_t)(digits * 10000 + (digits >> 32));
        if (count < 8) return at + count;
        at += 8;
    }
}

/* The double nearest to digits * 10^power, after Eisel and Lemire. Returns 0 if 128 bits leave it open. */
INLINE int nearest_double(uint64_t digits, int power, const uint64_t *powers, uint64_t *bits) {
    const uint64_t *factor = powers + 2 * (power + MAX_POWER);
    int zeros = __builtin_clzll(digits);
    digits <<= zeros;
    unsigned __int128 product = (unsigned __int128)digits * factor[0];
    if (((uint64_t)(product >> 64) & 0x1FF) == 0x1FF) {
        product += ((unsigned __int128)digits * factor[1]) >> 64;
        if (((uint64_t)(product >> 64) & 0x1FF) == 0x1FF && (uint64_t)product == UINT64_MAX) return 0;
    }
    uint64_t high = product >> 64, top = high >> 63, mantissa = high >> (top + 9);
    if (!(uint64_t)product && !(high & 0x1FF) && (mantissa & 3) == 1) return 0; /* perhaps a tie */
    uint64_t exponent = ((217706 * power) >> 16) + 1086 + top - zeros; /* 217706 / 2^16 is log2(10) */
    *bits = ((exponent - 1) << 52) + ((mantissa + 1) >> 1); /* the leading bit, and any carry, add to the exponent */
    return 1;
}

/* The mark is left out, so that the locale has no say. */
static uint64_t slow_double(const char *at, const char *end, int power) {
    char digits[64], *out = digits;
    for (; at < end; at++)
        if (is_digit(*at)) *out++ = *at;
    snprintf(out, 16, "e%d", power);
    double value = strtod(digits, NULL);
    uint64_t bits;
    memcpy(&bits, &value, 8);
    return bits;
}

INLINE void store_double(int64_t *place, double value) { memcpy(place, &value, 8); }

/* Stores the number that fills the cell, and returns the cell's end. Returns NULL if it is no plain number. */
INLINE const char *read_number(const char *start, char stop, column *into, int64_t row, const uint64_t *powers) {
    static const double exact[] = {1,    1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                   1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    uint64_t digits = 0, negative = *start == '-', bits;
    const char *first = start + negative, *at = first;
    for (; is_digit(*at); at++) digits = digits * 10 + (*at - '0');
    int64_t whole = at - first, fraction = 0;
    char mark = 0;
    if (!whole) return NULL;
    if ((*at == '.' || *at == ',') && *at != stop) {
        mark = *at++;
        fraction = read_digits(at, &digits) - at;
        at += fraction;
        if (!fraction || (mark != into->mark && into->mark) || fraction > 40) return NULL;
    }
    const char *last = at;
    int power = -(int)fraction;
    if ((*at | 0x20) == 'e') {
        int sign = *++at == '-' ? -1 : 1, exponent = 0;
        at += *at == '-' || *at == '+';
        if (!is_digit(*at)) return NULL;
        for (; is_digit(*at) && exponent < 1000; at++) exponent = exponent * 10 + (*at - '0');
        power += sign * exponent;
        if (power < -MAX_POWER || power + whole + fraction > MAX_POWER) return NULL;
    }
    if ((*at != stop && !ends_line(*at)) || whole + fraction > 40) return NULL;
    if (!mark && at == last) {
        if (whole > 18) return NULL;
        int64_t value = negative ? -(int64_t)digits : (int64_t)digits;
        if (into->kind == FLOATS) {
            store_double(into->values + row, (double)value);
        } else {
            into->kind = INTEGERS;
            into->values[row] = value;
        }
        return at;
    }
    if (into->kind != FLOATS) {
        for (int64_t above = 0; above < row; above++) store_double(into->values + above, (double)into->values[above]);
        into->kind = FLOATS;
    }
    into->has_exponent |= at != last;
    if (mark) {
        if (!into->mark) {
            into->mark = mark;
            into->first_marked = (cell){start, at - start, row};
        }
        if ((fraction != 3 || whole > 3 || *first == '0') && !into->decimals++)
            into->first_decimal = (cell){start, at - start, row};
    }
    int64_t significant = whole + fraction;
    if (significant > 19)
        for (const char *zero = first; zero < last && (*zero == '0' || *zero == mark); zero++)
            significant -= *zero == '0';
    /* After Clinger: both are exact, so it rounds once. Up to 15 digits would do, but doubles written in full
       would then take either branch at random. */
    if (significant <= 13 && power <= 0 && power >= -22) {
        double value = (double)(int64_t)digits / exact[-power];
        memcpy(&bits, &value, 8);
    } else if (significant > 19 || !digits || !nearest_double(digits, power, powers, &bits)) {
        bits = slow_double(first, last, power);
    }
    into->values[row] = bits | (negative & (bits != 0)) << 63; /* no -0 */
    return at;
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

int64_t split_cells(const char *text, int64_t size, const syntax *rules, column *columns, int64_t width,
                    int64_t max_rows) {
    const char *at = text, *end = text + size, delimiter = rules->delimiter;
    for (int64_t row = 0;; row++) {
        while (at < end && ends_line(*at)) at++;
        if (at == end) return row;
        if (row == max_rows) return -1;
        int64_t filled = 0;
        for (column *into = columns, *last = columns + width - 1; into <= last; into++) {
            int quoted = *at == '"';
            const char stop = quoted ? '"' : delimiter, *start = at + quoted;
            at = into->kind <= FLOATS ? read_number(start, stop, into, row, rules->powers) : NULL;
            if (!at) {
                if (*start == ' ' || (*start == '\t' && stop != '\t')) return -1;
                at = end_of_cell(start, stop);
                if (!read_other(start, at - start, into, row, rules)) return -1;
            }
            if (!into->first.text && into->valid[row]) into->first = (cell){start, at - start, row};
            filled |= at - start;
            if (quoted) {
                for (; at[0] == '"' && at[1] == '"'; at = next_stop(at + 2, '"')) into->kind = UNUSUAL;
                if (*at++ != '"') return -1;
            }
            if (into == last ? !ends_line(*at) : *at != delimiter) return -1;
            at++;
        }
        if (!filled) return -1;
    }
}
