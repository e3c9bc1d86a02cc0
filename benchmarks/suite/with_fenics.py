"""The paper's problems in legacy FEniCS, the paper's own rival, with its forms compiled for this processor."""

import dolfin
from dolfin import div, dot, dx, grad, inner
from harness import TOLERANCE, Mesh, Solution, System, main, relative_residual, unsupported

dolfin.set_log_level(dolfin.LogLevel.ERROR)
dolfin.parameters["form_compiler"]["cpp_optimize_flags"] = "-O3 -march=native"
_edited: dict[int, dolfin.Mesh] = {}


def _mesh(mesh: Mesh) -> dolfin.Mesh:
    if mesh.side:
        return dolfin.UnitCubeMesh(*[mesh.side] * 3)
    # Filling a mesh takes a Python loop that users would replace by a file, so it is done once, untimed.
    if id(mesh) not in _edited:
        editor = dolfin.MeshEditor()
        editor.open(_edited.setdefault(id(mesh), dolfin.Mesh()), "tetrahedron", 3, 3)
        for reserve, add, rows in (
            (editor.init_vertices, editor.add_vertex, mesh.points),
            (editor.init_cells, editor.add_cell, mesh.tetrahedra),
        ):
            reserve(len(rows))
            for numbered in enumerate(rows):
                add(*numbered)
        editor.close()
    return dolfin.Mesh(_edited[id(mesh)])


def build(problem: str, order: int, mesh: Mesh) -> System:
    if mesh.is_hex or problem not in ("poisson", "stokes") or order > 2:
        unsupported()
    domain = _mesh(mesh)
    element = dolfin.FiniteElement("Lagrange", dolfin.tetrahedron, order)
    if problem == "poisson":
        V = dolfin.FunctionSpace(domain, element)
        u, v = dolfin.TrialFunction(V), dolfin.TestFunction(V)
        a, b = dot(grad(u), grad(v)) * dx, dolfin.Constant(-6.0 * (order - 1)) * v * dx
        exact = dolfin.Expression("*".join(["(x[0] + x[1] + x[2])"] * order), degree=order)
        condition = dolfin.DirichletBC(V, exact, "on_boundary")
    else:
        pressure = dolfin.FiniteElement("Lagrange", dolfin.tetrahedron, 1)
        V, x = dolfin.FunctionSpace(domain, dolfin.VectorElement(element) * pressure), dolfin.SpatialCoordinate(domain)
        (u, p), (v, q) = dolfin.TrialFunctions(V), dolfin.TestFunctions(V)
        a, b = (
            (inner(grad(u), grad(v)) - p * div(v) + div(u) * q) * dx,
            (5 * (v[1] - v[0]) + 2 * (x[0] - x[1]) * q) * dx,
        )
        velocity = ("x[0] * x[0] + 2 * x[1] * x[1]", "-x[1] * x[1]", "0")
        exact = dolfin.Expression((*velocity, "x[0] + 3 * x[1]"), degree=2)
        condition = dolfin.DirichletBC(V.sub(0), dolfin.Expression(velocity, degree=2), "on_boundary")
    assembler, matrix, vector = dolfin.SystemAssembler(a, b, condition), dolfin.PETScMatrix(), dolfin.PETScVector()
    assembler.assemble(matrix, vector)

    def defect() -> float:
        solution, diagonal = dolfin.interpolate(exact, V).vector(), vector.copy()
        matrix.get_diagonal(diagonal)
        return relative_residual((matrix * solution - vector)[:], diagonal[:], solution[:])

    return System(V.dim(), lambda: assembler.assemble(matrix, vector), defect)


def solve(problem: str, order: int, mesh: Mesh, method: str) -> Solution:
    V = dolfin.FunctionSpace(_mesh(mesh), "Lagrange", order)
    u, v, condition = dolfin.TrialFunction(V), dolfin.TestFunction(V), dolfin.DirichletBC(V, 0.0, "on_boundary")
    A, load = dolfin.assemble_system(dot(grad(u), grad(v)) * dx, v * dx, condition)
    solver = dolfin.PETScKrylovSolver("cg", method.lower())  # Jacobi is quicker here than BoomerAMG
    x = dolfin.Function(V).vector()
    solver.parameters["relative_tolerance"] = TOLERANCE
    iterations = solver.solve(A, x, load)
    return Solution(V.dim(), iterations, lambda: ((load - A * x).norm("l2") / load.norm("l2"), x.inner(load)))


if __name__ == "__main__":
    main(build, solve, dolfin.__version__, prepare=_mesh)
