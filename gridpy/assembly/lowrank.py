"""A sparse matrix with a dense term of low rank."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator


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


def sparse_part(matrix: Any) -> Any:
    """`matrix` without its low-rank term, if it has one."""
    return matrix.sparse if isinstance(matrix, SparsePlusLowRank) else matrix
