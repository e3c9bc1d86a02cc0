"""The steps that evaluate a lowered expression with one rule, and the cache that keeps them."""

from __future__ import annotations

import copy
import os
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpy.celldata.lowering import Lowered, Shape
from gridpy.celldata.rules import Rule
from gridpy.celldata.sumfactorisation import LEAST_COST, Interpolation, Scratch, product_cost
from gridpy.celldata.tables import Frame, Tables
from gridpy.celldata.tiles import Slot, Tile, TileBuilder
from gridpy.tracing.complex_parts import Part
from gridpy.tracing.graph import symbols
from gridpy.tracing.scalar import Parameter, is_zero
from gridpy.tracing.tape import Register, RegisterFile, compile_tapes
from gridpy_ext.cell_loop import NUM_LANES, CopyOut, RequireFinite, Step
from gridpy_ext.contraction import Interpolate, aligned_zeros

_CACHE_BYTES = 128 * 2**20
_PROGRAM_BYTES = 50_000  # what a program holds besides its tables, roughly


class Layout(NamedTuple):
    """The entries of a cell matrix over the dofs of `test_slots` and `trial_slots`, one slot after another.

    Entry e is at (`rows[e]`, `columns[e]`), sorted by row, and its real and any imaginary part are the output
    columns `sources[:, e]`.
    """

    test_slots: list[Slot]
    trial_slots: list[Slot]
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray


class Program:
    """What to do with a chunk of cells once the data of the sources are in the registers from `source_rows` on.

    An integral's output holds its `tiles`. Otherwise it holds the values, by point, then component, then part.
    A skeleton needs a program for each way in which two cells meet: `shared` keeps their common tables and tapes.
    """

    def __init__(self, lowered: Lowered, frames: Sequence[Frame], rule: Rule, shared: dict[Any, Any]) -> None:
        self.lowered, self._frames, self._num_points = lowered, frames, rule.num_points
        self._tables, self._registers = Tables(lowered.sources, frames, rule, shared), RegisterFile()
        self._scratch = Scratch()
        self._normal_rows: dict[int, float] = {}
        self._parameter_rows: list[tuple[int, int, int]] = []
        self.source_rows: dict[int, int] = {}
        self.steps: list[Step] = []
        self.tiles: list[Tile] = []
        self.transforms: list[tuple[int, tuple[int, ...]]] = []
        self.num_bytes = _PROGRAM_BYTES
        self._layouts: dict[int, Layout | None] = {}

        parts = [part for term in lowered.terms for part in term.parts]
        if lowered not in shared:
            shared[lowered] = symbols(parts)
        inputs = self._place_inputs(shared[lowered])
        key = lowered, rule.num_points, self._registers.num_rows, *inputs.values()
        if key not in shared:
            shared[key] = *compile_tapes(parts, inputs.__getitem__, self._registers, rule.num_points), self._registers
        tapes, results, registers = shared[key]
        self._registers = copy.deepcopy(registers)
        self.steps += tapes
        if lowered.is_integral:
            self._integrate([None if is_zero(part) else result for part, result in zip(parts, results, strict=True)])
        else:
            rows = np.array([result.rows(rule.num_points) for result in results]).T.reshape(rule.num_points, -1, 2)
            self.steps.append(CopyOut(rows[:, :, : 1 + lowered.is_complex], 0))
            self.width = rule.num_points * lowered.num_components * (1 + lowered.is_complex)
        del self._tables

    def _source_row(self, index: int) -> int:
        if index not in self.source_rows:
            source = self.lowered.sources[index]
            size = self._num_points if source.kind == "point" else source.stride or 1
            self.source_rows[index] = self._registers.reserve(source.num_blocks * size * (1 + source.is_complex))
        return self.source_rows[index]

    def _place_inputs(self, leaves: list[Any]) -> dict[Any, Register]:
        """Give each leaf a register, and add the steps that interpolate those that are sums of shape functions."""
        placed: dict[Any, Register] = {}
        interpolated = defaultdict(list)
        for symbol in leaves:
            shape, part = symbol if isinstance(symbol, Part) else (symbol, 0)
            if isinstance(shape, Parameter):
                placed[symbol] = Register(self._registers.reserve(1), 0)
                self._parameter_rows.append((placed[symbol].row, shape.position, part))
                continue
            source, frame = self.lowered.sources[shape.source], self._frames[shape.source]
            if source.kind == "normal":
                placed[symbol] = Register(self._registers.reserve(1), 0)
                self._normal_rows[placed[symbol].row] = frame.host.facet_normals[frame.local_facet, shape.block]
            elif source.basis is None:
                size = self._num_points if source.kind == "point" else 1
                row = self._source_row(shape.source) + (shape.block * (1 + source.is_complex) + part) * size
                placed[symbol] = Register(row, int(size > 1))
            else:
                row = self._source_row(shape.source) + (part * source.num_blocks + shape.block) * source.stride
                interpolated[row].append((symbol, shape))
        for row, wanted in interpolated.items():
            placed.update(
                zip((pair[0] for pair in wanted), self._interpolate(row, [p[1] for p in wanted]), strict=True)
            )
        return placed

    def _interpolate(self, row: int, shapes: list[Shape]) -> list[Register]:
        tables = [self._tables[shape] for shape in shapes]
        cost = product_cost(tables[0].shape[2], sum(table.shape[1] for table in tables))
        is_varying = all(table.shape[1] > 1 for table in tables)
        factorised = self._tables.factorised(shapes) if is_varying and cost > LEAST_COST else None
        plan = factorised and Interpolation(factorised, row)
        if plan and plan.cost < cost:
            results = [Register(self._registers.reserve(self._num_points), 1) for _ in shapes]
            self.steps += plan.steps(self._scratch.first_of(plan.num_spare, self._registers), results[0].row)
            self.num_bytes += plan.num_bytes
            return results
        results = [Register(self._registers.reserve(table.shape[1]), int(table.shape[1] > 1)) for table in tables]
        num_cells = max(map(len, tables))
        stacked = np.concatenate([np.broadcast_to(table, (num_cells, *table.shape[1:])) for table in tables], axis=1)
        self.steps.append(Interpolate(stacked, row, results[0].row))
        self.num_bytes += stacked.nbytes
        return results

    def _integrate(self, results: list[Register | None]) -> None:
        rows = {int(row) for result in results if result for row in result.rows(self._num_points)}
        builder = TileBuilder(self.lowered.sources, self._tables, self._registers, self._scratch)
        self.tiles = builder.build(self.lowered.terms, results, self.lowered.is_complex)
        self.steps += [RequireFinite(sorted(rows)), *builder.steps]
        self.transforms, self.width = builder.transforms, builder.width
        self.num_bytes += builder.num_bytes

    @property
    def num_registers(self) -> int:
        return self._registers.num_rows

    def layout(self, component: int = 0) -> Layout | None:
        """The entries of all tiles of a component together, or None if it is zero."""
        if component not in self._layouts:
            tiles = [tile for tile in self.tiles if tile.component == component]
            self._layouts[component] = self._layout(tiles) if tiles else None
        return self._layouts[component]

    def _layout(self, tiles: Sequence[Tile]) -> Layout:
        firsts: list[dict[Slot, int]] = []
        for axis in (0, 1):
            found = {(tile.test, tile.trial)[axis]: tile.columns[0].shape[axis] for tile in tiles}
            sizes = dict(sorted(found.items()))
            firsts.append(dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False)))
        entries = []
        for tile in tiles:
            i, j = np.indices(tile.columns[0].shape)
            entries.append(np.reshape([i + firsts[0][tile.test], j + firsts[1][tile.trial], *tile.columns], (4, -1)))
        table = np.concatenate(entries, axis=1)
        table = np.ascontiguousarray(table[:, np.lexsort(table[1::-1])], np.int32)
        return Layout(list(firsts[0]), list(firsts[1]), table[0], table[1], table[2 : 3 + self.lowered.is_complex])

    def workspace(self, numbers: Sequence[complex]) -> np.ndarray:
        """Registers for one thread, with the constants and the integrand's `numbers` in place."""
        registers = aligned_zeros((self._registers.num_rows, NUM_LANES))
        for value, row in self._registers.constants.items():
            registers[row] = value
        for row, value in self._normal_rows.items():
            registers[row] = value
        for row, position, part in self._parameter_rows:
            registers[row] = numbers[position].imag if part else numbers[position].real
        return registers


class _ProgramCache:
    """The programs used last, up to a budget of bytes."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._programs: OrderedDict[Any, Program] = OrderedDict()
        self._num_bytes = 0
        self._lock = threading.Lock()

    def get(self, lowered: Lowered, frames: tuple[Frame, ...], rule: Rule, shared: dict[Any, Any]) -> Program:
        key = lowered, frames, rule.key
        with self._lock:
            if key not in self._programs:
                self._programs[key] = Program(lowered, frames, rule, shared)
                self._num_bytes += self._programs[key].num_bytes
            self._programs.move_to_end(key)
            while self._num_bytes > _CACHE_BYTES and len(self._programs) > 1:
                self._num_bytes -= self._programs.popitem(last=False)[1].num_bytes
            return self._programs[key]


programs = _ProgramCache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=programs.clear)  # another thread may hold the lock
