"""How jobs of several ranks behave: their parts, their files, their refusals and their failures."""

from pathlib import Path

import mpi_behaviour
import numpy as np
import pytest
import pyvista
from mpi_launch import mpiexec
from mpi_problems import mesh

import gridpy as gp

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    directory = tmp_path_factory.mktemp("behaviour")
    return mpiexec(3, mpi_behaviour.__file__, directory), directory


@pytest.mark.parametrize("name", mpi_behaviour.CHECKS)
def test_on_three_ranks(launch, name):
    assert f"passed {name}\n" in launch[0].stdout, launch[0].stderr


def test_vtk_reads_the_pieces(launch):
    directory, whole = launch[1], mesh("mixed", 4)
    grid = pyvista.read(directory / "u.pvtu")
    assert sorted(grid["id"]) == list(range(whole.num_cells))
    np.testing.assert_allclose(grid["u"], grid.points[:, 0] * grid.points[:, 1], atol=1e-13)
    assert pyvista.read(directory / "side.pvtu").n_cells == 4
    tags, expected = pyvista.read(directory / "tags.pvtu"), gp.to_pyvista(whole)
    assert {name: tags[name].sum() for name in tags.cell_data} == {n: expected[n].sum() for n in expected.cell_data}
    assert pyvista.read(directory / "run.pvd")[0].n_cells == whole.num_cells


START = "import sys, gridpy as gp\nfrom mpi4py import MPI\nrank = MPI.COMM_WORLD.rank\n"
BOX = "model = gp.DistributedCartesianModel((0, 1), 8)\nintegral = 1 * gp.Measure(model, 1)\n"
SOLVE = """
V, dΩ = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1)), gp.Measure(model, 2)
gp.solve(gp.AffineFEOperator(lambda u, v: u * v * dΩ, lambda v: v * dΩ, V, V))
"""
# Only the block of rank 1 has a zero pivot, and rank 0 waits for it inside PETSc.
CAUGHT = """
gp.distributed.communicator._PATIENT_SECONDS = 1
V, dΩ = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1)), gp.Measure(model, 2)
a = lambda u, v: (gp.grad(u)[0] + u * (lambda x: gp.where(x[0] < 0.5, 99, 0))) * v * dΩ
options = "-pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_shift_type none -ksp_error_if_not_converged"
try:
    gp.solve(gp.AffineFEOperator(a, lambda v: v * dΩ, V, V), gp.PETScSolver(options))
except gp.SolverError:
    MPI.COMM_WORLD.barrier()
"""
FAILURES = {
    "Zero pivot": START + BOX + CAUGHT,
    "no such thing": START + BOX + "if rank: raise KeyError('no such thing')\nMPI.COMM_WORLD.barrier()",
    "missing.msh": START + "gp.distribute(None if rank else gp.DiscreteModelFromFile('missing.msh'))",
    "has left the script": START + BOX + SOLVE + "if rank: sys.exit(3)\nintegral.sum()",
    "must be called on all ranks": START + BOX + "if rank == 0: integral.sum()",
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_on_one_rank_ends_the_job(message):
    job = mpiexec(2, "-c", FAILURES[message], timeout=60)
    assert job.returncode != 0 and message in job.stderr


def test_some_ranks_may_use_petsc_before_the_others():
    alone = "if rank == 0: assert gp.PETScSolver().solve(numpy.eye(1), [2.0]) == 2\nMPI.COMM_WORLD.barrier()\n"
    job = mpiexec(2, "-c", "import numpy\n" + START + alone + BOX + SOLVE, timeout=60)
    assert (job.returncode, job.stderr) == (0, "")


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = mpiexec(2, ROOT / "tutorials" / "17_mpi.py")
    assert job.returncode == 0, job.stderr
    assert pyvista.read(tmp_path / "output" / "cantilever.pvtu").n_cells == 24 * 4 * 4
