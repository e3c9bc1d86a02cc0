"""Preconditioned Krylov solvers that stop on the true residual."""

from abc import abstractmethod
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from gridpy.errors import ArgumentError, ConvergenceError, SolverError
from gridpy.solvers import krylov
from gridpy.solvers.blas import one_blas_thread
from gridpy.solvers.interface import NumericalSetup, StagedSolver, logger
from gridpy.solvers.krylov import Apply, Breakdown, Steps
from gridpy.solvers.preconditioners import build_preconditioner, checked_preconditioner
from gridpy.solvers.singularity import (
    check_rows_and_columns,
    known_cause,
    refuse_singular,
    singular_error,
    warn_if_nearly_singular,
)
from gridpy.solvers.system import System, norm

_MAX_ITERATIONS = 10_000
_STALL = 300  # iterations that gain less than a percent


def _checked_count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise ArgumentError(f"{name} must be a positive integer, not {value!r}")
    return int(value)


class KrylovSolver(StagedSolver):
    _name: str
    _is_for_hermitian = True
    # Whether the test for a singular matrix may outlast `max_iterations`, which the user chose for the solve.
    _is_patient = True

    def __init__(
        self,
        rtol: float = 1e-10,
        atol: float = 0.0,
        max_iterations: int = _MAX_ITERATIONS,
        preconditioner: Any = "auto",
    ) -> None:
        for name, value, limit in (("rtol", rtol, 1), ("atol", atol, np.inf)):
            if not isinstance(value, Real) or not 0 <= float(value) < limit:
                raise ArgumentError(f"{name} must be a number from 0 to below {limit}, not {value!r}")
        self.rtol, self.atol = float(rtol), float(atol)
        self.max_iterations = _checked_count(max_iterations, "max_iterations")
        self.preconditioner = checked_preconditioner(preconditioner)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(rtol={self.rtol:g}, preconditioner={self.preconditioner!r})"

    @abstractmethod
    def _steps(self, A: Apply, M: Apply, b: np.ndarray) -> Steps: ...

    def _setup(self, system: System) -> NumericalSetup:
        check_rows_and_columns(system)
        if self._is_for_hermitian and not system.is_hermitian:
            raise SolverError(
                f"{self._name} needs a symmetric (if complex, Hermitian) matrix, and this one is not: use GMRESSolver"
                + ", or change the sign of one equation if that makes it so" * (len(system.slices) > 1)
            )
        return _Iteration(self, system)


class CGSolver(KrylovSolver):
    """Conjugate gradients, for symmetric or Hermitian definite matrices.

    It stops when `|b - A x| <= max(rtol |b|, atol)`, also with the rows scaled to one size, or when rounding allows no
    less. After `max_iterations` it raises `ConvergenceError`.

    `preconditioner` is "auto" (multigrid, by blocks if there are several fields), "jacobi", None, a `LinearSolver`,
    or an approximate inverse: a matrix, a `LinearOperator` or a function of the residual.
    """

    _name = "CG"

    def _steps(self, A: Apply, M: Apply, b: np.ndarray) -> Steps:
        return krylov.conjugate_gradients(A, M, b)


class MINRESSolver(KrylovSolver):
    """MINRES, for symmetric or Hermitian matrices that may be indefinite. The arguments are those of `CGSolver`.

    A preconditioner of your own must be positive definite.
    """

    _name = "MINRES"

    def _steps(self, A: Apply, M: Apply, b: np.ndarray) -> Steps:
        return krylov.minimal_residuals(A, M, b)


class GMRESSolver(KrylovSolver):
    """GMRES, for any regular matrix. It keeps up to `restart` vectors; the other arguments are those of `CGSolver`."""

    _name = "GMRES"
    _is_for_hermitian = False

    def __init__(
        self,
        rtol: float = 1e-10,
        atol: float = 0.0,
        max_iterations: int = _MAX_ITERATIONS,
        preconditioner: Any = "auto",
        restart: int = 150,
    ) -> None:
        super().__init__(rtol, atol, max_iterations, preconditioner)
        self.restart = _checked_count(restart, "restart")

    def _steps(self, A: Apply, M: Apply, b: np.ndarray) -> Steps:
        return krylov.generalized_minimal_residuals(A, M, b, self.restart)


def _has_stalled(history: list[float]) -> bool:
    """For the methods whose residual never grows."""
    return len(history) > _STALL and 0.99 * history[-_STALL] < history[-1] <= min(history[-_STALL:])


class _Limits(NamedTuple):
    rtol: float
    atol: float
    max_iterations: int
    is_rough: bool = False


class _Iteration(NumericalSetup):
    def __init__(self, solver: KrylovSolver, system: System) -> None:
        self._solver, self._system, self._is_regular = solver, system, False
        self._preconditioner, self._description = build_preconditioner(
            solver.preconditioner, system, definite=solver._is_for_hermitian
        )
        self._description = f"{solver._name} with {self._description}"

    def _steps(self, b: np.ndarray) -> Steps:
        """The iteration for `A x = b`, run on the scaled system with a right-hand side of norm one."""
        A, scale = self._system.matrix, self._system.scale
        size = norm(scale * b)
        steps = self._solver._steps(
            lambda x: scale * (A @ (scale * x)), lambda r: self._preconditioner(r / scale) / scale, scale * b / size
        )
        for estimate, iterate in steps:
            if not np.isfinite(estimate):
                raise Breakdown("it diverged")
            yield estimate, lambda iterate=iterate: size * scale * iterate()  # type: ignore[misc]

    def _solve(self, b: np.ndarray, initial: np.ndarray | None) -> np.ndarray:
        system, solver = self._system, self._solver
        x = np.zeros_like(b) if initial is None or not b.any() else initial.copy()
        history = [norm(b - system.matrix @ x if x.any() else b)]
        # BLAS's threads gain little on products of vectors, and spin between them on cores that others need.
        with np.errstate(all="ignore"), one_blas_thread():
            x, reason = self._iterate(b, x, _Limits(solver.rtol, solver.atol, solver.max_iterations), history)
            self.iterations = len(history) - 1
            if reason:
                relative = norm(b - system.matrix @ x) / norm(b)
                what = f"stopped at a relative residual of {relative:.1e} after {self.iterations} iterations"
                self._refuse_blow_up(x / norm(system.scale * b))
                raise self._failure(what, reason, history, x)
            if not self._is_regular:
                self._check_regularity()
        logger.debug("%s took %d iterations", self._description, self.iterations)
        return x

    def _iterate(self, b: np.ndarray, x: np.ndarray, limits: _Limits, history: list[float]) -> tuple[np.ndarray, str]:
        """The last iterate, and why it falls short if it does. Estimates of the residual are added to `history`.

        Each pass solves for a correction, until its own estimate of the residual parts from the true one.
        """
        system, reason = self._system, ""
        b_size = norm(system.scale * b)

        def excess_of(x: np.ndarray) -> float:
            return system.excess(x, b, limits.rtol, limits.atol, limits.is_rough)

        excess = excess_of(x)
        while excess > 1 and not reason:
            start, first_excess, residual = x, excess, b - system.matrix @ x if x.any() else b
            size, goal, iterate = norm(residual), max(0.3 / excess, 1e-12), None
            try:
                for estimate, iterate in self._steps(residual):
                    history.append(estimate * size)
                    if len(history) > limits.max_iterations or _has_stalled(history):
                        reason = "it stalled" if _has_stalled(history) else "that is max_iterations"
                        break
                    if len(history) % 50 == 0:
                        self._refuse_blow_up((start + iterate()) / b_size)
                    if estimate <= goal:
                        x = start + iterate()
                        last, excess = excess, excess_of(x)
                        if excess <= 1:
                            return x, ""
                        if excess > 0.9 * last:
                            break
                        goal = estimate * min(0.5 / excess, 0.3)
            except Breakdown as error:
                reason = str(error)
            x = start if iterate is None else start + iterate()
            excess = excess_of(x)
            if not reason and not excess < 0.9 * first_excess:
                if excess <= 30:  # rounding errors are a little larger than reckoned
                    return x, ""
                reason = "it stalled"
        return x, "" if excess <= 1 else reason or "it diverged"

    def _refuse_blow_up(self, x: np.ndarray) -> float:
        """Raise if x, the answer to a right-hand side of scaled norm one, is a null vector to rounding.

        Otherwise return the smallest singular value that x gives evidence of.
        """
        system = self._system
        size = norm(x / system.scale)
        if not 1e9 < size < np.inf:
            return 1.0
        x = x / size
        image = system.matrix @ x
        smallest = max(abs(np.vdot(x, image)), 1e-3 * norm(system.scale * image) / system.size**0.5)
        refuse_singular(system, smallest)
        return smallest

    def _failure(self, what: str, reason: str, history: list[float], x: np.ndarray | None) -> SolverError:
        if known_cause(self._system, strict=True):
            return singular_error(self._system)
        advice = "use MINRESSolver, GMRESSolver or LUSolver" if "definite" in reason else "LUSolver may succeed"
        return ConvergenceError(f"{self._description} {what}: {reason}. Unless it is singular, {advice}", history, x)

    def _check_regularity(self) -> None:
        """Solve roughly for a random right-hand side, since a singular system may be consistent with the user's.

        A null vector holds about 1/√n of it. So either the residual stays above that, or the iterate blows up.
        """
        system, solver = self._system, self._solver
        b = system.random_vector(3) / system.scale
        limit, history = max(solver.max_iterations, _MAX_ITERATIONS * solver._is_patient), [norm(b)]
        x, reason = self._iterate(b, np.zeros_like(b), _Limits(1e-3 / system.size**0.5, 0.0, limit, True), history)
        smallest = self._refuse_blow_up(x / norm(system.scale * b))
        if reason:
            what = f"solved the system, but not one with a random right-hand side in {len(history) - 1} iterations"
            raise self._failure(f"{what}, so the solution may not be unique", reason, history, None)
        warn_if_nearly_singular(smallest)
        self._is_regular = True
