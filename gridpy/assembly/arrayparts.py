"""Any cell-wise arrays of matrices or vectors, with any dof maps, as parts."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridpy.arrays import ArrayBlock, array_cache, getblock
from gridpy.arrays.blocks import stack_block
from gridpy.arrays.protocol import combine_readers, index_array, read_all_types, type_reader
from gridpy.assembly.parts import Part
from gridpy.errors import ArgumentError, FormError, ShapeError
from gridpy_ext.cell_loop import NUM_LANES, Step, run_steps

_BLOCK_VALUES = 65536


class ArrayPart(Part):
    """Entries of one type of any cell-wise array, with any cell-wise arrays of dof ids."""

    calls_python = True

    def __init__(self, array: Any, id_arrays: Sequence[Any], cells: np.ndarray) -> None:
        self._array, self._cells, self.num_cells = array, cells, len(cells)
        self._ids = [index_array(stack_block(getblock(array_cache(a), a, cells)), "dof ids").copy() for a in id_arrays]
        if any(ids.ndim != 2 for ids in self._ids):
            raise ArgumentError("a dof map must have a vector of ids for each cell")
        self._shape = tuple(ids.shape[1] for ids in self._ids)
        self.rows, self.columns = np.indices((*self._shape, 1)[:2], np.int32).reshape(2, -1)
        self.block_size = self.passed_block_size = max(1, _BLOCK_VALUES // max(1, len(self.rows)))
        self.id_keys = [(ids.shape, ids.dtype, hashlib.sha1(ids.data).digest()) for ids in self._ids]
        self.is_complex = True  # so that the first block is let through to tell
        self.is_complex = np.iscomplexobj(self.entries(self.workspace(), slice(1)))
        self.sources = np.arange(len(self.rows) * (1 + self.is_complex)).reshape(len(self.rows), 1 + self.is_complex).T

    def ids(self, axis: int) -> np.ndarray:
        return self._ids[axis]

    def workspace(self, is_passed: bool = False) -> Any:
        return array_cache(self._array)

    def pass_to(self, steps: tuple[Step, ...], workspace: Any, cells: slice) -> None:
        out = np.require(self.entries(workspace, cells), complex if self.is_complex else float, ["C", "A", "W"])
        run_steps(steps, self._cells[cells], np.empty((0, NUM_LANES)), out.view(float), cells.start)

    def entries(self, workspace: Any, cells: slice) -> np.ndarray:
        indices = self._cells[cells]
        block = getblock(workspace, self._array, indices)
        if isinstance(block, ArrayBlock) or (isinstance(block, list) and isinstance(block[0], ArrayBlock)):
            raise ArgumentError(
                "to assemble ArrayBlocks, pass their DomainContribution, or each block with its own ids"
            )
        block = stack_block(block)
        if block.shape[1:] != self._shape:
            raise ShapeError(f"cell {indices[0]} has an entry of shape {block.shape[1:]}, but {self._shape} dof ids")
        if np.iscomplexobj(block) and not self.is_complex:
            raise FormError("the first cell's entries are real, but others are complex: make them all complex")
        block = np.ascontiguousarray(block, complex if np.iscomplexobj(block) else float).reshape(len(indices), -1)
        if not np.isfinite(block).all():
            raise FormError(
                f"the entry of cell {indices[np.isfinite(block).all(axis=1).argmin()]} holds NaN or infinity"
            )
        return block


def array_parts(array: Any, id_arrays: Sequence[Any]) -> Iterator[Part]:
    """The parts of an array of cell vectors with `(rows,)`, or of cell matrices with `(rows, columns)`."""
    arrays = [array, *id_arrays]
    if not all(hasattr(a, "__len__") and hasattr(a, "__getitem__") for a in arrays):
        raise ArgumentError(f"expected cell-wise arrays, but got {[type(a).__name__ for a in arrays]}")
    if len(set(map(len, arrays))) > 1:
        raise ArgumentError(f"the cell-wise array and its dof maps differ in length: {list(map(len, arrays))}")
    types = read_all_types(combine_readers([type_reader(a) for a in arrays]), len(array)) if len(array) else None
    groups = [np.arange(len(array))] if types is None else [np.flatnonzero(types == k) for k in np.unique(types)]
    parts = (ArrayPart(array, id_arrays, cells) for cells in groups if len(cells))
    return (part for part in parts if len(part.rows))
