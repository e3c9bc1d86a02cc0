"""Eigenvalue problems in weak form."""

from itertools import islice
from numbers import Integral, Number
from typing import Any

import numpy as np
from scipy import linalg

from gridpy.assembly import assemble_matrix
from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.errors import ArgumentError, ConvergenceError, SolverError
from gridpy.fespaces import FEFunction, FESpace
from gridpy.fespaces.space import checked_space
from gridpy.geometry.partition import refuse_distributed
from gridpy.solvers.default import DefaultSolver
from gridpy.solvers.interface import LinearSolver, NumericalSetup, checked_solver, logger
from gridpy.solvers.krylov import Breakdown, conjugate_gradients
from gridpy.solvers.preconditioners import build_preconditioner
from gridpy.solvers.singularity import SingularSystemError
from gridpy.solvers.subspace import RitzIteration
from gridpy.solvers.system import System, norm

_RTOL = 1e-10
_MAX_STEPS = 500


def eigensolve(
    a: Any, m: Any, U: FESpace, V: FESpace, k: int, sigma: complex | None = None, solver: LinearSolver | None = None
) -> tuple[np.ndarray, list[Any]]:
    """`k` values λ, ascending, and functions u of `U` with `a(u, v) = λ m(u, v)` for all v in `V`.

    They are the smallest, or those nearest to `sigma`, each as often as it is repeated. For a problem that is not
    Hermitian, or has multipliers, the smallest are those nearest to zero; complex values ascend by their real part.
    The functions have `m(u, conj(u)) = 1` and zero Dirichlet values, and are orthogonal if the problem is Hermitian.
    `solver` solves with the matrix of `a - sigma m`.
    """
    size = checked_space(U, "the trial space").num_free_dofs
    refuse_distributed(U._fields[0].triangulation.model, "eigensolve", "give SLEPc the petsc_matrix of each form")
    if not isinstance(k, Integral) or not 1 <= k <= size:
        raise ArgumentError(f"k must be an integer from 1 to the number of free dofs, {size:,}, but is {k!r}")
    if sigma is not None and not (isinstance(sigma, Number) and np.isfinite(complex(sigma))):
        raise ArgumentError(f"sigma must be a finite number or None, not {sigma!r}")
    if sigma is not None and sigma.imag and not U._is_complex:
        raise ArgumentError("sigma is complex, but the space is real: build it with dtype=complex")
    solver = DefaultSolver(num_solves=10 * (k + 4)) if solver is None else checked_solver(solver)
    pencil = _Pencil(assemble_matrix(a, U, V), assemble_matrix(m, U, V), U, solver)
    target = pencil.lower_bound() if sigma is None else sigma.real if pencil.is_hermitian or not sigma.imag else sigma
    values, vectors = pencil.nearest(target, int(k))

    if not pencil.is_hermitian and (np.abs(values.imag) <= 1e-8 * np.abs(values) + 1e-3 * pencil.nudge).all():
        values = values.real
    if not U._is_complex and np.iscomplexobj(values):
        raise ArgumentError("these eigenvalues are complex, but the space is real: build it with dtype=complex")
    functions, order = [], np.lexsort((values.imag, values.real))
    for x in vectors[order]:
        x = x / x[np.abs(x).argmax()]
        x = x if U._is_complex else x.real
        functions.append(FEFunction(U, x / abs(np.vdot(x, pencil.M.matrix @ x)) ** 0.5, np.zeros(U.num_dirichlet_dofs)))
    return values[order], functions


def _combination(A: Any, factor: complex, M: Any) -> Any:
    """`A + factor M`, for sparse matrices that may have low-rank terms."""
    terms = [(weight, part) for weight, part in ((1, A), (factor, M)) if isinstance(part, SparsePlusLowRank)]
    total = getattr(A, "sparse", A) + factor * getattr(M, "sparse", M)
    if not terms:
        return total
    left, right = np.hstack([weight * part.left for weight, part in terms]), np.vstack([p.right for _, p in terms])
    return SparsePlusLowRank(total, left, right)


class _Pencil:
    def __init__(self, A: Any, M: Any, space: FESpace, solver: LinearSolver) -> None:
        self.A, self.M, self._space = System(A, space), System(M, space), space
        self._symbolic = solver.symbolic_setup(A, space)
        ones = np.ones(self.A.size)
        masses = self.M.magnitudes @ ones
        if not masses.any():
            raise SolverError("the form m is zero on every free dof, so there are no finite eigenvalues")
        # The size of the largest eigenvalues, and a change of shift that is far above their rounding errors.
        self._top = float(np.median(self.A.scale[masses > 0] ** -2 / masses[masses > 0])) if self.A.entries.nnz else 1.0
        self.nudge = 1e-10 * self._top
        diagonal = self.M.entries.diagonal().real
        self._sign = -1.0 if diagonal.sum() < 0 else 1.0
        has_metric = (self._sign * diagonal > 1e-8 * masses)[masses > 0].all() and self.M.is_hermitian
        self.is_hermitian = bool(has_metric and self.A.is_hermitian)

    def _shifted(self, shift: complex) -> Any:
        return _combination(self.A.matrix, -shift, self.M.matrix)

    def _is_below_all(self, shift: float) -> bool:
        """Whether `A - shift M` is definite: if not, conjugate gradients meet a direction of negative curvature."""
        system = System(self._shifted(shift), self._space)
        system.shared = self.A.shared
        if not (self._sign * system.entries.diagonal().real > 0).all():
            return False
        preconditioner = build_preconditioner("auto", system, definite=True)[0]
        steps = conjugate_gradients(system.matrix.dot, preconditioner, system.random_vector() / system.scale)
        try:
            any(estimate < 1e-4 / system.size**0.5 for estimate, _ in islice(steps, 1000))
        except Breakdown:
            return False
        return True

    def lower_bound(self) -> float:
        """A number a little below all eigenvalues, or about zero if they are not known to be real and bounded."""
        high = low = -self.nudge
        is_massless = self.M.entries.diagonal() == 0
        if not self.is_hermitian or (self._sign * self.A.entries.diagonal().real[is_massless] <= 0).any():
            return high
        while not self._is_below_all(low):
            high, low = low, 30 * low
            if low < -1e8 * self._top:
                return -self.nudge
        for _ in range(12 if low < high else 0):
            middle = -((low * high) ** 0.5)
            low, high = (middle, high) if self._is_below_all(middle) else (low, middle)
        return 2 * low - high

    def _inverse(self, shift: complex) -> tuple[complex, NumericalSetup]:
        """A solver for a shift that is not an eigenvalue, at or just below the given one."""
        for nudge in (0, 1, 1e3):
            moved = shift - nudge * max(self.nudge, 1e-10 * abs(shift))
            try:
                setup = self._symbolic.numerical_setup(self._shifted(moved))
                setup.solve(self.M.matrix @ self.M.random_vector().real)
                return moved, setup
            except SingularSystemError as error:
                failure = error
        raise SolverError(f"a - λ m is singular for every λ; {failure}")

    def _metric(self, x: np.ndarray) -> np.ndarray:
        return self._sign * (self.M.matrix @ x) if self.is_hermitian else x / self.A.scale**2

    def _residual(self, value: complex, x: np.ndarray, shift: complex) -> float:
        """Relative to the tolerance, or to what rounding allows."""
        scale, mass = self.A.scale, self.M.matrix @ x
        allowed = _RTOL * (abs(value) + abs(value - shift)) * norm(scale * mass)
        allowed += 1e-14 * norm(scale * self.A.term_sizes(x))
        return norm(scale * (self.A.matrix @ x - value * mass)) / allowed if allowed else 0.0

    def nearest(self, target: complex, k: int, shift: complex | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The k eigenvalues nearest to `target`, and a row for each vector."""
        may_move = shift is None
        shift, setup = self._inverse(target if shift is None else shift)
        dtype = np.result_type(self.A.dtype, self.M.dtype) if self.is_hermitian else np.dtype(complex)
        start = np.random.default_rng(0).standard_normal((min(k + 2 + k // 8, self.A.size), self.A.size))
        start = (start * (self.M if self.is_hermitian else self.A).scale).astype(dtype)
        iteration = RitzIteration(lambda x: setup._solve_any(self.M.matrix @ x), self._metric, start, self.is_hermitian)
        history: list[float] = []
        for thetas, vectors in islice(iteration, _MAX_STEPS):
            sizes = np.abs(thetas)
            values = shift + 1 / np.where(sizes > 0, thetas, 1e-300)
            chosen = np.argsort(np.abs(values - target), kind="stable")[:k]
            # An eigenvalue very near the shift drowns the others in its rounding errors.
            step = 1e-3 / max(sizes[chosen].min(), 1 / self._top)
            if may_move and step * sizes[0] > 30 and (len(history) > 1 or len(start) > self.A.size / 3):
                return self.nearest(target, k, shift - step)
            residuals = np.array([self._residual(*pair, shift) for pair in zip(values, vectors, strict=True)])
            history.append(float(residuals[chosen].max()))
            iteration.is_wanted = residuals > 0.3
            has_stalled = len(history) > 10 and history[-1] > 0.9 * history[-10]
            if len(chosen) == k and (history[-1] <= 1 or (has_stalled and history[-1] <= 1e3)):
                break
        if (count := np.count_nonzero(sizes > 1e-13 * sizes[0])) < k:
            raise SolverError(f"the problem has only {count} finite eigenvalues, as m is singular, but k is {k}")
        if not history[-1] <= 1e3:
            raise ConvergenceError(
                f"the eigenvalues near {target:.6g} did not converge: give a sigma nearer to those you want", history
            )
        logger.info("found %d eigenvalues near %s in %d steps", k, f"{target:.6g}", len(history))
        values, vectors = values[chosen], vectors[chosen] / thetas[chosen, None]
        if self.is_hermitian:
            A, M = (self._sign * vectors.conj() @ (side.matrix @ vectors.T) for side in (self.A, self.M))
            values, weights = linalg.eigh(A, M)
            vectors = weights.T @ vectors
        return values, vectors
