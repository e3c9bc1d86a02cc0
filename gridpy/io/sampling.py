"""Fields at the nodes of Lagrange cells, which is how VTK holds them."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from gridpy.celldata import CellField
from gridpy.celldata.cellfield import coordinates
from gridpy.celldata.expression import Expression
from gridpy.celldata.pointvalues import centres
from gridpy.celldata.rules import Rule
from gridpy.celldata.terminals import CellValues, Coordinate, ShapeTerminal
from gridpy.celldata.transfer import transferred
from gridpy.errors import FormError
from gridpy.fespaces.numbering import DofNumbering
from gridpy.fields.basis import Basis
from gridpy.fields.orthogonal import OrthogonalBasis
from gridpy.geometry import DiscreteModel, Grid, Triangulation
from gridpy.geometry.localfaces import match_nodes, nodes_of
from gridpy.referencefes import Polytope, ReferenceFE, geometry_element
from gridpy.referencefes.quadrature import collapsed_rule
from gridpy.tensorvalues.multivalue import entries_of, shape_of
from gridpy.tracing.graph import ordered_nodes, symbols
from gridpy.tracing.scalar import is_complex

MAX_ORDER = 10
_BLOCK_POINTS = 65536


def traced_on(f: Any, domain: Triangulation) -> Any:
    """The traced value on `domain` of whatever `CellField` takes, or of a cell field of another mesh."""
    if isinstance(f, CellField) and f.triangulation.model is not domain.model:
        f = transferred(f, domain)
    value = CellField(f, domain)._traced(centres(domain), on_all_ranks=True)
    for symbol in symbols(entries_of(value)):
        if symbol.terminal.kind in ("test", "trial"):
            raise FormError(f"{symbol} has no values")
    return value


def values_at(domain: Triangulation, value: Any, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A traced `value` (cells, points, *shape) at the same reference `points` in `cells` of one type."""
    entries = entries_of(value)
    result = np.empty((len(cells), len(points), len(entries)), complex if any(map(is_complex, entries)) else float)
    expression, rule, size = Expression(domain, entries), Rule(points[None]), 1 + _BLOCK_POINTS // len(points)
    for start in range(0, len(cells), size):
        result[start : start + size] = expression.values(cells[start : start + size], rule)
    return result.reshape(*result.shape[:2], *shape_of(value))


def default_order(domain: Triangulation, values: Iterable[Any]) -> int:
    """The highest degree of the geometry and of the elements in `values`; at least 2 unless these are linear."""
    entries = [entry for value in values for entry in entries_of(value)]
    order, varying = max(element.order for element in domain.grid.elements), set()
    for node in ordered_nodes(entries):
        if node.op == "leaf":
            terminal = node.data.terminal
            if isinstance(terminal, ShapeTerminal):
                degree = max(map(_degree, terminal.shapes.bases, terminal.triangulation.grid.polytopes))
                order, varies = max(order, degree), degree > len(node.data.derivative)
            else:
                varies = not isinstance(terminal, CellValues) and terminal.kind != "normal"
                order = max(order, 2 if varies and not isinstance(terminal, Coordinate) else 1)
        else:
            flags = [id(arg) in varying for arg in node.args]
            varies = any(flags)
            is_scaling = sum(flags) == 1 and (node.op == "multiply" or (node.op == "divide" and flags[0]))
            if varies and not is_scaling and node.op not in ("add", "subtract", "negative"):
                order = max(order, 2)
        if varies:
            varying.add(id(node))
    return min(order, MAX_ORDER)


@lru_cache(maxsize=64)
def _degree(basis: Basis, polytope: Polytope) -> int:
    for degree in range(MAX_ORDER if polytope.dim else 0):
        points, weights = collapsed_rule(polytope, 2 * degree + 4)
        values = basis.tabulate(points).reshape(len(points), -1)
        modes = OrthogonalBasis(polytope.factors, degree).tabulate(points)
        if np.abs(values - modes @ ((modes.T * weights) @ values)).max() < 1e-9 * np.abs(values).max():
            return degree
    return MAX_ORDER if polytope.dim else 0


def is_continuous(value: Any) -> bool:
    """Whether a traced value is made of continuous things only."""
    return all(s.terminal.is_continuous and not s.derivative and s.side is None for s in symbols(entries_of(value)))


class Sampling:
    """The cells of `domain` as Lagrange cells of `order`, in `grid`. Unless `is_shared`, each has nodes of its own."""

    def __init__(self, domain: Triangulation, order: int, is_shared: bool) -> None:
        self.domain, types = domain, domain.grid.cell_types
        self._elements = [geometry_element(p, order if p.dim else 1) for p in domain.grid.polytopes]
        self._cells = [np.flatnonzero(types == k) for k in range(len(self._elements))]
        sizes = np.array([element.num_dofs for element in self._elements])
        is_node = np.arange(sizes.max()) < sizes[types, None]
        self._ids, self._num_nodes = np.full(is_node.shape, -1), int(is_node.sum())
        if not is_shared or not domain.num_cells:
            self._ids[is_node] = np.arange(self._num_nodes)
        elif order == 1 or not domain.num_cell_dims:
            used, self._ids[is_node] = np.unique(domain.grid._corner_nodes[is_node], return_inverse=True)
            self._num_nodes = len(used)
        else:
            numbering = DofNumbering(_unfolded(domain), self._elements, True)
            self._ids[is_node], self._num_nodes = numbering.ids[is_node], numbering.num_dofs
        self.grid = object.__new__(Grid)
        self.grid._set(self.at_nodes(coordinates(domain.num_point_dims)), self._ids, types, tuple(self._elements))

    def at_nodes(self, value: Any) -> np.ndarray:
        """A traced value (nodes, *shape) at the nodes of `grid`."""
        dtype = complex if any(map(is_complex, entries_of(value))) else float
        result = np.empty((self._num_nodes, *shape_of(value)), dtype)
        for element, cells in zip(self._elements, self._cells, strict=True):
            result[self._ids[cells, : element.num_dofs]] = values_at(self.domain, value, cells, nodes_of(element))
        return result


def at_centres(domain: Triangulation, value: Any) -> np.ndarray:
    """A traced value (cells, *shape) in the middle of each cell."""
    result = np.empty(
        (domain.num_cells, *shape_of(value)), complex if any(map(is_complex, entries_of(value))) else float
    )
    for k, polytope in enumerate(domain.grid.polytopes):
        cells = np.flatnonzero(domain.grid.cell_types == k)
        result[cells] = values_at(domain, value, cells, polytope.vertices.mean(axis=0, keepdims=True))[:, 0]
    return result


def _unfolded(domain: Triangulation) -> Triangulation:
    """The same cells, with the two sides of a periodic boundary apart."""
    if not domain.model.periodic_links:
        return domain
    model = object.__new__(DiscreteModel)
    model._connect(domain.grid, None, None)
    return Triangulation(model)


def positively_oriented(element: ReferenceFE, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`nodes` (cells, nodes) with the left-handed cells mirrored: VTK would give those a negative volume."""
    dim, reference = element.polytope.dim, nodes_of(element)
    if dim < 2 or dim != points.shape[1]:
        return nodes
    neighbours = match_nodes(np.eye(dim) / element.order, reference)
    is_mirrored = np.linalg.slogdet(points[nodes[:, neighbours]] - points[nodes[:, :1]])[0] < 0
    return np.where(is_mirrored[:, None], nodes[:, match_nodes(reference[:, [1, 0, 2][:dim]], reference)], nodes)
