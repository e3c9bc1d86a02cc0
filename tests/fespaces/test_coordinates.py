import numpy as np
import pytest
from cellmaps import bent, swirl
from meshes import KINDS, scrambled, unit_model
from sampled import lagrange, random_function

import gridpy as gp


@pytest.mark.parametrize("kind", KINDS)
def test_dofs_are_the_values_at_their_coordinates(kind):
    model = bent(scrambled(unit_model(kind, 2)), swirl, 2)
    U = gp.TrialFESpace(gp.FESpace(model, lagrange(3), dirichlet_tags="xmax"), lambda x: 1 + x[-1])
    uh, fixed = random_function(U), gp.dof_coordinates(U, dirichlet=True)
    np.testing.assert_allclose(uh(gp.dof_coordinates(U)), uh.free_values, atol=1e-10)
    np.testing.assert_allclose(fixed[:, 0], 1)
    np.testing.assert_allclose(1 + fixed[:, -1], U.dirichlet_values)


def test_vectors_masks_boundaries_and_several_fields():
    model = scrambled(unit_model("mixed", 2))
    V = gp.FESpace(model, lagrange(2, gp.VectorValue[2]), dirichlet_tags="ymin", dirichlet_masks=(False, True))
    others = [gp.FESpace(gp.BoundaryTriangulation(model), lagrange(2)), gp.FESpace(model, lagrange(0))]
    X = gp.MultiFieldFESpace([V, *others, gp.FESpace(model, lagrange(1), conformity="L2")])
    for axis in (0, 1):
        x = gp.physical_coordinate(model)[axis]
        xh = gp.interpolate_everywhere([x * gp.VectorValue(1, 1), x, x, x], X)
        np.testing.assert_allclose(gp.dof_coordinates(X)[:, axis], xh.free_values, atol=1e-14)
        np.testing.assert_allclose(gp.dof_coordinates(X, dirichlet=True)[:, axis], xh.dirichlet_values, atol=1e-14)


def test_dofs_that_are_no_point_values_are_refused():
    model = unit_model("triangle", 1)
    for space, name in [
        (gp.FESpace(model, gp.ReferenceFE(gp.nedelec, float, 0)), "nedelec"),
        (gp.FESpace(model, lagrange(1), constraint="zeromean"), "zero-mean"),
        (gp.ConstantFESpace(model), "ConstantFESpace"),
    ]:
        with pytest.raises(gp.ElementError, match=name):
            gp.dof_coordinates(space)
