"""The interface of finite element spaces."""

from __future__ import annotations

from abc import ABCMeta
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.arrays import Table
from gridpy.arrays.blocks import stack_block
from gridpy.arrays.protocol import iterate_blocks
from gridpy.celldata.febasis import SingleFieldFEBasis
from gridpy.celldata.terminals import Argument, CellShapes, FaceTransformations
from gridpy.errors import ArgumentError, ElementError
from gridpy.geometry import Triangulation
from gridpy.referencefes import ReferenceFE
from gridpy.tensorvalues.valuetype import ValueType

if TYPE_CHECKING:
    from gridpy.fespaces.sharing import SharedDofs
    from gridpy.fespaces.zeromean import MeanConstraint


class Site(NamedTuple):
    """Where dofs are interpolated from: the local dofs `dofs` (of each block) of these cells of one type."""

    cell_type: int
    dofs: tuple[int, ...]
    cells: np.ndarray


class _BuiltInWhenCalled(ABCMeta):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls is not FESpace:
            space = super().__call__(*args, **kwargs)
            missing = [name for name in space._required if not hasattr(cls, name) and not hasattr(space, name)]
            if missing:
                raise ArgumentError(f"{cls.__name__} is a subclass of FESpace, and must supply {', '.join(missing)}")
            return space
        from gridpy.fespaces.conforming import ConformingFESpace  # which builds on this module

        return ConformingFESpace(*args, **kwargs)


class FESpace(metaclass=_BuiltInWhenCalled):
    """The functions that are in the element `reffe` on each cell of `domain`, a model or a triangulation.

    `conformity="L2"` lets them jump between cells; by default they are as continuous as the element allows. The dofs
    on the closure of `dirichlet_tags` are fixed (to zero, until `TrialFESpace` gives them values), in the components
    that `dirichlet_masks` marks, with a tuple of booleans for each tag. `constraint="zeromean"` keeps the functions
    whose integral is zero. `dtype` is float or complex.

    `cell_dof_ids[cell]` holds the dofs of a cell, component by component. Free dofs count from 0, and an id k < 0 is
    the Dirichlet dof -1 - k.

    A subclass supplies `triangulation`, `reffe`, `cell_dof_ids` and `num_free_dofs`, and may add `num_dirichlet_dofs`,
    `dirichlet_values` and `dtype`. `gridpy.testing.check_fe_space` checks the result.
    """

    triangulation: Triangulation
    reffe: ReferenceFE
    cell_dof_ids: Any
    num_free_dofs: int
    num_dirichlet_dofs: int = 0
    dirichlet_tags: tuple[Any, ...] = ()
    dtype: Any = np.dtype(float)
    __test__ = False  # or pytest would collect the alias TestFESpace
    _required: tuple[str, ...] = ("triangulation", "reffe", "cell_dof_ids", "num_free_dofs")
    _constraint: MeanConstraint | None = None
    _shared: SharedDofs | None = None  # on a distributed model

    def __init__(
        self,
        domain: Any = None,
        reffe: Any = None,
        conformity: str | None = None,
        dirichlet_tags: Any = (),
        dirichlet_masks: Any = None,
        constraint: str | None = None,
        dtype: Any = float,
    ) -> None:
        pass

    @cached_property
    def dirichlet_values(self) -> np.ndarray:
        """The value of each Dirichlet dof."""
        return np.zeros(self.num_dirichlet_dofs, self.dtype)

    @cached_property
    def test_basis(self) -> Any:
        """The shape functions as the test function of a form."""
        return self._basis("test")

    @cached_property
    def trial_basis(self) -> Any:
        """The shape functions as the trial function of a form."""
        return self._basis("trial")

    def __call__(self, t: float) -> FESpace:
        """The space at time `t`: itself, unless its Dirichlet data depend on time."""
        return self

    def __repr__(self) -> str:
        counts = f"{self.num_free_dofs:,} free and {self.num_dirichlet_dofs:,} Dirichlet dofs"
        name = "FESpace" if type(self).__name__ == "ConformingFESpace" else type(self).__name__
        return f"<{name} of {self.reffe!r} with {counts} on {self.triangulation}>"

    @property
    def _fields(self) -> tuple[FESpace, ...]:
        return (self,)

    @property
    def _is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def _num_numbered_dofs(self) -> int:
        """How many dofs `cell_dof_ids` counts from 0: the free ones, and those that a constraint determines."""
        return self.num_free_dofs + (len(self._constraint.dependent) if self._constraint else 0)

    def _basis(self, role: str, field: int = 0, num_fields: int | None = None) -> Any:
        return SingleFieldFEBasis._of_argument(
            Argument(self._shapes, role, self._is_complex and role == "trial", field, num_fields)
        )

    def _function(self, free_values: Any, dirichlet_values: Any = None) -> Any:
        from gridpy.fespaces.function import SingleFieldFEFunction  # which builds on this module

        return SingleFieldFEFunction(self, free_values, dirichlet_values)

    @cached_property
    def _elements(self) -> tuple[ReferenceFE, ...]:
        return elements_on(self.triangulation, self.reffe)

    @cached_property
    def _shapes(self) -> CellShapes:
        domain, elements, name = self.triangulation, self._elements, type(self).__name__
        if len(self.cell_dof_ids) != domain.num_cells:
            raise ArgumentError(f"{name} has dofs for {len(self.cell_dof_ids)} cells, but is defined on {domain}")
        ids: np.ndarray = np.zeros(local_dof_mask(domain, elements).shape, np.int64)
        sizes = np.array([element.base.num_dofs for element in elements])[domain.grid.cell_types]
        for cells, block in iterate_blocks(self.cell_dof_ids):
            block = stack_block(block)
            for cell in cells[sizes[cells] * ids.shape[1] != block.shape[1]][:1]:
                raise ArgumentError(f"{name} has {block.shape[1]} dofs on cell {cell}, unlike its element")
            if not -self.num_dirichlet_dofs <= block.min() <= block.max() < self.num_free_dofs:
                raise ArgumentError(f"the cell_dof_ids of {name} go beyond its numbers of free and Dirichlet dofs")
            block = block.reshape(len(cells), ids.shape[1], -1)
            ids[cells] = block[:, :, :1]
            ids[cells, :, : block.shape[2]] = block
        return cell_shapes(domain, elements, ids.reshape(len(ids), ids.shape[1] * ids.shape[2]))

    def _sites(self, tag: int | None = None) -> list[Site]:
        """Sites that cover all dofs, or those fixed by the tag at this position."""
        types = self.triangulation.grid.cell_types
        return [
            Site(k, tuple(range(element.base.num_dofs)), np.flatnonzero(types == k))
            for k, element in enumerate(self._elements)
        ]

    @property
    def _dirichlet_dof_tags(self) -> np.ndarray:
        """For each Dirichlet dof, the position of the tag that gives its value."""
        return np.zeros(self.num_dirichlet_dofs, np.int32)


def checked_space(space: Any, role: str) -> FESpace:
    if not isinstance(space, FESpace):
        raise ArgumentError(f"{role} must be a finite element space, but is {space!r}")
    return space


def elements_on(domain: Triangulation, reffe: Any) -> tuple[ReferenceFE, ...]:
    """The element of each cell type."""
    if not isinstance(reffe, ReferenceFE):
        raise ElementError(f"a space needs a ReferenceFE, such as ReferenceFE(lagrangian, float, 1), not {reffe!r}")
    return tuple(reffe.on(polytope) for polytope in domain.grid.polytopes)


def cell_shapes(
    domain: Triangulation,
    elements: tuple[ReferenceFE, ...],
    dof_ids: np.ndarray,
    is_continuous: bool = False,
    transformations: FaceTransformations | None = None,
) -> CellShapes:
    first, bases = elements[0], tuple(element.base.shapefuns for element in elements)
    value_type = first.value_type if first.mapping == "identity" else ValueType((domain.num_point_dims,))
    dof_ids.flags.writeable = False
    return CellShapes(
        domain, bases, value_type, first.block_size, first.mapping, is_continuous, dof_ids, transformations
    )


def local_dof_mask(domain: Triangulation, elements: tuple[ReferenceFE, ...]) -> np.ndarray:
    """Which of the (cells, blocks, widest element's dofs) are not padding."""
    sizes = np.array([element.base.num_dofs for element in elements])
    mask = np.arange(sizes.max()) < sizes[domain.grid.cell_types, None, None]
    return np.broadcast_to(mask, (domain.num_cells, elements[0].block_size, sizes.max()))


def dof_table(space: FESpace) -> Table:
    """The public `cell_dof_ids`, from the padded array that the kernels read."""
    ids, mask = space._shapes.dof_ids, local_dof_mask(space.triangulation, space._elements)
    assert ids is not None
    data = ids.ravel() if len(space._elements) == 1 else ids[mask.reshape(ids.shape)]
    return Table(data, np.concatenate([[0], np.cumsum(mask.sum(axis=(1, 2)))]))
