"""Giving the dofs of a face the same ids in every cell around it, whatever the order of the cells' vertices."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridpy.celldata.terminals import FaceTransformations
from gridpy.errors import ElementError
from gridpy.fespaces.sharing import second_sides
from gridpy.fespaces.space import Site
from gridpy.geometry import Triangulation
from gridpy.referencefes import ReferenceFE
from gridpy_ext.numbering import number_dofs

_OWN, _PADDING = -1, -2


class _Turns:
    """The `matrices` (orientations, dofs, dofs) of a face, each as a new order of its dofs or else as a rest."""

    def __init__(self, matrices: np.ndarray) -> None:
        unit, orders = np.eye(matrices.shape[1]), matrices.argmax(axis=2)
        is_permutation = (matrices == unit[orders]).all(axis=(1, 2))
        self.orders = np.where(is_permutation[:, None], orders, np.arange(len(unit)))
        self.rests = np.where(is_permutation[:, None, None], unit, matrices)
        self.has_rests, self.do_differ = not is_permutation.all(), bool((matrices != matrices[0]).any())


class DofNumbering:
    """The dofs of `elements` (one for each cell type, with one block), numbered as a walk over the cells meets them.

    `ids` is (cells, dofs of the widest element). Unless `is_shared`, every cell has dofs of its own.
    """

    def __init__(self, domain: Triangulation, elements: Sequence[ReferenceFE], is_shared: bool) -> None:
        self._domain, self._elements, self._is_shared = domain, elements, is_shared
        dim, width = domain.num_cell_dims, max(element.num_dofs for element in elements)
        self._turns = {key[:3]: _Turns(self._face_matrices(*key)) for key in self._shared_faces()}
        self.dims = sorted({d for _, d, _ in self._turns})

        local_dofs = np.zeros((len(elements), width, 3), np.int32)
        num_orientations = max((len(turns.orders) for turns in self._turns.values()), default=1)
        positions = np.zeros((len(elements), width, num_orientations), np.int32)
        for k, element in enumerate(elements):
            local_dofs[k, :, 0] = np.where(np.arange(width) < element.num_dofs, _OWN, _PADDING)
        for k, d, i, dofs in self._shared_faces():
            local_dofs[k, list(dofs)] = d, i, len(dofs)
            orders = self._turns[k, d, i].orders
            positions[k, list(dofs), : len(orders)] = orders.T
        self._turned_dims = {d for (_, d, _), turns in self._turns.items() if turns.do_differ}

        topology = domain.model.topology
        self.ids, self.num_dofs, firsts = number_dofs(
            domain.grid.cell_order,
            domain.grid.cell_types,
            local_dofs,
            positions,
            [domain.cell_faces(d) if d in self.dims else None for d in range(dim)],
            [domain.cell_face_orientations(d).astype(np.int32) if d in self._turned_dims else None for d in range(dim)],
            [topology.num_faces(d) if d in self.dims else 0 for d in range(dim)],
        )
        self._owners = [first[:, 1].astype(self.ids.dtype) for first in firsts]
        if len(elements) > 1:
            self.ids = np.where(local_dofs[domain.grid.cell_types, :, 0] == _PADDING, self.ids[:, :1], self.ids)

    def _shared_faces(self) -> Iterator[tuple[int, int, int, tuple[int, ...]]]:
        """The cell type, dimension, local id and local dofs of each face that has dofs to share."""
        for k, element in enumerate(self._elements if self._is_shared else ()):
            for d, faces in enumerate(element.face_dofs[:-1]):
                yield from ((k, d, i, dofs) for i, dofs in enumerate(faces) if dofs)

    def _face_matrices(self, k: int, d: int, i: int, dofs: tuple[int, ...]) -> np.ndarray:
        element = self._elements[k]
        face = element.polytope.face_polytope(d, i)
        for other in self._elements:
            for j, others in enumerate(other.face_dofs[d]):
                if other.polytope.face_polytope(d, j) is face and len(others) != len(dofs):
                    raise ElementError(
                        f"{element} and {other} have different numbers of dofs on a {face}, so cannot meet"
                    )
        return np.array([element.face_transformation(d, i, turn) for turn in range(len(face.symmetries))])

    def transformations(self) -> FaceTransformations | None:
        """What is left to do on faces where reordering the ids is not enough, or None if it always is."""
        domain, facet_dim = self._domain, self._domain.num_cell_dims - 1
        firsts: list[int] = []
        matrices: list[np.ndarray] = []
        columns: dict[tuple[int, int], np.ndarray] = {}
        has_fluxes, partition = (
            self._is_shared and self._elements[0].mapping == "contravariant",
            domain.model._partition,
        )
        seconds = second_sides(partition, domain) if has_fluxes and partition else None
        for k, d, i, dofs in self._shared_faces():
            # A flux out of a facet's first cell is a flux into its second.
            is_flux = self._elements[k].mapping == "contravariant" and d == facet_dim
            turns = self._turns[k, d, i]
            codes = np.full((2, len(turns.rests)), -1, np.int32)
            for orientation, rest in enumerate(turns.rests if is_flux or turns.has_rests else ()):
                for is_second, signed in enumerate([rest, -rest][: 1 + is_flux]):
                    if not np.array_equal(signed, np.eye(len(dofs))):
                        codes[is_second, orientation] = len(matrices)
                        firsts.append(dofs[0])
                        matrices.append(signed)
            if codes.max() >= 0:
                cells = np.flatnonzero(domain.grid.cell_types == k)
                turned = domain.cell_face_orientations(d)[cells, i] if d in self._turned_dims else 0
                second = self._owners[d][domain.cell_faces(d)[cells, i]] != cells if is_flux else False
                second = seconds[cells, i] if is_flux and seconds is not None else second
                column = columns.setdefault((d, i), np.full(domain.num_cells, -1, np.int32))
                column[cells] = codes[np.asarray(second, int), turned]
        if has_fluxes and domain.num_cells:
            facets = domain.cell_faces(facet_dim)
            if np.bincount(facets[facets >= 0]).max() > 2:
                raise ElementError(f"H(div) elements need at most two cells at a facet, but {domain} branches")
        return FaceTransformations(np.stack(list(columns.values()), axis=1), firsts, matrices) if columns else None

    def sites(self, d: int, faces: np.ndarray | None = None) -> list[Site]:
        """The dofs on `faces` of the model (by default on all), each seen from one cell."""
        domain, types = self._domain, self._domain.grid.cell_types
        if d == domain.num_cell_dims:
            cells = np.arange(domain.num_cells) if faces is None else np.flatnonzero(np.isin(domain.faces, faces))
            own = [e.face_dofs[d][0] if self._is_shared else tuple(range(e.num_dofs)) for e in self._elements]
            found = [Site(k, dofs, cells[types[cells] == k]) for k, dofs in enumerate(own) if dofs]
        else:
            faces = np.arange(len(self._owners[d])) if faces is None else faces
            faces = faces[self._owners[d][faces] >= 0]
            cells = self._owners[d][faces]
            local_ids, types = (domain.cell_faces(d)[cells] == faces[:, None]).argmax(axis=1), types[cells]
            shared = (face for face in self._shared_faces() if face[1] == d)
            found = [Site(k, dofs, cells[(types == k) & (local_ids == i)]) for k, _, i, dofs in shared]
        return [site for site in found if len(site.cells)]

    @property
    def dims_with_dofs(self) -> list[int]:
        dim = self._domain.num_cell_dims
        has_own = not self._is_shared or any(element.face_dofs[dim][0] for element in self._elements)
        return [*self.dims, dim] if has_own else self.dims
