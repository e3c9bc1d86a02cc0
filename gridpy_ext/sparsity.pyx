"""The sparsity pattern of a matrix, row by row, with the offset of every cell entry within its row."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

from .cell_loop cimport Indices, index_at, view_indices
from .scatter cimport Scatter
from .simd cimport inline_void, prefetch

import numpy as np

cdef extern from "rank.h" nogil:
    const int RANK_PADDING
    void rank_values(const int32_t* values, Py_ssize_t count, int32_t* ranks)

cdef enum:
    LONGEST_RANKED_ROW = 1024  # up to here, counting smaller entries in vector registers beats sorting
    LOOKAHEAD = 16

# One local row of the cell matrices of one Scatter.
cdef struct LocalRow:
    Indices column_ids
    const int32_t* columns
    Py_ssize_t size
    Py_ssize_t first_alike  # the first local row with the same columns
    char* offsets  # of its entries in the first cell
    Py_ssize_t cell_bytes
    int offset_bytes
    Py_ssize_t scatter

cdef struct Incidence:
    uint32_t cell
    uint32_t local_row


@cython.final
cdef class PatternBuilder:
    """Finds the CSR pattern that holds the entries of all `scatters`, in `num_ranges` ranges of rows.

    Call `advance` on each of `ranges`, on any threads, until all are done. Whenever some are blocked and none is
    running, call `unblock`. Then `finish` gives the arrays.
    """

    cdef readonly tuple ranges
    cdef tuple scatters
    cdef Py_ssize_t num_rows, num_columns
    cdef uint8_t[::1] local_row_memory, incidence_memory
    cdef LocalRow* local_rows
    cdef Incidence* incidences
    cdef int64_t[::1] incidence_starts, lengths
    cdef object index_array

    def __cinit__(self, scatters, Py_ssize_t num_rows, Py_ssize_t num_columns, Py_ssize_t num_ranges):
        cdef Scatter scatter
        cdef Py_ssize_t num_local_rows = 0
        if num_rows < 0 or num_columns < 0 or num_ranges < 1:
            raise ValueError("a matrix cannot have a negative size, and needs a range of rows")
        self.scatters, self.num_rows, self.num_columns = tuple(scatters), num_rows, num_columns
        for scatter in self.scatters:
            if scatter is None or scatter.offsets is not None or scatter.row_ids.rows >= 2**32:
                raise ValueError("a Scatter serves one pattern, and has fewer than 2**32 cells")
            if scatter.largest_row >= num_rows or scatter.largest_column >= num_columns:
                raise IndexError(f"a dof is beyond a matrix of shape {(num_rows, num_columns)}")
            set_offsets(scatter, np.uint8)
            num_local_rows += scatter.row_ids.width
        self.local_row_memory = np.empty((num_local_rows + 1) * sizeof(LocalRow), np.uint8)
        self.local_rows = <LocalRow*>&self.local_row_memory[0]
        self.describe_local_rows()
        sizes = self.find_incidences()
        # Room for the worst case: pages that are never written cost no memory, and `finish` gives them back.
        room = np.cumsum(sizes)
        self.index_array = np.empty(room[num_rows], np.int32 if num_columns < 2**31 else np.int64)
        self.lengths = np.zeros(num_rows + 1, np.int64)
        bounds = [0, *np.searchsorted(room, room[num_rows] * np.arange(1, num_ranges) // num_ranges), num_rows]
        self.ranges = tuple(
            [new_range(self, bounds[k], bounds[k + 1], room[bounds[k]], sizes.max()) for k in range(num_ranges)]
        )

    cdef int describe_local_rows(self) except -1:
        cdef Scatter scatter
        cdef Py_ssize_t k, i, start, size, at = 0
        cdef dict firsts
        for k, scatter in enumerate(self.scatters):
            firsts = {}
            for i in range(scatter.row_ids.width):
                start, size = scatter.row_starts[i], scatter.row_starts[i + 1] - scatter.row_starts[i]
                self.local_rows[at] = LocalRow(
                    scatter.column_ids, &scatter.columns[0] + start, size,
                    firsts.setdefault((<char*>(&scatter.columns[0] + start))[: size * sizeof(int32_t)], at),
                    <char*>scatter.offset_data + start * scatter.offset_bytes,
                    scatter.columns.shape[0] * scatter.offset_bytes, scatter.offset_bytes, k,
                )
                at += 1
        return 0

    cdef object find_incidences(self):
        """Group the (cell, local row) pairs by global row. Returns 0, then the number of cell entries in each row."""
        sizes, starts = np.zeros(self.num_rows + 1, np.int64), np.zeros(self.num_rows + 2, np.int64)
        self.incidence_starts = starts
        self.visit_incidences(sizes)
        np.cumsum(starts, out=starts)
        self.incidence_memory = np.zeros((starts[self.num_rows + 1] + LOOKAHEAD) * sizeof(Incidence), np.uint8)
        self.incidences = <Incidence*>&self.incidence_memory[0]
        self.visit_incidences(None)
        return sizes

    cdef int visit_incidences(self, int64_t[::1] sizes) except -1:
        """With `sizes`, count those of each row. Without, list them."""
        cdef Scatter scatter
        cdef Indices ids
        cdef Py_ssize_t cell, i, row, first = 0
        cdef int64_t* starts = &self.incidence_starts[0]
        cdef Incidence* incidences = self.incidences
        cdef const LocalRow* local_rows = self.local_rows
        cdef bint counts = sizes is not None
        for scatter in self.scatters:
            ids = scatter.row_ids
            with nogil:
                for cell in range(ids.rows):
                    for i in range(ids.width):
                        row = index_at(&ids, cell * ids.width + i)
                        if row >= 0 and counts:
                            starts[row + 2] += 1
                            sizes[row + 1] += local_rows[first + i].size
                        elif row >= 0:
                            incidences[starts[row + 1]] = Incidence(cell, first + i)
                            starts[row + 1] += 1
            first += ids.width
        return 0

    def unblock(self):
        """Widen the offsets that are too narrow for the rows at which ranges have stopped."""
        cdef RowRange rows
        if any([rows.is_running for rows in self.ranges]):
            raise ValueError("offsets cannot be widened while they are written")
        for rows in self.ranges:
            if rows.blocking_scatter >= 0:
                set_offsets(self.scatters[rows.blocking_scatter], np.min_scalar_type(rows.count))
                self.describe_local_rows()
                rows.blocking_scatter = -1

    def finish(self):
        """The arrays (indptr, indices), with sorted rows. The scatters can then add to a matrix that has them."""
        cdef RowRange rows
        cdef Scatter scatter
        cdef Py_ssize_t end = 0
        if not self.ranges or not all([rows.is_done for rows in self.ranges]):
            raise ValueError("the pattern is not complete, or was handed over already")
        indices, indptr = self.index_array, np.cumsum(self.lengths)
        cdef char* memory = <char*>view_indices(indices).data
        cdef Py_ssize_t size = indices.itemsize
        for rows in self.ranges:
            if rows.first_index != end:
                memmove(memory + end * size, memory + rows.first_index * size, (rows.end - rows.first_index) * size)
            end += rows.end - rows.first_index
        self.ranges, self.index_array = (), None  # the ranges refer to this, and no cycle may keep the incidences
        indices.resize(end, refcheck=False)
        for scatter in self.scatters:
            scatter.indptr, scatter.has_pattern = indptr, True
        dtype = np.int32 if max(end, self.num_rows, self.num_columns) < 2**31 else np.int64
        return indptr.astype(dtype), indices.astype(dtype, copy=False)


cdef RowRange new_range(PatternBuilder builder, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first_index, longest):
    cdef RowRange rows = RowRange.__new__(RowRange)
    rows.builder, rows.start, rows.row, rows.stop, rows.blocking_scatter = builder, start, start, stop, -1
    rows.indices, rows.first_index, rows.end = view_indices(builder.index_array), first_index, first_index
    rows.listed, rows.distinct, rows.ordered = np.empty((3, longest + 1), np.int64)
    rows.stamps = np.zeros(builder.num_columns + 1, np.int64)
    rows.positions = np.zeros(builder.num_columns + 1, np.uint32)
    rows.positions[builder.num_columns] = <uint32_t>-1
    return rows


@cython.final
cdef class RowRange:
    """Consecutive rows of a `PatternBuilder`, with the workspace of one thread."""

    cdef PatternBuilder builder
    cdef Py_ssize_t start, row, stop, blocking_scatter, first_index, end, count
    cdef bint is_running
    cdef Indices indices
    cdef int64_t[::1] listed, distinct, ordered, stamps
    cdef uint32_t[::1] positions

    @property
    def num_rows_left(self):
        return self.stop - self.row

    @property
    def is_done(self):
        return self.row == self.stop and not self.is_running

    def advance(self, Py_ssize_t num_rows):
        """Do up to `num_rows` more rows, but stop at one that is too long for the offsets of its cells."""
        cdef Py_ssize_t stop = self.row + max(min(num_rows, self.stop - self.row), 0)
        if self.is_running:
            raise ValueError("a range serves one thread at a time")
        if self.row < stop and self.blocking_scatter < 0:
            self.is_running = True
            with nogil:
                while self.row < stop and self.add_row(self.builder, self.row):
                    self.row += 1
            self.is_running = False

    cdef bint add_row(self, PatternBuilder builder, Py_ssize_t row) noexcept nogil:
        cdef const Incidence* incidences = builder.incidences + builder.incidence_starts[row]
        cdef Py_ssize_t num_incidences = builder.incidence_starts[row + 1] - builder.incidence_starts[row]
        # The components of a vector-valued node usually have the same columns, as do the dofs of a discontinuous cell.
        if (
            row > self.start and num_incidences == builder.incidence_starts[row] - builder.incidence_starts[row - 1]
            and are_alike(builder.local_rows, incidences, num_incidences)
        ):
            copy_offsets(builder.local_rows, incidences, num_incidences)
        else:
            self.count = self.find_columns(builder.local_rows, incidences, num_incidences, builder.num_columns)
            sort_distinct(&self.distinct[0], self.count, self.indices.wide, &self.ordered[0])
            if not self.store_offsets(builder.local_rows, incidences, num_incidences):
                return False
        write_indices(self.indices, self.end, &self.ordered[0], self.count)
        builder.lengths[row + 1] = self.count
        self.end += self.count
        return True

    cdef Py_ssize_t find_columns(
        self, const LocalRow* local_rows, const Incidence* incidences, Py_ssize_t num_incidences, Py_ssize_t fixed
    ) noexcept nogil:
        """List the column of each cell entry, with `fixed` for a fixed dof. Returns how many others are distinct."""
        cdef int64_t* listed = &self.listed[0]
        cdef int64_t* distinct = &self.distinct[0]
        cdef int64_t* stamps = &self.stamps[0]
        cdef Py_ssize_t k, e, size, column, first, count = 0, stamp = stamps[fixed] + 1
        cdef const LocalRow* local
        cdef const int32_t* columns
        cdef Indices ids
        stamps[fixed] = stamp
        for k in range(num_incidences):
            local = local_rows + incidences[k + LOOKAHEAD].local_row
            prefetch(local.offsets + incidences[k + LOOKAHEAD].cell * local.cell_bytes)
            local = local_rows + incidences[k].local_row
            ids, columns, size = local.column_ids, local.columns, local.size
            first = incidences[k].cell * ids.width
            for e in range(size):
                column = index_at(&ids, first + columns[e])
                column = min(<size_t>column, <size_t>fixed)
                listed[e] = distinct[count] = column
                count += stamps[column] != stamp
                stamps[column] = stamp
            listed += size
        return count

    cdef bint store_offsets(
        self, const LocalRow* local_rows, const Incidence* incidences, Py_ssize_t num_incidences
    ) noexcept nogil:
        cdef uint32_t* positions = &self.positions[0]
        cdef const int64_t* listed = &self.listed[0]
        cdef const int64_t* ordered = &self.ordered[0]
        cdef Py_ssize_t k, e, size, count = self.count
        cdef const LocalRow* local
        cdef char* offsets
        for k in range(count):
            positions[ordered[k]] = k
        for k in range(num_incidences):
            local = local_rows + incidences[k].local_row
            offsets, size = local.offsets + incidences[k].cell * local.cell_bytes, local.size
            if count >> (8 * local.offset_bytes):
                self.blocking_scatter = local.scatter
                return False
            if local.offset_bytes == 1:
                for e in range(size):
                    (<uint8_t*>offsets)[e] = positions[listed[e]]
            elif local.offset_bytes == 2:
                for e in range(size):
                    (<uint16_t*>offsets)[e] = positions[listed[e]]
            else:
                for e in range(size):
                    (<uint32_t*>offsets)[e] = positions[listed[e]]
            listed += size
        return True


cdef inline void write_indices(Indices indices, Py_ssize_t at, const int64_t* columns, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    if indices.wide:
        memcpy(<int64_t*>indices.data + at, columns, count * sizeof(int64_t))
    else:
        for k in range(count):
            (<int32_t*>indices.data)[at + k] = <int32_t>columns[k]


cdef inline bint are_alike(const LocalRow* local_rows, const Incidence* incidences, Py_ssize_t count) noexcept nogil:
    """Whether these incidences have the same cells and local columns as the `count` before them."""
    cdef const Incidence* before = incidences - count
    cdef Py_ssize_t k
    for k in range(count):
        if incidences[k].cell != before[k].cell:
            return False
        if local_rows[incidences[k].local_row].first_alike != local_rows[before[k].local_row].first_alike:
            return False
    return True


cdef inline inline_void copy_offsets(
    const LocalRow* local_rows, const Incidence* incidences, Py_ssize_t count
) noexcept nogil:
    cdef const LocalRow* local
    cdef const LocalRow* before
    cdef Py_ssize_t k, at
    for k in range(count):
        local = local_rows + incidences[k].local_row
        at = incidences[k].cell * local.cell_bytes
        before = local_rows + incidences[k - count].local_row
        memcpy(local.offsets + at, before.offsets + at, local.size * local.offset_bytes)


cdef int compare(const void* a, const void* b) noexcept nogil:
    return ((<int64_t*>a)[0] > (<int64_t*>b)[0]) - ((<int64_t*>a)[0] < (<int64_t*>b)[0])


cdef void sort_distinct(const int64_t* values, Py_ssize_t count, bint wide, int64_t* result) noexcept nogil:
    cdef int32_t narrow[LONGEST_RANKED_ROW]
    cdef int32_t ranks[LONGEST_RANKED_ROW]
    cdef Py_ssize_t i
    if wide or count > LONGEST_RANKED_ROW - RANK_PADDING:
        memcpy(result, values, count * sizeof(int64_t))
        qsort(result, count, sizeof(int64_t), compare)
        return
    for i in range(count):
        narrow[i] = <int32_t>values[i]
    for i in range(RANK_PADDING):
        narrow[count + i] = 0
    rank_values(narrow, count, ranks)
    for i in range(count):
        result[ranks[i]] = values[i]


cdef int set_offsets(Scatter scatter, dtype) except -1:
    """Give `scatter` offsets at least as wide as this type, keeping those it has."""
    narrow = scatter.offsets
    if narrow is None:
        scatter.offsets = np.zeros(scatter.row_ids.rows * scatter.columns.shape[0] + 1, dtype)
    elif narrow.itemsize < np.dtype(dtype).itemsize:
        scatter.offsets = (narrow + 1).astype(dtype)  # wrapping round twice keeps the mark of fixed columns
        scatter.offsets -= 1
    cdef uint8_t[::1] memory = scatter.offsets.view(np.uint8)
    scatter.offset_data, scatter.offset_bytes = &memory[0], scatter.offsets.itemsize
    return 0
