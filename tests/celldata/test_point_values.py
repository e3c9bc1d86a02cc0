import numpy as np
import pytest
from cellmaps import bent, swirl
from meshes import KINDS, scrambled, unit_model
from sampled import lagrange, random_function, values_in_cells

import gridpy as gp


def quadratic(x):
    return 1 + x[0] * x[-1] - 2 * x[0] ** 2 + x[-1]


def random_points(count, dim):
    return np.random.default_rng(0).random((count, dim))


@pytest.mark.parametrize("kind", KINDS)
def test_polynomials_are_exact_inside_at_vertices_and_on_the_boundary(kind):
    model = scrambled(unit_model(kind, 3), displace=0.15)
    uh, inner = gp.interpolate(quadratic, gp.FESpace(model, lagrange(2))), random_points(100, model.num_cell_dims)
    points = np.vstack([inner, model.grid.node_coordinates, np.c_[np.ones(100), inner[:, 1:]]])
    np.testing.assert_allclose(uh(points), quadratic(points.T), atol=1e-12)
    np.testing.assert_allclose(gp.grad(uh)(points), gp.CellField(gp.grad(quadratic), model)(points), atol=1e-10)


@pytest.mark.parametrize("kind", ["mixed", "tetra", "hexahedron"])
@pytest.mark.parametrize("family", [gp.lagrangian, gp.raviart_thomas, gp.nedelec])
def test_values_on_curved_cells_are_those_at_the_reference_points(kind, family):
    model = bent(scrambled(unit_model(kind, 2)), swirl, 2)
    uh = random_function(gp.FESpace(model, gp.ReferenceFE(family, float, 1), dtype=complex))
    points = values_in_cells(gp.physical_coordinate(model))
    for field in (uh, gp.grad(uh)):
        np.testing.assert_allclose(field(points), values_in_cells(field), atol=1e-8)


@pytest.mark.parametrize(("scale", "shift"), [((1e-9, 1e-9), 0), ((1, 1), 1e6), ((1000, 1), 0)])
def test_scaled_shifted_and_stretched_meshes(scale, shift):
    grid = scrambled(unit_model("mixed", 4), displace=0.15).grid
    model = gp.DiscreteModel(
        gp.Grid(grid.node_coordinates * scale + shift, grid.cell_nodes, grid.cell_types, grid.elements)
    )
    uh = gp.interpolate(
        lambda x: quadratic([(x[i] - shift) / scale[i] for i in (0, 1)]), gp.FESpace(model, lagrange(2))
    )
    points = np.vstack([random_points(100, 2), grid.node_coordinates])
    np.testing.assert_allclose(uh(points * scale + shift), quadratic(points.T), atol=1e-8)


def test_one_point_gives_a_value_and_many_an_array():
    model = unit_model("quad", 2)
    uh = gp.interpolate(lambda x: 2 * x, gp.FESpace(model, lagrange(1, gp.VectorValue[2])))
    for point in ((0.25, 1), [0.25, 1], np.array([0.25, 1]), gp.Point(0.25, 1)):
        assert isinstance(uh(point), gp.VectorValue) and np.allclose(uh(point), (0.5, 2))
        assert isinstance(uh[0](point), float)
    assert uh([gp.Point(0, 0), gp.Point(1, 1), gp.Point(0, 1)]).shape == (3, 2)
    assert gp.grad(uh)([[0, 0]]).shape == (1, 2, 2) and uh(np.empty((0, 2))).shape == (0, 2)
    lattice = random_points(12, 2).reshape(3, 4, 2)
    np.testing.assert_allclose(uh(lattice), 2 * lattice)


def test_points_on_a_line_may_be_plain_numbers():
    uh = gp.interpolate(quadratic, gp.FESpace(unit_model("line", 3), lagrange(2)))
    x = np.linspace(0, 1, 5)
    assert uh(0.5) == uh((0.5,)) == pytest.approx(1.25)
    np.testing.assert_allclose([uh(x), uh(x[:, None])], [quadratic([x])] * 2)


def test_points_outside():
    model = unit_model("triangle", 2)
    zh = gp.interpolate(lambda x: 1j * x, gp.FESpace(model, lagrange(1, gp.VectorValue[2]), dtype=complex))
    points = np.array([[0.5, 0.5], [1.001, 0.5], [np.nan, 0]])
    with pytest.raises(gp.OutsideDomainError, match=r"\(1.001, 0.5\).*2 of 3"):
        zh(points)
    values = zh(points, outside="nan")
    assert np.allclose(values[0], 0.5j) and np.isnan(values[1:].real).all() and np.isnan(values[1:].imag).all()
    assert np.isnan(gp.norm(zh)((2, 2), outside="nan"))
    assert np.isnan(gp.CellField(1.0, gp.Triangulation(model, cells=[]))(points, outside="nan")).all()


@pytest.mark.parametrize(
    "points", [(0.5, 0.5, 0.5), np.zeros((2, 3)), [[0, 0], [0]], np.ones((1, 2)) * 1j, "a", None, 0.5]
)
def test_bad_points(points):
    with pytest.raises(gp.GridpyError, match="point"):
        gp.CellField(1.0, unit_model("quad", 1))(points)


def test_subdomains_and_boundaries():
    model = unit_model("quad", 2)
    for domain, inside in (
        (gp.Triangulation(model, cells=[3]), (0.7, 0.9)),
        (gp.BoundaryTriangulation(model), (1, 0.3)),
    ):
        uh = gp.interpolate(quadratic, gp.FESpace(domain, lagrange(2)))
        values = (uh * gp.physical_coordinate(model)[0])([inside, (0.2, 0.2)], outside="nan")
        assert values[0] == pytest.approx(quadratic(inside) * inside[0]) and np.isnan(values[1])


@pytest.mark.parametrize(("source", "target"), [("mixed", "triangle"), ("tetra", "hexahedron"), ("wedge", "tetra")])
def test_interpolation_between_meshes(source, target):
    source, target = scrambled(unit_model(source, 3), displace=0.1), scrambled(unit_model(target, 2), displace=0.1)
    uh, points = gp.interpolate(quadratic, gp.FESpace(source, lagrange(2))), random_points(50, source.num_cell_dims)
    U = gp.TrialFESpace(gp.FESpace(target, lagrange(2), dirichlet_tags="boundary"), uh)
    np.testing.assert_allclose(gp.interpolate(uh, U)(points), quadratic(points.T), atol=1e-11)
    flux = gp.interpolate(gp.grad(uh), gp.FESpace(target, gp.ReferenceFE(gp.nedelec, float, 2)))
    np.testing.assert_allclose(flux(points), gp.grad(uh)(points), atol=1e-9)


def test_interpolation_onto_a_larger_mesh_is_refused():
    uh = random_function(gp.FESpace(unit_model("quad", 2), lagrange(1)))
    V = gp.FESpace(gp.CartesianDiscreteModel((0, 2, 0, 1), (2, 1)), lagrange(1))
    with pytest.raises(gp.OutsideDomainError):
        gp.interpolate(uh, V)
    extended = gp.interpolate(lambda x: np.nan_to_num(uh(x, outside="nan")), V)
    assert extended([(2, 0), (1, 1)]) == pytest.approx([0, uh((1, 1))])


@pytest.mark.parametrize("kind", ["mixed", "tetra"])
@pytest.mark.parametrize(
    ("family", "conformity"), [(gp.lagrangian, "L2"), (gp.raviart_thomas, None), (gp.nedelec, None)]
)
def test_interpolation_onto_a_refined_mesh_is_exact_where_fields_jump(kind, family, conformity):
    coarse, reffe = scrambled(unit_model(kind, 2 if kind == "mixed" else 1)), gp.ReferenceFE(family, float, 1)
    fine = gp.refine(gp.refine(coarse), [0, 7] if kind == "tetra" else None)
    uh, points = random_function(gp.FESpace(coarse, reffe, conformity)), random_points(100, coarse.num_cell_dims)
    np.testing.assert_allclose(gp.interpolate(uh, gp.FESpace(fine, reffe, conformity))(points), uh(points), atol=1e-10)


@pytest.mark.parametrize("kind", ["line", "mixed", "tetra"])
def test_dirac_delta_in_functionals_and_forms(kind):
    model = bent(scrambled(unit_model(kind, 2)), swirl, 2)
    dim, V = model.num_cell_dims, gp.FESpace(model, lagrange(2), dirichlet_tags="xmin")
    points = np.vstack([random_points(9, dim), np.ones((2, dim)), model.grid.node_coordinates[:4]])
    δ, uh, vh = gp.DiracDelta(model, points), random_function(V, 1), random_function(V, 2)
    u, v = uh(points), vh(points)
    assert (1 * δ).sum() == len(points) and δ(quadratic).sum() == pytest.approx(quadratic(points.T).sum())
    assert (uh**2 * δ).sum() == pytest.approx(u @ u)
    assert gp.assemble_vector(lambda v: δ(uh * v), V) @ vh.free_values == pytest.approx(u @ v)
    matrix = gp.assemble_matrix(lambda u, v: u * v * δ, V, V)
    assert vh.free_values @ matrix @ uh.free_values == pytest.approx(u @ v)
    dipole = gp.assemble_vector(lambda v: gp.grad(v)[0] * δ, V)
    assert dipole @ vh.free_values == pytest.approx(gp.grad(vh)(points)[:, 0].sum())


def test_a_point_load_on_a_spring_gives_greens_function():
    model = unit_model("line", 4)
    V, dΩ = gp.FESpace(model, lagrange(1), dirichlet_tags="xmin"), gp.Measure(model, 2)
    load, spring = gp.DiracDelta(model, [0.25, 0.5]), gp.DiracDelta(model, 1.0)
    op = gp.AffineFEOperator(lambda u, v: gp.dot(gp.grad(u), gp.grad(v)) * dΩ + u * v * spring, load, V, V)
    uh = gp.FEFunction(V, np.linalg.solve(op.matrix.toarray(), op.vector))
    x = np.linspace(0, 1, 9)
    np.testing.assert_allclose(
        uh(x), sum(np.minimum(x, s) * (2 - np.maximum(x, s)) / 2 for s in (0.25, 0.5)), atol=1e-14
    )


def test_dirac_delta_on_a_boundary_with_no_points_and_outside():
    model = unit_model("tetra", 2)
    V = gp.FESpace(model, lagrange(2))
    uh, point = random_function(V), (1, 0.3, 0.4)
    assert gp.DiracDelta(gp.BoundaryTriangulation(model), point)(uh).sum() == pytest.approx(uh(point))
    assert not gp.assemble_vector(gp.DiracDelta(model, np.empty((0, 3))), V).any()
    with pytest.raises(gp.OutsideDomainError):
        gp.DiracDelta(model, (2, 0, 0))
