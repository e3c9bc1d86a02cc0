"""Sparse LU factorisation that refuses singular systems."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.errors import ArgumentError, SolverError
from gridpy.solvers.factors import Factors, PardisoFactors, SuperLUFactors, UpdatedFactors, ZeroPivot, has_pardiso
from gridpy.solvers.interface import NumericalSetup, StagedSolver, logger
from gridpy.solvers.ordering import elimination_order
from gridpy.solvers.scaling import equilibrated
from gridpy.solvers.singularity import (
    SINGULAR,
    check_rows_and_columns,
    refuse_singular,
    singular_error,
    warn_if_nearly_singular,
)
from gridpy.solvers.system import System, compact, norm

MOST_MATRIX_FREE_UNKNOWNS = 5000
_FEWEST_FOR_PARDISO = 5000  # below this, loading MKL takes longer than it saves


class LUSolver(StagedSolver):
    """Sparse LU factorisation with iterative refinement, for any regular matrix.

    `backend` is "superlu" or "pardiso". By default, large real systems go to PARDISO if `pypardiso` is installed.
    """

    def __init__(self, backend: str | None = None) -> None:
        if backend not in (None, "superlu", "pardiso"):
            raise ArgumentError(f'the backend is "superlu", "pardiso" or None, not {backend!r}')
        if backend == "pardiso" and not has_pardiso():
            raise ArgumentError('backend="pardiso" needs the extra of that name: pip install pypardiso')
        self.backend = backend

    def _backend_for(self, system: System) -> str:
        if self.backend == "pardiso" and system.dtype.kind == "c":
            raise ArgumentError('backend="pardiso" takes real matrices only: leave the backend out')
        suits_pardiso = system.size >= _FEWEST_FOR_PARDISO and system.dtype.kind != "c"
        return self.backend or ("pardiso" if suits_pardiso and has_pardiso() else "superlu")

    def _setup(self, system: System) -> NumericalSetup:
        if system.entries is None:
            system = System(_formed(system), system.space)
        check_rows_and_columns(system)
        try:
            return _Factorization(system, self._backend_for(system))
        except MemoryError:
            raise SolverError(
                f"the LU factors of {system.size:,} unknowns do not fit in memory: use an iterative solver"
            ) from None


def _formed(system: System) -> Any:
    """The entries of a matrix-free operator."""
    if system.size > MOST_MATRIX_FREE_UNKNOWNS:
        raise SolverError(
            f"LUSolver needs the entries of the matrix, but this operator of {system.size:,} unknowns is matrix-free: "
            "use an iterative solver, or the default assembler"
        )
    size = system.size
    blocks = (np.eye(size, min(256, size - start), -start) for start in range(0, size, 256))
    return compact(sparse.hstack([sparse.csc_array(system.matrix @ block) for block in blocks]))


def _smallest_singular_value(operator: Any, factors: Factors, start: np.ndarray) -> float:
    """An estimate by inverse iteration. It ends with the matrix itself, so errors in the factors hardly count."""
    with np.errstate(all="ignore"):
        right = factors.solve(start)
        left = factors.solve(right / norm(right), adjoint=True)
        right = factors.solve(left / norm(left))
        return float(np.nan_to_num(abs(np.vdot(left / norm(left), operator @ (right / norm(right))))))


class _Factorization(NumericalSetup):
    def __init__(self, system: System, backend: str) -> None:
        self._system = system
        self._matrix, self._left, self._right = equilibrated(system.entries, system.scale)
        self._operator, A = self._matrix, system.matrix
        if isinstance(A, SparsePlusLowRank):
            self._operator = SparsePlusLowRank(self._matrix, self._left[:, None] * A.left, A.right * self._right)
        self._attempts = _ways(self._matrix, self._operator, system.shared, backend)
        self._factors = self._next_factors()

    def _next_factors(self) -> Factors:
        for attempt in self._attempts:
            try:
                factors = attempt()
            except ZeroPivot:
                continue
            smallest = _smallest_singular_value(self._operator, factors, self._system.random_vector())
            if smallest > SINGULAR or self._operator is self._matrix:
                refuse_singular(self._system, smallest)
                warn_if_nearly_singular(smallest)
                return factors
        raise singular_error(self._system)

    def _solve(self, b: np.ndarray, initial: np.ndarray | None) -> np.ndarray:
        system = self._system
        while True:
            x, excess = np.zeros_like(b), np.inf
            for step in range(10):
                residual = b - system.matrix @ x if step else b
                better = x + self._right * self._factors.solve(self._left * residual)
                last, new = excess, system.excess(better, b, rtol=1e-15)
                if new < excess:
                    x, excess = better, new
                if excess <= 1 or not new < last / 2:
                    break
            if excess <= 1e5:
                return x
            logger.info("the LU factors are inaccurate: factorising again with stricter pivoting")
            self._factors = self._next_factors()


def _ways(matrix: Any, operator: Any, shared: dict[Any, Any], backend: str) -> Iterator[Callable[[], Factors]]:
    """Ways to factorise, from the quickest to the most stable."""

    def updated(factors: Factors) -> Factors:
        return factors if operator is matrix else UpdatedFactors(factors, operator.left, operator.right)

    magnitudes = abs(matrix)
    if backend == "pardiso" and magnitudes.sum(axis=0).all() and magnitudes.sum(axis=1).all():
        yield lambda: updated(PardisoFactors(matrix))
    del magnitudes
    if "order" not in shared:
        shared["order"] = elimination_order(matrix)
    yield lambda: updated(SuperLUFactors(matrix, shared["order"]))
    if operator is not matrix:
        yield lambda: _BorderedFactors(operator)
    elif shared["order"] is not None:
        yield lambda: SuperLUFactors(matrix, None)


class _BorderedFactors:
    """Of `S + left @ right` where S may be singular, through `[[S, left], [right, -1]]`."""

    def __init__(self, operator: SparsePlusLowRank) -> None:
        left, right = operator.left, operator.right
        columns, rows = (np.where(size > 0, size, 1) for size in (abs(left).max(axis=0), abs(right).max(axis=1)))
        corner = sparse.diags_array(-1 / (rows * columns))
        blocks = [
            [operator.sparse, sparse.csr_array(left / columns)],
            [sparse.csr_array(right / rows[:, None]), corner],
        ]
        bordered = compact(sparse.block_array(blocks))
        self._rank, self._factors = len(right), SuperLUFactors(bordered, elimination_order(bordered))

    def solve(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return self._factors.solve(np.pad(b, (0, self._rank)), adjoint)[: len(b)]
