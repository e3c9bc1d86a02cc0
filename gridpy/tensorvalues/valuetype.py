"""The type of the values of a finite element space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError


@dataclass(frozen=True)
class ValueType:
    """What `float`, `VectorValue[3]` or `SymTensorValue[2]` name: a shape, and a symmetry within pairs of indices."""

    shape: tuple[int, ...]
    symmetric: bool = False

    @staticmethod
    def of(value_type: Any) -> ValueType:
        """The value type that `float`, `complex` or a subscripted tensor class names."""
        if isinstance(value_type, ValueType):
            return value_type
        if isinstance(value_type, type) and issubclass(value_type, (float, complex)):
            return ValueType(())
        raise ArgumentError(f"a value type is float, VectorValue[n], TensorValue[n, m] or the like, not {value_type!r}")

    @cached_property
    def component_index(self) -> np.ndarray:
        """For each entry, which independent component it is. Those count row by row, over the upper triangle."""
        if not self.symmetric:
            return np.arange(int(np.prod(self.shape))).reshape(self.shape)
        pair = np.empty(self.shape[:2], dtype=int)
        rows, columns = np.triu_indices(self.shape[0])
        pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
        return pair if len(self.shape) == 2 else np.add.outer(pair * len(rows), pair)

    @property
    def num_components(self) -> int:
        """The number of independent components."""
        return int(self.component_index.max()) + 1

    def __repr__(self) -> str:
        if self.symmetric:
            return f"{'SymTensorValue' if len(self.shape) == 2 else 'SymFourthOrderTensorValue'}[{self.shape[0]}]"
        names = ("VectorValue", "TensorValue", "ThirdOrderTensorValue", "MultiValue")
        return f"{names[min(len(self.shape), 4) - 1]}{list(self.shape)}" if self.shape else "float"
