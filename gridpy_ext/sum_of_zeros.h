/* totals[lane] = the sum of 0 * registers[offsets[k] + lane] over k < count, for 32 lanes: NaN unless all are finite. */
#ifndef KERNEL_HEAD

#include <stddef.h>

#include "simd.h"

#define KERNEL sum_of_zeros
#define KERNEL_FILE "sum_of_zeros.h"
#define KERNEL_PARAMETERS const double *registers, const int *offsets, ptrdiff_t count, double *totals
#define KERNEL_ARGUMENTS registers, offsets, count, totals
#include "for_each_cpu.h"

#else

KERNEL_HEAD {
#if VECTOR_BYTES
    typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
#else
    typedef double vector;
#endif
    enum { VECTORS = 32 * sizeof(double) / sizeof(vector) };
    const vector zero = {0};
    vector sums[VECTORS];
    GRIDPY_UNROLLED for (int v = 0; v < VECTORS; v++) sums[v] = zero;
    for (ptrdiff_t k = 0; k < count; k++) {
        const vector *row = gridpy_in_register(registers + offsets[k]);
        GRIDPY_UNROLLED for (int v = 0; v < VECTORS; v++) sums[v] += zero * row[v];
    }
    GRIDPY_UNROLLED for (int v = 0; v < VECTORS; v++) ((vector *)totals)[v] = sums[v];
}

#endif
