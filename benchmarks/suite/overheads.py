"""What gridpy costs besides its loops over cells: start-up, a small re-assembly, and working memory. Prints JSON."""

import compileall
import json
import subprocess
import sys
import tracemalloc

import numpy as np
from harness import Mesh, timed
from with_gridpy import build

import gridpy as gp

SMALL_PROBLEM = """
import gridpy as gp
model = gp.CartesianDiscreteModel((0, 1, 0, 1), (10, 10))
V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), dirichlet_tags="boundary"), gp.Measure(model, 2)
uh = gp.solve(gp.AffineFEOperator(lambda u, v: gp.dot(gp.grad(u), gp.grad(v)) * dx, lambda v: v * dx, V, V))
assert abs(uh.free_values.max() - 0.0743) < 1e-4
"""


def start_up() -> dict[str, float]:
    compileall.compile_dir(gp.__path__[0], quiet=1)  # as installing does, and did for SciPy
    programs = {"start_gridpy": SMALL_PROBLEM, "start_scipy": "import scipy.sparse.linalg"}
    runs = [
        {name: timed(subprocess.run, [sys.executable, "-c", code], check=True)[1] for name, code in programs.items()}
        for _ in range(8)
    ]
    return {name: min(run[name] for run in runs) for name in programs}


def small_jacobian() -> dict[str, float]:
    model = gp.simplexify(gp.CartesianDiscreteModel((0, 1) * 3, (3, 3, 2)))
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, gp.VectorValue[3], 1)), gp.Measure(model, 1)

    def residual(u, v):
        F = gp.identity(3) + gp.grad(u).T
        return gp.inner(F + (2 * np.log(gp.det(F)) - 1) * gp.inv(F).T, gp.grad(v).T) * dx

    op, uh = gp.FEOperator(residual, V, V), gp.interpolate(lambda x: 0.1 * x, V)
    jacobian = op.jacobian(uh)
    seconds = [timed(op.jacobian, uh, jacobian)[1] for _ in range(10_000)]  # longer than a spell of load lasts
    return {"median": np.median(seconds), "least": min(seconds)}


def working_mib(side: int) -> float:
    system = build("poisson", 2, Mesh(side))
    tracemalloc.start()
    system.reassemble()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    memory = {str(6 * side**3): working_mib(side) for side in (16, 32)}
    print(json.dumps({**start_up(), "small_jacobian": small_jacobian(), "working_mib": memory}))
