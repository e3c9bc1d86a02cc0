"""A checked square system, serial or distributed, with what a PETSc solver needs to know of it."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.assembly import SparsePlusLowRank
from gridpy.assembly.distributed import DistributedMatrix
from gridpy.errors import ArgumentError, SolverError
from gridpy.fespaces import FESpace
from gridpy.fespaces.sharing import Layout
from gridpy.solvers.modes import _dof_samples, is_displacement, is_nodal
from gridpy.solvers.singularity import SingularSystemError, check_rows_and_columns, known_cause
from gridpy.solvers.system import EPSILON, System, norm

_ROUNDING = 1e-13


class Border(NamedTuple):
    """The system is `K x + left.T y = b` and `right x + corner y = 0`, for a sparse K and a few more unknowns y."""

    left: np.ndarray
    right: np.ndarray
    corner: np.ndarray


class Equations:
    """`matrix` is the operator. PETSc gets K: the sum of the ranks' `local` matrices, and the diagonal `shift`."""

    def __init__(self, A: Any, space: FESpace | None) -> None:
        self.space = space
        self.border: Border | None = None
        if isinstance(A, DistributedMatrix):
            self._take_distributed(A)
        else:
            self._take_serial(System(A, space))

    def _take_serial(self, system: System) -> None:
        if system.entries is None:
            raise ArgumentError("PETScSolver needs the entries of the matrix: use CGSolver or GMRESSolver without them")
        check_rows_and_columns(system)
        if cause := known_cause(system, strict=True):
            raise SingularSystemError(f"the system is singular: {cause}")
        self.matrix, self.local, self.term_sizes = system.matrix, system.entries, system.term_sizes
        self.layout = self.rows = Layout(system.size if self.space is None else self.space)
        self.ranks, self.shift = self.layout.ranks, np.zeros(system.size)
        if isinstance(system.matrix, SparsePlusLowRank):
            self.border = Border(system.matrix.left.T, system.matrix.right, -np.eye(len(system.matrix.right)))

    def _take_distributed(self, A: DistributedMatrix) -> None:
        rows, columns = self.rows, self.layout = A._rows, A._columns
        self.ranks, self.local = rows.ranks, A.local.copy()  # operators refill their matrices in place
        self.matrix = DistributedMatrix(self.local, rows, columns)
        self.term_sizes = self.matrix._magnitudes()
        with self.ranks.together():
            if not np.array_equal(rows.owners, columns.owners) or len(rows.zero_mean[0]) != len(columns.zero_mean[0]):
                raise SolverError(
                    "on a distributed model the trial and the test space need the same free dofs: "
                    "check their orders, constraints and Dirichlet tags"
                )
            if self.space is not None and Layout(self.space)._shared != columns._shared:
                raise ArgumentError(f"{self.space} is not the trial space of the matrix")
            if not np.isfinite(self.local.data).all():
                raise SolverError("the matrix holds NaN or infinity")
        if empty := self.ranks.sum(np.count_nonzero(rows.owned(self.row_sizes) == 0)):
            raise SingularSystemError(
                f"the system is singular: {empty:,} of its rows are zero. "
                "Does the form cover every cell of the space, with no coefficient that vanishes?"
            )
        self._refuse_free_modes()
        self.shift = np.zeros(rows.size)
        if len(rows.zero_mean.ones):
            self._pin_constants()

    @cached_property
    def row_sizes(self) -> np.ndarray:
        return self.term_sizes(np.ones(self.layout.size))

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.rows.accumulate(self.local.diagonal())

    @cached_property
    def scale(self) -> np.ndarray:
        """Powers of two s for which the entries `s[i] K[i, j] s[j]` are of order one, whatever the units.

        The largest field with a diagonal is measured by its own block. The others add their Schur complement, which is
        all that a pressure or a multiplier has.
        """
        dofs, has_diagonal, magnitudes = np.arange(self.layout.size), self.diagonal != 0, abs(self.local)
        fields = [(part.start <= dofs) & (dofs < part.stop) for part in self.layout.slices]
        fields = fields or [has_diagonal, ~has_diagonal]
        counts = self.ranks.sum(np.array([self.layout.owned(field & has_diagonal).sum() for field in fields]))
        squares, sizes = magnitudes.power(2), np.zeros(len(dofs))
        for k in 2 * np.argsort(-counts, kind="stable").tolist():
            inverse = np.divide(1, sizes, out=np.zeros(len(dofs)), where=sizes > 0)
            found = self.rows.accumulate(magnitudes @ fields[k] + squares @ inverse)
            sizes = np.where(fields[k] & (sizes == 0), found, sizes)
        return np.exp2(np.round(-0.5 * np.log2(np.where(sizes > 0, sizes, self.row_sizes))))

    @cached_property
    def size(self) -> int:
        """The number of unknowns on all ranks."""
        return int(self.ranks.sum(np.count_nonzero(self.layout.is_owned)))

    def norms(self, *vectors: np.ndarray) -> np.ndarray:
        return np.hypot.reduce(self.ranks.gather([norm(self.layout.owned(vector)) for vector in vectors]))

    def random_vector(self, seed: int) -> np.ndarray:
        return self.layout.fill_ghosts(np.random.default_rng([seed, self.ranks.rank]).standard_normal(self.layout.size))

    def is_symmetric(self) -> bool:
        x, y = (self.random_vector(seed) / np.sqrt(self.row_sizes) for seed in (1, 2))
        one_way, other_way = self.ranks.sum(np.array([x @ (self.local @ y), y @ (self.local @ x)]))
        return bool(abs(one_way - other_way) <= 1e-12 * np.sqrt(self.size))

    def excess(self, x: np.ndarray, b: np.ndarray, rtol: float, atol: float) -> tuple[np.ndarray, float]:
        """The residual, and the factor by which it misses the tolerance or else the level of rounding.

        It is measured as it stands and with the rows scaled, so that penalties do not hide the other rows.
        """
        residual, rounding = b - self.matrix @ x, 8 * EPSILON * self.term_sizes(np.abs(x))
        sizes = self.norms(*(v * w for w in (1, 1 / self.row_sizes) for v in (residual, rtol * b, rounding)))
        if not np.isfinite(sizes).all():
            return residual, np.inf
        worst = max(found / max(*allowed, 1e-300) for found, *allowed in sizes.reshape(2, 3))
        return residual, min(worst, sizes[0] / atol) if atol > 1e-40 else worst

    def modes(self, k: int) -> np.ndarray:
        """Orthonormal columns over the dofs of field k that span its constants and, for a displacement, rotations."""
        assert self.space is not None
        field, part = self.space._fields[k], self.layout.slices[k]
        if not is_nodal(field):
            return np.zeros((field.num_free_dofs, 0))
        components, ones, points = _dof_samples(field, is_displacement(field))
        columns = [np.where(components == i, ones, 0) for i in range(field._shapes.num_blocks)]
        if points is not None:
            count, *moments = self.ranks.sum(ones @ np.c_[ones, points])
            points = points - np.outer(ones, np.divide(moments, count or 1))
            points /= self.ranks.max(np.abs(points).max(initial=0)) or 1
            for i, j in combinations(range(points.shape[1]), 2):
                columns.append((components == i) * points[:, j] - (components == j) * points[:, i])
        modes = np.column_stack(columns)
        modes = modes[field._constraint.independent] if field._constraint else modes
        owned = modes[self.layout.is_owned[part]]
        values, vectors = np.linalg.eigh(self.ranks.sum(owned.T @ owned))
        kept = values > 1e-8 * values.max()
        return modes @ (vectors[:, kept] / np.sqrt(values[kept]))

    def block_size(self, k: int) -> int:
        """The number of components of field k, if every node has them all among its unknowns."""
        assert self.space is not None
        field = self.space._fields[k]
        count = field._shapes.num_blocks
        if count == 1 or not is_nodal(field) or field._constraint:
            return 1
        components = _dof_samples(field, False)[0][self.layout.is_owned[self.layout.slices[k]]]
        is_regular = len(components) % count == 0 and (components.reshape(-1, count) == np.arange(count)).all()
        return count if self.ranks.all(is_regular) else 1

    def _annihilates(self, local: Any, vectors: np.ndarray) -> bool:
        """Whether the sum of the `local` matrices maps a combination of the columns to rounding errors."""
        sizes = self.rows.accumulate(abs(local) @ np.abs(vectors).sum(axis=1))
        images = self.rows.owned(self.rows.accumulate(local @ vectors) / np.where(sizes > 0, sizes, 1)[:, None])
        triangles = np.vstack(self.ranks.gather(np.linalg.qr(images, mode="r")))
        combination = np.linalg.svd(triangles)[2][-1].conj()
        return self.ranks.all((np.abs(images @ combination) <= _ROUNDING).all())

    def _refuse_free_modes(self) -> None:
        fields = () if self.space is None else self.space._fields
        for k, (field, part) in enumerate(zip(fields, self.layout.slices, strict=False)):
            modes = self.modes(k)
            if not modes.shape[1] or (field._shared and field._shared.zero_mean):
                continue
            if self._annihilates(self.local[:, part] if len(fields) > 1 else self.local, modes):
                name = "the solution" if len(fields) == 1 else f"field {k}"
                raise SingularSystemError(
                    f"the system is singular: {name} is determined only up to a constant"
                    + " or a rigid-body motion" * is_displacement(field)
                    + '. Give its space dirichlet_tags, or constraint="zeromean"'
                )

    def _pin_constants(self) -> None:
        """A zero mean is a dense row. K has one larger diagonal entry in its place, and the border takes that back."""
        (test_ones, test_means), (ones, means) = self.rows.zero_mean, self.layout.zero_mean
        diagonal = self.diagonal.real
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
        schur = -self.rows.accumulate(abs(self.local).power(2) @ inverse)
        sizes = np.where(diagonal != 0, diagonal, np.where(schur != 0, schur, self.row_sizes))
        pins = np.zeros_like(ones)
        for pin, weights in zip(pins, np.abs(ones * means) * self.layout.is_owned, strict=True):
            if np.argmax(self.ranks.gather(weights.max(initial=0))) == self.ranks.rank:
                pin[weights.argmax()] = 1
            self.layout.fill_ghosts(pin)
        self.shift = pins.sum(axis=0) * sizes
        pairs = [*((self.local, row) for row in ones), *((self.local.T, row) for row in test_ones)]
        if not all(self._annihilates(local, row[:, None]) for local, row in pairs):  # else K's solution will do
            corner = np.diag(np.repeat([0.0, -1.0], len(ones)))
            self.border = Border(np.vstack([test_means, -pins * sizes]), np.vstack([means, pins]), corner)
