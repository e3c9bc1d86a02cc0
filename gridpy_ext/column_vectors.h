/* RowRange.list_columns for 32-bit ids, with no branch on the bits. Call it only if has_column_vectors(). */
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#include <immintrin.h>

#define has_column_vectors() __builtin_cpu_supports("avx512f")

/* It writes the positions of all 32 columns of a word. */
__attribute__((target("avx512f,popcnt"))) static ptrdiff_t list_columns_in_vectors(
    const int32_t *words, ptrdiff_t num_words, uint32_t *bitmap, int32_t *indices, uint32_t *positions
) {
    const __m512i lanes = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    ptrdiff_t count = 0;
    for (ptrdiff_t k = 0; k < num_words; k++) {
        uint32_t bits = bitmap[words[k]];
        bitmap[words[k]] = 0;
        for (int half = 0; half < 2; half++, bits >>= 16) {
            int first = 32 * words[k] + 16 * half, size = __builtin_popcount(bits & 0xFFFF);
            __m512i columns = _mm512_add_epi32(lanes, _mm512_set1_epi32(first));
            __m512i places = _mm512_add_epi32(lanes, _mm512_set1_epi32((int)count));
            columns = _mm512_mask_compress_epi32(columns, bits, columns);
            _mm512_mask_storeu_epi32(indices + count, (1 << size) - 1, columns);
            _mm512_storeu_si512(positions + first, _mm512_mask_expand_epi32(places, bits, places));
            count += size;
        }
    }
    return count;
}

#else

#define has_column_vectors() 0
#define list_columns_in_vectors(...) 0

#endif
