"""The sparsity pattern of a matrix: what `sparse_rows` needs to know of the cells, and the arrays that it fills."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memmove

from .cell_loop cimport Indices, index_at, view_indices
from .scatter cimport Scatter
from .sparse_rows cimport WORDS_AT_ONCE, Incidence, LocalRow, RowRange, Tables, Word, set_bits

import numpy as np

cdef enum:
    MOST_WITHOUT_A_SET = 4  # columns of a local row, which would fill about as many words


@cython.final
cdef class PatternBuilder:
    """Finds the CSR pattern that holds the entries of all `scatters`, in `num_ranges` ranges of rows.

    `call_all(functions)` calls each once, on any threads, and returns their results.
    Call `advance` on each of `ranges`, on any threads, until all are done. Whenever some are blocked and none is
    running, call `unblock`. Then `finish` gives the arrays, the same whether or not it `may_use_vectors`.
    """

    cdef readonly tuple ranges
    cdef tuple scatters
    cdef Py_ssize_t num_rows, num_columns
    cdef uint8_t[::1] local_row_memory, incidence_memory, word_memory
    cdef LocalRow* local_rows
    cdef Incidence* incidences
    cdef Word* words
    cdef int64_t[::1] incidence_starts, set_starts, lengths
    cdef object index_array

    def __cinit__(
        self, scatters, Py_ssize_t num_rows, Py_ssize_t num_columns, Py_ssize_t num_ranges, call_all,
        bint may_use_vectors=True,
    ):
        cdef Scatter scatter
        cdef Py_ssize_t num_local_rows = 0, num_fixed = 0
        if num_rows < 0 or not 0 <= num_columns < 2**36 or num_ranges < 1:
            raise ValueError("a matrix has from 0 to 2**36 columns, and needs a range of rows")
        self.scatters, self.num_rows, self.num_columns = tuple(scatters), num_rows, num_columns
        for scatter in self.scatters:
            if scatter is None or scatter.offsets is not None or scatter.row_ids.rows >= 2**32:
                raise ValueError("a Scatter serves one pattern, and has fewer than 2**32 cells")
            if scatter.largest_row >= num_rows or scatter.largest_column >= num_columns:
                raise IndexError(f"a dof is beyond a matrix of shape {(num_rows, num_columns)}")
            set_offsets(scatter, np.uint8)
            num_local_rows += scatter.height
            num_fixed = max(num_fixed, scatter.num_fixed if has_small_ids(scatter) else 0)
        self.local_row_memory = np.empty((num_local_rows + 1) * sizeof(LocalRow), np.uint8)
        self.local_rows = <LocalRow*>&self.local_row_memory[0]
        examples = self.describe_local_rows()
        _, sizes = call_all([lambda: self.find_sets(examples), lambda: self.find_incidences()])
        # Room for the worst case: pages that are never written cost no memory, and `finish` gives them back.
        room = np.cumsum(sizes)
        self.index_array = np.empty(room[num_rows], np.int32 if num_columns < 2**31 else np.int64)
        self.lengths = np.zeros(num_rows + 1, np.int64)
        bounds = [0, *np.searchsorted(room, room[num_rows] * np.arange(1, num_ranges) // num_ranges), num_rows]
        self.ranges = tuple([self.new_range(bounds[k], bounds[k + 1], room[bounds[k]]) for k in range(num_ranges)])
        longest = sizes.argmax()
        for rows in self.ranges:
            (<RowRange>rows).allocate(num_columns, num_fixed, sizes[longest], may_use_vectors)
        if sizes[longest]:
            self.widen_for(longest - 1)

    cdef RowRange new_range(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first_index):
        cdef RowRange rows = RowRange.__new__(RowRange)
        rows.owner, rows.start, rows.row, rows.stop, rows.blocking_scatter = self, start, start, stop, -1
        rows.first_index = rows.end = first_index
        rows.tables = Tables(
            self.local_rows, self.incidences, &self.incidence_starts[0], self.words, &self.set_starts[0],
            view_indices(self.index_array), &self.lengths[0],
        )
        return rows

    cdef int widen_for(self, Py_ssize_t row) except -1:
        """Give the cells of a row that is likely the longest their wide offsets now, while there are none to copy."""
        cdef Py_ssize_t k
        dtype = np.min_scalar_type((<RowRange>self.ranges[0]).measure_row(row))
        if dtype == np.uint8:
            return 0
        starts = self.incidence_starts
        for k in {self.local_rows[self.incidences[k].local_row].scatter for k in range(starts[row], starts[row + 1])}:
            (<Scatter>self.scatters[k]).offsets = None
            set_offsets(self.scatters[k], dtype)
        self.describe_local_rows()
        return 0

    cdef list describe_local_rows(self):
        """Returns, for each scatter, a local row for each set that its cells keep."""
        cdef Scatter scatter
        cdef Py_ssize_t k, i, start, size, first_set = 0, at = 0
        cdef const int32_t* columns
        cdef list examples = []
        for k, scatter in enumerate(self.scatters):
            has_sets = np.diff(scatter.row_starts).max() > MOST_WITHOUT_A_SET
            sets = {row: first_set + i for i, row in enumerate(dict.fromkeys(scatter.first_alike)) if has_sets}
            for i in range(scatter.height):
                start, size = scatter.row_starts[i], scatter.row_starts[i + 1] - scatter.row_starts[i]
                columns = &scatter.columns[0] + start
                self.local_rows[at + i] = LocalRow(
                    scatter.column_ids, columns, size, are_consecutive(columns, size), has_small_ids(scatter),
                    at + scatter.first_alike[i], sets.get(scatter.first_alike[i], 0), len(sets),
                    <char*>scatter.offset_data + start * scatter.offset_bytes,
                    scatter.columns.shape[0] * scatter.offset_bytes, scatter.offset_bytes, k,
                )
            examples.append([at + i for i in sets])
            first_set, at = first_set + len(sets) * scatter.row_ids.rows, at + scatter.height
        return examples

    cdef int find_sets(self, list examples) except -1:
        """Set s will be `words[set_starts[s] : set_starts[s + 1]]`."""
        cdef Py_ssize_t cell, k, i, count, num_cells, num_sets = 0, most_words = WORDS_AT_ONCE, longest = 0, at = 0
        cdef const int64_t[::1] rows
        for own in examples:
            for k in own:
                num_sets += self.local_rows[k].column_ids.rows
                most_words += self.local_rows[k].column_ids.rows * self.local_rows[k].size
                longest = max(longest, self.local_rows[k].size)
        self.set_starts = np.zeros(num_sets + 1, np.int64)
        self.word_memory = np.empty(most_words * sizeof(Word), np.uint8)
        self.words = <Word*>&self.word_memory[0]
        cdef int64_t[::1] starts = self.set_starts
        cdef uint32_t[::1] bitmap = np.zeros(self.num_columns // 32 + 1, np.uint32)
        cdef int32_t[::1] touched = np.empty(longest + 1, np.int32)
        for own in filter(None, examples):
            rows = np.array(own, np.int64)
            num_cells = self.local_rows[rows[0]].column_ids.rows
            with nogil:
                for cell in range(num_cells):
                    for k in range(rows.shape[0]):
                        count = set_bits(self.local_rows + rows[k], cell, &bitmap[0], &touched[0], 0)
                        for i in range(count):
                            self.words[starts[at] + i] = Word(touched[i], bitmap[touched[i]])
                            bitmap[touched[i]] = 0
                        starts[at + 1] = starts[at] + count
                        at += 1
        return 0

    cdef object find_incidences(self):
        """Group the (cell, local row) pairs by global row. Returns 0, then the number of cell entries in each row."""
        sizes, starts = np.zeros(self.num_rows + 1, np.int64), np.zeros(self.num_rows + 2, np.int64)
        self.incidence_starts = starts
        self.visit_incidences(sizes)
        np.cumsum(starts, out=starts)
        self.incidence_memory = np.empty((starts[self.num_rows + 1] + 1) * sizeof(Incidence), np.uint8)
        self.incidences = <Incidence*>&self.incidence_memory[0]
        self.visit_incidences(None)
        return sizes

    cdef int visit_incidences(self, int64_t[::1] sizes) except -1:
        """With `sizes`, count those of each row. Without, list them."""
        cdef Scatter scatter
        cdef Indices ids
        cdef Py_ssize_t cell, i, row, first_row, height, first = 0
        cdef int64_t* starts = &self.incidence_starts[0]
        cdef Incidence* incidences = self.incidences
        cdef const LocalRow* local_rows = self.local_rows
        cdef bint counts = sizes is not None
        for scatter in self.scatters:
            ids, first_row, height = scatter.row_ids, scatter.first_row, scatter.height
            with nogil:
                for cell in range(ids.rows):
                    for i in range(height):
                        row = index_at(&ids, cell * ids.width + first_row + i)
                        if row >= 0 and counts:
                            starts[row + 2] += 1
                            sizes[row + 1] += local_rows[first + i].size
                        elif row >= 0:
                            incidences[starts[row + 1]] = Incidence(cell, first + i)
                            starts[row + 1] += 1
            first += height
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


cdef bint are_consecutive(const int32_t* values, Py_ssize_t count) noexcept:
    cdef Py_ssize_t k
    for k in range(count):
        if values[k] != values[0] + k:
            return False
    return count > 0


cdef bint has_small_ids(Scatter scatter) noexcept:
    return not scatter.column_ids.wide and scatter.num_fixed <= scatter.column_ids.rows * scatter.column_ids.width


cdef int set_offsets(Scatter scatter, dtype) except -1:
    """Give `scatter` offsets at least as wide as this type, keeping those it has."""
    narrow = scatter.offsets
    if narrow is None:
        scatter.offsets = np.zeros(scatter.row_ids.rows * scatter.columns.shape[0] + 1, dtype)
    elif narrow.itemsize < np.dtype(dtype).itemsize:
        scatter.offsets = narrow.astype(dtype)
    cdef uint8_t[::1] memory = scatter.offsets.view(np.uint8)
    scatter.offset_data, scatter.offset_bytes = &memory[0], scatter.offsets.itemsize
    return 0
