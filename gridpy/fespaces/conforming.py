"""The spaces that `FESpace(...)` and `ConstantFESpace(...)` build."""

from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.arrays.protocol import gather
from gridpy.celldata.datum import as_triangulation
from gridpy.errors import ArgumentError, ElementError
from gridpy.fespaces.numbering import DofNumbering
from gridpy.fespaces.sharing import SharedDofs, ZeroMean, match_dofs
from gridpy.fespaces.space import FESpace, Site, cell_shapes, dof_table, local_dof_mask
from gridpy.fespaces.zeromean import MeanConstraint, ones_and_means
from gridpy.geometry.labels import as_tag_list
from gridpy.geometry.ranks import Halo
from gridpy.geometry.turns import spans_a_turn
from gridpy.referencefes import ReferenceFE, lagrangian


def _checked_dtype(dtype: Any) -> np.dtype:
    if dtype not in (float, complex, np.float64, np.complex128):
        raise ArgumentError(f"the dtype of a space is float or complex, not {dtype!r}")
    return np.dtype(dtype)


def _checked_conformity(asked: Any, elements: tuple[ReferenceFE, ...]) -> str:
    kinds = [element.conformity for element in elements]
    natural = "L2" if "L2" in kinds else "nonconforming" if "nonconforming" in kinds else kinds[0]
    for choice in (natural, "L2"):
        if asked is None or str(asked).lower() == choice.lower():
            return choice
    choices = " or ".join(dict.fromkeys([repr(natural), "'L2'"]))
    raise ElementError(f"the conformity of {elements[0]} can be {choices}, but not {asked!r}")


def _checked_masks(masks: Any, num_tags: int, num_components: int) -> np.ndarray:
    if masks is None:
        return np.ones((num_tags, num_components), bool)
    rows = list(masks) if np.iterable(masks) else [masks]
    rows = [rows] if num_tags == 1 and not any(map(np.iterable, rows)) else rows
    if len(rows) != num_tags or any(np.size(row) != num_components or not np.isin(row, (0, 1)).all() for row in rows):
        raise ArgumentError(
            f"dirichlet_masks needs {num_components} booleans for each of the {num_tags} tags, but is {masks!r}"
        )
    return np.array([np.ravel(row) for row in rows], bool).reshape(num_tags, num_components)


class ConformingFESpace(FESpace):
    """See `FESpace`. The components of a node have consecutive ids."""

    def __init__(
        self,
        domain: Any,
        reffe: ReferenceFE,
        conformity: str | None = None,
        dirichlet_tags: Any = (),
        dirichlet_masks: Any = None,
        constraint: str | None = None,
        dtype: Any = float,
    ) -> None:
        self.triangulation, self.reffe, self.dtype = as_triangulation(domain, "FESpace"), reffe, _checked_dtype(dtype)
        elements, num_blocks = self._elements, self._elements[0].block_size
        self.conformity = _checked_conformity(conformity, elements)
        self.dirichlet_tags = () if dirichlet_tags is None else tuple(as_tag_list(dirichlet_tags))
        self.dirichlet_masks = _checked_masks(dirichlet_masks, len(self.dirichlet_tags), num_blocks)
        self.constraint = constraint
        if constraint not in (None, "zeromean"):
            raise ArgumentError(f'constraint is None or "zeromean", not {constraint!r}')
        if self.dirichlet_tags and self.conformity == "L2":
            raise ElementError("a discontinuous space has no dofs on the boundary to fix: impose the condition weakly")
        if self.dirichlet_tags and constraint:
            raise ArgumentError("a zero mean cannot go with Dirichlet tags: use a multiplier from a ConstantFESpace")
        if num_blocks > 1 and self.conformity != "L2" and spans_a_turn(self.triangulation):
            raise ElementError(
                f"the mesh is periodic under a rotation, which {reffe} cannot follow: its Cartesian components would "
                "be equated unrotated. Raviart-Thomas and Nédélec elements do follow it, and components that are no "
                "directions can be scalar fields of a MultiFieldFESpace"
            )

        bases = [element.base for element in elements]
        self._numbering = numbering = DofNumbering(self.triangulation, bases, self.conformity != "L2")
        tags = self._tag_dofs()
        if (partition := self.triangulation.model._partition) is not None:
            is_dof = local_dof_mask(self.triangulation, elements)[:, 0]
            halo, keys = match_dofs(partition, self.triangulation, numbering.ids, is_dof, numbering.num_dofs)
            self._shared = SharedDofs(halo, keys, halo.fill_ghosts(tags) >= 0)  # only an owner sees every tagged face
        is_fixed = tags >= 0
        self._fixed_tags = tags[is_fixed]
        self.num_dirichlet_dofs = len(self._fixed_tags)
        self.num_free_dofs = tags.size - self.num_dirichlet_dofs
        ids = numbering.ids
        if tags.size > numbering.num_dofs or self.num_dirichlet_dofs:
            final = np.empty(tags.shape, ids.dtype if tags.size < 2**31 else np.int64)
            final[~is_fixed], final[is_fixed] = np.arange(self.num_free_dofs), -1 - np.arange(self.num_dirichlet_dofs)
            ids = _renumbered(ids, final)
        del numbering.ids
        is_continuous = self.conformity == "H1"
        self._shapes = cell_shapes(self.triangulation, elements, ids, is_continuous, numbering.transformations())
        if constraint and self._shared:
            self._shared.zero_mean = ZeroMean(*ones_and_means(self))
        elif constraint:
            self._constraint = MeanConstraint(self)
            self.num_free_dofs -= len(self._constraint.dependent)

    def _tag_dofs(self) -> np.ndarray:
        """For each dof of the numbering and each block, the position of the tag that fixes it, or -1."""
        numbering, masks = self._numbering, self.dirichlet_masks
        found = [self.triangulation.model.labels.find(tag, "dirichlet") for tag in self.dirichlet_tags]
        highest = max((d for tag in found for d in tag.dims), default=None)
        if highest is not None and highest < min(numbering.dims, default=0):
            raise ElementError(
                f"the tags {list(self.dirichlet_tags)} would fix nothing: they name faces of dimension {highest} at "
                f"most, but the dofs of {self.reffe} are on faces of dimension {numbering.dims[0]} and more"
            )
        self._tag_sites = [
            [s for d in numbering.dims_with_dofs for s in numbering.sites(d, t.closure(d))] for t in found
        ]
        passes = [self._tag_sites]
        if len(found) > 1:
            passes.append(
                [[s for d in numbering.dims_with_dofs for s in numbering.sites(d, t.named(d))] for t in found]
            )
        tags = np.full((numbering.num_dofs, masks.shape[1]), -1, np.min_scalar_type(-1 - len(found)))
        # Later writes win: the first tag over the others, and a tag that names a face over those that only touch it.
        for sites in passes:
            for k in reversed(range(len(found))):
                for site in sites[k]:
                    tags[numbering.ids[site.cells[:, None], site.dofs].reshape(-1, 1), np.flatnonzero(masks[k])] = k
        return tags

    @cached_property
    def cell_dof_ids(self) -> Any:
        return dof_table(self)

    @property
    def _dirichlet_dof_tags(self) -> np.ndarray:
        return self._fixed_tags

    @cached_property
    def _all_sites(self) -> list[Site]:
        return [site for d in self._numbering.dims_with_dofs for site in self._numbering.sites(d)]

    def _sites(self, tag: int | None = None) -> list[Site]:
        return self._all_sites if tag is None else self._tag_sites[tag]


def _renumbered(ids: np.ndarray, final: np.ndarray, rows_at_once: int = 8192) -> np.ndarray:
    """`final[ids[cell, j], block]` at [cell, block * width + j], with no temporary of that size."""
    result = np.empty((len(ids), final.shape[1], ids.shape[1]), final.dtype)
    for start in range(0, len(ids), rows_at_once):
        rows = slice(start, start + rows_at_once)
        result[rows] = gather(final, ids[rows]).swapaxes(1, 2)
    return result.reshape(len(ids), final.shape[1] * ids.shape[1])


class ConstantFESpace(FESpace):
    """The functions that are one constant on the whole domain: a global unknown, such as a Lagrange multiplier."""

    def __init__(self, domain: Any, value_type: Any = float, dtype: Any = float) -> None:
        self.triangulation, self.dtype = as_triangulation(domain, "ConstantFESpace"), _checked_dtype(dtype)
        self.reffe = ReferenceFE(lagrangian, value_type, 0)
        self.num_free_dofs = self._elements[0].block_size
        ids = np.tile(np.arange(self.num_free_dofs, dtype=np.int32), (self.triangulation.num_cells, 1))
        self._shapes = cell_shapes(self.triangulation, self._elements, ids, is_continuous=True)
        if (partition := self.triangulation.model._partition) is not None:
            owner = np.argmax(partition.ranks.gather(partition.is_owned(self.triangulation).any()))
            keys, is_fixed = np.zeros(1, int), np.zeros((1, self.num_free_dofs), bool)
            self._shared = SharedDofs(Halo(partition.ranks, np.array([owner]), keys), keys, is_fixed)

    @cached_property
    def cell_dof_ids(self) -> Any:
        return dof_table(self)
