"""Assembly on a distributed model: each rank integrates over the cells it owns, with the serial assembler."""

import copy
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from gridpy.assembly.assembler import Assembler, SparseMatrixAssembler
from gridpy.errors import ArgumentError
from gridpy.fespaces.sharing import Layout

_ADVICE = "no rank holds all of it. Use A @ x, the solvers of gridpy, or petsc_matrix(A)"


class DistributedMatrix:
    """The matrix of a form on a distributed model: the sum of the ranks' `local` SciPy matrices.

    `A @ x` takes and gives vectors laid out like `free_values`, and every rank must call it. Sums, multiples and
    `A.T` are new matrices of this kind.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left multiplies as Python's do

    def __init__(self, local: Any, rows: Layout, columns: Layout) -> None:
        self.local, self._rows, self._columns = local, rows, columns

    def __matmul__(self, x: Any) -> np.ndarray:
        x = np.asarray(x)
        with self._rows.ranks.together():
            if x.shape != (self._columns.size,):
                raise ArgumentError(f"this rank has {self._columns.size:,} free dofs, but a vector of shape {x.shape}")
        if self._rows.ranks.any(np.iscomplexobj(x)):
            x = x.astype(complex)
        ones, means = self._columns.zero_mean
        x = x - self._columns.dots(means, x) @ ones if len(ones) else x
        return self._rows.tested(self._rows.accumulate(self.local @ x))

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of this rank's vectors, ghosts included."""
        return self._rows.size, self._columns.size

    @property
    def dtype(self) -> np.dtype:
        return self.local.dtype

    @property
    def T(self) -> "DistributedMatrix":
        return DistributedMatrix(self.local.T.tocsr(), self._columns, self._rows)

    def __mul__(self, factor: Any) -> "DistributedMatrix":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return DistributedMatrix(self.local * factor, self._rows, self._columns)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "DistributedMatrix":
        return self * (1 / divisor) if isinstance(divisor, numbers.Number) else NotImplemented  # type: ignore[operator]

    def __neg__(self) -> "DistributedMatrix":
        return self * -1

    def __add__(self, other: Any) -> "DistributedMatrix":
        if not isinstance(other, DistributedMatrix) or other._dofs != self._dofs:
            raise ArgumentError(f"on a distributed model, only matrices over the same spaces add up, unlike {other!r}")
        # SciPy's sum drops zeros, so that the pattern would depend on the values.
        terms = self.local.tocoo(), other.local.tocoo()
        values, rows, columns = (np.concatenate([getattr(t, name) for t in terms]) for name in ("data", "row", "col"))
        return DistributedMatrix(sparse.csr_array((values, (rows, columns)), self.shape), self._rows, self._columns)

    def __sub__(self, other: Any) -> "DistributedMatrix":
        return self + -other

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise ArgumentError(f"NumPy and SciPy cannot take {self!r}: {_ADVICE}")

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the matrix of a form on a distributed model has no {name!r}: {_ADVICE}")

    @property
    def _dofs(self) -> list[list[Any]]:
        """What is equal for matrices over the same spaces."""
        return [[shared for _, shared in layout._shared] for layout in (self._rows, self._columns)]

    def __repr__(self) -> str:
        return f"<DistributedMatrix with {self.local.nnz:,} entries on rank {self._rows.ranks.rank}>"

    def _magnitudes(self) -> Callable[[np.ndarray], np.ndarray]:
        """The product with a bound on |A| as it is now, which the rounding errors of `A @ x` are proportional to."""
        local, rows = abs(self.local), self._rows
        return lambda x: rows.accumulate(local @ x)


class DistributedAssembler:
    """An assembler's methods, with results that are complete: every vector entry has the terms of all ranks."""

    def __init__(self, assembler: Assembler) -> None:
        if not isinstance(assembler, SparseMatrixAssembler):
            raise ArgumentError(
                f"{type(assembler).__name__} does not work on a distributed model: use a SparseMatrixAssembler"
            )
        self._assembler = copy.copy(assembler)
        self._assembler._is_summed_over_ranks = True
        self._rows, self._columns = Layout(assembler.test_space), Layout(assembler.trial_space)
        self._ranks = self._rows.ranks

    def assemble_matrix(self, data: Any, out: Any = None) -> DistributedMatrix:
        with self._ranks.together():
            local = self._assembler.assemble_matrix(_integrals(data), _local(out))
        return self._matrix(local, out)

    def assemble_vector(self, data: Any, out: np.ndarray | None = None) -> np.ndarray:
        with self._ranks.together():
            share = self._assembler.assemble_vector(_integrals(data), out)
        return self._vector(share)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[DistributedMatrix, np.ndarray]:
        def assemble(matrix_data: Any, vector_data: Any, arrays: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
            return self._assembler.assemble_system(matrix_data, vector_data, dirichlet_values, arrays)

        return self._pair(assemble, matrix_data, vector_data, out)

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
        return self._pair(self._assembler._assemble_both, matrix_data, vector_data, out)

    def _pair(
        self, assemble: Callable[..., Any], matrix_data: Any, vector_data: Any, out: tuple[Any, Any]
    ) -> tuple[DistributedMatrix, np.ndarray]:
        with self._ranks.together():
            local, share = assemble(_integrals(matrix_data), _integrals(vector_data), (_local(out[0]), out[1]))
        return self._matrix(local, out[0]), self._vector(share)

    def _of_common_type(self, array: Any) -> Any:
        """A rank with no cells of a complex term has not seen it."""
        return array.astype(complex, copy=False) if self._ranks.any(array.dtype.kind == "c") else array

    def _vector(self, share: np.ndarray) -> np.ndarray:
        return self._rows.tested(self._rows.accumulate(self._of_common_type(share)))

    def _matrix(self, local: Any, out: Any) -> DistributedMatrix:
        matrix = DistributedMatrix(None, self._rows, self._columns) if out is None else out
        matrix.local = self._of_common_type(local)
        return matrix


def _integrals(data: Any) -> Any:
    """A plain cell-wise array does not say which of its cells are ghosts."""
    items = data if isinstance(data, list) else [data]
    if any(hasattr(item, "__len__") for item in items):
        raise ArgumentError("assembling cell-wise arrays does not work on a distributed model: give the integrals")
    return data


def _local(out: Any) -> Any:
    if out is not None and not isinstance(out, DistributedMatrix):
        raise ArgumentError(f"on a distributed model, the matrix to refill is an earlier result, not {out!r}")
    return None if out is None else out.local
