"""History variables, stored at the quadrature points of a measure."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gridpy.celldata.cellfield import CellField
from gridpy.celldata.expression import Expression, not_finite
from gridpy.celldata.measure import Measure
from gridpy.celldata.placement import Place, glue_to, group_cells
from gridpy.celldata.rules import CellRules, Rule
from gridpy.celldata.terminals import PointValues
from gridpy.errors import ArgumentError, FormError, ShapeError
from gridpy.fields import Operation
from gridpy.fields.pointwise import name_of
from gridpy.geometry import Triangulation
from gridpy.geometry.partition import ranks_of
from gridpy.tensorvalues.multivalue import as_value, entries_of, shape_of, tensor
from gridpy.tensorvalues.valuetype import ValueType
from gridpy.tracing.scalar import is_complex

_BLOCK_POINTS = 16384


def _groups(rules: CellRules, cells: np.ndarray | None = None) -> list[np.ndarray]:
    """`cells` in groups of one type and one number of points."""
    domain = rules.triangulation
    return [group.cells for group, _ in group_cells(domain, [Place(domain)], rules.kinds, cells)]


def _blocks(rules: CellRules) -> Iterator[tuple[np.ndarray, Rule]]:
    for cells in _groups(rules):
        size = max(1, _BLOCK_POINTS // rules.rule(cells[:1]).num_points)
        for start in range(0, len(cells), size):
            yield cells[start : start + size], rules.rule(cells[start : start + size])


def _evaluated(value: Any, rules: CellRules) -> np.ndarray:
    """The (cells, points, entries) values of a traced value. Cells with fewer points than others are padded with 0."""
    domain, entries = rules.triangulation, entries_of(value)
    width = max((rules.rule(cells[:1]).num_points for cells in _groups(rules)), default=1)
    values = np.zeros((domain.num_cells, width, len(entries)), complex if any(map(is_complex, entries)) else float)
    expression = Expression(domain, entries)
    for cells, rule in _blocks(rules):
        values[cells, : rule.num_points] = expression.values(cells, rule)
    return values


class _Stored(PointValues):
    """`values` (cells, points, components) at the points of `rules`."""

    name = "a CellState"
    triangulation: Triangulation

    def __init__(self, rules: CellRules, values: np.ndarray) -> None:
        self.rules, self.triangulation, self.values = rules, rules.triangulation, values
        self.num_components, self.is_complex = values.shape[2], np.iscomplexobj(values)

    def at(self, domain: Triangulation, cells: np.ndarray, rule: Rule) -> np.ndarray:
        if domain.num_cell_dims == self.triangulation.num_cell_dims:
            cell_map = glue_to(domain, Place(self.triangulation)).cells
            cells = cells if cell_map is None else cell_map[cells]
            if self._has_points(cells, rule):
                return self.values[cells, : rule.num_points].swapaxes(1, 2)
        raise FormError(
            f"a CellState has values only at the quadrature points of its own measure, on {self.triangulation}, but "
            "is used at other points: integrate it with that measure, or take its cell_means()"
        )

    def _has_points(self, cells: np.ndarray, rule: Rule) -> bool:
        if any((ids[cells] != ids[cells[0]]).any() for ids in self.rules.kinds):
            return False
        own = self.rules.rule(cells)
        return own is rule or (
            own.points.shape[1:] == rule.points.shape[1:] and bool((own.points == rule.points).all())
        )


class CellState(CellField):
    """A field with a stored value at each quadrature point of `measure`, for the history of a material.

    The first `value` is a constant, a function of x or a cell field. It fixes the shape, the symmetry and whether the
    state is complex. Expressions see the values that the state has when they are integrated, which must be with this
    quadrature. It has no gradient.
    """

    def __init__(self, value: Any, measure: Measure) -> None:
        if not isinstance(measure, Measure):
            raise ArgumentError(f"CellState needs a Measure, such as Measure(Ω, 2), but got {measure!r}")
        self.measure, self.triangulation, rules = measure, measure.triangulation, measure._rules
        traced = CellField(value, self.triangulation)._traced(rules, on_all_ranks=True)
        self._kind = ValueType(shape_of(traced), getattr(traced, "_symmetric", False))
        values = _evaluated(traced, rules)
        self._stored = _Stored(rules, self._components(values, np.iscomplexobj(values)))
        self._value = self._stored.value(self._kind)

    @property
    def values(self) -> np.ndarray:
        """A copy of the values, of shape (cells, points, *shape). Cells with fewer points than others end in zeros.

        Set it to restore those of a state with the same mesh and quadrature, as after `load`.
        """
        return self._stored.values[:, :, self._kind.component_index]

    @values.setter
    def values(self, values: Any) -> None:
        values, stored = np.asarray(values), self._stored
        shape = (*stored.values.shape[:2], *self._kind.shape)
        if values.shape != shape or values.dtype.kind not in "biufc":
            raise ShapeError(
                f"the values of this CellState are numbers in an array of shape {shape}, by cell and quadrature "
                f"point, but it is given {values.dtype} of shape {values.shape}"
            )
        entries = values.reshape(*shape[:2], self._kind.component_index.size) + 0.0
        stored.values[:] = self._components(entries, stored.is_complex)

    def assign(self, value: Any) -> None:
        """Store the values of a constant, a function or a cell field, which may involve this state."""
        traced = CellField(value, self.triangulation)._traced(self._stored.rules, on_all_ranks=True)
        with ranks_of(self.triangulation.model).together():
            values = self._components(_evaluated(self._of_shape(traced), self._stored.rules), self._stored.is_complex)
        self._stored.values[:] = values

    def cell_means(self) -> CellField:
        """The present mean over each cell, as a field that can be plotted, written or evaluated anywhere."""
        domain = self.triangulation
        integrals, volumes = (np.asarray((f * self.measure)[domain]) for f in (self, 1))
        return CellField((integrals.T / volumes).T, domain)

    def _of_shape(self, value: Any) -> Any:
        if shape_of(value) != self._kind.shape:
            raise ShapeError(
                f"the CellState holds values of shape {self._kind.shape}, but is given shape {shape_of(value)}: "
                "create it with a first value of that shape"
            )
        return value

    def _components(self, values: np.ndarray, may_be_complex: bool) -> np.ndarray:
        """The independent components of (cells, points, entries) values, if the state can hold them."""
        for cell in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))[:1]:
            raise not_finite("the new value of a CellState", self.triangulation, cell)
        if np.iscomplexobj(values) and not may_be_complex:
            if values.imag.any():
                raise FormError("the new value is complex, but the CellState is real: create it with a complex value")
            values = values.real
        if not self._kind.symmetric:
            return values
        index = self._kind.component_index.ravel()
        kept = values[:, :, np.unique(index, return_index=True)[1]]
        if np.abs(kept[:, :, index] - values).max(initial=0) > 1e-10 * np.abs(values).max(initial=0):
            raise ShapeError(f"the new value is not symmetric, but the CellState holds {self._kind}")
        return kept


def update_state(f: Callable[..., Sequence[Any]], *fields: Any) -> None:
    """Apply `f` to the values of `fields` at each quadrature point, and store its results in the last of them.

    `f` returns `(condition, new_1, ..., new_n)`, and the last n `fields` are `CellState`s of one measure. They take the
    new values where the condition holds. Nothing is written until all are computed, and nothing after an error.
    """
    if not callable(f) or not fields or not isinstance(fields[-1], CellState):
        raise ArgumentError("update_state takes a function and its arguments, the last of which are CellStates")
    states: list[CellState] = []

    def flattened(*values: Any) -> Any:
        results = f(*values)
        if not isinstance(results, (tuple, list)) or not 2 <= len(results) <= len(fields) + 1:
            raise FormError(f"{name_of(f)} must return (condition, new value, ...), with a value for each state to set")
        chosen = list(fields[1 - len(results) :])
        if not all(isinstance(state, CellState) for state in chosen) or len(chosen) != len(states or chosen):
            raise FormError(f"{name_of(f)} returns {len(chosen)} new values: as many last arguments must be CellStates")
        states[:], condition = chosen, as_value(results[0])
        if shape_of(condition):
            raise ShapeError(f"{name_of(f)} must return a condition first, not a value of shape {shape_of(condition)}")
        new = [state._of_shape(as_value(result)) for state, result in zip(states, results[1:], strict=True)]
        entries = [condition, *(entry for value in new for entry in entries_of(value))]
        return tensor((len(entries),), entries)

    flattened.__name__ = name_of(f)
    rules = fields[-1]._stored.rules
    with ranks_of(rules.triangulation.model).together():
        traced = CellField(Operation(flattened)(*fields), rules.triangulation)._traced(rules, on_all_ranks=True)
        values = _evaluated(traced, rules)
        is_set, start, updates = values[:, :, :1] != 0, 1, []
        for state in states:
            if state.triangulation != rules.triangulation or not all(
                state._stored._has_points(*b) for b in _blocks(rules)
            ):
                raise FormError("the CellStates that are updated together must have one measure")
            stop = start + state._kind.component_index.size
            updates.append(state._components(np.where(is_set, values[:, :, start:stop], 0), state._stored.is_complex))
            start = stop
    for state, update in zip(states, updates, strict=True):
        np.copyto(state._stored.values, update, where=is_set)
