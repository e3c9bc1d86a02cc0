/* Compiles a kernel once for each width of vectors, and picks among them at run time.
 *
 * Define KERNEL (its name), KERNEL_FILE, KERNEL_PARAMETERS and KERNEL_ARGUMENTS, then include this. It includes
 * KERNEL_FILE with KERNEL_HEAD, the head of the function to define, and VECTOR_BYTES, which is 0 for a compiler
 * without vector types. These kernels spell their vectors out because compilers vectorise them over the wrong index.
 */
#define KERNEL_JOINED(name, suffix) name##suffix
#define KERNEL_FOR(name, suffix) KERNEL_JOINED(name, suffix)

#if defined(__GNUC__)
#define VECTOR_BYTES 16
#else
#define VECTOR_BYTES 0
#endif
#define KERNEL_HEAD static void KERNEL_FOR(KERNEL, _portable)(KERNEL_PARAMETERS)
#include KERNEL_FILE
#undef KERNEL_HEAD
#undef VECTOR_BYTES

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define VECTOR_BYTES 32
#define KERNEL_HEAD __attribute__((target("avx2,fma"))) static void KERNEL_FOR(KERNEL, _avx2)(KERNEL_PARAMETERS)
#include KERNEL_FILE
#undef KERNEL_HEAD
#undef VECTOR_BYTES

#define VECTOR_BYTES 64
#define KERNEL_HEAD __attribute__((target("avx512f"))) static void KERNEL_FOR(KERNEL, _avx512)(KERNEL_PARAMETERS)
#include KERNEL_FILE
#undef KERNEL_HEAD
#undef VECTOR_BYTES

static inline void KERNEL(KERNEL_PARAMETERS) {
    if (__builtin_cpu_supports("avx512f")) KERNEL_FOR(KERNEL, _avx512)(KERNEL_ARGUMENTS);
    else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) KERNEL_FOR(KERNEL, _avx2)(KERNEL_ARGUMENTS);
    else KERNEL_FOR(KERNEL, _portable)(KERNEL_ARGUMENTS);
}
#else
static inline void KERNEL(KERNEL_PARAMETERS) { KERNEL_FOR(KERNEL, _portable)(KERNEL_ARGUMENTS); }
#endif

#undef KERNEL
#undef KERNEL_FILE
#undef KERNEL_PARAMETERS
#undef KERNEL_ARGUMENTS
