"""Telling that a system is singular, and why."""

import numpy as np

from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.errors import SolverError
from gridpy.fespaces import FESpace
from gridpy.solvers.interface import logger
from gridpy.solvers.modes import field_modes, is_nodal
from gridpy.solvers.system import System

# A singular value of the scaled matrix that the rounding errors of its entries could account for.
# They partly cancel in a large matrix.
SINGULAR = 4e-16
_SUSPECT = 1e-13


class SingularSystemError(SolverError):
    """No other solver would do better."""


def refuse_singular(system: System, smallest: float) -> None:
    """Raise if `smallest`, a singular value of the scaled matrix, is or may well be a rounding error."""
    if not smallest > SINGULAR * (1 + 25 / system.size**0.5) or (
        smallest < _SUSPECT and known_cause(system, strict=True)
    ):
        raise singular_error(system)


def warn_if_nearly_singular(smallest: float) -> None:
    if smallest < _SUSPECT:
        logger.warning("the system is nearly singular: rounding may change its solution by %.0e", 1e-16 / smallest)


def _name(system: System, field: int) -> str:
    return "the solution" if len(system.slices) == 1 else f"field {field}"


def check_rows_and_columns(system: System) -> None:
    """Refuse a matrix with a row or a column of zeros."""
    if system.entries is None or isinstance(system.matrix, SparsePlusLowRank):
        return
    ones = np.ones(system.size)
    empty = np.flatnonzero((system.magnitudes @ ones == 0) | (ones @ system.magnitudes == 0))
    if len(empty):
        field = next(k for k, part in enumerate(system.slices) if empty[0] < part.stop)
        raise SingularSystemError(
            f"the system is singular: {len(empty):,} of its {system.size:,} rows or columns are zero, the first in "
            f"{_name(system, field)}. Does the form cover every cell of the space, with no coefficient that vanishes?"
        )


def _annihilates(system: System, part: slice, modes: np.ndarray, tolerance: float) -> bool:
    """Whether the matrix maps a combination of a field's `modes` to rounding errors."""
    scale = system.scale
    basis, sizes, _ = np.linalg.svd(modes / scale[part, None], full_matrices=False)
    vectors = np.zeros((system.size, np.count_nonzero(sizes > 1e-12 * sizes.max(initial=0))))
    vectors[part] = scale[part, None] * basis[:, : vectors.shape[1]]
    if not vectors.size:
        return False
    images = np.column_stack([system.matrix @ vector for vector in vectors.T])
    null = vectors @ np.linalg.svd(scale[:, None] * images, full_matrices=False)[2][-1].conj()
    # Row by row, lest a stiff inclusion that floats in a soft body hide that body's supports.
    sizes = system.term_sizes(np.abs(vectors).sum(axis=1))
    sizes = scale * sizes + 1e-2 * (scale * sizes).mean()
    return bool((scale * np.abs(system.matrix @ null) <= tolerance * sizes).all())


def _field_cause(system: System, k: int, field: FESpace, tolerance: float) -> str | None:
    if not is_nodal(field) or not field.num_free_dofs:
        return None
    part, name, modes = system.slices[k], _name(system, k), field_modes(field)
    constants, rotations = np.hsplit(modes, [field._shapes.num_blocks])
    if field._constraint:
        modes = np.column_stack([field._constraint.restrict(mode) for mode in modes.T])
    elif not rotations.size and _annihilates(system, part, constants, tolerance):
        diagonal = system.diagonal
        if len(system.slices) > 1 and (diagonal is None or not diagonal[part].any()):
            return (
                f"{name} is determined only up to a constant, like a pressure without a constraint in an enclosed "
                'flow. Give its space constraint="zeromean"'
            )
        return (
            f"{name} is determined only up to a constant, because no Dirichlet condition fixes it. "
            'Give its space dirichlet_tags, or constraint="zeromean" (for a pure Neumann problem or a pressure)'
        )
    if rotations.size and _annihilates(system, part, modes, tolerance):
        return (
            f"{name} is determined only up to a rigid-body motion, because no Dirichlet condition stops it. Give its "
            "space dirichlet_tags and dirichlet_masks that stop every translation and rotation"
        )
    return None


def known_cause(system: System, strict: bool = False) -> str | None:
    """What leaves a constant or a rigid motion undetermined, if one is: to rounding if `strict`, else nearly."""
    fields = () if system.space is None else system.space._fields
    tolerance = 2e-14 if strict else 1e-10
    return next(filter(None, (_field_cause(system, k, field, tolerance) for k, field in enumerate(fields))), None)


def singular_error(system: System) -> SingularSystemError:
    fields = () if system.space is None else system.space._fields
    suspects = ["a part of the mesh with no Dirichlet condition"]
    if len(fields) != 1:
        suspects += ["a pressure without a constraint", "a pair of spaces that is not inf-sup stable"]
    if any(field._shapes.mapping != "identity" for field in fields):
        suspects.append("a curl-curl or div-div form with no mass term or gauge")
    suspects += ["a quadrature degree that is too low", "a frequency at resonance"]
    cause = known_cause(system) or f"look for {', '.join(suspects)}, or coefficients that differ by 15 digits"
    return SingularSystemError(f"the system is singular: {cause}")
