"""The loop over cells: a list of steps runs on one chunk of cells after another, in a workspace of registers.

A register is a row that holds one scalar for each cell of the chunk. Every step declares the registers and output
columns it touches and checks each index it follows, so no list of steps can leave its buffers.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from .simd cimport in_register, likely, prefetch

import numpy as np

cdef extern from "Python.h":
    PyObject* borrowed_item "PyTuple_GET_ITEM"(PyObject* items, Py_ssize_t k) nogil

cdef extern from "sum_of_zeros.h" nogil:
    void sum_of_zeros(const double* registers, const int32_t* offsets, Py_ssize_t count, double* totals)

NUM_LANES = LANES


cdef Indices view_indices(object array) except *:
    """A view that is valid while the caller keeps `array`, which may be None."""
    cdef Indices indices = Indices(NULL, 0, 1, False)
    cdef Py_buffer view
    if array is None:
        return indices
    if not isinstance(array, np.ndarray) or array.dtype not in (np.int32, np.int64) or array.ndim not in (1, 2):
        raise TypeError("indices must be a vector or matrix of int32 or int64")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    indices = Indices(view.buf, view.shape[0], view.shape[1] if view.ndim == 2 else 1, view.itemsize == 8)
    PyBuffer_Release(&view)
    if indices.width == 0 and indices.rows:
        raise ValueError("a matrix of indices needs a column")
    return indices


cdef class Step:
    """One operation on a chunk of cells."""

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        return DONE

    cdef int uses(self, Py_ssize_t row, Py_ssize_t count) except -1:
        if not (0 <= row < 2**25 and 0 <= count < 2**25):
            raise ValueError(f"cannot use {count} registers from row {row}")
        self.num_rows = max(self.num_rows, row + count)
        return 0

    cdef int writes(self, Py_ssize_t column, Py_ssize_t count) except -1:
        if not (0 <= column < 2**40 and 0 <= count < 2**40):
            raise ValueError(f"cannot write {count} columns from column {column}")
        self.num_columns = max(self.num_columns, column + count)
        return 0

    cdef object lane_offsets(self, object rows):
        """Declare the use of `rows`, and give the offset of each in the workspace."""
        rows = np.array(rows, dtype=np.int64).ravel()
        self.uses(rows.min(initial=0), 1)
        self.uses(rows.max(initial=0), 1)
        return (rows * LANES).astype(np.int32)


@cython.final
cdef class Gather(Step):
    """Load register `row + c * count + j` with `values[ids[cell_map[cell], start + j], c]`, for j < count.

    A negative id k reads `fixed_values[-1 - k]`. Without `ids`, the id is the cell; with `by_position`, the cell is
    its position in the block.
    """

    cdef const double[:, ::1] values, fixed_values
    cdef Py_ssize_t row, start, count, num_fixed
    cdef Indices ids, cell_map
    cdef bint by_position
    cdef tuple owned

    def __cinit__(
        self, Py_ssize_t row, const double[:, ::1] values not None, ids=None, Py_ssize_t start=0, Py_ssize_t count=1,
        cell_map=None, const double[:, ::1] fixed_values=None, bint by_position=False,
    ):
        self.owned = (ids, cell_map)
        self.ids, self.cell_map = view_indices(ids), view_indices(cell_map)
        if start < 0 or not 0 <= count <= self.ids.width - start:
            raise ValueError(f"columns {start} to {start + count} are not among the {self.ids.width} of the ids")
        if fixed_values is not None:
            if fixed_values.shape[1] != values.shape[1]:
                raise ValueError("fixed and free values must have as many components")
            self.fixed_values, self.num_fixed = fixed_values, fixed_values.shape[0]
        self.uses(row, count * values.shape[1])
        self.values, self.row, self.start, self.count, self.by_position = values, row, start, count, by_position

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef Indices ids = self.ids, cell_map = self.cell_map
        cdef Py_ssize_t lane, width = self.values.shape[1]
        cdef Py_ssize_t own_cells[LANES]
        cdef Py_ssize_t own_upcoming[LANES]
        cdef Py_ssize_t* cells = chunk.cells
        cdef Py_ssize_t* upcoming = chunk.upcoming
        cdef double* into = chunk.registers + self.row * LANES
        if self.by_position:
            cells = own_cells
            for lane in range(LANES):
                cells[lane] = chunk.position + min(lane, chunk.count - 1)
        elif cell_map.data != NULL:
            cells, upcoming = own_cells, own_upcoming
            for lane in range(LANES):
                cells[lane] = mapped(&cell_map, chunk.cells[lane])
                upcoming[lane] = mapped(&cell_map, chunk.upcoming[lane])
        if ids.data == NULL or ids.wide:
            return self.load(cells, upcoming, into, width, ids)
        # The same again, with what the compiler should know spelt out.
        ids.wide = False
        if width == 1:
            return self.load(cells, upcoming, into, 1, ids)
        if width == 2:
            return self.load(cells, upcoming, into, 2, ids)
        return self.load(cells, upcoming, into, 3, ids) if width == 3 else self.load(cells, upcoming, into, width, ids)

    cdef inline Status load(
        self, const Py_ssize_t* cells, const Py_ssize_t* upcoming, double* into, Py_ssize_t width, Indices ids
    ) noexcept nogil:
        cdef Py_ssize_t lane, i, j, k, c, count = self.count if width else 0, size = self.values.shape[0]
        cdef Py_ssize_t id_bytes = 8 if ids.wide else 4, row_bytes = ids.width * id_bytes, pitch = count * LANES
        cdef const char* first_ids = <char*>ids.data + self.start * id_bytes
        cdef const double* values = &self.values[0, 0] if size and width else NULL
        cdef Indices left = ids, right = ids
        cdef const double* a
        cdef const double* b
        cdef double* pair
        cdef double x, y
        for lane in range(0, LANES, 2):  # two cells at a time, so that each store fills a vector
            if max(<size_t>cells[lane], <size_t>cells[lane + 1]) >= <size_t>(size if ids.data == NULL else ids.rows):
                return OUT_OF_RANGE
            if ids.data != NULL:
                left.data = in_register(first_ids + cells[lane] * row_bytes)
                right.data = in_register(first_ids + cells[lane + 1] * row_bytes)
                prefetch_bytes(first_ids + upcoming[lane] * row_bytes, count * id_bytes)
                prefetch_bytes(first_ids + upcoming[lane + 1] * row_bytes, count * id_bytes)
            pair = into + lane
            for j in range(count):
                i = cells[lane] if ids.data == NULL else index_at(&left, j)
                k = cells[lane + 1] if ids.data == NULL else index_at(&right, j)
                if likely(<size_t>i < <size_t>size and <size_t>k < <size_t>size):
                    a, b = values + i * width, values + k * width
                else:
                    a, b = self.row_of(i), self.row_of(k)
                    if a == NULL or b == NULL:
                        return OUT_OF_RANGE
                for c in range(width):
                    x, y = a[c], b[c]
                    pair[c * pitch], pair[c * pitch + 1] = x, y
                pair += LANES
        return DONE

    cdef inline const double* row_of(self, Py_ssize_t k) noexcept nogil:
        if k >= 0:
            return &self.values[k, 0] if k < self.values.shape[0] else NULL
        return &self.fixed_values[-1 - k, 0] if k >= -self.num_fixed else NULL


cdef inline void prefetch_bytes(const char* start, Py_ssize_t count) noexcept nogil:
    prefetch(start)
    if count > 16:
        prefetch(start + count - 1)


cdef class CopyOut(Step):
    """Write the registers `rows` to consecutive output columns, from `column` on."""

    cdef const int32_t[::1] offsets
    cdef Py_ssize_t column

    def __cinit__(self, rows, Py_ssize_t column):
        self.offsets, self.column = self.lane_offsets(rows), column
        self.writes(column, self.offsets.shape[0])

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t lane, k
        for k in range(self.offsets.shape[0]):
            for lane in range(chunk.count):
                chunk.out[lane * chunk.out_width + self.column + k] = chunk.registers[self.offsets[k] + lane]
        return DONE


cdef class RequireFinite(Step):
    """Stop at the first cell for which one of the registers `rows` holds NaN or an infinity."""

    cdef const int32_t[::1] offsets

    def __cinit__(self, rows):
        self.offsets = self.lane_offsets(rows)

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef double totals[LANES]
        cdef Py_ssize_t lane
        if self.offsets.shape[0]:
            sum_of_zeros(chunk.registers, &self.offsets[0], self.offsets.shape[0], totals)
            for lane in range(chunk.count):
                if totals[lane] != totals[lane]:
                    chunk.failed_lane = lane
                    return NOT_FINITE
        return DONE


cdef inline void read_cells(Indices cells, Py_ssize_t start, Py_ssize_t* into) noexcept nogil:
    cdef Py_ssize_t lane
    if start + LANES <= cells.rows and not cells.wide:
        for lane in range(LANES):
            into[lane] = (<int32_t*>cells.data)[start + lane]
    else:
        for lane in range(LANES if cells.rows else 0):
            into[lane] = index_at(&cells, min(start + lane, cells.rows - 1))


cdef Status run_chunks(
    PyObject* steps, Py_ssize_t num_steps, Indices cells, Chunk* chunk, bint keeps_output
) noexcept nogil:
    cdef Py_ssize_t k
    cdef Status status
    read_cells(cells, 0, chunk.upcoming)
    while chunk.position < cells.rows:
        chunk.count = min(<Py_ssize_t>LANES, cells.rows - chunk.position)
        memcpy(chunk.cells, chunk.upcoming, sizeof(chunk.cells))
        read_cells(cells, chunk.position + LANES, chunk.upcoming)
        for k in range(num_steps):
            status = (<Step>borrowed_item(steps, k)).run(chunk)
            if status != DONE:
                return status
        chunk.position += LANES
        chunk.out += LANES * chunk.out_width * keeps_output
    return DONE


def run_steps(
    tuple steps not None, cells, double[:, ::1] registers not None, double[:, ::1] out not None, Py_ssize_t first=0,
    bint keeps_output=True,
):
    """Run `steps` on `cells`, filling a row of `out` for each. `registers` has NUM_LANES columns.

    `cells` are a block of a longer run, from position `first` on. Unless it `keeps_output`, every chunk has the same
    rows of `out`, which then stay in the cache for the steps that read them.
    Returns the position of a cell that failed a `RequireFinite`, or -1.
    """
    cdef Indices indices = view_indices(cells)
    cdef Py_ssize_t num_steps = len(steps)
    cdef Step step
    cdef Chunk chunk
    cdef Status status
    if registers.shape[1] != LANES or out.shape[0] < min(indices.rows, indices.rows if keeps_output else LANES):
        raise ValueError(f"the workspace needs {LANES} columns, and the output a row for each cell")
    if not 0 <= first < 2**62:
        raise ValueError(f"a block cannot start at position {first}")
    for step in steps:
        if step is None or step.num_rows > registers.shape[0] or step.num_columns > out.shape[1]:
            raise ValueError("a step needs more registers or output columns than it was given")
    chunk.registers = &registers[0, 0] if registers.shape[0] else NULL
    chunk.out = &out[0, 0] if out.shape[0] and out.shape[1] else NULL
    chunk.out_width, chunk.position, chunk.first = out.shape[1], 0, first
    with nogil:
        status = run_chunks(<PyObject*>steps, num_steps, indices, &chunk, keeps_output)
    if status == OUT_OF_RANGE:
        raise IndexError("a cell, node or dof id is out of range")
    return chunk.position + chunk.failed_lane if status == NOT_FINITE else -1
