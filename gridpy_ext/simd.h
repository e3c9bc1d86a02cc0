/* Vector instructions chosen at run time, so that one wheel is portable and fast. */
#ifndef GRIDPY_SIMD_H
#define GRIDPY_SIMD_H

#include <stdlib.h>

#if defined(__GNUC__)
#define GRIDPY_INLINE_VOID __attribute__((always_inline)) void
#define GRIDPY_SEPARATE_VOID __attribute__((noinline)) void
#define GRIDPY_PREFETCH(address) __builtin_prefetch(address)
#define GRIDPY_LIKELY(condition) __builtin_expect(!!(condition), 1)
#else
#define GRIDPY_LIKELY(condition) (condition)
#define GRIDPY_INLINE_VOID void
#define GRIDPY_SEPARATE_VOID void
#define GRIDPY_PREFETCH(address) ((void)0)
#endif

/* For loops over an array that is to live in registers: unless they are unrolled early, it stays on the stack. */
#if defined(__GNUC__)
#define GRIDPY_UNROLLED _Pragma("GCC unroll 16")
#else
#define GRIDPY_UNROLLED
#endif

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define GRIDPY_CLONED_VOID __attribute__((target_clones("avx512f", "fma", "default"))) void
#else
#define GRIDPY_CLONED_VOID void
#endif

/* The position of the lowest bit that is set. There must be one. */
static inline int gridpy_lowest_bit(unsigned int bits) {
#if defined(__GNUC__)
    return __builtin_ctz(bits);
#else
    int position = 0;
    while (!(bits >> position & 1)) position++;
    return position;
#endif
}

/* The same address, as one that the compiler must keep whole. Left alone, it takes sums apart and redoes them in loops. */
static inline void *gridpy_in_register(const void *address) {
#if defined(__GNUC__)
    __asm__("" : "+r"(address));
#endif
    return (void *)address;
}

typedef double *__restrict gridpy_target;
typedef const double *__restrict gridpy_operand;

#endif
