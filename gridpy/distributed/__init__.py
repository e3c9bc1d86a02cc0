"""MPI and PETSc. Neither is imported until it is used."""

from gridpy.distributed import communicator
from gridpy.distributed.cartesian import DistributedCartesianModel
from gridpy.distributed.matrices import petsc_matrix
from gridpy.distributed.model import DistributedModel, owned_dofs
from gridpy.distributed.scatter import distribute
from gridpy.distributed.solver import PETScSolver

__all__ = ["DistributedCartesianModel", "DistributedModel", "PETScSolver", "distribute", "owned_dofs", "petsc_matrix"]

communicator.abort_on_error_if_launched()
