"""What the spaces reproduce exactly, and how fast they converge to the rest."""

import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import DIMS, KINDS, scrambled, unit_model
from space_tools import l2, random_function, rough_model, solved, space

import gridpy as gp
from gridpy import curl, div, dot, grad, hessian, inner, laplacian


def ridge(x):
    return sum((0.4 + 0.3 * i) * x[i] for i in range(len(x)))


def wave(x):
    return np.sin(ridge(x) + 0.3)


def vector_wave(x):
    return tuple(np.sin(ridge(x) + i) for i in range(len(x)))


def poisson(model, V, u, degree):
    dΩ = gp.Measure(model, degree)
    return solved(lambda u, v: dot(grad(u), grad(v)) * dΩ, lambda v: -laplacian(u) * v * dΩ, gp.TrialFESpace(V, u), V)


def rates(kind, errors_on, sizes=None):
    """From refining a mesh whose cells tend to parallelograms, as the mapped cube families need."""
    sizes = sizes or ((2, 4) if DIMS[kind] == 3 else (4, 8))
    coarse, fine = (errors_on(bent(scrambled(unit_model(kind, n)), bend)) for n in sizes)
    return np.log2(np.divide(coarse, fine))


@pytest.mark.parametrize("kind", KINDS)
def test_poisson_reproduces_a_cubic_on_displaced_cells(kind):
    def u(x):
        return (ridge(x) - 0.5) ** 3

    model = rough_model(kind, 2)
    error = poisson(model, space(model, 3, dirichlet_tags="boundary"), u, 10) - u
    assert l2(error, model) + l2(grad(error), model) + l2(hessian(error), model) < 1e-10


@pytest.mark.parametrize("kind", ["line", "triangle", "quad"])
def test_order_ten_reaches_rounding(kind):
    model = rough_model(kind, 2)
    assert l2(poisson(model, space(model, 10, dirichlet_tags="boundary"), wave, 22) - wave, model, 22) < 1e-12


@pytest.mark.parametrize("simplices", [False, True])
def test_poisson_in_four_dimensions(simplices):
    def u(x):
        return ridge(x) ** 2

    box = gp.CartesianDiscreteModel((0, 1) * 4, (2, 2, 1, 1))
    model = scrambled(gp.simplexify(box) if simplices else box)
    V = space(model, 2, dirichlet_tags="boundary")
    assert V.num_free_dofs == 9
    assert l2(poisson(model, V, u, 4) - u, model) < 1e-12


SCALAR = [(gp.lagrangian, kind, order) for kind, order in zip(KINDS, (3, 1, 1, 2, 2, 2, 2), strict=True)]
SCALAR += [(gp.lagrangian, "mixed", 4), (gp.serendipity, "quad", 3), (gp.serendipity, "quad", 5)]
SCALAR += [(gp.serendipity, kind, 2) for kind in ("quad", "hexahedron", "wedge")]
SCALAR += [(gp.crouzeix_raviart, kind, 1) for kind in ("triangle", "tetra")]


@pytest.mark.parametrize(("family", "kind", "order"), SCALAR, ids=str)
def test_poisson_converges(family, kind, order):
    def errors(model):
        error = poisson(model, space(model, order, family, dirichlet_tags="boundary"), wave, 2 * order + 2) - wave
        return l2(error, model, 2 * order + 2), l2(grad(error), model, 2 * order + 2)

    assert (rates(kind, errors) > np.array([order + 1, order]) - 0.25).all()


@pytest.mark.parametrize("kind", ["hexahedron", "mixed"])
@pytest.mark.parametrize(("order", "polynomials"), [(0, None), (1, "P"), (2, "P"), (2, None)])
def test_discontinuous_interpolants_converge(kind, order, polynomials):
    def error(model):
        V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, order, space=polynomials), conformity="L2")
        return l2(gp.interpolate(wave, V) - wave, model, 6)

    assert rates(kind, error, (4, 8)) > order + 0.75


FIRST_KINDS, SECOND_KINDS = (gp.raviart_thomas, gp.nedelec), (gp.bdm, gp.nedelec2)
VECTOR = [(f, kind, k) for f in FIRST_KINDS for kind, k in (("triangle", 0), ("quad", 1))]
VECTOR += [(f, kind, k) for f in FIRST_KINDS for kind, k in (("tetra", 1), ("hexahedron", 0))]
VECTOR += [(f, "mixed", 2) for f in FIRST_KINDS] + [(f, "triangle", 2) for f in SECOND_KINDS]
VECTOR += [(f, "tetra", 1) for f in SECOND_KINDS]


@pytest.mark.parametrize(("family", "kind", "order"), VECTOR, ids=str)
def test_vector_problems_with_dirichlet_data_converge(family, kind, order):
    d = div if family in (gp.raviart_thomas, gp.bdm) else curl

    def errors(model):
        V, dΩ = space(model, order, family, dirichlet_tags="boundary"), gp.Measure(model, 2 * order + 3)

        def a(u, v):
            return (dot(u, v) + inner(d(u), d(v))) * dΩ

        error = solved(a, lambda v: a(vector_wave, v), gp.TrialFESpace(V, vector_wave), V) - vector_wave
        return l2(error, model, 2 * order + 3), l2(d(error), model, 2 * order + 3)

    assert (rates(kind, errors) > np.array([order + 1, order + (family in FIRST_KINDS)]) - 0.25).all()


@pytest.mark.parametrize(("family", "kind", "order"), [*VECTOR, (gp.serendipity, "hexahedron", 6)], ids=str)
def test_interpolation_is_a_projection(family, kind, order):
    V = space(rough_model(kind, 2), order, family)
    uh = random_function(V)
    assert gp.interpolate(2 * uh, V).free_values == pytest.approx(2 * uh.free_values, abs=1e-9)


@pytest.mark.parametrize("kind", ["mixed", "tetra", "hexahedron"])
def test_second_derivatives_on_curved_cells(kind):
    def u(x):
        return x[0] * x[1] + x[0] ** 2

    model = bent(scrambled(unit_model(kind, 1)), bend, 2)
    error = gp.interpolate(u, space(model, 4)) - u
    assert l2(hessian(error), model) + l2(laplacian(error), gp.BoundaryTriangulation(model)) < 1e-9


@pytest.mark.parametrize("family", FIRST_KINDS, ids=str)
def test_derivatives_of_piola_maps_on_cells_that_are_not_affine(family):
    def u(x):
        return x[0] * x[1], x[0] ** 2 - x[1]

    model = rough_model("quad", 2)
    error = gp.interpolate(u, space(model, 3, family)) - u
    assert l2(error, model) + l2(grad(error), model) + l2(grad(grad(error)), model) < 1e-9


@pytest.mark.parametrize("symmetric", [False, True])
def test_tensor_valued_spaces(symmetric):
    def σ(x):
        return [[x[0] ** 2, x[0] * x[1]], [x[0] * x[1] if symmetric else x[1], 1 - x[1] ** 2]]

    model, dtype = rough_model("mixed", 3), gp.SymTensorValue[2] if symmetric else gp.TensorValue[2, 2]
    V, dΩ = space(model, 2, value_type=dtype, dirichlet_tags="xmin"), gp.Measure(model, 6)
    assert V.num_free_dofs == (3 if symmetric else 4) * 6 * 7
    error = solved(lambda s, t: inner(s, t) * dΩ, lambda t: inner(σ, t) * dΩ, gp.TrialFESpace(V, σ), V) - σ
    assert l2(error, model) + l2(div(error), model) < 1e-11


def test_an_unsymmetric_function_does_not_fit_a_symmetric_space():
    V = space(unit_model("quad", 1), 1, value_type=gp.SymTensorValue[2])
    with pytest.raises(gp.ShapeError, match="not symmetric"):
        gp.interpolate(lambda x: [[1, x[0]], [0, 1]], V)


@pytest.mark.parametrize(
    ("family", "kind"),
    [(gp.nedelec, "wedge"), (gp.bdm, "mixed"), (gp.nedelec2, "hexahedron"), (gp.crouzeix_raviart, "quad")],
    ids=str,
)
def test_unsupported_combinations_are_refused_by_name(family, kind):
    with pytest.raises(gp.ElementError, match=f"no {family} element on (WEDGE|QUAD|HEX)"):
        space(unit_model(kind, 2), 1, family)
