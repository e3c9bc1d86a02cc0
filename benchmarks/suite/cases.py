"""What the suite measures, and on which meshes."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


class Case(NamedTuple):
    """`sizes` are cells a side, or for the box the same for a cube of about as many cells."""

    title: str
    problem: str
    order: int
    mesh: str
    sizes: tuple[int, ...]
    compared_at: int  # the size in the table
    solvers: tuple[tuple[str, str], ...] = ()  # for a time to solution: the libraries, and how each preconditions


_GAMG = ("dolfinx", "GAMG"), ("gridpy", "default")
_JACOBI = tuple((peer, "Jacobi") for peer in ("skfem", "fenics", "ngsolve", "dolfinx"))
CASES = {
    "p1-cube": Case("Poisson P1, cube", "poisson", 1, "cube", (10, 20, 32, 70), 32),
    "p1-box": Case("Poisson P1, box", "poisson", 1, "box", (10, 20, 32, 70), 32),
    "p2-cube": Case("Poisson P2, cube", "poisson", 2, "cube", (10, 20, 32, 70), 32),
    "p2-box": Case("Poisson P2, box", "poisson", 2, "box", (10, 20, 32, 70), 32),
    "stokes-cube": Case("Stokes P2/P1, cube", "stokes", 2, "cube", (5, 10, 20, 32, 70), 20),
    "stokes-box": Case("Stokes P2/P1, box", "stokes", 2, "box", (5, 10, 20, 32, 70), 20),
    "q2-hex": Case("Poisson Q2, hexahedra", "poisson", 2, "hex", (24,), 24),
    "p4-box": Case("Poisson P4, box", "poisson", 4, "box", (10,), 10),
    "elasticity-box": Case("Elasticity P2, box", "elasticity", 2, "box", (10,), 10),
    "neohooke-box": Case("Neo-Hooke P1, box", "neohooke", 1, "box", (32,), 32),
    "dg-box": Case("Interior penalty P2, box", "dg", 2, "box", (20,), 20),
    "nedelec-box": Case("Nédélec order 1, box", "maxwell", 1, "box", (20,), 20),
    "solve-poisson": Case("Poisson P2", "poisson", 2, "cube", (32,), 32, _JACOBI + _GAMG),
    "solve-elasticity": Case("Elasticity P2", "elasticity", 2, "cube", (10, 20), 10, _GAMG),
    "solve-stokes": Case("Stokes P2/P1", "stokes", 2, "cube", (8, 21), 8, _GAMG),
}
THREADED = ("p2-box", "neohooke-box")
GROWTH = (32, 70)  # the sizes of about 200,000 and 2,000,000 cells


def _box_mesh(side: int, directory: Path) -> tuple[str, int]:
    """The file of the paper's perforated box with about 6 side³ tetrahedra, in Gmsh's order, and their number."""
    path = directory / f"box-{side}.npz"
    if not path.exists():
        sys.path.append(str(ROOT / "tutorials"))
        from perforated_box import write_perforated_box

        import gridpy as gp

        directory.mkdir(parents=True, exist_ok=True)
        source = write_perforated_box(path.with_suffix(".msh"), 0.77 / side)
        grid = gp.GmshDiscreteModel(source).grid
        np.savez(path, points=grid.node_coordinates, tetrahedra=grid.cell_nodes.astype(np.int64))
        source.unlink()
    with np.load(path) as arrays:
        return str(path), len(arrays["tetrahedra"])


def mesh_of(case: Case, size: int, directory: Path) -> tuple[str, int]:
    """What a worker is told of a mesh, and its number of cells."""
    if case.mesh == "box":
        return _box_mesh(size, directory)
    return f"{case.mesh}:{size}", size**3 * (6 if case.mesh == "cube" else 1)


def poisson_work() -> float:
    """The integral of the solution of -Δu = 1 that is zero on the unit cube's boundary, from its Fourier series."""
    i, j, k = np.ix_(*[np.arange(1.0, 200, 2) ** 2] * 3)
    return float(512 / np.pi**8 * (1 / (i * j * k * (i + j + k))).sum())
