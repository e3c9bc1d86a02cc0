"""A block of a CSR matrix, as a pattern of its own and the runs of values to copy into it."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused id_t:
    int32_t
    int64_t

cdef struct Run:
    int64_t source
    int64_t target
    int64_t length

cdef struct Block:
    int64_t size
    Py_ssize_t num_runs
    Run* runs
    Py_ssize_t num_left
    int64_t* left


cdef inline void _take(Block* block, int64_t source, int64_t length) noexcept nogil:
    """Append entries of the matrix to the block. Run 0 is an empty one, so that there is always a last."""
    cdef Run* last = block.runs + block.num_runs
    if block.num_runs and last.source + last.length == source and last.target + last.length == block.size:
        last.length += length
    elif length:
        block.num_runs += 1
        last[1] = Run(source, block.size, length)
    block.size += length


cdef bint _renumber(
    const index_t* columns, Py_ssize_t count, const id_t* column_ids, size_t num_columns, int64_t diagonal, id_t* out
) noexcept nogil:
    """Write the new ids of a row's columns, and return whether that is all: they ascend, and hold the diagonal."""
    cdef Py_ssize_t k
    cdef id_t wanted = <id_t>diagonal
    cdef int descents = count and <size_t>columns[0] < num_columns and column_ids[columns[0]] < 0, found = diagonal < 0
    for k in range(count):
        if <size_t>columns[k] >= num_columns:
            return False
        out[k] = column_ids[columns[k]]
    for k in range(1, count):
        descents |= out[k] <= out[k - 1]
        found |= out[k] == wanted
    return not descents and (found or (count and out[0] == wanted))


cdef bint _merge(
    const index_t* indices, int64_t at, int64_t stop, const id_t* column_ids, size_t num_columns,
    const int64_t* extra, Py_ssize_t num_extra, int64_t diagonal, Block* block, id_t* out, int64_t* places,
) noexcept nogil:
    """Append the union of a row's chosen entries, its `extra` columns and its `diagonal`. False for a bad row."""
    cdef int64_t own, column, last = -1, none = 0x7FFFFFFFFFFFFFFF
    cdef Py_ssize_t e = 0
    while True:
        own = none
        while at < stop:
            if <size_t>indices[at] >= num_columns:
                return False
            if column_ids[indices[at]] >= 0:
                own = column_ids[indices[at]]
                break
            block.left[block.num_left] = at
            block.num_left += 1
            at += 1
        column = min(own, extra[e] if e < num_extra else none, diagonal if diagonal > last else none)
        if column == none:
            return e == num_extra
        if column <= last:
            return False
        out[block.size] = last = <id_t>column
        while e < num_extra and extra[e] == column:
            places[e] = block.size
            e += 1
        if column == own:
            _take(block, at, 1)
            at += 1
        else:
            block.size += 1


def select_block(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const int64_t[::1] rows,
    const id_t[::1] column_ids,
    const int64_t[::1] extra_indptr,
    const int64_t[::1] extra_indices,
    bint with_diagonal,
):
    """The pattern of some ascending `rows` of a sorted CSR matrix, joined with an extra pattern and perhaps a diagonal.

    Column j becomes `column_ids[j]`, which must keep the order, or is left out if that is negative. The extra pattern
    has a sorted row for each of `rows`, in the new ids, and may repeat entries. Returns the block's `indptr` and
    `indices`, the `runs` for `copy_runs`, the place in the block of each extra entry, and the entries of `rows` that
    are left out: how many in each, and their places in the matrix.
    """
    cdef Py_ssize_t i, count = rows.shape[0], num_extra = extra_indices.shape[0]
    cdef int64_t start, stop = 0, first, last = 0, diagonal, num_left = 0
    cdef bint is_valid = True
    if extra_indptr.shape[0] != count + 1 or extra_indptr[0] != 0 or extra_indptr[count] != num_extra:
        raise ValueError("the extra pattern needs a row for each of the rows")
    # Room for the worst case: pages that are never written cost no memory.
    new_indptr, places_array = np.zeros(count + 1, np.int64), np.empty(num_extra + 1, np.int64)
    new_indices = np.empty(indices.shape[0] + num_extra + count + 1, np.asarray(column_ids).dtype)
    runs_array = np.empty((min(indices.shape[0], 1 << 16) + 2, 3), np.int64)
    left_counts, left_array = np.zeros(count, np.int64), np.empty(indices.shape[0] + 1, np.int64)
    cdef int64_t[::1] ends = new_indptr, places = places_array, counts = left_counts, left = left_array
    cdef id_t[::1] out = new_indices
    cdef int64_t[:, ::1] runs = runs_array
    cdef Block block = Block(0, 0, <Run*>&runs[0, 0], 0, &left[0])
    cdef const index_t* columns = &indices[0] if indices.shape[0] else NULL
    cdef const int64_t* extra = &extra_indices[0] if num_extra else NULL
    cdef size_t size = column_ids.shape[0]
    cdef const id_t* ids = &column_ids[0] if size else NULL
    with nogil:
        for i in range(count):
            is_valid = 0 <= rows[i] < indptr.shape[0] - 1 and stop <= indptr[rows[i]]
            if is_valid:
                start, stop, first, last = indptr[rows[i]], indptr[rows[i] + 1], last, extra_indptr[i + 1]
                is_valid = start <= stop <= indices.shape[0] and first <= last <= num_extra
            if not is_valid:
                break
            if block.num_runs + stop - start >= runs.shape[0]:
                with gil:
                    runs = runs_array = np.concatenate([runs_array, np.empty((runs.shape[0] + stop - start, 3), "i8")])
                    block.runs = <Run*>&runs[0, 0]
            diagonal = i if with_diagonal else -1
            if first == last and _renumber(columns + start, stop - start, ids, size, diagonal, &out[block.size]):
                _take(&block, start, stop - start)
            elif not _merge(
                columns, start, stop, ids, size, extra + first, last - first, diagonal, &block, &out[0], &places[first]
            ):
                is_valid = False
                break
            else:
                counts[i], num_left = block.num_left - num_left, block.num_left
            ends[i + 1] = block.size
    if not is_valid:
        raise ValueError(f"row {i} of the block is out of range or out of order, or has such a column")
    runs_array, left_array = runs_array[1 : block.num_runs + 1].copy(), left_array[: block.num_left].copy()
    return new_indptr, new_indices[: block.size], runs_array, places_array[:num_extra], left_counts, left_array


def copy_runs(const uint8_t[:, ::1] values, const int64_t[:, ::1] runs, uint8_t[:, ::1] out):
    """Copy the rows of bytes of each run `(source, target, length)`, by ascending target. Zero the rest of `out`."""
    cdef Py_ssize_t k, size = out.shape[1]
    cdef int64_t source, target, length, done = 0
    cdef bint is_valid = True
    if runs.shape[1] != 3 or values.shape[1] != size or not size:
        raise ValueError("a run is three integers, and out must have items of the size of those of values")
    with nogil:
        for k in range(runs.shape[0]):
            source, target, length = runs[k, 0], runs[k, 1], runs[k, 2]
            is_valid = 0 < length and 0 <= source <= values.shape[0] - length
            is_valid = is_valid and done <= target <= out.shape[0] - length
            if not is_valid:
                break
            if done < target:
                memset(&out[done, 0], 0, (target - done) * size)
            memcpy(&out[target, 0], &values[source, 0], length * size)
            done = target + length
        if is_valid and done < out.shape[0]:
            memset(&out[done, 0], 0, (out.shape[0] - done) * size)
    if not is_valid:
        raise IndexError(f"run {k} is empty, out of range or out of order")
