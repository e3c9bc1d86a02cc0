"""Quadrature on the cells of a triangulation."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from gridpy.arrays import CompressedArray, Fill
from gridpy.celldata.cellfield import CellField
from gridpy.celldata.cellpoint import CellPoint, reference_points
from gridpy.celldata.contribution import DomainContribution, Integral, not_a_scalar
from gridpy.celldata.datum import ReferenceDomain, as_domain_style, as_triangulation, check_cell_wise
from gridpy.celldata.pointvalues import as_points, located
from gridpy.celldata.rules import CellRules, by_cell_type
from gridpy.errors import ArgumentError, FormError
from gridpy.fields.field import as_field
from gridpy.geometry import DiscreteModel, Triangulation
from gridpy.geometry.facets import FaceTriangulation
from gridpy.referencefes import Quadrature
from gridpy.tensorvalues.multivalue import entries_of, shape_of
from gridpy.tracing.graph import symbols

_MOST_SHARED_RULES = 32  # each gets a program of its own


class Measure:
    """A quadrature rule on each cell, exact for polynomials of `degree` on the reference cell. `f * dΩ` integrates.

    In place of the degree it takes a `Quadrature`, or a cell-wise array of them. `Measure(cell_points, cell_weights, Ω,
    domain_style)` is `from_points`.
    """

    __array_ufunc__ = None  # so that `array * dΩ` comes here
    _is_pointwise = False

    def __init__(self, triangulation: Any, degree: Any, *by_hand: Any) -> None:
        if by_hand and not isinstance(triangulation, (Triangulation, DiscreteModel)):
            self._set_points(by_hand[0], triangulation, degree, *by_hand[1:])
            return
        self.triangulation = domain = as_triangulation(triangulation, "Measure")
        if by_hand:
            raise ArgumentError("Measure takes a triangulation and one degree: for points, use Measure.from_points")
        if isinstance(degree, (numbers.Number, str, Quadrature)) or not hasattr(degree, "__len__"):
            rules = [degree if isinstance(degree, Quadrature) else Quadrature(p, degree) for p in domain.grid.polytopes]
            _check_rules(zip(rules, range(len(rules)), strict=True), domain)
            points = by_cell_type(domain, [rule.points for rule in rules])
            weights = by_cell_type(domain, [rule.weights for rule in rules])
        else:
            points, weights = _points_and_weights(degree, domain)
        self._rules = CellRules(domain, points, weights)

    @staticmethod
    def from_points(
        triangulation: Triangulation, cell_points: Any, cell_weights: Any, domain_style: Any = ReferenceDomain
    ) -> "Measure":
        """The measure with the points `cell_points[cell]` (n, dim) and the weights `cell_weights[cell]` (n,).

        Reference weights are multiplied by the Jacobian. Physical ones are not: they add up to the size of the cell.
        """
        measure = object.__new__(Measure)
        measure._set_points(triangulation, cell_points, cell_weights, domain_style)
        return measure

    def _set_points(self, triangulation: Any, points: Any, weights: Any, domain_style: Any = ReferenceDomain) -> None:
        self.triangulation = domain = as_triangulation(triangulation, "Measure")
        style = as_domain_style(domain_style)
        check_cell_wise(points, domain, "points")
        check_cell_wise(weights, domain, "weights")
        self._rules = CellRules(domain, reference_points(points, domain, style), weights)
        self._is_pointwise = not isinstance(style, ReferenceDomain)

    @property
    def cell_points(self) -> CellPoint:
        """The quadrature points."""
        points = CellPoint(self._rules.cell_points, self.triangulation)
        points._rules = self._rules
        return points

    @property
    def cell_weights(self) -> Any:
        """The weights of each cell: on the reference cell, unless they were given in the physical domain."""
        return self._rules.cell_weights

    def _integrate(self, f: Any) -> DomainContribution:
        return _integral(f, self)

    __mul__ = __rmul__ = _integrate

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.triangulation}>"


class DiracDelta(Measure):
    """Unit masses at `points`, one point or an (n, dim) array: `f * δ`, or `δ(f)`, is the sum of `f` over them.

    A point on a face between cells counts once, in one of them.
    """

    _is_pointwise = True

    def __init__(self, model: Any, points: Any) -> None:
        domain = as_triangulation(model, "DiracDelta")
        cells, reference = located(domain, as_points(points, domain).reshape(-1, domain.num_point_dims))
        order = np.argsort(cells, kind="stable")[np.count_nonzero(cells < 0) :]  # the rest are other ranks'
        hosts, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        if domain.num_cell_dims == domain.model.num_cell_dims and domain.model._partition is None:
            self.triangulation = Triangulation(domain, cells=hosts)
        else:
            faces, sides = np.asarray(domain.faces)[hosts], np.asarray(domain.side_cells)[hosts]
            self.triangulation = FaceTriangulation(domain.model, domain.num_cell_dims, faces, sides)
        # Cells with fewer points than others repeat their last, with no weight.
        ranks = np.arange(counts.max(initial=1))
        cell_points = reference[order[firsts[:, None] + np.minimum(ranks, counts[:, None] - 1)]]
        self._rules = CellRules(self.triangulation, cell_points, (ranks < counts[:, None]).astype(float))

    def __call__(self, f: Any) -> DomainContribution:
        return _integral(f, self)


def _check_rules(pairs: Iterable[tuple[Any, int]], domain: Triangulation) -> None:
    """Refuse a quadrature that is paired with a cell type of another shape."""
    for rule, cell_type in pairs:
        if not isinstance(rule, Quadrature):
            raise ArgumentError(f"Measure takes a degree, a Quadrature or one for each cell, but a cell has {rule!r}")
        if rule.polytope is not domain.grid.polytopes[cell_type]:
            raise ArgumentError(f"a quadrature on {rule.polytope.name} cannot integrate over {domain}")


def _points_and_weights(rules: Any, domain: Triangulation) -> tuple[Any, Any]:
    """The cell-wise points and weights of a cell-wise array of quadratures."""
    check_cell_wise(rules, domain, "quadratures")
    values: Any
    ids: np.ndarray
    if isinstance(rules, Fill):
        values, ids = [rules.value], np.zeros(len(rules), np.uint8)
    elif isinstance(rules, CompressedArray):
        values, ids = rules.values, rules.ids
    else:
        listed = list(rules)
        _, firsts, ids = np.unique(list(map(id, listed)), return_index=True, return_inverse=True)
        values = [listed[cell] for cell in firsts]
    num_types = len(domain.grid.polytopes)
    pairs = np.unique(ids.astype(np.int64) * num_types + domain.grid.cell_types).tolist()
    _check_rules(((values[pair // num_types], pair % num_types) for pair in pairs), domain)
    points, weights = [rule.points for rule in values], [rule.weights for rule in values]
    if len(values) > _MOST_SHARED_RULES:
        return list(map(points.__getitem__, ids)), list(map(weights.__getitem__, ids))
    return CompressedArray(points, ids), CompressedArray(weights, ids)


def _integral(f: Any, measure: Measure) -> DomainContribution:
    if isinstance(f, (DomainContribution, Measure)):
        raise FormError("a term is multiplied by two measures")
    value = CellField(as_field(f), measure.triangulation)._traced(measure._rules, on_all_ranks=True)
    if shape_of(value):
        for symbol in symbols(entries_of(value)):
            if symbol.terminal.kind in ("test", "trial") and not _is_perturbed(value):
                raise not_a_scalar(value)
    return DomainContribution([Integral(measure._rules, value, measure._is_pointwise)])


def _is_perturbed(value: Any) -> bool:
    return any(symbol.terminal.kind == "increment" for symbol in symbols(entries_of(value)))
