"""Weak problems, linear and nonlinear, as algebraic ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gridpy.arrays import ArrayBlock
from gridpy.assembly.constraints import over_free_dofs
from gridpy.assembly.forms import call_form, check_every_field_is_used, chosen_assembler
from gridpy.assembly.lowrank import SparsePlusLowRank, sparse_part
from gridpy.celldata import DomainContribution
from gridpy.celldata.variation import linearize
from gridpy.errors import ArgumentError
from gridpy.fespaces import FEFunction, FESpace
from gridpy.fespaces.space import checked_space
from gridpy.geometry.partition import refuse_distributed
from gridpy.multifield.space import consecutive_slices


class _WeakProblem:
    def __init__(self, trial_space: FESpace, test_space: FESpace, assembler: Any) -> None:
        self.trial_space = checked_space(trial_space, "the trial space")
        self.test_space = checked_space(test_space, "the test space")
        self.assembler = chosen_assembler(assembler, trial_space, test_space)
        self._assembler = over_free_dofs(self.assembler)

    def __repr__(self) -> str:
        rows, columns = self.test_space.num_free_dofs, self.trial_space.num_free_dofs
        return f"<{type(self).__name__} of {rows:,} equations for {columns:,} unknowns>"


class AffineFEOperator(_WeakProblem):
    """The problem: find u in `U` with `a(u, v) = b(v)` for all v in `V`, assembled as `matrix @ x = vector`.

    x holds the free dofs, and `vector` includes the Dirichlet data. `assembler` is an `Assembler`, or its class.
    """

    def __init__(self, a: Callable[..., Any], b: Any, U: FESpace, V: FESpace, assembler: Any = None) -> None:
        super().__init__(U, V, assembler)
        self._a, self._b = a, b
        self.matrix: Any = None
        self.vector: Any = None
        self.reassemble()

    def reassemble(self) -> None:
        """Call `a` and `b` again, integrate every cell again, and refill `matrix` and `vector` in place."""
        U, V = self.trial_space, self.test_space
        v = V.test_basis
        lhs, rhs = call_form(self._a, U.trial_basis, v), call_form(self._b, v)
        out = self.matrix, self.vector
        self.matrix, self.vector = self._assembler.assemble_system(lhs, rhs, U.dirichlet_values, out)
        if out[0] is None:
            check_every_field_is_used(lhs, V, U)


class FEOperator(_WeakProblem):
    """The problem: find u in `U` with `res(u, v) = 0` for all v in `V`.

    `jac(u, du, v)` is the derivative of `res` by u in the direction du. If it is not given, it is derived exactly.
    The methods take a member of `U`, or its free values.
    """

    def __init__(
        self,
        res: Callable[..., Any],
        U: FESpace,
        V: FESpace,
        jac: Callable[..., Any] | None = None,
        assembler: Any = None,
    ) -> None:
        super().__init__(U, V, assembler)
        self._res, self._jac = res, jac
        self._is_checked = False

    def residual(self, uh: Any, out: np.ndarray | None = None) -> np.ndarray:
        """The vector `res(uh, v)` over the free test dofs."""
        return self._assembler.assemble_vector(call_form(self._res, self._member(uh), self.test_space.test_basis), out)

    def jacobian(self, uh: Any, out: Any = None) -> Any:
        """The derivative of the residual by the free dofs of `uh`."""
        return self._assembler.assemble_matrix(self._linearized(uh, False)[1], out)

    def residual_and_jacobian(self, uh: Any, out: tuple[np.ndarray, Any] | None = None) -> tuple[np.ndarray, Any]:
        """Both, as `(r, J)`. If `out` is such a pair from an earlier call, they are refilled in place."""
        residual, jacobian = self._linearized(uh, True)
        r, J = out or (None, None)
        result = self._assembler._assemble_both(jacobian, residual, (J, r))[::-1]
        return out if out is not None and result[0] is r and result[1] is J else result

    def _member(self, uh: Any) -> Any:
        if isinstance(uh, np.ndarray):
            return FEFunction(self.trial_space, uh)
        shapes = [field._shapes for field in self.trial_space._fields]
        if not isinstance(uh, FEFunction) or [field._shapes for field in uh.space._fields] != shapes:
            raise ArgumentError(f"expected a function of the trial space, but got {uh!r}: interpolate it first")
        return uh

    def _linearized(self, uh: Any, with_residual: bool) -> tuple[DomainContribution | None, DomainContribution]:
        uh, du, v = self._member(uh), self.trial_space.trial_basis, self.test_space.test_basis
        residual: DomainContribution | None
        if self._jac is None:
            residual, jacobian = linearize(lambda u: call_form(self._res, u, v), uh, du)
        else:
            residual, jacobian = call_form(self._res, uh, v) if with_residual else None, call_form(self._jac, uh, du, v)
        if not self._is_checked:
            check_every_field_is_used(jacobian, self.test_space, self.trial_space)
            self._is_checked = True
        return residual, jacobian


def field_blocks(system: Any, U: FESpace, V: FESpace | None = None) -> ArrayBlock:
    """A global matrix or vector by fields: `blocks[i, j]` has the rows of field i of `V` and the columns of j of `U`.

    Blocks of a matrix are copies, and those that hold no entry are untouched. Blocks of a vector over `U` are views.
    """
    spaces = [checked_space(space, "each argument of field_blocks after the first") for space in (V or U, U)]
    advice = 'split the fields in the solver, with PETScSolver({"pc_type": "fieldsplit"})'
    refuse_distributed(U._fields[0].triangulation.model, "field_blocks", advice)
    is_vector = isinstance(system, np.ndarray) and system.ndim == 1
    spaces = spaces[:1] if is_vector else spaces
    is_matrix = sparse.issparse(sparse_part(system))
    if not (is_vector or is_matrix) or system.shape != tuple(space.num_free_dofs for space in spaces):
        raise ArgumentError(f"expected a vector or a sparse matrix over the free dofs of the spaces, not {system!r}")
    slices = [consecutive_slices(field.num_free_dofs for field in space._fields) for space in spaces]
    array = np.empty([len(parts) for parts in slices], object)
    touched = np.zeros(array.shape, bool)
    for index in np.ndindex(array.shape):
        block = system[tuple(parts[k] for parts, k in zip(slices, index, strict=True))]
        if is_vector or isinstance(block, SparsePlusLowRank) or block.nnz:
            array[index], touched[index] = block, True
    return ArrayBlock(array, touched)
