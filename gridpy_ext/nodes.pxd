cdef class Node:
    cdef readonly str op
    cdef readonly tuple args
    cdef readonly bint is_complex, rests_on_user_code
    cdef readonly object data


cpdef bint is_zero(value) except -1
cpdef object add(a, b)
cpdef object subtract(a, b)
cpdef object multiply(a, b)
cpdef object negative(a)
