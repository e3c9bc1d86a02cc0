"""Systems in the basis of a zero-mean space, from those over all of its dofs."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gridpy.assembly.assembler import Assembler
from gridpy.assembly.distributed import DistributedAssembler
from gridpy.assembly.matrixfree import MatrixFreeOperator
from gridpy.fespaces import FESpace

_ROUNDING = 1e-13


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
        self.kept = np.delete(np.arange(size), np.concatenate(dependent))
        self.ones, self.means = np.concatenate(ones), np.concatenate(means)[:, self.kept]


def _is_rounding(matrix: Any, ones: np.ndarray, product: np.ndarray) -> bool:
    if not sparse.issparse(matrix) or not product.size:
        return not product.size
    return bool(np.abs(product).max() <= _ROUNDING * (abs(matrix) @ np.abs(ones.T)).max())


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
        on_ones = matrix @ trial.ones.T if len(trial.ones) else np.zeros((matrix.shape[0], 0))
        of_ones = matrix.T @ test.ones.T if len(test.ones) else np.zeros((matrix.shape[1], 0))
        if _is_rounding(matrix, trial.ones, on_ones) and _is_rounding(matrix.T, test.ones, of_ones):
            return _refilled(out, kept)
        left = np.hstack([on_ones[test.kept] - test.means.T @ (test.ones @ on_ones), test.means.T])
        right = -np.vstack([trial.means, of_ones[trial.kept].T])
        if not isinstance(out, SparsePlusLowRank):
            return SparsePlusLowRank(kept, left, right)
        out.sparse, out.left, out.right = _refilled(out.sparse, kept), left, right
        return out


def _refilled(out: Any, matrix: Any) -> Any:
    if not sparse.issparse(out) or not sparse.issparse(matrix):
        return matrix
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
    is_free = assembler.shape == (assembler.test_space.num_free_dofs, assembler.trial_space.num_free_dofs)
    return assembler if is_free else ConstrainedAssembler(assembler)
