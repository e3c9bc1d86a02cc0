"""Shape functions tabulated at the points of a rule, as seen from the cells that the rule belongs to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.celldata.kronecker import Kronecker, factorise, point_grid
from gridpy.celldata.lowering import Shape
from gridpy.celldata.rules import Rule
from gridpy.celldata.terminals import Source
from gridpy.referencefes import Polytope

ROUNDING = 2e-14  # of a tabulated value, relative to the largest in its table


class Frame(NamedTuple):
    """How the cell being evaluated on lies in the cell of a source: its vertices there, and which facet it is."""

    host: Polytope
    vertices: tuple[int, ...]
    local_facet: int


def _snapped(table: np.ndarray) -> np.ndarray:
    """With exact integers where they are meant, so that differences of coordinates far from the origin stay exact."""
    nearest = np.rint(table)
    return np.where(np.abs(table - nearest) <= ROUNDING * min(1, np.abs(table).max()), nearest, table)


def _compact(table: np.ndarray) -> np.ndarray:
    is_constant = np.abs(table - table[:, :1]).max() <= ROUNDING * np.abs(table).max()
    return table[:, :1] if is_constant else table


class Tables:
    """`tables[shape]` is an array (cells, points, shape functions). An axis along which it is constant has length 1."""

    def __init__(self, sources: Sequence[Source], frames: Sequence[Frame], rule: Rule, shared: dict[Any, Any]) -> None:
        self._sources, self._frames, self.rule = sources, frames, rule
        self.is_on_facets = any(frame.local_facet >= 0 for frame in frames)
        is_shared = self.is_on_facets and len(rule.points) == 1
        self._tabulated = shared.setdefault((frames[0], rule.key), {}) if is_shared else {}
        self._factorised: dict[Any, Kronecker | None] = {}

    def identity(self, index: int) -> Any:
        """What is equal for sources with the same tables."""
        return id(self._sources[index].basis), self._frames[index], self._sources[index].is_affine

    def name(self, shape: Shape | None) -> Any:
        """What is equal for shapes with the same table."""
        return shape and (self.identity(shape.source), *shape[2:])

    def __getitem__(self, shape: Shape | None) -> np.ndarray:
        if shape is None:
            return np.ones((1, 1, 1))
        key = self.identity(shape.source), shape.derivative
        if key not in self._tabulated:
            self._tabulated[key] = [_compact(table) for table in np.moveaxis(self._tabulate(shape), -1, 0)]
        return self._tabulated[key][shape.entry]

    @cached_property
    def _grid(self) -> np.ndarray | None:
        return point_grid(self.rule.points[0]) if len(self.rule.points) == 1 else None

    @cached_property
    def factorised_weights(self) -> Kronecker | None:
        """The weights of the rule as a product over directions, if they are one."""
        return None if self._grid is None else factorise([self.rule.weights.T], self._grid)

    def factorised(self, shapes: Sequence[Shape | None]) -> Kronecker | None:
        """The tables of `shapes`, which are of one source, as products over directions, if they are such."""
        if self._grid is None or (shapes[0] and self._frames[shapes[0].source].host.dim != self._grid.ndim):
            return None
        key = tuple(map(self.name, shapes))
        if key not in self._factorised:
            self._factorised[key] = factorise([self[shape][0] for shape in shapes], self._grid)
        return self._factorised[key]

    def _tabulate(self, shape: Shape) -> np.ndarray:
        source, frame, own = self._sources[shape.source], self._frames[shape.source], self._frames[0].host
        assert source.basis is not None
        if source.is_affine and shape.derivative:
            batch, points = (1, 1), frame.host.vertices.mean(axis=0, keepdims=True)
        else:
            batch = self.rule.points.shape[:2]
            points = self.rule.points.reshape(batch[0] * batch[1], own.dim)
            points = points if frame == self._frames[0] else frame.host.embed(frame.vertices, own, points)
        table = source.basis.tabulate(points, shape.derivative).reshape(*batch, len(source.basis), -1)
        return _snapped(table) if batch[0] == 1 else table
