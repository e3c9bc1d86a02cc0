"""Sets of a model's faces to integrate over, and the one made of cells."""

import hashlib
from abc import ABC
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError, MeshError
from gridpy.geometry.glue import Glue, build_glue
from gridpy.geometry.grid import Grid
from gridpy.geometry.indices import as_indices, checked_cells, find_columns, union
from gridpy.geometry.labels import as_tag_list
from gridpy.geometry.localfaces import face_orientations
from gridpy.geometry.model import DiscreteModel
from gridpy.geometry.topology import check_dimension
from gridpy.referencefes.polytope import frozen


class Triangulation(ABC):
    """Faces of one dimension of a model, taken as cells to integrate over.

    `Triangulation(model)` is all the model's cells. `tags=` picks those with any of the tags, ascending, and `cells=`
    those with the given ids, in that order, or under a mask. In place of the model, a bulk triangulation keeps
    only its own.

    A subclass supplies, as attributes or properties that never change:

    - `model`, the `DiscreteModel`;
    - `num_cell_dims`, the dimension of its cells;
    - `faces` (num_cells,), the model's ids of those faces;
    - `side_cells` (num_cells, num_sides), for each face the model's cell on its plus side, and on its minus side
      if it has two. A cell of the model is its own side.

    Everything else is derived, and `gridpy.testing.check_triangulation` checks the result. Triangulations are equal
    when these four are.
    """

    model: DiscreteModel
    num_cell_dims: int
    faces: np.ndarray
    side_cells: np.ndarray

    def __new__(cls, *args: Any, **options: Any) -> Any:
        return _bulk(*args, **options) if cls is Triangulation else super().__new__(cls)

    def __init__(self, model: Any = None, tags: Any = None, *, cells: Any = None) -> None:  # noqa: B027
        pass

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return len(self.faces)

    @property
    def num_point_dims(self) -> int:
        """The number of coordinates of a point: 3 on a surface in space."""
        return self.model.num_point_dims

    @property
    def num_sides(self) -> int:
        """2 where fields have a plus and a minus value, else 1."""
        return np.shape(self.side_cells)[1]

    @cached_property
    def grid(self) -> Grid:
        """The geometry of its own cells, on the model's nodes. A face has its vertices in its plus cell's order."""
        return self.model.grid if self._is_whole else self.model.grid._faces(self.num_cell_dims, *self._plus)

    def cell_faces(self, d: int) -> np.ndarray:
        """The model's ids (num_cells, local faces) of each own cell's faces of dimension `d`."""
        check_dimension(d, self.num_cell_dims)
        topology = self.model.topology
        if self._is_whole:
            return topology.cell_faces(d)
        if ("faces", d) not in self._cache:
            width = max(len(polytope.faces(d)) for polytope in self.grid.polytopes)
            self._cache["faces", d] = frozen(topology._subfaces(self.num_cell_dims, *self._plus, d)[:, :width])
        return self._cache["faces", d]

    def cell_face_orientations(self, d: int) -> np.ndarray:
        """How each of `cell_faces(d)` lies on the model's face, as in `Topology.cell_face_orientations`."""
        check_dimension(d, self.num_cell_dims)
        if self._is_whole:
            return self.model.topology.cell_face_orientations(d)
        if ("orientations", d) not in self._cache:
            self._cache["orientations", d] = (
                frozen(np.zeros((self.num_cells, 1), np.uint8))
                if d == self.model.num_cell_dims
                else face_orientations(self.cell_faces(0), self.grid.cell_types, self.grid.polytopes, d)
            )
        return self._cache["orientations", d]

    def _glue(self, other: "Triangulation", side: int = 0) -> Glue:
        """How each own cell sits in a cell of `other`, which has the same model and no lower dimension.

        In a bulk `other`, a face looks only at its cell on `side`: 0 is plus and 1 is minus, which for a one-sided
        facet is the cell across it. Between equal dimensions `side` makes no difference.
        """
        if not isinstance(other, Triangulation):
            raise ArgumentError(f"expected a Triangulation to glue to, not {type(other).__name__}")
        if other.model is not self.model:
            raise MeshError(f"{self} and {other} belong to different models")
        if other.num_cell_dims < self.num_cell_dims:
            raise MeshError(f"the cells of {self} do not lie in those of {other}, which have a lower dimension")
        if side not in (0, 1):
            raise ArgumentError(f"side is 0 for plus or 1 for minus, not {side!r}")
        side = int(side) if other.num_cell_dims > self.num_cell_dims else 0
        if (other._key, side) not in self._cache:
            self._cache[other._key, side] = build_glue(self, other, side)
        return self._cache[other._key, side]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Triangulation):
            return NotImplemented
        return self.model is other.model and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        name = "Triangulation" if type(self) is BulkTriangulation else type(self).__name__
        return f"<{name} of {self.grid._describe()}>"

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _is_whole(self) -> bool:
        """Whether the cells are the model's, in its order."""
        model = self.model
        return self.num_cell_dims == model.num_cell_dims and np.array_equal(self.faces, np.arange(model.num_cells))

    @cached_property
    def _key(self) -> tuple[int, int, bytes]:
        digest = hashlib.blake2b(digest_size=16)
        if not self._is_whole:
            digest.update(np.ascontiguousarray(self.faces, np.int64).data)
            digest.update(np.ascontiguousarray(self.side_cells, np.int64).ravel().data)
        return self.num_cell_dims, self.num_sides + 2 * self._is_whole, digest.digest()

    @cached_property
    def _plus(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's cell on the plus side of each face, and the face's local id in it."""
        faces, sides = np.asarray(self.faces), np.asarray(self.side_cells)
        if faces.ndim != 1 or sides.shape not in ((len(faces), 1), (len(faces), 2)):
            raise MeshError(
                f"{type(self).__name__} needs faces of shape (n,) and side_cells of shape (n, 1) or (n, 2), "
                f"not {faces.shape} and {sides.shape}"
            )
        cells = checked_cells(sides[:, 0], self.model.num_cells, f"{type(self).__name__}.side_cells")
        local_ids = find_columns(self.model.topology.cell_faces(self.num_cell_dims), cells, faces[:, None])[:, 0]
        if local_ids.min(initial=0) < 0:
            i = local_ids.argmin()
            raise MeshError(f"face {faces[i]} of {type(self).__name__} is not a face of its plus cell, {cells[i]}")
        return cells, local_ids


class BulkTriangulation(Triangulation):
    """Cells of the model itself. `Triangulation(...)` makes these."""

    _cells: np.ndarray | None

    @classmethod
    def _of(cls, model: DiscreteModel, cells: np.ndarray | None) -> "BulkTriangulation":
        self = cls()
        self.model, self.num_cell_dims, self._cells = model, model.num_cell_dims, cells
        if cells is None:
            self._is_whole = True
        return self

    @property
    def num_cells(self) -> int:
        return self.model.num_cells if self._cells is None else len(self._cells)

    @property
    def num_sides(self) -> int:
        return 1

    @property
    def faces(self) -> np.ndarray:  # type: ignore[override]
        return self.model.topology.cell_faces(self.num_cell_dims)[:, 0] if self._cells is None else self._cells

    @property
    def side_cells(self) -> np.ndarray:  # type: ignore[override]
        return self.faces[:, None]


# Held weakly, and outside the model: a reference cycle would keep a dropped mesh in memory until a collection.
_WHOLE: WeakValueDictionary[int, BulkTriangulation] = WeakValueDictionary()


def as_bulk(domain: Any, caller: str) -> Triangulation:
    """The cells of a model, or a triangulation that is made of some of them."""
    if isinstance(domain, DiscreteModel):
        whole = _WHOLE.get(id(domain))
        return _WHOLE.setdefault(id(domain), BulkTriangulation._of(domain, None)) if whole is None else whole
    if not isinstance(domain, Triangulation):
        raise ArgumentError(f"{caller} takes a DiscreteModel or a Triangulation, not {type(domain).__name__}")
    if domain.num_cell_dims != domain.model.num_cell_dims:
        raise ArgumentError(f"{caller} takes a model or a triangulation of its cells, not one of lower faces: {domain}")
    return domain


def _bulk(model: Any, tags: Any = None, *, cells: Any = None) -> Triangulation:
    domain = as_bulk(model, "Triangulation")
    model = domain.model
    if tags is not None and cells is not None:
        raise ArgumentError("Triangulation takes tags or cells, not both")
    if tags is not None:
        tagged = [model.labels.find(tag, "cells").named(model.num_cell_dims) for tag in as_tag_list(tags)]
        ids = union(tagged, model.num_cells)
    elif cells is not None:
        cells = cells if model._partition is None else model._partition.agreed_cells(domain, cells)
        ids = checked_cells(cells, domain.num_cells, "the Triangulation")
        if len(union([ids], domain.num_cells)) < len(ids):
            raise MeshError(f"the Triangulation lists cell {np.bincount(ids).argmax()} more than once")
        ids = np.asarray(domain.faces)[ids]
    elif type(domain) is BulkTriangulation:
        return domain
    else:
        ids = np.array(domain.faces)
    if tags is not None and not domain._is_whole:
        ids = ids[np.isin(ids, domain.faces)]
    result = BulkTriangulation._of(model, as_indices(ids))
    return as_bulk(model, "Triangulation") if result._is_whole else result
