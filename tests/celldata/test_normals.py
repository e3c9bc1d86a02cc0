import numpy as np
import pytest
from cellmaps import bend, bent
from meshes import KINDS, scrambled, unit_model
from space_tools import integral, l2, rough_model

import gridpy as gp
from gridpy import dot


def flux_of_x(Γ, degree=4):
    return integral(dot(gp.physical_coordinate(Γ), gp.normal_vector(Γ)), Γ, degree)


def test_a_square_with_half_its_cells_clockwise():
    model = gp.DiscreteModel.from_arrays([(0, 0), (1, 0), (1, 1), (0, 1)], {"triangle": [(0, 1, 2), (0, 3, 2)]})
    assert (integral(1, model), flux_of_x(gp.BoundaryTriangulation(model))) == pytest.approx((1, 2))


@pytest.mark.parametrize("kind", KINDS)
def test_normals_point_out_of_any_cell(kind):
    model = rough_model(kind, 2)
    assert flux_of_x(gp.BoundaryTriangulation(model)) == pytest.approx(model.num_cell_dims)
    side = gp.BoundaryTriangulation(model, tags="xmin")
    assert l2(gp.normal_vector(side)[0] + 1, side) < 1e-14
    curved = bent(scrambled(unit_model(kind, 1)), bend, 3)
    assert flux_of_x(gp.BoundaryTriangulation(curved), 8) == pytest.approx(
        model.num_cell_dims * integral(1, curved, 8), rel=1e-12
    )


def test_the_normal_of_an_annulus_points_into_its_hole():
    def polar(x):
        return x[0] * np.cos(x[1]), x[0] * np.sin(x[1])

    model = gp.CartesianDiscreteModel((1, 2, 0, 2 * np.pi), (2, 12), map=polar, isperiodic=(False, True))
    assert flux_of_x(gp.BoundaryTriangulation(scrambled(model), tags="xmin")) == pytest.approx(-6)  # twice a 12-gon


def test_the_boundary_of_an_interval():
    Γ = gp.BoundaryTriangulation(rough_model("line", 3))
    assert integral(1, Γ) == 2
    assert integral(gp.normal_vector(Γ)[0] * (lambda x: 2 + 3 * x[0]), Γ) == pytest.approx(3)


def test_both_sides_of_a_periodic_boundary_keep_their_place_and_normal():
    model = scrambled(gp.CartesianDiscreteModel((1, 3, 0, 1), (2, 2), isperiodic=(True, False)))
    fluxes = [flux_of_x(gp.BoundaryTriangulation(model, tags=tags)) for tags in ("xmin", "xmax", ["xmin", "xmax"])]
    assert fluxes == pytest.approx([-1, 3, 2])


def test_a_normal_serves_on_a_part_of_its_triangulation():
    model = rough_model("mixed", 2)
    n, top = gp.normal_vector(gp.BoundaryTriangulation(model)), gp.BoundaryTriangulation(model, tags="ymax")
    assert l2(n - (0, 1), top) < 1e-14
    with pytest.raises(gp.FormError, match="leaves out 6 cells"):
        l2(gp.normal_vector(top), gp.BoundaryTriangulation(model))


@pytest.mark.parametrize("kind", ["triangle", "quad", "mixed", "tetra", "hexahedron", "wedge"])
def test_tagged_interior_facets_are_all_seen_from_one_side(kind):
    model = scrambled(unit_model(kind, 4))
    dim = model.num_cell_dims
    model.add_tag("cut", lambda x: abs(x[0] - 0.5) < 1e-9, dim=dim - 1)
    Γ, Λ = gp.BoundaryTriangulation(model, tags="cut"), gp.SkeletonTriangulation(model, tags="cut")
    assert abs(integral(gp.normal_vector(Γ)[0], Γ)) == pytest.approx(1)
    assert l2(gp.normal_vector(Λ).plus - gp.normal_vector(Γ), Λ) < 1e-14


def test_a_closed_interior_curve_is_seen_from_one_side():
    model = scrambled(unit_model("quad", 4))
    model.add_tag("ring", lambda x: abs(max(abs(x[0] - 0.5), abs(x[1] - 0.5)) - 0.25) < 1e-9, dim=1)
    assert abs(flux_of_x(gp.BoundaryTriangulation(model, tags="ring"))) == pytest.approx(0.5)
