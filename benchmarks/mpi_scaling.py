"""Time and memory of assembly into PETSc as ranks are added, for Poisson's equation on tetrahedra.

    python benchmarks/mpi_scaling.py [--ranks 1 2] [--memory-ranks 1 2 4] [--cells 36] [--order 2] [--solve]

It launches itself with the mpiexec beside this Python or on PATH. Each rank has one thread. One job times all the
numbers of ranks in turn, round after round, while the ranks that are not needed sleep: a shared machine's speed drifts,
and so it drifts for all alike. A time is that of the slowest rank. A speed-up is the median of the rounds' own ratios
to the first number of ranks, with their quartiles; "best" is that of the least times. The control is a loop divided
evenly among the ranks: it shows what the machine's cores can give. Memory, from a job for each number of ranks, is the
largest growth of a rank's peak resident size over what the libraries take.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import gridpy as gp

STEPS = "first assembly", "  into a new PETSc matrix", "re-assembly", "  into that PETSc matrix", "control", "solve"


def space(comm, cells, order):
    model = gp.simplexify(gp.DistributedCartesianModel((0, 1) * 3, (cells,) * 3, comm=comm))
    return gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, order), dirichlet_tags="boundary")


def one_round(comm, V, options):
    """The seconds of each of STEPS. Those into PETSc include the assembly before them."""

    def timed(*works):
        comm.Barrier()
        start, result, ends = time.perf_counter(), None, []
        for work in works:
            result = work(result)
            ends.append(time.perf_counter() - start)
        return result, np.max(comm.allgather(ends), axis=0).tolist()

    def operator(_):
        dΩ = gp.Measure(V.triangulation, 2 * options.order)
        return gp.AffineFEOperator(lambda u, v: gp.dot(gp.grad(u), gp.grad(v)) * dΩ, lambda v: v * dΩ, V, V)

    (op, matrix), first = timed(operator, lambda op: (op, gp.petsc_matrix(op.matrix)))
    again = timed(lambda _: op.reassemble(), lambda _: gp.petsc_matrix(op.matrix, matrix))[1]
    matrix.destroy()
    control = timed(lambda _: sum(range(4_000_000 // comm.size)))[1]
    return first + again + control + (timed(lambda _: gp.solve(op))[1] if options.solve else [])


def measure_times(world, options):
    from mpi4py import MPI

    def in_turn(work, comm):
        result, everyone = work() if comm else None, world.Ibarrier()
        while not everyone.Test():
            time.sleep(0.02)
        return result

    comms = [world.Split(0 if world.rank < count else MPI.UNDEFINED) for count in options.ranks]
    spaces = [in_turn(partial(space, comm, options.cells, options.order), comm) for comm in comms]
    rounds = [
        [in_turn(partial(one_round, comm, V, options), comm) for comm, V in zip(comms, spaces, strict=True)]
        for _ in range(1 + options.rounds)  # the first loads the libraries and lowers the form
    ]
    unknowns = world.allreduce(int(gp.owned_dofs(spaces[0]).sum()) if comms[0] else 0)
    if world.rank == 0:
        print(f"{6 * options.cells**3:,} cells, {unknowns:,} unknowns, medians of {options.rounds} rounds")
        for name, seconds in zip(STEPS, np.transpose(rounds[1:], (2, 1, 0)), strict=False):
            print(f"{name:<26}{np.median(seconds[0]):.3f} s on {options.ranks[0]}", end="")
            for count, own in zip(options.ranks[1:], seconds[1:], strict=True):
                spread = "{:.2f}x ({:.2f}-{:.2f})".format(*np.percentile(seconds[0] / own, [50, 25, 75]))
                print(f", {np.median(own):.3f} s on {count}: {spread}, best {min(seconds[0]) / min(own):.2f}x", end="")
            print()


def measure_memory(world, options):
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    options.solve = False
    one_round(world, space(world, 4, options.order), options)
    before = peak()
    one_round(world, space(world, options.cells, options.order), options)
    growth = max(world.allgather(peak() - before))
    if world.rank == 0:
        print(f"peak memory on {world.size} rank(s): {growth:.0f} MB a rank")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="the numbers of ranks to time")
    parser.add_argument("--memory-ranks", type=int, nargs="*", default=[1, 2, 4])
    parser.add_argument("--cells", type=int, default=36, help="cubes along a side, each of six tetrahedra")
    parser.add_argument("--order", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=25)
    parser.add_argument("--solve", action="store_true", help="also time solve(op)")
    parser.add_argument(
        "--launched", nargs="?", const="times", choices=["times", "memory"], help="measure in a job that is running"
    )
    options = parser.parse_args()
    if options.launched:
        from mpi4py.MPI import COMM_WORLD

        if options.launched == "times" and max(options.ranks) != COMM_WORLD.size:
            options.ranks = sorted({count for count in options.ranks if count < COMM_WORLD.size} | {COMM_WORLD.size})
        return (measure_times if options.launched == "times" else measure_memory)(COMM_WORLD, options)
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if launcher is None:
        sys.exit("This needs mpiexec, mpi4py and petsc4py: see docs/parallel.md")
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "GRIDPY_NUM_THREADS": "1"}
    for count, what in (max(options.ranks), "times"), *((count, "memory") for count in options.memory_ranks):
        command = [launcher, "-n", str(count), sys.executable, __file__, *sys.argv[1:], "--launched", what]
        subprocess.run(command, env=environment, check=True, timeout=1800)


if __name__ == "__main__":
    main()
