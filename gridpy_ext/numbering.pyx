"""Numbering the dofs of a mesh in the order in which a walk over its cells first meets them."""

from libc.stdint cimport int32_t, int64_t, uint8_t

from .cell_loop cimport Indices, index_at, view_indices
from .simd cimport prefetch, separate_void

import numpy as np

cdef enum:
    MAX_DIMS = 16
    LOOKAHEAD = 16

# Columns of the description of a local dof.
cdef enum:
    DIMENSION
    LOCAL_FACE
    FACE_SIZE

cdef enum:
    OWN = -1
    PADDING = -2

# The faces of one dimension.
cdef struct Faces:
    Indices of_cells
    Indices orientations
    Py_ssize_t count
    int64_t* firsts  # two for each face: its first dof, and the first cell that has it


cdef separate_void number_cell(
    Py_ssize_t cell, const int32_t* local_dofs, const int32_t* positions, Py_ssize_t num_orientations,
    const Faces* all_faces, Indices result, Py_ssize_t* count,
) noexcept nogil:
    """Number the dofs of a cell that are new. An id that is out of range sets `count` to -1."""
    cdef Py_ssize_t j, at, face, turn, dof, total = count[0]
    cdef const int32_t* local
    cdef const Faces* faces
    cdef int64_t* first
    for j in range(result.width):
        local = local_dofs + 3 * j
        if local[DIMENSION] == PADDING:
            continue
        if local[DIMENSION] == OWN:
            dof, total = total, total + 1
        else:
            faces = all_faces + local[DIMENSION]
            at = cell * faces.of_cells.width + local[LOCAL_FACE]
            face = index_at(&faces.of_cells, at)
            turn = index_at(&faces.orientations, at) if faces.orientations.data != NULL else 0
            if <size_t>face >= <size_t>faces.count or <size_t>turn >= <size_t>num_orientations:
                total = -1
                break
            first = faces.firsts + 2 * face
            if first[0] < 0:
                first[0], first[1], total = total, cell, total + local[FACE_SIZE]
            dof = first[0] + positions[j * num_orientations + turn]
        if result.wide:
            (<int64_t*>result.data)[cell * result.width + j] = dof
        else:
            (<int32_t*>result.data)[cell * result.width + j] = <int32_t>dof
    count[0] = total


cdef inline void prefetch_row(const Indices* indices, Py_ssize_t row) noexcept nogil:
    if indices.data != NULL:
        prefetch(<char*>indices.data + row * indices.width * (8 if indices.wide else 4))


def number_dofs(
    cell_order, const uint8_t[::1] cell_types not None, const int32_t[:, :, ::1] local_dofs not None,
    const int32_t[:, :, ::1] positions not None, list cell_faces not None, list orientations not None, num_faces,
):
    """Number the dofs, those of a face together.

    `local_dofs[type, j]` is (dimension, local face, number of dofs on that face) for dof j, with dimension -1 if the
    dof is the cell's own and -2 for padding. `positions[type, j, orientation]` is its place among the face's dofs.
    `cell_faces[d]` and `orientations[d]` are matrices with a row for each cell, or None where they do not matter.

    Returns the (cells, j) dof ids, with 0 as padding, their number, and for each dimension an array with a row for
    each face: its first dof and the first cell that has it, or -1.
    """
    cdef Indices order = view_indices(cell_order), result
    cdef Faces faces[MAX_DIMS]
    cdef Py_ssize_t num_cells = cell_types.shape[0], width = local_dofs.shape[1], num_dims = len(cell_faces)
    cdef Py_ssize_t k, cell, kind, j, d, count = 0
    cdef int64_t[:, ::1] first
    if num_dims > MAX_DIMS or len(orientations) != num_dims or min(num_faces, default=0) < 0:
        raise ValueError("the faces, their orientations and their numbers must be given for the same dimensions")
    if local_dofs.shape[2] != 3 or positions.shape[0] != local_dofs.shape[0] or positions.shape[1] != width:
        raise ValueError("the descriptions of the local dofs differ in shape")
    cell_faces, orientations = list(cell_faces), list(orientations)
    firsts = [np.full((num_faces[d], 2), -1, np.int64) for d in range(num_dims)]
    for d in range(num_dims):
        first = firsts[d]
        faces[d] = Faces(view_indices(cell_faces[d]), view_indices(orientations[d]), first.shape[0], NULL)
        faces[d].firsts = &first[0, 0] if first.shape[0] else NULL
        if orientations[d] is not None and np.shape(orientations[d]) != np.shape(cell_faces[d]):
            raise ValueError("the faces and their orientations differ in shape")
    for kind in range(local_dofs.shape[0] if num_cells else 0):
        for j in range(width):
            d = local_dofs[kind, j, DIMENSION]
            if d not in (OWN, PADDING) and not (
                0 <= d < num_dims and faces[d].of_cells.rows >= num_cells
                and 0 <= local_dofs[kind, j, LOCAL_FACE] < faces[d].of_cells.width
            ):
                raise IndexError("a local dof is on a face that the cells do not have")
    ids = np.zeros((num_cells, width), np.int32 if num_cells * width < 2**31 else np.int64)
    result = view_indices(ids)

    with nogil:
        for k in range(order.rows):
            cell = index_at(&order, min(k + LOOKAHEAD, order.rows - 1))
            prefetch_row(&result, cell)
            for d in range(num_dims):
                prefetch_row(&faces[d].of_cells, cell)
                prefetch_row(&faces[d].orientations, cell)
            cell = index_at(&order, k)
            if count < 0 or not 0 <= cell < num_cells or cell_types[cell] >= local_dofs.shape[0]:
                count = -1
                break
            kind = cell_types[cell]
            number_cell(
                cell, &local_dofs[kind, 0, 0], &positions[kind, 0, 0], positions.shape[2], faces, result, &count
            )
    if count < 0:
        raise IndexError("a cell, a cell type, a face or an orientation is out of range")
    return ids, count, firsts
