"""A matrix and a vector with one measure come from one kernel. They must be what each is when assembled alone."""

import numpy as np
import pytest
from meshes import scrambled, unit_model
from scipy.special import erf

import gridpy as gp
from gridpy import div, dot, grad, inner, jump, mean
from gridpy.assembly.parts import system_parts


def assert_same_as_apart(a, b, U, V, num_joined):
    parts = system_parts(a(U.trial_basis, V.test_basis), b(V.test_basis), (V, U))
    assert bool({id(part.origin) for part in parts[0]} & {id(part.origin) for part in parts[1]}) == bool(num_joined)
    op = gp.AffineFEOperator(a, b, U, V)
    lifted = gp.FEFunction(U, np.zeros(U.num_free_dofs))
    expected = gp.assemble_vector(b, V) - gp.assemble_vector(lambda v: a(lifted, v), V)
    for _ in range(2):
        assert np.allclose(op.matrix.toarray(), gp.assemble_matrix(a, U, V).toarray(), rtol=1e-12, atol=1e-12)
        assert np.allclose(op.vector, expected, rtol=1e-12, atol=1e-12)
        op.reassemble()


@pytest.fixture(params=["triangle", "hexahedron"])
def model(request):
    return scrambled(unit_model(request.param, 2))


def lagrangian(model, order=2, dtype=float, data=lambda x: 1 + x[1]):
    V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, order), dirichlet_tags="xmin", dtype=dtype)
    return gp.TrialFESpace(V, data), V


def test_numbers_that_coincide_only_at_times(model):
    (U, V), dx, x = lagrangian(model), gp.Measure(model, 3), gp.physical_coordinate(gp.Triangulation(model))
    for p, q, r, s in [(2.0, 3.0, 2.0, 3.0), (2.0, 3.0, 3.0, 2.0), (2.0, 3.0, 5.0, 7.0), (0.0, 3.0, 3.0, 0.0)]:
        assert_same_as_apart(
            lambda u, v, p=p, q=q: (p * x[0] + q) * u * v * dx, lambda v, r=r, s=s: (r * x[0] + s) * v * dx, U, V, 1
        )


def test_coefficients_of_every_kind_in_another_order(model):
    (U, V), dx = lagrangian(model), gp.Measure(model, 3)
    wh, zh = gp.interpolate(lambda x: x[0] * x[1], U), gp.interpolate(lambda x: 2 - x[0], lagrangian(model, 1)[0])
    cells = gp.CellField(np.arange(1.0, model.num_cells + 1), dx.triangulation)
    opaque = gp.CellField(lambda x: erf(x[0]), dx.triangulation)
    assert_same_as_apart(
        lambda u, v: (wh * dot(grad(u), grad(v)) + opaque * cells * u * v) * dx,
        lambda v: (cells * zh * v + dot(grad(wh), grad(v)) * opaque) * dx,
        *(U, V, 1),
    )


@pytest.mark.parametrize(("left", "right"), [(1, 1), (1, 2j), (1 + 3j, 1), (1 + 3j, 2j)])
def test_complex_terms_and_dirichlet_values(model, left, right):
    (U, V), dx = lagrangian(model, dtype=complex, data=lambda x: 2 + 1j * x[1]), gp.Measure(model, 3)
    is_joined = isinstance(left, complex) == isinstance(right, complex)
    assert_same_as_apart(lambda u, v: left * grad(u)[0] * v * dx, lambda v: right * v * dx, U, V, is_joined)


def test_a_load_on_one_field_of_several(model):
    dim, dx = model.num_cell_dims, gp.Measure(model, 3)
    flux = gp.FESpace(model, gp.ReferenceFE(gp.raviart_thomas, float, 1))
    P, Q = lagrangian(model, 1)
    U, V = gp.MultiFieldFESpace([flux, P]), gp.MultiFieldFESpace([flux, Q])

    def a(s, t):
        return (inner(s[0], t[0]) + div(s[0]) * t[1] + 2 * s[1] * div(t[0])) * dx

    assert_same_as_apart(a, lambda t: t[1] * dx, U, V, 1)
    assert_same_as_apart(a, lambda t: (t[1] + t[0][dim - 1]) * dx, U, V, 1)


def test_skeleton_and_boundary_terms(model):
    V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), conformity="L2")
    skeleton, boundary = gp.SkeletonTriangulation(model), gp.BoundaryTriangulation(model)
    ds, db, n = gp.Measure(skeleton, 2), gp.Measure(boundary, 2), gp.normal_vector(skeleton)

    def a(u, v):
        return dot(jump(v * n), mean(grad(u))) * ds + u * v * db

    assert_same_as_apart(a, lambda v: (v.minus + 3 * v.plus) * ds + v * db, V, V, 2)
    assert_same_as_apart(a, lambda v: v.minus * ds, V, V, 0)


def test_a_form_that_is_zero(model):
    (U, V), dx = lagrangian(model), gp.Measure(model, 2)
    assert_same_as_apart(lambda u, v: u * v * dx, lambda v: 0 * v * dx, U, V, 0)
    assert_same_as_apart(lambda u, v: 0 * u * v * dx, lambda v: v * dx, U, V, 0)


def test_the_pattern_outlasts_a_change_between_the_methods(model):
    (U, V), dx = lagrangian(model), gp.Measure(model, 3)
    op = gp.FEOperator(lambda u, v: (np.exp(u) * dot(grad(u), grad(v)) - v) * dx, U, V)
    uh = gp.interpolate(lambda x: x[0] - x[1], U)
    residual, jacobian = op.residual_and_jacobian(uh)
    indices, values = jacobian.indices, jacobian.data.copy()
    assert op.jacobian(uh, jacobian).indices is indices
    assert np.allclose(jacobian.data, values, rtol=1e-13)
    assert np.allclose(op.residual(uh), residual, rtol=1e-13)


def test_a_residual_with_components_is_refused(model):
    (U, V), dx = lagrangian(model), gp.Measure(model, 2)
    with pytest.raises(gp.GridpyError, match="must be a scalar"):
        gp.FEOperator(lambda u, v: grad(u) * v * dx, U, V).jacobian(np.zeros(U.num_free_dofs))


def test_arrays_that_cannot_be_refilled_are_left_alone(model):
    (U, V), dx = lagrangian(model), gp.Measure(model, 2)
    op, vector = gp.FEOperator(lambda u, v: u * u * v * dx, U, V), np.ones(V.num_free_dofs)
    with pytest.raises(gp.GridpyError, match="CSR"):
        op.residual_and_jacobian(vector.copy(), (vector, np.eye(2)))
    assert (vector == 1).all()
