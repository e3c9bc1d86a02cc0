"""What a rank knows of the other parts of a distributed model.

A rank holds the cells it owns, and as ghosts at least all that share a vertex with those. Its nodes, vertices and cells
are in the order of their ids in the whole model, so every rank orients a face, and picks its plus side, as that does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridpy.errors import ArgumentError
from gridpy.geometry.periodic import _merge
from gridpy.geometry.ranks import ALONE, Halo, Ranks
from gridpy.geometry.topology import Topology

if TYPE_CHECKING:
    from gridpy.geometry.model import DiscreteModel
    from gridpy.geometry.triangulation import Triangulation

_LOCAL_FACES = 256  # more than a cell has of one dimension


class Partition:
    """For each cell of `topology` its id in the whole model and the rank that owns it; and the ids of the vertices."""

    def __init__(
        self, ranks: Ranks, topology: Topology, cell_ids: np.ndarray, cell_owners: np.ndarray, node_ids: np.ndarray
    ) -> None:
        self.ranks, self._topology = ranks, topology
        self.cell_ids, self.cell_owners, self.node_ids = cell_ids, cell_owners, node_ids
        self._is_surrounded = np.zeros(topology.num_faces(0) + 1, bool)  # padding reads the last entry
        self._is_surrounded[topology.cell_faces(0)[cell_owners == ranks.rank]] = True
        self._is_surrounded[-1] = False

    def knows(self, facets: np.ndarray) -> np.ndarray:
        """Whether each facet touches an owned cell, so that all its cells are here, unlike on the ghosts' rim."""
        topology, d = self._topology, self._topology.num_cell_dims - 1
        return self._is_surrounded[topology._subfaces(d, *topology._owners(d, facets), 0)].any(axis=1)

    def owners(self, domain: Triangulation) -> np.ndarray:
        """The rank that integrates over each cell of `domain`: that of its plus side."""
        return self.cell_owners if domain._is_whole else self.cell_owners[np.asarray(domain.side_cells)[:, 0]]

    def is_owned(self, domain: Triangulation) -> np.ndarray:
        return self.owners(domain) == self.ranks.rank

    def keys(self, domain: Triangulation) -> np.ndarray:
        """An integer for each cell of `domain` that is the same on every rank."""
        return self._face_keys(*domain._plus)

    def halo(self, domain: Triangulation) -> Halo:
        """For arrays with a row for each cell of `domain`."""
        return Halo(self.ranks, self.owners(domain), self.keys(domain))

    def agreed_cells(self, domain: Triangulation, mask: Any) -> np.ndarray:
        """The cells of `domain` that the masks of their owners select."""
        mask = np.array(mask, ndmin=1)
        if self.ranks.any((len(mask) and mask.dtype != bool) or mask.shape != (domain.num_cells,)):
            raise ArgumentError(
                "on a distributed model, cells= is a mask over this rank's cells, since ids could mean this rank's or "
                "the whole model's. For the latter, write np.isin(model.cell_ids, ids)"
            )
        return np.flatnonzero(self.halo(domain).fill_ghosts(mask.astype(bool)))

    def _face_keys(self, cells: np.ndarray, local_ids: np.ndarray) -> np.ndarray:
        return self.cell_ids[cells].astype(np.int64) * _LOCAL_FACES + local_ids

    def sheet_labels(self, topology: Topology, facets: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`labels` (facets, 2) of the sides `cells` of sheets, joined across ranks and in the whole model's order."""
        d = topology.num_cell_dims - 1
        local_ids = (topology.cell_faces(d)[cells] == facets[:, None, None]).argmax(axis=2)
        nodes = topology._unfolded._corner_nodes(d, cells[:, 0], local_ids[:, 0])
        lowest = np.where(nodes < 0, np.iinfo(np.int64).max, self.node_ids[nodes].astype(np.int64)).min(axis=1)
        keys = self._face_keys(cells, local_ids)
        _, firsts, groups = np.unique(labels.ravel(), return_index=True, return_inverse=True)
        links = np.stack([keys.ravel(), keys.ravel()[firsts[groups]]], axis=1)
        links, order = map(np.concatenate, zip(*self.ranks.gather((links, np.c_[lowest, keys])), strict=True))
        sides = order[np.lexsort((order[:, 1], order[:, 0])), 1:].ravel()
        distinct, places = np.unique(sides, return_index=True)
        if not len(distinct):
            return labels
        return _merge(places[np.searchsorted(distinct, links)], len(sides))[0][places[np.searchsorted(distinct, keys)]]

    def symbolic_setup(self, solver: Any, space: Any) -> Any:
        """What stands in for the symbolic set-up of a serial linear solver."""
        raise NotImplementedError

    def simplexified(self, model: Any) -> DiscreteModel:
        """See `simplexify`."""
        raise NotImplementedError


def ranks_of(model: DiscreteModel) -> Ranks:
    return ALONE if model._partition is None else model._partition.ranks


def refuse_distributed(model: DiscreteModel, what: str, advice: str) -> None:
    if model._partition is not None:
        raise ArgumentError(f"{what} does not work on a distributed model: {advice}")
