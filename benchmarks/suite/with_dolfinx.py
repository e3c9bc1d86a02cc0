"""The suite's problems in DOLFINx, with its forms compiled for this processor.

Its own CSR matrix is quicker to fill than PETSc's, which is imported only for blocks of two spaces and for solving.
"""

from mpi4py import MPI  # first, as it loads the MPI library

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from harness import TOLERANCE, Mesh, Solution, System, jacobian_defect, main, relative_residual
from ufl import avg, curl, div, dot, grad, inner, jump


def _mesh(mesh: Mesh):
    if mesh.side:
        cell = dolfinx.mesh.CellType.hexahedron if mesh.is_hex else dolfinx.mesh.CellType.tetrahedron
        return dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, *[mesh.side] * 3, cell)
    coordinates = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, mesh.tetrahedra, coordinates, mesh.points)


def _compiled(form):
    return fem.form(form, jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"], "timeout": 120})


def _wall_dofs(spaces, mesh):
    mesh.topology.create_connectivity(2, 3)
    return fem.locate_dofs_topological(spaces, 2, dolfinx.mesh.exterior_facet_indices(mesh.topology))


def _function(V, f):
    function = fem.Function(V)
    function.interpolate(f)
    return function


def _fixed(V, exact):
    """The exact solution, and the condition that it holds on the boundary."""
    function = _function(V, exact)
    return function, [fem.dirichletbc(function, _wall_dofs(V, V.mesh))]


def _assembled(a, b, V, conditions, lifts=True):
    a, b = _compiled(a), _compiled(b)
    matrix, vector = fem.create_matrix(a), fem.create_vector(V).array

    def refill():
        matrix.data.fill(0)
        vector.fill(0)
        fem.assemble_matrix(matrix, a, bcs=conditions)
        fem.assemble_vector(vector, b)
        if lifts and conditions:
            fem.apply_lifting(vector, [a], [conditions])
        for condition in conditions:
            condition.set(vector)

    refill()
    return matrix, vector, refill


def _product(matrix):
    """The product with the matrix as it is now."""
    size, starts, columns = matrix.block_size[0], matrix.indptr[:-1], matrix.indices
    blocks = matrix.data.reshape(-1, size, size).copy()
    return lambda x: np.add.reduceat(np.einsum("kij,kj->ki", blocks, x.reshape(-1, size)[columns]), starts).ravel()


def _linear(a, b, V, conditions, solution) -> System:
    matrix, vector, refill = _assembled(a, b, V, conditions)

    def defect() -> float:
        values = solution().x.array
        return relative_residual(_product(matrix)(values) - vector, matrix.data, values)

    return System(len(vector), refill, defect)


def _power(mesh, order):
    """The exact solution of the scalar problems, for interpolation and for forms."""
    return lambda x: (x[0] + x[1] + x[2]) ** order, sum(ufl.SpatialCoordinate(mesh)) ** order


def poisson(mesh, order, is_hex):
    V, (exact, symbolic) = fem.functionspace(mesh, ("Lagrange", order)), _power(mesh, order)
    u, v, dx = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.dx(degree=2 * order if is_hex else 2 * order - 2)
    solution, conditions = _fixed(V, exact)
    source = div(grad(symbolic)) if order > 1 else fem.Constant(mesh, 0.0)
    return _linear(dot(grad(u), grad(v)) * dx, -source * v * dx, V, conditions, lambda: solution)


def _nested(a, b, spaces, conditions, kind):
    """As `_assembled`, for two by two blocks with conditions on the first space."""
    from dolfinx.fem import petsc

    a, b = _compiled(a), _compiled(b)
    matrix, vector = petsc.create_matrix(a, kind=kind), petsc.create_vector(spaces, kind="nest")
    by_block = [conditions, []]

    def refill():
        matrix.zeroEntries()
        vector.zeroEntries()
        petsc.assemble_matrix(matrix, a, bcs=conditions).assemble()
        petsc.assemble_vector(vector, b)
        petsc.apply_lifting(vector, a, bcs=by_block)
        petsc.set_bc(vector, by_block)

    refill()
    return matrix, vector, refill


def _taylor_hood(mesh, order):
    """The two spaces, their trial functions and their test functions. Blocks are twice as quick as a mixed element."""
    spaces = [fem.functionspace(mesh, ("Lagrange", order, (3,))), fem.functionspace(mesh, ("Lagrange", order - 1))]
    return spaces, map(ufl.TrialFunction, spaces), map(ufl.TestFunction, spaces)


def stokes(mesh, order, is_hex):
    (spaces, (u, p), (v, q)), x, dx = _taylor_hood(mesh, order), ufl.SpatialCoordinate(mesh), ufl.dx(degree=2)
    velocity, conditions = _fixed(spaces[0], lambda x: np.array([x[0] ** 2 + 2 * x[1] ** 2, -(x[1] ** 2), 0 * x[0]]))
    a = [[inner(grad(u), grad(v)) * dx, -p * div(v) * dx], [div(u) * q * dx, None]]
    b = [5 * (v[1] - v[0]) * dx, 2 * (x[0] - x[1]) * q * dx]
    matrix, vector, refill = _nested(a, b, spaces, conditions, [["baij", "aij"], ["aij", None]])

    def defect() -> float:
        solution, exact = vector.duplicate(), (velocity, _function(spaces[1], lambda x: x[0] + 3 * x[1]))
        for part, function in zip(solution.getNestSubVecs(), exact, strict=True):
            part.array[:] = function.x.array
        residual = vector.duplicate()
        matrix.mult(solution, residual)
        residual.axpy(-1, vector)
        return relative_residual(residual.array, matrix.getNestSubMatrix(0, 0).getDiagonal().array, solution.array)

    return System(vector.size, refill, defect)


def elasticity(mesh, order, is_hex):
    V, x, dx = fem.functionspace(mesh, ("Lagrange", order, (3,))), ufl.SpatialCoordinate(mesh), ufl.dx(degree=3)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    solution, conditions = _fixed(V, lambda x: np.roll(x, -1, axis=0) ** 2)
    stress = 2 * (1 + x[0]) * ufl.sym(grad(u)) + 2 * div(u) * ufl.Identity(3)
    load = -2 * ufl.as_vector([1 + x[0], 1 + x[0] + x[1], 1 + 2 * x[0]])
    return _linear(inner(stress, ufl.sym(grad(v))) * dx, dot(load, v) * dx, V, conditions, lambda: solution)


def neohooke(mesh, order, is_hex):
    V = fem.functionspace(mesh, ("Lagrange", order, (3,)))
    uh, conditions = _fixed(V, lambda x: 0.1 * x[::-1])
    F = ufl.Identity(3) + grad(uh)
    residual = inner(F + (2 * ufl.ln(ufl.det(F)) - 1) * ufl.inv(F).T, grad(ufl.TestFunction(V))) * ufl.dx(degree=1)
    matrix, vector, refill = _assembled(ufl.derivative(residual, uh), residual, V, conditions, lifts=False)

    def defect() -> float:
        start, is_free, jacobian = uh.x.array.copy(), np.ones(len(vector), bool), _product(matrix)
        is_free[conditions[0].dof_indices()[0]] = False

        def residual_at(step):
            uh.x.array[:] = start + step
            refill()
            return vector

        return jacobian_defect(residual_at, jacobian, is_free)

    return System(len(vector), refill, defect)


def dg(mesh, order, is_hex):
    V, (exact, symbolic) = fem.functionspace(mesh, ("DG", order)), _power(mesh, order)
    u, v, n, penalty = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(mesh), 1000.0
    ju, jv = jump(u, n), jump(v, n)
    a = (
        dot(grad(u), grad(v)) * ufl.dx
        + (penalty * dot(ju, jv) - dot(avg(grad(u)), jv) - dot(ju, avg(grad(v)))) * ufl.dS
        + (penalty * u * v - dot(n, grad(u)) * v - u * dot(n, grad(v))) * ufl.ds
    )
    b = -div(grad(symbolic)) * v * ufl.dx + symbolic * (penalty * v - dot(n, grad(v))) * ufl.ds
    return _linear(a, b, V, [], lambda: _function(V, exact))


def maxwell(mesh, order, is_hex):
    V, x = fem.functionspace(mesh, ("N1curl", order + 1)), ufl.SpatialCoordinate(mesh)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    solution, conditions = _fixed(V, lambda x: np.roll(x, -1, axis=0))
    a = dot(curl(u), curl(v)) * ufl.dx(degree=2 * order) + dot(u, v) * ufl.dx  # a rule for each is much quicker
    b = dot(ufl.as_vector([x[1], x[2], x[0]]), v) * ufl.dx
    return _linear(a, b, V, conditions, lambda: solution)


def build(problem: str, order: int, mesh: Mesh) -> System:
    return globals()[problem](_mesh(mesh), order, mesh.is_hex)


def _petsc_system(a, b, condition):
    from dolfinx.fem import petsc

    matrix, vector = petsc.assemble_matrix(_compiled(a), bcs=[condition]), petsc.assemble_vector(_compiled(b))
    matrix.assemble()
    condition.set(vector.array)
    return matrix, vector


def _set_up_poisson(solver, mesh, order):
    V = fem.functionspace(mesh, ("Lagrange", order))
    u, v, condition = ufl.TrialFunction(V), ufl.TestFunction(V), fem.dirichletbc(0.0, _wall_dofs(V, mesh), V)
    matrix, vector = _petsc_system(dot(grad(u), grad(v)) * ufl.dx, v * ufl.dx, condition)
    solver.setOperators(matrix)
    return vector, V


def _set_up_elasticity(solver, mesh, order):
    from petsc4py import PETSc

    V = fem.functionspace(mesh, ("Lagrange", order, (3,)))
    u, v, face = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] < 1e-9),
    )
    condition = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(V, 2, face), V)
    a = (2 * inner(ufl.sym(grad(u)), ufl.sym(grad(v))) + 1.5 * div(u) * div(v)) * ufl.dx
    matrix, vector = _petsc_system(a, -v[2] * ufl.dx, condition)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setNearNullSpace(
        PETSc.NullSpace().createRigidBody(PETSc.Vec().createWithArray(V.tabulate_dof_coordinates(), bsize=3))
    )
    solver.setOperators(matrix)
    return vector, V


def _set_up_stokes(solver, mesh, order):
    """MINRES, preconditioned by the viscous block and the diagonal of the pressure's mass matrix."""
    from dolfinx.fem import petsc
    from petsc4py import PETSc

    (spaces, (u, p), (v, q)), x, dx = _taylor_hood(mesh, order), ufl.SpatialCoordinate(mesh), ufl.dx
    conditions = [fem.dirichletbc(np.zeros(3), _wall_dofs(spaces[0], mesh), spaces[0])]
    a = [[inner(grad(u), grad(v)) * dx, -p * div(v) * dx], [-div(u) * q * dx, None]]
    matrix, vector, _ = _nested(
        a, [(x[1] * v[0] - x[0] * v[1]) * dx, ufl.ZeroBaseForm((q,))], spaces, conditions, "nest"
    )
    viscous, mass = matrix.getNestSubMatrix(0, 0), petsc.assemble_matrix(_compiled(p * q * dx))
    mass.assemble()
    viscous.setOption(PETSc.Mat.Option.SPD, True)
    blocks, pc = PETSc.Mat().createNest([[viscous, None], [None, mass]]), solver.getPC()
    methods = pc.getType(), "jacobi"
    solver.setOperators(matrix, blocks)
    solver.setType("minres")
    solver.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
    pc.setType("fieldsplit")
    pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
    pc.setFieldSplitIS(*zip("up", blocks.getNestISs()[0], strict=True))
    for block, method in zip(pc.getFieldSplitSubKSP(), methods, strict=True):
        block.setType("preonly")
        block.getPC().setType(method)
    return vector, spaces


def solve(problem: str, order: int, mesh: Mesh, method: str) -> Solution:
    from petsc4py import PETSc

    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setType("cg")
    solver.getPC().setType(method.lower())
    solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    solver.setTolerances(rtol=TOLERANCE)
    load, spaces = globals()[f"_set_up_{problem}"](solver, _mesh(mesh), order)
    x = load.duplicate()
    solver.solve(load, x)

    def check(spaces=spaces):  # they own the vectors' communicators
        product = load.duplicate()
        solver.getOperators()[0].mult(x, product)
        return (product - load).norm() / load.norm(), x.dot(load)

    return Solution(x.size, solver.getIterationNumber(), check)


if __name__ == "__main__":
    main(build, solve, dolfinx.__version__)
