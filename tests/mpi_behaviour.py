"""Checks that every rank runs. As a script, it prints the name of each that passes; the first failure ends the job."""

import gc
import itertools
import sys
import weakref
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from meshes import unit_model
from mpi_problems import element, f, mesh, poisson_on, swirl

import gridpy as gp
from gridpy import curl, dot, grad

CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


def laplace(model, **options):
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1), **options)
    return gp.AffineFEOperator(lambda u, v: dot(grad(u), grad(v)) * dΩ, lambda v: v * dΩ, V, V)


@check
def parts_are_balanced_and_the_whole_is_freed(comm, directory):
    whole = unit_model("triangle", 30) if comm.rank == 1 else None
    references = [weakref.ref(x) for x in ([whole, whole.grid, whole.grid.cell_nodes] if whole else [])]
    model = gp.distribute(whole)
    del whole
    gc.collect()
    assert not any(reference() is not None for reference in references)
    assert sorted(np.concatenate(comm.allgather(model.cell_ids[model.is_owned]))) == list(range(1800))
    assert model.is_owned.sum() < 1.05 * 1800 / comm.size < model.num_cells < 1.4 * 1800 / comm.size


@check
def a_file_is_read_on_one_rank(comm, directory):
    path = Path(__file__).parents[1] / "tutorials" / "meshes" / "perforated_box.msh"
    models = gp.distribute(path), gp.DiscreteModelFromFile(path)
    areas = [(1 * gp.Measure(gp.BoundaryTriangulation(model, "neumann"), 2)).sum() for model in models]
    assert areas[0] == pytest.approx(areas[1], rel=1e-12)
    with pytest.raises((OSError, gp.MeshError), match="missing.msh"):
        gp.distribute(directory / "missing.msh")


@check
def communicators_work_apart(comm, directory):
    half = comm.Split(comm.rank % 2)
    model = unit_model("quad", 3 + comm.rank % 2)
    assert poisson_on(gp.distribute(model, half), 1)[0] == pytest.approx(poisson_on(model, 1)[0], rel=1e-10)


@check
def a_box_may_leave_ranks_without_cells(comm, directory):
    found = poisson_on(gp.DistributedCartesianModel((0, 1, 0, 1), (1, 1)), 2)
    assert found[0] == pytest.approx(poisson_on(unit_model("quad", 1), 2)[0], rel=1e-10)


@check
def the_matrix_is_preallocated_and_refilled(comm, directory):
    op = laplace(gp.distribute(mesh("tetra", 3)), dirichlet_tags="xmin")
    matrix = gp.petsc_matrix(op.matrix)
    op.reassemble()
    assert gp.petsc_matrix(op.matrix, matrix) is matrix and matrix.getInfo()["mallocs"] == 0
    serial = laplace(mesh("tetra", 3), dirichlet_tags="xmin").matrix
    assert matrix.getSize() == serial.shape and matrix.norm() == pytest.approx(np.linalg.norm(serial.data))
    assert comm.allreduce(gp.owned_dofs(op.test_space).sum()) == serial.shape[0]
    assert np.allclose(op.matrix @ gp.solve(op).free_values, op.vector)


def assert_is_copy(matrix, A, U, V, factor=1):
    """Compare the products with a vector. A complex entry is two real ones."""
    x = gp.interpolate(lambda x: np.cos(5 * x[0] + 7 * x[1]) * (1 + 2j * x[0] if U.dtype == complex else 1), U)
    given, found = matrix.createVecs()
    given.setArray(x.free_values[gp.owned_dofs(U)].view(float))
    matrix.mult(given, found)
    expected = (A @ x.free_values)[gp.owned_dofs(V)].view(float)
    np.testing.assert_allclose(found.getArray(), factor * expected, atol=1e-12)


@check
def matrices_of_any_shape_and_type_are_copied_and_refilled(comm, directory):
    for model, dtype in itertools.product(
        map(gp.distribute, (mesh("mixed", 5), unit_model("quad", 1))), (float, complex)
    ):
        dΩ, dΛ = gp.Measure(model, 4), gp.Measure(gp.SkeletonTriangulation(model), 4)
        U = gp.FESpace(model, element(2), dirichlet_tags="xmin", dtype=dtype)
        for V in U, gp.FESpace(model, element(1), conformity="L2", dtype=dtype):
            c = [1.0]

            def a(u, v, c=c, dΩ=dΩ, dΛ=dΛ):
                return c[0] * grad(u)[0] * v * dΩ + grad(u).plus[1] * v.minus * dΛ

            op = gp.AffineFEOperator(a, 0, U, V)
            matrix = gp.petsc_matrix(op.matrix)
            assert_is_copy(matrix, op.matrix, U, V)
            before, c[0] = gp.assemble_matrix(a, U, V), 3 + 1j if dtype is complex else 3.0
            op.reassemble()
            assert_is_copy(matrix, before, U, V)
            with mock.patch.object(gp.distributed.matrices, "_insert", side_effect=AssertionError):
                assert_is_copy(gp.petsc_matrix(op.matrix, matrix), op.matrix, U, V)


@check
def a_matrix_is_refilled_whatever_was_done_to_it(comm, directory):
    model = gp.distribute(mesh("triangle", 5))
    dΩ, dΛ, V = gp.Measure(model, 2), gp.Measure(gp.SkeletonTriangulation(model), 2), gp.FESpace(model, element(1))
    small, mass, wide = (
        gp.assemble_matrix(a, V, V)
        for a in (
            lambda u, v: u * v * gp.Measure(gp.BoundaryTriangulation(model, "xmin"), 2),
            lambda u, v: u * v * f * dΩ,
            lambda u, v: u * v * dΩ + gp.jump(grad(u))[0] * gp.jump(grad(v))[1] * dΛ,
        )
    )
    for change in (
        lambda M: M.duplicate(),
        lambda M: M.zeroRows([0], 5.0),
        lambda M: M.shift(2.0),
        lambda M: M.transpose(),
        lambda M: M.axpy(2.0, gp.petsc_matrix(wide)),
        lambda M: M.convert("baij"),
    ):
        matrix = gp.petsc_matrix(mass)
        matrix = change(matrix) or matrix
        for A in mass, small, mass:
            assert_is_copy(gp.petsc_matrix(A, matrix), A, V, V)
    matrix = gp.petsc_matrix(mass)
    compacted = gp.petsc_matrix(mass)
    compacted.setOption(compacted.Option.KEEP_NONZERO_PATTERN, False)
    compacted.zeroRows([0])
    other = laplace(model, dirichlet_tags="xmin").matrix
    for words, A, out in ("room", wide, matrix), ("room", mass, compacted), ("sizes", other, matrix), ("Mat", mass, 1):
        with pytest.raises(gp.ArgumentError, match=words):
            gp.petsc_matrix(A, out)
    assert_is_copy(matrix, mass, V, V)
    block = matrix.getDiagonalBlock()
    values = block.getValuesCSR()[2]
    matrix.destroy()
    gc.collect()
    assert np.array_equal(block.getValuesCSR()[2], values)


@check
def a_solver_of_ones_own_sees_the_refilled_values(comm, directory):
    model, c = gp.distribute(mesh("triangle", 5)), [1.0]
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1))
    op = gp.AffineFEOperator(lambda u, v: c[0] * u * v * dΩ, 0, V, V)
    matrix = gp.petsc_matrix(op.matrix)
    from petsc4py import PETSc

    for kind in "lu", "sor", "bjacobi", "jacobi":
        ksp, (x, b), found = PETSc.KSP().create(comm), matrix.createVecs(), []
        ksp.setType("preonly")
        ksp.getPC().setType(kind)
        ksp.setOperators(matrix)
        b.set(1)
        for c[0] in 1.0, 4.0:
            op.reassemble()
            gp.petsc_matrix(op.matrix, matrix)
            ksp.solve(b, x)
            found.append(c[0] * x.getArray())
        np.testing.assert_allclose(*found, rtol=1e-10)


@check
def the_default_solver_has_other_ways(comm, directory):
    serial = mesh("tetra", 4)
    model, expected = gp.distribute(serial), poisson_on(serial, 1)[0]
    for name, value in (("_MOST_DIRECT_UNKNOWNS", [0] * 4), ("_LU_PACKAGES", ())):
        with mock.patch.object(gp.distributed.solver, name, value):
            assert poisson_on(model, 1)[0] == pytest.approx(expected, rel=1e-9)


@check
def output_holds_each_cell_once(comm, directory):
    model = gp.distribute(mesh("mixed", 4))
    uh = gp.interpolate(lambda x: x[0] * x[1], gp.FESpace(model, element(2)))
    paths = [gp.writevtk(gp.Triangulation(model), directory / "u", {"u": uh}, {"id": model.cell_ids})]
    paths += [gp.writevtk(gp.BoundaryTriangulation(model, "xmin"), directory / "side.vtu", {"u": uh})]
    paths += [gp.writevtk(model, directory / "tags"), gp.VTKTimeSeries(directory / "run").write(0.5, model, {"u": uh})]
    assert [path.name for path in paths] == ["u.pvtu", "side.pvtu", "tags.pvtu", "run_000000.pvtu"]


@check
def singular_systems_and_divergence_raise_on_all_ranks(comm, directory):
    model = gp.distribute(mesh("triangle", 5))
    with pytest.raises(gp.SolverError, match="up to a constant"):
        gp.solve(laplace(model))
    with pytest.raises(gp.ConvergenceError, match="DIVERGED"):
        gp.solve(laplace(model, dirichlet_tags="xmin"), gp.PETScSolver("-pc_type none -ksp_max_it 2"))
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, gp.ReferenceFE(gp.nedelec, float, 0), dirichlet_tags="boundary")
    with pytest.raises(gp.SolverError, match="singular"):
        gp.solve(gp.AffineFEOperator(lambda u, v: curl(u) * curl(v) * dΩ, lambda v: dot(swirl, v) * dΩ, V, V))


@check
def an_error_in_one_cell_is_raised_on_all_ranks(comm, directory):
    model = gp.distribute(mesh("quad", 4))
    spoilt = gp.CellField(np.where(model.cell_ids == 5, np.nan, 1.0), gp.Triangulation(model))
    with pytest.raises(gp.FormError, match="NaN"):
        (spoilt * gp.Measure(model, 1)).sum()
    state = gp.CellState(0.0, gp.Measure(model, 1))
    for call in state.assign, lambda new: gp.update_state(lambda x, _: (True, x), new, state):
        with pytest.raises(gp.FormError, match="NaN"):
            call(gp.CellField(np.where((model.cell_ids == 5) & model.is_owned, np.nan, 1.0), gp.Triangulation(model)))
        assert not state.values.any()
    V = gp.FESpace(model, element(1), dirichlet_tags="xmin")
    for call in gp.interpolate_everywhere, lambda g, V: gp.TrialFESpace(V, g):
        with pytest.raises(gp.FormError, match="infinity"):
            call(lambda x: 1 / (x[0] + x[1]), V)
    with pytest.raises(ZeroDivisionError):
        model.add_tag("corner", lambda x: 1 / float(x[0] + x[1]) > 1)
    with pytest.raises(gp.ArgumentError, match="mask"):
        gp.Triangulation(model, cells=model.is_owned[comm.rank :])


@check
def what_would_be_local_is_refused(comm, directory):
    model = gp.distribute(serial := mesh("triangle", 4))
    op = laplace(model, dirichlet_tags="xmin")
    V, uh = op.test_space, gp.interpolate(f, op.test_space)
    calls = {
        "refine": lambda: gp.refine(model),
        "save": lambda: gp.save(directory / "u.gp", uh=uh),
        "eigensolve": lambda: gp.eigensolve(op._a, op._a, V, V, 1),
        "plot": lambda: gp.plot(uh, directory / "u.png"),
        "to_pyvista": lambda: gp.to_pyvista(model),
        "field_blocks": lambda: gp.field_blocks(op.vector, V),
        "MatrixFreeAssembler": lambda: gp.AffineFEOperator(op._a, 0, V, V, gp.MatrixFreeAssembler),
        "CGSolver": lambda: gp.solve(op, gp.CGSolver(preconditioner=lambda r: r)),
        "another mesh": lambda: gp.interpolate(uh, gp.FESpace(serial, element(1))),
        "on its own": lambda: op.assembler.assemble_vector(op._b(V.test_basis)),
        "cell-wise arrays": lambda: gp.assemble_vector(op._b(V.test_basis)[V.triangulation], V),
        "mask": lambda: gp.Triangulation(model, cells=[0, 1]),
        "same points": lambda: uh((0.1 * comm.rank, 0.5)),
        "no rank holds": lambda: np.asarray(op.matrix),
        "same spaces": lambda: op.matrix + laplace(model).matrix,
        "not the trial space": lambda: gp.LUSolver().solve(op.matrix, op.vector, laplace(model).trial_space),
        "already": lambda: gp.distribute(model),
        "None on every rank": lambda: gp.distribute(None),
        "different models": lambda: gp.distribute(unit_model("quad", 1 + comm.rank)),
    }
    for words, call in calls.items():
        with pytest.raises(gp.ArgumentError, match=words):
            call()
    with pytest.raises(gp.OutsideDomainError):
        uh((2, 2))


if __name__ == "__main__":
    from mpi4py import MPI

    for name in sys.argv[2:] or CHECKS:
        CHECKS[name](MPI.COMM_WORLD, Path(sys.argv[1]))
        if MPI.COMM_WORLD.gather(name):
            print("passed", name, flush=True)
