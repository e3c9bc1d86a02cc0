"""Cell maps evaluated straight from the shape functions, and meshes bent by a given map."""

import numpy as np

from gridpy.geometry import DiscreteModel, Grid, TagSpec
from gridpy.referencefes import Quadrature, geometry_element


def map_points(grid, cells, points):
    """The images (n, num_point_dims) of reference `points` (n, dim), each in its own cell."""
    images = np.empty((len(cells), grid.num_point_dims))
    for cell_type, element in enumerate(grid.elements):
        rows = np.flatnonzero(grid.cell_types[cells] == cell_type)
        nodes = grid.node_coordinates[grid.cell_nodes[cells[rows], : element.num_dofs]]
        values = element.shapefuns.tabulate(points[rows])
        images[rows] = nodes[:, 0] + np.einsum("nj,njk->nk", values, nodes - nodes[:, :1])
    return images


def random_places(grid, count, seed=0, concentration=1.0):
    """Random cells, and a reference point in each. A small `concentration` crowds the points onto the cells' sides."""
    rng = np.random.default_rng(seed)
    cells, points = rng.integers(grid.num_cells, size=count), np.empty((count, grid.num_cell_dims))
    for cell_type, polytope in enumerate(grid.polytopes):
        rows = np.flatnonzero(grid.cell_types[cells] == cell_type)
        points[rows] = rng.dirichlet([concentration] * polytope.num_vertices, len(rows)) @ polytope.vertices
    return cells, points


def cell_measures(grid):
    """The measure of each cell; where a cell has the dimension of the space, signed by its orientation."""
    measures = np.empty(grid.num_cells)
    for cell_type, element in enumerate(grid.elements):
        cells, dim = np.flatnonzero(grid.cell_types == cell_type), grid.num_cell_dims
        rule = Quadrature(element.polytope, dim * element.order)
        gradients = np.stack([element.shapefuns.tabulate(rule.points, (i,)) for i in range(dim)], axis=1)
        nodes = grid.node_coordinates[grid.cell_nodes[cells, : element.num_dofs]]
        tangents = gradients @ (nodes - nodes[:, :1])[:, None]
        square = dim == grid.num_point_dims
        density = np.linalg.det(tangents) if square else np.linalg.det(tangents @ tangents.swapaxes(2, 3)) ** 0.5
        measures[cells] = density @ rule.weights
    return measures


def bent(model, function, order=1, serendipity=False):
    """`model`, which has straight cells, with cells of this order that interpolate `function` of (n, dim) points."""
    grid = model.grid
    elements = [geometry_element(p, order, serendipity and not p.is_simplex) for p in grid.polytopes]
    counts = np.array([element.num_dofs for element in elements])
    cells, columns = np.nonzero(np.arange(counts.max()) < counts[grid.cell_types, None])
    places = np.array([np.resize(element.nodes, (counts.max(), grid.num_cell_dims)) for element in elements])
    points = np.vstack([grid.node_coordinates, map_points(grid, cells, places[grid.cell_types[cells], columns])])
    keys = np.round(points * np.pi, 8)  # no simple fraction then lies halfway between two keys
    _, first, ids = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
    ids, cell_nodes = ids.ravel(), np.full((grid.num_cells, counts.max()), -1)
    cell_nodes[cells, columns] = ids[grid.num_nodes :]
    tags = [
        spec if spec.cells is not None else TagSpec(*spec[:3], faces=[ids[block] for block in spec.faces])
        for spec in model.labels.specs()
    ]
    curved = Grid(function(points[first]), cell_nodes, grid.cell_types, elements)
    return DiscreteModel(curved, tags, [ids[link] for link in model.periodic_links])


def wavy(x):
    """A smooth map of the unit cube that bends every side."""
    return x + 0.06 * np.sin(2 * np.pi * np.roll(x, 1, axis=1) + 0.4)


def bend(x):
    """A smooth map that is a polynomial of no degree, and gentle enough for a single cell."""
    return x + 0.1 * np.sin(2 * np.roll(x, 1, axis=1) + x)


def swirl(x):
    """A smooth map of the unit cube onto itself."""
    return x + 0.2 * x * (1 - x) * np.cos(2 * np.roll(x, 1, axis=1))
