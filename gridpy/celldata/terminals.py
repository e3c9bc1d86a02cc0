"""The inputs of expressions on cells: coordinates, normals, data, finite element functions and bases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridpy.celldata.rules import Rule
from gridpy.errors import FormError
from gridpy.fields.basis import Basis
from gridpy.geometry import Triangulation
from gridpy.tensorvalues.multivalue import tensor
from gridpy.tensorvalues.valuetype import ValueType
from gridpy.tracing.scalar import leaf
from gridpy_ext.cell_loop import Gather, Step
from gridpy_ext.transformation import FaceMatrices, Transform


class Symbol(NamedTuple):
    """A leaf of a traced cell field: a physical derivative of one component of a terminal, on one side of a facet."""

    terminal: Terminal
    component: int
    derivative: tuple[int, ...] = ()
    side: int | None = None

    def __str__(self) -> str:
        return self.terminal.name


class Source(NamedTuple):
    """All that a derived program may know of a terminal on one type of cell. It refers to no mesh and no data.

    `kind` is "nodes", "dofs", "test" or "trial" for `num_blocks` combinations of `basis`, whose coefficients lie
    `stride` apart; "cell" or "point" for `num_blocks` given values; "coordinate", "normal", "pullback" or
    "increment". `geometry` is the index of the "nodes" source of the cell that it lives on.
    """

    kind: str
    geometry: int = 0
    num_blocks: int = 1
    is_complex: bool = False
    basis: Basis | None = None
    mapping: str = "identity"
    stride: int = 0
    is_affine: bool = False
    is_transformed: bool = False


class Terminal:
    """An input of expressions. One with a `triangulation` has values on that and on its faces."""

    name: str
    kind: str
    triangulation: Triangulation | None = None
    is_complex = False
    is_continuous = False

    def source(self, cell_type: int, geometry: int) -> Source:
        return Source(self.kind, geometry)

    def derivative(self, symbol: Symbol, direction: int) -> Any:
        return leaf(Symbol(self, symbol.component, (*symbol.derivative, direction), symbol.side), self.is_complex)

    def load(self, row: int, source: Source, cell_map: np.ndarray | None) -> list[Step]:
        """The steps that put its current data in the registers from `row` on."""
        return []

    def snapshot(self) -> Terminal:
        """A terminal that will `load` the data that this one has now."""
        return self

    def reads(self, array: np.ndarray) -> bool:
        """Whether its data may lie in the memory of `array`."""
        return False

    def value(self, value_type: ValueType) -> Any:
        """The tensor of its leaves."""
        leaves = [leaf(Symbol(self, k), self.is_complex) for k in range(value_type.num_components)]
        return tensor(value_type.shape, [leaves[k] for k in value_type.component_index.flat], value_type.symmetric)


@dataclass(frozen=True)
class Coordinate(Terminal):
    """The physical point. With a triangulation, its derivatives are taken along that triangulation's cells."""

    triangulation: Triangulation | None = None
    name = "the coordinate"
    kind = "coordinate"
    is_continuous = True

    def derivative(self, symbol: Symbol, direction: int) -> Any:
        return super().derivative(symbol, direction) if self.triangulation else int(direction == symbol.component)


@dataclass(frozen=True)
class Normal(Terminal):
    """The unit normal that points out of the cell on a side of a facet, or the normal of a surface's cells."""

    triangulation: Triangulation = field()
    name = "the normal"
    kind = "normal"


@dataclass(frozen=True)
class Pullback(Terminal):
    """The (cell dims, point dims) matrix that undoes a Piola `mapping`."""

    mapping: str
    name = "the Jacobian"
    kind = "pullback"

    def source(self, cell_type: int, geometry: int) -> Source:
        return Source(self.kind, geometry, mapping=self.mapping)


class Increment(Terminal):
    """The size ε of a perturbation u + ε du. It is zero once the derivatives by it have been taken."""

    name = "the unknown of a derivative"
    kind = "increment"
    is_open = True  # until the perturbed function has returned

    def derivative(self, symbol: Symbol, direction: int) -> Any:
        return 0


def real_columns(values: np.ndarray, is_complex: bool) -> np.ndarray:
    """An array as a float matrix with a row for each of its rows, real and imaginary parts side by side."""
    values = np.ascontiguousarray(values, dtype=complex if is_complex else float)
    return values.reshape(len(values), math.prod(values.shape[1:])).view(float)


class CellValues(Terminal):
    """A row of `values` for each cell. The array is read anew at each evaluation."""

    name = "a field with a value for each cell"
    kind = "cell"

    def __init__(self, triangulation: Triangulation, values: np.ndarray) -> None:
        self.triangulation, self._values, self.is_complex = triangulation, values, np.iscomplexobj(values)

    def source(self, cell_type: int, geometry: int) -> Source:
        return Source(self.kind, geometry, math.prod(self._values.shape[1:]), self.is_complex)

    def derivative(self, symbol: Symbol, direction: int) -> Any:
        return 0

    def load(self, row: int, source: Source, cell_map: np.ndarray | None) -> list[Step]:
        return [Gather(row, real_columns(self._values, self.is_complex), cell_map=cell_map)]

    def snapshot(self) -> Terminal:
        assert self.triangulation is not None
        return CellValues(self.triangulation, self._values.copy())

    def reads(self, array: np.ndarray) -> bool:
        return np.may_share_memory(self._values, array)


class PointValues(Terminal):
    """Values that Python supplies, a block at a time, at the points of evaluation."""

    kind = "point"
    num_components: int

    def source(self, cell_type: int, geometry: int) -> Source:
        return Source(self.kind, geometry, self.num_components, self.is_complex)

    def derivative(self, symbol: Symbol, direction: int) -> Any:
        raise FormError(f"{self.name} has values at points only, and no gradient")

    def at(self, domain: Triangulation, cells: np.ndarray, rule: Rule) -> np.ndarray:
        """The values (cells, components, points) at the points of `rule` in these cells of `domain`."""
        raise NotImplementedError(f"{type(self).__name__} must supply at()")


class FaceTransformations:
    """The matrices T with local dof values = T @ global dof values, for the faces on which they are no permutation.

    `codes[cell]` lists those of each cell, and `matrices[k]` acts on the cell's dofs from `firsts[k]` on.
    """

    def __init__(self, codes: np.ndarray, firsts: Sequence[int], matrices: Sequence[np.ndarray]) -> None:
        self.codes, self.firsts, self.matrices = codes, firsts, matrices
        self.to_local = FaceMatrices(codes, firsts, matrices)
        self.transposed = FaceMatrices(codes, firsts, [matrix.T for matrix in matrices])
        self.to_global = FaceMatrices(codes, firsts, [np.linalg.inv(matrix) for matrix in matrices])


@dataclass(frozen=True, eq=False)
class CellShapes:
    """The shape functions on the cells of a triangulation: `num_blocks` copies of `bases[cell type]`, mapped.

    `dof_ids[cell, block * stride + j]`, if there is a numbering, is the global id of shape function j of that block.
    """

    triangulation: Triangulation
    bases: tuple[Basis, ...]
    value_type: ValueType
    num_blocks: int = 1
    mapping: str = "identity"
    is_continuous: bool = False
    dof_ids: np.ndarray | None = None
    transformations: FaceTransformations | None = None

    @property
    def stride(self) -> int:
        return max(map(len, self.bases))


class ShapeTerminal(Terminal):
    """A combination of shape functions."""

    shapes: CellShapes

    @property
    def triangulation(self) -> Triangulation:  # type: ignore[override]
        return self.shapes.triangulation

    @property
    def is_continuous(self) -> bool:  # type: ignore[override]
        return self.shapes.is_continuous

    def source(self, cell_type: int, geometry: int) -> Source:
        shapes = self.shapes
        basis, is_transformed = shapes.bases[cell_type], shapes.transformations is not None
        return Source(
            self.kind,
            geometry,
            shapes.num_blocks,
            self.is_complex,
            basis,
            shapes.mapping,
            shapes.stride,
            is_transformed=is_transformed,
        )


class Expansion(ShapeTerminal):
    """A finite element function. `dof_values()` gives its current free and fixed values."""

    name = "a finite element function"
    kind = "dofs"

    def __init__(
        self, shapes: CellShapes, dof_values: Callable[[], tuple[np.ndarray, np.ndarray]], is_complex: bool = False
    ) -> None:
        self.shapes, self._dof_values, self.is_complex = shapes, dof_values, is_complex

    def load(self, row: int, source: Source, cell_map: np.ndarray | None) -> list[Step]:
        free, fixed = (real_columns(values, self.is_complex) for values in self._dof_values())
        steps: list[Step] = [
            Gather(row, free, self.shapes.dof_ids, 0, source.num_blocks * source.stride, cell_map, fixed)
        ]
        if self.shapes.transformations:
            matrices, num_lines = self.shapes.transformations.to_local, source.num_blocks * free.shape[1]
            steps.append(Transform(matrices, cell_map, True, row, source.stride, 1, num_lines, source.stride))
        return steps

    def snapshot(self) -> Terminal:
        free, fixed = (values.copy() for values in self._dof_values())
        return Expansion(self.shapes, lambda: (free, fixed), self.is_complex)

    def reads(self, array: np.ndarray) -> bool:
        return any(np.may_share_memory(values, array) for values in self._dof_values())


@dataclass(frozen=True)
class Argument(ShapeTerminal):
    """The test or the trial function of a form: of field `field` among `num_fields`, or of a single-field space."""

    shapes: CellShapes
    kind: str
    is_complex: bool = False
    field: int = 0
    num_fields: int | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"the {self.kind} function" + (f" of field {self.field}" if self.num_fields else "")
