import gc
import math
import tracemalloc

import numpy as np
import pytest
from meshes import scrambled, unit_model

import gridpy as gp
from gridpy import dot, grad, inner


@pytest.fixture(scope="module")
def setting():
    model = scrambled(unit_model("triangle", 4), displace=0.2)
    V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, gp.VectorValue[2], 2), dirichlet_tags="xmin")
    return gp.TrialFESpace(V, lambda x: (x[1], 1)), V, gp.Measure(model, 4)


def assert_as_new(op, a, b):
    new = gp.AffineFEOperator(a, b, op.trial_space, op.test_space)
    assert np.allclose(op.matrix.toarray(), new.matrix.toarray(), atol=1e-13)
    assert np.allclose(op.vector, new.vector, atol=1e-13)


@pytest.mark.parametrize("values", [(0.0, 2.0, 1.0, 0.0), (0, 2, 0, 1), (1.0, -1.0, 3.0), (2.0, 3.0)])
def test_changed_coefficients_are_seen(setting, values):
    U, V, dx = setting
    k = values[0]

    def a(u, v):
        return (inner(grad(u), grad(v)) + k * gp.div(u) * gp.div(v) + 2.0 * dot(u, v)) * dx

    def b(v):
        return dot(lambda x: (k * math.sin(x[0]), x[1] ** k), v) * dx

    op = gp.AffineFEOperator(a, b, U, V)
    matrix, data, vector = op.matrix, op.matrix.data, op.vector
    for k in values[1:]:  # noqa: B007
        op.reassemble()
        assert op.matrix is matrix and op.vector is vector
        assert np.shares_memory(matrix.data, data) or isinstance(values[0], int)
        assert_as_new(op, a, b)


def test_a_changed_function_and_a_new_domain_are_seen(setting):
    U, V, dx = setting
    wind, measures = gp.FEFunction(V), [dx]

    def a(u, v):
        inside = dot(wind @ grad(u), v) * dx
        return inside + sum(dot(gp.jump(grad(u))[0], gp.mean(v)) * dS for dS in measures[1:])

    op = gp.AffineFEOperator(a, lambda v: 0, U, V)
    wind.free_values[:] = 1
    measures.append(gp.Measure(gp.SkeletonTriangulation(dx.triangulation), 2))
    op.reassemble()
    assert abs(op.matrix).max() > 0.1
    assert_as_new(op, a, lambda v: 0)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    "meddle",
    [
        lambda A: A.eliminate_zeros(),
        lambda A: A.data.fill(7),
        lambda A: A.resize(A.shape),
        lambda A: np.subtract(A.shape[1] - 1, A.indices, out=A.indices),
        lambda A: A.indices.put([0, 1], A.indices[[1, 0]]),
    ],
)
def test_a_matrix_that_its_user_changed_is_restored(setting, meddle, is_first):
    U, V, dx = setting

    def a(u, v):
        return (inner(grad(u), grad(v)) + 0.0 * u[0] * v[1]) * dx

    op = gp.AffineFEOperator(a, 0, U, V)
    if not is_first:  # only the first shares its index arrays with the assembler
        op.matrix = op.matrix.copy()
    meddle(op.matrix)
    op.reassemble()
    assert_as_new(op, a, 0)


def test_a_failed_reassembly_leaves_no_plausible_numbers(setting):
    U, V, dx = setting
    values = np.ones(dx.triangulation.num_cells)
    k = gp.CellField(values, dx.triangulation)
    op = gp.AffineFEOperator(lambda u, v: k * dot(u, v) * dx, 0, U, V)
    values[5] = np.nan
    with pytest.raises(gp.FormError, match="NaN.* cell 5 "):
        op.reassemble()
    assert np.isnan(op.matrix.data).all()
    values[5] = 1
    op.reassemble()
    assert_as_new(op, lambda u, v: dot(u, v) * dx, 0)


class OwnVector(gp.SparseMatrixAssembler):
    def assemble_vector(self, data, out=None):
        return super().assemble_vector(data, out)


@pytest.mark.parametrize("kind", [gp.SparseMatrixAssembler, gp.MatrixFreeAssembler, OwnVector])
def test_unfit_dirichlet_values_are_refused_before_anything_is_refilled(kind):
    model = gp.CartesianDiscreteModel((0, 1), (4,))
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), dirichlet_tags="boundary"), gp.Measure(model, 2)
    assembler, forms = kind(V, V), (V.trial_basis * V.test_basis * dx, V.test_basis * dx)
    matrix, vector = assembler.assemble_system(*forms, [6, 6])
    with pytest.raises(gp.ArgumentError, match=r"2 Dirichlet dofs.*shape \(1,\)"):
        assembler.assemble_system(*forms, np.ones(1), (matrix, vector))
    with pytest.raises(gp.FormError, match="dtype=complex"):
        assembler.assemble_system(*forms, [1j, 1j], (matrix, vector))
    assert sorted(vector) == pytest.approx([0, 0, 1 / 4])
    assert (matrix @ np.ones(3)).sum() == pytest.approx(2 / 3)


def test_cell_matrices_sum_to_the_matrix(setting):
    U, V, dx = setting
    form = (dot(grad(U.trial_basis)[0], V.test_basis) + U.trial_basis[0] * V.test_basis[1]) * dx
    size = V.num_free_dofs + V.num_dirichlet_dofs
    expected = np.zeros((size, size))
    for matrix, ids in zip(form[dx.triangulation], V.cell_dof_ids, strict=True):
        expected[np.ix_(ids, ids)] += matrix
    free = slice(V.num_free_dofs)
    assert np.allclose(gp.assemble_matrix(form, U, V).toarray(), expected[free, free])


@pytest.mark.parametrize("size", [255, 256, 257, 65535, 65536, 70000])
def test_rows_too_long_for_narrow_offsets(size):
    columns = np.random.default_rng(0).permutation(size)[:, None]
    matrix = gp.assemble_matrix(1.0 + columns[:, :, None], np.zeros_like(columns), columns)
    assert np.array_equal(matrix.toarray(), [1 + np.arange(size)])


@pytest.mark.parametrize("dtype", [float, complex])
def test_dirichlet_values_in_cells_with_hundreds_of_dofs(dtype):
    model = scrambled(unit_model("hexahedron", 1))
    reffe = gp.ReferenceFE(gp.lagrangian, gp.VectorValue[3], 4)
    V, dx = gp.FESpace(model, reffe, dirichlet_tags="xmin", dtype=dtype), gp.Measure(model, 4)
    scale = 1 + 2j if dtype is complex else 1
    U = gp.TrialFESpace(V, lambda x: (scale * x[1], 1, x[2]))

    def a(u, v):
        return scale * gp.div(u) * (v[0] + 2 * v[1] + 3 * v[2]) * dx

    op, uh = gp.AffineFEOperator(a, 0, U, V), gp.FEFunction(U, np.random.default_rng(0).random(V.num_free_dofs))
    assert np.allclose(op.matrix @ uh.free_values - op.vector, gp.assemble_vector(lambda v: a(uh, v), V), atol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 6, 8, 10, 12, 13, 17])
@pytest.mark.parametrize("scale", [1, 1 + 2j])
def test_cell_matrices_of_every_size_are_lifted_as_a_dense_matrix_is(size, scale):
    model = gp.CartesianDiscreteModel((0, 1, 0, 1), (4, 4))
    V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), dirichlet_tags="boundary")
    rng, free, fixed = np.random.default_rng(size), V.num_free_dofs, V.num_dirichlet_dofs
    values, g = scale * rng.integers(1, 9, (70, size, size)), rng.integers(1, 9, fixed).astype(float)
    rows, columns = rng.integers(-fixed, free, (2, 70, size), np.int32)
    whole = np.zeros((free + fixed,) * 2, complex)  # a negative id counts from the end
    np.add.at(whole, (rows[:, :, None], columns[:, None, :]), values)
    matrix, vector = gp.SparseMatrixAssembler(V, V).assemble_system((1.0 * values, rows, columns), 0, g)
    assert np.array_equal(matrix.toarray(), whole[:free, :free])
    assert np.array_equal(vector, -whole[:free, free:] @ g[::-1])


@pytest.mark.parametrize("base", [gp.SparseMatrixAssembler, gp.MatrixFreeAssembler])
def test_operators_use_a_subclass_s_own_vector(base):
    class Doubling(base):
        def assemble_vector(self, data, out=None):
            return super().assemble_vector(2 * data, out)

    model = gp.CartesianDiscreteModel((0, 1), (4,))
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1)), gp.Measure(model, 2)
    linear = gp.AffineFEOperator(lambda u, v: u * v * dx, lambda v: v * dx, V, V, Doubling)
    nonlinear = gp.FEOperator(lambda u, v: (u**3 + 1) * v * dx, V, V, assembler=Doubling)
    assert linear.vector.sum() == pytest.approx(2)
    assert nonlinear.residual_and_jacobian(np.zeros(5))[0].sum() == pytest.approx(2)


@pytest.mark.parametrize("k", [np.longdouble(2), np.clongdouble(2j), np.array(2j, np.clongdouble), np.float16(2)])
def test_coefficients_of_every_numpy_precision(k):
    model = gp.CartesianDiscreteModel((0, 1), (4,))
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), dtype=complex), gp.Measure(model, 2)
    assert gp.assemble_vector(lambda v: k * v * dx, V).sum() == pytest.approx(complex(k))
    assert gp.assemble_vector(lambda v: (lambda x: x[0] * k) * v * dx, V).sum() == pytest.approx(complex(k) / 2)


def test_a_load_on_ever_new_domains_does_not_pile_up_memory():
    model = unit_model("quad", 50)
    V, dx, count = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 3)), gp.Measure(model, 2), 2000

    def b(v):
        return v * gp.Measure(gp.Triangulation(model, cells=np.arange(count)), 4)

    op, held = gp.AffineFEOperator(lambda u, v: u * v * dx, b, V, V), []
    tracemalloc.start()
    for count in range(2001, 2061):
        op.reassemble()
        if count % 20 == 0:
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert op.vector.sum() == pytest.approx(count / 2500)
    assert held[2] < 1.5 * held[0]


@pytest.mark.parametrize("law", [lambda u: u, gp.Operation(math.erf)])
def test_a_vector_that_the_form_reads_is_not_refilled(law):
    model = unit_model("quad", 2)
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1)), gp.Measure(model, 2)
    op, x = gp.FEOperator(lambda u, v: law(u) * v * dx, V, V, jac=lambda u, du, v: du * v * dx), np.ones(9)
    with pytest.raises(gp.ArgumentError, match="values that the form reads"):
        op.residual(x, out=x)
    with pytest.raises(gp.ArgumentError, match="values that the form reads"):
        op.residual_and_jacobian(x, out=(x, None))
    assert (x == 1).all()
