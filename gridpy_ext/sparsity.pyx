"""The sparsity pattern of a matrix, row by row, with the offset of every cell entry within its row.

A set of columns is held as the nonzero 32-bit words of its bitmap. Nearby dofs have nearby ids, so a cell needs few
words, and a row is the OR of those of its cells. Only the words have to be sorted.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

from .cell_loop cimport Indices, index_at, view_indices
from .scatter cimport Scatter, offset_type
from .simd cimport in_register, inline_void, lowest_bit

import numpy as np

cdef extern from "rank.h" nogil:
    const int RANK_PADDING
    void rank_values(const int32_t* values, Py_ssize_t count, int32_t* ranks)

cdef enum:
    MOST_RANKED_WORDS = 1024  # up to here, counting smaller entries in vector registers beats sorting
    MOST_WITHOUT_A_SET = 4  # columns of a local row, which would fill about as many words

# One local row of the cell matrices of one Scatter.
cdef struct LocalRow:
    Indices column_ids
    const int32_t* columns
    Py_ssize_t size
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


@cython.final
cdef class PatternBuilder:
    """Finds the CSR pattern that holds the entries of all `scatters`, in `num_ranges` ranges of rows.

    Call `advance` on each of `ranges`, on any threads, until all are done. Whenever some are blocked and none is
    running, call `unblock`. Then `finish` gives the arrays.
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

    def __cinit__(self, scatters, Py_ssize_t num_rows, Py_ssize_t num_columns, Py_ssize_t num_ranges):
        cdef Scatter scatter
        cdef Py_ssize_t num_local_rows = 0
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
        self.local_row_memory = np.empty((num_local_rows + 1) * sizeof(LocalRow), np.uint8)
        self.local_rows = <LocalRow*>&self.local_row_memory[0]
        self.find_sets(self.describe_local_rows())
        sizes = self.find_incidences()
        # Room for the worst case: pages that are never written cost no memory, and `finish` gives them back.
        room = np.cumsum(sizes)
        self.index_array = np.empty(room[num_rows], np.int32 if num_columns < 2**31 else np.int64)
        self.lengths = np.zeros(num_rows + 1, np.int64)
        bounds = [0, *np.searchsorted(room, room[num_rows] * np.arange(1, num_ranges) // num_ranges), num_rows]
        self.ranges = tuple(
            [new_range(self, bounds[k], bounds[k + 1], room[bounds[k]], sizes.max()) for k in range(num_ranges)]
        )

    cdef list describe_local_rows(self):
        """Returns, for each scatter, a local row for each set that its cells keep."""
        cdef Scatter scatter
        cdef Py_ssize_t k, i, start, first_set = 0, at = 0
        cdef list examples = []
        for k, scatter in enumerate(self.scatters):
            has_sets = np.diff(scatter.row_starts).max() > MOST_WITHOUT_A_SET
            sets = {row: first_set + i for i, row in enumerate(dict.fromkeys(scatter.first_alike)) if has_sets}
            for i in range(scatter.height):
                start = scatter.row_starts[i]
                self.local_rows[at + i] = LocalRow(
                    scatter.column_ids, &scatter.columns[0] + start, scatter.row_starts[i + 1] - start,
                    at + scatter.first_alike[i], sets.get(scatter.first_alike[i], 0), len(sets),
                    <char*>scatter.offset_data + start * scatter.offset_bytes,
                    scatter.columns.shape[0] * scatter.offset_bytes, scatter.offset_bytes, k,
                )
            examples.append([at + i for i in sets])
            first_set, at = first_set + len(sets) * scatter.row_ids.rows, at + scatter.height
        return examples

    cdef int find_sets(self, list examples) except -1:
        """Set s will be `words[set_starts[s] : set_starts[s + 1]]`."""
        cdef Py_ssize_t cell, k, i, count, num_cells, num_sets = 0, most_words = 1, longest = 0, at = 0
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


cdef RowRange new_range(PatternBuilder builder, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first_index, longest):
    cdef RowRange rows = RowRange.__new__(RowRange)
    rows.builder, rows.start, rows.row, rows.stop, rows.blocking_scatter = builder, start, start, stop, -1
    rows.indices, rows.first_index, rows.end = view_indices(builder.index_array), first_index, first_index
    rows.distinct, rows.ordered = np.zeros((2, longest + RANK_PADDING), np.int32)
    rows.bitmap = np.zeros(builder.num_columns // 32 + 1, np.uint32)
    rows.position_memory = np.zeros(builder.num_columns + 1, np.uint32)
    rows.positions = &rows.position_memory[0] + 1
    return rows


@cython.final
cdef class RowRange:
    """Consecutive rows of a `PatternBuilder`, with the workspace of one thread."""

    cdef PatternBuilder builder
    cdef Py_ssize_t start, row, stop, blocking_scatter, first_index, end, count
    cdef bint is_running
    cdef Indices indices
    cdef int32_t[::1] distinct, ordered
    cdef uint32_t[::1] bitmap, position_memory
    cdef uint32_t* positions  # of each column in the current row, with a spare entry at -1 for fixed dofs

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
        cdef Py_ssize_t num_words, index_bytes = 8 if self.indices.wide else 4
        cdef char* indices = <char*>self.indices.data + self.end * index_bytes
        # The components of a vector-valued node usually have the same columns, as do the dofs of one face or cell.
        if (
            row > self.start and num_incidences == builder.incidence_starts[row] - builder.incidence_starts[row - 1]
            and are_alike(builder.local_rows, incidences, num_incidences)
        ):
            copy_offsets(builder.local_rows, incidences, num_incidences)
            memcpy(indices, indices - self.count * index_bytes, self.count * index_bytes)
        else:
            num_words = self.unite_sets(builder, incidences, num_incidences)
            sort_distinct(&self.distinct[0], num_words, &self.ordered[0])
            self.count = self.list_columns(num_words, indices, self.indices.wide)
            if not self.store_offsets(builder.local_rows, incidences, num_incidences):
                return False
        builder.lengths[row + 1] = self.count
        self.end += self.count
        return True

    cdef Py_ssize_t unite_sets(
        self, PatternBuilder builder, const Incidence* incidences, Py_ssize_t num_incidences
    ) noexcept nogil:
        """Set the row's bits in `bitmap`. Returns how many words that touches, which it lists in `distinct`."""
        cdef int32_t* distinct = &self.distinct[0]
        cdef uint32_t* bitmap = &self.bitmap[0]
        cdef const int64_t* set_starts = &builder.set_starts[0]
        cdef const LocalRow* local_rows = builder.local_rows
        cdef const Word* words = builder.words
        cdef const int64_t* starts
        cdef const LocalRow* local
        cdef Py_ssize_t k, i, count = 0
        cdef Word word
        cdef uint32_t old
        for k in range(num_incidences):
            local = local_rows + incidences[k].local_row
            if not local.sets_in_a_cell:
                count = set_bits(local, incidences[k].cell, bitmap, distinct, count)
                continue
            starts = set_starts + local.first_set + incidences[k].cell * local.sets_in_a_cell
            for i in range(starts[0], starts[1]):
                word = words[i]
                old, distinct[count] = bitmap[word.index], word.index
                bitmap[word.index] = old | word.bits
                count += old == 0
        return count

    cdef Py_ssize_t list_columns(self, Py_ssize_t num_words, void* indices, bint wide) noexcept nogil:
        """Move the bits of the `ordered` words from `bitmap` to `indices` and `positions`. Returns their number."""
        cdef uint32_t* positions = self.positions
        cdef Py_ssize_t k, index, column, count = 0
        cdef uint32_t bits
        for k in range(num_words):
            index = self.ordered[k]
            bits, self.bitmap[index] = self.bitmap[index], 0
            while bits:
                column = 32 * index + lowest_bit(bits)
                if wide:
                    (<int64_t*>indices)[count] = column
                else:
                    (<int32_t*>indices)[count] = <int32_t>column
                positions[column], count, bits = count, count + 1, bits & (bits - 1)
        return count

    cdef bint store_offsets(
        self, const LocalRow* local_rows, const Incidence* incidences, Py_ssize_t num_incidences
    ) noexcept nogil:
        cdef const LocalRow* local
        cdef const uint32_t* positions = self.positions
        cdef Py_ssize_t k
        cdef int least_bytes = 1 if self.count < 2**8 else 2 if self.count < 2**16 else 4
        for k in range(num_incidences):
            local = local_rows + incidences[k].local_row
            if local.offset_bytes < least_bytes:
                self.blocking_scatter = local.scatter
                return False
            if local.offset_bytes == 1:
                look_up(<uint8_t*>local.offsets, local, incidences[k].cell, positions)
            elif local.offset_bytes == 2:
                look_up(<uint16_t*>local.offsets, local, incidences[k].cell, positions)
            else:
                look_up(<uint32_t*>local.offsets, local, incidences[k].cell, positions)
        return True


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


cdef inline inline_void look_up(
    offset_type* offsets, const LocalRow* local, Py_ssize_t cell, const uint32_t* positions
) noexcept nogil:
    cdef Indices ids = local.column_ids
    cdef const int32_t* columns = local.columns
    cdef Py_ssize_t e = 0, _, size = local.size
    offsets = <offset_type*>(<char*>offsets + cell * local.cell_bytes)
    ids.data = in_register(<char*>ids.data + cell * ids.width * (8 if ids.wide else 4))
    while e + 4 <= size and not ids.wide:
        for _ in range(4):
            offsets[e] = <offset_type>positions[max((<int32_t*>ids.data)[columns[e]], -1)]
            e += 1
    for e in range(e, size):
        offsets[e] = <offset_type>positions[max(index_at(&ids, columns[e]), -1)]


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
    return (<int32_t*>a)[0] - (<int32_t*>b)[0]


cdef inline void sort_distinct(const int32_t* values, Py_ssize_t count, int32_t* result) noexcept nogil:
    cdef int32_t ranks[MOST_RANKED_WORDS]
    cdef Py_ssize_t i
    if count > MOST_RANKED_WORDS - RANK_PADDING:
        memcpy(result, values, count * sizeof(int32_t))
        qsort(result, count, sizeof(int32_t), compare)
        return
    rank_values(values, count, ranks)
    for i in range(count):
        result[ranks[i]] = values[i]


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
