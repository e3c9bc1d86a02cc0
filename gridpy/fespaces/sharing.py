"""The dofs of a space on a distributed model: which rank owns each, and vectors over them.

A rank numbers the dofs of all its cells, ghosts too, as if it were alone. Its vectors have the right value at each.
"""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError
from gridpy.geometry import Triangulation
from gridpy.geometry.partition import Partition
from gridpy.geometry.ranks import ALONE, Halo

if TYPE_CHECKING:
    from gridpy.fespaces.space import FESpace


class ZeroMean(NamedTuple):
    """Row k of `ones` is the function that is 1 in component k, and of `means` that component's mean of each dof."""

    ones: np.ndarray
    means: np.ndarray


class SharedDofs:
    """The free and the Dirichlet dofs of a field. With a `zero_mean` every dof is free, and values must respect it."""

    zero_mean: ZeroMean | None = None

    def __init__(self, halo: Halo, keys: np.ndarray, is_fixed: np.ndarray) -> None:
        """`halo` and `keys` are of the dofs of one component, and `is_fixed` is (dofs, components)."""
        owners = np.broadcast_to(halo.owners[:, None], is_fixed.shape)
        keys = keys[:, None] * is_fixed.shape[1] + np.arange(is_fixed.shape[1])
        self.free, self.fixed = (Halo(halo.ranks, owners[mask], keys[mask]) for mask in (~is_fixed, is_fixed))

    def without_mean(self, values: np.ndarray) -> np.ndarray:
        if self.zero_mean is None:
            return values
        (ones, means), owned = self.zero_mean, self.free.is_owned
        return values - self.free.ranks.sum(means[:, owned] @ values[owned]) @ ones


def match_dofs(
    partition: Partition, domain: Triangulation, ids: np.ndarray, is_dof: np.ndarray, count: int
) -> tuple[Halo, np.ndarray]:
    """The halo and the keys of `count` dofs, which the cells of `domain` have as `ids` (cells, width) where `is_dof`.

    A dof belongs to the lowest rank that owns a cell with it. Its key is its id there.
    """
    ranks, cells = partition.ranks, partition.halo(domain)
    own, ghosts = np.flatnonzero(cells.is_owned), np.flatnonzero(~cells.is_owned)
    ghost_ids, width = ids[ghosts][is_dof[ghosts]], int(ranks.max(ids.shape[1]))
    is_near = np.zeros(count, bool)  # every cell with such a dof is here
    is_near[ids[own]] = True
    owners = np.where(is_near, ranks.rank, ranks.size).astype(np.int32)
    np.minimum.at(owners, ghost_ids, cells.owners[ghosts].repeat(is_dof[ghosts].sum(axis=1)))
    keys = np.where(is_near & (owners == ranks.rank), np.arange(count), -1)
    # The first round tells a rank about the dofs of its own cells, and the second about the rest.
    for _ in range(2):
        told = cells.from_owners(lambda rows: _padded(np.stack([owners[ids[rows]], keys[ids[rows]]], axis=2), width))
        told = told[:, : ids.shape[1]][is_dof[cells.ghosts]]
        dofs, is_known = ids[cells.ghosts][is_dof[cells.ghosts]], told[:, 1] >= 0
        owners[dofs[is_known]], keys[dofs[is_known]] = told[is_known].T
    return Halo(ranks, owners, keys), keys


def _padded(rows: np.ndarray, width: int) -> np.ndarray:
    """Ranks with other types of cells have rows of other widths."""
    return np.pad(rows, [(0, 0), (0, width - rows.shape[1])] + [(0, 0)] * (rows.ndim - 2))


def second_sides(partition: Partition, domain: Triangulation) -> np.ndarray:
    """Whether each facet of each cell (cells, local facets) has another cell that comes first, on whichever rank."""
    facets, keys = domain.cell_faces(domain.num_cell_dims - 1), partition.keys(domain)[:, None]
    first = np.full(facets.max(initial=0) + 2, np.iinfo(np.int64).max)
    np.minimum.at(first, facets, keys)
    return partition.halo(domain).fill_ghosts(_padded(first[facets] != keys, 2 * domain.num_cell_dims))


class Layout:
    """Operations on the vectors over the free dofs of a space, distributed or not; or on plain ones of a size."""

    def __init__(self, space: FESpace | int) -> None:
        fields = () if isinstance(space, int) else space._fields
        self.partition = fields[0].triangulation.model._partition if fields else None
        self.ranks = ALONE if self.partition is None else self.partition.ranks
        self.size = space if isinstance(space, int) else space.num_free_dofs
        self.slices = [slice(*pair) for pair in pairwise(accumulate((f.num_free_dofs for f in fields), initial=0))]
        self._shared: list[tuple[slice, SharedDofs]] = []
        for part, field in zip(self.slices, fields, strict=True) if self.partition else ():
            if field._shared is None:
                raise ArgumentError(f"{type(field).__name__} does not work on a distributed model: use FESpace(...)")
            self._shared.append((part, field._shared))

    @cached_property
    def is_owned(self) -> np.ndarray:
        return self.owners == self.ranks.rank

    @cached_property
    def owners(self) -> np.ndarray:
        return np.concatenate([shared.free.owners for _, shared in self._shared] or [np.zeros(self.size, np.int32)])

    def owned(self, vector: np.ndarray, field: slice = slice(None)) -> np.ndarray:
        """The entries that this rank owns, of one field or of all."""
        return vector[field][self.is_owned[field]] if self._shared else vector[field]

    def fill_ghosts(self, vector: np.ndarray) -> np.ndarray:
        for part, shared in self._shared:
            shared.free.fill_ghosts(vector[part])
        return vector

    def accumulate(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, with this rank's share of each entry replaced by the total."""
        for part, shared in self._shared:
            shared.free.accumulate(vector[part])
        return vector

    @cached_property
    def zero_mean(self) -> ZeroMean:
        """The rows of all the fields that have one, over the whole vector."""
        rows = [np.zeros((2, 0, self.size))]
        for part, shared in self._shared:
            if shared.zero_mean is not None:
                rows.append(np.pad(shared.zero_mean, ((0, 0), (0, 0), (part.start, self.size - part.stop))))
        return ZeroMean(*np.concatenate(rows, axis=1))

    def dots(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`rows @ vector` over all ranks."""
        return self.ranks.sum(rows[..., self.is_owned] @ vector[self.is_owned])

    def tested(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, changed from a form's values on the shape functions to those on the same less their means."""
        ones, means = self.zero_mean
        if len(ones):
            vector -= self.dots(ones, vector) @ means
        return vector
