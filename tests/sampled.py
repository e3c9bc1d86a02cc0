"""Random functions and their values, for the tests of output."""

import numpy as np

import gridpy as gp
from gridpy.celldata.rules import by_cell_type


def lagrange(order, value_type=float):
    return gp.ReferenceFE(gp.lagrangian, value_type, order)


def random_function(space, seed=0):
    real, imag = np.random.default_rng(seed).uniform(-1, 1, (2, space.num_free_dofs))
    return gp.FEFunction(space, real + 1j * imag if space.dtype == complex else real)


def values_in_cells(field, domain=None):
    """The values at five points in each cell, in one array."""
    domain, rng = domain or field.triangulation, np.random.default_rng(0)
    points = [rng.dirichlet(np.ones(p.num_vertices), 5) @ p.vertices for p in domain.grid.polytopes]
    return np.concatenate([np.array(cell) for cell in field(gp.CellPoint(by_cell_type(domain, points), domain))])
