"""Points in each cell of a triangulation, and the values of cell fields there."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.arrays import Fill, LazyArray, Map, lazy_map
from gridpy.arrays.protocol import TypeReader, combine_readers, stored_types
from gridpy.celldata.datum import (
    CellDatum,
    DomainStyle,
    ReferenceDomain,
    as_domain_style,
    as_triangulation,
    check_cell_wise,
)
from gridpy.celldata.expression import Expression, without_increments
from gridpy.celldata.inversemap import InverseMap
from gridpy.celldata.members import Members, has_arguments
from gridpy.celldata.placement import glue_to
from gridpy.celldata.rules import CellRules
from gridpy.errors import FormError
from gridpy.fields import FieldArray, evaluate
from gridpy.geometry import Triangulation
from gridpy.geometry.partition import ranks_of
from gridpy.geometry.ranks import ALONE
from gridpy.tensorvalues.multivalue import entries_of, shape_of
from gridpy.tracing.graph import symbols
from gridpy.tracing.scalar import Scalar, is_complex


class CellPoint(CellDatum):
    """Points in each cell: `data[cell]` is an (n, dim) array or a list of Points, in the coordinates of `domain_style`.

    A cell field called on it gives a lazy array whose entry for a cell has shape (n, *value shape), and so does a
    `Field`, taken as a function of the physical point. At a point beyond its cell, that cell's field is extended.
    Points that cells share (a `Fill` or a `CompressedArray` of reference points) are much faster than their own.
    """

    def __init__(self, data: Any, triangulation: Triangulation, domain_style: Any = ReferenceDomain) -> None:
        self._data, self.triangulation = data, as_triangulation(triangulation, "CellPoint")
        self.domain_style = as_domain_style(domain_style)
        check_cell_wise(data, self.triangulation, "points")

    @property
    def data(self) -> Any:
        return self._data

    @cached_property
    def _rules(self) -> CellRules:
        return CellRules(self.triangulation, reference_points(self._data, self.triangulation, self.domain_style))

    def _values_of(self, f: Any) -> Any:
        """What a field, or an array of fields, gives when it is called on these points."""
        from gridpy.celldata.cellfield import CellField  # which builds on this module

        domain = self.triangulation
        if isinstance(f, FieldArray):
            return lazy_map(evaluate, Fill(f, domain.num_cells), CellField(lambda x: x, domain)(self))
        return CellField(f, domain)(self)

    def __repr__(self) -> str:
        return f"<CellPoint on {self.triangulation}>"


def reference_points(cell_points: Any, domain: Triangulation, style: DomainStyle) -> Any:
    """Cell-wise points of either style, in reference coordinates."""
    is_reference = isinstance(style, ReferenceDomain)
    return cell_points if is_reference else LazyArray(InverseMap(domain), range(domain.num_cells), cell_points)


def sample_on_all_ranks(rules: CellRules, scalars: Sequence[Scalar], is_needed: bool) -> list[complex]:
    """The `sample` of the lowest rank with cells: a function may have no value at the stand-in of a rank with none."""
    ranks = ranks_of(rules.triangulation.model) if is_needed else ALONE
    with ranks.together():
        own = sample(rules, scalars)
    return next((found for count, found in ranks.gather((rules.triangulation.num_cells, own)) if count), own)


def sample(rules: CellRules, scalars: Sequence[Scalar], is_needed: bool = False) -> list[complex]:
    """The values of `scalars` at the first point of the first cell."""
    scalars = without_increments(scalars)
    for symbol in symbols(scalars):
        if symbol.terminal.kind in ("test", "trial"):
            raise FormError(f"it is applied to {symbol}, which has no values: a form must be linear in that")
    if not rules.triangulation.num_cells:
        return [0.5] * len(scalars)
    first = rules.first_cell
    values = Expression(rules.triangulation, scalars).values(first, rules.rule(first))[0, 0]
    return [complex(x) if is_complex(scalar) else float(x.real) for x, scalar in zip(values, scalars, strict=True)]


class _OnCells(Map):
    """From a cell's id to its entry of an `ExpressionArray`."""

    def __init__(self, name: str, compute: Any) -> None:
        self.__name__, self._compute = name, compute

    def evaluate(self, cache: Any, *args: Any) -> Any:
        return LazyArray(self, np.array(args))[0]

    def evaluate_block(self, cache: Any, *blocks: Any) -> Any:
        return self._compute(np.asarray(blocks[0]))


class ExpressionArray(LazyArray):
    """The lazy array that `compute(cells)` gives for an expression, with its cells typed as the expression's groups."""

    def __init__(self, name: str, expression: Expression, rules: CellRules, compute: Any) -> None:
        super().__init__(_OnCells(name, compute), range(rules.triangulation.num_cells))
        self._expression, self._rules = expression, rules

    def getblock(self, cache: Any, indices: np.ndarray) -> Any:
        return self.map.evaluate_block(None, indices) if len(indices) else []

    def _own_types(self) -> TypeReader | None:
        glues = [glue_to(self._expression.domain, use.place) for use in self._expression.uses]
        kinds = [glue.kinds for glue in glues if len({embedding.cell_type for embedding in glue.embeddings}) > 1]
        return combine_readers([stored_types(ids) for ids in (*kinds, *self._rules.kinds)])


def value_array(rules: CellRules, scalars: Sequence[Scalar], shape: tuple[int, ...]) -> LazyArray:
    """For each cell, the (points, *shape) values of `scalars`."""
    expression = Expression(rules.triangulation, scalars)
    expression.derive()

    def compute(cells: np.ndarray) -> np.ndarray:
        values = expression.values(cells, rules.rule(cells))
        return values.reshape(values.shape[:2] + shape)

    return ExpressionArray("evaluate", expression, rules, compute)


def values_at(rules: CellRules, value: Any) -> LazyArray:
    """`value_array` of a traced value, with an axis after the points for its test and for its trial function."""
    domain, shape = rules.triangulation, shape_of(value)
    if not has_arguments(value):
        return value_array(rules, entries_of(value), shape)
    members = Members(domain, value)

    def compute(cells: np.ndarray) -> np.ndarray:
        rule, counts = rules.rule(cells), members.shape(cells[0])
        expressions = (Expression(domain, entries_of(members.value(cells[0], index))) for index in np.ndindex(counts))
        values = np.stack([expression.values(cells, rule) for expression in expressions], axis=2)
        return values.reshape(values.shape[:2] + counts + shape)

    return ExpressionArray("evaluate", members.expression, rules, compute)
