"""The rows of a sparsity pattern, with the offset of every cell entry within its row.

A set of columns is held as the nonzero 32-bit words of its bitmap. Nearby dofs have nearby ids, so a cell needs few
words, and a row is the OR of those of its cells. Only the words have to be sorted.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from .cell_loop cimport Indices, index_at
from .scatter cimport offset_type
from .simd cimport in_register, inline_void, lowest_bit

import numpy as np

cdef extern from "rank.h" nogil:
    const int RANK_PADDING
    void rank_values(const int32_t* values, Py_ssize_t count, int32_t* ranks)

cdef extern from "column_vectors.h" nogil:
    bint has_column_vectors()
    Py_ssize_t list_columns_in_vectors(
        const int32_t* words, Py_ssize_t num_words, uint32_t* bitmap, int32_t* indices, uint32_t* positions
    )

cdef enum:
    MOST_RANKED_WORDS = 1024  # up to here, counting smaller entries in vector registers beats sorting


@cython.final
cdef class RowRange:
    """Consecutive rows of a `PatternBuilder`, with the workspace of one thread."""

    cdef int allocate(
        self, Py_ssize_t num_columns, Py_ssize_t num_fixed, Py_ssize_t longest, bint may_use_vectors
    ) except -1:
        """Make room for rows of up to `longest` cell entries."""
        self.distinct, self.ordered = np.zeros((2, longest + RANK_PADDING), np.int32)
        self.word_memory = np.empty(2 * (longest + WORDS_AT_ONCE), np.uint32)
        self.bitmap = np.zeros(num_columns // 32 + 1, np.uint32)
        self.position_memory = np.zeros(num_fixed + 32 * (self.bitmap.shape[0] + 1), np.uint32)
        self.positions = <uint32_t*>((<size_t>&self.position_memory[num_fixed] | 63) + 1)  # from a new cache line
        self.uses_vectors = may_use_vectors and has_column_vectors() and not self.tables.indices.wide
        return 0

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
                while self.row < stop and self.add_row(self.row):
                    self.row += 1
            self.is_running = False

    cdef Py_ssize_t measure_row(self, Py_ssize_t row) noexcept nogil:
        """The number of columns of any row."""
        cdef const int64_t* starts = self.tables.incidence_starts + row
        cdef Py_ssize_t k, count = 0
        for k in range(self.unite_sets(self.tables.incidences + starts[0], starts[1] - starts[0])):
            while self.bitmap[self.distinct[k]]:
                self.bitmap[self.distinct[k]] &= self.bitmap[self.distinct[k]] - 1
                count += 1
        return count

    cdef bint add_row(self, Py_ssize_t row) noexcept nogil:
        cdef const int64_t* starts = self.tables.incidence_starts + row
        cdef const Incidence* incidences = self.tables.incidences + starts[0]
        cdef Py_ssize_t num_words, num_incidences = starts[1] - starts[0]
        cdef Py_ssize_t index_bytes = 8 if self.tables.indices.wide else 4
        cdef char* indices = <char*>self.tables.indices.data + self.end * index_bytes
        # The components of a vector-valued node usually have the same columns, as do the dofs of one face or cell.
        if (
            row > self.start and num_incidences == starts[0] - (starts - 1)[0]
            and are_alike(self.tables.local_rows, incidences, num_incidences)
        ):
            copy_offsets(self.tables.local_rows, incidences, num_incidences)
            memcpy(indices, indices - self.count * index_bytes, self.count * index_bytes)
        else:
            num_words = self.unite_sets(incidences, num_incidences)
            sort_distinct(&self.distinct[0], num_words, &self.ordered[0])
            self.count = self.list_columns(num_words, indices, self.tables.indices.wide)
            if not self.store_offsets(incidences, num_incidences):
                return False
        self.tables.lengths[row + 1] = self.count
        self.end += self.count
        return True

    cdef Py_ssize_t unite_sets(self, const Incidence* incidences, Py_ssize_t num_incidences) noexcept nogil:
        """Set the row's bits in `bitmap`. Returns how many words that touches, which it lists in `distinct`."""
        cdef int32_t* distinct = &self.distinct[0]
        cdef uint32_t* bitmap = &self.bitmap[0]
        cdef Word* listed = <Word*>&self.word_memory[0]
        cdef const Tables* tables = &self.tables
        cdef const int64_t* starts
        cdef const LocalRow* local
        cdef Py_ssize_t k, i, first, size, count = 0, num_listed = 0
        cdef Word word
        cdef uint32_t old
        # The sets are first strung together: the end of a loop over each of them could not be predicted.
        for k in range(num_incidences):
            local = tables.local_rows + incidences[k].local_row
            if not local.sets_in_a_cell:
                count = set_bits(local, incidences[k].cell, bitmap, distinct, count)
                continue
            starts = tables.set_starts + local.first_set + incidences[k].cell * local.sets_in_a_cell
            first, size, i = starts[0], starts[1] - starts[0], 0
            while not i or i < size:
                memcpy(in_register(listed + num_listed + i), tables.words + first + i, WORDS_AT_ONCE * sizeof(Word))
                i += WORDS_AT_ONCE
            num_listed += size
        for i in range(num_listed):
            word = listed[i]
            old, distinct[count] = bitmap[word.index], word.index
            bitmap[word.index] = old | word.bits
            count += old == 0
        return count

    cdef Py_ssize_t list_columns(self, Py_ssize_t num_words, void* indices, bint wide) noexcept nogil:
        """Move the bits of the `ordered` words from `bitmap` to `indices` and `positions`. Returns their number."""
        cdef uint32_t* positions = self.positions
        cdef Py_ssize_t k, index, column, count = 0
        cdef uint32_t bits
        if self.uses_vectors:
            return list_columns_in_vectors(&self.ordered[0], num_words, &self.bitmap[0], <int32_t*>indices, positions)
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

    cdef bint store_offsets(self, const Incidence* incidences, Py_ssize_t num_incidences) noexcept nogil:
        cdef const LocalRow* local
        cdef const uint32_t* positions = self.positions
        cdef Py_ssize_t k, cell
        cdef int least_bytes = 1 if self.count < 2**8 else 2 if self.count < 2**16 else 4
        for k in range(num_incidences):
            local, cell = self.tables.local_rows + incidences[k].local_row, incidences[k].cell
            if local.offset_bytes < least_bytes:
                self.blocking_scatter = local.scatter
                return False
            if local.offset_bytes == 1:
                look_up(<uint8_t*>local.offsets, local, cell, positions)
            elif local.offset_bytes == 2:
                look_up(<uint16_t*>local.offsets, local, cell, positions)
            else:
                look_up(<uint32_t*>local.offsets, local, cell, positions)
        return True


cdef inline inline_void look_up(
    offset_type* offsets, const LocalRow* local, Py_ssize_t cell, const uint32_t* positions
) noexcept nogil:
    cdef Indices ids = local.column_ids
    cdef const int32_t* columns = local.columns
    cdef Py_ssize_t e, size = local.size
    offsets = <offset_type*>(<char*>offsets + cell * local.cell_bytes)
    ids.data = in_register(<char*>ids.data + cell * ids.width * (8 if ids.wide else 4))
    if not local.has_small_ids:
        for e in range(size):
            offsets[e] = <offset_type>positions[max(index_at(&ids, columns[e]), -1)]
    elif local.is_consecutive:
        look_up_small(offsets, <int32_t*>in_register(<int32_t*>ids.data + columns[0]), columns, True, size, positions)
    else:
        look_up_small(offsets, <int32_t*>ids.data, columns, False, size, positions)


cdef inline inline_void look_up_small(
    offset_type* offsets, const int32_t* ids, const int32_t* columns, bint is_consecutive, Py_ssize_t size,
    const uint32_t* positions,
) noexcept nogil:
    cdef Py_ssize_t e = 0, _
    while e + 8 <= size:
        for _ in range(8):
            offsets[e] = <offset_type>positions[ids[e if is_consecutive else columns[e]]]
            e += 1
    for _ in range(size & 7):
        offsets[e] = <offset_type>positions[ids[e if is_consecutive else columns[e]]]
        e += 1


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
