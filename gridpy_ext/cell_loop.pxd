from libc.stdint cimport int32_t, int64_t

cdef enum:
    LANES = 32  # cells in a chunk: enough to hide a tape's dispatch, few enough for its registers to stay in L1

cdef enum Status:
    DONE
    OUT_OF_RANGE
    NOT_FINITE

# A C-contiguous array of 32- or 64-bit integers, seen as a matrix. `data` is NULL for "no array".
cdef struct Indices:
    void* data
    Py_ssize_t rows
    Py_ssize_t width
    bint wide

cdef struct Chunk:
    double* registers  # rows of LANES scalars
    double* out  # a row for each cell
    Py_ssize_t out_width
    Py_ssize_t cells[LANES]  # padded by repeating the last
    Py_ssize_t upcoming[LANES]  # the next chunk's, to prefetch
    Py_ssize_t count
    Py_ssize_t position  # of the first cell, in the block
    Py_ssize_t first  # the position of the block in its run of cells
    Py_ssize_t failed_lane


cdef class Step:
    cdef Py_ssize_t num_rows, num_columns
    cdef Status run(self, Chunk* chunk) noexcept nogil
    cdef int uses(self, Py_ssize_t row, Py_ssize_t count) except -1
    cdef int writes(self, Py_ssize_t column, Py_ssize_t count) except -1
    cdef object lane_offsets(self, object rows)


cdef Indices view_indices(object array) except *


cdef inline Py_ssize_t index_at(const Indices* indices, Py_ssize_t k) noexcept nogil:
    return (<int64_t*>indices.data)[k] if indices.wide else (<int32_t*>indices.data)[k]


cdef inline Py_ssize_t mapped(const Indices* cell_map, Py_ssize_t cell) noexcept nogil:
    """The image of `cell`, which is itself if there is no map and -1 if the map has no such entry."""
    if cell_map.data == NULL:
        return cell
    return index_at(cell_map, cell) if <size_t>cell < <size_t>cell_map.rows else -1
