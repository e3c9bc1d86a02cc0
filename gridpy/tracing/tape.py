"""Turning a real graph into the instructions of the compiled tape loop, with registers allocated and terms hoisted."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpy.tracing.graph import ordered_nodes
from gridpy.tracing.scalar import Scalar, Traced
from gridpy_ext.tape import OPCODES, Tape


class Register(NamedTuple):
    """Where a value lives: in `row` at point 0, and `stride` rows further at each next point (0 if it is hoisted)."""

    row: int
    stride: int

    def rows(self, num_points: int) -> np.ndarray:
        return self.row + self.stride * np.arange(num_points)


class RegisterFile:
    """Hands out rows of the workspace. A row holds one scalar for each cell of a chunk."""

    def __init__(self) -> None:
        self.num_rows = 0
        self.constants: dict[float, int] = {}

    def reserve(self, count: int) -> int:
        self.num_rows += count
        return self.num_rows - count

    def constant(self, value: float) -> Register:
        if value not in self.constants:
            self.constants[value] = self.reserve(1)
        return Register(self.constants[value], 0)


_Line = tuple[str, tuple[Scalar, ...]]
_ARITHMETIC = ("add", "subtract", "multiply", "negative")


def _chains(order: list[Traced], outputs: Sequence[Scalar], varies: set[int]) -> list[tuple[Traced, list[_Line]]]:
    """The nodes that need a register, each with the lines (op, operands) that compute it.

    Arithmetic whose result is used once, by more arithmetic, needs none: it is passed from line to line.
    """
    uses = Counter(id(arg) for node in order for arg in node.args)
    uses.update(map(id, outputs))
    chains: dict[int, tuple[Traced, list[_Line]]] = {}

    def lines_to_take(arg: Scalar, node: Traced) -> list[_Line]:
        is_own = type(arg) is Traced and arg.op in _ARITHMETIC and uses[id(arg)] == 1
        return chains[id(arg)][1] if is_own and (id(arg) in varies) == (id(node) in varies) else []

    def arithmetic(node: Traced) -> list[_Line]:
        taken = [lines_to_take(arg, node) for arg in node.args]
        is_product = [len(lines) == 1 and lines[0][0] == "multiply" for lines in taken]
        if node.op in ("add", "subtract") and any(is_product):
            held = 0 if is_product[1] else 1
            suffix, operands = "_product", chains.pop(id(node.args[1 - held]))[1][0][1]
        elif any(taken) or node.op == "negative":
            held = int(len(taken[-1]) > len(taken[0]))
            suffix, operands = "", node.args[:held] + node.args[held + 1 :]
        else:
            return [(node.op, node.args)]
        lines = chains.pop(id(node.args[held]))[1] if taken[held] else [("positive", (node.args[held],))]
        lines.append((f"then_{node.op}{'_from' * (node.op == 'subtract' and held)}{suffix}", operands))
        return lines

    for node in order:
        if node.op in _ARITHMETIC:
            chains[id(node)] = node, arithmetic(node)
        elif node.op != "leaf":
            chains[id(node)] = node, [("sqrt" if node.op == "magnitude" else node.op, node.args)]
    return list(chains.values())


def compile_tapes(
    outputs: Sequence[Scalar], leaf_register: Callable[[Any], Register], registers: RegisterFile, num_points: int
) -> tuple[list[Tape], list[Register]]:
    """The tapes that compute `outputs`, and the register of each output.

    What does not vary within a cell goes on a first tape, run once; the rest on a second, run at each point.
    """
    order = ordered_nodes(outputs)
    place: dict[int, Register] = {id(node): leaf_register(node.data) for node in order if node.op == "leaf"}
    varies = {key for key, register in place.items() if register.stride}
    for node in order:
        if any(id(arg) in varies for arg in node.args):
            varies.add(id(node))
    chains = sorted(_chains(order, outputs, varies), key=lambda chain: id(chain[0]) in varies)

    def register_of(value: Scalar) -> Register:
        return place[id(value)] if type(value) is Traced else registers.constant(float(value))

    kept = {id(output) for output in outputs} | set(place)
    last_use: dict[int, int] = {}
    for position, (node, lines) in enumerate(chains):
        for operand in (operand for _, operands in lines for operand in operands):
            last_use[id(operand)] = position
            if id(node) in varies and id(operand) not in varies:
                kept.add(id(operand))

    code: tuple[list[list[int]], ...] = ([], [])
    free: list[int] = []
    for position, (node, lines) in enumerate(chains):
        if id(node) in kept and id(node) in varies:
            target = Register(registers.reserve(num_points), 1)
        else:
            target = Register(free.pop() if free else registers.reserve(1), 0)
        place[id(node)] = target
        for op, operands in lines:
            sources = [entry for operand in operands for entry in register_of(operand)]
            code[id(node) in varies].append([OPCODES[op], -1, 0, *sources, *[0] * (6 - len(sources))])
        code[id(node) in varies][-1][1:3] = target
        for key in dict.fromkeys(id(x) for _, operands in lines for x in operands if type(x) is Traced):
            if last_use[key] == position and key not in kept:
                free.append(place[key].row)
    tapes = [Tape(own, count) for own, count in zip(code, (1, num_points), strict=True) if own]
    return tapes, [register_of(output) for output in outputs]
