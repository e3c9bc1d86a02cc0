"""Traced scalars on a triangulation, bound to their data and evaluated a block of cells at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpy.celldata.lowering import Lowered, lower, vary
from gridpy.celldata.placement import Group, Place, geometry_place, glue_to, group_cells, place_of
from gridpy.celldata.program import Program, programs
from gridpy.celldata.rules import CellRules, Rule
from gridpy.celldata.tables import Frame
from gridpy.celldata.terminals import Increment, Normal, PointValues, Source, Symbol, Terminal, real_columns
from gridpy.errors import FormError
from gridpy.geometry import Triangulation
from gridpy.geometry.glue import Embedding
from gridpy.tracing.graph import structure_of
from gridpy.tracing.scalar import Scalar, Traced, is_complex
from gridpy_ext.cell_loop import NUM_LANES, Gather, Step, run_steps
from gridpy_ext.contraction import aligned_zeros
from gridpy_ext.transformation import Transform

_BLOCK_VALUES = 40_000  # in the output of a block: enough to hide Python's cost, few enough to stay in the L2 cache
_PASSED_VALUES = 400_000  # written for a block whose output is passed on: about a millisecond, a thread's turn
_BLOCK_POINTS = 8192  # in a block whose points or values come from Python


class Use(NamedTuple):
    """A terminal at one place. A terminal of None stands for the geometry of that place."""

    terminal: Terminal | None
    place: Place
    geometry: int


class _Call(PointValues):
    """The results of an opaque call, from the values of its arguments."""

    def __init__(self, node: Traced, domain: Triangulation) -> None:
        self._call, self._is_complex = node.data, [is_complex(arg) for arg in node.args]
        self.name, self.num_components, self.is_complex = node.data.name, node.data.num_results, node.is_complex
        self._arguments = Expression(domain, node.args)

    def at(self, domain: Triangulation, cells: np.ndarray, rule: Rule) -> np.ndarray:
        columns = self._arguments.values(cells, rule).reshape(-1, len(self._is_complex)).T
        inputs = [column if keep else column.real for column, keep in zip(columns, self._is_complex, strict=True)]
        return self._call(inputs).reshape(-1, len(cells), rule.num_points).swapaxes(0, 1)

    def reads(self, array: np.ndarray) -> bool:
        return self._arguments.reads(array)


def without_increments(scalars: Sequence[Scalar], variations: Sequence[Increment] = ()) -> list[Scalar]:
    """The derivative of `scalars` by each of `variations`, with all increments then set to zero."""
    return vary(scalars, [Symbol(v, 0) for v in variations], lambda symbol: isinstance(symbol.terminal, Increment))


class Expression:
    """The derivatives of `scalars` by `variations` on the cells of `domain`. For `mode`, see `lower`."""

    def __init__(
        self,
        domain: Triangulation,
        scalars: Sequence[Scalar],
        mode: str = "values",
        variations: Sequence[Increment] = (),
    ) -> None:
        self.domain, self._mode = domain, mode
        # The cached derivation knows nothing of the derivatives that users supply, which may change.
        if variations and any(type(scalar) is Traced and scalar.rests_on_user_code for scalar in scalars):
            scalars, variations = without_increments(scalars, variations), ()
        self.uses: list[Use] = []
        self.shared: dict[Any, Any] = {}  # between its programs
        self._indices: dict[Any, int] = {}
        self._derived: dict[tuple[Embedding, ...] | None, tuple[Lowered, tuple[Frame, ...]]] = {}
        self._use(None, Place(domain))
        self._structure, self.numbers = structure_of(scalars, self._leaf_key)
        self._variations = tuple(self._use(increment, Place(domain)) for increment in variations)

    def _use(self, terminal: Terminal | None, place: Place) -> int:
        index = self._indices.get((terminal, place))
        if index is None:
            geometry = len(self.uses) if terminal is None else self._use(None, geometry_place(self.domain, place))
            index = self._indices[terminal, place] = len(self.uses)
            self.uses.append(Use(terminal, place, geometry))
        return index

    def _leaf_key(self, node: Traced) -> tuple[int, int, tuple[int, ...]]:
        if node.op == "item":
            if id(node.args[0]) not in self._indices:
                self._indices[id(node.args[0])] = self._use(_Call(node.args[0], self.domain), Place(self.domain))
            return self._indices[id(node.args[0])], node.data, ()
        symbol = node.data
        if not isinstance(symbol, Symbol):
            raise FormError("a value that was traced elsewhere cannot be used on cells")
        terminal, component, derivative, side = symbol
        index = self._indices.get(key := (id(terminal), side, not derivative))
        if index is None:
            if isinstance(terminal, Increment) and terminal.is_open:
                raise FormError(
                    "the unknown was summed or evaluated inside the function being differentiated, so its derivative "
                    "would be lost: return the integrals unsummed, or supply jac="
                )
            index = self._indices[key] = self._use(terminal, place_of(self.domain, symbol))
        return index, component, derivative

    def with_terminals(self, replace: Callable[[Terminal], Terminal]) -> Expression:
        """The same expression of other data: `replace(terminal)` has the components and the cells of `terminal`."""
        new = {old: replace(old) for old in dict.fromkeys(use.terminal for use in self.uses) if old is not None}
        other = copy.copy(self)
        other.uses = [use._replace(terminal=use.terminal and new[use.terminal]) for use in self.uses]
        other._indices, other._derived = {}, {}
        return other

    def reads(self, array: np.ndarray) -> bool:
        """Whether the data of a terminal may lie in the memory of `array`."""
        return any(use.terminal.reads(array) for use in self.uses if use.terminal is not None)

    def groups(self, kinds: Sequence[np.ndarray] = (), cells: np.ndarray | None = None) -> list[tuple[Group, Any]]:
        """See `group_cells`."""
        return group_cells(self.domain, [use.place for use in self.uses], kinds, cells)

    def derive(self, group: Group | None = None) -> tuple[Lowered, tuple[Frame, ...]]:
        """The lowered expression for a group, or for any cell, and where each source's cell lies."""
        if group is None and None in self._derived:
            return self._derived[None]
        embeddings = tuple(
            group.embeddings[place.key] if group else glue_to(self.domain, place).embeddings[0]
            for _, place, _ in self.uses
        )
        derived = self._derived.get(embeddings) or self._derive(embeddings)
        self._derived[embeddings] = self._derived[group and embeddings] = derived
        return derived

    def _derive(self, embeddings: Sequence[Embedding]) -> tuple[Lowered, tuple[Frame, ...]]:
        sources, frames = [], []
        for (terminal, place, geometry), embedding in zip(self.uses, embeddings, strict=True):
            grid, cell_type = place.host.grid, embedding.cell_type
            element = grid.elements[cell_type]
            frames.append(Frame(element.polytope, *embedding[1:]))
            if terminal is None:
                source = Source("nodes", geometry, grid.num_point_dims, basis=element.shapefuns)
                source = source._replace(stride=element.num_dofs, is_affine=grid.is_affine[cell_type])
            elif isinstance(terminal, Normal):
                is_of_facets = terminal.triangulation.num_cell_dims < grid.num_cell_dims
                source = Source("normal", geometry, grid.num_cell_dims * is_of_facets)
            else:
                source = terminal.source(cell_type, geometry)
            sources.append(source)
        return lower(self._structure, tuple(sources), self._variations, self._mode), tuple(frames)

    def kernels(self, rules: CellRules, cells: np.ndarray | None = None) -> Iterator[tuple[Kernel, Any]]:
        """A kernel for each group of `cells` (by default of all), with the group's positions in `cells`."""
        for group, positions in self.groups(rules.kinds, cells):
            yield Kernel(self, group, rules), positions

    def values(self, cells: np.ndarray, rule: Rule) -> np.ndarray:
        """The values (cells, points, scalars) at the points of `rule`, in cells of one type."""
        result = None
        for group, positions in self.groups(cells=cells):
            is_whole = len(rule.points) == 1 or len(group.cells) == len(cells)
            own = rule if is_whole else Rule(rule.points[positions], rule.weights[positions]).for_each_cell()
            bound = _Bound(self, *self.derive(group), own)
            out = bound.run(bound.workspace(len(group.cells)), group.cells)
            out = out.view(complex) if bound.program.lowered.is_complex else out
            if len(out) == len(cells):
                return out.reshape(len(cells), rule.num_points, -1)
            result = np.empty((len(cells), out.shape[1]), out.dtype) if result is None else result
            result[positions] = out
        assert result is not None
        return result.reshape(len(cells), rule.num_points, -1)


class _Bound:
    """A program with the steps that load its sources' data."""

    def __init__(self, expression: Expression, lowered: Lowered, frames: tuple[Frame, ...], rule: Rule) -> None:
        self._expression, self._rule = expression, rule
        self.program = (programs.get if len(rule.points) == 1 else Program)(lowered, frames, rule, expression.shared)
        self.point_inputs: list[tuple[int, PointValues]] = []
        steps: list[Step] = []
        for index, row in self.program.source_rows.items():
            terminal, place, _ = expression.uses[index]
            source, cell_map = lowered.sources[index], glue_to(expression.domain, place).cells
            if terminal is None:
                grid = place.host.grid
                steps.append(Gather(row, grid.node_coordinates, grid.cell_nodes, 0, source.stride, cell_map))
            elif isinstance(terminal, PointValues):
                self.point_inputs.append((row, terminal))
            else:
                steps += terminal.load(row, source, cell_map)
        steps += self.program.steps
        for index, sizes in self.program.transforms:
            argument: Any = expression.uses[index].terminal
            cell_map = glue_to(expression.domain, expression.uses[index].place).cells
            steps.append(Transform(argument.shapes.transformations.transposed, cell_map, False, *sizes))
        self._steps = tuple(steps)

    def workspace(self, num_cells: int) -> tuple[np.ndarray, np.ndarray]:
        return self.program.workspace(self._expression.numbers), aligned_zeros((num_cells, self.program.width))

    def run(
        self, workspace: tuple[np.ndarray, np.ndarray], cells: np.ndarray, then: tuple[Step, ...] = (), first: int = 0
    ) -> np.ndarray:
        domain, steps = self._expression.domain, self._steps + then
        for row, terminal in self.point_inputs:
            values = terminal.at(domain, cells, self._rule)
            if terminal.is_complex:
                values = np.stack([values.real, values.imag], axis=2)
            steps = (Gather(row, real_columns(values, False), by_position=True), *steps)
        registers, out = workspace
        failed = run_steps(steps, cells, registers, out, first, not then)
        if failed >= 0:
            raise not_finite("the integrand", domain, cells[failed])
        return out[: len(cells)]


class NotFiniteError(FormError):
    """An expression has no value somewhere. A line search backs off from this."""


def not_finite(what: str, domain: Triangulation, cell: int) -> FormError:
    nodes = domain.grid.cell_nodes[cell]
    centre = ", ".join(f"{x:.4g}" for x in domain.grid.node_coordinates[nodes[nodes >= 0]].mean(axis=0))
    return NotFiniteError(
        f"{what} evaluates to NaN or infinity in cell {cell} of {domain}, near ({centre}): look for NaN in a "
        "coefficient, a division by zero, or a root or logarithm of a negative number"
    )


class Kernel:
    """An expression on one group of cells. `run` gives a row for each cell, laid out as `program` says."""

    def __init__(self, expression: Expression, group: Group, rules: CellRules) -> None:
        self.expression, self.group, self._rules = expression, group, rules
        self._derived = expression.derive(group)
        rule = rules.rule(group.cells[:1])
        self._bound = _Bound(expression, *self._derived, rule if rules.is_shared else rule.for_each_cell())
        self.program = self._bound.program
        self.calls_python = bool(self._bound.point_inputs) or not rules.is_shared
        size = min(_BLOCK_VALUES // max(self.program.width, 1), 4096)
        size = min(size, _BLOCK_POINTS // rule.num_points) if self.calls_python else size
        self.block_size = self._in_whole_chunks(size)
        passed_size = _PASSED_VALUES // (self.program.num_registers + 2 * self.program.width + 1)
        self.passed_block_size = self.block_size if self.calls_python else self._in_whole_chunks(passed_size)

    def _in_whole_chunks(self, size: int) -> int:
        return min(max(size // NUM_LANES, 1) * NUM_LANES, len(self.group.cells))

    def workspace(self, num_cells: int | None = None) -> Any:
        """Buffers for one thread, for blocks of up to `num_cells` cells."""
        return self._bound.workspace(num_cells or self.block_size) if self._rules.is_shared else None

    def run(self, workspace: Any, cells: np.ndarray, then: tuple[Step, ...] = (), first: int = 0) -> np.ndarray:
        """The output. Or, with the steps `then` to pass it to, nothing of use: a workspace for one chunk is enough.

        Those steps see `cells` as a block from position `first` on.
        """
        if self._rules.is_shared:
            return self._bound.run(workspace, cells, then, first)
        bound = _Bound(self.expression, *self._derived, self._rules.rule(cells).for_each_cell())
        return bound.run(bound.workspace(len(cells)), cells, then, first)
