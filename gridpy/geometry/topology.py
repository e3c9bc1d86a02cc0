"""How cells connect: their faces of every dimension, each numbered when first asked for."""

from typing import NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError, MeshError
from gridpy.geometry.grid import Grid
from gridpy.geometry.indices import as_indices, index_type, pick_columns, positions, take, union
from gridpy.geometry.localfaces import face_order_table, face_orientations, face_vertex_table, subface_table
from gridpy.referencefes import Polytope
from gridpy.referencefes.polytope import frozen
from gridpy_ext import topology as kernels
from gridpy_ext.incidence import unpaired_candidates


class Sides(NamedTuple):
    """The first two cells (faces, 2) around each face, its local ids in them, and how many there are, up to 3."""

    cells: np.ndarray
    local_ids: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, cell_faces: np.ndarray, num_faces: int) -> "Sides":
        return cls(*map(frozen, kernels.face_sides(cell_faces, num_faces)))


def number_local_faces(
    cell_vertices: np.ndarray, cell_types: np.ndarray, polytopes: tuple[Polytope, ...], d: int, num_vertices: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's faces of dimension `d`, numbered by lowest vertex, and the first face of each vertex."""
    table = face_vertex_table(polytopes, d)
    dtype = index_type(max(num_vertices, len(cell_vertices) * table.shape[1]))
    cell_faces, starts = kernels.number_faces(cell_vertices.astype(dtype, copy=False), cell_types, table, num_vertices)
    return as_indices(cell_faces), starts


class Topology:
    """The faces of a grid's cells: vertices (d = 0), edges (d = 1), and so on up to the cells themselves.

    Vertices are not nodes: `node_vertices` (num_nodes,) gives the vertex at each node, or -1 for an unused or
    high-order node, and on a periodic mesh several nodes have one vertex. The vertices of one cell are distinct.
    With mixed cell types, short rows end in -1.
    """

    def __init__(self, grid: Grid) -> None:
        self._vertex_nodes = union([grid._corner_nodes], grid.num_nodes)
        self._start(grid, positions(self._vertex_nodes, grid.num_nodes), len(self._vertex_nodes))

    def _start(self, grid: Grid, node_vertices: np.ndarray, num_vertices: int) -> None:
        self._grid, self.num_cell_dims = grid, grid.num_cell_dims
        self.node_vertices = frozen(node_vertices)
        same = np.array_equal(node_vertices, np.arange(grid.num_nodes))
        self._cell_faces = {0: grid._corner_nodes if same else frozen(take(node_vertices, grid._corner_nodes))}
        self._num_faces = {0: num_vertices, self.num_cell_dims: grid.num_cells}
        self._starts: dict[int, np.ndarray] = {}
        self._orientations: dict[int, np.ndarray] = {}
        self._face_sides: dict[int, Sides] = {}

    def num_faces(self, d: int) -> int:
        """The number of faces of dimension `d`."""
        if d not in self._num_faces:
            self.cell_faces(d)
        return self._num_faces[d]

    def cell_faces(self, d: int) -> np.ndarray:
        """The ids (cells, local faces) of each cell's faces of dimension `d`, in the order of its polytope."""
        if d not in self._cell_faces:
            check_dimension(d, self.num_cell_dims)
            if d == self.num_cell_dims:
                self._cell_faces[d] = as_indices(np.arange(self._grid.num_cells)[:, None])
            else:
                faces, self._num_faces[d] = self._number(d)
                self._cell_faces[d] = faces
        return self._cell_faces[d]

    def cell_face_orientations(self, d: int) -> np.ndarray:
        """How each local face of dimension `d` lies on its global face: (cells, local faces).

        Orientation p means that the local face's vertices are `face_vertices(d)[face][face_polytope.symmetries[p]]`.
        """
        if d not in self._orientations:
            check_dimension(d, self.num_cell_dims)
            grid = self._grid
            self._orientations[d] = (
                frozen(np.zeros((grid.num_cells, 1), np.uint8))
                if d == self.num_cell_dims
                else face_orientations(self.cell_faces(0), grid.cell_types, grid.polytopes, d)
            )
        return self._orientations[d]

    def face_vertices(self, d: int) -> np.ndarray:
        """The vertices (faces, vertices) of each face of dimension `d`, in the order that orientations refer to."""
        if d == self.num_cell_dims:
            return self.cell_faces(0)
        cells, local_ids = self._owners(d, slice(None))
        orientations = self.cell_face_orientations(d)[cells, local_ids]
        orders = face_order_table(self._grid.polytopes, d)[self._grid.cell_types[cells], local_ids, orientations]
        return frozen(np.where(orders < 0, -1, self.cell_faces(0)[cells[:, None], orders]))

    @property
    def facet_cells(self) -> np.ndarray:
        """The cells (facets, 2) on the two sides of each facet, the lower id first; -1 if there is no second."""
        return self._two_sides().cells

    @property
    def boundary_facets(self) -> np.ndarray:
        """The facets that have one cell, ascending."""
        return as_indices(np.flatnonzero(self._sides(self.num_cell_dims - 1).counts == 1))

    def __repr__(self) -> str:
        return f"<Topology of {self._grid.num_cells:,} cells and {self.num_faces(0):,} vertices>"

    @property
    def _unfolded(self) -> "Topology":
        """The topology before periodic faces are joined. Its faces each have one place in space."""
        return self

    def _fold(self, d: int, faces: np.ndarray) -> np.ndarray:
        """The ids here of faces of `_unfolded`."""
        return faces

    @cached_property
    def _boundary_owners(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell and local id of each boundary facet.

        Only the facets near the boundary are numbered, since a space with no facet dofs needs no others.
        """
        grid, d = self._grid, self.num_cell_dims - 1
        if d not in self._face_sides and self._unfolded is self:
            vertices, table = self.cell_faces(0), face_vertex_table(grid.polytopes, d)
            near = unpaired_candidates(vertices, grid.cell_types, table, self.num_faces(0))
            cells, local_ids = np.divmod(np.flatnonzero(near), table.shape[1])
            rows = pick_columns(vertices, grid.cell_types, table, cells, local_ids)
            # Each facet is numbered as a cell that is its own only face; its type is how many vertices it has.
            sizes, columns = (rows >= 0).sum(axis=1, dtype=np.uint8), np.arange(rows.shape[1], dtype=np.int16)
            whole = np.where(columns < np.arange(rows.shape[1] + 1)[:, None, None], columns, np.int16(-1))
            ids = kernels.number_faces(rows, sizes, whole, self.num_faces(0))[0][:, 0]
            counts = np.bincount(ids)[ids]
            if counts.max(initial=0) <= 2:
                return cells[counts == 1], local_ids[counts == 1]
        return self._owners(d, self.boundary_facets)

    def _number(self, d: int) -> tuple[np.ndarray, int]:
        grid = self._grid
        faces, self._starts[d] = number_local_faces(
            self.cell_faces(0), grid.cell_types, grid.polytopes, d, self.num_faces(0)
        )
        return faces, int(self._starts[d][-1])

    def _sides(self, d: int) -> Sides:
        if d not in self._face_sides:
            sides = Sides.of(self.cell_faces(d), self.num_faces(d))
            if d + 1 == self.num_cell_dims == self._grid.num_point_dims and (sides.counts > 2).any():
                raise MeshError(f"the mesh overlaps itself: {self._describe_branch(sides.counts > 2)}")
            self._face_sides[d] = sides
        return self._face_sides[d]

    def _two_sides(self) -> Sides:
        sides = self._sides(self.num_cell_dims - 1)
        self._refuse_branches(sides.counts > 2)
        return sides

    def _refuse_branches(self, branching: np.ndarray) -> None:
        """Raise if any entry of this mask over the facets is set."""
        if branching.any():
            raise MeshError(
                "this needs facets with at most two sides, but the mesh branches (it is not a manifold): "
                + self._describe_branch(branching)
            )

    def _describe_branch(self, branching: np.ndarray) -> str:
        cells = np.flatnonzero((self.cell_faces(self.num_cell_dims - 1) == branching.argmax()).any(axis=1))
        return f"the {len(cells)} cells {cells[:10].tolist()} share one facet"

    def _owners(self, d: int, faces: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """A cell of each face, and the face's local id in it."""
        sides = self._sides(d)
        return sides.cells[faces, 0], sides.local_ids[faces, 0]

    def _subfaces(self, dim: int, cells: np.ndarray, local_ids: np.ndarray, d: int) -> np.ndarray:
        """The faces of dimension `d` of the local faces `local_ids`, of dimension `dim`, of `cells`."""
        if dim == self.num_cell_dims:
            return self.cell_faces(d)[cells]
        table = subface_table(self._grid.polytopes, dim, d)
        return pick_columns(self.cell_faces(d), self._grid.cell_types, table, cells, local_ids)

    def _corner_nodes(self, d: int, cells: np.ndarray, local_ids: np.ndarray) -> np.ndarray:
        """The corner nodes of these local faces, each in the order of its polytope."""
        table = face_vertex_table(self._grid.polytopes, d)
        return pick_columns(self._grid._corner_nodes, self._grid.cell_types, table, cells, local_ids)

    def _face_nodes(self, d: int, faces: np.ndarray) -> np.ndarray:
        """The corner nodes of faces of an unfolded topology."""
        if d == 0:
            return self._vertex_nodes[faces, None]
        if d == self.num_cell_dims:
            return self._grid._corner_nodes[faces]
        return self._corner_nodes(d, *self._owners(d, faces))

    def _find_faces(self, d: int, nodes: np.ndarray) -> np.ndarray:
        """The faces of an unfolded topology with these corner nodes (n, corners), in any order; -1 if there is none."""
        if d == 0:
            return self.node_vertices[nodes[:, 0]]
        if d not in self._starts:
            faces, _ = self._number(d)
            if d < self.num_cell_dims:
                self._cell_faces[d], self._num_faces[d] = faces, int(self._starts[d][-1])
            else:
                self._sorted_cells = np.argsort(faces[:, 0])
        nodes = np.sort(nodes, axis=1)
        lowest = self.node_vertices[nodes[:, 0]]
        first = self._starts[d][lowest].astype(np.intp)
        counts = np.where(lowest < 0, 0, self._starts[d][lowest + 1] - first)
        rows = np.repeat(np.arange(len(nodes)), counts)
        candidates = np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]
        candidates = self._sorted_cells[candidates] if d == self.num_cell_dims else candidates
        known = np.sort(self._face_nodes(d, candidates), axis=1)
        found = np.full(len(nodes), -1, np.intp)
        if (extra := known.shape[1] - nodes.shape[1]) >= 0:
            same = (known[:, extra:] == nodes[rows]).all(axis=1) & (known[:, :extra] < 0).all(axis=1)
            found[rows[same]] = candidates[same]
        return as_indices(found)


def check_dimension(d: int, highest: int) -> None:
    if isinstance(d, bool) or not isinstance(d, (int, np.integer)) or not 0 <= d <= highest:
        raise ArgumentError(f"the faces here have the dimensions 0 to {highest}, not {d!r}")
