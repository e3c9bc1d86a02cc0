from libc.stdint cimport int32_t, int64_t, uint8_t

from .cell_loop cimport Indices


cdef class Scatter:
    cdef Indices row_ids, column_ids
    cdef const int32_t[::1] row_starts, columns
    cdef uint8_t[::1] is_plain  # for each cell: no fixed dof, and 32-bit ids
    cdef Py_ssize_t row_size  # of every local row, or 0 if they differ
    cdef Py_ssize_t largest_row, largest_column
    cdef Py_ssize_t num_fixed  # that the column ids need
    cdef tuple owned
    # Set by the sparsity kernel. An offset with all bits set marks an entry in a fixed column.
    cdef object offsets
    cdef void* offset_data
    cdef int offset_bytes
    cdef const int64_t[::1] indptr
    cdef bint has_pattern

    cdef Py_ssize_t scan(self, Indices ids) noexcept
