"""Keeping a factorisation for as long as the matrix stays the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridpy.assembly.distributed import DistributedMatrix
from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.fespaces import FESpace
from gridpy.fespaces.sharing import Layout
from gridpy.solvers.interface import LinearSolver
from gridpy.solvers.system import EPSILON


class Setups:
    """Sets a linear solver up for one matrix after another. `matrix` is the last, which the caller may refill."""

    def __init__(self, solver: LinearSolver, space: FESpace) -> None:
        self._solver, self._space, self._ranks = solver, space, Layout(space).ranks
        self.matrix: Any = None
        self._symbolic: Any = None
        self._numerical: Any = None
        self._arrays: list[np.ndarray] = []
        self._key: Any = None

    def inverse(self, matrix: Any, key: Any = None) -> Callable[[np.ndarray], np.ndarray]:
        """The function that solves with `matrix`. A `key` promises that matrices with equal keys are equal."""
        self.matrix, self._key, arrays = matrix, None, _arrays_of(matrix)
        is_same = arrays and len(arrays) == len(self._arrays) and all(map(_is_same, arrays, self._arrays))
        if not self._ranks.all(is_same):
            self._arrays, self._numerical = [], None  # frees the old factors before the new ones are made
            self._symbolic = self._symbolic or self._solver.symbolic_setup(matrix, self._space)
            self._numerical = self._symbolic.numerical_setup(matrix)
            self._arrays = [array.copy() for array in arrays]
        self._key = key
        return self._numerical.solve

    def known(self, key: Any) -> Callable[[np.ndarray], np.ndarray] | None:
        """The last inverse if it had this key, which saves assembling the matrix."""
        return self._numerical.solve if self._ranks.all(key is not None and key == self._key) else None


def _arrays_of(matrix: Any) -> list[np.ndarray]:
    """All the numbers of a matrix, or nothing if they are not known."""
    if isinstance(matrix, DistributedMatrix):
        return _arrays_of(matrix.local)
    if isinstance(matrix, SparsePlusLowRank):
        return (arrays := _arrays_of(matrix.sparse)) and [*arrays, matrix.left, matrix.right]
    return [matrix.data, matrix.indices, matrix.indptr] if getattr(matrix, "format", None) == "csr" else []


def _is_same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and (np.array_equal(a, b) or bool((np.abs(a - b) <= 4 * EPSILON * np.abs(b)).all()))
