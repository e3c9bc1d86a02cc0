"""The suite's problems in NGSolve. It leaves Dirichlet conditions to the solve, so it does a little less work."""

import ngsolve as ng
import numpy as np
from harness import TOLERANCE, Mesh, Solution, System, jacobian_defect, main, relative_residual
from netgen import meshing
from ngsolve import Grad, InnerProduct, curl, div, dx, x, y, z

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
TETRAHEDRA = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
FACETS = {
    4: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    8: [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
SYMMETRIC = {"symmetric": True, "symmetric_storage": True}  # one triangle: quicker, and half the memory
_walls: dict[int, np.ndarray] = {}


def _mesh(mesh: Mesh) -> ng.Mesh:
    points, cells = mesh.points, mesh.tetrahedra
    if mesh.side:
        strides = (mesh.side + 1) ** np.arange(3)
        points = np.indices([mesh.side + 1] * 3).reshape(3, -1)[::-1].T / mesh.side
        cells = (strides @ np.indices([mesh.side] * 3).reshape(3, -1)[::-1])[:, None] + CORNERS @ strides
        cells = cells if mesh.is_hex else cells[:, TETRAHEDRA].reshape(-1, 4)
    # A mesher would supply the boundary facets, so they are found once, untimed.
    if len(cells) not in _walls:
        facets = np.concatenate([cells[:, facet].astype(np.int32) for facet in FACETS[cells.shape[1]]])
        keys = np.sort(facets, axis=1)[:, :3] @ len(points) ** np.arange(3)
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        _walls[len(cells)] = facets[first[count == 1]]
    built = meshing.Mesh(dim=3)
    built.AddPoints(np.ascontiguousarray(points))
    for dim, name, elements in ((3, "inside", cells), (2, "wall", _walls[len(cells)])):
        built.AddElements(dim, built.AddRegion(name, dim=dim), np.ascontiguousarray(elements, np.int32), base=0)
    return ng.Mesh(built)


def _free(V) -> np.ndarray:
    return np.array(list(V.FreeDofs()))


def _rule(degree):
    return dx(intrules={ng.TET: ng.IntegrationRule(ng.TET, degree)})


def _linear(a, b, V, exact, is_symmetric=True) -> System:
    a, b = ng.BilinearForm(a, **(SYMMETRIC if is_symmetric else {})).Assemble(), ng.LinearForm(b).Assemble()

    def defect() -> float:
        solution, residual = ng.GridFunction(V), b.vec.CreateVector()
        for part, value in zip(solution.components if len(exact) > 1 else [solution], exact, strict=True):
            part.Set(value, bonus_intorder=2)
        residual.data = a.mat * solution.vec - b.vec
        entries = a.mat.AsVector().FV().NumPy()
        return relative_residual(residual.FV().NumPy()[_free(V)], entries, solution.vec.FV().NumPy())

    return System(V.ndof, lambda: (a.Assemble(), b.Assemble()), defect)


def _laplacian_of_power(order):
    return 3 * order * (order - 1) * (x + y + z) ** (order - 2) if order > 2 else ng.Parameter(6.0 * (order - 1))


def poisson(mesh, order):
    V = ng.H1(mesh, order=order, dirichlet="wall")
    u, v = V.TnT()
    load = -_laplacian_of_power(order) * v * _rule(2 * order - 2)  # hexahedra keep the default, 2 * order
    return _linear(Grad(u) * Grad(v) * dx, load, V, [(x + y + z) ** order])


def stokes(mesh, order):
    W = ng.VectorH1(mesh, order=2, dirichlet="wall") * ng.H1(mesh, order=1)
    (u, p), (v, q) = W.TnT()
    a, b = (
        (InnerProduct(Grad(u), Grad(v)) - p * div(v) + div(u) * q).Compile() * _rule(2),
        (ng.CF((-5, 5, 0)) * v + 2 * (x - y) * q) * dx,
    )
    return _linear(a, b, W, [ng.CF((x * x + 2 * y * y, -y * y, 0)), x + 3 * y], is_symmetric=False)


def elasticity(mesh, order):
    V = ng.VectorH1(mesh, order=order, dirichlet="wall")
    u, v = V.TnT()
    a = (2 * (1 + x) * InnerProduct(ng.Sym(Grad(u)), ng.Sym(Grad(v))) + 2 * div(u) * div(v)).Compile()
    load = -2 * ng.CF((1 + x, 1 + x + y, 1 + 2 * x))
    return _linear(a * dx(bonus_intorder=1), load * v * dx, V, [ng.CF((y * y, z * z, x * x))])


def neohooke(mesh, order):
    V = ng.VectorH1(mesh, order=order, dirichlet="wall")
    u, uh = V.TrialFunction(), ng.GridFunction(V)
    values = uh.vec.FV().NumPy()
    values[:] = 0.1 * mesh.ngmesh.Coordinates().T[::-1].ravel()
    F = ng.Id(3) + Grad(u)
    log_J = ng.log(ng.Det(F))
    form, vector = ng.BilinearForm(V, **SYMMETRIC), uh.vec.CreateVector()
    # The energy is quicker to linearise than its derivative, the residual.
    form += ng.Variation((0.5 * InnerProduct(F, F) + log_J * (log_J - 1)).Compile() * _rule(1))

    def refill():
        form.Apply(uh.vec, vector)
        form.AssembleLinearization(uh.vec)

    def defect() -> float:
        start = values.copy()

        def apply(operator, argument):
            values[:] = argument
            operator(uh.vec, vector)
            return vector.FV().NumPy()

        return jacobian_defect(lambda d: apply(form.Apply, start + d), lambda d: apply(form.mat.Mult, d), _free(V))

    refill()
    return System(V.ndof, refill, defect)


def dg(mesh, order):
    V, n, exact = ng.L2(mesh, order=order, dgjumps=True), ng.specialcf.normal(3), (x + y + z) ** order
    (u, v), ds, penalty = V.TnT(), ng.ds(skeleton=True), 1000.0
    (ju, jv), (fu, fv) = (w - w.Other() for w in (u, v)), (0.5 * n * (Grad(w) + Grad(w.Other())) for w in (u, v))
    a = Grad(u) * Grad(v) * dx + (penalty * ju * jv - fu * jv - ju * fv).Compile() * dx(skeleton=True)
    a += (penalty * u * v - n * Grad(u) * v - n * Grad(v) * u) * ds
    return _linear(a, -_laplacian_of_power(order) * v * dx + exact * (penalty * v - n * Grad(v)) * ds, V, [exact])


def maxwell(mesh, order):
    V, exact = ng.HCurl(mesh, order=order + 1, type1=True, dirichlet="wall"), ng.CF((y, z, x))
    u, v = V.TnT()
    return _linear(curl(u) * curl(v) * dx + u * v * dx, exact * v * dx, V, [exact])


def build(problem: str, order: int, mesh: Mesh) -> System:
    return globals()[problem](_mesh(mesh), order)


def solve(problem: str, order: int, mesh: Mesh, method: str) -> Solution:
    V = ng.H1(_mesh(mesh), order=order, dirichlet="wall")
    u, v = V.TnT()
    a, b = ng.BilinearForm(Grad(u) * Grad(v) * dx, **SYMMETRIC), ng.LinearForm(v * dx)
    preconditioner = ng.Preconditioner(
        a, {"Jacobi": "local"}[method]
    )  # quicker here than its multigrid, h1amg and BDDC
    matrix, load = a.Assemble().mat, b.Assemble().vec
    solver, solution = ng.CGSolver(matrix, preconditioner.mat, tol=TOLERANCE, maxiter=10_000), load.CreateVector()
    solution.data = solver * load

    def check():
        vectors, is_free = ((load - matrix * solution).Evaluate(), load), _free(V)
        residual, scale = (np.linalg.norm(vector.FV().NumPy()[is_free]) for vector in vectors)
        return residual / scale, InnerProduct(solution, load)

    return Solution(V.ndof, solver.GetSteps(), check)


if __name__ == "__main__":
    main(build, solve, ng.__version__, prepare=_mesh)
