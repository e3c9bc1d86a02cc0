/* ranks[j] = how many of the `count` values are below values[j]. Both arrays have room for RANK_PADDING more. */
#ifndef KERNEL_HEAD

#include <stddef.h>

#define RANK_PADDING 32

#define KERNEL rank_values
#define KERNEL_FILE "rank.h"
#define KERNEL_PARAMETERS const int *values, ptrdiff_t count, int *ranks
#define KERNEL_ARGUMENTS values, count, ranks
#include "for_each_cpu.h"

#elif VECTOR_BYTES

KERNEL_HEAD {
    typedef int vector __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
    for (ptrdiff_t j = 0; j < count; j += VECTOR_BYTES / 2) {
        const vector *own = (const vector *)(values + j);
        vector first = {0}, second = {0};
        for (ptrdiff_t i = 0; i < count; i++) {
            first -= own[0] > values[i];
            second -= own[1] > values[i];
        }
        ((vector *)(ranks + j))[0] = first;
        ((vector *)(ranks + j))[1] = second;
    }
}

#else

KERNEL_HEAD {
    for (ptrdiff_t j = 0; j < count; j++) {
        ranks[j] = 0;
        for (ptrdiff_t i = 0; i < count; i++) ranks[j] += values[j] > values[i];
    }
}

#endif
