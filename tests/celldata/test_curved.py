"""Curved cells, and surfaces and curves in a space of more dimensions."""

import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import scrambled, unit_model
from space_tools import integral, interior_penalty, l2, random_function, solved, space

import gridpy as gp
from gridpy import div, dot, grad, jump


def sphere(kind, n, order):
    """The surface of a cube, blown up, with its cells flipped at random."""
    box = unit_model("tetra" if kind == "triangle" else "hexahedron", n)
    surface = scrambled(gp.DiscreteModel(gp.BoundaryTriangulation(box).grid))
    # The grid keeps the box's inner nodes, one of them at the centre.
    return bent(surface, lambda x: (x - 0.5) / np.linalg.norm(x - 0.5, axis=1, keepdims=True).clip(0.5), order)


def test_the_area_of_a_six_node_triangle():
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.6, 0.6), (0, 0.5)]
    model = gp.DiscreteModel.from_arrays(points, {"triangle6": [list(range(6))]})
    assert integral(1, model, 2) == pytest.approx(19 / 30, rel=1e-14)
    assert gp.cell_measure(model)((0.52, 0.52)) == pytest.approx(19 / 30, rel=1e-14)


def test_a_lifted_square():
    model = gp.CartesianDiscreteModel((0, 1, 0, 1), (2, 3), map=lambda x: (x[0], x[1], x[0]))
    Γ = gp.BoundaryTriangulation(model, tags="xmax")
    assert integral(1, model) == pytest.approx(2**0.5)
    assert l2(gp.normal_vector(Γ) * 2**0.5 - (1, 0, 1), Γ) < 1e-14
    assert l2(gp.normal_vector(model) * 2**0.5 - (-1, 0, 1), model) < 1e-14
    assert l2(grad(gp.interpolate(lambda x: x[2], space(model, 1))) - (0.5, 0, 0.5), model) < 1e-14


@pytest.mark.parametrize(
    ("kind", "order", "serendipity"),
    [(kind, order, False) for kind in ("triangle", "mixed", "tetra", "wedge") for order in (2, 3)]
    + [("hexahedron", 2, False), ("quad", 2, True), ("hexahedron", 2, True), ("wedge", 2, True)],
)
def test_isoparametric_elements_pass_the_patch_test(kind, order, serendipity):
    def u(x):
        return 1 + 2 * x[0] - x[1]

    model = bent(scrambled(unit_model(kind, 2)), bend, order, serendipity)
    V = space(model, order, gp.serendipity if serendipity else gp.lagrangian, dirichlet_tags="boundary")
    dΩ = gp.Measure(model, 3 * order)
    uh = solved(lambda u, v: dot(grad(u), grad(v)) * dΩ, lambda v: 0, gp.TrialFESpace(V, u), V)
    assert l2(uh - u, model) < 1e-12


@pytest.mark.parametrize("kind", ["triangle", "quad"])
def test_vector_families_on_a_closed_surface_with_flipped_cells(kind):
    model = sphere(kind, 2, 2)
    Λ = gp.SkeletonTriangulation(model)
    flux, field = (random_function(space(model, 1, family)) for family in (gp.raviart_thomas, gp.nedelec))
    assert abs(integral(div(flux), model)) < 1e-12 < 1 < l2(div(flux), model)
    assert l2(jump(dot(flux, gp.normal_vector(Λ))), Λ) < 1e-12
    assert l2(dot(flux, gp.normal_vector(model)), model) + l2(dot(field, gp.normal_vector(model)), model) < 1e-12
    gradient = grad(random_function(space(model, 2)))
    assert l2(gp.interpolate(gradient, field.space) - gradient, model) < 1e-12


@pytest.mark.parametrize("kind", ["triangle", "quad"])
def test_laplace_beltrami_converges_on_a_sphere(kind):
    def u(x):
        return x[0] * x[1]

    def error(model):
        V, dS = space(model, 2, constraint="zeromean"), gp.Measure(model, 6)
        return l2(solved(lambda u, v: dot(grad(u), grad(v)) * dS, lambda v: 6 * v * u * dS, V, V) - u, model, 6)

    assert error(sphere(kind, 4, 2)) / error(sphere(kind, 8, 2)) > 6.5


def test_derivatives_on_a_surface_are_tangential():
    model = sphere("quad", 4, 4)
    xh = gp.interpolate(lambda x: x, space(model, 4, value_type=gp.VectorValue[3]))
    assert l2(gp.laplacian(xh) + 2 * xh, model) < 0.01 * l2(2 * xh, model)
    assert integral(div(gp.normal_vector(model)) ** 2, model, 8) == pytest.approx(16 * np.pi, rel=1e-3)


def test_a_helix():
    model = bent(scrambled(unit_model("line", 8)), lambda t: np.hstack([np.cos(3 * t), np.sin(3 * t), 4 * t]), 4)
    assert integral(1, model, 8) == pytest.approx(5, rel=1e-8)
    V, ds = space(model, 4, dirichlet_tags="boundary"), gp.Measure(model, 8)
    uh = solved(lambda u, v: dot(grad(u), grad(v)) * ds, lambda v: 2 * v * ds, V, V)
    assert integral(uh, model, 8) == pytest.approx(5**3 / 6, rel=1e-7)


def test_interior_penalty_on_a_tilted_plane():
    def u(x):
        return (x[0] + x[2]) ** 2 + x[1]

    model = bent(scrambled(unit_model("mixed", 2)), lambda x: x[:, [0, 1, 0]])
    V = space(model, 2, conformity="L2")
    assert l2(solved(*interior_penalty(gp.Triangulation(model), 2, u), V, V) - u, model) < 1e-11
