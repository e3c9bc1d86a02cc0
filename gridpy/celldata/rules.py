"""Points in the reference cell, with or without weights, for the cells of a triangulation."""

from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.arrays import CompressedArray, Fill, array_cache, getblock
from gridpy.arrays.blocks import stack_block
from gridpy.arrays.protocol import entry_types
from gridpy.errors import ArgumentError
from gridpy.geometry import Triangulation


class Rule:
    """`points` (c, n, dim) and `weights` (c, n) for a block of cells. c is 1 if they are the same for all."""

    def __init__(self, points: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.points = points
        self.weights = np.ones(points.shape[:2]) if weights is None else weights
        self.num_points = points.shape[1]

    @cached_property
    def key(self) -> tuple[Any, ...]:
        return self.points.shape, self.points.tobytes(), self.weights.tobytes()

    def for_each_cell(self) -> "Rule":
        """This rule in a form that does not pass for a shared one, even if it is that of a single cell."""
        return self if len(self.points) > 1 else Rule(self.points.repeat(2, axis=0), self.weights.repeat(2, axis=0))


class CellRules:
    """The reference points, and perhaps weights, of each cell, from cell-wise arrays.

    Cells that agree in every array of `kinds` have as many points. If `is_shared`, they have the same points.
    """

    first_cell = np.zeros(1, np.int32)  # where functions that cannot be traced are tried out

    def __init__(self, triangulation: Triangulation, cell_points: Any, cell_weights: Any = None) -> None:
        self.triangulation, self.cell_points, self.cell_weights = triangulation, cell_points, cell_weights
        self._arrays = [array for array in (cell_points, cell_weights) if array is not None]
        for array in self._arrays:
            if len(array) != triangulation.num_cells:
                raise ArgumentError(f"got points or weights for {len(array)} cells, but {triangulation} has others")
        self.is_shared = all(isinstance(array, (Fill, CompressedArray)) for array in self._arrays)
        kinds = [array.ids if isinstance(array, CompressedArray) else entry_types(array) for array in self._arrays]
        self.kinds = [ids for ids in kinds if ids is not None]
        self._shared: dict[tuple[int, ...], Rule] = {}

    def rule(self, cells: np.ndarray) -> Rule:
        """The rule of some cells of one kind."""
        if not self.is_shared:
            return self._checked(*(stack_block(getblock(array_cache(a), a, cells)) for a in self._arrays))
        kind = tuple(int(ids[cells[0]]) for ids in self.kinds)
        if kind not in self._shared:
            self._shared[kind] = self._checked(*(np.asarray(array[int(cells[0])])[None] for array in self._arrays))
        return self._shared[kind]

    def _checked(self, points: np.ndarray, weights: np.ndarray | None = None) -> Rule:
        dim = self.triangulation.num_cell_dims
        if points.ndim != 3 or points.shape[2] != dim or not points.shape[1]:
            raise ArgumentError(f"the reference points of a cell must have shape (n, {dim}), not {points.shape[1:]}")
        if weights is not None and weights.shape != points.shape[:2]:
            raise ArgumentError(f"a cell has {points.shape[1]} points, but weights of shape {weights.shape[1:]}")
        return Rule(points.astype(float), None if weights is None else weights.astype(float))


def by_cell_type(triangulation: Triangulation, values: list[Any]) -> Any:
    """The cell-wise array with `values[t]` on the cells of type t."""
    if len(values) == 1:
        return Fill(values[0], triangulation.num_cells)
    return CompressedArray(values, triangulation.grid.cell_types)
