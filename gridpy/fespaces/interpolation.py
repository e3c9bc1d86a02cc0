"""Applying the dofs of a space to a function."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridpy.celldata import CellField
from gridpy.celldata.expression import Expression, not_finite
from gridpy.celldata.placement import NotCoveredError
from gridpy.celldata.rules import CellRules, Rule
from gridpy.celldata.terminals import Pullback
from gridpy.celldata.transfer import transferred
from gridpy.errors import FormError, ShapeError
from gridpy.fespaces.space import FESpace, Site
from gridpy.fields.field import as_field
from gridpy.geometry.partition import ranks_of
from gridpy.tensorvalues import dot
from gridpy.tensorvalues.multivalue import entries_of, shape_of, tensor
from gridpy.tensorvalues.valuetype import ValueType
from gridpy.tracing.scalar import Traced
from gridpy_ext.cell_loop import NUM_LANES, run_steps
from gridpy_ext.transformation import Transform

_BLOCK_POINTS = 32768


class _SiteRules(CellRules):
    """Makes functions that cannot be traced be tried out where they will be needed, as they may be valid only there."""

    def __init__(self, space: FESpace, site: Site) -> None:
        self.triangulation, self.first_cell = space.triangulation, site.cells[:1]
        self._rule = _functionals(space, site)[0]

    def rule(self, cells: np.ndarray) -> Rule:
        return self._rule


def _functionals(space: FESpace, site: Site) -> tuple[Rule, np.ndarray]:
    """The points that the site's dofs sample, and their weights (points, entries of a reference value, dofs)."""
    element = space._elements[site.cell_type].base
    weights = element.interpolation_weights[list(site.dofs)]
    weights = weights.reshape(*weights.shape[:2], -1)
    used = np.flatnonzero(weights.any(axis=(0, 2)))
    return Rule(element.interpolation_points[None, used]), weights[:, used].transpose(1, 2, 0)


def _reference_value(space: FESpace, f: Any, site: Site) -> Expression:
    domain, shapes = space.triangulation, space._shapes
    field, shape = as_field(f), shapes.value_type.shape
    if isinstance(field, CellField) and field.triangulation.model is not domain.model:
        field = transferred(field, domain)
    value = CellField(field, domain)._traced(_SiteRules(space, site))
    if not shape_of(value) and type(value) is not Traced and value == 0:
        value = tensor(shape, [0] * int(np.prod(shape)))
    if shape_of(value) != shape:
        raise ShapeError(
            f"the function has values of shape {shape_of(value)}, but those of the space have shape {shape}"
        )
    if shapes.mapping != "identity":
        value = dot(Pullback(shapes.mapping).value(ValueType((domain.num_cell_dims, domain.num_point_dims))), value)
    return Expression(domain, entries_of(value))


def _expression(space: FESpace, f: Any, site: Site) -> Expression:
    """A field of a boundary or a subdomain need only cover the dofs: it is then evaluated by locating their points."""
    try:
        return _reference_value(space, f, site)
    except NotCoveredError:
        if not isinstance(f, CellField):
            raise
        return _reference_value(space, transferred(f, space.triangulation), site)


def _independent_components(values: np.ndarray, kind: ValueType) -> np.ndarray:
    index = kind.component_index.ravel()
    kept = values[..., np.unique(index, return_index=True)[1]]
    if np.abs(kept[..., index] - values).max() > 1e-10 * np.abs(values).max():
        raise ShapeError(f"the function's values are not symmetric, but those of the space are {kind}")
    return kept


def _to_global(space: FESpace, site: Site, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The (cells, blocks, dofs) values of a site's dofs as their faces, and not these cells, define them."""
    shapes = space._shapes
    if shapes.transformations is None:
        return local
    whole = np.zeros((*local.shape[:2], shapes.stride), local.dtype)
    whole[:, :, site.dofs] = local
    columns = whole.reshape(len(cells), -1).view(float)
    parts = columns.shape[1] // (shapes.stride * shapes.num_blocks)
    sizes = shapes.stride, parts, shapes.num_blocks, shapes.stride * parts
    steps = tuple(Transform(shapes.transformations.to_global, None, False, part, *sizes) for part in range(parts))
    run_steps(steps, cells, np.empty((0, NUM_LANES)), columns)
    return whole[:, :, site.dofs]


def _dof_values(space: FESpace, f: Any, sites: list[Site]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of (cells, dof ids, dof values), the last two of shape (cells, blocks, dofs)."""
    shapes, sites = space._shapes, [site for site in sites if len(site.cells)]
    assert shapes.dof_ids is not None
    expression = _expression(space, f, sites[0]) if sites else None
    for site in sites:
        assert expression is not None
        rule, weights = _functionals(space, site)
        columns = np.add.outer(shapes.stride * np.arange(shapes.num_blocks), site.dofs)
        size = max(1, _BLOCK_POINTS // rule.num_points)
        are_point_values = weights.shape[1] == 1 and np.array_equal(weights[:, 0], np.eye(len(site.dofs)))
        for start in range(0, len(site.cells), size):
            cells = site.cells[start : start + size]
            values = expression.values(cells, rule)
            if shapes.value_type.symmetric:
                values = _independent_components(values, shapes.value_type)
            values = values.reshape(len(cells), rule.num_points, shapes.num_blocks, -1)
            if are_point_values:  # a product would wake BLAS's threads, which then spin beside those of an assembly
                local = values[..., 0].swapaxes(1, 2)
            else:
                with np.errstate(invalid="ignore"):
                    local = np.tensordot(values, weights, ((1, 3), (0, 1)))
            yield cells, shapes.dof_ids[cells[:, None, None], columns], _to_global(space, site, cells, local)


def _checked(space: FESpace, cells: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values[wanted]`, if they are finite and of the space's kind of scalar."""
    for position in np.argwhere(wanted & ~np.isfinite(values))[:1]:
        raise not_finite("the function to interpolate", space.triangulation, cells[position[0]])
    if np.iscomplexobj(values) and not space._is_complex:
        if values[wanted].imag.any():
            raise FormError("the function has complex values, but the space is real: build it with dtype=complex")
        values = values.real
    return values[wanted]


def interpolate_dofs(space: FESpace, f: Any, with_dirichlet: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The dofs of `f`: the numbered ones, and the Dirichlet ones if asked for."""
    free, fixed = np.zeros(space._num_numbered_dofs, space.dtype), np.zeros(space.num_dirichlet_dofs, space.dtype)
    with ranks_of(space.triangulation.model).together():
        for cells, ids, values in _dof_values(space, f, space._sites()):
            free[ids[ids >= 0]] = _checked(space, cells, values, ids >= 0)
            if with_dirichlet:
                fixed[-1 - ids[ids < 0]] = _checked(space, cells, values, ids < 0)
    if space._shared:
        return space._shared.free.fill_ghosts(free), space._shared.fixed.fill_ghosts(fixed)
    return free, fixed


def interpolate_dirichlet(space: FESpace, functions: list[Any]) -> np.ndarray:
    """The Dirichlet dofs, each of the function at the position of its tag."""
    fixed, tags = np.zeros(space.num_dirichlet_dofs, space.dtype), space._dirichlet_dof_tags
    with ranks_of(space.triangulation.model).together():
        for k, f in enumerate(functions if len(fixed) else ()):
            if isinstance(f, (int, float)) and f == 0:
                continue
            for cells, ids, values in _dof_values(space, f, space._sites(k)):
                wanted = (ids < 0) & (tags[np.maximum(-1 - ids, 0)] == k)
                fixed[-1 - ids[wanted]] = _checked(space, cells, values, wanted)
    return space._shared.fixed.fill_ghosts(fixed) if space._shared else fixed
