"""Functions defined cell by cell, and the expressions made of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gridpy.celldata.cellpoint import CellPoint, sample, sample_on_all_ranks, values_at
from gridpy.celldata.datum import CellDatum, as_triangulation
from gridpy.celldata.piecewise import piecewise_operation
from gridpy.celldata.pointvalues import values_at_points
from gridpy.celldata.restriction import cell_fields
from gridpy.celldata.rules import CellRules
from gridpy.celldata.terminals import Coordinate, Increment, ShapeTerminal, Symbol
from gridpy.errors import FormError
from gridpy.fields import Field
from gridpy.fields.field import UserFunction, as_operand, fold_tree
from gridpy.fields.pointwise import sampling_with
from gridpy.geometry import Triangulation
from gridpy.tensorvalues.multivalue import entries_of, shape_of, tensor
from gridpy.tensorvalues.operators import Deferred, operate
from gridpy.tracing.derivatives import Differentiator
from gridpy.tracing.graph import substitute, symbols
from gridpy.tracing.scalar import Scalar, Traced, leaf


@functools.cache
def coordinates(dim: int) -> Any:
    """The traced physical point."""
    return tensor((dim,), [leaf(Symbol(Coordinate(), i)) for i in range(dim)])


def _extent(domain: Triangulation) -> tuple[int, int]:
    return domain.num_cell_dims, domain.num_cells


class CellField(Deferred, CellDatum):
    """A function on the cells of a triangulation, and on their faces.

    `CellField(f, Ω)` takes a function of x, a `Field`, a constant (a number, tuple or tensor value), a list or array
    with a value for each cell, or `{tag: constant or function}`. An array is not copied: forms see later changes to it.
    Algebra and calculus on cell fields give cell fields. Plain functions in them are called, with the variables they
    then see, each time the result is integrated or evaluated.
    """

    _priority = 1
    _operation: Callable[..., Any]
    _operands: Sequence[Any] = ()
    _value: Any = None  # the traced value, unless it rests on user code and must be traced anew
    _known_gradient: CellField | None = None

    def __init__(self, f: Any, triangulation: Triangulation) -> None:
        triangulation = as_triangulation(triangulation, "CellField")
        self._compose(*piecewise_operation(f, triangulation), triangulation)

    def _compose(self, operation: Callable[..., Any], args: Sequence[Any], triangulation: Triangulation) -> None:
        self.triangulation, operands, values = triangulation, [], []
        for arg in args:
            operand = value = arg if isinstance(arg, CellField) else as_operand(arg)
            if isinstance(operand, CellField):
                if operand.triangulation.model is not triangulation.model:
                    raise FormError(
                        "cannot combine a field with one from another mesh: interpolate one onto the other's first"
                    )
                value = operand._value
            operands.append(operand)
            if value is not None and not isinstance(value, Field):
                values.append(value)
        if len(values) < len(operands) or isinstance(operation, UserFunction):
            self._operation, self._operands = operation, operands
        else:
            self._value = operation(*values)

    @staticmethod
    def _of(value: Any, triangulation: Triangulation) -> CellField:
        """The cell field with this traced value."""
        field = object.__new__(CellField)
        field._value, field.triangulation = value, triangulation
        return field

    @classmethod
    def _operate(cls, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        domain: Any = None
        for arg in args:
            if isinstance(arg, CellField) and arg.triangulation is not domain:
                domain = arg.triangulation if domain is None else min(domain, arg.triangulation, key=_extent)
        field = object.__new__(CellField)
        field._compose(function, args, domain)
        return field

    def _traced(self, rules: CellRules, on_all_ranks: bool = False) -> Any:
        """The value as of now. Functions that cannot be traced are tried out at the first point of `rules`."""
        if self._value is not None:
            return self._value
        x = coordinates(self.triangulation.num_point_dims)

        def value(node: Any, args: list[Any]) -> Any:
            if isinstance(node, CellField):
                return node._operation(*args) if node._value is None else node._value
            return node._trace(x) if isinstance(node, Field) else node

        with sampling_with(functools.partial(sample_on_all_ranks if on_all_ranks else sample, rules)):
            return fold_tree(self, lambda node: node._operands if isinstance(node, CellField) else (), value)

    @property
    def data(self) -> Any:
        """A lazy array with a `Field` of the reference coordinates for each cell; of a basis, an array of fields."""
        return cell_fields(self)

    def gradient(self) -> CellField:
        """See `grad`."""
        gradient = self._known_gradient
        if gradient is None:
            gradient = operate(functools.partial(_gradient, self.triangulation.model), self)
            self._known_gradient = None if self._value is None else gradient
        return gradient

    @property
    def plus(self) -> CellField:
        """On a skeleton or an interface, the values from the first cell."""
        return operate(functools.partial(on_side, 0), self)

    @property
    def minus(self) -> CellField:
        """On a skeleton or an interface, the values from the second cell."""
        return operate(functools.partial(on_side, 1), self)

    def __call__(self, x: Any, outside: str = "raise") -> Any:
        """The value at a point, an (n, *shape) array at an (n, dim) array of points, or a lazy array at a CellPoint.

        A point in no cell raises `OutsideDomainError`, or gives NaN with `outside="nan"`.
        """
        if not isinstance(x, CellPoint):
            return values_at_points(self, x, outside)
        return values_at(x._rules, CellField(self, x.triangulation)._traced(x._rules))

    def __iter__(self) -> Iterator[CellField]:
        if self._value is not None and not shape_of(self._value):
            raise FormError(
                "cannot unpack a single scalar field into several fields: those come from a MultiFieldFESpace"
            )
        return super().__iter__() if self._value is None else (self[i] for i in range(len(self._value)))

    def __repr__(self) -> str:
        shape = "" if self._value is None else f" of shape {shape_of(self._value)}"
        return f"<{type(self).__name__}{shape} on {self.triangulation}>"


def on_side(side: int, value: Any) -> Any:
    """A traced value with everything in it that has no side yet taken from `side`."""

    def restrict(node: Traced) -> Traced:
        if node.data.side is not None or isinstance(node.data.terminal, Increment):
            return node
        return leaf(node.data._replace(side=side), node.is_complex)

    return tensor(shape_of(value), substitute(entries_of(value), restrict), getattr(value, "_symmetric", False))


def _gradient(model: Any, value: Any) -> Any:
    """If some part of `value` exists only on a surface, the gradient of every part is taken along that surface."""
    dim, entries = model.num_point_dims, entries_of(value)
    differentiator = Differentiator(entries)
    hosts = [s.terminal.triangulation for s in symbols(entries) if isinstance(s.terminal, ShapeTerminal)]
    surface = min([Triangulation(model), *hosts], key=lambda host: host.num_cell_dims)

    def tangent(i: int, node: Traced) -> Scalar:
        symbol = node.data
        terminal, host = symbol.terminal, symbol.terminal.triangulation
        if (dim if host is None else host.num_cell_dims) <= surface.num_cell_dims:
            return terminal.derivative(symbol, i)
        projector = (leaf(Symbol(Coordinate(surface), j, (i,), symbol.side)) for j in range(dim))
        return sum(entry * terminal.derivative(symbol, j) for j, entry in enumerate(projector))

    rows = [differentiator.along(functools.partial(tangent, i)) for i in range(dim)]
    return tensor((dim, *shape_of(value)), [entry for row in rows for entry in row])
