import threading

import linear_problems as problems
import numpy as np
import pytest
from linear_problems import box, iterations, lagrange, measure, setup_of, square
from meshes import scrambled, unit_model
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_info, threadpool_limits

import gridpy as gp
from gridpy import dot, grad
from gridpy_ext.relaxation import GaussSeidel

CG, GMRES, MINRES = gp.CGSolver(), gp.GMRESSolver(), gp.MINRESSolver()


def graded(n):
    model = square(n)
    for _ in range(8):
        centres = model.grid.node_coordinates[model.grid.cell_nodes].mean(axis=1)
        model = gp.refine(model, np.argsort(np.linalg.norm(centres, axis=1))[:20])
    return model


def layered_stokes(n):
    return problems.stokes(model := square(n), gp.CellField(lambda x: np.exp(12 * x[0]), gp.Triangulation(model)))


def sinker(n):
    return problems.stokes(model := square(n), problems.inclusion(model, 1e5))


def rollers(n):
    return problems.elasticity(square(n), dirichlet_tags=["xmin", "ymin"], dirichlet_masks=[(1, 0), (0, 1)])


def with_multiplier(n):
    model = square(n)
    X, dΩ = gp.MultiFieldFESpace([lagrange(model, 2), gp.ConstantFESpace(model)]), measure(model)
    return gp.AffineFEOperator(
        lambda x, y: (dot(grad(x[0]), grad(y[0])) + x[1] * y[0] + x[0] * y[1]) * dΩ,
        lambda y: (lambda x: x[0]) * y[0] * dΩ,
        X,
        X,
    )


# The problem on n cells a side, the solver, and the most iterations allowed.
FAMILIES = {
    "order 1": (lambda n: problems.poisson(scrambled(square(2 * n), displace=0.15), 1), CG, 15),
    "order 3 on mixed cells": (lambda n: problems.poisson(scrambled(unit_model("mixed", n)), 3), CG, 25),
    "negative definite": (lambda n: problems.poisson(square(n), diffusion=-1), CG, 15),
    "zero mean": (lambda n: problems.poisson(square(n), 2, 1, 1, (), constraint="zeromean"), CG, 20),
    "complex": (lambda n: problems.poisson(square(n), reaction=50j, dtype=complex), GMRES, 20),
    "interior penalty": (lambda n: problems.interior_penalty(square(n)), CG, 45),
    "elasticity in 3D": (lambda n: problems.elasticity(box(3, n // 4)), CG, 30),
    "rollers": (rollers, CG, 25),
    "stokes": (lambda n: problems.stokes(square(n)), MINRES, 100),
    "stokes, not symmetric": (lambda n: problems.stokes(square(n), sign=1), GMRES, 50),
    "outflow": (lambda n: problems.stokes(square(n), constraint=None, walls=["xmin", "ymin"]), GMRES, 50),
    "short time step": (lambda n: problems.stokes(square(n), drag=1e5), GMRES, 70),
    "variable viscosity": (layered_stokes, GMRES, 70),
    "viscosity jump": (sinker, GMRES, 70),
    "graded": (lambda n: problems.stokes(graded(n)), GMRES, 55),
    "darcy": (lambda n: problems.darcy(square(n)), GMRES, 30),
    "multiplier": (with_multiplier, MINRES, 25),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_iteration_counts_stay_low_under_refinement(name):
    build, solver, most = FAMILIES[name]
    assert 0 < max(iterations(solver, build(n)) for n in (8, 20)) <= most


@pytest.mark.parametrize("kind", [gp.CGSolver, gp.GMRESSolver, gp.MINRESSolver])
def test_every_kind_of_preconditioner(kind):
    op = problems.poisson(square(8))
    jacobi = sparse.diags_array(1 / op.matrix.diagonal())
    same = [iterations(kind(preconditioner=p), op) for p in ("jacobi", jacobi, aslinearoperator(jacobi), jacobi.dot)]
    assert np.ptp(same) <= 1
    assert iterations(kind(preconditioner=gp.LUSolver()), op) == 1 < iterations(kind(preconditioner=None), op)


@pytest.mark.parametrize("kind", [gp.CGSolver, gp.GMRESSolver, gp.MINRESSolver])
def test_tolerances_are_on_the_true_residual(kind):
    op = problems.poisson(square(12))
    size = np.linalg.norm(op.vector)
    for options in ({"rtol": 1e-5}, {"rtol": 0, "atol": 1e-5 * size}):
        x = gp.solve(op, kind(**options)).free_values
        assert 1e-9 < np.linalg.norm(op.vector - op.matrix @ x) / size <= 1e-5


@pytest.mark.parametrize("solver", [CG, gp.GMRESSolver(restart=5), MINRES])
def test_a_hermitian_matrix(solver):
    A = sparse.diags_array([-1 - 1j, 3, -1 + 1j], offsets=[-1, 0, 1], shape=(400, 400), dtype=complex)
    x = np.exp(1j * np.arange(400))
    np.testing.assert_allclose(solver.solve(A, A @ x), x, rtol=1e-7)


def test_a_saddle_point_with_no_space():
    op = problems.stokes(square(8))
    problems.assert_same_fields(op, MINRES.solve(op.matrix, op.vector), gp.solve(op).free_values, 1e-6)


def test_a_good_initial_guess_needs_no_iterations_and_is_kept():
    op = problems.poisson(square(10))
    exact, setup = gp.solve(op), setup_of(CG, op)
    x = setup.solve(op.vector, exact.free_values)
    assert setup.iterations == 0 and not np.shares_memory(x, exact.free_values)
    np.testing.assert_array_equal(gp.solve(op, CG, initial=exact).free_values, exact.free_values)


def test_running_out_of_iterations():
    op = problems.poisson(square(10))
    with pytest.raises(gp.ConvergenceError, match="max_iterations") as caught:
        gp.solve(op, gp.CGSolver(max_iterations=3))
    assert len(caught.value.history) == 4
    problems.assert_same_fields(op, caught.value.last_iterate.free_values, gp.solve(op).free_values, 0.05)


def test_a_method_that_does_not_suit_the_matrix():
    with pytest.raises(gp.SolverError, match="symmetric.*GMRESSolver"):
        gp.solve(problems.stokes(square(4), sign=1), MINRES)
    indefinite = problems.poisson(square(10), reaction=-100)
    with pytest.raises(gp.SolverError, match="not definite.*MINRESSolver"):
        gp.solve(indefinite, CG)
    assert iterations(MINRES, indefinite) < 50


@pytest.mark.parametrize("dtype", [float, complex])
def test_sweeps_match_triangular_solves(dtype):
    rng = np.random.default_rng(0)
    A = sparse.csr_array(sparse.random(20, 20, 0.3, dtype=dtype, random_state=rng) + 3 * sparse.eye_array(20))
    sweeps = GaussSeidel(A.indptr.astype(np.int64), A.indices, A.data, 1 / A.diagonal(), np.zeros(20))
    b, x, residual = rng.random((3, 20)).astype(dtype)
    sweeps.forward_from_zero(b, x, residual)
    np.testing.assert_allclose(np.tril(A.toarray()) @ x, b)
    np.testing.assert_allclose(residual, b - A @ x, atol=1e-14)
    expected = x + np.linalg.solve(np.triu(A.toarray()), residual)
    sweeps.backward(b, x)
    np.testing.assert_allclose(x, expected)
    with pytest.raises(ValueError, match="each row"):
        sweeps.backward(b[1:], x)
    with pytest.raises(ValueError, match="outside"):
        GaussSeidel(A.indptr.astype(np.int64), A.indices + 1, A.data, b, np.zeros(20))


def test_blas_has_one_thread_during_iterations_and_its_own_number_after():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["internal_api"] == "openblas"}

    def precondition(residual):
        inner = gp.CGSolver(preconditioner=None).solve(matrix, residual)
        seen.append(blas_threads())
        return inner

    matrix, seen = sparse.diags_array([1.0, 2.0, 4.0], format="csr"), []
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert np.allclose(gp.GMRESSolver(preconditioner=precondition).solve(matrix, np.ones(3)), [1, 0.5, 0.25])
        assert seen[-1] <= {1} and blas_threads() == before


def test_overlapping_solves_give_blas_its_threads_back():
    second_is_inside, first_is_done = threading.Event(), threading.Event()

    def solve(preconditioner):
        return gp.GMRESSolver(preconditioner=preconditioner).solve(sparse.eye_array(3, format="csr"), np.ones(3))

    def in_second(residual):
        second_is_inside.set()
        first_is_done.wait(60)
        return residual

    def in_first(residual):
        if not second_is_inside.is_set():
            second.start()
            second_is_inside.wait(60)
        return residual

    second = threading.Thread(target=solve, args=(in_second,))
    with threadpool_limits(2, "blas"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        solve(in_first)
        first_is_done.set()
        second.join()
        assert [pool["num_threads"] for pool in threadpool_info()] == before
