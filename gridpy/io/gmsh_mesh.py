"""A mesh in Gmsh's own terms, as the MSH parsers and the live API fill it, and its translation to a model."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridpy.errors import MeshError
from gridpy.geometry import DiscreteModel
from gridpy.io.gmsh_elements import ELEMENT_TYPES, gmsh_columns
from gridpy.io.rawmesh import Block, Group, Numbering, build_model, joined, warn


class Elements(NamedTuple):
    """Elements of one type: their `tags` (n,), node tags (n, nodes) and `ids` (n,) among all the elements."""

    tags: np.ndarray
    nodes: np.ndarray
    ids: np.ndarray


class GmshMesh:
    """Nodes and elements under their tags, physical groups keyed by (dimension, number), and periodic links."""

    def __init__(self) -> None:
        self.node_tags = [np.empty(0, np.int64)]
        self.coordinates = [np.empty((0, 3))]
        self.elements: dict[int, list[Elements]] = defaultdict(list)
        self.num_elements = 0
        self.may_repeat_elements = False
        self.groups: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self.names: dict[tuple[int, int], str] = {}
        self.links: list[np.ndarray] = []  # each (n, 2): the tags of an image node and its source

    def add_nodes(self, tags: np.ndarray, coordinates: np.ndarray) -> None:
        self.node_tags.append(tags)
        self.coordinates.append(coordinates)

    def add_elements(self, type_number: int, tags: np.ndarray, nodes: np.ndarray, physicals: Iterable[int]) -> None:
        """Append elements that all belong to the same physical groups."""
        ids = np.arange(self.num_elements, self.num_elements + len(tags))
        self.num_elements += len(tags)
        if len(tags):
            self.elements[type_number].append(Elements(tags, nodes, ids))
            for number in {abs(int(number)) for number in physicals}:  # the sign only orients the entity
                self.groups[ELEMENT_TYPES[type_number].polytope.dim, number].append(ids)

    def to_model(self, periodic: bool) -> DiscreteModel:
        points, numbering = self._distinct_nodes()
        blocks = []
        for type_number, parts in self.elements.items():
            tags, node_tags, ids = (joined(column) for column in zip(*parts, strict=True))
            nodes = numbering.find(node_tags)
            if nodes.min() < 0:
                row, column = np.argwhere(nodes < 0)[0]
                raise MeshError(f"element {tags[row]} has node {node_tags[row, column]}, which is not among the nodes")
            kind = ELEMENT_TYPES[type_number]
            columns = gmsh_columns(kind)
            blocks.append(
                Block(kind.element, nodes if (np.diff(columns) > 0).all() else nodes.take(columns, axis=1), ids)
            )

        if self.names and not self.groups and blocks:
            warn(
                "the mesh names physical groups but puts no element in any, so the model lacks those tags. "
                "Gmsh loses them when it saves format 2.2 with Mesh.SaveAll: use format 4.1, or turn that option off"
            )
        groups = [Group(self.names.get(key) or None, key[1], joined(self.groups[key])) for key in sorted(self.groups)]
        # Gmsh also writes the links of entities whose nodes it did not save.
        links = [numbering.find(link) for link in self.links] if periodic else []
        links = [link[(link >= 0).all(axis=1)] for link in links]
        return build_model(points, blocks, groups, links, merge_repeats=self.may_repeat_elements)

    def _distinct_nodes(self) -> tuple[np.ndarray, Numbering]:
        tags, points = np.concatenate(self.node_tags), np.concatenate(self.coordinates)
        if not np.isfinite(points).all():
            finite = np.isfinite(points).all(axis=1)
            raise MeshError(f"node {tags[~finite][0]} has the coordinates {points[~finite][0].tolist()}")
        numbering = Numbering(tags)
        kept = numbering.find(tags)
        repeats = np.flatnonzero(kept != np.arange(len(tags)))
        moved = repeats[(points[repeats] != points[kept[repeats]]).any(axis=1)]
        if len(moved):
            raise MeshError(f"node {tags[moved][0]} is defined twice, at different points")
        return points, numbering
