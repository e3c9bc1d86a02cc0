"""Sums of integrals over several domains, and their cell-wise values."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpy.arrays import LazyArray, lazy_map
from gridpy.celldata.cellblocks import dense_block
from gridpy.celldata.cellpoint import ExpressionArray, sample
from gridpy.celldata.expression import Expression, Kernel
from gridpy.celldata.joint import JointExpression, can_join
from gridpy.celldata.placement import owned_group
from gridpy.celldata.rules import CellRules
from gridpy.celldata.terminals import Increment
from gridpy.errors import FormError, ShapeError
from gridpy.fields import ConstantField
from gridpy.fields.pointwise import sampling_with
from gridpy.geometry import Triangulation
from gridpy.tensorvalues.multivalue import as_value, entries_of, shape_of
from gridpy.tracing.scalar import Traced, as_scalar


@dataclass(frozen=True, eq=False)
class Integral:
    """The integral of a traced value, or of its derivative by `variations`. If pointwise, without the Jacobian."""

    rules: CellRules
    value: Any
    is_pointwise: bool = False
    variations: tuple[Increment, ...] = ()

    @functools.cached_property
    def expression(self) -> Expression:
        with sampling_with(functools.partial(sample, self.rules)):
            mode = "sum" if self.is_pointwise else "integral"
            return Expression(self.rules.triangulation, entries_of(self.value), mode, self.variations)

    @property
    def roles(self) -> frozenset[str] | None:
        """Which of "test" and "trial" it is linear in; None if it is zero. Raises FormError if it is not linear."""
        return self.expression.derive()[0].roles

    def kernels(self, *others: Integral) -> Iterator[Kernel]:
        """The kernels that compute `cell_array`, leaving out the tiles that are zero and other ranks' cells.

        The integrands of `others`, which it `can_join`, are their further components.
        """
        members, rules = [integral.expression for integral in (self, *others)], self.rules
        expression = JointExpression(members) if others else self.expression
        groups = (owned_group(expression.domain, group) for group, _ in expression.groups(rules.kinds))
        kernels = (Kernel(expression, group, rules) for group in groups if len(group.cells))
        return (kernel for kernel in kernels if kernel.program.tiles)

    def can_join(self, other: Integral) -> bool:
        return self.rules is other.rules and can_join(self.expression, other.expression)

    def cell_array(self) -> LazyArray:
        self.expression.derive()
        compute = functools.partial(dense_block, self.expression, self.rules, shape_of(self.value))
        return ExpressionArray("integrate", self.expression, self.rules, compute)

    def total(self) -> np.ndarray:
        partition = self.rules.triangulation.model._partition
        if partition is None:
            return self._own_total()
        with partition.ranks.together():
            share = self._own_total()
        return partition.ranks.sum(share)

    def _own_total(self) -> np.ndarray:
        if self.roles:
            raise FormError(f"this integral depends on the {min(self.roles)} function: assemble it, do not sum it")
        total = np.zeros(len(entries_of(self.value)), complex)
        for kernel in self.kernels():
            workspace, cells = kernel.workspace(), kernel.group.cells
            for start in range(0, len(cells), kernel.block_size):
                out = kernel.run(workspace, cells[start : start + kernel.block_size])
                for tile in kernel.program.tiles:
                    real, imaginary = (out[:, columns.item()].sum() for columns in tile.columns)
                    total[tile.component] += complex(real, imaginary * kernel.program.lowered.is_complex)
        total = total.reshape(shape_of(self.value))
        return total if self.expression.derive()[0].is_complex else total.real


class DomainContribution:
    """A sum of integrals, as `f * dΩ` makes them. Contributions add, subtract and scale by numbers.

    `c[Ω]` is the lazy array of the integrals over each cell of Ω: values, vectors, or matrices with a row for each test
    function and a column for each trial function. With several fields, or on a skeleton, those are `ArrayBlock`s: by
    side first, then by field. Iterating gives the triangulations.
    """

    __array_ufunc__ = None

    def __init__(self, integrals: Iterable[Integral] = ()) -> None:
        merged: dict[Any, Integral] = {}
        for integral in integrals:
            key = id(integral.rules), integral.variations, shape_of(integral.value)
            merged[key] = replace(integral, value=merged[key].value + integral.value) if key in merged else integral
        self._integrals = tuple(merged.values())

    def __iter__(self) -> Iterator[Triangulation]:
        return iter(dict.fromkeys(integral.rules.triangulation for integral in self._integrals))

    def __getitem__(self, triangulation: Triangulation) -> LazyArray:
        chosen = [integral for integral in self._integrals if integral.rules.triangulation == triangulation]
        if not chosen:
            raise _NoSuchDomainError(f"nothing is integrated over {triangulation}, only over {list(self)}")
        if len({(integral.roles, shape_of(integral.value)) for integral in chosen if integral.roles is not None}) > 1:
            raise FormError(
                f"the integrals over {triangulation} differ in their shapes or their test and trial functions"
            )
        arrays = [integral.cell_array() for integral in chosen if integral.roles is not None] or [
            chosen[0].cell_array()
        ]
        return functools.reduce(functools.partial(lazy_map, operator.add), arrays)

    def sum(self) -> Any:
        """The total over all cells of all domains: a number, or a tensor value if the integrand is one."""
        totals = [integral.total() for integral in self._integrals]
        if len({total.shape for total in totals}) > 1:
            raise ShapeError(f"cannot add integrals of the shapes {[total.shape for total in totals]}")
        return as_value(sum(totals, 0.0))

    def _varied(self, increment: Increment) -> DomainContribution:
        return DomainContribution(replace(i, variations=(*i.variations, increment)) for i in self._integrals)

    def __add__(self, other: Any) -> DomainContribution:
        return DomainContribution(self._integrals + as_contribution(other)._integrals)

    def __radd__(self, other: Any) -> DomainContribution:
        return as_contribution(other) + self

    def __sub__(self, other: Any) -> DomainContribution:
        return self + -as_contribution(other)

    def __rsub__(self, other: Any) -> DomainContribution:
        return as_contribution(other) + -self

    def __neg__(self) -> DomainContribution:
        return self * -1

    def __pos__(self) -> DomainContribution:
        return self

    def __mul__(self, factor: Any) -> DomainContribution:
        scale = _number(factor)
        return DomainContribution(replace(integral, value=integral.value * scale) for integral in self._integrals)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> DomainContribution:
        return self * (1 / _number(divisor))

    def __repr__(self) -> str:
        return f"<DomainContribution on {', '.join(map(repr, self)) or 'no domain'}>"


class _NoSuchDomainError(FormError, KeyError):
    __str__ = Exception.__str__


def not_a_scalar(integrand: Any) -> ShapeError:
    return ShapeError(
        f"the integrand of a form must be a scalar, but has shape {shape_of(integrand)}: use dot or inner"
    )


def _number(factor: Any) -> Any:
    number = as_scalar(factor.value if isinstance(factor, ConstantField) else factor)
    if number is None or type(number) is Traced:
        raise FormError(f"an integral can be scaled only by a number, not by {factor!r}: put fields before the measure")
    return number


def as_contribution(value: Any) -> DomainContribution:
    """What a form returned, or a term of it: integrals, or zero."""
    if isinstance(value, DomainContribution):
        return value
    if value is None:
        raise FormError("the form returned None: is a `return` missing?")
    if type(as_scalar(value)) in (int, float, complex) and value == 0:
        return DomainContribution()
    raise FormError(
        f"a term of the form lacks a measure: it is {value!r}. Multiply it by one, as in (a + b) * dΩ with "
        "dΩ = Measure(Ω, degree)"
    )
