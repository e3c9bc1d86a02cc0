"""A mesh: its geometry, its topology and its tags."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gridpy.errors import ArgumentError, MeshError
from gridpy.geometry.blocks import checked_blocks, grid_from_blocks
from gridpy.geometry.grid import Grid
from gridpy.geometry.indices import as_indices, check_ids, union
from gridpy.geometry.labels import Group, Labels, find_faces
from gridpy.geometry.partition import Partition, ranks_of
from gridpy.geometry.periodic import PeriodicTopology, checked_links
from gridpy.geometry.predicates import evaluate_predicate
from gridpy.geometry.topology import Topology, check_dimension
from gridpy.geometry.validation import check_cells, check_facet_shapes


class DiscreteModel:
    """A mesh with tags. Most are made by `CartesianDiscreteModel`, `from_arrays` or a file reader.

    `grid` holds the geometry, `topology` the faces and `labels` the tags. Cells keep the order they were given in.
    `tags` and `periodic` are as for `from_arrays`; `labels.specs()` and `periodic_links` give them back.
    """

    _partition: Partition | None = None  # on a distributed model, how this rank's cells lie among the others

    def __init__(self, grid: Grid, tags: Any = None, periodic: Any = None) -> None:
        if not isinstance(grid, Grid):
            raise ArgumentError(
                f"DiscreteModel takes a Grid, not {type(grid).__name__}: "
                "use DiscreteModel.from_arrays(points, cells) or DiscreteModelFromFile(path)"
            )
        check_cells(grid)
        check_facet_shapes(grid)
        self._connect(grid, tags, periodic)

    def _connect(self, grid: Grid, tags: Any, periodic: Any) -> None:
        """Set up on a grid whose cells are known to be valid."""
        self.grid = grid
        self.periodic_links = checked_links(periodic, grid.num_nodes)
        self.topology = PeriodicTopology(grid, self.periodic_links) if self.periodic_links else Topology(grid)
        self.labels = Labels(self.topology, tags)

    @staticmethod
    def from_arrays(
        points: Any, cells: Any, tags: Any = None, periodic: Any = None, *, cell_ids: Any = None
    ) -> "DiscreteModel":
        """A model from copies of `points` (nodes, dim) and `cells`, in meshio's cell names and node order.

        `cells` is a dict such as `{"tetra": array}`, or a list of (name, array) blocks. The blocks of the highest
        dimension are the cells, numbered in turn unless `cell_ids` gives an array of ids for each block. Lower blocks
        must be faces of those cells, or points, and add nothing. Last coordinates that are all zero are dropped.

        `tags` maps each name to cell ids, to a mask over the cells, or to an (n, corners) array of the corner nodes
        of faces; or it is a list of `TagSpec`. `periodic` lists one (n, 2) array of (image node, source node) rows
        for each pair of periodic boundaries.
        """
        blocks, lower = checked_blocks(cells, cell_ids)
        model = DiscreteModel(grid_from_blocks(points, blocks), tags, periodic)
        for block in lower:
            polytope, owner = block.kind.polytope, f"the block of {block.name} cells"
            check_ids(block.nodes, model.grid.num_nodes, owner, "node")
            try:
                if polytope.dim:
                    find_faces(model.topology, polytope.dim, [block.nodes[:, : polytope.num_vertices]], owner)
            except MeshError as error:
                raise MeshError(f"a model cannot mix cells of different dimensions: {error}") from None
        return model

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return self.grid.num_cells

    @property
    def num_vertices(self) -> int:
        """The number of cell corners. Periodic images count once; unused and high-order nodes do not count."""
        return self.topology.num_faces(0)

    @property
    def num_cell_dims(self) -> int:
        """The dimension of the cells: 2 on a surface."""
        return self.grid.num_cell_dims

    @property
    def num_point_dims(self) -> int:
        """The number of coordinates of a point: 3 on a surface in space."""
        return self.grid.num_point_dims

    @property
    def tags(self) -> list[str]:
        """The names of the tags."""
        return self.labels.names

    def add_tag(self, name: str, predicate: Callable[[Any], Any], dim: int | None = None) -> None:
        """Tag the boundary facets whose vertices all satisfy `predicate(x)`, or with `dim` all such faces.

        `x` is a `Point`. A tag that selects nothing is kept, with a warning.
        """
        self.labels._check_new(name)
        if not callable(predicate):
            raise ArgumentError(f"the predicate must be a function of a point, not {type(predicate).__name__}")
        topology = self.topology._unfolded
        if dim is None:
            d, faces = self.num_cell_dims - 1, self.labels._boundary.faces
        else:
            check_dimension(dim, self.num_cell_dims)
            d, faces = int(dim), np.arange(topology.num_faces(dim))
        corners = topology._face_nodes(d, faces)
        nodes = union([corners], self.grid.num_nodes)
        passes = np.ones(self.grid.num_nodes + 1, bool)  # padding reads the last entry
        with ranks_of(self).together():
            passes[nodes] = evaluate_predicate(predicate, self.grid.node_coordinates[nodes])
        faces = as_indices(faces[passes[corners].all(axis=1)])
        if not ranks_of(self).any(len(faces)):
            kind = "boundary facet" if dim is None else f"face of dimension {d}"
            warnings.warn(f"tag {name!r} is empty: no {kind} has all its vertices satisfy the predicate", stacklevel=2)
        self.labels._groups.append(Group(name, None, d, faces.view))

    def add_tag_from_tags(self, name: str, tags: Any, dim: int | None = None) -> None:
        """Name the union of `tags`, or with `dim` of their faces of that dimension.

        A number used in several dimensions means what it does in `dirichlet_tags`, unless it is listed with a tag
        that only has cells.
        """
        self.labels._add_union(name, tags, dim)

    def __repr__(self) -> str:
        names = [name for name in self.tags if not name.startswith("tag_")]
        listed = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
        periodic = ", periodic" if self.periodic_links else ""
        return f"<{type(self).__name__} of {self.grid._describe()}{periodic}, with the tags {listed}>"
