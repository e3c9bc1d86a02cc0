"""Meshes, functions and norms for the tests of spaces and of facet terms."""

import numpy as np
from meshes import scrambled, unit_model
from scipy.sparse import issparse
from scipy.sparse.linalg import spsolve

import gridpy as gp


def rough_model(kind, n, seed=0):
    """A unit box with shuffled nodes, turned and mirrored cells, and displaced vertices."""
    return scrambled(unit_model(kind, n), seed, displace=0.15)


def cells_where(model, predicate):
    """The subdomain whose cells have their centres where `predicate(x)` holds."""
    nodes = model.grid.cell_nodes
    centres = np.nanmean(np.where(nodes[..., None] < 0, np.nan, model.grid.node_coordinates[nodes]), axis=1)
    return gp.Triangulation(model, cells=predicate(centres.T))


def space(domain, order, family=gp.lagrangian, value_type=float, **options):
    return gp.FESpace(domain, gp.ReferenceFE(family, value_type, order), **options)


def random_function(V, seed=0):
    return gp.FEFunction(V, np.random.default_rng(seed).uniform(-1, 1, V.num_free_dofs))


def integral(f, domain, degree=4):
    return (f * gp.Measure(domain, degree)).sum()


def l2(f, domain, degree=4):
    return abs(integral(gp.inner(f, gp.conj(f)), domain, degree)) ** 0.5


def solved(a, b, U, V):
    op = gp.AffineFEOperator(a, b, U, V)
    x = spsolve(op.matrix, op.vector) if issparse(op.matrix) else np.linalg.solve(op.matrix.toarray(), op.vector)
    return gp.FEFunction(U, x)


def interior_penalty(domain, order, u_exact):
    """The forms of the symmetric interior penalty method for -Δu = -Δu_exact, with u = u_exact on the boundary."""
    Γ, Λ = gp.BoundaryTriangulation(domain), gp.SkeletonTriangulation(domain)
    dΩ, dΓ, dΛ = (gp.Measure(part, 2 * order + 2) for part in (domain, Γ, Λ))
    nΓ, nΛ, γ = gp.normal_vector(Γ), gp.normal_vector(Λ), 8 * order * (order + 1) / gp.cell_diameter(domain)

    def nitsche(v):
        return γ * v - gp.dot(nΓ, gp.grad(v))

    def a(u, v):
        ju, jv = gp.jump(u * nΛ), gp.jump(v * nΛ)
        across = gp.mean(γ) * gp.dot(ju, jv) - gp.dot(jv, gp.mean(gp.grad(u))) - gp.dot(ju, gp.mean(gp.grad(v)))
        return gp.dot(gp.grad(u), gp.grad(v)) * dΩ + (nitsche(v) * u - v * gp.dot(nΓ, gp.grad(u))) * dΓ + across * dΛ

    return a, lambda v: -gp.laplacian(u_exact) * v * dΩ + nitsche(v) * u_exact * dΓ
