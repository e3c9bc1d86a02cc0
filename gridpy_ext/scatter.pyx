"""The steps that add the output of a chunk to a global vector or matrix.

A negative dof id k is the fixed (Dirichlet) dof -1 - k. Complex arrays are filled a part at a time, through strides.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t

from .cell_loop cimport DONE, OUT_OF_RANGE, Chunk, Indices, Status, Step, index_at, view_indices
from .simd cimport in_register, inline_void, likely, prefetch, separate_void

import numpy as np

cdef enum:
    SPLIT_AT_ONCE = 256
    MOST_MASKED = 6  # entries in a local row, up to which it is cheaper to add the fixed ones to nothing

# Some entries of a local row, by whether their columns are free or fixed.
cdef struct Split:
    Py_ssize_t num_free, num_fixed
    uint8_t free[SPLIT_AT_ONCE]
    uint8_t fixed[SPLIT_AT_ONCE]
    Py_ssize_t fixed_dofs[SPLIT_AT_ONCE]


cdef object checked_sources(Step step, sources, Py_ssize_t size):
    """A copy of the output column of each of a cell's `size` entries, which `step` then declares."""
    cdef const int32_t[::1] columns = np.array(sources, dtype=np.int32)
    cdef Py_ssize_t k
    if columns.shape[0] != size:
        raise ValueError(f"a cell has {size} entries, but {columns.shape[0]} sources were given")
    for k in range(size):
        step.writes(columns[k], 1)
    return columns


cdef Py_ssize_t stride_of(double[:] array) except? -1:
    if array.strides[0] % <Py_ssize_t>sizeof(double):
        raise ValueError("the array must be aligned")
    return array.strides[0] // <Py_ssize_t>sizeof(double)


@cython.final
cdef class AddToVector(Step):
    """Add output column `sources[i]` of the run's cell c to `vector[row_ids[c, i]]`, unless that dof is fixed."""

    cdef const int32_t[::1] sources
    cdef double[:] vector
    cdef Py_ssize_t stride
    cdef Indices ids
    cdef object owned

    def __cinit__(self, sources, row_ids not None, double[:] vector not None):
        self.owned, self.ids, self.vector, self.stride = row_ids, view_indices(row_ids), vector, stride_of(vector)
        self.sources = checked_sources(self, sources, self.ids.width)

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef Indices ids = self.ids
        if chunk.first + chunk.position + chunk.count > ids.rows:
            return OUT_OF_RANGE
        if ids.wide or self.stride != 1:
            return self.add(chunk, ids, ids.width, self.stride)
        ids.wide = False  # the same again, with what the compiler should know spelt out
        if ids.width == 3:
            return self.add(chunk, ids, 3, 1)
        return self.add(chunk, ids, 4, 1) if ids.width == 4 else self.add(chunk, ids, ids.width, 1)

    cdef inline Status add(self, const Chunk* chunk, Indices ids, Py_ssize_t width, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t _, i, row, size = self.vector.shape[0], row_bytes = width * (8 if ids.wide else 4)
        cdef double* vector = &self.vector[0] if size else NULL
        cdef const int32_t* sources = &self.sources[0]
        cdef const double* values = chunk.out
        ids.data = <char*>ids.data + (chunk.first + chunk.position) * row_bytes
        for _ in range(chunk.count):
            for i in range(width):
                row = index_at(&ids, i)
                if likely(<size_t>row < <size_t>size):
                    vector[row * stride] += values[sources[i]]
                elif row >= 0:
                    return OUT_OF_RANGE
            ids.data, values = <char*>ids.data + row_bytes, <double*>in_register(values + chunk.out_width)
        return DONE


cdef class Scatter:
    """Where the entries of some cell matrices go in a CSR matrix. A `sparsity.PatternBuilder` completes it.

    Local row `first_row + i` has the entries `row_starts[i]` to `row_starts[i + 1]`, and entry e is in local column
    `columns[e]`. The arrays of ids, a row for each cell, are taken over and made read-only.
    """

    def __cinit__(self, row_ids not None, column_ids not None, row_starts, columns, Py_ssize_t first_row=0):
        self.owned = (row_ids, column_ids)
        self.row_ids, self.column_ids = view_indices(row_ids), view_indices(column_ids)
        row_ids.flags.writeable = column_ids.flags.writeable = False
        row_starts, columns = np.array(row_starts, dtype=np.int32), np.array(columns, dtype=np.int32)
        self.first_row, self.height = first_row, len(row_starts) - 1
        if self.row_ids.rows != self.column_ids.rows or not 0 <= first_row <= self.row_ids.width - self.height:
            raise ValueError("the row ids, the column ids and the row starts differ in size")
        sizes = np.diff(row_starts)
        if row_starts[0] != 0 or row_starts.max() != len(columns) or (sizes < 0).any():
            raise ValueError("the row starts must rise from 0 to the number of entries")
        if not len(columns) or columns.min() < 0 or columns.max() >= self.column_ids.width:
            raise ValueError("a local column is out of range")
        self.row_starts, self.columns = row_starts, columns
        self.row_size = sizes[0] if sizes.min() == sizes.max() else 0
        firsts = {}
        rows = [columns[row_starts[i] : row_starts[i + 1]].tobytes() for i in range(self.height)]
        self.first_alike = np.array([firsts.setdefault(row, i) for i, row in enumerate(rows)], np.int32)
        self.is_plain = np.full(self.row_ids.rows, not self.row_ids.wide, np.uint8)
        self.largest_row = self.scan(self.row_ids)
        self.largest_column = self.largest_row if row_ids is column_ids else self.scan(self.column_ids)

    cdef Py_ssize_t scan(self, Indices ids) noexcept:
        """Note the cells with fixed dofs, and how many of those there are. Returns the largest id."""
        cdef Py_ssize_t cell, j, dof, least, least_of_all = 0, largest = -1
        with nogil:
            for cell in range(ids.rows):
                least = 0
                for j in range(ids.width):
                    dof = index_at(&ids, cell * ids.width + j)
                    least, largest = min(least, dof), max(largest, dof)
                self.is_plain[cell] &= least == 0
                least_of_all = min(least_of_all, least)
        self.num_fixed = -max(least_of_all, -INT64_MAX)
        return largest


@cython.final
cdef class AddToMatrix(Step):
    """Add output column `sources[e]`, which is entry e of a cell of `scatter`, to the `data` of its matrix.

    With a `vector`, an entry in a fixed column k is subtracted from `vector[row]`, times `fixed_values[k]`. Both
    have a column of real parts, and may have one of imaginary parts.
    """

    cdef Scatter scatter
    cdef const int32_t[::1] sources
    cdef double[:] data
    cdef double[:, ::1] vector
    cdef const double[:, ::1] fixed_values
    cdef Py_ssize_t stride
    cdef bint lifts
    cdef bint is_simple  # real, with 32-bit ids and the same columns in every local row

    def __cinit__(
        self, sources, Scatter scatter not None, double[:] data not None, double[:, ::1] vector=None,
        const double[:, ::1] fixed_values=None,
    ):
        if not scatter.has_pattern or data.shape[0] != scatter.indptr[scatter.indptr.shape[0] - 1]:
            raise ValueError("the matrix does not have the pattern that these offsets were found for")
        self.scatter, self.data, self.stride = scatter, data, stride_of(data)
        self.sources = checked_sources(self, sources, scatter.columns.shape[0])
        self.lifts = vector is not None and scatter.num_fixed > 0
        if self.lifts:
            if fixed_values is None or fixed_values.shape[0] < scatter.num_fixed:
                raise ValueError(f"{scatter.num_fixed} fixed values are needed")
            if vector.shape[0] != scatter.indptr.shape[0] - 1 or not 0 < vector.shape[1] == fixed_values.shape[1]:
                raise ValueError("the vector must have the matrix's rows, and the fixed values' columns")
            self.vector, self.fixed_values = vector, fixed_values
        self.is_simple = (
            self.stride == 1 and not (self.lifts and vector.shape[1] > 1)
            and not (scatter.row_ids.wide or scatter.column_ids.wide or any(scatter.first_alike))
        )

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        if chunk.first + chunk.position + chunk.count > self.scatter.row_ids.rows:
            return OUT_OF_RANGE
        if self.scatter.offset_bytes == 1:
            add_chunk(self, <uint8_t*>self.scatter.offset_data, chunk)
        elif self.scatter.offset_bytes == 2:
            add_chunk(self, <uint16_t*>self.scatter.offset_data, chunk)
        else:
            add_chunk(self, <uint32_t*>self.scatter.offset_data, chunk)
        return DONE


cdef separate_void add_chunk(AddToMatrix step, const offset_type* offsets, const Chunk* chunk) noexcept nogil:
    # Short rows cost as much in looping as in adding, unless their length is known when compiling.
    cdef Py_ssize_t size = step.scatter.row_size, num_rows = step.scatter.height
    if offset_type is not uint8_t:
        add_cells(step, offsets, chunk, num_rows, 0)
    else:
        if size == num_rows == 3:
            add_cells(step, offsets, chunk, 3, 3)
        elif size == num_rows == 4:
            add_cells(step, offsets, chunk, 4, 4)
        elif size == 6:
            add_cells(step, offsets, chunk, num_rows, 6)
        elif size == 8:
            add_cells(step, offsets, chunk, num_rows, 8)
        elif size == 10:
            add_cells(step, offsets, chunk, num_rows, 10)
        elif size == 12:
            add_cells(step, offsets, chunk, num_rows, 12)
        else:
            add_cells(step, offsets, chunk, num_rows, 0)


cdef inline inline_void add_cells(
    AddToMatrix step, const offset_type* offsets, const Chunk* chunk, Py_ssize_t num_rows, Py_ssize_t size
) noexcept nogil:
    """Add the cells of a chunk, whose local rows have `size` entries each, or any number if that is 0."""
    cdef Py_ssize_t cell, i, e, stop, first = chunk.first + chunk.position, num_entries = step.sources.shape[0]
    cdef const int32_t* sources = &step.sources[0]
    cdef const int32_t* row_starts = &step.scatter.row_starts[0]
    cdef Py_ssize_t pitch = step.scatter.row_ids.width
    cdef const int32_t* rows = <int32_t*>step.scatter.row_ids.data + first * pitch + step.scatter.first_row
    cdef const int64_t* indptr = &step.scatter.indptr[0]
    cdef const double* values = chunk.out
    cdef double* data = &step.data[0] if step.data.shape[0] else NULL
    cdef double* line
    cdef bint looks_ahead
    offsets += first * num_entries
    for cell in range(first, first + chunk.count):
        if likely(step.scatter.is_plain[cell] and step.stride == 1):
            looks_ahead = not size and cell + 1 < step.scatter.row_ids.rows and step.scatter.is_plain[cell + 1]
            for i in range(num_rows):
                line = <double*>in_register(data + indptr[rows[i]])
                if size:
                    add_entries(line, size, offsets + i * size, values, sources + i * size)
                    continue
                e, stop = row_starts[i], row_starts[i + 1]
                if looks_ahead and e < stop:
                    prefetch_entries(data + indptr[rows[pitch + i]], offsets + num_entries + e, stop - e)
                while e + 8 <= stop:
                    add_entries(line, 8, offsets + e, values, sources + e)
                    e += 8
                add_entries(line, (stop - e) & 7, offsets + e, values, sources + e)
        elif 0 < size <= MOST_MASKED and step.is_simple:
            add_small_cell(step, offsets, cell, data, values, size)
        else:
            add_any_cell(step, offsets, cell, data, values)
        rows, offsets, values = rows + pitch, offsets + num_entries, <double*>in_register(values + chunk.out_width)


cdef inline inline_void prefetch_entries(
    const double* line, const offset_type* offsets, Py_ssize_t count
) noexcept nogil:
    """Fetch where a row begins and ends, and its middle: the two halves of a facet's row lie apart."""
    prefetch(line + offsets[0])
    prefetch(line + offsets[(count - 1) >> 1])
    prefetch(line + offsets[count >> 1])
    prefetch(line + offsets[count - 1])


cdef inline inline_void add_entries(
    double* line, Py_ssize_t count, const offset_type* offsets, const double* values, const int32_t* sources
) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(count):
        line[offsets[e]] += values[sources[e]]


cdef inline inline_void add_small_cell(
    AddToMatrix step, const offset_type* offsets, Py_ssize_t cell, double* data, const double* values, Py_ssize_t size
) noexcept nogil:
    """Which dofs are fixed cannot be predicted, so nothing here branches on it: their entries go to a sink."""
    cdef const int32_t* rows = <int32_t*>step.scatter.row_ids.data + cell * step.scatter.row_ids.width
    cdef const int32_t* columns = <int32_t*>step.scatter.column_ids.data + cell * step.scatter.column_ids.width
    cdef const int32_t* sources = &step.sources[0]
    cdef const double* fixed_values = &step.fixed_values[0, 0] if step.lifts else NULL
    cdef double sinks[MOST_MASKED]
    cdef double factors[MOST_MASKED]
    cdef size_t is_free[MOST_MASKED]
    cdef double zero = 0, total, value
    cdef double* line
    cdef Py_ssize_t i, j, row, column
    for j in range(size):
        column = columns[step.scatter.columns[j]]
        is_free[j], sinks[j] = ~(column >> 63), 0
        factors[j] = choose(is_free[j], &zero, fixed_values - 1 - column)[0] if step.lifts else 0
    for i in range(step.scatter.height):
        row, total = rows[step.scatter.first_row + i], 0
        if row >= 0:
            line = data + step.scatter.indptr[row]
            for j in range(size):
                value = values[sources[j]]
                choose(is_free[j], line + offsets[j], sinks + j)[0] += value
                total += value * factors[j]
            if step.lifts:
                step.vector[row, 0] -= total
        sources, offsets = sources + size, offsets + size


cdef inline double* choose(size_t mask, const double* if_set, const double* otherwise) noexcept nogil:
    return <double*>((<size_t>if_set & mask) | (<size_t>otherwise & ~mask))


cdef separate_void add_any_cell(
    AddToMatrix step, const offset_type* offsets, Py_ssize_t cell, double* data, const double* values
) noexcept nogil:
    cdef Indices rows = step.scatter.row_ids
    cdef const int32_t* row_starts = &step.scatter.row_starts[0]
    cdef const int32_t* first_alike = &step.scatter.first_alike[0]
    cdef Py_ssize_t i, k, part, row, start, stop, name, listed = -1, stride = step.stride
    cdef Py_ssize_t num_parts = step.vector.shape[1] if step.lifts else 0
    cdef const int32_t* sources
    cdef const offset_type* own
    cdef const double* fixed_values
    cdef double* line
    cdef double total
    cdef Split split
    split.num_free = split.num_fixed = 0
    for i in range(step.scatter.height):
        row, start = index_at(&rows, cell * rows.width + step.scatter.first_row + i), row_starts[i]
        while row >= 0 and start < row_starts[i + 1]:
            stop = min(start + SPLIT_AT_ONCE, row_starts[i + 1])
            name = start - row_starts[i] + row_starts[first_alike[i]]
            if name != listed:  # rows with the same columns are split once, and need no branch for each entry
                split_entries(step.scatter, cell, start, stop, &split)
                listed = name
            line = <double*>in_register(data + step.scatter.indptr[row] * stride)
            sources, own = <int32_t*>in_register(&step.sources[start]), <offset_type*>in_register(offsets + start)
            for k in range(split.num_free):
                line[own[split.free[k]] * stride] += values[sources[split.free[k]]]
            for part in range(num_parts):
                total, fixed_values = 0, &step.fixed_values[0, part]
                for k in range(split.num_fixed):
                    total += values[sources[split.fixed[k]]] * fixed_values[split.fixed_dofs[k] * num_parts]
                step.vector[row, part] -= total
            start = stop


cdef inline void split_entries(
    Scatter scatter, Py_ssize_t cell, Py_ssize_t start, Py_ssize_t stop, Split* split
) noexcept nogil:
    cdef Indices ids = scatter.column_ids
    cdef const int32_t* columns = &scatter.columns[start]
    cdef Py_ssize_t e, column, num_free = 0
    for e in range(stop - start):
        column = index_at(&ids, cell * ids.width + columns[e])
        split.free[num_free] = split.fixed[e - num_free] = e
        split.fixed_dofs[e - num_free] = -1 - column
        num_free += column >= 0
    split.num_free, split.num_fixed = num_free, stop - start - num_free
