/* c[i, j] = sum over p of a[i * a_stride + a_offsets[p]] * b[p, j], for i < m and j < n, a multiple of 8.
 *
 * BLAS is no substitute: these products are a few microseconds long, their left factor is scattered, and they must
 * give the same bits on any number of threads.
 */
#ifndef KERNEL_HEAD

#include <stddef.h>

#include "simd.h"

#define GEMM_WIDTH (VECTOR_BYTES / 8)

/* From row `done` on, whole panels of ROWS rows by VECTORS vectors of c, each held in registers. */
#define GEMM_PANELS(ROWS, VECTORS, A_STRIDE)                                                         \
    for (; done + (ROWS) <= m; done += (ROWS)) {                                                     \
        vector sums[ROWS][VECTORS];                                                                  \
        const double *rows = gridpy_in_register(a + done * (A_STRIDE)), *line = b + j;               \
        double *into = gridpy_in_register(c + done * c_stride + j);                                  \
        GRIDPY_UNROLLED for (int r = 0; r < (ROWS); r++)                                             \
            GRIDPY_UNROLLED for (int v = 0; v < (VECTORS); v++) sums[r][v] = (vector){0};            \
        for (ptrdiff_t p = 0; p < k; p++, line += b_stride) {                                        \
            const double *column = gridpy_in_register(rows + a_offsets[p]);                          \
            GRIDPY_UNROLLED for (int r = 0; r < (ROWS); r++)                                         \
                GRIDPY_UNROLLED for (int v = 0; v < (VECTORS); v++)                                  \
                    sums[r][v] += column[r * (A_STRIDE)] * ((const vector *)line)[v];                \
        }                                                                                            \
        GRIDPY_UNROLLED for (int r = 0; r < (ROWS); r++) {                                           \
            GRIDPY_UNROLLED for (int v = 0; v < (VECTORS); v++) ((vector *)into)[v] = sums[r][v];    \
            into = gridpy_in_register(into + c_stride);                                              \
        }                                                                                            \
    }

/* From column j on, whole strips of VECTORS vectors. Where the rows of a are adjacent, panels are TALL rows high. */
#define GEMM_STRIPS(VECTORS, TALL)                                           \
    for (; j + (VECTORS) * GEMM_WIDTH <= n; j += (VECTORS) * GEMM_WIDTH) {   \
        ptrdiff_t done = 0;                                                  \
        if (a_stride == 1) GEMM_PANELS(TALL, VECTORS, 1)                     \
        GEMM_PANELS(4, VECTORS, a_stride)                                    \
        GEMM_PANELS(3, VECTORS, a_stride)                                    \
        GEMM_PANELS(2, VECTORS, a_stride)                                    \
        GEMM_PANELS(1, VECTORS, a_stride)                                    \
    }

#define KERNEL small_gemm
#define KERNEL_FILE "small_gemm.h"
#define KERNEL_PARAMETERS ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, const double *a, ptrdiff_t a_stride, \
    const int *a_offsets, const double *b, ptrdiff_t b_stride, double *c, ptrdiff_t c_stride
#define KERNEL_ARGUMENTS m, n, k, a, a_stride, a_offsets, b, b_stride, c, c_stride
#include "for_each_cpu.h"

#elif VECTOR_BYTES

KERNEL_HEAD {
    typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
    ptrdiff_t j = 0;
#if VECTOR_BYTES == 64
    GEMM_STRIPS(4, 4)
    GEMM_STRIPS(3, 8)
    GEMM_STRIPS(2, 8)
    GEMM_STRIPS(1, 8)
#else
    GEMM_STRIPS(2, 4)
#endif
}

#else

KERNEL_HEAD {
    for (ptrdiff_t i = 0; i < m; i++) {
        for (ptrdiff_t j = 0; j < n; j++) c[i * c_stride + j] = 0;
        for (ptrdiff_t p = 0; p < k; p++)
            for (ptrdiff_t j = 0; j < n; j++) c[i * c_stride + j] += a[i * a_stride + a_offsets[p]] * b[p * b_stride + j];
    }
}

#endif
