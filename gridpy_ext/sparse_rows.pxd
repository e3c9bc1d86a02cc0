cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t

from .cell_loop cimport Indices, index_at

cdef enum:
    WORDS_AT_ONCE = 8  # are copied from a set, however few it has, so the last set is followed by as many

# One local row of the cell matrices of one Scatter.
cdef struct LocalRow:
    Indices column_ids
    const int32_t* columns
    Py_ssize_t size
    bint is_consecutive  # whether it has columns, and those follow each other
    bint has_small_ids  # of 32 bits, and with a spare position for each fixed dof
    Py_ssize_t first_alike  # the first local row with the same columns
    Py_ssize_t first_set  # the set of those columns in the first cell
    Py_ssize_t sets_in_a_cell  # 0 if its cells keep none
    char* offsets  # of its entries in the first cell
    Py_ssize_t cell_bytes
    int offset_bytes
    Py_ssize_t scatter

cdef struct Word:
    uint32_t index
    uint32_t bits

cdef struct Incidence:
    uint32_t cell
    uint32_t local_row

# Row r is made of `incidences[incidence_starts[r] : incidence_starts[r + 1]]`, and set s likewise of `words`.
cdef struct Tables:
    LocalRow* local_rows
    Incidence* incidences
    int64_t* incidence_starts
    Word* words
    int64_t* set_starts
    Indices indices
    int64_t* lengths  # of each row, after a zero


@cython.final
cdef class RowRange:
    cdef object owner  # of the memory of the tables
    cdef Tables tables
    cdef Py_ssize_t start, row, stop, blocking_scatter, first_index, end, count
    cdef bint is_running, uses_vectors
    cdef int32_t[::1] distinct, ordered
    cdef uint32_t[::1] bitmap, position_memory, word_memory
    cdef uint32_t* positions  # of each column in the current row, after spare entries for fixed dofs

    cdef int allocate(
        self, Py_ssize_t num_columns, Py_ssize_t num_fixed, Py_ssize_t longest, bint may_use_vectors
    ) except -1
    cdef Py_ssize_t measure_row(self, Py_ssize_t row) noexcept nogil
    cdef bint add_row(self, Py_ssize_t row) noexcept nogil
    cdef Py_ssize_t unite_sets(self, const Incidence* incidences, Py_ssize_t num_incidences) noexcept nogil
    cdef Py_ssize_t list_columns(self, Py_ssize_t num_words, void* indices, bint wide) noexcept nogil
    cdef bint store_offsets(self, const Incidence* incidences, Py_ssize_t num_incidences) noexcept nogil


cdef inline Py_ssize_t set_bits(
    const LocalRow* local, Py_ssize_t cell, uint32_t* bitmap, int32_t* touched, Py_ssize_t count
) noexcept nogil:
    """Set the bits of a local row's free columns. Words that were zero join the `count` `touched`: the new count."""
    cdef Indices ids = local.column_ids
    cdef const int32_t* columns = local.columns
    cdef Py_ssize_t e, column
    cdef uint32_t old
    for e in range(local.size):
        column = index_at(&ids, cell * ids.width + columns[e])
        if column >= 0:
            old, touched[count] = bitmap[column >> 5], column >> 5
            bitmap[column >> 5] = old | (<uint32_t>1 << (column & 31))
            count += old == 0
    return count
