import tracemalloc

import numpy as np
import pytest
from meshes import scrambled, unit_model

import gridpy as gp
from gridpy import div, dot, grad, inner, jump, mean


class OverAllDofs(gp.SparseMatrixAssembler):
    """A subclass's matrix is cut from one over all dofs, which makes it a reference for the refill in place."""


ASSEMBLERS = gp.SparseMatrixAssembler, OverAllDofs


def space(model, order=1, value_type=float, **options):
    return gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, value_type, order), **options)


def flow(model, dx):
    V, Q = space(model, 2, gp.VectorValue[2], dirichlet_tags="boundary"), space(model, constraint="zeromean")
    X = gp.MultiFieldFESpace([Q, gp.TrialFESpace(V, lambda x: (x[0] ** 2, 1))])
    return (
        lambda s, t: (inner(grad(s[1]), grad(t[1])) - s[0] * div(t[1]) + div(s[1]) * t[0]) * dx,
        lambda t: (t[0] + t[1][0]) * dx,
        X,
        gp.MultiFieldFESpace([Q, V]),
    )


def two_complex_fields(model, dx):
    fields = (space(model, 2, kind, constraint="zeromean", dtype=complex) for kind in (gp.VectorValue[2], float))
    X = gp.MultiFieldFESpace(list(fields))
    return (
        lambda s, t: (dot(s[0], t[0]) + 1j * s[0][1] * t[1] + dot(grad(s[1]), t[0]) + s[1] * t[1]) * dx,
        lambda t: (lambda x: x[0] + 2j) * (t[0][0] + t[1]) * dx,
        X,
        X,
    )


def discontinuous(model, dx):
    V, dS = space(model, conformity="L2", constraint="zeromean"), gp.Measure(gp.SkeletonTriangulation(model), 2)
    return lambda u, v: dot(grad(u), grad(v)) * dx + jump(u) * mean(v) * dS, lambda v: mean(v) * dS, V, V


def only_test(model, dx):
    U = gp.TrialFESpace(space(model, 2, dirichlet_tags="boundary"), lambda x: 1 + x[0])
    return lambda u, v: u * v * dx, 0, U, space(model, constraint="zeromean")


def only_trial(model, dx):
    V = space(model, 2, dirichlet_tags="boundary")
    return lambda u, v: u * v * dx, lambda v: v * dx, space(model, constraint="zeromean"), V


@pytest.mark.parametrize("problem", [flow, two_complex_fields, discontinuous, only_test, only_trial])
@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("size", [1, 3])
def test_a_refill_equals_the_form_on_the_basis_functions(problem, cell, size):
    model = scrambled(unit_model(cell, size), displace=0.2)
    a, b, U, V = problem(model, gp.Measure(model, 4))
    op, reference = (gp.AffineFEOperator(a, b, U, V, kind) for kind in ASSEMBLERS)
    matrix, vector = op.matrix, op.vector
    op.reassemble()
    assert op.matrix is matrix and op.vector is vector and type(matrix) is type(reference.matrix)
    assert np.allclose(matrix.toarray(), reference.matrix.toarray(), atol=1e-13)
    assert np.allclose(vector, reference.vector, atol=1e-13)
    x, y = (np.random.default_rng(0).random(side.num_free_dofs) for side in (U, V))
    uh, vh = gp.FEFunction(U, x), gp.FEFunction(V, y)
    assert y @ (matrix @ x - vector) == pytest.approx(a(uh, vh).sum() - (b(vh).sum() if b else 0))


@pytest.mark.parametrize("kind", ASSEMBLERS)
@pytest.mark.parametrize("first", [0.0, 50.0])
def test_a_matrix_is_never_left_stale_when_the_form_starts_or_stops_seeing_constants(kind, first):
    model, c = unit_model("quad", 3), first
    V, dx = space(model, constraint="zeromean"), gp.Measure(model, 2)

    def a(u, v):
        return (dot(grad(u), grad(v)) + c * u * v) * dx

    op = gp.AffineFEOperator(a, 0, V, V, kind)
    old, c = op.matrix, 50.0 - first
    op.reassemble()
    assert np.allclose(op.matrix.toarray(), gp.assemble_matrix(a, V, V).toarray(), atol=1e-13)
    assert op.matrix is old if first else np.isnan(old.data).all()


def test_a_refill_needs_no_second_matrix():
    model = unit_model("hexahedron", 8)
    V, dx = space(model, 3, constraint="zeromean"), gp.Measure(model, 4)
    op = gp.AffineFEOperator(lambda u, v: dot(grad(u), grad(v)) * dx, 0, V, V)
    gp.set_num_threads(1)
    tracemalloc.start()
    op.reassemble()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    gp.set_num_threads(None)
    assert peak < op.matrix.data.nbytes / 2


@pytest.mark.parametrize("kind", ASSEMBLERS)
def test_a_failed_refill_leaves_no_plausible_numbers(kind):
    model = unit_model("quad", 2)
    V, dx, values = space(model, constraint="zeromean"), gp.Measure(model, 2), np.ones(4)
    k = gp.CellField(values, dx.triangulation)
    op = gp.AffineFEOperator(lambda u, v: k * u * v * dx, lambda v: v * dx, V, V, kind)
    values[1] = np.nan
    with pytest.raises(gp.FormError, match="NaN"):
        op.reassemble()
    assert np.isnan(op.matrix.toarray()).all() and np.isnan(op.vector).all()


@pytest.mark.parametrize("kind", ASSEMBLERS)
@pytest.mark.parametrize("stiffness", [1, 2e11, 1e18])
def test_a_stiff_field_does_not_hide_that_another_sees_constants(kind, stiffness):
    model = unit_model("quad", 8)
    X, dx = gp.MultiFieldFESpace([space(model, constraint="zeromean")] * 2), gp.Measure(model, 2)

    def a(s, t):
        return (stiffness * dot(grad(s[0]), grad(t[0])) + s[1] * t[1]) * dx

    _, projection = gp.solve(gp.AffineFEOperator(a, lambda t: (lambda x: x[0]) * t[1] * dx, X, X, kind))
    assert projection((0, 0)) == pytest.approx(-0.5)


def test_a_stiff_inclusion_does_not_hide_that_the_form_sees_constants():
    model = unit_model("quad", 16)
    V, dx = space(model, constraint="zeromean"), gp.Measure(model, 2)
    k = gp.CellField(np.where(np.arange(256) == 100, 1e10, 1), dx.triangulation)
    matrix = gp.assemble_matrix(lambda u, v: (k * dot(grad(u), grad(v)) + u * v) * dx, V, V)
    assert isinstance(matrix, gp.SparsePlusLowRank)


@pytest.mark.parametrize(
    ("cell", "order", "pressure"),
    [("triangle", 2, 1), ("triangle", 4, 3), ("quad", 3, 2), ("quad", 2, 0), ("tetra", 2, 1)],
)
@pytest.mark.parametrize("displace", [0, 1e-9, 0.2])
def test_an_enclosed_flow_has_a_plain_sparse_matrix(cell, order, pressure, displace):
    model = scrambled(unit_model(cell, 4), displace=displace)
    V = space(model, order, gp.VectorValue[model.grid.num_cell_dims], dirichlet_tags="boundary")
    X, dx = gp.MultiFieldFESpace([V, space(model, pressure, constraint="zeromean")]), gp.Measure(model, 2 * order)

    def a(s, t):
        return (1e9 * inner(grad(s[0]), grad(t[0])) - s[1] * div(t[0]) + div(s[0]) * t[1]) * dx

    assert gp.assemble_matrix(a, X, X).format == "csr"


@pytest.mark.parametrize("is_split", [False, True])
def test_small_cells_far_from_the_origin_keep_a_flow_s_matrix_sparse(is_split):
    model = gp.CartesianDiscreteModel((1e4, 1e4 + 1) * 2, (3, 3))
    model = gp.simplexify(model) if is_split else model
    V = space(model, 2, gp.VectorValue[2], dirichlet_tags="boundary")
    X, dx = gp.MultiFieldFESpace([V, space(model, constraint="zeromean")]), gp.Measure(model, 4)

    def a(s, t):
        return (inner(grad(s[0]), grad(t[0])) - s[1] * div(t[0]) + div(s[0]) * t[1]) * dx

    assert gp.assemble_matrix(a, X, X).format == "csr"
