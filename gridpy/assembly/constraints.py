"""Systems in the basis of a zero-mean space, from those over all of its dofs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gridpy._caching import cached_property
from gridpy.assembly.assembler import Assembler, SparseMatrixAssembler
from gridpy.assembly.bordered import BorderedMatrix, BorderedScattering
from gridpy.assembly.distributed import DistributedAssembler
from gridpy.assembly.lowrank import SparsePlusLowRank, sparse_part
from gridpy.assembly.matrixfree import MatrixFreeOperator
from gridpy.assembly.parts import Part
from gridpy.assembly.scattering import check_refillable, spoilt_on_failure
from gridpy.fespaces import FESpace
from gridpy.multifield.space import consecutive_slices

_ROUNDING, _MOST_ROUNDING = 1e-13, 1e-9


class _ChangeOfBasis:
    """Basis function i of the space is the shape function `kept[i]`, less `Σ_k means[k, i] ones[k]`."""

    def __init__(self, space: FESpace) -> None:
        size, self._grid = space._num_numbered_dofs, space._fields[0].triangulation.model.grid
        self.fields = consecutive_slices(field._num_numbered_dofs for field in space._fields)
        ones, means, dependent = [np.zeros((0, size))], [np.zeros((0, size))], [np.zeros(0, int)]
        for field, dofs in zip(space._fields, self.fields, strict=True):
            start, stop = dofs.start, dofs.stop
            if field._constraint:
                ones.append(np.pad(field._constraint.ones, ((0, 0), (start, size - stop))))
                means.append(np.pad(field._constraint.means, ((0, 0), (start, size - stop))))
                dependent.append(start + field._constraint.dependent)
        self.dependent = np.sort(np.concatenate(dependent))
        self.kept = np.delete(np.arange(size), self.dependent)
        self.ones, self.means = np.concatenate(ones), np.concatenate(means)[:, self.kept]

    def images(self, matrix: Any) -> np.ndarray:
        """`matrix @ ones.T`."""
        return np.array([matrix @ one for one in self.ones]).reshape(len(self.ones), matrix.shape[0]).T

    def are_rounding(self, images: np.ndarray, matrix: Any, row_fields: Sequence[slice]) -> bool:
        """Whether `images` are rounding errors, row by row, since units and coefficients differ between rows."""
        if not len(self.ones):
            return True
        magnitudes = abs(matrix)
        for one, image in zip(np.abs(self.ones), np.abs(images.T), strict=True):
            sizes = magnitudes @ one
            for rows in row_fields:
                own, size = image[rows], sizes[rows]
                if self._is_rounding(own, size):
                    continue
                if not self._is_rounding(own.max(), size.max()):
                    return False
                # A row's entries may be what is left of larger terms that cancelled. Its columns show how large.
                in_field = np.zeros(len(image))
                in_field[rows] = 1 / size.max()
                nearby = (magnitudes @ (one * (magnitudes.T @ in_field)))[rows] / np.where(size, size, 1) * size.max()
                if not self._is_rounding(own, np.maximum(size, nearby)):
                    return False
        return True

    def _is_rounding(self, error: np.ndarray, size: np.ndarray) -> bool:
        return bool((error <= _ROUNDING * size).all() or (error <= self._rounding_of_cells * size).all())

    @cached_property
    def _rounding_of_cells(self) -> float:
        """The relative error in the map of a cell that is small beside its distance from the origin."""
        points, corners = self._grid.node_coordinates, self._grid._corner_nodes
        first, worst = points[corners[:, 0]], 1.0
        for others in corners.T[1:]:
            ratios = np.abs(first).max(axis=1)[others >= 0] / np.abs(points[others] - first).max(axis=1)[others >= 0]
            worst = ratios.max(initial=worst)
        return min(16 * np.finfo(float).eps * worst, _MOST_ROUNDING)


class ConstrainedAssembler:
    """An assembler's methods, with results over the free dofs of spaces that have a zero mean."""

    def __init__(self, assembler: Assembler) -> None:
        self._assembler = assembler
        self._test, self._trial = _ChangeOfBasis(assembler.test_space), _ChangeOfBasis(assembler.trial_space)

    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        with spoilt_on_failure(sparse_part(out)):
            matrix = self._assembler.assemble_matrix(data)
        return self._reduce_matrix(matrix, out)

    def assemble_vector(self, data: Any, out: np.ndarray | None = None) -> np.ndarray:
        with spoilt_on_failure(out):
            vector = self._assembler.assemble_vector(data)
        return self._reduce_vector(vector, out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        with spoilt_on_failure(sparse_part(out[0]), out[1]):
            matrix, vector = self._assembler.assemble_system(matrix_data, vector_data, dirichlet_values)
        return self._reduce_matrix(matrix, out[0]), self._reduce_vector(vector, out[1])

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
        with spoilt_on_failure(sparse_part(out[0]), out[1]):
            matrix, vector = self._assembler._assemble_both(matrix_data, vector_data, (None, None))
        return self._reduce_matrix(matrix, out[0]), self._reduce_vector(vector, out[1])

    def _reduce_vector(self, vector: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        return np.subtract(vector[self._test.kept], (self._test.ones @ vector) @ self._test.means, out=out)

    def _reduce_matrix(self, matrix: Any, out: Any) -> Any:
        test, trial = self._test, self._trial
        if sparse.issparse(matrix):
            kept = sparse.csr_array(matrix)[test.kept][:, trial.kept]
        elif isinstance(matrix, MatrixFreeOperator):
            kept = matrix._submatrix(test.kept, trial.kept)
        else:
            rows, columns = (sparse.eye_array(side.ones.shape[1], format="csr")[side.kept] for side in (test, trial))
            kept = sparse.linalg.aslinearoperator(rows) @ matrix @ sparse.linalg.aslinearoperator(columns.T)
        return self._in_new_basis(_refilled(sparse_part(out), kept), matrix, out)

    def _in_new_basis(self, kept: Any, whole: Any, out: Any) -> Any:
        """`kept` has the kept rows and columns of `whole`. It is the sparse part of `out`, if that was refilled."""
        test, trial = self._test, self._trial
        on_ones, of_ones = trial.images(whole), test.images(whole.T)
        if (
            sparse.issparse(kept)
            and not isinstance(out, SparsePlusLowRank)
            and trial.are_rounding(on_ones, whole, test.fields)
            and test.are_rounding(of_ones, whole.T, trial.fields)
        ):
            return kept
        left = np.hstack([on_ones[test.kept] - test.means.T @ (test.ones @ on_ones), test.means.T])
        right = -np.vstack([trial.means, of_ones[trial.kept].T])
        if isinstance(out, SparsePlusLowRank):
            out.sparse, out.left, out.right, out.dtype = kept, left, right, np.result_type(kept.dtype, left, right)
            return out
        if kept is out:  # it cannot hold the result, and must not pass for it
            kept = out.copy()
            out.data[:] = np.nan
        return SparsePlusLowRank(kept, left, right)


class _ConstrainedSparseAssembler(ConstrainedAssembler):
    """Refills the kept rows and columns in place, with no matrix over all dofs to take them from."""

    _assembler: SparseMatrixAssembler

    def __init__(self, assembler: SparseMatrixAssembler) -> None:
        super().__init__(assembler)
        left_out = self._test.dependent, self._trial.dependent
        self._scattering = BorderedScattering(assembler.shape, assembler._scattering.dtype_for([]), left_out)

    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        parts = self._assembler._parts(data, 2)
        return self._matrix(self._scattering.matrix(parts, sparse_part(out)), self._scattering.border(parts, 2), out)

    def assemble_vector(self, data: Any, out: np.ndarray | None = None) -> np.ndarray:
        parts = self._assembler._parts(data, 1)
        return self._reduce_vector(self._whole_vector(self._scattering.vector(parts, out), parts), out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        return self._system(matrix_data, vector_data, self._assembler._checked_dirichlet_values(dirichlet_values), out)

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
        return self._system(matrix_data, vector_data, None, out)

    def _system(
        self, matrix_data: Any, vector_data: Any, fixed: np.ndarray | None, out: tuple[Any, Any]
    ) -> tuple[Any, np.ndarray]:
        matrix_parts, vector_parts = self._assembler._joint_parts(matrix_data, vector_data)
        matrix, vector = self._scattering.system(matrix_parts, vector_parts, fixed, (sparse_part(out[0]), out[1]))
        values, rows, columns = border = self._scattering.border(matrix_parts, 2)
        whole = self._whole_vector(vector, vector_parts)
        if fixed is not None:
            is_lifted = columns < 0
            np.subtract.at(whole, rows[is_lifted], values[is_lifted] * fixed[-1 - columns[is_lifted]])
        return self._matrix(matrix, border, out[0]), self._reduce_vector(whole, vector)

    def _whole_vector(self, kept: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
        whole, (values, rows) = np.zeros(self._assembler.shape[0], kept.dtype), self._scattering.border(parts, 1)
        whole[self._test.kept] = kept
        np.add.at(whole, rows, values)
        return whole

    def _matrix(self, kept: Any, border: list[np.ndarray], out: Any) -> Any:
        values, rows, columns = (array[border[2] >= 0] for array in border)
        rest = sparse.coo_array((values, (rows, columns)), self._assembler.shape, kept.dtype)
        return self._in_new_basis(kept, BorderedMatrix(kept, rest, self._test.kept, self._trial.kept), out)


def _refilled(out: Any, matrix: Any) -> Any:
    if out is None or not sparse.issparse(matrix):
        return matrix
    check_refillable(out, matrix.shape)
    if out.dtype == matrix.dtype and all(
        map(np.array_equal, (out.indptr, out.indices), (matrix.indptr, matrix.indices))
    ):
        out.data[:] = matrix.data
    else:
        out.data, out.indices, out.indptr = matrix.data, matrix.indices, matrix.indptr
    return out


def over_free_dofs(assembler: Assembler) -> Assembler | ConstrainedAssembler | DistributedAssembler:
    """`assembler`, with the constraints of its spaces applied if they have any."""
    if assembler.test_space._fields[0].triangulation.model._partition is not None:
        return DistributedAssembler(assembler)
    if assembler.shape == (assembler.test_space.num_free_dofs, assembler.trial_space.num_free_dofs):
        return assembler
    if type(assembler) is SparseMatrixAssembler:  # a subclass's methods must be called
        return _ConstrainedSparseAssembler(assembler)
    return ConstrainedAssembler(assembler)
