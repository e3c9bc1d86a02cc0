import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import scrambled, unit_model
from space_tools import cells_where, integral, l2, random_function, rough_model, solved, space

import gridpy as gp
from gridpy import dot, grad

DOMAINS = {
    "graded": lambda: bent(scrambled(unit_model("mixed", 4)), lambda x: x**4),
    "curved": lambda: bent(unit_model("triangle", 3), bend, 3),
    "periodic": lambda: gp.CartesianDiscreteModel((0, 1, 0, 2), (3, 2), isperiodic=(True, True)),
    "subdomain": lambda: cells_where(rough_model("hexahedron", 2), lambda x: x[0] < 0.5),
    "boundary": lambda: gp.BoundaryTriangulation(rough_model("wedge", 2)),
    "skeleton": lambda: gp.SkeletonTriangulation(rough_model("quad", 2)),
}


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize(("order", "conformity"), [(0, None), (2, None), (1, "L2")])
def test_members_have_zero_mean(name, order, conformity):
    def f(x):
        return 3 + np.cos(2 * np.pi * x[0])

    domain = DOMAINS[name]()
    V, whole = (space(domain, order, conformity=conformity, constraint=c) for c in ("zeromean", None))
    assert V.num_free_dofs == whole.num_free_dofs - 1
    assert integral(random_function(V), domain, 8) == pytest.approx(0, abs=1e-14)
    fh = gp.interpolate(f, whole)
    assert l2(gp.interpolate(f, V) - fh + integral(fh, domain, 8) / integral(1, domain, 8), domain) < 1e-13


def test_each_component_has_zero_mean():
    model = rough_model("mixed", 3)
    V = space(model, 2, value_type=gp.VectorValue[2], constraint="zeromean")
    assert np.abs(np.asarray(integral(random_function(V), model))).max() < 1e-14
    assert l2(gp.interpolate(lambda x: x, V) - (lambda x: x - gp.Point(0.5, 0.5)), model) < 1e-14


@pytest.mark.parametrize("name", ["graded", "periodic"])
@pytest.mark.parametrize(("reaction", "drift"), [(0, 0), (2, 0), (0, 1), (1e-9, 0), (1j, 1)])
def test_it_agrees_with_a_multiplier(name, reaction, drift):
    model, dtype = DOMAINS[name](), type(reaction + 0.0)
    dΩ, x = gp.Measure(model, 6), gp.physical_coordinate(model)

    def a(u, v):
        return (dot(grad(u), grad(v)) + reaction * (1 + x[0]) * u * v + drift * x[0] * grad(u)[0] * v) * dΩ

    def b(v):
        return np.exp(x[0] * x[1]) * v * dΩ

    V = space(model, 2, constraint="zeromean", dtype=dtype)
    X = gp.MultiFieldFESpace([space(model, 2, dtype=dtype), gp.ConstantFESpace(model, dtype=dtype)])
    expected, _ = solved(lambda u, v: a(u[0], v[0]) + (u[1] * v[0] + u[0] * v[1]) * dΩ, lambda v: b(v[0]), X, X)
    assert l2(solved(a, b, V, V) - expected, model) < 1e-9 * l2(expected, model)


def test_matrices_are_those_of_the_zero_mean_basis():
    model = rough_model("triangle", 3)
    V, W, dΩ = space(model, 1, constraint="zeromean"), space(model, 2, dirichlet_tags="xmin"), gp.Measure(model, 4)
    for trial, test in ((V, V), (V, W), (W, V)):
        uh, vh = random_function(trial, 1), random_function(test, 2)
        matrix = gp.assemble_matrix(lambda u, v: u * v * dΩ, trial, test)
        assert vh.free_values @ (matrix @ uh.free_values) == pytest.approx(integral(uh * vh, model))
    assert gp.assemble_matrix(lambda u, v: dot(grad(u), grad(v)) * dΩ, V, V).format == "csr"


def test_blocks_of_a_matrix_with_a_low_rank_term():
    model = rough_model("triangle", 2)
    X, dΩ = gp.MultiFieldFESpace([space(model, 2), space(model, 1, constraint="zeromean")]), gp.Measure(model, 4)
    blocks = gp.field_blocks(gp.assemble_matrix(lambda x, y: (x[0] * y[0] + x[1] * y[1]) * dΩ, X, X), X)
    assert blocks.touched.tolist() == [[True, False], [False, True]] and blocks[0, 0].format == "csr"
    assert blocks[1, 1].toarray() == pytest.approx(gp.assemble_matrix(lambda p, q: p * q * dΩ, X[1], X[1]).toarray())


def test_newton_stays_in_the_space():
    def u(x):
        return x[0] ** 2 - x[1] + 1 / 6

    model = DOMAINS["graded"]()
    V, dΩ = space(model, 2, constraint="zeromean"), gp.Measure(model, 6)

    def form(w, v):
        return ((1 + w**2) * dot(grad(w), grad(v)) + w**3 * v) * dΩ

    op, uh = gp.FEOperator(lambda w, v: form(w, v) - form(gp.CellField(u, model), v), V, V), gp.FEFunction(V)
    for _ in range(7):
        r, J = op.residual_and_jacobian(uh)
        uh.free_values -= np.linalg.solve(J.toarray(), r)
    assert l2(uh - u, model) < 1e-11


def test_spaces_without_the_constants_are_refused():
    model = unit_model("triangle", 2)
    for family in (gp.bubble, gp.nedelec):
        with pytest.raises(gp.ElementError, match="holds the constants"):
            space(model, 1, family, constraint="zeromean")
    with pytest.raises(gp.ArgumentError, match="ConstantFESpace"):
        space(model, 1, constraint="zeromean", dirichlet_tags="xmin")
