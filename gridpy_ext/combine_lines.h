/* For each of `num_lines` lines, row targets[j] = sum over p of matrix[p, j] * row sources[p], for j < n and p < k.
 *
 * A row is `lanes` doubles, a multiple of 32, at that offset from `base`.
 */
#ifndef KERNEL_HEAD

#include <stddef.h>

#define COMBINE_WIDTH (VECTOR_BYTES / 8)

/* ROWS targets by VECTORS vectors, held in registers. */
#define COMBINE_PANEL(ROWS, VECTORS)                                                                \
    for (; j + (ROWS) <= n; j += (ROWS))                                                            \
        for (ptrdiff_t lane = 0; lane < lanes; lane += (VECTORS) * COMBINE_WIDTH) {                 \
            vector sums[ROWS][VECTORS];                                                             \
            const vector *row = (const vector *)(base + sources[0] + lane);                         \
            for (int r = 0; r < (ROWS); r++)                                                        \
                for (int v = 0; v < (VECTORS); v++) sums[r][v] = matrix[j + r] * row[v];            \
            for (ptrdiff_t p = 1; p < k; p++) {                                                     \
                row = (const vector *)(base + sources[p] + lane);                                   \
                for (int r = 0; r < (ROWS); r++)                                                    \
                    for (int v = 0; v < (VECTORS); v++) sums[r][v] += matrix[p * n + j + r] * row[v]; \
            }                                                                                       \
            for (int r = 0; r < (ROWS); r++) {                                                      \
                vector *into = (vector *)(base + targets[j + r] + lane);                            \
                for (int v = 0; v < (VECTORS); v++) into[v] = sums[r][v];                           \
            }                                                                                       \
        }

#define KERNEL combine_lines
#define KERNEL_FILE "combine_lines.h"
#define KERNEL_PARAMETERS ptrdiff_t num_lines, ptrdiff_t k, ptrdiff_t n, ptrdiff_t lanes, double *base, \
    const int *sources, const double *matrix, const int *targets
#define KERNEL_ARGUMENTS num_lines, k, n, lanes, base, sources, matrix, targets
#include "for_each_cpu.h"

#elif VECTOR_BYTES

KERNEL_HEAD {
    typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
    for (; num_lines--; sources += k, targets += n) {
        ptrdiff_t j = 0;
        COMBINE_PANEL(5, COMBINE_WIDTH == 8 ? 4 : 2)
        COMBINE_PANEL(4, COMBINE_WIDTH == 8 ? 4 : 2)
        COMBINE_PANEL(3, COMBINE_WIDTH == 8 ? 4 : 2)
        COMBINE_PANEL(2, 4)
        COMBINE_PANEL(1, 4)
    }
}

#else

KERNEL_HEAD {
    for (; num_lines--; sources += k, targets += n)
        for (ptrdiff_t j = 0; j < n; j++) {
            double *into = base + targets[j];
            for (ptrdiff_t lane = 0; lane < lanes; lane++) into[lane] = 0;
            for (ptrdiff_t p = 0; p < k; p++)
                for (ptrdiff_t lane = 0; lane < lanes; lane++) into[lane] += matrix[p * n + j] * base[sources[p] + lane];
        }
}

#endif
