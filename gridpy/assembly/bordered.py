"""Assembling all but a few rows and columns in place, and those few, the border, from the cells that touch them."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from gridpy.assembly.parts import Part
from gridpy.assembly.scattering import Scattering

_FEWEST_ENTRIES_AT_ONCE = 2**16


class BorderedScattering(Scattering):
    """Leaves the ascending `left_out[0]` rows and `left_out[1]` columns out of its matrices and vectors.

    It numbers them as fixed dofs, ahead of the Dirichlet ones.
    """

    def __init__(self, whole_shape: tuple[int, int], dtype: Any, left_out: tuple[np.ndarray, np.ndarray]) -> None:
        super().__init__((whole_shape[0] - len(left_out[0]), whole_shape[1] - len(left_out[1])), dtype)
        self._left_out = left_out

    def system(
        self, matrix_parts: Sequence[Part], vector_parts: Sequence[Part], fixed_values: Any, out: tuple[Any, Any]
    ) -> tuple[Any, np.ndarray]:
        padded = None if fixed_values is None else np.pad(fixed_values, (len(self._left_out[1]), 0))
        return super().system(matrix_parts, vector_parts, padded, out)

    def border(self, parts: Sequence[Part], rank: int) -> list[np.ndarray]:
        """The values, rows and, for `rank` 2, columns of the cell entries that were left out, by their original ids."""
        found = [[np.zeros(0), *[np.zeros(0, int)] * rank]]
        for part in parts:
            cells = np.unique(np.concatenate([self._border_cells(part, axis) for axis in range(rank)]))
            if len(cells):
                workspace, local_ids = part.workspace(), (part.rows, part.columns)
                values = np.array([part.entries(workspace, slice(cell, cell + 1))[0].copy() for cell in cells])
                ids = [self.ids(part, axis)[cells][:, local_ids[axis]] for axis in range(rank)]
                is_wanted = np.any([self._is_left_out(own, axis) for axis, own in enumerate(ids)], axis=0)
                is_wanted &= ids[0] >= -len(self._left_out[0])
                found.append([values[is_wanted], *(self._original(own[is_wanted], k) for k, own in enumerate(ids))])
        return [np.concatenate(arrays) for arrays in zip(*found, strict=True)]

    def _id_key(self, part: Part, axis: int) -> Hashable:
        return part.id_keys[axis], self._left_out[axis].tobytes()

    def _new_ids(self, part: Part, axis: int) -> np.ndarray:
        ids, left_out = part.ids(axis).copy(), self._left_out[axis].tolist()
        ids[ids < 0] -= len(left_out)
        for k, dof in reversed(list(enumerate(left_out))):
            ids[ids == dof] = -1 - k
            ids -= ids > dof
        return ids

    def _original(self, ids: np.ndarray, axis: int) -> np.ndarray:
        left_out, is_left_out = self._left_out[axis], self._is_left_out(ids, axis)
        shifts = np.searchsorted(left_out - np.arange(len(left_out)), ids, "right")
        original = ids + np.where(ids < 0, len(left_out), shifts)
        original[is_left_out] = left_out[-1 - ids[is_left_out]]
        return original

    def _is_left_out(self, ids: np.ndarray, axis: int) -> np.ndarray:
        return (ids < 0) & (ids >= -len(self._left_out[axis]))

    def _border_cells(self, part: Part, axis: int) -> np.ndarray:
        def find() -> np.ndarray:
            ids = self.ids(part, axis)
            return np.flatnonzero(self._is_left_out(ids, axis)) // ids.shape[1]

        return self._kept.get(("border", self._id_key(part, axis)), find)


class BorderedMatrix:
    """The matrix `rest`, plus `block` in these `rows` and `columns`."""

    def __init__(self, block: Any, rest: Any, rows: np.ndarray, columns: np.ndarray) -> None:
        self._block, self._rest, self._rows, self._columns, self.shape = block, rest, rows, columns, rest.shape

    @property
    def T(self) -> "BorderedMatrix":
        return BorderedMatrix(self._block.T, self._rest.T, self._columns, self._rows)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        product = np.atleast_1d(self._rest @ x)
        product[self._rows] += self._block @ x[self._columns]
        return product

    def __abs__(self) -> "BorderedMatrix":
        return BorderedMatrix(_Magnitudes(self._block), abs(self._rest), self._rows, self._columns)


class _Magnitudes:
    """`abs` of a CSR or CSC array, taken a piece at a time."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    @property
    def T(self) -> "_Magnitudes":
        return _Magnitudes(self._matrix.T)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        matrix, indptr, product = self._matrix, self._matrix.indptr, np.zeros(self._matrix.shape[0])
        starts = np.arange(0, matrix.nnz, max(_FEWEST_ENTRIES_AT_ONCE, *matrix.shape), dtype=indptr.dtype)
        for first, stop in pairwise(np.unique([*np.searchsorted(indptr, starts), len(indptr) - 1])):
            entries = slice(indptr[first], indptr[stop])
            arrays = np.abs(matrix.data[entries]), matrix.indices[entries], indptr[first : stop + 1] - indptr[first]
            if matrix.format == "csr":
                product[first:stop] = sparse.csr_array(arrays, (stop - first, len(x))) @ x
            else:
                product += sparse.csc_array(arrays, (len(product), stop - first)) @ x[first:stop]
        return product
