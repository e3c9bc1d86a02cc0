cdef extern from "simd.h" nogil:
    # Return types that carry a function attribute.
    ctypedef void cloned_void "GRIDPY_CLONED_VOID"
    ctypedef void inline_void "GRIDPY_INLINE_VOID"
    ctypedef void separate_void "GRIDPY_SEPARATE_VOID"  # not inlined, so that it has the CPU's registers to itself
    # Pointers that do not alias.
    ctypedef double* target "gridpy_target"
    ctypedef const double* operand "gridpy_operand"
    void* in_register "gridpy_in_register"(const void* address)
    bint likely "GRIDPY_LIKELY"(bint condition)
    void prefetch "GRIDPY_PREFETCH"(const void* address)
