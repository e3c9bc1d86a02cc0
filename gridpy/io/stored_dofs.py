"""What the dof values in a checkpoint mean, and their translation when gridpy has come to number or place dofs anew.

A space is stored with its "basis": the dofs of each cell, and the shape functions as values at points. That fixes the
function that a vector stands for, whatever the conventions of the release that wrote it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.fespaces import FESpace
from gridpy.fields.orthogonal import OrthogonalBasis
from gridpy.io.stored_meshes import Record
from gridpy.referencefes import ReferenceFE
from gridpy.referencefes.nodes import all_nodes


def basis_record(space: FESpace) -> Record:
    shapes, grid = space._shapes, space.triangulation.grid
    assert shapes.dof_ids is not None
    turns, types = shapes.transformations, []
    for element in space._elements:
        base, points = element.base, all_nodes(element.polytope, element.degree)
        tables = {"vertices": base.polytope.vertices, "points": points, "values": base.shapefuns.tabulate(points)}
        types.append({"degree": element.degree} | tables)
    return {
        "mapping": shapes.mapping,
        "components": space._elements[0].value_type.component_index.ravel(),
        "types": types,
        "cell_types": grid.cell_types,
        "cell_dofs": shapes.dof_ids.reshape(grid.num_cells, shapes.num_blocks, shapes.stride),
        "cell_matrices": turns.codes if turns else np.empty((grid.num_cells, 0), np.int32),
        "matrices": _matrix_records(turns.firsts, turns.matrices) if turns else [],
    }


def _matrix_records(firsts: Any, matrices: Any) -> list[Record]:
    return [{"first": first, "entries": matrix.tolist()} for first, matrix in zip(firsts, matrices, strict=True)]


class StoredBasis:
    """The `stored` basis of `space`. `corners` gives the vertex order that its cells had, if they are faces."""

    def __init__(self, space: FESpace, stored: Record, corners: np.ndarray | None) -> None:
        self._space, self._stored, self._current, self._corners = space, stored, basis_record(space), corners
        has_turned = corners is not None and not np.array_equal(corners, space.triangulation.grid._corner_nodes)
        self.is_current = not has_turned and _agree(stored, self._current)

    def translated(self, values: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Today's numbered and Dirichlet dof values of the function that had these."""
        if self.is_current:
            return values, fixed
        space, stored, current = self._space, self._stored, self._current
        # With the Dirichlet values reversed at the end, a negative id indexes its own value.
        old = _transformed(np.concatenate([values, fixed[::-1]])[stored["cell_dofs"]], stored, np.asarray)
        old = old[:, stored["components"][np.unique(current["components"], return_index=True)[1]]]
        ids, is_dof = current["cell_dofs"], np.zeros(current["cell_dofs"].shape, bool)
        new = np.zeros(ids.shape, space.dtype)
        for cells, matrix in self._changes:
            new[cells, :, : len(matrix)] = old[cells, :, : matrix.shape[1]] @ matrix.T
            is_dof[cells, :, : len(matrix)] = True
        ids, new = ids[is_dof], _transformed(new, current, np.linalg.inv)[is_dof]
        result = np.zeros(space._num_numbered_dofs + space.num_dirichlet_dofs, space.dtype)
        result[ids] = new
        if (np.abs(result[ids] - new) > 1e-8 * np.abs(new[np.isfinite(new)]).max(initial=0)).any():
            raise ValueError(f"a stored function jumps between cells, unlike those of {space}")
        return result[: space._num_numbered_dofs], result[space._num_numbered_dofs :][::-1].copy()

    @cached_property
    def _changes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Groups of cells, each with the matrix from the stored local dof values to today's."""
        elements, types, mapping = self._space._elements, self._stored["types"], self._stored["mapping"]
        return [
            (cells, _change_of_basis(elements[new].base, types[old], mapping, vertices))
            for cells, new, old, vertices in self._alike_cells()
        ]

    def _alike_cells(self) -> Iterator[tuple[np.ndarray, int, int, np.ndarray]]:
        """Cells, their type now and as stored, and the stored reference coordinates of the vertices of today."""
        grid = self._space.triangulation.grid
        columns = [grid.cell_types, self._stored["cell_types"]]
        if self._corners is not None:
            columns += list((grid._corner_nodes[:, :, None] == self._corners[:, None]).argmax(axis=2).T)
        kinds, kind_of_cell = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)
        for k, (new, old, *order) in enumerate(kinds.tolist()):
            vertices = grid.polytopes[new].vertices
            vertices = self._stored["types"][old]["vertices"][order[: len(vertices)]] if order else vertices
            yield np.flatnonzero(kind_of_cell.ravel() == k), new, old, vertices


def _change_of_basis(element: ReferenceFE, stored: Record, mapping: str, vertices: np.ndarray) -> np.ndarray:
    """The dofs of `element` (rows) of each stored shape function (columns)."""
    polytope, table = element.polytope, stored["values"]
    origin, tangents = vertices[0], vertices[polytope._unit_vertices] - vertices[0]
    modes = OrthogonalBasis(polytope.factors, stored["degree"])
    coefficients = np.linalg.solve(modes.tabulate(stored["points"]), table.reshape(len(table), -1))

    def stored_shapes(points: np.ndarray) -> np.ndarray:
        values = (modes.tabulate(origin + points @ tangents) @ coefficients).reshape(len(points), table.shape[1], -1)
        if mapping == "identity":
            return values
        return values @ (tangents.T if mapping == "covariant" else np.linalg.inv(tangents))

    weights = element.interpolation_weights
    matrix = np.einsum(
        "ipc,pjc->ij", weights.reshape(*weights.shape[:2], -1), stored_shapes(element.interpolation_points)
    )
    expected = stored_shapes(stored["points"])
    found = np.einsum("pic,ij->pjc", element.shapefuns.tabulate(stored["points"]).reshape(expected.shape), matrix)
    if mapping != element.mapping or not np.abs(found - expected).max() <= 1e-8 * np.abs(expected).max():
        raise ValueError(f"the stored shape functions are not those of {element}")
    return matrix


def _transformed(local: np.ndarray, basis: Record, prepare: Any) -> np.ndarray:
    """`local` (cells, blocks, dofs), changed in place by `prepare(matrix)` for each of a cell's matrices."""
    for column in basis["cell_matrices"].T:
        for code in np.unique(column[column >= 0]):
            first, matrix = basis["matrices"][code]["first"], prepare(basis["matrices"][code]["entries"])
            part = column == code, slice(None), slice(first, first + len(matrix))
            local[part] = local[part] @ matrix.T
    return local


def _agree(a: Any, b: Any) -> bool:
    """Whether two records are the same, but for the rounding that differs between machines."""
    if isinstance(b, dict):
        return all(_agree(a[key], b[key]) for key in b)
    if isinstance(b, list) and (not b or isinstance(b[0], dict)):
        return len(a) == len(b) and all(map(_agree, a, b))
    a, b = np.asarray(a), np.asarray(b)
    if b.dtype.kind != "f" or a.shape != b.shape:
        return np.array_equal(a, b)
    return bool(np.abs(a - b).max(initial=0) <= 1e-12 * np.abs(b).max(initial=1))
