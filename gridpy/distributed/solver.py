"""PETSc as a linear solver, for one process or many."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gridpy.distributed.equations import Equations
from gridpy.distributed.krylov import Krylov, PetscError
from gridpy.distributed.transfer import Numbering, petsc, require_petsc
from gridpy.errors import ArgumentError, SolverError
from gridpy.fespaces import FESpace
from gridpy.solvers import CGSolver, GMRESSolver, LinearSolver, LUSolver, MINRESSolver, NumericalSetup, SymbolicSetup
from gridpy.solvers.default import DefaultSolver
from gridpy.solvers.interface import logger
from gridpy.solvers.modes import is_nodal
from gridpy.solvers.singularity import SingularSystemError

_MOST_DIRECT_UNKNOWNS = np.inf, np.inf, 100_000, 10_000  # by dimension
_LU_PACKAGES = "mumps", "superlu_dist"
_ROOM, _MORE_ROOM = "mat_mumps_icntl_14", ("800", "4000")  # in percent of what MUMPS expects to need
_MOST_ROUNDS = 6
_SLACK = 10  # between PETSc's measure of the residual and the true one


class PETScSolver(LinearSolver):
    """Any solver of PETSc, chosen by its `options`: a dict such as `{"ksp_type": "cg", "pc_type": "gamg"}`, or a string
    such as `"-ksp_type cg"`. `ksp_rtol` is 1e-10 unless it is given. With no options, gridpy picks a method.

    Multigrid is told of the rigid motions of a displacement, and `pc_type fieldsplit` of the fields "0", "1", ... of a
    multi-field space. The true residual is checked, and divergence raises a `SolverError` with PETSc's reason.
    """

    def __init__(self, options: Mapping[str, Any] | str | None = None) -> None:
        self.options = _checked_options(options)
        require_petsc("PETScSolver")

    def symbolic_setup(self, A: Any, space: FESpace | None = None) -> SymbolicSetup:
        return _Symbolic(self, space)

    def inverse(self, A: Any, space: FESpace | None) -> Callable[[np.ndarray], np.ndarray]:
        return self.symbolic_setup(A, space).numerical_setup(A).solve

    def __repr__(self) -> str:
        return f"PETScSolver({self.options or ''})"

    def _methods(self, equations: Equations) -> Iterator[Mapping[str, str]]:
        """The options to try in turn."""
        if self.options:
            yield self.options
            return
        if equations.space is not None and _suits_multigrid(equations):
            dim = min(equations.space.triangulation.num_cell_dims, 3)
            if equations.size > _MOST_DIRECT_UNKNOWNS[dim]:
                kind = "cg" if equations.is_symmetric() else "gmres"
                yield {"ksp_type": kind, "pc_type": "gamg", "ksp_rtol": "1e-12", "ksp_max_it": "500"}
        yield _direct_options()


def _checked_options(options: Any) -> dict[str, str]:
    if isinstance(options, str):
        words, options, name = shlex.split(options), {}, None
        for word in words:
            if word[:1] == "-" and word[1:2].isalpha():
                options[name := word] = None
            elif name is None:
                raise ArgumentError(f'options are written as "-ksp_type cg -ksp_monitor", but {word!r} has no name')
            else:
                options[name], name = word, None
    if options is not None and not (isinstance(options, Mapping) and all(isinstance(key, str) for key in options)):
        raise ArgumentError(f'the options are a dict such as {{"ksp_type": "cg"}} or a string, not {options!r}')
    return {
        name.lstrip("-"): "" if value is None or value is True else "false" if value is False else str(value)
        for name, value in (options or {}).items()
    }


def _suits_multigrid(equations: Equations) -> bool:
    fields = () if equations.space is None else equations.space._fields
    is_simple = len(fields) == 1 and is_nodal(fields[0]) and equations.local.dtype.kind != "c"
    return is_simple and equations.ranks.all((equations.diagonal > 0).all())


def _direct_options() -> dict[str, str]:
    """The best LU that this PETSc has. Its own neither pivots nor spans ranks, so that one only preconditions."""
    for package in filter(petsc().Sys.hasExternalPackage, _LU_PACKAGES):
        room = {_ROOM: "200"} if package == "mumps" else {}  # for the pivots of saddle points
        return {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": package,
            "ksp_rtol": "1e-13",
        } | room
    return {
        "ksp_type": "gmres",
        "ksp_gmres_restart": "300",
        "ksp_rtol": "1e-12",
        "pc_type": "asm",
        "sub_pc_type": "lu",
        "sub_pc_factor_shift_type": "nonzero",
    }


class _StandIn(PETScSolver):
    """The nearest thing in PETSc to one of gridpy's own solvers."""

    def __init__(self, solver: LinearSolver) -> None:
        require_petsc("solving on a distributed model")
        self.options, self._solver = {}, solver

    def _methods(self, equations: Equations) -> Iterator[Mapping[str, str]]:
        solver: Any = self._solver
        if isinstance(solver, DefaultSolver):
            yield from super()._methods(equations)
        elif isinstance(solver, LUSolver):
            yield _direct_options()
        else:
            options = {"ksp_type": solver._name.lower(), "ksp_rtol": solver.rtol, "ksp_atol": solver.atol}
            options |= {"ksp_max_it": solver.max_iterations}
            options |= {"ksp_gmres_restart": solver.restart} if isinstance(solver, GMRESSolver) else {}
            if solver.preconditioner != "auto":
                options["pc_type"] = solver.preconditioner or "none"
            elif _suits_multigrid(equations):
                options["pc_type"] = "gamg"
            else:
                options = _direct_options() | {"ksp_rtol": solver.rtol}
            yield _checked_options(options)


def stand_in(solver: LinearSolver) -> PETScSolver:
    is_krylov = type(solver) in (CGSolver, GMRESSolver, MINRESSolver)
    preconditioner = getattr(solver, "preconditioner", None)
    if type(solver) not in (DefaultSolver, LUSolver) and not (is_krylov and isinstance(preconditioner, str | None)):
        raise ArgumentError(f"{solver!r} does not work on a distributed model: use PETScSolver(options), or no solver")
    return _StandIn(solver)


class _Symbolic(SymbolicSetup):
    _solver: PETScSolver

    def numerical_setup(self, A: Any) -> NumericalSetup:
        return _Setup(self._solver, Equations(A, self._space))


class _Setup(NumericalSetup):
    def __init__(self, solver: PETScSolver, equations: Equations) -> None:
        self._equations, self._methods, self._are_users = equations, solver._methods(equations), bool(solver.options)
        self._is_complex = equations.local.dtype.kind == "c"
        if equations.size:
            self._numbering = Numbering(equations.layout, self._is_complex)
            self._prepare(next(self._methods))

    def _prepare(self, options: Mapping[str, str]) -> None:
        # Multigrid does not mind the units, but pivoting does. A user's options get the matrix as it is.
        is_scaled = not self._are_users and options["pc_type"] in ("lu", "asm")
        self._krylov = Krylov(options, self._equations, self._numbering, is_scaled)
        for room in () if self._are_users and _ROOM in options else _MORE_ROOM:
            if self._krylov.lacks_room():
                self._krylov = Krylov({**options, _ROOM: room}, self._equations, self._numbering, is_scaled)
        self._border_solutions: np.ndarray | None = None
        if self._equations.ranks.rank == 0:
            logger.info("solving for %s unknowns by %s", f"{self._equations.size:,}", self._krylov.description)
        if self._krylov.is_direct:
            self._refuse_singular()

    def _refuse_singular(self) -> None:
        """A factorisation goes through on a pivot that is a rounding error, but then cannot solve for just any b."""
        equations, reason = self._equations, ""
        scale = 1 / equations.scale
        b = equations.rows.tested(scale * equations.random_vector(0))
        try:
            left, given = equations.norms((b - equations.matrix @ self._step(b)) / scale, b / scale)
        except PetscError:
            raise
        except SolverError as error:
            left, given, reason = 1.0, 0.0, f" ({str(error).split('. ')[0]})"
        if not left <= 1e-2 * given / np.sqrt(equations.size):
            raise SingularSystemError(
                f"the system is singular{reason}, or this LU needs pivoting: look for a part of the mesh with no "
                "Dirichlet condition, spaces that are not inf-sup stable, a curl-curl form with no mass term, "
                "or a quadrature degree that is too low"
            )

    def _step(self, b: np.ndarray, rtol: float | None = None) -> np.ndarray:
        """An approximate solution of the whole system, from solves with its sparse part."""
        layout, border, krylov = self._equations.layout, self._equations.border, self._krylov
        x = krylov.solve(b, rtol)
        if border is not None:
            if self._border_solutions is None:
                self._border_solutions = np.column_stack([krylov.solve(row) for row in border.left])
            schur = layout.dots(border.right, self._border_solutions) - border.corner
            try:
                x = x - self._border_solutions @ np.linalg.solve(schur, layout.dots(border.right, x))
            except np.linalg.LinAlgError:
                raise SingularSystemError("the system is singular on the functions of zero mean") from None
        ones, means = layout.zero_mean
        return x - layout.dots(means, x) @ ones if len(ones) else x

    def _checked(self, vector: Any, what: str) -> np.ndarray:
        vector, size, space = np.asarray(vector), self._equations.layout.size, self._equations.space
        if vector.shape != (size,) or vector.dtype.kind not in "biufc":
            raise ArgumentError(f"{what} needs {size:,} numbers, but is {vector.dtype} of shape {vector.shape}")
        if not np.isfinite(vector).all():
            raise SolverError(f"{what} holds NaN or infinity")
        if space is not None and not space._is_complex and vector.imag.any():
            raise ArgumentError(f"{what} is complex, but the space is real: build it with dtype=complex")
        return vector

    def solve(self, b: Any, initial: Any = None) -> np.ndarray:
        ranks, self.iterations = self._equations.ranks, 0
        with ranks.together():
            b = self._checked(b, "the right-hand side")
            x = np.zeros(len(b)) if initial is None else self._checked(initial, "the initial guess")
        if self._is_complex:
            return self._solve(b.astype(complex), x.astype(complex))
        real = self._solve(b.real.astype(float), x.real.astype(float))
        if not ranks.any(b.dtype.kind == "c"):
            return real
        return real + 1j * self._solve(b.imag.astype(float), x.imag.astype(float))

    def _solve(self, b: np.ndarray, initial: np.ndarray | None) -> np.ndarray:
        assert initial is not None
        if not self._equations.size or not self._equations.ranks.any(b.any()):
            return np.zeros_like(b)
        while True:
            try:
                return self._refined(self._equations.rows.tested(b), initial)
            except SolverError as error:
                if isinstance(error, PetscError) or (options := next(self._methods, None)) is None:
                    raise
                logger.info("%s", error)
                self._prepare(options)

    def _refined(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """PETSc may measure a preconditioned residual, or none, so it solves again for what is left of the true one."""
        equations, krylov = self._equations, self._krylov
        before, rtol = krylov.iterations, krylov.rtol
        residual, excess = equations.excess(x, b, rtol, krylov.atol)
        for _ in range(_MOST_ROUNDS):
            if excess <= _SLACK or excess == np.inf:
                break
            x = x + self._step(residual, min(0.1, max(1 / excess, 1e-15)))
            residual, excess = equations.excess(x, b, rtol, krylov.atol)
        self.iterations += krylov.iterations - before
        if self._are_users:
            krylov.warn_of_unused_options()
        if not excess <= _SLACK**2:
            left, given = equations.norms(residual, b)
            raise SolverError(
                f"{krylov.description} leaves a relative residual of {left / given:.1e}: "
                "the system is singular, or the solver does not suit it"
            )
        return x
