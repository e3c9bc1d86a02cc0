"""What every reader ends with: blocks of elements of all dimensions and groups of them, made into a model."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridpy.errors import MeshError
from gridpy.geometry import DiscreteModel, Grid, TagSpec
from gridpy.geometry.celltypes import cell_name, cell_type
from gridpy.geometry.grid import checked_coordinates
from gridpy.geometry.indices import check_ids, checked_integers, index_type, union
from gridpy.referencefes import HEX, QUAD, SEGMENT, TET, TRI, VERTEX, WEDGE, ReferenceFE

POLYTOPES = {(p.dim, p.num_vertices): p for p in (VERTEX, SEGMENT, TRI, QUAD, TET, HEX, WEDGE)}


class Block(NamedTuple):
    """Elements of one kind. `nodes` (n, element.num_dofs) is in gridpy's node order.

    The `ids` (n,) of all blocks together number the elements from 0, in the file's order.
    """

    element: ReferenceFE
    nodes: np.ndarray
    ids: np.ndarray


class Group(NamedTuple):
    """A future tag: the `ids` of its elements, which may differ in dimension."""

    name: str | None
    number: int | None
    ids: np.ndarray


class Numbering:
    """Finds where a file's labels (sparse, shuffled, from any start) are in their array."""

    def __init__(self, labels: np.ndarray) -> None:
        self._table = None
        if labels.min(initial=0) >= 0 and labels.max(initial=0) <= 8 * len(labels):
            # Both ends stay -1, for labels out of range.
            self._table = np.full(labels.max(initial=0) + 3, -1, index_type(len(labels)))
            self._table[labels + 1] = np.arange(len(labels))
        else:
            self._sorted, self._places = np.unique(labels, return_index=True)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The index of each label, or -1."""
        if self._table is not None:
            return self._table.take(labels + 1, mode="clip")
        at = np.minimum(np.searchsorted(self._sorted, labels), len(self._sorted) - 1)
        return np.where(self._sorted[at] == labels, self._places[at], -1)


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The parts end to end, with no copy of a single one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def split_by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct integer with the ascending indices at which it stands."""
    if len(values) and values.min() == values.max():
        yield int(values[0]), np.arange(len(values))
    elif len(values):
        order = np.argsort(values, kind="stable")
        for indices in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[indices[0]]), indices


def named_block(name: str, nodes: np.ndarray, first_id: int, num_nodes: int) -> Block:
    """A block of consecutive elements that are given in meshio's cell name and node order."""
    kind = cell_type(name)
    nodes = checked_integers(nodes, f"the nodes of the {name} cells")
    if nodes.ndim != 2 or nodes.shape[1] != kind.element.num_dofs:
        raise MeshError(f"{name} cells have {kind.element.num_dofs} nodes each, but their array is {nodes.shape}")
    check_ids(nodes, num_nodes, f"the block of {name} cells", "node")
    return Block(kind.element, nodes[:, kind.columns].astype(np.int64), first_id + np.arange(len(nodes)))


def build_model(
    points: np.ndarray,
    blocks: Sequence[Block],
    groups: Sequence[Group],
    links: Sequence[np.ndarray] = (),
    merge_repeats: bool = False,
) -> DiscreteModel:
    """The elements of the highest dimension become the cells; the others only say which faces are tagged.

    `links` are periodic (image node, source node) pairs. With `merge_repeats`, elements that have the same nodes
    are one cell, which stands where the first does.
    """
    blocks = _join_blocks(blocks)
    dim = max((block.element.polytope.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("the mesh has no cells" + (", only points" if blocks else ""))
    is_cell = np.zeros(sum(len(block.ids) for block in blocks), bool)
    original = np.arange(len(is_cell) if merge_repeats else 0)
    cells = []
    for element, nodes, ids in blocks:
        check_ids(nodes, len(points), "an element", "node")
        if element.polytope.dim == dim:
            if merge_repeats:
                original[ids] = ids[first_equal_rows(nodes)]
                nodes, ids = nodes[original[ids] == ids], ids[original[ids] == ids]
            is_cell[ids] = True
            cells.append(Block(element, nodes, ids))
    cell_of = np.cumsum(is_cell, dtype=index_type(len(is_cell))) - 1
    if merge_repeats:
        cell_of = cell_of[original]

    grid = _build_grid(_drop_flat_axes(checked_coordinates(points), cells, dim), cells, cell_of)
    tags = _build_tags(grid, blocks, groups, cell_of)
    return DiscreteModel(grid, tags=tags, periodic=[link for link in links if len(link)] or None)


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def first_equal_rows(rows: np.ndarray) -> np.ndarray:
    """For each row, the first row that has the same entries in any order."""
    # A sum of scrambled entries shows cheaply that no row repeats, which is the usual case.
    scrambled = (rows.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (scrambled ^ (scrambled >> np.uint64(29))).sum(axis=1)
    first, ordered = np.arange(len(rows)), np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return first
    entries = np.sort(rows, axis=1)
    order = np.lexsort(entries.T)
    is_new = np.append(True, np.diff(entries[order], axis=0).any(axis=1))
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first


def _join_blocks(blocks: Sequence[Block]) -> list[Block]:
    """One block an element, and no empty ones."""
    by_element: dict[int, list[Block]] = {}
    for block in blocks:
        if len(block.ids):
            by_element.setdefault(id(block.element), []).append(block)
    return [
        Block(parts[0].element, joined([part.nodes for part in parts]), joined([part.ids for part in parts]))
        for parts in by_element.values()
    ]


def _build_grid(points: np.ndarray, blocks: Sequence[Block], cell_of: np.ndarray) -> Grid:
    if len(blocks) == 1 and (blocks[0].ids[1:] > blocks[0].ids[:-1]).all():
        return Grid(points, blocks[0].nodes, None, [blocks[0].element])
    num_cells = sum(len(block.ids) for block in blocks)
    cell_nodes = np.full((num_cells, max(block.nodes.shape[1] for block in blocks)), -1, index_type(len(points)))
    cell_types = np.empty(num_cells, np.uint8)
    for index, (_, nodes, ids) in enumerate(blocks):
        cells = cell_of[ids]
        cell_nodes[cells, : nodes.shape[1]], cell_types[cells] = nodes, index
    return Grid(points, cell_nodes, cell_types, tuple(block.element for block in blocks))


def _build_tags(grid: Grid, blocks: Sequence[Block], groups: Sequence[Group], cell_of: np.ndarray) -> list[TagSpec]:
    """Elements that are off the cells, such as a circle's centre or a construction line, are left out."""
    dim = grid.num_cell_dims
    is_vertex = np.zeros(grid.num_nodes, bool)
    is_vertex[union([grid._corner_nodes], grid.num_nodes)] = True
    # Cells, the bulk of the elements, are found by `cell_of` whatever their block, so they all stay at -1.
    block_of, row_of, is_loose = (
        np.full(len(cell_of), -1, np.int16),
        np.empty_like(cell_of),
        np.zeros(len(cell_of), bool),
    )
    for index, (element, nodes, ids) in enumerate(blocks):
        if element.polytope.dim < dim:
            block_of[ids], row_of[ids] = index, np.arange(len(ids))
            is_loose[ids] = ~is_vertex[nodes[:, : element.polytope.num_vertices]].all(axis=1)
            if element.polytope.dim > 0 and is_loose[ids].any():
                warn(
                    f"{is_loose[ids].sum()} {cell_name(element)} elements are not faces of the cells, which have "
                    f"dimension {dim}. They are left out of the model and its tags"
                )
    tags = []
    for name, number, ids in groups:
        members: dict[int, list[np.ndarray]] = {}
        ids = ids[~is_loose[ids]] if is_loose.any() else ids
        for index, places in split_by_value(block_of[ids]):
            own = ids if len(places) == len(ids) else ids[places]
            if index < 0:
                tags.append(TagSpec(name, number, dim, cell_of[own], None))
            else:
                polytope = blocks[index].element.polytope
                members.setdefault(polytope.dim, []).append(blocks[index].nodes[row_of[own], : polytope.num_vertices])
        tags += [TagSpec(name, number, d, None, parts) for d, parts in members.items()]
    lost = {group.name or group.number for group in groups if len(group.ids)} - {tag.name or tag.number for tag in tags}
    if lost:
        warn(f"no cell touches {', '.join(sorted(map(repr, lost)))}, so the model has no such tag")
    return tags


def _drop_flat_axes(points: np.ndarray, cells: Sequence[Block], dim: int) -> np.ndarray:
    """z = 0 means 2D. Stray points have no say, and a CAD kernel's rounding errors count as zero."""
    num_axes = points.shape[1]
    if num_axes > dim:
        used = points[union([block.nodes for block in cells], len(points))]
        extent, reach = np.ptp(used, axis=0).max(), np.abs(used).max(axis=0)
        while num_axes > dim and reach[num_axes - 1] <= 1e-13 * extent:
            num_axes -= 1
    return points[:, :num_axes]
