"""Problems that give a few numbers, which must not depend on the number of ranks.

Each takes `share`, which is `distribute` or does nothing. As a script, this saves each rank's numbers in a directory.
"""

import math
import pickle
import sys
from pathlib import Path

import numpy as np
from meshes import scrambled, unit_model
from scipy.interpolate import interp1d

import gridpy as gp
from gridpy import curl, div, dot, grad, inner, jump, mean

PROBLEMS = {}


def problem(function):
    PROBLEMS[function.__name__] = function
    return function


def mesh(kind, n):
    return scrambled(unit_model(kind, n), seed=n, displace=0.1)


def element(order, value_type=float):
    return gp.ReferenceFE(gp.lagrangian, value_type, order)


def f(x):
    return np.sin(3 * x[0]) + x[1] ** 2


def swirl(x):
    return gp.VectorValue(*(np.cos(x[k - 1] + 2 * k * x[k]) for k in range(len(x))))


def summary(*fields):
    """Moments that any wrong dof would change, and a point value."""
    numbers = []
    for uh in fields:
        Ω = uh.triangulation
        dΩ, point = gp.Measure(Ω, 4), [0.31, 0.57, 0.43][: Ω.num_point_dims]
        numbers += [(inner(uh, uh) * dΩ).sum(), (uh * (lambda x: 1 + x[0] + 3 * x[-1] ** 2) * dΩ).sum()]
        numbers += [uh(point)] if Ω.num_cell_dims == Ω.num_point_dims else []
    return numbers


def poisson_on(model, order, tags="xmin", solver=None):
    dΩ, Γ = gp.Measure(model, 2 * order), gp.BoundaryTriangulation(model)
    dΓ, n = gp.Measure(Γ, 2 * order), gp.normal_vector(Γ)
    V = gp.FESpace(model, element(order), dirichlet_tags=tags)
    op = gp.AffineFEOperator(
        lambda u, v: dot(grad(u), grad(v)) * dΩ,
        lambda v: v * (lambda x: np.cos(x[0])) * dΩ + dot(n, swirl) * v * dΓ,
        gp.TrialFESpace(V, lambda x: 1 + x[-1] ** 2),
        V,
    )
    return [*summary(gp.solve(op, solver)), (1 * dΓ).sum()]


@problem
def poisson_p3(share):
    return poisson_on(share(mesh("tetra", 3)), 3, ["xmin", "zmax"])


@problem
def poisson_on_mixed_cells(share):
    model = share(mesh("mixed", 6))
    model.add_tag("low", lambda x: x[1] < 0.45)
    return poisson_on(model, 3, ["low", "tag_4"], gp.CGSolver(rtol=1e-12))


@problem
def fewer_cells_than_ranks(share):
    model = share(unit_model("triangle", 1))
    return [*poisson_on(model, 2), *dg_on(model), *multiplier_on(model), *newton_on(model), *heat_on(model)]


@problem
def no_free_dofs(share):
    return poisson_on(share(unit_model("quad", 1)), 1, "boundary")


@problem
def box_in_parts(share):
    box = (0, 1, 0, 2, 0, 1), (4, 3, 2), lambda x: gp.VectorValue(x[0], x[1] + x[0] ** 2 / 9, x[2])
    model = (gp.DistributedCartesianModel if share is gp.distribute else gp.CartesianDiscreteModel)(*box)
    return poisson_on(model, 1, ["ymax", 1, 9]) + poisson_on(gp.simplexify(model), 2, "boundary")


def stokes_spaces(model):
    V = gp.FESpace(model, element(2, gp.VectorValue[2]), dirichlet_tags="boundary")
    Q = gp.FESpace(model, element(1), constraint="zeromean")
    return V, Q, gp.Measure(model, 4)


@problem
def stokes(share):
    V, Q, dΩ = stokes_spaces(share(mesh("triangle", 5)))
    X = gp.MultiFieldFESpace([gp.TrialFESpace(V, lambda x: gp.VectorValue(x[1] ** 2, x[0])), Q])
    op = gp.AffineFEOperator(
        lambda x, y: (inner(grad(x[0]), grad(y[0])) - x[1] * div(y[0]) - y[1] * div(x[0])) * dΩ,
        lambda y: dot(swirl, y[0]) * dΩ,
        X,
        gp.MultiFieldFESpace([V, Q]),
    )
    options = "-ksp_type fgmres -ksp_rtol 1e-11 -pc_type fieldsplit -pc_fieldsplit_type schur -fieldsplit_0_pc_type lu"
    options += " -pc_fieldsplit_schur_precondition selfp -fieldsplit_1_pc_type lu -fieldsplit_1_ksp_type preonly"
    options += " -fieldsplit_0_ksp_type preonly"
    split = gp.PETScSolver(options) if share is gp.distribute else None
    return summary(*gp.solve(op), *gp.solve(op, split))


@problem
def stokes_in_any_units(share):
    V, Q, dΩ = stokes_spaces(share(mesh("triangle", 6)))
    X, numbers = gp.MultiFieldFESpace([V, Q]), []
    for μ in 1e-15, 1e21:

        def a(x, y, μ=μ):
            return (μ * inner(grad(x[0]), grad(y[0])) - x[1] * div(y[0]) - y[1] * div(x[0])) * dΩ

        uh, ph = gp.solve(gp.AffineFEOperator(a, lambda y: dot(swirl, y[0]) * dΩ, X, X))
        numbers += summary(100 * μ * uh, ph)
    return numbers


@problem
def matrix_algebra(share):
    model = share(mesh("triangle", 4))
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1), dirichlet_tags="xmin")
    M, K = (gp.assemble_matrix(a, V, V) for a in (lambda u, v: u * v * dΩ, lambda u, v: grad(u)[0] * v * dΩ))
    b = (M - K / 2) @ gp.interpolate(f, V).free_values + -K @ np.ones(K.shape[1])
    return summary(gp.FEFunction(V, gp.LUSolver().solve(M * 2 + np.float64(0.1) * K.T, b)))


@problem
def a_table_for_a_corner_that_most_ranks_lack(share):
    model = share(mesh("quad", 8))
    model.add_tag("corner", lambda x: x[0] + x[1] < 0.13)
    dΓ, table = gp.Measure(gp.BoundaryTriangulation(model, "corner"), 2), interp1d([-0.1, 0.2], [[1, 2], [3, 4]])
    state = gp.CellState(lambda x: table(float(x[1])), dΓ)
    return [(dot(lambda x: table(float(x[0])), state) * dΓ).sum()]


def dg_on(model):
    Λ, Γ = gp.SkeletonTriangulation(model), gp.BoundaryTriangulation(model)
    dΩ, dΛ, dΓ = (gp.Measure(domain, 4) for domain in (model, Λ, Γ))
    n, m, h = gp.normal_vector(Λ), gp.normal_vector(Γ), gp.cell_diameter(gp.Triangulation(model))
    V = gp.FESpace(model, element(2), conformity="L2")

    def a(u, v):
        sides = dot(mean(grad(u)), jump(v * n)) + dot(mean(grad(v)), jump(u * n))
        inside = dot(grad(u), grad(v)) * dΩ + (40 / h.plus * jump(u) * jump(v) - sides) * dΛ
        return inside + (40 / h * u * v - dot(grad(u), m) * v - dot(grad(v), m) * u) * dΓ

    uh = gp.solve(gp.AffineFEOperator(a, lambda v: f * v * dΩ, V, V))
    return [*summary(uh), (uh.minus * n.plus * dΛ).sum()]


@problem
def dg(share):
    return dg_on(share(mesh("mixed", 5)))


def maxwell_on(model):
    dΩ, V = gp.Measure(model, 4), gp.FESpace(model, gp.ReferenceFE(gp.nedelec, float, 1), dirichlet_tags="xmin")
    op = gp.AffineFEOperator(
        lambda u, v: (inner(curl(u), curl(v)) + dot(u, v)) * dΩ,
        lambda v: dot(swirl, v) * dΩ,
        gp.TrialFESpace(V, swirl),
        V,
    )
    return summary(gp.solve(op))


@problem
def nedelec(share):
    return maxwell_on(share(mesh("tetra", 3)))


def darcy_on(model):
    dΩ, V = gp.Measure(model, 4), gp.FESpace(model, gp.ReferenceFE(gp.raviart_thomas, float, 1), dirichlet_tags="xmin")
    Q = gp.FESpace(model, element(1), conformity="L2")
    op = gp.AffineFEOperator(
        lambda x, y: (dot(x[0], y[0]) - x[1] * div(y[0]) - y[1] * div(x[0])) * dΩ,
        lambda y: f * y[1] * dΩ,
        gp.MultiFieldFESpace([gp.TrialFESpace(V, swirl), Q]),
        gp.MultiFieldFESpace([V, Q]),
    )
    uh, ph = gp.solve(op)
    dΛ = gp.Measure(gp.SkeletonTriangulation(model), 4)
    return [*summary(uh, ph), (inner(grad(uh).minus, grad(uh).plus) * dΛ).sum()]


@problem
def raviart_thomas(share):
    return darcy_on(share(mesh("triangle", 6)))


@problem
def periodic(share):
    plane = gp.simplexify(gp.CartesianDiscreteModel((0, 1, 0, 1), (3, 9), isperiodic=(False, True)))
    solid = gp.CartesianDiscreteModel((0, 1) * 3, (2, 2, 6), isperiodic=(False, True, True))
    plane, solid = share(scrambled(plane)), share(scrambled(solid))
    return dg_on(plane) + poisson_on(plane, 3, "ymin")[-1:] + _periodic_fields(plane, solid)


def _periodic_fields(plane, solid):
    numbers = []
    for model, family, derivative in (plane, gp.raviart_thomas, div), (solid, gp.nedelec, curl):
        dΩ, V = gp.Measure(model, 4), gp.FESpace(model, gp.ReferenceFE(family, float, 1), dirichlet_tags="boundary")

        def a(u, v, d=derivative, dΩ=dΩ):
            return (inner(d(u), d(v)) + dot(u, v)) * dΩ

        numbers += summary(gp.solve(gp.AffineFEOperator(a, lambda v, dΩ=dΩ: dot(swirl, v) * dΩ, V, V)))
    return numbers


def multiplier_on(model):
    dΩ, V, Z = gp.Measure(model, 4), gp.FESpace(model, element(2)), gp.FESpace(model, element(2), constraint="zeromean")
    C = gp.ConstantFESpace(model)
    X = gp.MultiFieldFESpace([V, C])
    op = gp.AffineFEOperator(
        lambda x, y: (dot(grad(x[0]), grad(y[0])) + x[0] * y[1] + x[1] * y[0]) * dΩ, lambda y: f * y[0] * dΩ, X, X
    )
    found = [*gp.solve(op), gp.interpolate(f, Z), gp.interpolate(f, C)]
    for c in (0, 1):  # a form that ignores constants, and one that does not

        def a(u, v, c=c):
            return (dot(grad(u), grad(v)) + c * u * v * f) * dΩ

        found.append(gp.solve(gp.AffineFEOperator(a, lambda v: f * v * dΩ, Z, Z)))
    return summary(*found)


@problem
def zero_mean_and_multiplier(share):
    return multiplier_on(share(mesh("quad", 5)))


@problem
def subdomains_and_sheets(share):
    model = share(scrambled(unit_model("triangle", 8)))
    model.add_tag("left", lambda x: x[0] < 0.51, dim=2)
    model.add_tag("sheet", lambda x: abs(x[1] - 0.5) < 1e-9, dim=1)
    left = gp.Triangulation(model, tags="left")
    right = gp.Triangulation(model, cells=model.grid.node_coordinates[model.grid.cell_nodes, 0].max(axis=1) > 0.51)
    facets = [gp.BoundaryTriangulation(left), gp.BoundaryTriangulation(model, "sheet")]
    facets += [gp.SkeletonTriangulation(model, "sheet"), gp.InterfaceTriangulation(right, left)]
    normals = [n if Γ.num_sides == 1 else n.plus for Γ in facets for n in [gp.normal_vector(Γ)]]
    numbers = [(dot(n, swirl) * gp.Measure(Γ, 4)).sum() for Γ, n in zip(facets, normals, strict=True)]
    # A field on a subdomain, held on a side of it by a multiplier that lives there
    Γ = gp.BoundaryTriangulation(left, "xmin")
    X = gp.MultiFieldFESpace([gp.FESpace(left, element(2)), gp.FESpace(Γ, element(2))])
    dΩ, dΓ, δ = gp.Measure(left, 4), gp.Measure(Γ, 4), gp.DiracDelta(left, [(0.25, 0.5), (0.1, 0.9), (0.5, 0.5)])
    op = gp.AffineFEOperator(
        lambda x, y: dot(grad(x[0]), grad(y[0])) * dΩ + (x[0] * y[1] + x[1] * y[0]) * dΓ,
        lambda y: δ(y[0]) + f * y[1] * dΓ,
        X,
        X,
    )
    uh, λh = gp.solve(op)
    return [*numbers, *summary(uh, λh), np.nan_to_num(uh([(0.5, 0.5), (0.9, 0.1), (0, 0)], outside="nan"), nan=7)]


@problem
def elasticity_by_multigrid(share):
    model = share(mesh("hexahedron", 4))
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1, gp.VectorValue[3]), dirichlet_tags="xmin")
    masks = [(1, 0, 0), (0, 1, 1)]
    W = gp.FESpace(model, element(1, gp.VectorValue[3]), dirichlet_tags=["xmin", "zmax"], dirichlet_masks=masks)
    solver = gp.PETScSolver("-ksp_type cg -pc_type gamg -ksp_rtol 1e-11") if share is gp.distribute else None

    def a(u, v):
        return (inner(grad(u) + grad(u).T, grad(v)) + div(u) * div(v)) * dΩ

    ops = (gp.AffineFEOperator(a, lambda v: dot(swirl, v) * dΩ, space, space) for space in (V, W))
    return summary(*(gp.solve(op, solver) for op in ops))


@problem
def helmholtz(share):
    model = share(mesh("triangle", 5))
    dΩ, dΓ = gp.Measure(model, 4), gp.Measure(gp.BoundaryTriangulation(model, "xmax"), 4)
    V = gp.FESpace(model, element(2), dirichlet_tags="xmin", dtype=complex)
    U = gp.TrialFESpace(V, 1 + 2j)
    op = gp.AffineFEOperator(lambda u, v: (dot(grad(u), grad(v)) - 9 * u * v) * dΩ - 3j * u * v * dΓ, 0, U, V)
    return [*summary(gp.solve(op)), (1j * dΓ).sum()]


def newton_on(model):
    """The first step leaves the logarithm without a value in a part of the mesh, so the line search backs off."""
    dΩ, V = gp.Measure(model, 4), gp.FESpace(model, element(2), dirichlet_tags="xmax")
    log = gp.Operation(lambda u: math.log(u))
    op = gp.FEOperator(
        lambda u, v: (dot(grad(u), grad(v)) / 50 + (log(1 + u) + (lambda x: 2 * (1 - x[0]) ** 2)) * v) * dΩ,
        V,
        V,
        jac=lambda u, du, v: (dot(grad(du), grad(v)) / 50 + du * v / (1 + u)) * dΩ,
    )
    solver = gp.NewtonSolver()
    return [*summary(gp.solve(op, solver)), solver.history[:3]]


@problem
def newton(share):
    model = share(mesh("triangle", 5))
    dΩ, V = gp.Measure(model, 2), gp.FESpace(model, element(1), dirichlet_tags="boundary")
    U = gp.TrialFESpace(V, lambda x: x[0] + x[1] ** 2)
    op = gp.FEOperator(lambda u, v: (dot(grad(u), grad(u)) * dot(grad(u), grad(v)) - v) * dΩ, U, V)
    state = gp.CellState(0.0, dΩ)
    state.assign(uh := gp.solve(op))
    return [*newton_on(model), *summary(uh), (state * state * dΩ).sum()]


def heat_on(model):
    dΩ, V = gp.Measure(model, 4), gp.FESpace(model, element(2), dirichlet_tags="xmin")
    U = gp.TransientTrialFESpace(V, lambda t, x: t * x[1])
    op = gp.TransientFEOperator(lambda t, u, v: (gp.time_derivative(u) * v + dot(grad(u), grad(v))) * dΩ, U, V)
    return summary(list(gp.solve_transient(op, gp.RungeKutta(0.1), (0, 0.2), f))[-1][1])


@problem
def time_stepping(share):
    model = share(mesh("triangle", 4))
    V, Q, dΩ = stokes_spaces(model)
    X, dt = gp.MultiFieldFESpace([V, Q]), gp.time_derivative

    def navier_stokes(t, x, y):
        (u, p), (v, q) = x, y
        return (dot(dt(u) + dot(u, grad(u)) - swirl, v) + inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dΩ

    *_, (_, flow) = gp.solve_transient(
        gp.TransientFEOperator(navier_stokes, X, X), gp.ThetaMethod(0.1, 0.5), (0, 0.2), 0
    )
    waves = gp.TransientFEOperator(lambda t, u, v: (dot(dt(dt(u)), v) + inner(grad(u), grad(v))) * dΩ, V, V, order=2)
    *_, (_, uh) = gp.solve_transient(waves, gp.Newmark(0.1), (0, 0.2), (swirl, 0))
    return heat_on(model) + summary(*flow, uh)


def numbers(name, share):
    return np.concatenate([np.ravel(np.asarray(value)) for value in PROBLEMS[name](share)])


if __name__ == "__main__":
    from mpi4py import MPI

    results = {}
    for name in sys.argv[2:] or PROBLEMS:
        results[name] = numbers(name, gp.distribute)
        Path(sys.argv[1], f"{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(results))
