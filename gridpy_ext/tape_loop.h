/* Runs lines of a tape on the 32 lanes of a chunk. Arithmetic works on an accumulator that stays in the CPU's registers.
 *
 * Any other operation is left to `other`, which reads and writes the workspace.
 */
#ifndef KERNEL_HEAD

#include <stddef.h>

#include "simd.h"

enum {
    TAPE_LOAD, TAPE_ADD, TAPE_SUBTRACT, TAPE_MULTIPLY,
    TAPE_THEN_ADD, TAPE_THEN_SUBTRACT, TAPE_THEN_SUBTRACT_FROM, TAPE_THEN_MULTIPLY, TAPE_THEN_NEGATE,
    TAPE_THEN_ADD_PRODUCT, TAPE_THEN_SUBTRACT_PRODUCT, TAPE_THEN_SUBTRACT_FROM_PRODUCT,
    TAPE_FIRST_OTHER
};

/* Registers are offsets in bytes, and their strides follow. A negative `out` leaves the result in the accumulator. */
typedef struct {
    int op, has_stride, out, a, b, c, out_stride, a_stride, b_stride, c_stride;
} tape_line;

typedef void (*tape_operation)(int op, double *out, const double *a, const double *b, const double *c);

#define TAPE_VECTORS ((int)(32 * sizeof(double) / sizeof(vector)))
#define TAPE_EACH GRIDPY_UNROLLED for (int v = 0; v < TAPE_VECTORS; v++)
#define TAPE_SET(VALUE) TAPE_EACH held[v] = (VALUE); break

#define KERNEL run_tape
#define KERNEL_FILE "tape_loop.h"
#define KERNEL_PARAMETERS const tape_line *first, ptrdiff_t length, ptrdiff_t num_points, char *base, tape_operation other
#define KERNEL_ARGUMENTS first, length, num_points, base, other
#include "for_each_cpu.h"

#else

KERNEL_HEAD {
#if VECTOR_BYTES
    typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
#else
    typedef double vector;
#endif
    const vector zero = {0};
    vector held[TAPE_VECTORS];
    TAPE_EACH held[v] = zero;
    for (ptrdiff_t q = 0; q < num_points; q++)
        for (const tape_line *line = first; line != first + length; line++) {
            ptrdiff_t out = line->out, to_a = line->a, to_b = line->b;
            if (line->has_stride) out += q * line->out_stride, to_a += q * line->a_stride, to_b += q * line->b_stride;
            const vector *a = gridpy_in_register(base + to_a), *b = gridpy_in_register(base + to_b);
            switch (line->op) {
                case TAPE_LOAD: TAPE_SET(a[v]);
                case TAPE_ADD: TAPE_SET(a[v] + b[v]);
                case TAPE_SUBTRACT: TAPE_SET(a[v] - b[v]);
                case TAPE_MULTIPLY: TAPE_SET(a[v] * b[v]);
                case TAPE_THEN_ADD: TAPE_SET(held[v] + a[v]);
                case TAPE_THEN_SUBTRACT: TAPE_SET(held[v] - a[v]);
                case TAPE_THEN_SUBTRACT_FROM: TAPE_SET(a[v] - held[v]);
                case TAPE_THEN_MULTIPLY: TAPE_SET(held[v] * a[v]);
                case TAPE_THEN_NEGATE: TAPE_SET(-held[v]);
                case TAPE_THEN_ADD_PRODUCT: TAPE_SET(held[v] + a[v] * b[v]);
                case TAPE_THEN_SUBTRACT_PRODUCT: TAPE_SET(held[v] - a[v] * b[v]);
                case TAPE_THEN_SUBTRACT_FROM_PRODUCT: TAPE_SET(a[v] * b[v] - held[v]);
                default:
                    other(line->op, (double *)(base + out), (const double *)a, (const double *)b,
                          (const double *)(base + line->c + q * line->c_stride));
                    out = -1;
                    TAPE_SET(zero); /* so that the accumulator need not be saved across the call */
            }
            if (out >= 0) {
                vector *into = gridpy_in_register(base + out);
                TAPE_EACH into[v] = held[v];
            }
        }
}

#endif
