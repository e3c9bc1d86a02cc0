"""A checked square matrix, with what solvers need to know of it."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gridpy._caching import cached_property
from gridpy.assembly.lowrank import SparsePlusLowRank, sparse_part
from gridpy.assembly.matrixfree import MatrixFreeOperator
from gridpy.errors import ArgumentError, SolverError
from gridpy.fespaces import FESpace
from gridpy.multifield.space import consecutive_slices
from gridpy.solvers.scaling import row_sizes

T = TypeVar("T")
EPSILON = float(np.finfo(float).eps)
_COMPLEX_ON_REAL = "{} is complex, but the space is real: build it with dtype=complex"
_NOT_FINITE = "{} holds NaN or infinity: look for a division by zero, or the root or logarithm of a negative number"


def norm(x: np.ndarray) -> float:
    """The Euclidean norm, without overflow or underflow of the squares."""
    with np.errstate(over="ignore", invalid="ignore"):
        size = float(np.linalg.norm(x))
        if 1e-140 < size < 1e140 or not 0 < (largest := float(np.abs(x).max(initial=0))) < np.inf:
            return size
        return largest * float(np.linalg.norm(x / largest))


def compact(matrix: Any, dtype: Any = None) -> sparse.csr_array:
    """`matrix` with sorted rows, and 32-bit indices if they suffice. It may share memory with `matrix`."""
    matrix = sparse.csr_array(matrix, dtype=dtype)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()
    return matrix


def _snapshot(A: Any, dtype: np.dtype) -> Any:
    """A copy, because operators refill their matrices in place."""
    if isinstance(A, SparsePlusLowRank):
        return SparsePlusLowRank(_snapshot(A.sparse, dtype), A.left.astype(dtype), A.right.astype(dtype))
    if isinstance(A, MatrixFreeOperator):
        return A.copy()
    return A if isinstance(A, LinearOperator) else compact(sparse.csr_array(A, dtype=dtype, copy=True))


class System:
    """`matrix` is the operator, and `entries` its sparse part, or None if it is matrix-free."""

    def __init__(self, A: Any, space: FESpace | None = None) -> None:
        is_matrix = sparse.issparse(A) or isinstance(A, (np.ndarray, LinearOperator))
        if not is_matrix or len(A.shape) != 2 or np.dtype(A.dtype).kind not in "biufc":
            raise ArgumentError(f"expected a sparse or dense matrix or a LinearOperator, but got {A!r}")
        if A.shape[0] != A.shape[1]:
            raise SolverError(
                f"the system has {A.shape[0]:,} equations for {A.shape[1]:,} unknowns: "
                "the trial and the test space need equally many free dofs, so check their orders and Dirichlet tags"
            )
        self.size, self.space = int(A.shape[0]), space
        if space is not None and space.num_free_dofs != self.size:
            raise ArgumentError(
                f"the matrix has {self.size:,} columns, but the space {space.num_free_dofs:,} free dofs"
            )
        self.dtype = np.dtype(complex if np.dtype(A.dtype).kind == "c" else float)
        self.matrix = _snapshot(A, self.dtype)
        part = sparse_part(self.matrix)
        self.entries: Any = part if sparse.issparse(part) else None
        self.shared: dict[Any, Any] = {}
        sample = self.matrix @ self.random_vector().real
        if not np.isfinite(sample).all():
            raise SolverError(_NOT_FINITE.format("the matrix"))
        if space is not None and not space._is_complex and sample.imag.any():
            raise ArgumentError(_COMPLEX_ON_REAL.format("the matrix"))

    @property
    def pattern(self) -> tuple[np.ndarray, ...]:
        return (np.array(self.size),) if self.entries is None else (self.entries.indptr, self.entries.indices)

    def remembered(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, once for all matrices of this symbolic set-up."""
        if key not in self.shared:
            self.shared[key] = make()
        return self.shared[key]

    def random_vector(self, seed: int = 0) -> np.ndarray:
        return np.random.default_rng(seed).standard_normal(self.size).astype(self.dtype)

    def checked_vector(self, vector: Any, what: str) -> np.ndarray:
        vector = np.asarray(vector)
        if vector.shape != (self.size,) or vector.dtype.kind not in "biufc":
            raise ArgumentError(f"{what} needs {self.size:,} numbers, but is {vector.dtype} of shape {vector.shape}")
        if not np.isfinite(vector).all():
            raise SolverError(_NOT_FINITE.format(what))
        if self.space is not None and not self.space._is_complex and vector.imag.any():
            raise ArgumentError(_COMPLEX_ON_REAL.format(what))
        return np.ascontiguousarray(vector, complex if "c" in (vector.dtype.kind, self.dtype.kind) else float)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """The unknowns of each field."""
        return consecutive_slices([self.size] if self.space is None else (f.num_free_dofs for f in self.space._fields))

    @cached_property
    def groups(self) -> list[tuple[np.ndarray, FESpace | None]]:
        """The unknowns of each field that has any, with its space: the largest field with a diagonal first.

        Without a space, the unknowns with a zero on the diagonal count as a second field.
        """
        dofs, has_diagonal = np.arange(self.size), self.entries.diagonal() != 0
        groups: list[tuple[np.ndarray, FESpace | None]] = [(dofs[has_diagonal], None), (dofs[~has_diagonal], None)]
        if self.space is not None:
            groups = [(dofs[part], field) for part, field in zip(self.slices, self.space._fields, strict=True)]
        groups = [group for group in groups if len(group[0])]
        return sorted(groups, key=lambda group: (not has_diagonal[group[0]].any(), -len(group[0])))

    @cached_property
    def magnitudes(self) -> Any:
        """The absolute values of `entries`."""
        A = self.entries
        return sparse.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape)

    @cached_property
    def diagonal(self) -> np.ndarray | None:
        """The diagonal of `entries`, or the operator's own if it tells it."""
        part = sparse_part(self.matrix)
        return np.asarray(part.diagonal()) if hasattr(part, "diagonal") else None

    @cached_property
    def scale(self) -> np.ndarray:
        """A vector s for which the entries `s[i] A[i, j] s[j]` are of order one, whatever the units."""
        if self.entries is not None:
            return row_sizes(self.magnitudes, [dofs for dofs, _ in self.groups]) ** -0.5
        if self.diagonal is not None and self.diagonal.all():
            return np.abs(self.diagonal) ** -0.5
        probe = self.random_vector()
        return np.full(self.size, (norm(self.matrix @ probe) / norm(probe) or 1.0) ** -0.5)

    @cached_property
    def is_hermitian(self) -> bool:
        x, y = (self.scale * self.random_vector(seed) for seed in (1, 2))
        Ax, Ay = self.matrix @ x, self.matrix @ y
        return bool(abs(np.vdot(y, Ax) - np.vdot(Ay, x)) <= 1e-12 * norm(self.scale * Ax))

    def term_sizes(self, x: np.ndarray) -> np.ndarray:
        """`|A| |x|`, which the rounding error of `A x` is proportional to."""
        A, x = self.matrix, np.abs(x)
        sizes = 4 * (x + x.mean()) / self.scale**2 if self.entries is None else self.magnitudes @ x
        return sizes + np.abs(A.left) @ (np.abs(A.right) @ x) if isinstance(A, SparsePlusLowRank) else sizes

    def excess(self, x: np.ndarray, b: np.ndarray, rtol: float, atol: float = 0.0, is_rough: bool = False) -> float:
        """By what factor the true residual of x misses the tolerance, or else the level of rounding.

        It is measured as it stands and with the rows scaled in two ways, so that rows with large entries,
        such as penalties, do not hide the others. If `is_rough`, only the scaled system counts.
        """
        if not np.isfinite(x).all():
            return np.inf
        residual, rounding = (b - self.matrix @ x, 2 * EPSILON * self.term_sizes(x)) if x.any() else (b, x)
        if norm(residual) <= atol:
            return 0.0
        worst = max(
            norm(weight * residual) / max(rtol * norm(weight * b), norm(weight * rounding), 1e-300)
            for weight in ((self.scale,) if is_rough else (1.0, self.scale, self.scale**2))
        )
        return min(worst, norm(residual) / atol) if atol else worst
