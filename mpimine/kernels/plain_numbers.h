/* Converts the cells that are plain numbers, with correct rounding. It is a part of plain_cells.c. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "plain_cells.h"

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

INLINE int is_digit(char byte) { return (unsigned char)(byte - '0') < 10; }
INLINE int ends_line(char byte) { return byte == '\n' || byte == '\r'; }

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

/* The bits of digits * 10^power, for so many significant digits. Returns 0 where only `slow_double` can tell. */
INLINE int rounded(uint64_t digits, int64_t significant, int power, const uint64_t *powers, uint64_t *bits) {
    static const double exact[] = {1,    1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                   1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    /* After Clinger: both are exact, so it rounds once. Up to 15 digits would do, but doubles written in full
       would then take either branch at random. */
    if (significant <= 13 && power <= 0 && power >= -22) {
        double value = (double)(int64_t)digits / exact[-power];
        memcpy(bits, &value, 8);
        return 1;
    }
    return significant <= 19 && digits && nearest_double(digits, power, powers, bits);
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
    if (!rounded(digits, significant, power, powers, &bits)) bits = slow_double(first, last, power);
    into->values[row] = bits | (negative & (bits != 0)) << 63; /* no -0 */
    return at;
}

#ifdef __x86_64__
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt")))

/* `read_number` for the usual cell of a column that has shown its decimal mark: up to 19 digits around that mark, and
   no exponent. Returns 0 for any other. It reads the 33 bytes before `end`. */
AVX2 INLINE int read_decimal(const char *start, const char *end, column *into, int64_t row, const uint64_t *powers) {
    static const int64_t last_bytes[8] = {0, 0, 0, 0, -1, -1, -1, -1}; /* from byte n on, a mask of the last n */
    const __m256i zero = _mm256_set1_epi8('0');
    __m256i text = _mm256_loadu_si256((const __m256i *)(end - 32)) ^ zero;
    __m256i moved = _mm256_loadu_si256((const __m256i *)(end - 33)) ^ zero;
    uint32_t others = _mm256_movemask_epi8(_mm256_adds_epu8(text, _mm256_set1_epi8(0x76)));
    uint64_t negative = *start == '-', fraction = _lzcnt_u32(others), bits;
    uint64_t whole = _lzcnt_u32((uint64_t)others << fraction << 1), count = whole + fraction;
    if (!fraction || !whole || count > 19 || start + negative + count + 1 != end) return 0;
    if (start[negative + whole] != into->mark) return 0;

    /* The whole digits move up over the mark. Then neighbours are joined: to 2 digits, to 4, and to 8. */
    __m256i in_fraction = _mm256_loadu_si256((const __m256i *)((const char *)last_bytes + fraction));
    __m256i in_number = _mm256_loadu_si256((const __m256i *)((const char *)last_bytes + count));
    __m256i groups = _mm256_blendv_epi8(moved, text, in_fraction) & in_number;
    groups = _mm256_maddubs_epi16(groups, _mm256_set1_epi16(1 << 8 | 10));
    groups = _mm256_madd_epi16(groups, _mm256_set1_epi32(1 << 16 | 100));
    groups = _mm256_madd_epi16(_mm256_packus_epi32(groups, groups), _mm256_set1_epi32(1 << 16 | 10000));
    uint64_t low = _mm256_extract_epi64(groups, 2), high = (uint32_t)_mm256_extract_epi32(groups, 1);
    uint64_t digits = high * 10000000000000000 + (uint32_t)low * 100000000ULL + (low >> 32);

    if (!rounded(digits, count, -(int)fraction, powers, &bits)) return 0;
    into->decimals += fraction != 3 || whole > 3 || start[negative] == '0';
    into->values[row] = bits | (negative & (bits != 0)) << 63;
    return 1;
}
#endif
