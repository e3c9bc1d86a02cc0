"""The worker that times one library on one job, in a process of its own: `python with_LIBRARY.py PROBLEM ORDER MESH`.

A library's `build(problem, order, mesh)` goes from a mesh's description to an assembled matrix and vector, and returns
a `System`. Given a METHOD as well, its `solve(problem, order, mesh, method)` goes on to a `Solution`. The problems are
listed in docs/performance.md. A worker makes one run for each line it reads, so that several can take turns, and checks
the answer of the last at the end of its input.
"""

import gc
import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

UNSUPPORTED = 3  # exit status
REPLY = "reply: "  # sets a worker's lines apart from what its library prints
LARGEST_DEFECT = 1e-8
TOLERANCE = 1e-10  # of the peers' iterations


class Mesh(NamedTuple):
    """The unit cube with `side` hexahedra a side, split into tetrahedra unless `is_hex`; or these tetrahedra."""

    side: int = 0
    is_hex: bool = False
    points: Any = None
    tetrahedra: Any = None


class System(NamedTuple):
    """`defect()` is the relative amount by which the assembled system misses the known answer.

    `assemble_anew()` assembles on the same spaces, with a new pattern and new arrays.
    """

    num_dofs: int
    reassemble: Callable[[], Any]
    defect: Callable[[], float]
    assemble_anew: Callable[[], Any] | None = None


class Solution(NamedTuple):
    """`check()` gives |b - Ax| / |b| and the work of the load, b·x, which does not depend on the basis."""

    num_dofs: int
    iterations: int
    check: Callable[[], tuple[float, float]]


def relative_residual(residual: np.ndarray, entries: np.ndarray, solution: np.ndarray) -> float:
    return float(np.abs(residual).max() / (max(entries.max(), -entries.min()) * np.abs(solution).max()))


def jacobian_defect(
    residual_at: Callable[[np.ndarray], np.ndarray], times_jacobian: Callable[[np.ndarray], np.ndarray], is_free: Any
) -> float:
    """A Jacobian against central differences of the residual, which is given the change of the dofs."""
    step = 1e-8 * np.random.default_rng(0).normal(size=len(is_free)) * is_free
    product = times_jacobian(step)[is_free]
    difference = (residual_at(step)[is_free] - residual_at(-step)[is_free]) / 2
    return float(np.linalg.norm(difference - product) / np.linalg.norm(product)) / 1e3  # differences lose digits


def unsupported() -> Any:
    sys.exit(UNSUPPORTED)


def read_mesh(name: str) -> Mesh:
    kind, _, side = name.partition(":")
    if kind in ("cube", "hex"):
        return Mesh(int(side), kind == "hex")
    with np.load(name) as arrays:
        return Mesh(points=arrays["points"], tetrahedra=arrays["tetrahedra"])


def _reply(**figures: Any) -> None:
    print(f"\n{REPLY}{json.dumps(figures)}", flush=True)


def _peak_mib() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    with open("/proc/self/status") as status:  # Linux's ru_maxrss starts from the parent's peak
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**10


def _forget_peak() -> None:
    if sys.platform == "linux":
        with open("/proc/self/clear_refs", "w") as control:
            control.write("5")


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def main(
    build: Callable[[str, int, Mesh], System],
    solve: Callable[[str, int, Mesh, str], Solution],
    version: str,
    prepare: Callable[[Mesh], Any] = lambda mesh: None,
) -> None:
    """`prepare` does, untimed, what a mesher or a mesh file would have done for the library."""
    problem, order, mesh, method = sys.argv[1], int(sys.argv[2]), read_mesh(sys.argv[3]), sys.argv[4:]
    make: Any = solve if method else build
    make(problem, order, Mesh(2, mesh.is_hex), *method)  # so that no form compiler's time is counted
    prepare(mesh)
    _forget_peak()  # what is not timed is not weighed either
    _reply(version=version)
    result = None
    for _ in sys.stdin:
        result = None
        gc.collect()
        result, seconds = timed(make, problem, order, mesh, *method)
        _reply(
            **{"to_solution": seconds} if method else {"from_scratch": seconds, "in_place": timed(result.reassemble)[1]}
        )
    if result is not None:
        peak = _peak_mib()
        if method:
            defect, work = map(float, result.check())
            _reply(dofs=int(result.num_dofs), peak_mib=peak, defect=defect, work=work, iterations=result.iterations)
        else:
            _reply(dofs=int(result.num_dofs), peak_mib=peak, defect=result.defect())
