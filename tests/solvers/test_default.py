import logging
import signal
import subprocess
import sys
import threading

import linear_problems as problems
import numpy as np
import pytest
from linear_problems import box, lagrange, measure, setup_of, square
from meshes import scrambled
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gridpy as gp
from gridpy import dot, grad
from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.solvers import default, factors, ordering
from gridpy.solvers.default import DefaultSolver
from gridpy.solvers.system import System


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "gridpy.solvers")
    return caplog


@pytest.fixture
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(default, "_QUICK", 0)
    monkeypatch.setattr(default, "_PER_ENTRY_AND_ITERATION", 1e-10)
    monkeypatch.setattr(default, "_PER_ITERATION", 0)


@pytest.mark.parametrize(("n", "method"), [(3, "directly"), (12, "CG with coarsening to order 1")])
def test_the_pick_is_logged_and_polynomials_are_reproduced(log, n, method):
    def exact(x):
        return 1 + x[0] * x[1] - x[2] ** 2

    model = scrambled(box(3, n), displace=0.1)
    V, dΩ = lagrange(model, 2, dirichlet_tags="boundary"), measure(model)
    op = gp.AffineFEOperator(
        lambda u, v: dot(grad(u), grad(v)) * dΩ, lambda v: 2 * v * dΩ, gp.TrialFESpace(V, exact), V
    )
    np.testing.assert_allclose(gp.solve(op).free_values, gp.interpolate(exact, V).free_values, atol=1e-10, rtol=0)
    assert method in log.text


def test_a_failed_iteration_falls_back_to_lu_if_that_is_affordable(log, nothing_is_small, monkeypatch):
    op = problems.poisson(square(20), reaction=-8000)
    np.testing.assert_allclose(op.matrix @ gp.solve(op).free_values, op.vector, atol=1e-14)
    assert "GMRES" in log.text and "directly" in log.records[-1].message
    monkeypatch.setattr(default, "_AFFORDABLE", 0)
    monkeypatch.setattr(default, "_MOST_ITERATIONS", 20)
    with pytest.raises(gp.ConvergenceError):
        gp.solve(op)


def test_lu_is_affordable_for_a_thin_plate_where_it_is_not_for_a_cube(log, nothing_is_small, monkeypatch):
    model = gp.CartesianDiscreteModel((0, 1, 0, 1, 0, 0.01), (20, 20, 1))
    V, dΩ, ε = lagrange(model, 1, vector=True, dirichlet_tags="xmin"), measure(model), gp.symmetric_gradient
    op = gp.AffineFEOperator(lambda u, v: gp.inner(ε(u), ε(v)) * dΩ, lambda v: v[0] * dΩ, V, V)
    monkeypatch.setattr(default, "_AFFORDABLE", 0.6 * default._direct_time(System(op.matrix, V)))
    monkeypatch.setattr(default, "_MOST_ITERATIONS", 5)
    monkeypatch.setattr(default, "_PER_ENTRY_AND_ITERATION", 1e-12)
    assert gp.solve(op)((1, 0.5, 0))[0] == pytest.approx(0.5)
    assert "max_iterations" in log.text and "directly" in log.records[-1].message
    cube = problems.poisson(scrambled(box(3, 6)))
    assert default._thinness(System(cube.matrix, cube.trial_space)) == 1


def test_many_solves_end_up_direct(nothing_is_small):
    op = problems.poisson(square(12))
    setup, counts = setup_of(DefaultSolver(), op), []
    while not counts or counts[-1]:
        np.testing.assert_allclose(op.matrix @ setup.solve(op.vector), op.vector, atol=1e-13)
        counts.append(setup.iterations)
        assert len(counts) < 1000
    assert len(counts) > 1


@pytest.mark.parametrize("n", [3, 13])
@pytest.mark.parametrize("has_diagonal", [False, True])
@pytest.mark.parametrize("reaction", [0, -100])
def test_matrix_free(n, has_diagonal, reaction):
    op = problems.poisson(square(n), reaction=reaction)
    operator = aslinearoperator(op.matrix)
    if has_diagonal:
        operator.diagonal = op.matrix.diagonal
    for solver in (DefaultSolver(), gp.LUSolver(), gp.MINRESSolver(rtol=1e-12)):
        x = solver.solve(operator, op.vector, op.trial_space)
        problems.assert_same_fields(op, x, gp.solve(op).free_values, 1e-9)


def test_projection_on_a_zero_mean_space():
    model = square(4)
    V, dΩ = lagrange(model, 2, constraint="zeromean"), measure(model)
    op = gp.AffineFEOperator(lambda u, v: u * v * dΩ, lambda v: (lambda x: x[0] ** 2) * v * dΩ, V, V)
    assert isinstance(op.matrix, SparsePlusLowRank)
    assert gp.solve(op)((0.3, 0.1)) == pytest.approx(0.09 - 1 / 3, abs=1e-13)


def test_a_low_rank_term_may_cure_or_cause_singularity():
    op = problems.poisson(square(4), dirichlet_tags=())
    ones = np.ones((len(op.vector), 1))
    cured = SparsePlusLowRank(op.matrix, ones, ones.T)
    np.testing.assert_allclose(cured @ gp.LUSolver().solve(cured, op.vector + 1), op.vector + 1, atol=1e-12)
    with pytest.raises(gp.SolverError, match="singular"):
        gp.LUSolver().solve(SparsePlusLowRank(sparse.eye_array(len(ones)), ones, -ones.T / len(ones)), op.vector)


def test_helmholtz_with_an_impedance_boundary_converges_to_a_plane_wave():
    def wave(x):
        return np.exp(1j * (6 * x[0] + 8 * x[1]))

    def error(n):
        model = scrambled(square(n))
        V, dΩ, Γ = lagrange(model, 2, dtype=complex), measure(model, 6), gp.BoundaryTriangulation(model)
        dΓ, data = gp.Measure(Γ, 6), dot(gp.normal_vector(Γ), grad(wave)) - 10j * gp.CellField(wave, Γ)
        op = gp.AffineFEOperator(
            lambda u, v: (dot(grad(u), grad(v)) - 100 * u * v) * dΩ - 10j * u * v * dΓ, lambda v: data * v * dΓ, V, V
        )
        return (abs(gp.solve(op) - wave) ** 2 * dΩ).sum() ** 0.5

    coarse, fine = error(12), error(24)
    assert fine < min(2e-3, coarse / 7.5)


@pytest.mark.parametrize("solver", [None, gp.GMRESSolver(rtol=1e-12)])
def test_complex_fields(solver):
    model = square(9)
    V, dΩ = lagrange(model, 2, dirichlet_tags="boundary", dtype=complex), measure(model)
    exact = [lambda x: (1 + 2j) * x[0] * x[1], lambda x: 1j - x[0]]
    U = gp.MultiFieldFESpace([gp.TrialFESpace(V, f) for f in exact])

    def a(x, y):
        return (dot(grad(x[0]), grad(y[0])) + 2j * dot(grad(x[1]), grad(y[1])) + 3j * x[1] * y[0] + x[0] * y[1]) * dΩ

    op = gp.AffineFEOperator(
        a, lambda y: (exact[1] * y[0] * 3j + exact[0] * y[1]) * dΩ, U, gp.MultiFieldFESpace([V, V])
    )
    np.testing.assert_allclose(gp.solve(op, solver).free_values, gp.interpolate(exact, U).free_values, atol=1e-10)


@pytest.fixture
def interruptible():
    """Python's own handler, which a background job lacks and Gmsh replaces."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_does_not_wait_for_a_factorisation(monkeypatch, interruptible):
    may_finish, has_finished = threading.Event(), threading.Event()

    def endless(*args, **kwargs):
        signal.raise_signal(signal.SIGINT)
        may_finish.wait(60)
        has_finished.set()

    monkeypatch.setattr(factors, "splu", endless)
    with pytest.raises(KeyboardInterrupt):
        gp.solve(problems.poisson(square(40)), gp.LUSolver("superlu"))
    assert not has_finished.is_set()
    may_finish.set()


def test_importing_loads_no_solver_library():
    code = "import sys, gridpy; assert not {'pyamg', 'pypardiso', 'pymetis'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_separate_process_finds_the_same_ordering(monkeypatch):
    matrix = problems.poisson(square(17)).matrix
    expected = ordering.elimination_order(matrix)
    monkeypatch.setattr(ordering, "_FEWEST_EDGES_FOR_A_PROCESS", 0)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    np.testing.assert_array_equal(ordering.elimination_order(matrix), expected)
