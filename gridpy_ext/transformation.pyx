"""Changes of basis among the dofs of a face, for the orientations in which they are more than a permutation."""

from libc.stdint cimport int32_t, int64_t

from .cell_loop cimport DONE, LANES, OUT_OF_RANGE, Chunk, Indices, Status, Step, mapped, view_indices

import numpy as np

cdef enum:
    MAX_FACE_DOFS = 1024


cdef class FaceMatrices:
    """Square matrices that act on runs of a cell's dofs.

    Each entry k of `codes[cell]` applies `matrices[k]` to the dofs from `firsts[k]` on. Negative codes do nothing.
    """

    cdef const int32_t[:, ::1] codes
    cdef const int64_t[::1] firsts, sizes, starts
    cdef const double[::1] pool

    def __cinit__(self, const int32_t[:, ::1] codes not None, firsts, matrices):
        sizes = np.array([len(matrix) for matrix in matrices], dtype=np.int64)
        self.codes, self.sizes, self.firsts = codes, sizes, np.array(firsts, dtype=np.int64)
        self.starts = np.cumsum(sizes**2) - sizes**2
        self.pool = np.concatenate([np.reshape(matrix, len(matrix) ** 2) for matrix in matrices] + [[0.0]])
        if len(firsts) != len(sizes) or min(firsts, default=0) < 0 or not all(0 < n <= MAX_FACE_DOFS for n in sizes):
            raise ValueError(f"each matrix needs a first dof, and from 1 to {MAX_FACE_DOFS} rows")


cdef class Transform(Step):
    """Apply `matrices` to `num_lines` vectors of `num_dofs` values for each cell, in the registers or in the output.

    Dof j of line i is the register or output column `start + i * line_stride + j * dof_stride`.
    """

    cdef FaceMatrices matrices
    cdef Indices cell_map
    cdef object owned
    cdef bint in_registers
    cdef Py_ssize_t start, num_dofs, dof_stride, num_lines, line_stride

    def __cinit__(
        self, FaceMatrices matrices not None, cell_map, bint in_registers, int start, int num_dofs, int dof_stride,
        int num_lines, int line_stride,
    ):
        if min(num_dofs, dof_stride, num_lines, line_stride) < 1:
            raise ValueError("sizes and strides must be positive")
        self.matrices, self.owned, self.cell_map = matrices, cell_map, view_indices(cell_map)
        self.in_registers, self.start, self.num_dofs, self.dof_stride = in_registers, start, num_dofs, dof_stride
        self.num_lines, self.line_stride = num_lines, line_stride
        extent = (self.num_lines - 1) * self.line_stride + (self.num_dofs - 1) * self.dof_stride + 1
        if in_registers:
            self.uses(start, extent)
        else:
            self.writes(start, extent)

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t lane, cell, face, code, scale = LANES if self.in_registers else 1
        cdef double* values
        for lane in range(chunk.count):
            cell = mapped(&self.cell_map, chunk.cells[lane])
            if not 0 <= cell < self.matrices.codes.shape[0]:
                return OUT_OF_RANGE
            values = chunk.registers + lane if self.in_registers else chunk.out + lane * chunk.out_width
            for face in range(self.matrices.codes.shape[1]):
                code = self.matrices.codes[cell, face]
                if code < 0:
                    continue
                if code >= self.matrices.sizes.shape[0]:
                    return OUT_OF_RANGE
                if self.matrices.firsts[code] > self.num_dofs - self.matrices.sizes[code]:
                    return OUT_OF_RANGE
                apply_matrix(
                    &self.matrices.pool[self.matrices.starts[code]], self.matrices.sizes[code],
                    values + (self.start + self.matrices.firsts[code] * self.dof_stride) * scale,
                    self.dof_stride * scale, self.num_lines, self.line_stride * scale,
                )
        return DONE


cdef void apply_matrix(
    const double* matrix, Py_ssize_t size, double* x, Py_ssize_t stride, Py_ssize_t num_lines, Py_ssize_t line_stride
) noexcept nogil:
    cdef double old[MAX_FACE_DOFS]
    cdef double total, first, second, a = matrix[0], b, c, d
    cdef Py_ssize_t line, i, j
    if size == 1:
        for line in range(num_lines):
            x[line * line_stride] *= a
    elif size == 2:
        b, c, d = matrix[1], matrix[2], matrix[3]
        for line in range(num_lines):
            first, second = x[line * line_stride], x[line * line_stride + stride]
            x[line * line_stride], x[line * line_stride + stride] = a * first + b * second, c * first + d * second
    else:
        for line in range(num_lines):
            for j in range(size):
                old[j] = x[line * line_stride + j * stride]
            for i in range(size):
                total = 0
                for j in range(size):
                    total += matrix[i * size + j] * old[j]
                x[line * line_stride + i * stride] = total
