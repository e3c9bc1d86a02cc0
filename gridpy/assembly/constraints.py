"""Systems in the basis of a zero-mean space, from those over all of its dofs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gridpy.assembly.assembler import Assembler, SparseMatrixAssembler
from gridpy.assembly.bordered import BorderedMatrix, BorderedScattering
from gridpy.assembly.distributed import DistributedAssembler
from gridpy.assembly.matrixfree import MatrixFreeOperator
from gridpy.assembly.parts import Part
from gridpy.errors import ArgumentError
from gridpy.fespaces import FESpace

_ROUNDING = 3e-13


class SparsePlusLowRank(LinearOperator):
    """The matrix `sparse + left @ right`, where `left` has a few columns and `right` as many rows.

    This is what a form gives on a zero-mean space unless it ignores constants, as a pressure's and a Laplacian do.
    """

    def __init__(self, sparse: Any, left: np.ndarray, right: np.ndarray) -> None:
        super().__init__(np.result_type(sparse.dtype, left, right), sparse.shape)
        self.sparse, self.left, self.right = sparse, left, right

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return self.sparse @ x + self.left @ (self.right @ x)

    def _adjoint(self) -> "SparsePlusLowRank":
        adjoint = self.sparse.conj().T if sparse.issparse(self.sparse) else self.sparse.H
        return SparsePlusLowRank(adjoint, self.right.conj().T, self.left.conj().T)

    def diagonal(self) -> np.ndarray:
        """The entries `A[i, i]`."""
        size = min(self.shape)
        return self.sparse.diagonal() + np.einsum("ik,ki->i", self.left[:size], self.right[:, :size])

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        """The block of a slice of rows and one of columns: a sparse array if the low-rank term is zero there."""
        left, right = self.left[index[0]], self.right[:, index[1]]
        kept = left.any(axis=0) & right.any(axis=1)
        return SparsePlusLowRank(self.sparse[index], left[:, kept], right[kept]) if kept.any() else self.sparse[index]

    def toarray(self) -> np.ndarray:
        """The dense matrix."""
        return self @ np.eye(self.shape[1])


class _ChangeOfBasis:
    """Basis function i of the space is the shape function `kept[i]`, less `Σ_k means[k, i] ones[k]`."""

    def __init__(self, space: FESpace) -> None:
        size, start = space._num_numbered_dofs, 0
        ones, means, dependent = [np.zeros((0, size))], [np.zeros((0, size))], [np.zeros(0, int)]
        for field in space._fields:
            stop = start + field._num_numbered_dofs
            if field._constraint:
                ones.append(np.pad(field._constraint.ones, ((0, 0), (start, size - stop))))
                means.append(np.pad(field._constraint.means, ((0, 0), (start, size - stop))))
                dependent.append(start + field._constraint.dependent)
            start = stop
        self.dependent = np.sort(np.concatenate(dependent))
        self.kept = np.delete(np.arange(size), self.dependent)
        self.ones, self.means = np.concatenate(ones), np.concatenate(means)[:, self.kept]

    def images(self, matrix: Any) -> np.ndarray:
        """`matrix @ ones.T`."""
        return np.array([matrix @ one for one in self.ones]).reshape(len(self.ones), matrix.shape[0]).T

    def are_rounding(self, images: np.ndarray, matrix: Any) -> bool:
        """Whether `images` vanish beside that of a vector with random entries in the same places."""
        if not images.size:
            return True
        probe = self.ones.sum(axis=0) * np.random.default_rng(0).uniform(-1, 1, self.ones.shape[1])
        return bool(np.abs(images).max() <= _ROUNDING * np.abs(matrix @ probe).max())


class ConstrainedAssembler:
    """An assembler's methods, with results over the free dofs of spaces that have a zero mean."""

    def __init__(self, assembler: Assembler) -> None:
        self._assembler = assembler
        self._test, self._trial = _ChangeOfBasis(assembler.test_space), _ChangeOfBasis(assembler.trial_space)

    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        return self._reduce_matrix(self._assembler.assemble_matrix(data), out)

    def assemble_vector(self, data: Any, out: np.ndarray | None = None) -> np.ndarray:
        return self._reduce_vector(self._assembler.assemble_vector(data), out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        matrix, vector = self._assembler.assemble_system(matrix_data, vector_data, dirichlet_values)
        return self._reduce_matrix(matrix, out[0]), self._reduce_vector(vector, out[1])

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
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
        return self._in_new_basis(_refilled(_sparse_part(out), kept), matrix, out)

    def _in_new_basis(self, kept: Any, whole: Any, out: Any) -> Any:
        """`kept` has the kept rows and columns of `whole`. It is the sparse part of `out`, if that was refilled."""
        test, trial = self._test, self._trial
        on_ones, of_ones = trial.images(whole), test.images(whole.T)
        if (
            sparse.issparse(kept)
            and not isinstance(out, SparsePlusLowRank)
            and trial.are_rounding(on_ones, whole)
            and test.are_rounding(of_ones, whole.T)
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
        return self._matrix(self._scattering.matrix(parts, _sparse_part(out)), self._scattering.border(parts, 2), out)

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
        matrix, vector = self._scattering.system(matrix_parts, vector_parts, fixed, (_sparse_part(out[0]), out[1]))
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


def _sparse_part(matrix: Any) -> Any:
    return matrix.sparse if isinstance(matrix, SparsePlusLowRank) else matrix


def _refilled(out: Any, matrix: Any) -> Any:
    if out is None or not sparse.issparse(matrix):
        return matrix
    if getattr(out, "format", None) != "csr" or out.shape != matrix.shape:
        raise ArgumentError(f"the matrix to refill must be a CSR array of shape {matrix.shape}")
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
