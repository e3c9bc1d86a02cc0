"""The suite's problems in gridpy."""

import logging

import numpy as np
from harness import Mesh, Solution, System, jacobian_defect, main, relative_residual

import gridpy as gp
from gridpy import curl, div, dot, grad, inner, jump, mean
from gridpy import symmetric_gradient as strain


def _model(mesh: Mesh) -> gp.DiscreteModel:
    if not mesh.side:
        return gp.DiscreteModel.from_arrays(mesh.points, {"tetra": mesh.tetrahedra})
    cube = gp.CartesianDiscreteModel((0, 1) * 3, (mesh.side,) * 3)
    return cube if mesh.is_hex else gp.simplexify(cube)


def _space(model, family, value_type, order):
    return gp.FESpace(model, gp.ReferenceFE(family, value_type, order), dirichlet_tags="boundary")


def _linear(a, b, U, V, exact) -> System:
    op = gp.AffineFEOperator(a, b, U, V)

    def defect() -> float:
        solution = gp.interpolate(exact, U).free_values
        return relative_residual(op.matrix @ solution - op.vector, op.matrix.data, solution)

    return System(
        V.num_free_dofs + V.num_dirichlet_dofs, op.reassemble, defect, lambda: gp.AffineFEOperator(a, b, U, V)
    )


def _power(order):
    return lambda x: (x[0] + x[1] + x[2]) ** order


def poisson(model, order, is_hex):
    V, exact = _space(model, gp.lagrangian, float, order), _power(order)
    dx = gp.Measure(model, 2 * order if is_hex else 2 * order - 2)
    source = gp.laplacian(exact) if order > 1 else gp.ConstantField(0.0)  # a zero that is still integrated
    return _linear(
        lambda u, v: dot(grad(u), grad(v)) * dx, lambda v: -source * v * dx, gp.TrialFESpace(V, exact), V, exact
    )


def stokes(model, order, is_hex):
    V, Q = (
        _space(model, gp.lagrangian, gp.VectorValue[3], 2),
        gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1)),
    )
    exact, dx = (
        [lambda x: (x[0] ** 2 + 2 * x[1] ** 2, -(x[1] ** 2), 0), lambda x: x[0] + 3 * x[1]],
        gp.Measure(model, 2),
    )

    def a(trial, test):
        (u, p), (v, q) = trial, test
        return (inner(grad(u), grad(v)) - p * div(v) + div(u) * q) * dx

    def b(test):
        v, q = test
        return (dot((-5, 5, 0), v) + div(exact[0]) * q) * dx

    return _linear(a, b, gp.MultiFieldFESpace([gp.TrialFESpace(V, exact[0]), Q]), gp.MultiFieldFESpace([V, Q]), exact)


def elasticity(model, order, is_hex):
    V, dx = _space(model, gp.lagrangian, gp.VectorValue[3], order), gp.Measure(model, 3)
    exact, mu = gp.GenericField(lambda x: (x[1] ** 2, x[2] ** 2, x[0] ** 2)), gp.GenericField(lambda x: 1 + x[0])

    def stress(u):
        return 2 * mu * strain(u) + 2 * div(u) * gp.identity(3)

    def a(u, v):
        return inner(stress(u), strain(v)) * dx

    return _linear(a, lambda v: -dot(div(stress(exact)), v) * dx, gp.TrialFESpace(V, exact), V, exact)


def neohooke(model, order, is_hex):
    V, dx = _space(model, gp.lagrangian, gp.VectorValue[3], order), gp.Measure(model, 1)
    uh = gp.interpolate(lambda x: 0.1 * x[::-1], gp.TrialFESpace(V, lambda x: 0.1 * x[::-1]))

    def residual(u, v):
        F = gp.identity(3) + grad(u).T
        return inner(F + (2 * np.log(gp.det(F)) - 1) * gp.inv(F).T, grad(v).T) * dx

    op = gp.FEOperator(residual, uh.space, V)
    out = op.residual_and_jacobian(uh)
    is_free = np.ones(V.num_free_dofs, bool)
    return System(
        V.num_free_dofs + V.num_dirichlet_dofs,
        lambda: op.residual_and_jacobian(uh, out=out),
        lambda: jacobian_defect(lambda step: op.residual(uh.free_values + step), out[1].dot, is_free),
        lambda: gp.FEOperator(residual, uh.space, V).residual_and_jacobian(uh),
    )


def dg(model, order, is_hex):
    V, exact = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, order), conformity="L2"), _power(order)
    wall, skeleton = gp.BoundaryTriangulation(model), gp.SkeletonTriangulation(model)
    dx, ds, dS = gp.Measure(model, 2 * order - 2), gp.Measure(wall, 2 * order), gp.Measure(skeleton, 2 * order)
    n, nS, penalty = gp.normal_vector(wall), gp.normal_vector(skeleton), 1000.0

    def a(u, v):
        ju, jv = jump(u * nS), jump(v * nS)
        return (
            dot(grad(u), grad(v)) * dx
            + (penalty * dot(ju, jv) - dot(mean(grad(u)), jv) - dot(ju, mean(grad(v)))) * dS
            + (penalty * u * v - dot(n, grad(u)) * v - u * dot(n, grad(v))) * ds
        )

    def b(v):
        return -gp.laplacian(exact) * v * dx + exact * (penalty * v - dot(n, grad(v))) * ds

    return _linear(a, b, V, V, exact)


def maxwell(model, order, is_hex):
    V, dx = _space(model, gp.nedelec, float, order), gp.Measure(model, 2 * order + 2)

    def exact(x):
        return x[1], x[2], x[0]

    def a(u, v):
        return (dot(curl(u), curl(v)) + dot(u, v)) * dx

    return _linear(a, lambda v: dot(exact, v) * dx, gp.TrialFESpace(V, exact), V, exact)


def build(problem: str, order: int, mesh: Mesh) -> System:
    return globals()[problem](_model(mesh), order, mesh.is_hex)


def _loaded(problem, model, order):
    """The operator of a problem that is timed to its solution, and the spaces of its fields."""
    dx = gp.Measure(model, 2 * order - 2)
    if problem == "poisson":
        V = _space(model, gp.lagrangian, float, order)
        return gp.AffineFEOperator(lambda u, v: dot(grad(u), grad(v)) * dx, lambda v: v * dx, V, V), [V]
    if problem == "elasticity":
        V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, gp.VectorValue[3], order), dirichlet_tags="xmin")
        return gp.AffineFEOperator(
            lambda u, v: (2 * inner(strain(u), strain(v)) + 1.5 * div(u) * div(v)) * dx, lambda v: -v[2] * dx, V, V
        ), [V]
    Q = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, order - 1), constraint="zeromean")
    V = _space(model, gp.lagrangian, gp.VectorValue[3], order)
    X, finer = gp.MultiFieldFESpace([V, Q]), gp.Measure(model, 3)

    def a(trial, test):
        (u, p), (v, q) = trial, test
        return (inner(grad(u), grad(v)) - p * div(v) - div(u) * q) * dx

    return gp.AffineFEOperator(a, lambda test: dot(lambda x: (x[1], -x[0], 0), test[0]) * finer, X, X), [V, Q]


def solve(problem: str, order: int, mesh: Mesh, method: str) -> Solution:
    records, logger = [], logging.getLogger("gridpy.solvers")
    logger.setLevel(logging.INFO)
    logger.addFilter(records.append)
    op, spaces = _loaded(problem, _model(mesh), order)
    x = gp.solve(op).free_values
    logger.removeFilter(records.append)
    return Solution(
        sum(V.num_free_dofs + V.num_dirichlet_dofs for V in spaces) + (problem == "stokes"),  # and the mean
        sum(record.args[0] for record in records if record.msg.startswith("converged")),
        lambda: (np.linalg.norm(op.vector - op.matrix @ x) / np.linalg.norm(op.vector), x @ op.vector),
    )


if __name__ == "__main__":
    main(build, solve, gp.__version__)
