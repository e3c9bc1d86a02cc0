"""Functions with random dofs are as continuous as their family promises, however the cells are oriented."""

import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import scrambled, unit_model
from space_tools import integral, l2, random_function, rough_model, space

import gridpy as gp
from gridpy import curl, div, dot, grad, jump, outer

SIMPLICES, CUBES = ("triangle", "tetra"), ("quad", "hexahedron")
H1 = [(gp.lagrangian, kind, order) for kind in (*SIMPLICES, *CUBES) for order in (1, 3, 4)]
H1 += [(gp.lagrangian, kind, 4) for kind in ("line", "wedge", "mixed")]
H1 += [(gp.serendipity, kind, order) for kind, order in (("mixed", 3), ("hexahedron", 5), ("wedge", 5))]
H1 += [(gp.bubble, kind, 1) for kind in ("triangle", "hexahedron")] + [(gp.lagrangian, "mixed", 10)]


def vector_cases(first_kind, second_kind):
    cases = [(first_kind, kind, order) for kind in (*SIMPLICES, *CUBES) for order in (0, 2)]
    return cases + [(first_kind, "mixed", 1), (second_kind, "triangle", 2), (second_kind, "tetra", 3)]


def tangential_jump(uh, n):
    return jump(outer(uh, n) - outer(n, uh))


@pytest.mark.parametrize(("family", "kind", "order"), H1, ids=str)
def test_h1_functions_do_not_jump(family, kind, order):
    model = rough_model(kind, 2, seed=order)
    uh = random_function(space(model, order, family))
    assert l2(jump(uh), gp.SkeletonTriangulation(model), 2 * order) < 1e-11 * l2(uh, model, 2 * order)


@pytest.mark.parametrize(("family", "kind", "order"), vector_cases(gp.raviart_thomas, gp.bdm), ids=str)
def test_hdiv_functions_have_no_normal_jump(family, kind, order):
    model = rough_model(kind, 2, seed=order)
    uh, Λ = random_function(space(model, order, family)), gp.SkeletonTriangulation(model)
    assert l2(jump(dot(uh, gp.normal_vector(Λ))), Λ) < 1e-11 * l2(uh, model)


@pytest.mark.parametrize(("family", "kind", "order"), vector_cases(gp.nedelec, gp.nedelec2), ids=str)
def test_hcurl_functions_have_no_tangential_jump(family, kind, order):
    model = rough_model(kind, 2, seed=order)
    uh, Λ = random_function(space(model, order, family)), gp.SkeletonTriangulation(model)
    assert l2(tangential_jump(uh, gp.normal_vector(Λ)), Λ) < 1e-11 * l2(uh, model)


@pytest.mark.parametrize("kind", SIMPLICES)
def test_crouzeix_raviart_jumps_have_zero_mean(kind):
    model = rough_model(kind, 2)
    uh, Λ = random_function(space(model, 1, gp.crouzeix_raviart)), gp.SkeletonTriangulation(model)
    assert np.abs(np.asarray((jump(uh) * gp.Measure(Λ, 1))[Λ])).max() < 1e-14 < 0.1 < l2(jump(uh), Λ)


@pytest.mark.parametrize("value_type", [gp.VectorValue[2], gp.TensorValue[2, 3], gp.SymTensorValue[2]], ids=str)
def test_tensor_valued_functions_do_not_jump_on_a_mixed_mesh(value_type):
    model = rough_model("mixed", 3)
    uh = random_function(space(model, 3, value_type=value_type))
    assert l2(jump(uh), gp.SkeletonTriangulation(model)) < 1e-12 * l2(uh, model)


@pytest.mark.parametrize("simplices", [False, True])
def test_four_dimensions(simplices):
    box = gp.CartesianDiscreteModel((0, 1) * 4, (2, 1, 1, 1))
    model = scrambled(gp.simplexify(box) if simplices else box)
    V = space(model, 3)
    assert V.num_free_dofs == 7 * 4**3
    assert l2(jump(random_function(V)), gp.SkeletonTriangulation(model), 3) < 1e-12


@pytest.mark.parametrize(("kind", "family"), [("mixed", gp.raviart_thomas), ("tetra", gp.nedelec)], ids=str)
def test_matrices_and_vectors_use_the_same_basis_as_functions(kind, family):
    model = rough_model(kind, 2)
    V, Λ = space(model, 1, family, dtype=complex), gp.SkeletonTriangulation(model)
    dΩ, dΛ = gp.Measure(model, 2), gp.Measure(Λ, 1)
    uh, vh = gp.FEFunction(V, np.exp(1j * np.arange(V.num_free_dofs))), random_function(V)

    def a(u, v):
        return (1 + 2j) * u[0] * v[1] * dΩ + dot(u.plus, v.minus) * dΛ

    expected = pytest.approx(a(uh, vh).sum(), rel=1e-10)
    assert vh.free_values @ gp.assemble_matrix(a, V, V) @ uh.free_values == expected
    assert vh.free_values @ gp.assemble_vector(lambda v: a(uh, v), V) == expected


@pytest.mark.parametrize("kind", [*SIMPLICES, *CUBES])
def test_the_spaces_form_a_complex_on_curved_cells(kind):
    model = bent(scrambled(unit_model(kind, 2)), bend, 2)
    gradient = grad(random_function(space(model, 2)))
    edges = space(model, 1, gp.nedelec)
    assert l2(gp.interpolate(gradient, edges) - gradient, model) < 1e-10
    if model.num_cell_dims == 3:
        rotation = curl(random_function(edges))
        flux = gp.interpolate(rotation, space(model, 1, gp.raviart_thomas))
        assert l2(flux - rotation, model) + l2(div(flux), model) < 1e-9 * l2(rotation, model)


@pytest.mark.parametrize("kind", [*SIMPLICES, *CUBES, "mixed"])
def test_gauss_theorem_for_raviart_thomas_on_curved_cells(kind):
    model = bent(scrambled(unit_model(kind, 2)), bend, 2)
    uh, Γ = random_function(space(model, 1, gp.raviart_thomas)), gp.BoundaryTriangulation(model)
    outflow = integral(dot(uh, gp.normal_vector(Γ)), Γ)
    assert abs(outflow) > 0.01
    assert integral(div(uh), model) == pytest.approx(outflow, abs=1e-12)
