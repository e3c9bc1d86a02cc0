"""PETSc itself, and vectors in its layout."""

import functools
import sys
from typing import Any

import numpy as np

from gridpy.distributed.communicator import finish_first, optional_module
from gridpy.errors import SolverError
from gridpy.fespaces.sharing import Layout
from gridpy.geometry.ranks import Ranks

_MODULE = "petsc4py.PETSc"


def require_petsc(user: str) -> None:
    """Check that PETSc is installed, without starting it."""
    optional_module("mpi4py.MPI", user)  # which finds the MPI library for a PETSc that came as a wheel
    optional_module("petsc4py", user)


def start_petsc(ranks: Ranks) -> None:
    """By default PETSc waits for all processes as it starts. Unless all are here to start it, each starts its own."""
    mpi, is_started = sys.modules["mpi4py.MPI"], _MODULE in sys.modules
    if (ranks.any(is_started) or ranks.size < mpi.COMM_WORLD.size) and not is_started:
        sys.modules["petsc4py"].init(comm=mpi.COMM_SELF)
    petsc()


@functools.cache
def petsc() -> Any:
    module = optional_module(_MODULE, "gridpy")
    finish_first()
    return module


class Numbering:
    """PETSc's ids of the entries of a layout: each rank has a range, for its owned entries in their order.

    With a real PETSc, a complex entry takes two places: its real part, then its imaginary part.
    """

    def __init__(self, layout: Layout, is_complex: bool) -> None:
        start_petsc(ranks := layout.ranks)
        PETSc = petsc()
        self.layout, self.dtype = layout, np.dtype(complex if is_complex else float)
        self.width = 2 if is_complex and np.dtype(PETSc.ScalarType).kind != "c" else 1
        self.comm = getattr(ranks, "comm", PETSc.COMM_SELF)
        counts = np.array(ranks.gather(np.count_nonzero(layout.is_owned)))
        self.starts = np.r_[0, np.cumsum(counts)] * self.width
        self.sizes = int(counts[ranks.rank]) * self.width, int(self.starts[-1])
        if self.sizes[1] > np.iinfo(PETSc.IntType).max:
            raise SolverError(f"{self.sizes[1]:,} unknowns need a PETSc that was configured --with-64-bit-indices")
        ids = np.empty(layout.size, PETSc.IntType)
        ids[layout.is_owned] = np.arange(self.starts[ranks.rank], self.starts[ranks.rank + 1], self.width)
        self.ids = layout.fill_ghosts(ids)[:, None] + np.arange(self.width, dtype=PETSc.IntType)

    def to_petsc(self, vector: np.ndarray) -> Any:
        owned = np.ascontiguousarray(self.layout.owned(vector), self.dtype)
        result = petsc().Vec().create(self.comm)
        result.setSizes(self.sizes)
        result.setUp()
        result.setArray(owned.view(float) if self.width == 2 else owned)
        return result

    def from_petsc(self, vector: Any) -> np.ndarray:
        owned, result = np.array(vector.getArray(readonly=True)), np.zeros(self.layout.size, self.dtype)
        result[self.layout.is_owned] = (
            owned.view(complex) if self.width == 2 else owned if self.dtype.kind == "c" else owned.real
        )
        return self.layout.fill_ghosts(result)
