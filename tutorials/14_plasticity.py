"""Plasticity, a material with a memory: a thick tube is loaded past its yield point, and unloaded.

Problem: ∇·σ = 0 in a quarter of the tube 1 < r < 2, in plane strain, with a pressure p inside. The stress is
σ = K tr(ε) I + 2G (dev ε - ε_p). The plastic strain ε_p changes only to keep |dev σ| ≤ √2 k (von Mises, no hardening).

Weak form: ∫ σ(ε(u), ε_p) : ε(v) + ∫ p n·v = 0, where ε_p is that of the last load step, held in a CellState.

If the material is nearly incompressible and has yielded out to the radius c, then p = k (2 ln c + 1 - c²/4), and the
outside has moved by k c² / 4G. Unloading is elastic, and takes back p / 3G of that.
"""

from pathlib import Path

import numpy as np

import gridpy as gp
from gridpy import dot, inner, norm, symmetric_gradient, tr

G, K, YIELD = 1000.0, 1e6, 1.0
I3 = gp.identity(3)


def strain(u):
    e = symmetric_gradient(u)
    return gp.SymTensorValue([[e[0, 0], e[0, 1], 0], [e[0, 1], e[1, 1], 0], [0, 0, 0]])


def flow(e, plastic):
    """Whether a point yields under the strain e, and its plastic strain then: the radial return."""
    elastic = e - tr(e) / 3 * I3 - plastic
    limit = np.sqrt(2) * YIELD / (2 * G)
    # A step starts with points on the yield surface. Rounding must not decide that they flow, or unloading fails.
    if norm(elastic) <= limit * (1 + 1e-9):
        return False, plastic
    return True, plastic + (1 - limit / norm(elastic)) * elastic


def stress(e, plastic):
    return K * tr(e) * I3 + 2 * G * (e - tr(e) / 3 * I3 - flow(e, plastic)[1])


def main(output: Path | None = None) -> float:
    def polar(x):
        return x[0] * np.cos(x[1]), x[0] * np.sin(x[1])

    model = gp.simplexify(gp.CartesianDiscreteModel((1, 2, 0, np.pi / 2), (10, 24), map=polar))
    inside = gp.BoundaryTriangulation(model, tags="xmin")
    dΩ, dΓ, n = gp.Measure(gp.Triangulation(model), 2), gp.Measure(inside, 2), gp.normal_vector(inside)
    reffe = gp.ReferenceFE(gp.lagrangian, gp.VectorValue[2], 2)
    V = gp.FESpace(model, reffe, dirichlet_tags=["ymin", "ymax"], dirichlet_masks=[(False, True), (True, False)])
    plastic = gp.CellState(0.0 * I3, dΩ)

    def load_step(pressure, start):
        def res(u, v):
            return inner(gp.Operation(stress)(strain(u), plastic), strain(v)) * dΩ + pressure * dot(n, v) * dΓ

        uh = gp.solve(gp.FEOperator(res, V, V), initial=start)
        gp.update_state(flow, strain(uh), plastic)  # only once the step has converged
        return uh

    c, uh = 1.5, None
    peak = YIELD * (2 * np.log(c) + 1 - c**2 / 4)
    for pressure in peak * np.array([0.6, 0.8, 1]):
        uh = load_step(pressure, uh)

    loaded, left = uh((2, 0))[0], load_step(0, uh)((2, 0))[0]
    print(f"the outside moves by {loaded:.4e} under load, of which {left:.4e} stays")
    assert abs(loaded / (YIELD * c**2 / (4 * G)) - 1) < 0.01
    assert abs((loaded - left) / (peak / (3 * G)) - 1) < 0.01

    if output:
        gp.plot(norm(plastic.cell_means()), screenshot=output / "plasticity.png", title="plastic strain")
    return left


if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    main(Path("output"))
