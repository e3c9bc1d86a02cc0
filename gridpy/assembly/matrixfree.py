"""Bilinear forms as operators that integrate anew at each product, and store no matrix."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gridpy.assembly.assembler import Assembler
from gridpy.assembly.parts import IntegralPart, Part, checked_roles
from gridpy.assembly.scattering import Scattering, complex_into_real
from gridpy.celldata import DomainContribution
from gridpy.celldata.expression import NotFiniteError
from gridpy.celldata.frozen import FrozenGroup, frozen_groups
from gridpy.celldata.lowering import ROLES
from gridpy.celldata.terminals import Argument, Expansion, Terminal
from gridpy.errors import ArgumentError
from gridpy.fespaces import FESpace
from gridpy.multifield.space import consecutive_slices


class _LinearForm:
    """A bilinear form in which the argument along `axis` (0 test, 1 trial) is the function with `free` and `fixed`."""

    def __init__(self, groups: Sequence[FrozenGroup], spaces: Sequence[FESpace], axis: int) -> None:
        fields = spaces[axis]._fields
        sizes = [field._num_numbered_dofs for field in fields], [field.num_dirichlet_dofs for field in fields]
        self.free, self.fixed = free, fixed = np.zeros(sum(sizes[0])), np.zeros(sum(sizes[1]))
        views = [(free[i], fixed[j]) for i, j in zip(*map(consecutive_slices, sizes), strict=True)]

        def replace(terminal: Terminal) -> Terminal:
            if not isinstance(terminal, Argument):
                return terminal
            if terminal.kind == ROLES[axis]:
                return Expansion(terminal.shapes, lambda: views[terminal.field])
            return Argument(terminal.shapes, "test", False, terminal.field, terminal.num_fields)

        kernels = (group.kernel(replace) for group in groups)
        self.parts = [IntegralPart(kernel, [spaces[1 - axis]]) for kernel in kernels if kernel.program.tiles]


class _FrozenForm:
    """A bilinear form with a copy of its data. `stored` is the sparse matrix of the terms that are not in `groups`."""

    def __init__(self, assembler: MatrixFreeAssembler, groups: list[FrozenGroup], stored: list[Part]) -> None:
        self._groups, self._spaces = groups, (assembler.test_space, assembler.trial_space)
        self._scatterings = assembler._transposed_scattering, assembler._scattering
        # An application takes a linear form out, and puts it back: threads never share work vectors, nor wait.
        self._idle: tuple[list[_LinearForm], ...] = ([], [_LinearForm(groups, self._spaces, 1)])
        self.shape = assembler.shape
        self.dtype = np.dtype(assembler._scattering.dtype_for([*self._idle[1][0].parts, *stored]))
        self.stored: Any = None

    def integrate(self, axis: int, free: Any, fixed: Any = 0.0) -> np.ndarray:
        """The vector of the linear form that is left when the argument along `axis` has these dof values."""
        if np.iscomplexobj(free) or np.iscomplexobj(fixed):
            real = self.integrate(axis, np.real(free), np.real(fixed))
            return real + 1j * self.integrate(axis, np.imag(free), np.imag(fixed))
        try:
            form = self._idle[axis].pop()
        except IndexError:
            form = _LinearForm(self._groups, self._spaces, axis)
        form.free[:], form.fixed[:] = free, fixed
        result = self._scatterings[axis].vector(form.parts, None, self.dtype)
        self._idle[axis].append(form)
        return result

    def apply(self, axis: int, x: np.ndarray) -> np.ndarray:
        """`A @ x` for axis 1, and `x @ A` for axis 0."""
        try:
            result = self.integrate(axis, x)
        except NotFiniteError:  # x is to blame, since the form was tried out when it was assembled
            return np.full(self.shape[1 - axis], np.nan, complex if np.iscomplexobj(x) else self.dtype)
        return result if self.stored is None else result + (self.stored @ x if axis else self.stored.T @ x)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`A[rows[k], columns[k]]`, where no row or column comes twice."""
        total, scattering = np.zeros(len(rows), self.dtype), self._scatterings[1]
        # The k of each row and column. The last entry stands for fixed dofs, and differs so that they never match.
        ranks = [np.full(size + 1, -1 - axis, np.min_scalar_type(-size - 2)) for axis, size in enumerate(self.shape)]
        ranks[0][rows] = ranks[1][columns] = np.arange(len(rows))
        for kernel in (group.kernel() for group in self._groups):
            if not kernel.program.tiles:
                continue
            part = IntegralPart(kernel, self._spaces)
            ids, workspace = [scattering.ids(part, axis) for axis in (0, 1)], part.workspace()
            sources = np.full((ids[0].shape[1], ids[1].shape[1]), -1)
            sources[part.rows, part.columns] = np.arange(len(part.rows))
            for block in part.blocks():
                left, right = (rank[np.maximum(own[block], -1)] for rank, own in zip(ranks, ids, strict=True))
                is_wanted = (left[:, :, None] == right[:, None, :]) & (sources >= 0)
                cells, i, j = np.unravel_index(np.flatnonzero(is_wanted), is_wanted.shape)
                np.add.at(total, left[cells, i], part.entries(workspace, block)[cells, sources[i, j]])
        return total if self.stored is None or not len(rows) else total + self.stored[rows, columns]


class MatrixFreeOperator(LinearOperator):
    """What `MatrixFreeAssembler` gives in place of a matrix."""

    def __init__(self, form: _FrozenForm | _Submatrix) -> None:
        super().__init__(form.dtype, form.shape)
        self._hold(form)

    def _hold(self, form: _FrozenForm | _Submatrix) -> None:
        self._form, self.dtype = form, form.dtype
        self._diagonal = functools.cache(lambda: form.entries(*[np.arange(min(form.shape))] * 2))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._form.apply(1, np.ravel(x))

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._form.apply(0, np.ravel(x).conj()).conj()

    def diagonal(self) -> np.ndarray:
        """A new array with the entries `A[i, i]`. The first call computes the cell matrices, a block at a time."""
        return self._diagonal().copy()

    def copy(self) -> MatrixFreeOperator:
        """An operator that stays as it is when this one is reassembled. It costs no memory until then."""
        return copy.copy(self)

    def _submatrix(self, rows: np.ndarray, columns: np.ndarray) -> MatrixFreeOperator:
        return MatrixFreeOperator(_Submatrix(self._form, rows, columns))


class _Submatrix:
    """Some rows and columns of a form."""

    def __init__(self, form: _FrozenForm | _Submatrix, rows: np.ndarray, columns: np.ndarray) -> None:
        self._form, self._kept = form, (rows, columns)
        self.shape: tuple[int, int] = len(rows), len(columns)
        self.dtype: np.dtype = form.dtype

    def apply(self, axis: int, x: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._form.shape[axis], x.dtype)
        whole[self._kept[axis]] = x
        return self._form.apply(axis, whole)[self._kept[1 - axis]]

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._form.entries(self._kept[0][rows], self._kept[1][columns])


class MatrixFreeAssembler(Assembler):
    """Gives a SciPy `LinearOperator`, with `diagonal()`, that integrates the form at each product and holds no matrix.

    The operator has its own copy of the coefficients, as they were when it was assembled. Cell-wise arrays, and terms
    whose quadrature points differ from cell to cell, are kept in it as a sparse matrix.
    """

    def __init__(self, trial_space: FESpace, test_space: FESpace) -> None:
        super().__init__(trial_space, test_space)
        self._transposed_scattering = Scattering(self.shape[::-1], float)

    def assemble_matrix(self, data: Any, out: Any = None) -> Any:
        self._check_refillable(out)
        form, stored = self._frozen(data)
        form.integrate(1, 0.0)  # a coefficient that is not finite is reported now
        form.stored = self._scattering.matrix(stored, None) if stored else None
        return self._operator(form, out)

    def assemble_system(
        self, matrix_data: Any, vector_data: Any, dirichlet_values: np.ndarray, out: tuple[Any, Any] = (None, None)
    ) -> tuple[Any, np.ndarray]:
        if self._overrides(MatrixFreeAssembler):
            return super().assemble_system(matrix_data, vector_data, dirichlet_values, out)
        self._check_refillable(out[0])
        dirichlet_values = self._checked_dirichlet_values(dirichlet_values)
        (form, stored), parts = self._frozen(matrix_data), self._parts(vector_data, 1)
        dtype = np.result_type(form.dtype, self._scattering.dtype_for(parts))
        lifted = -form.integrate(1, 0.0, dirichlet_values)
        if stored:
            form.stored, of_stored = self._scattering.system(stored, [], dirichlet_values, (None, lifted.copy()))
            lifted += of_stored
        if out[1] is not None and dtype.kind == "c" and not np.iscomplexobj(out[1]):
            raise complex_into_real()
        vector = self._scattering.vector(parts, out[1], dtype)
        vector += lifted
        return self._operator(form, out[0]), vector

    def _frozen(self, data: Any) -> tuple[_FrozenForm, list[Part]]:
        """The integrals among `data` that can be applied cell by cell, and the parts of the rest."""
        groups: list[FrozenGroup] = []
        stored: list[Part] = []
        is_sum = isinstance(data, list) and all(isinstance(item, (tuple, DomainContribution)) for item in data)
        for item in data if is_sum else [data]:
            if not isinstance(item, DomainContribution):
                stored += self._parts(item, 2)
                continue
            for integral in item._integrals:
                checked_roles(integral, (self.test_space, self.trial_space))
                if not integral.rules.is_shared:
                    stored += self._parts(DomainContribution([integral]), 2)
                elif integral.roles or any(term.test and term.trial for term in integral.expression.derive()[0].terms):
                    groups += frozen_groups(integral.expression, integral.rules)
        return _FrozenForm(self, groups, stored), stored

    def _check_refillable(self, out: Any) -> None:
        if out is not None and (not isinstance(out, MatrixFreeOperator) or out.shape != self.shape):
            raise ArgumentError(f"the operator to refill must be a matrix-free one of shape {self.shape}, not {out!r}")

    @staticmethod
    def _operator(form: _FrozenForm, out: Any) -> MatrixFreeOperator:
        if out is None:
            return MatrixFreeOperator(form)
        out._hold(form)
        return out
