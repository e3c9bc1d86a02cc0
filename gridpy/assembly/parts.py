"""Cell matrices and vectors with their dof ids, in the one form that assemblers consume."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from gridpy.arrays.protocol import gather
from gridpy.celldata.contribution import DomainContribution, Integral, not_a_scalar
from gridpy.celldata.expression import Kernel
from gridpy.celldata.lowering import ROLES
from gridpy.celldata.placement import glue_to
from gridpy.celldata.terminals import Argument
from gridpy.errors import FormError
from gridpy.fespaces import FESpace
from gridpy.tensorvalues.multivalue import shape_of
from gridpy_ext.cell_loop import NUM_LANES, Step


class Part(ABC):
    """The matrices or vectors of `num_cells` cells that are alike.

    Entry e of a cell is at local row `rows[e]` (ascending) and column `columns[e]`. Its real and any imaginary part are
    the columns `sources[:, e]` of the output of `origin`, which other parts may have their columns in too.
    Parts with equal `id_keys[axis]` have the same `ids(axis)`.
    """

    num_cells: int
    block_size: int
    passed_block_size: int
    is_complex: bool
    calls_python: bool
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    id_keys: list[Any]

    @property
    def origin(self) -> Any:
        return self

    @property
    def field_starts(self) -> list[int]:
        """The local rows at which the dofs of another test field begin, then the number of local rows."""
        return [0, int(self.rows[-1]) + 1]

    @abstractmethod
    def ids(self, axis: int) -> np.ndarray:
        """A new array with the global rows (axis 0) or columns (axis 1) of each cell."""

    @abstractmethod
    def workspace(self, is_passed: bool = False) -> Any:
        """What one thread needs for `entries`, or for `pass_to`."""

    @abstractmethod
    def entries(self, workspace: Any, cells: slice) -> np.ndarray:
        """The entries of each of at most `block_size` cells."""

    @abstractmethod
    def pass_to(self, steps: tuple[Step, ...], workspace: Any, cells: slice) -> None:
        """Run `steps` on the output for at most `passed_block_size` cells."""

    def blocks(self) -> list[slice]:
        return [slice(start, start + self.block_size) for start in range(0, self.num_cells, self.block_size)]


class IntegralPart(Part):
    """One group of the cells of an integral, with only the tiles that a `component` of its kernel touches."""

    def __init__(self, kernel: Kernel, spaces: Sequence[FESpace], component: int = 0) -> None:
        self._kernel, layout = kernel, kernel.program.layout(component)
        assert layout is not None
        self.num_cells, self.calls_python = len(kernel.group.cells), kernel.calls_python
        self.block_size, self.passed_block_size = kernel.block_size, kernel.passed_block_size
        self.is_complex = kernel.program.lowered.is_complex
        self.rows, self.columns, self.sources = layout.rows, layout.columns, layout.sources
        self._slots = [[self._slot(space, slot) for slot in layout[axis]] for axis, space in enumerate(spaces)]
        cells = kernel.expression.domain._key, kernel.group.key
        self.id_keys = [(cells, *((id(slot[0]), slot[1].key, *slot[2:]) for slot in slots)) for slots in self._slots]

    @property
    def origin(self) -> Kernel:
        return self._kernel

    @property
    def field_starts(self) -> list[int]:
        fields = groupby(self._slots[0], lambda slot: slot[4:])
        return list(accumulate((sum(slot[3] - slot[2] for slot in slots) for _, slots in fields), initial=0))

    def _slot(self, space: FESpace, slot: Any) -> tuple[Any, ...]:
        """The numbering, the place, the local dofs and the offsets of the free and the fixed ids of a slot."""
        use, source = self._kernel.expression.uses[slot[0]], self._kernel.program.lowered.sources[slot[0]]
        assert isinstance(use.terminal, Argument) and source.basis is not None
        before = space._fields[: use.terminal.field]
        offsets = sum(field._num_numbered_dofs for field in before), sum(field.num_dirichlet_dofs for field in before)
        start = slot[1] * source.stride
        return use.terminal.shapes.dof_ids, use.place, start, start + len(source.basis), *offsets

    def ids(self, axis: int) -> np.ndarray:
        spans: list[tuple[Any, ...]] = []
        for dof_ids, place, start, stop, *offsets in self._slots[axis]:
            if spans and spans[-1][0] is dof_ids and spans[-1][1] == place and spans[-1][3:] == (start, *offsets):
                start = spans.pop()[2]
            spans.append((dof_ids, place, start, stop, *offsets))
        pieces = []
        for dof_ids, place, start, stop, free_offset, fixed_offset in spans:
            cells, cell_map = self._kernel.group.cells, glue_to(self._kernel.expression.domain, place).cells
            ids = gather(dof_ids, cells if cell_map is None else cell_map[cells])[:, start:stop]
            if free_offset or fixed_offset:
                ids = ids.astype(np.int64) if max(free_offset, fixed_offset) + dof_ids.size >= 2**31 else ids
                ids = np.where(ids < 0, ids - fixed_offset, ids + free_offset)
            pieces.append(ids)
        return np.ascontiguousarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def workspace(self, is_passed: bool = False) -> Any:
        return self._kernel.workspace(min(NUM_LANES, self.num_cells) if is_passed else None)

    def entries(self, workspace: Any, cells: slice) -> np.ndarray:
        parts = self._kernel.run(workspace, self._kernel.group.cells[cells]).take(self.sources.T.ravel(), axis=1)
        return parts.view(complex) if self.is_complex else parts

    def pass_to(self, steps: tuple[Step, ...], workspace: Any, cells: slice) -> None:
        self._kernel.run(workspace, self._kernel.group.cells[cells], steps, cells.start)


def any_reads(parts: Iterable[Part], array: np.ndarray) -> bool:
    """Whether a coefficient of an integral among `parts` may lie in the memory of `array`."""
    expressions = {part.origin.expression for part in parts if isinstance(part, IntegralPart)}
    return any(expression.reads(array) for expression in expressions)


def checked_roles(integral: Integral, spaces: Sequence[FESpace]) -> None:
    """Refuse an integral that is not linear in the test function of `spaces[0]`, and the trial one of `spaces[1]`."""
    found, what = integral.roles, "bilinear form" if len(spaces) == 2 else "linear form"
    domain = integral.rules.triangulation
    if shape_of(integral.value):
        raise not_a_scalar(integral.value)
    if found is not None and "test" not in found:
        raise FormError(f"the {what} is not linear in the test function: a term over {domain} lacks it")
    if found is not None and len(spaces) == 2 and "trial" not in found:
        raise FormError(
            f"the {what} is not linear in the trial function: a term over {domain} lacks it. "
            "Move that to the right-hand side"
        )
    if found is not None and len(spaces) == 1 and "trial" in found:
        raise FormError(f"the {what} holds the trial function over {domain}: move that to the bilinear form")
    for use in integral.expression.uses:
        for role, space in zip(ROLES, spaces, strict=False):
            if isinstance(use.terminal, Argument) and use.terminal.kind == role:
                if use.terminal.shapes.dof_ids is None:
                    raise FormError(
                        f"{use.terminal.name} over {domain} was built by hand and has no dof ids: assemble the "
                        "cell-wise array, contribution[Ω], with yours"
                    )
                fields = space._fields[use.terminal.field :][:1]
                if not fields or fields[0]._shapes is not use.terminal.shapes:
                    raise FormError(
                        f"{use.terminal.name} over {domain} is not that of the {role} space, {space}. "
                        "The trial space is given first, then the test space"
                    )


def _component_parts(kernels: Iterable[Kernel], spaces: Sequence[FESpace], component: int = 0) -> Iterator[Part]:
    for kernel in kernels:
        layout = kernel.program.layout(component)
        if layout and layout.test_slots[0] and bool(layout.trial_slots[0]) == (len(spaces) == 2):
            yield IntegralPart(kernel, spaces, component)  # else it is a zero, perhaps of another rank


def integral_parts(contribution: DomainContribution, spaces: Sequence[FESpace]) -> Iterator[Part]:
    """The parts of a linear form on `(test space,)` or of a bilinear one on `(test space, trial space)`."""
    for integral in contribution._integrals:
        checked_roles(integral, spaces)
        yield from _component_parts(integral.kernels(), spaces)


def system_parts(
    bilinear: DomainContribution, linear: DomainContribution, spaces: Sequence[FESpace]
) -> tuple[list[Part], list[Part]]:
    """The `integral_parts` of two forms. Where both have an integral with the same measure, one kernel does both."""
    for form, own_spaces in ((bilinear, spaces), (linear, spaces[:1])):
        for integral in form._integrals:
            checked_roles(integral, own_spaces)
    matrix_parts: list[Part] = []
    vector_parts: list[Part] = []
    unjoined = list(linear._integrals)
    for integral in bilinear._integrals:
        partners = [other for other in unjoined if integral.can_join(other)][:1]
        kernels = list(integral.kernels(*partners))
        matrix_parts += _component_parts(kernels, spaces)
        vector_parts += _component_parts(kernels, spaces[:1], 1)
        unjoined = [other for other in unjoined if other not in partners]
    for integral in unjoined:
        vector_parts += _component_parts(integral.kernels(), spaces[:1])
    return matrix_parts, vector_parts
