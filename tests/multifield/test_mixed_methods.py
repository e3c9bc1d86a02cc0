import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import scrambled, unit_model
from space_tools import cells_where, integral, l2, rough_model, solved, space

import gridpy as gp
from gridpy import MultiFieldFESpace, TrialFESpace, div, dot, grad, inner, jump, laplacian, mean, outer


def velocity(x):
    return (x[0] ** 2 + 2 * x[1] ** 2, -(x[1] ** 2), 0)[: len(x)]


def pressure(x):
    return x[0] + 3 * x[1]


def stokes(u, p, v, q):
    return inner(grad(u), grad(v)) - p * div(v) + div(u) * q


def stokes_load(u, p, v, q):
    return dot(grad(p) - laplacian(u), v) + div(u) * q


@pytest.mark.parametrize("kind", ["tetra", "hexahedron", "mixed"])
def test_taylor_hood_reproduces_the_benchmark_solution(kind):
    model = rough_model(kind, 3)
    V = space(model, 2, value_type=gp.VectorValue[model.num_cell_dims], dirichlet_tags="boundary")
    Q, dΩ = space(model, 1, constraint="zeromean"), gp.Measure(model, 6)
    X, Y = MultiFieldFESpace([TrialFESpace(V, velocity), Q]), MultiFieldFESpace([V, Q])
    uh, ph = solved(lambda x, y: stokes(*x, *y) * dΩ, lambda y: stokes_load(velocity, pressure, *y) * dΩ, X, Y)
    assert l2(grad(uh - velocity), model) + l2(ph + 2 - pressure, model) < 1e-11


def test_mini_converges():
    def u(x):
        return np.sin(x[0] + 2 * x[1]), x[0] * np.exp(x[1])

    def errors(model):
        V = space(model, 1, value_type=gp.VectorValue[2], dirichlet_tags="boundary")
        B, Q = space(model, 1, gp.bubble, gp.VectorValue[2]), space(model, 1, constraint="zeromean")
        dΩ = gp.Measure(model, 4)
        uh, bh, ph = solved(
            lambda x, y: stokes(x[0] + x[1], x[2], y[0] + y[1], y[2]) * dΩ,
            lambda y: stokes_load(u, pressure, y[0] + y[1], y[2]) * dΩ,
            MultiFieldFESpace([TrialFESpace(V, u), B, Q]),
            MultiFieldFESpace([V, B, Q]),
        )
        return np.array([l2(uh + bh - u, model), l2(grad(uh + bh - u), model), l2(ph + 2 - pressure, model)])

    coarse, fine = (errors(scrambled(unit_model("triangle", n))) for n in (6, 12))
    assert (np.log2(coarse / fine) > [1.85, 0.9, 0.9]).all()


@pytest.mark.parametrize(
    ("family", "kind", "order"),
    [
        (gp.raviart_thomas, *case)
        for case in [("line", 1), ("triangle", 0), ("mixed", 2), ("tetra", 1), ("hexahedron", 0)]
    ]
    + [(gp.bdm, "triangle", 2)],
    ids=str,
)
def test_darcy_converges(family, kind, order):
    def p(x):
        return np.sin(x[0] + 0.5 * x[len(x) - 1] + 1)

    u, is_bdm = -grad(p), family is gp.bdm

    def errors(model):
        model.add_tag("left", lambda x: x[0] < 0.11)
        Γ, V = gp.BoundaryTriangulation(model), space(model, order, family, dirichlet_tags="left")
        Q = space(model, order - is_bdm, conformity="L2")
        dΩ, dΓ, n = gp.Measure(model, 2 * order + 3), gp.Measure(Γ, 2 * order + 3), gp.normal_vector(Γ)
        uh, ph = solved(
            lambda x, y: (dot(x[0], y[0]) - x[1] * div(y[0]) + div(x[0]) * y[1]) * dΩ,
            lambda y: div(u) * y[1] * dΩ - dot(y[0], n) * p * dΓ,
            MultiFieldFESpace([TrialFESpace(V, u), Q]),
            MultiFieldFESpace([V, Q]),
        )
        return np.array([l2(e, model, 2 * order + 3) for e in (uh - u, div(uh - u), ph - p)])

    sizes = (2, 4) if kind == "tetra" else (4, 8)
    coarse, fine = (errors(bent(scrambled(unit_model(kind, n)), bend)) for n in sizes)
    assert (np.log2(coarse / fine) > order + 0.75 - is_bdm * np.array([0, 1, 1])).all()


def test_dg_stokes_reproduces_a_polynomial():
    model = rough_model("mixed", 3)
    Γ, Λ = gp.BoundaryTriangulation(model), gp.SkeletonTriangulation(model)
    dΩ, dΓ, dΛ = (gp.Measure(part, 6) for part in (model, Γ, Λ))
    nΓ, n, γ = gp.normal_vector(Γ), gp.normal_vector(Λ), 100

    def nitsche(u, v, q):
        return dot(u, γ * v - dot(nΓ, grad(v)) - q * nΓ)

    def a(x, y):
        (u, p), (v, q) = x, y
        ju, jv = jump(outer(n, u)), jump(outer(n, v))
        viscous = γ * inner(ju, jv) - inner(jv, mean(grad(u))) - inner(ju, mean(grad(v)))
        across = viscous + mean(p) * jump(dot(v, n)) - mean(q) * jump(dot(u, n))
        return stokes(u, p, v, q) * dΩ + across * dΛ + (nitsche(u, v, q) - dot(dot(nΓ, grad(u)) - p * nΓ, v)) * dΓ

    V = space(model, 2, value_type=gp.VectorValue[2], conformity="L2")
    X = MultiFieldFESpace([V, space(model, 1, conformity="L2", constraint="zeromean")])
    uh, ph = solved(a, lambda y: stokes_load(velocity, pressure, *y) * dΩ + nitsche(velocity, *y) * dΓ, X, X)
    assert l2(uh - velocity, model) + l2(ph + 2 - pressure, model) < 1e-11
    facet = a(X.trial_basis, X.test_basis)[Λ][0]
    assert facet.touched.all() and facet[0, 1].touched.tolist() == [[True, True], [True, False]]


@pytest.mark.parametrize("kind", ["line", "mixed", "tetra"])
@pytest.mark.parametrize("glue", ["nitsche", "multiplier"])
def test_two_materials_glued_on_an_interface(kind, glue):
    model = scrambled(unit_model(kind, 2))
    Ω1, Ω2 = cells_where(model, lambda x: x[0] < 0.5), cells_where(model, lambda x: x[0] > 0.5)
    Σ = gp.InterfaceTriangulation(Ω1, Ω2)
    d1, d2, dΣ, n = gp.Measure(Ω1, 4), gp.Measure(Ω2, 4), gp.Measure(Σ, 4), gp.normal_vector(Σ).plus

    def a(x, y):
        gap, test_gap = x[0].plus - x[1].minus, y[0].plus - y[1].minus
        bulk = dot(grad(x[0]), grad(y[0])) * d1 + 4 * dot(grad(x[1]), grad(y[1])) * d2
        if glue == "multiplier":
            return bulk + (x[2] * test_gap + gap * y[2]) * dΣ
        flux, test_flux = (dot(n, grad(w[0]).plus + 4 * grad(w[1]).minus) / 2 for w in (x, y))
        return bulk + (100 * gap * test_gap - flux * test_gap - gap * test_flux) * dΣ

    tests = [space(Ω1, 1, dirichlet_tags="xmin"), space(Ω2, 2, dirichlet_tags="xmax")]
    trials = [tests[0], TrialFESpace(tests[1], 2.5)]
    extra = [space(Σ, 0 if kind == "line" else 1)] if glue == "multiplier" else []
    u1, u2, *flux = solved(a, lambda y: 0, MultiFieldFESpace(trials + extra), MultiFieldFESpace(tests + extra))
    assert l2(u1 - (lambda x: 4 * x[0]), Ω1) + l2(u2 - (lambda x: x[0] + 1.5), Ω2) < 1e-12
    assert all(l2(λ + 4, Σ) < 1e-11 for λ in flux)


@pytest.mark.parametrize("kind", ["line", "mixed", "wedge"])
def test_a_multiplier_on_the_boundary_is_the_flux(kind):
    def u(x):
        return (x[0] + 1) ** 2

    model = rough_model(kind, 2)
    Γ = gp.BoundaryTriangulation(model, tags=["xmin", "xmax"])
    dΩ, dΓ = gp.Measure(model, 6), gp.Measure(Γ, 4)
    X = MultiFieldFESpace([space(model, 2), space(Γ, 2)])
    uh, λh = solved(
        lambda x, y: dot(grad(x[0]), grad(y[0])) * dΩ + (x[0] * y[1] - x[1] * y[0]) * dΓ,
        lambda y: -2 * y[0] * dΩ + y[1] * u * dΓ,
        X,
        X,
    )
    assert l2(uh - u, model) + l2(λh - dot(gp.normal_vector(Γ), grad(u)), Γ) < 1e-11


def test_a_hybrid_method_with_unknowns_on_the_skeleton():
    def p(x):
        return x[0] * x[1] + x[1] ** 2

    model = rough_model("triangle", 3)
    Γ, Λ = gp.BoundaryTriangulation(model), gp.SkeletonTriangulation(model)
    dΩ, dΓ, dΛ, n = gp.Measure(model, 4), gp.Measure(Γ, 4), gp.Measure(Λ, 4), gp.normal_vector(Λ)
    broken = [(model, 1, gp.raviart_thomas), (model, 1), (Λ, 1)]
    X = MultiFieldFESpace([space(*arguments, conformity="L2") for arguments in broken])

    def a(x, y):
        (u, p, λ), (v, q, μ) = x, y
        return (dot(u, v) - p * div(v) + div(u) * q) * dΩ + (λ * jump(dot(v, n)) + μ * jump(dot(u, n))) * dΛ

    uh, _, _ = solved(a, lambda y: -2 * y[1] * dΩ - dot(y[0], gp.normal_vector(Γ)) * p * dΓ, X, X)
    assert l2(uh + grad(p), model) < 1e-11


def test_a_vector_of_constants_fixes_the_mean_on_a_boundary():
    model = rough_model("mixed", 12)
    Γ = gp.BoundaryTriangulation(model, tags="xmax")
    dΩ, dΓ = gp.Measure(model, 2), gp.Measure(Γ, 2)
    X = MultiFieldFESpace([gp.ConstantFESpace(model, gp.VectorValue[2]), space(model, 1, value_type=gp.VectorValue[2])])
    λh, uh = solved(
        lambda x, y: inner(grad(x[1]), grad(y[1])) * dΩ + (dot(x[0], y[1]) + dot(x[1], y[0])) * dΓ,
        lambda y: dot((3, 4), y[1]) * dΩ + dot((1, 2), y[0]) * dΓ,
        X,
        X,
    )
    assert λh.free_values == pytest.approx([3, 4])
    assert np.asarray(integral(uh, Γ)) == pytest.approx([1, 2])


def test_a_constant_interpolates_the_mean():
    model = bent(unit_model("mixed", 3), lambda x: x**2)
    assert gp.interpolate(lambda x: 6 * x[0], gp.ConstantFESpace(model)).free_values == pytest.approx([3])
