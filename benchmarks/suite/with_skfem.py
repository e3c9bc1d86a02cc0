"""Those of the suite's problems that scikit-fem has elements for. It cannot refill, so "in place" reuses its bases."""

import numpy as np
import skfem
from harness import TOLERANCE, Mesh, Solution, System, main, relative_residual, unsupported
from scipy.sparse.linalg import cg
from skfem.helpers import ddot, div, dot, grad, sym_grad


def _mesh(mesh: Mesh):
    if not mesh.side:
        return skfem.MeshTet(mesh.points.T.copy(), mesh.tetrahedra.T.copy())
    axis = np.linspace(0, 1, mesh.side + 1)
    return (skfem.MeshHex if mesh.is_hex else skfem.MeshTet).init_tensor(axis, axis, axis)


def _vector_values(basis, f):
    values = basis.zeros()
    for k, dofs in enumerate(basis.split_indices()):
        values[dofs] = f(*basis.doflocs[:, dofs])[k]
    return values


def _linear(assemble, fixed, solution) -> System:
    system = list(assemble())

    def refill():
        system[:] = assemble()

    def defect() -> float:
        values = solution()
        return relative_residual(np.delete(system[0] @ values - system[1], fixed), system[0].data, values)

    return System(len(system[1]), refill, defect)


def poisson(mesh, order, is_hex):
    elements = {1: skfem.ElementTetP1, 2: skfem.ElementHex2 if is_hex else skfem.ElementTetP2}
    if order not in elements:
        unsupported()
    basis = skfem.Basis(mesh, elements[order](), intorder=2 * order if is_hex else max(1, 2 * order - 2))
    a, b = (
        skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))),
        skfem.LinearForm(lambda v, _: -6.0 * (order - 1) * v),
    )
    return _linear(
        lambda: (a.assemble(basis), b.assemble(basis)), basis.get_dofs().all(), lambda: basis.doflocs.sum(0) ** order
    )


def stokes(mesh, order, is_hex):
    V = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=2)
    Q = V.with_element(skfem.ElementTetP1())

    def assemble():
        viscous = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(V)
        divergence = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(V, Q)
        force = skfem.LinearForm(lambda v, _: 5 * (v[1] - v[0])).assemble(V)
        source = skfem.LinearForm(lambda q, w: 2 * (w.x[0] - w.x[1]) * q).assemble(Q)
        return skfem.bmat([[viscous, -divergence.T], [divergence, None]], "csr"), np.append(force, source)

    def solution():
        return np.append(_vector_values(V, lambda x, y, z: (x * x + 2 * y * y, -y * y, 0)), [1, 3, 0] @ Q.doflocs)

    return _linear(assemble, V.get_dofs().all(), solution)


def elasticity(mesh, order, is_hex):
    V = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=3)
    a = skfem.BilinearForm(lambda u, v, w: 2 * (1 + w.x[0]) * ddot(sym_grad(u), sym_grad(v)) + 2 * div(u) * div(v))
    b = skfem.LinearForm(lambda v, w: -2 * ((1 + w.x[0]) * (v[0] + v[1] + v[2]) + w.x[1] * v[1] + w.x[0] * v[2]))
    return _linear(
        lambda: (a.assemble(V), b.assemble(V)),
        V.get_dofs().all(),
        lambda: _vector_values(V, lambda x, y, z: (y * y, z * z, x * x)),
    )


def build(problem: str, order: int, mesh: Mesh) -> System:
    return globals()[problem](_mesh(mesh), order, mesh.is_hex) if problem in globals() else unsupported()


def solve(problem: str, order: int, mesh: Mesh, method: str) -> Solution:
    basis = skfem.Basis(_mesh(mesh), skfem.ElementTetP2(), intorder=2)
    a, b = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))), skfem.LinearForm(lambda v, _: v)
    A, load = skfem.condense(a.assemble(basis), b.assemble(basis), D=basis.get_dofs(), expand=False)
    steps = []
    x = cg(A, load, rtol=TOLERANCE, M=skfem.build_pc_diag(A), callback=steps.append)[0]
    return Solution(basis.N, len(steps), lambda: (np.linalg.norm(load - A @ x) / np.linalg.norm(load), x @ load))


if __name__ == "__main__":
    main(build, solve, skfem.__version__)
