"""From cell matrices and vectors to global ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridpy.assembly.arrayparts import array_parts
from gridpy.assembly.parts import Part, integral_parts, system_parts
from gridpy.assembly.scattering import Scattering, complex_into_real
from gridpy.celldata import DomainContribution
from gridpy.celldata.contribution import as_contribution
from gridpy.errors import ArgumentError, FormError
from gridpy.fespaces import FESpace, TrialFESpace
from gridpy.fespaces.space import checked_space
from gridpy.geometry.partition import refuse_distributed


def _check_order(trial_space: FESpace, test_space: FESpace) -> None:
    trial, test = ([isinstance(field, TrialFESpace) for field in space._fields] for space in (trial_space, test_space))
    if any(test) and not any(trial):
        raise FormError(
            "the spaces are swapped: the trial space, with the Dirichlet data, comes first, then the test space"
        )
    if trial_space._fields[0].triangulation.model is not test_space._fields[0].triangulation.model:
        raise FormError("the trial and the test space belong to different meshes")


def parts_of(data: Any, rank: int, spaces: Sequence[FESpace] = ()) -> list[Part]:
    """The parts of what an assembler takes; `spaces` are the test space and, for a matrix, the trial space."""
    if isinstance(data, tuple):
        if len(data) != 1 + rank:
            wanted = "(cell matrices, row ids, column ids)" if rank == 2 else "(cell vectors, row ids)"
            raise ArgumentError(f"expected {wanted}, but got a tuple of {len(data)}")
        return list(array_parts(data[0], data[1:]))
    if isinstance(data, list) and all(isinstance(item, (tuple, DomainContribution)) for item in data):
        return [part for item in data for part in parts_of(item, rank, spaces)]
    if not spaces:
        raise ArgumentError("to assemble, give a form with its spaces, or cell-wise arrays with their dof ids")
    if hasattr(data, "__len__"):
        if any(space._fields[0] is not space for space in spaces):
            raise ArgumentError("a multi-field space has no single dof map: give the array with its dof ids")
        return list(array_parts(data, [space.cell_dof_ids for space in spaces]))
    return list(integral_parts(as_contribution(data), spaces))


class Assembler(ABC):
    """Builds global matrices, with a row for each test dof and a column for each trial dof, and vectors.

    Its methods take as `data` a `DomainContribution`; a cell-wise array for the spaces' cells; a tuple of a cell-wise
    array with its cell-wise row ids (and column ids); or a list of contributions and such tuples. Negative ids are
    Dirichlet dofs. A zero mean is not its concern, but the operators': `shape` counts every dof of such a space.

    A subclass supplies `assemble_matrix`, for which `matrix_blocks` gives it the cell matrices.
    """

    _is_summed_over_ranks = False

    def __init__(self, trial_space: FESpace, test_space: FESpace) -> None:
        self.trial_space = checked_space(trial_space, "the trial space")
        self.test_space = checked_space(test_space, "the test space")
        _check_order(trial_space, test_space)
        self.shape = test_space._num_numbered_dofs, trial_space._num_numbered_dofs
        self._scattering = Scattering(self.shape, np.result_type(trial_space.dtype, test_space.dtype))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.shape[0]:,} test and {self.shape[1]:,} trial dofs>"

    @abstractmethod
    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        """A sparse array or a SciPy `LinearOperator`. `out` is an earlier result, which it may refill and return."""

    def assemble_vector(self, data: Any, out: np.ndarray | None = None) -> np.ndarray:
        """The vector over the test dofs, in `out` if that is given."""
        return self._scattering.vector(self._parts(data, 1), out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        """The matrix, and the vector less the columns of the trial space's Dirichlet dofs times their values."""
        dirichlet_values = self._checked_dirichlet_values(dirichlet_values)
        matrix, vector = Assembler._assemble_both(self, matrix_data, vector_data, out)
        if np.iscomplexobj(matrix) and not np.iscomplexobj(vector):
            if out[1] is not None:
                raise complex_into_real()
            vector = vector.astype(complex)
        for values, rows, columns in self.matrix_blocks(matrix_data) if np.any(dirichlet_values) else ():
            cells = np.flatnonzero((columns < 0).any(axis=1))
            fixed = np.where(columns[cells] < 0, dirichlet_values[np.maximum(-1 - columns[cells], 0)], 0)
            is_free = rows[cells] >= 0
            np.subtract.at(vector, rows[cells][is_free], np.einsum("cij,cj->ci", values[cells], fixed)[is_free])
        return matrix, vector

    def matrix_blocks(self, data: Any) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The cell matrices a block at a time, as (values (c, i, j), row ids (c, i), column ids (c, j))."""
        for part in self._parts(data, 2):
            rows, columns = (self._scattering.ids(part, axis) for axis in (0, 1))
            workspace = part.workspace()
            for block in part.blocks():
                packed = part.entries(workspace, block)
                values = np.zeros((len(packed), rows.shape[1], columns.shape[1]), packed.dtype)
                values[:, part.rows, part.columns] = packed
                yield values, rows[block], columns[block]
        self._scattering.end_assembly()

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
        """The matrix and the vector, with nothing taken off for Dirichlet dofs."""
        return self.assemble_matrix(matrix_data, out[0]), self.assemble_vector(vector_data, out[1])

    def _checked_dirichlet_values(self, values: Any) -> np.ndarray:
        array = np.asarray(values)
        if array.dtype.kind == "c" and not self.trial_space._is_complex:
            raise FormError("the Dirichlet values are complex, but the space is real: build it with dtype=complex")
        if array.ndim != 1 or len(array) < self.trial_space.num_dirichlet_dofs:
            count = self.trial_space.num_dirichlet_dofs
            raise ArgumentError(
                f"the trial space has {count:,} Dirichlet dofs, but their values have shape {array.shape}"
            )
        return array

    def _overrides(self, base: type["Assembler"]) -> bool:
        """Whether it has its own way with the matrix or the vector, which a joint pass of `base` would skip."""
        own = type(self)
        return own.assemble_matrix is not base.assemble_matrix or own.assemble_vector is not base.assemble_vector

    def _refuse_if_distributed(self) -> None:
        if not self._is_summed_over_ranks:
            advice = "use an operator, assemble_matrix or assemble_vector, which add up the ranks' terms"
            refuse_distributed(self.test_space._fields[0].triangulation.model, "an Assembler on its own", advice)

    def _parts(self, data: Any, rank: int) -> list[Part]:
        self._refuse_if_distributed()
        return parts_of(data, rank, (self.test_space, self.trial_space)[:rank])


class SparseMatrixAssembler(Assembler):
    """Assembles `scipy.sparse.csr_array`s. It keeps the sparsity pattern, and where each cell's entries go in it.

    Only the blocks that a form touches are stored. If a later form touches others, `out` gets a new pattern.
    """

    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        return self._scattering.matrix(self._parts(data, 2), out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        if self._overrides(SparseMatrixAssembler):
            return super().assemble_system(matrix_data, vector_data, dirichlet_values, out)
        dirichlet_values = self._checked_dirichlet_values(dirichlet_values)
        return self._scattering.system(*self._joint_parts(matrix_data, vector_data), dirichlet_values, out)

    def _assemble_both(self, matrix_data: Any, vector_data: Any, out: tuple[Any, Any]) -> tuple[Any, np.ndarray]:
        if self._overrides(SparseMatrixAssembler):
            return super()._assemble_both(matrix_data, vector_data, out)
        return self._scattering.system(*self._joint_parts(matrix_data, vector_data), None, out)

    def _joint_parts(self, matrix_data: Any, vector_data: Any) -> tuple[list[Part], list[Part]]:
        if isinstance(matrix_data, DomainContribution) and isinstance(vector_data, DomainContribution):
            self._refuse_if_distributed()
            return system_parts(matrix_data, vector_data, (self.test_space, self.trial_space))
        return self._parts(matrix_data, 2), self._parts(vector_data, 1)
