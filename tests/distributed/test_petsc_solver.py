"""PETScSolver in one process."""

import numpy as np
import pytest
from mpi_problems import element, f, mesh, stokes_spaces, swirl
from optional import require
from scipy import sparse

import gridpy as gp
from gridpy import div, dot, grad, inner
from gridpy.testing import check_linear_solver

require("mpi4py.MPI")
require("petsc4py.PETSc")


def operator(c=0, **options):
    model = mesh("triangle", 8)
    dΩ, V = gp.Measure(model, 4), gp.FESpace(model, element(2), **options)
    return gp.AffineFEOperator(lambda u, v: (dot(grad(u), grad(v)) + c * u * v * f) * dΩ, lambda v: f * v * dΩ, V, V)


def assert_solves(op, solver):
    np.testing.assert_allclose(gp.solve(op, solver).free_values, gp.solve(op, gp.LUSolver()).free_values, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        None,
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"-ksp_type": "bcgs", "pc_type": "jacobi", "ksp_rtol": 1e-11},
        "-ksp_type preonly -pc_type cholesky",
        "-pc_type lu -ksp_rtol 0 -ksp_atol 1e-12",
        "-ksp_gmres_modifiedgramschmidt -pc_type ilu -pc_factor_levels 2",
    ],
)
@pytest.mark.filterwarnings("error")
def test_it_agrees_with_lu(options):
    assert_solves(operator(dirichlet_tags="xmin"), gp.PETScSolver(options))


@pytest.mark.parametrize("c", [0, 1, 2j])
def test_a_zero_mean_and_complex_numbers(c):
    assert_solves(operator(c, constraint="zeromean", dtype=type(c * 1.0)), gp.PETScSolver())


def test_the_default_is_multigrid_for_a_large_problem_and_lu_if_that_fails(caplog):
    model = gp.CartesianDiscreteModel((0, 1) * 3, (24,) * 3)
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1), dirichlet_tags="boundary")
    for k2, methods in (0, ["gamg"]), (900, ["gamg", "lu"]):
        op = gp.AffineFEOperator(lambda u, v, k2=k2: (dot(grad(u), grad(v)) - k2 * u * v) * dΩ, lambda v: v * dΩ, V, V)
        caplog.clear()
        with caplog.at_level("INFO", "gridpy.solvers"):
            x = gp.solve(op, gp.PETScSolver()).free_values
        assert [line.split()[-1] for line in caplog.messages if line.startswith("solving")] == methods
        np.testing.assert_allclose(op.matrix @ x, op.vector, rtol=1e-8)


def test_the_interface():
    check_linear_solver(gp.PETScSolver())
    A = sparse.csr_array([[0.0, 2.0], [1.0, 0.0]])
    np.testing.assert_allclose(gp.PETScSolver().solve(A, [2j, 3]), [3, 1j])


def test_rigid_motions_speed_multigrid_up():
    model = gp.CartesianDiscreteModel((0, 10, 0, 1, 0, 1), (40, 4, 4))
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1, gp.VectorValue[3]), dirichlet_tags="xmin")
    op = gp.AffineFEOperator(lambda u, v: inner(grad(u) + grad(u).T, grad(v)) * dΩ, lambda v: v[2] * dΩ, V, V)
    counts = []
    for space in (V, None):
        setup = gp.PETScSolver("-ksp_type cg -pc_type gamg").symbolic_setup(op.matrix, space).numerical_setup(op.matrix)
        setup.solve(op.vector)
        counts.append(setup.iterations)
    assert 0 < counts[0] < min(40, counts[1] / 2)


@pytest.mark.filterwarnings("error")
def test_fields_are_split():
    V, Q, dΩ = stokes_spaces(mesh("triangle", 6))
    X = gp.MultiFieldFESpace([V, Q])
    op = gp.AffineFEOperator(
        lambda x, y: (inner(grad(x[0]), grad(y[0])) - x[1] * div(y[0]) - y[1] * div(x[0])) * dΩ,
        lambda y: dot(swirl, y[0]) * dΩ,
        X,
        X,
    )
    options = {"ksp_type": "fgmres", "pc_type": "fieldsplit", "pc_fieldsplit_type": "schur", "ksp_max_it": 10}
    assert_solves(op, gp.PETScSolver(options | {"fieldsplit_0_pc_type": "gamg", "fieldsplit_1_pc_type": "none"}))


def test_mumps_is_given_more_room_if_it_needs_that(monkeypatch):
    options = gp.distributed.solver._direct_options()
    if "mat_mumps_icntl_14" not in options:
        pytest.skip("this PETSc has no MUMPS")
    op, cramped = operator(dirichlet_tags="xmin"), options | {"mat_mumps_icntl_14": "-90"}
    with pytest.raises(gp.SolverError, match="PCSETUP_FAILED"):
        gp.solve(op, gp.PETScSolver(cramped))
    monkeypatch.setattr(gp.distributed.solver, "_direct_options", lambda: cramped)
    assert_solves(op, gp.PETScSolver())


def test_divergence_names_the_reason():
    with pytest.raises(gp.ConvergenceError, match="DIVERGED_(ITS|MAX_IT)") as raised:
        gp.solve(operator(dirichlet_tags="xmin"), gp.PETScSolver("-ksp_type cg -pc_type none -ksp_max_it 3"))
    assert len(raised.value.history) == 4


def test_no_garbage_is_returned():
    with pytest.raises(gp.SolverError, match="relative residual"):
        gp.solve(operator(dirichlet_tags="xmin"), gp.PETScSolver("-ksp_type preonly -pc_type jacobi"))
    with pytest.raises(gp.SolverError, match="up to a constant"):
        gp.solve(op := operator(), gp.PETScSolver())
    with pytest.raises(gp.SolverError, match="singular"):
        gp.PETScSolver().solve(op.matrix, op.matrix @ op.vector)


def test_mistakes_in_the_options():
    op = operator(dirichlet_tags="xmin")
    with pytest.raises(gp.SolverError, match="Unable to find requested PC type gmag"):
        gp.solve(op, gp.PETScSolver({"pc_type": "gmag"}))
    with pytest.warns(UserWarning, match="ksp_tpye"):
        gp.solve(op, gp.PETScSolver({"ksp_tpye": "cg"}))
    for options in ("ksp_type cg", ["cg"]):
        with pytest.raises(gp.ArgumentError, match="options"):
            gp.PETScSolver(options)
