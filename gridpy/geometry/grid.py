"""The geometry of a set of cells, with nothing about how they connect."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import MeshError
from gridpy.geometry.celltypes import cell_name
from gridpy.geometry.indices import checked_integers, index_type, pick_columns, positions, union
from gridpy.geometry.localfaces import face_node_table, is_serendipity, nodes_of
from gridpy.referencefes import Polytope, ReferenceFE, geometry_element
from gridpy.referencefes.polytope import frozen
from gridpy_ext import cellcheck, ordering

MAX_DIM = 6


class Grid:
    """Cells as images of reference cells.

    `node_coordinates` is (num_nodes, num_point_dims). Cell i has the geometry element `elements[cell_types[i]]`, and
    `cell_nodes[i, j]` is the node of that element's dof j; the vertices come first, and shorter rows end in -1.
    `cell_types` may be None if there is one element. The arrays are copied and become read-only.
    """

    node_coordinates: np.ndarray
    cell_nodes: np.ndarray
    cell_types: np.ndarray
    elements: tuple[ReferenceFE, ...]
    _parent: "Grid | None" = None

    def __init__(
        self, node_coordinates: Any, cell_nodes: Any, cell_types: Any, elements: Sequence[ReferenceFE]
    ) -> None:
        coordinates = checked_coordinates(node_coordinates)
        nodes = checked_integers(cell_nodes, "the nodes of the cells")
        if nodes.ndim != 2:
            raise MeshError(f"the nodes of the cells must have the shape (cells, nodes), not {nodes.shape}")
        types = np.zeros(len(nodes), np.uint8) if cell_types is None else np.asarray(cell_types)
        elements = tuple(elements)
        _check_types(types, len(nodes), elements, coordinates.shape[1])
        _check_nodes(nodes, types, elements, len(coordinates))
        self._set(coordinates, nodes.astype(index_type(len(coordinates))), types.astype(np.uint8), elements)

    def _set(
        self, coordinates: np.ndarray, nodes: np.ndarray, types: np.ndarray, elements: tuple[ReferenceFE, ...]
    ) -> None:
        """Adopt valid arrays, and drop the elements that no cell has."""
        if len(elements) > 1 and len(types):
            used = union([types], len(elements))
            types, elements = positions(used, len(elements))[types], tuple(elements[i] for i in used)
        self.node_coordinates, self.elements = frozen(coordinates), elements
        width = max(element.num_dofs for element in elements)
        self.cell_nodes = frozen(nodes[:, :width] if len(nodes) else np.empty((0, width), nodes.dtype))
        self.cell_types = frozen(types.astype(np.uint8, copy=False))

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return len(self.cell_nodes)

    @property
    def num_nodes(self) -> int:
        """The number of nodes: vertices, the other nodes of curved cells, and any that no cell uses."""
        return len(self.node_coordinates)

    @property
    def num_cell_dims(self) -> int:
        """The dimension of the cells: 2 on a surface."""
        return self.elements[0].polytope.dim

    @property
    def num_point_dims(self) -> int:
        """The number of coordinates of a point: 3 on a surface in space."""
        return self.node_coordinates.shape[1]

    @property
    def polytopes(self) -> tuple[Polytope, ...]:
        """The reference cell of each cell type."""
        return tuple(element.polytope for element in self.elements)

    @cached_property
    def is_affine(self) -> tuple[bool, ...]:
        """For each cell type, whether the map of every such cell is affine to rounding."""
        return tuple(
            element.num_dofs == self.num_cell_dims + 1 or not (self._cell_flags[cells] & cellcheck.NOT_AFFINE).any()
            for element, cells in self._by_type()
        )

    @cached_property
    def cell_order(self) -> np.ndarray:
        """A permutation of the cells along a Morton curve, so that cells visited in turn share their nodes."""
        dtype = index_type(max(self.num_cells, self.num_nodes))
        nodes, ranks = self.cell_nodes.astype(dtype, copy=False), self._node_ranks.astype(dtype, copy=False)
        return frozen(ordering.sort_by_lowest_rank(nodes, ranks))

    def __repr__(self) -> str:
        return f"<Grid of {self._describe()}>"

    def _describe(self) -> str:
        counts = np.bincount(self.cell_types, minlength=len(self.elements))
        kinds = " and ".join(f"{n:,} {cell_name(element)}" for n, element in zip(counts, self.elements, strict=True))
        return f"{kinds} cell{'s' * (self.num_cells != 1)} in {self.num_point_dims}D"

    def _by_type(self) -> Iterator[tuple[ReferenceFE, np.ndarray | slice]]:
        """Each element, with an index that picks its cells."""
        for i, element in enumerate(self.elements):
            yield element, np.flatnonzero(self.cell_types == i) if len(self.elements) > 1 else slice(None)

    def _faces(self, d: int, cells: np.ndarray, local_ids: np.ndarray) -> "Grid":
        """The grid of local face `local_ids[i]`, of dimension `d`, of each cell `cells[i]`."""
        grid = object.__new__(Grid)
        grid._parent = self
        types = self.cell_types.take(cells)
        if d == self.num_cell_dims:
            grid._set(self.node_coordinates, self.cell_nodes.take(cells, axis=0), types, self.elements)
        else:
            elements, face_types, face_nodes = face_node_table(self.elements, d)
            nodes = pick_columns(self.cell_nodes, self.cell_types, face_nodes, cells, local_ids)
            grid._set(self.node_coordinates, nodes, face_types[types, local_ids], elements)
        return grid

    @cached_property
    def _corner_nodes(self) -> np.ndarray:
        """`cell_nodes` without the high-order nodes."""
        if all(element.num_dofs == element.polytope.num_vertices for element in self.elements):
            return self.cell_nodes
        counts = np.array([polytope.num_vertices for polytope in self.polytopes])
        is_corner = np.arange(counts.max()) < counts[self.cell_types, None]
        return frozen(np.where(is_corner, self.cell_nodes[:, : counts.max()], -1))

    @cached_property
    def _cell_flags(self) -> np.ndarray:
        flags = np.empty(self.num_cells, np.uint8)
        for element, cells in self._by_type():
            nodes = np.ascontiguousarray(self.cell_nodes[cells, : element.num_dofs])
            flags[cells] = cellcheck.classify_cells(self.node_coordinates, nodes, *_sampling(element))
        return flags

    @cached_property
    def _node_ranks(self) -> np.ndarray:
        """The place of each node on the Morton curve."""
        if self._parent is not None:
            return self._parent._node_ranks
        if not self.num_cells:
            return np.arange(self.num_nodes)
        # Each axis is measured in typical cell widths, so that the curve's boxes hold compact patches of cells.
        sample = self._corner_nodes[:: 1 + self.num_cells // 256]
        corners = self.node_coordinates[np.where(sample < 0, sample[:, :1], sample)]
        widths = np.ptp(corners, axis=1).mean(axis=0)
        axes = np.ascontiguousarray(self.node_coordinates.T)
        axes = (axes - axes.min(axis=1, keepdims=True)) / np.where(widths > 0, widths, widths.max() or 1)[:, None]
        id_bits = self.num_nodes.bit_length()  # the id rides in the key: sorting values is faster than argsort
        bits = min(31, (64 - id_bits) // self.num_point_dims)
        lattice = (axes.T * ((2**bits - 1) / (axes.max() or 1))).astype(np.uint32, order="C")
        keys = ordering.morton_keys(lattice, bits) << np.uint64(id_bits) | np.arange(self.num_nodes, dtype=np.uint64)
        return positions((np.sort(keys) & np.uint64(2**id_bits - 1)).view(np.int64), self.num_nodes)


def checked_coordinates(points: Any) -> np.ndarray:
    """A finite float64 copy (n, dim) of a user's points. A flat array is taken as points on a line."""
    try:
        array = np.asarray(points)
        if array.dtype.kind not in "iufO":
            raise TypeError(f"they are of type {array.dtype.name}")
        coordinates = np.array(array[:, None] if array.ndim == 1 else array, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise MeshError(f"the points must be an array of real numbers with a row for each node: {error}") from None
    if coordinates.ndim != 2 or not 1 <= coordinates.shape[1] <= MAX_DIM:
        raise MeshError(
            f"the points must have the shape (nodes, dim) with dim from 1 to {MAX_DIM}, not {coordinates.shape}"
        )
    if not np.isfinite(coordinates).all():
        node = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))[0]
        raise MeshError(f"node {node} has NaN or infinite coordinates: {coordinates[node].tolist()}")
    return coordinates


def _check_types(types: np.ndarray, num_cells: int, elements: tuple[ReferenceFE, ...], num_point_dims: int) -> None:
    if not 1 <= len(elements) <= 256 or not all(map(_is_geometry_element, elements)):
        raise MeshError("a grid needs from 1 to 256 elements, each made by geometry_element(polytope, order)")
    dims = sorted({element.polytope.dim for element in elements})
    if len(dims) > 1:
        raise MeshError(f"the cells of a grid must all have one dimension, but these have the dimensions {dims}")
    if dims[0] > num_point_dims:
        raise MeshError(
            f"{cell_name(elements[0])} cells have {dims[0]} dimensions, but the points have only {num_point_dims}"
        )
    types = checked_integers(types, "the cell types")
    if types.shape != (num_cells,) or (num_cells and not 0 <= types.min() <= types.max() < len(elements)):
        raise MeshError(f"each of the {num_cells} cells needs a type from 0 to {len(elements) - 1}")


def _is_geometry_element(element: Any) -> bool:
    if not isinstance(element, ReferenceFE) or getattr(element, "nodes", None) is None or element.order < 1:
        return False
    given, expected = nodes_of(element), geometry_element(element.polytope, element.order, is_serendipity(element))
    return element is expected or (element.num_dofs == expected.num_dofs and np.allclose(given, nodes_of(expected)))


def _check_nodes(nodes: np.ndarray, types: np.ndarray, elements: tuple[ReferenceFE, ...], num_nodes: int) -> None:
    if not len(nodes):
        return
    counts = np.array([element.num_dofs for element in elements])
    if len(elements) == 1 and nodes.shape[1] == counts[0] and 0 <= nodes.min() <= nodes.max() < num_nodes:
        return
    if counts[types].max() > nodes.shape[1]:
        raise MeshError(f"the cells have up to {counts[types].max()} nodes, but only {nodes.shape[1]} are given")
    used = np.arange(nodes.shape[1]) < counts[types, None]
    wrong = np.where(used, (nodes < 0) | (nodes >= num_nodes), nodes != -1)
    if wrong.any():
        cell, column = np.argwhere(wrong)[0]
        if not used[cell, column]:
            raise MeshError(f"cell {cell} has {counts[types[cell]]} nodes, so the rest of its row must be -1")
        raise MeshError(
            f"cell {cell} has the vertex id {nodes[cell, column]}, which is out of range: "
            f"there are {num_nodes} points, counted from 0"
        )


@cache
def _sampling(element: ReferenceFE) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """What `classify_cells` needs to know of an element."""
    polytope = element.polytope
    # det J is sampled on a lattice about as fine as its own degree.
    degree = polytope.dim * element.order - (polytope.dim if polytope.is_simplex else 1)
    steps = max(1, min(degree, {1: 20, 2: 12, 3: 6}.get(polytope.dim, 2)))
    steps *= 2 if element.order > 1 and steps < 4 else 1
    points = np.indices((steps + 1,) * polytope.dim).reshape(polytope.dim, -1).T
    for axes in np.split(np.arange(polytope.dim), np.cumsum(polytope.factors)[:-1]):
        points = points[points[:, axes].sum(axis=1) <= steps]
    points = np.vstack([polytope.vertices.mean(axis=0), points / steps])
    gradients = np.stack([element.shapefuns.tabulate(points, (j,)) for j in range(polytope.dim)], axis=-1)
    unit_vertices = np.flatnonzero(polytope.vertices.sum(axis=1) == 1).astype(np.int32)
    return polytope.num_vertices, unit_vertices, frozen(nodes_of(element)), frozen(gradients)
