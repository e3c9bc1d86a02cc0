"""One PETSc KSP, set up from options for the sparse part of a system."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridpy.distributed.equations import Equations
from gridpy.distributed.matrices import new_matrix
from gridpy.distributed.transfer import Numbering, petsc
from gridpy.errors import ConvergenceError, SolverError

_prefixes = (f"gridpy{k}_" for k in itertools.count())
_MUMPS_LACKS_ROOM = -8, -9, -17, -20  # the errors for which its manual advises a larger ICNTL(14)


class PetscError(SolverError):
    """PETSc has refused a call."""


def _diagonal(values: np.ndarray, numbering: Numbering) -> Any:
    """The diagonal of the matrix that multiplies by the real `values`."""
    return numbering.to_petsc(values * (1 + 1j) if numbering.width == 2 else values)


def _sparse_matrix(equations: Equations, numbering: Numbering, scale: np.ndarray | None) -> Any:
    """K, times `scale` on both sides; or else with the modes that multigrid must keep if there is one field."""
    matrix = new_matrix(equations.local, numbering, numbering)
    if equations.ranks.any(equations.shift.any()):
        matrix.setDiagonal(_diagonal(equations.shift, numbering), petsc().InsertMode.ADD_VALUES)
    if scale is not None:
        matrix.diagonalScale(factors := _diagonal(scale, numbering), factors)
        return matrix
    is_one_field = equations.space is not None and len(equations.layout.slices) == 1 and numbering.width == 1
    if is_one_field:
        matrix.setBlockSize(equations.block_size(0))
    if is_one_field and (modes := _near_null_space(equations, numbering, 0)):
        matrix.setNearNullSpace(modes)
    return matrix


def _near_null_space(equations: Equations, numbering: Numbering, k: int) -> Any:
    PETSc, layout = petsc(), equations.layout
    columns = equations.modes(k)[layout.is_owned[layout.slices[k]]].T
    vectors = [PETSc.Vec().createMPI((len(column), None), comm=numbering.comm) for column in columns]
    for vector, column in zip(vectors, columns, strict=True):
        vector.setArray(column)
    return PETSc.NullSpace().create(False, vectors, numbering.comm) if vectors else None


def _name_of(code: int, names: Any) -> str:
    return next((name for name, value in vars(names).items() if name.isupper() and value == code), str(code))


class Krylov:
    """Solves with K, which PETSc sees without its units if `is_scaled`. `iterations` counts those of all solves."""

    def __init__(self, options: Mapping[str, str], equations: Equations, numbering: Numbering, is_scaled: bool) -> None:
        self._scale = equations.scale if is_scaled else None
        matrix = _sparse_matrix(equations, numbering, self._scale)
        self._options, self._prefix, self._numbering = options, next(_prefixes), numbering
        self._unused, self.iterations = set(options), 0
        with self._configured():
            self._ksp = ksp = petsc().KSP().create(numbering.comm)
            ksp.setOptionsPrefix(self._prefix)
            matrix.setOptionsPrefix(self._prefix)
            ksp.setOperators(matrix)
            ksp.setTolerances(rtol=1e-10)
            ksp.setFromOptions()
            has_fields = equations.space is not None and len(equations.layout.slices) > 1
            if (
                has_fields
                and ksp.getPC().getType() == "fieldsplit"
                and "pc_fieldsplit_detect_saddle_point" not in options
            ):
                for k in range(len(equations.layout.slices)):
                    ksp.getPC().setFieldSplitIS((str(k), self._field(equations, k)))
            ksp.setUp()
        self.rtol, self.atol = ksp.getTolerances()[:2]
        self.is_direct = ksp.getPC().getType() in ("lu", "cholesky")
        self.description = f"PETSc's {ksp.getType()} with {ksp.getPC().getType()}"

    def lacks_room(self) -> bool:
        """Whether MUMPS has given up because pivoting took more memory than it had set aside."""
        pc = self._ksp.getPC()
        is_mumps = self.is_direct and pc.getFactorSolverType() == "mumps"
        return is_mumps and pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_LACKS_ROOM

    def _field(self, equations: Equations, k: int) -> Any:
        numbering, layout = self._numbering, equations.layout
        ids = petsc().IS().createGeneral(layout.owned(numbering.ids, layout.slices[k]).ravel(), numbering.comm)
        if numbering.width == 1:
            ids.setBlockSize(equations.block_size(k))
            if modes := _near_null_space(equations, numbering, k):
                ids.compose("nearnullspace", modes)
        return ids

    @contextlib.contextmanager
    def _configured(self) -> Iterator[None]:
        """The options are in PETSc's one database only while this solver runs. Inner solvers read theirs late."""
        PETSc = petsc()
        database = PETSc.Options(self._prefix)
        for name, value in self._options.items():
            database[name] = value or None
        try:
            with self._numbering.layout.ranks.together(communicates=True):
                try:
                    yield
                except PETSc.Error as error:
                    lines = (line.split("] ", 1)[-1] for line in str(error).splitlines()[1:])
                    said = ". ".join(line for line in lines if "() at " not in line) or str(error)
                    raise PetscError(f"PETSc failed with the options {dict(self._options)}: {said}") from error
        finally:
            self._unused = {
                name for name in self._unused if hasattr(database, "used") and not database.used(self._prefix + name)
            }
            for name in self._options:
                del database[name]

    def warn_of_unused_options(self) -> None:
        if self._unused and self._numbering.layout.ranks.rank == 0:
            warnings.warn(f"PETSc did not use the options {sorted(self._unused)}: are they misspelt?", stacklevel=2)
        self._unused = set()

    def solve(self, b: np.ndarray, rtol: float | None = None) -> np.ndarray:
        """By default to the tolerance of the options, as far as rounding allows."""
        rtol = max(self.rtol, 1e-13) if rtol is None else rtol
        PETSc, ksp, numbering = petsc(), self._ksp, self._numbering
        given = numbering.to_petsc(b if self._scale is None else self._scale * b)
        found = given.duplicate()
        with self._configured():
            ksp.setTolerances(rtol=rtol)
            ksp.setConvergenceHistory(reset=True)
            ksp.solve(given, found)
        x = numbering.from_petsc(found)
        x = x if self._scale is None else self._scale * x
        given.destroy()
        found.destroy()
        self.iterations += 0 if ksp.getType() == "preonly" else ksp.getIterationNumber()
        if (code := ksp.getConvergedReason()) < 0:
            reason = _name_of(code, PETSc.KSP.ConvergedReason)
            tells_why = hasattr(PETSc.PC, "FailedReason")  # petsc4py 3.18 does not
            if tells_why and (failure := numbering.layout.ranks.max(ksp.getPC().getFailedReason())):
                reason += f", {_name_of(failure, PETSc.PC.FailedReason)}"
            raise ConvergenceError(
                f"{self.description} stopped after {ksp.getIterationNumber()} iterations: {reason}. "
                "The system is singular, or the solver does not suit it",
                ksp.getConvergenceHistory().tolist(),
                x,
            )
        return x
