"""Reference cells. Each is a product of simplices: a cube of segments, a wedge of a triangle and a segment."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError
from gridpy.fields.polynomials import natural_number, point_array

_NAMES = {(): "VERTEX", (1,): "SEGMENT", (2,): "TRI", (1, 1): "QUAD", (3,): "TET", (1, 1, 1): "HEX", (2, 1): "WEDGE"}


def frozen(array: np.ndarray) -> np.ndarray:
    """`array`, contiguous and read-only, for results that are cached and shared."""
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array


def first_fastest(choices: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """The Cartesian product of `choices`, with the first index running fastest."""
    return (item[::-1] for item in product(*choices[::-1]))


def product_points(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The Cartesian product of point sets of shapes (n_i, d_i), first set fastest: (Π n_i, Σ d_i)."""
    points = np.zeros((1, 0))
    for factor in factors:
        points = np.hstack([np.tile(points, (len(factor), 1)), np.repeat(factor, len(points), axis=0)])
    return points


class Polytope:
    """A reference cell inside the unit cube. There is one object per shape, so compare with `is`.

    Use the constants `SEGMENT`, `TRI`, `QUAD`, `TET`, `HEX`, `WEDGE`, or `n_cube(d)` and `n_simplex(d)`.
    `vertices` has shape (num_vertices, dim). A simplex lists the origin, then the unit vectors. A cube lists its
    corners with x running fastest. The wedge is the triangle at z = 0, then the triangle at z = 1.
    `factors` holds the dimensions of the simplices whose product the cell is.
    """

    def __init__(self, factors: tuple[int, ...]) -> None:
        self.factors = factors
        self.dim = sum(factors)
        self.is_simplex = len(factors) <= 1
        self.is_cube = len(factors) == self.dim
        self.name = _NAMES.get(factors) or f"n_{'cube' if self.is_cube else 'simplex'}({self.dim})"
        self.vertices = frozen(product_points([np.eye(d + 1, d, -1) for d in factors]))
        self.num_vertices = len(self.vertices)
        self.measure = 1 / math.prod(math.factorial(d) for d in factors)

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return product_of_simplices, (self.factors,)

    def faces(self, d: int) -> tuple[tuple[int, ...], ...]:
        """The vertices of each face of dimension `d`, in the vertex order of its `face_polytope`."""
        if not 0 <= d <= self.dim:
            raise ArgumentError(f"{self} has faces of dimension 0 to {self.dim}, not {d}")
        return self._faces[d][0]

    def face_polytope(self, d: int, i: int) -> "Polytope":
        """The shape of face `i` of dimension `d`."""
        if not 0 <= i < len(self.faces(d)):
            raise ArgumentError(f"{self} has {len(self.faces(d))} faces of dimension {d}, so there is no face {i}")
        return self._faces[d][1][i]

    @cached_property
    def symmetries(self) -> np.ndarray:
        """The vertex permutations that are affine maps of the cell onto itself, identity first: (n, num_vertices)."""
        corners = list(first_fastest([range(d + 1) for d in self.factors]))
        vertex_of = {corner: vertex for vertex, corner in enumerate(corners)}
        rows = [
            [vertex_of[tuple(turn[corner[axis]] for turn, axis in zip(turns, axes, strict=True))] for corner in corners]
            for axes in permutations(range(len(self.factors)))
            if tuple(self.factors[axis] for axis in axes) == self.factors
            for turns in product(*(permutations(range(d + 1)) for d in self.factors))
        ]
        return frozen(np.array(sorted(rows), dtype=np.intp))

    @cached_property
    def facet_normals(self) -> np.ndarray:
        """The outward unit normal of each facet: (num_facets, dim)."""
        facets = self.faces(self.dim - 1) if self.dim else ()
        normals = np.array([self._scaled_normal(facet) for facet in facets]).reshape(len(facets), self.dim)
        return frozen(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def embed(self, vertices: Sequence[int], source: "Polytope", points: np.ndarray) -> np.ndarray:
        """Map `points` (n, source.dim) affinely, so that vertex k of `source` goes to `vertices[k]`: (n, dim)."""
        return self.vertices[vertices[0]] + point_array(points, source.dim) @ self._tangents(vertices, source)

    def _tangents(self, vertices: Sequence[int], source: "Polytope") -> np.ndarray:
        """The images of the unit vectors under `embed`: (source.dim, dim)."""
        corners = self.vertices[list(vertices)]
        if len(corners) == source.num_vertices:
            tangents = corners[source._unit_vertices] - corners[0]
            if (corners[0] + source.vertices @ tangents == corners).all():
                return tangents
        raise ArgumentError(f"vertices {tuple(map(int, vertices))} of {self} are not an affine image of {source}")

    def _scaled_normal(self, facet: Sequence[int]) -> np.ndarray:
        """The outward normal of a facet, as long as the facet's measure over that of its reference shape."""
        corners = self.vertices[list(facet)]
        flat = (corners == corners[0]).all(axis=0)
        if flat.any():
            return np.where(flat, 2 * corners[0] - 1, 0.0)
        # A slanted facet: the coordinates of one factor sum to 1 on it.
        factor_of_axis = np.repeat(np.arange(len(self.factors)), self.factors)
        return np.array([(corners[:, factor_of_axis == f].sum(axis=1) == 1).all() for f in factor_of_axis], dtype=float)

    @cached_property
    def _unit_vertices(self) -> np.ndarray:
        return np.flatnonzero(self.vertices.sum(axis=1) == 1)

    @cached_property
    def _faces(self) -> list[tuple[tuple[tuple[int, ...], ...], tuple["Polytope", ...]]]:
        vertex_of = {corner: v for v, corner in enumerate(first_fastest([range(d + 1) for d in self.factors]))}
        subsets = [[s for n in range(1, d + 2) for s in combinations(range(d + 1), n)] for d in self.factors]
        faces = [
            (tuple(len(part) - 1 for part in parts), tuple(vertex_of[corner] for corner in first_fastest(parts)))
            for parts in product(*subsets)
        ]
        faces.sort(key=lambda face: (face[0][::-1], face[1][::-1]))
        return [
            (
                tuple(vertices for dims, vertices in faces if sum(dims) == d),
                tuple(product_of_simplices(tuple(filter(None, dims))) for dims, _ in faces if sum(dims) == d),
            )
            for d in range(self.dim + 1)
        ]


@cache
def product_of_simplices(factors: tuple[int, ...]) -> Polytope:
    """The one `Polytope` that is the product of simplices of these dimensions."""
    return Polytope(factors)


def n_cube(dim: int) -> Polytope:
    """The unit cube of dimension `dim`."""
    return product_of_simplices((1,) * natural_number(dim, "the dimension"))


def n_simplex(dim: int) -> Polytope:
    """The unit simplex of dimension `dim`."""
    dim = natural_number(dim, "the dimension")
    return product_of_simplices((dim,) if dim else ())


def checked_polytope(polytope: Any) -> Polytope:
    """`polytope`, or an error if it is not one."""
    if not isinstance(polytope, Polytope):
        raise ArgumentError(f"expected a polytope such as TRI, QUAD, TET or HEX, but got {polytope!r}")
    return polytope


VERTEX = n_simplex(0)
SEGMENT = n_simplex(1)
TRI = n_simplex(2)
TET = n_simplex(3)
QUAD = n_cube(2)
HEX = n_cube(3)
WEDGE = product_of_simplices((2, 1))
