"""Tags: names and numbers for sets of faces."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError, MeshError, TagError
from gridpy.geometry.indices import check_ids, checked_cells, checked_integers, union
from gridpy.geometry.topology import Topology, check_dimension


class TagSpec(NamedTuple):
    """The faces of one dimension that a name, a number or both stand for.

    Give either `cells`, the ids of cells, or `faces`, a list of (n, corners) arrays of corner nodes in any order.
    """

    name: str | None
    number: int | None
    dim: int
    cells: Any = None
    faces: Any = None


class Group:
    """The faces of one dimension under one name or number. `select` finds their unfolded ids when first needed."""

    def __init__(self, name: str | None, number: int | None, dim: int, select: Callable[[], np.ndarray]) -> None:
        self.name, self.number, self.dim, self.select = name, number, dim, select
        self.spec: TagSpec | None = None

    @cached_property
    def faces(self) -> np.ndarray:
        return self.select()


class _WholeBoundary(Group):
    """The default "boundary", whose closure is found without numbering the facets."""


class Tag:
    """The faces that a name or number stands for. `dims` lists their dimensions."""

    def __init__(self, key: str | int, groups: Sequence[Group], topology: Topology) -> None:
        self.key, self._groups, self._topology = key, groups, topology
        self.dims = tuple(sorted({group.dim for group in groups}))

    def named(self, d: int) -> np.ndarray:
        """The faces of dimension `d` that the tag names itself, ascending."""
        return self._union(d, [self._topology._fold(d, group.faces) for group in self._groups if group.dim == d])

    def closure(self, d: int) -> np.ndarray:
        """The faces of dimension `d` that the tag names or that bound those it names, ascending."""
        topology, parts = self._topology, [self.named(d)]
        for group in self._groups:
            if group.dim == topology.num_cell_dims > d:
                parts.append(topology.cell_faces(d)[group.faces])
            elif group.dim > d and isinstance(group, _WholeBoundary):
                parts.append(topology._subfaces(group.dim, *topology._boundary_owners, d))
            elif group.dim > d:
                parts.append(topology._subfaces(group.dim, *topology._unfolded._owners(group.dim, group.faces), d))
        return self._union(d, parts)

    def __repr__(self) -> str:
        return f"<Tag {self.key!r} of dimension {', '.join(map(str, self.dims))}>"

    def _unfolded(self, d: int) -> list[np.ndarray]:
        """As `named`, but telling the two sides of a periodic boundary apart."""
        return [group.faces for group in self._groups if group.dim == d]

    def _union(self, d: int, parts: list[np.ndarray]) -> np.ndarray:
        check_dimension(d, self._topology.num_cell_dims)
        return union(parts, self._topology.num_faces(d) if parts else 0)


class Labels:
    """The tags of a model. Every model has "boundary", unless it is given a tag of that name."""

    def __init__(self, topology: Topology, tags: Any = None) -> None:
        self._topology, self._dim = topology, topology.num_cell_dims
        self._groups: list[Group] = []
        self._boundary: Group = _WholeBoundary("boundary", None, self._dim - 1, partial(_boundary_facets, topology))
        if isinstance(tags, Mapping):
            for key, members in tags.items():
                self._groups.append(group := self._group(self._spec(key, members)))
                group.faces  # noqa: B018 - reports a face that is not in the mesh now
        elif tags is not None:
            if not isinstance(tags, (list, tuple)) or not all(isinstance(spec, TagSpec) for spec in tags):
                raise MeshError(
                    "tags must be a dict from names to cell ids or to arrays of nodes, or a list of TagSpec"
                )
            self._groups.extend(map(self._group, tags))

    @property
    def names(self) -> list[str]:
        """The names of the tags."""
        return list(dict.fromkeys(group.name for group in self._all_groups() if group.name is not None))

    def find(self, tag: str | int, purpose: str) -> Tag:
        """The tag with this name or number, for use as "cells", "facets" or "dirichlet".

        For "dirichlet", a number used in several dimensions means the highest below the cells. A name means all
        its dimensions, except the cells of a numbered group that shares it with lower faces.
        """
        if purpose not in ("cells", "facets", "dirichlet"):
            raise ArgumentError(f"the purpose of a tag is 'cells', 'facets' or 'dirichlet', not {purpose!r}")
        groups = self._matching(tag)
        if purpose == "dirichlet":
            lower = [group.dim for group in groups if group.dim < self._dim]
            if lower and isinstance(tag, str):
                groups = [group for group in groups if group.dim < self._dim or group.number is None]
            elif lower:
                groups = [group for group in groups if group.dim == max(lower)]
            return Tag(tag, groups, self._topology)
        dim = self._dim - (purpose == "facets")
        if all(group.dim != dim for group in groups) and any(len(group.faces) for group in groups):
            held = " and ".join(dict.fromkeys(self._noun(group.dim) for group in groups))
            fitting = dict.fromkeys(repr(g.name or g.number) for g in self._all_groups() if g.dim == dim)
            raise TagError(
                f"tag {tag!r} names {held}, but no {purpose} (faces of dimension {dim}). "
                f"The tags of {purpose} are: {', '.join(fitting) or 'none'}"
            )
        return Tag(tag, [group for group in groups if group.dim == dim], self._topology)

    def specs(self) -> list[TagSpec]:
        """What rebuilds these tags on the same grid. The default "boundary" needs no entry."""
        return [group.spec or self._describe(group) for group in self._groups]

    def __repr__(self) -> str:
        return f"<Labels {self._listing()}>"

    def _all_groups(self) -> list[Group]:
        overridden = any(group.name == "boundary" for group in self._groups)
        return self._groups if overridden else [*self._groups, self._boundary]

    def _matching(self, tag: Any) -> list[Group]:
        _check_key(tag)
        groups = [g for g in self._all_groups() if tag == (g.name if isinstance(tag, str) else g.number)]
        if not groups:
            spellings: dict[str, Any] = {str(g.number): g.number for g in self._groups if str(g.number) == tag}
            spellings |= {name.lower(): name for name in self.names}
            nearest = difflib.get_close_matches(tag.lower(), spellings, 1, 0.5) if isinstance(tag, str) else []
            hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
            shown = tag if isinstance(tag, str) else int(tag)
            raise TagError(f"the model has no tag {shown!r}.{hint} Its tags are: {self._listing()}")
        return groups

    def _listing(self) -> str:
        def entry(name: str | None, number: int | None) -> str:
            if name is None:
                return str(number)
            return repr(name) if number is None or name == f"tag_{number}" else f"{name!r} ({number})"

        return ", ".join(dict.fromkeys(entry(group.name, group.number) for group in self._all_groups()))

    def _noun(self, d: int) -> str:
        nouns = {0: "vertices", 1: "edges", self._dim - 1: "facets", self._dim: "cells"}
        return nouns.get(d, f"faces of dimension {d}")

    def _check_new(self, name: Any) -> None:
        if not isinstance(name, str) or not name:
            raise ArgumentError(f"the name of a new tag must be a string that is not empty, not {name!r}")
        if name in self.names:
            raise TagError(f"the model already has a tag {name!r}: choose another name")

    def _add_union(self, name: str, tags: Any, dim: int | None) -> None:
        self._check_new(name)
        keys = as_tag_list(tags)
        if dim is not None:
            check_dimension(dim, self._dim)
        elif keys and min(max(g.dim for g in self._matching(key)) for key in keys) == self._dim:
            # Tags in several dimensions mean their cells when they are listed with one that can mean nothing else.
            dim = self._dim if any(self.find(key, "dirichlet").dims == (self._dim,) for key in keys) else None
        groups = [] if keys else [Group(name, None, self._dim - 1, partial(np.empty, 0, np.int32))]
        for key in keys:
            if dim is None:
                groups += self.find(key, "dirichlet")._groups
            elif members := [group for group in self._matching(key) if group.dim == dim]:
                groups += members
            else:
                raise TagError(f"tag {key!r} names no {self._noun(dim)}")
        for d in sorted({group.dim for group in groups}):
            faces = union([group.faces for group in groups if group.dim == d], self._topology._unfolded.num_faces(d))
            self._groups.append(Group(name, None, d, faces.view))

    def _spec(self, key: Any, members: Any) -> TagSpec:
        """The meaning of an entry in a user's dict of tags."""
        _check_key(key)
        name, number = (key, None) if isinstance(key, str) else (None, int(key))
        if isinstance(members, (set, frozenset)):
            members = list(members)
        nested = isinstance(members, (list, tuple)) and len(members) and np.ndim(members[0])  # perhaps ragged
        if not nested and np.ndim(members) < 2:
            return TagSpec(name, number, self._dim, cells=members)
        nodes = checked_integers(members, f"the nodes of tag {key!r}")
        for d in range(self._dim + 1):
            if any(len(face) == nodes.shape[-1] for p in self._topology._grid.polytopes for face in p.faces(d)):
                return TagSpec(name, number, d, faces=[nodes])
        raise MeshError(f"the rows of tag {key!r} have {nodes.shape[-1]} nodes, but no face has that many corners")

    def _group(self, spec: TagSpec) -> Group:
        grid, (name, number, dim) = self._topology._grid, spec[:3]
        owner = f"tag {number if name is None else name!r}"
        named, numbered = isinstance(name, str), isinstance(number, (int, np.integer))
        if not (named or numbered) or named == (name is None) or numbered == (number is None):
            raise MeshError(f"a tag needs a string as its name or an integer as its number, not {name!r}, {number!r}")
        if not isinstance(dim, (int, np.integer)) or not 0 <= dim <= self._dim:
            raise MeshError(f"{owner} has dimension {dim!r}, but the cells have dimension {self._dim}")
        number, dim = None if number is None else int(number), int(dim)
        if spec.cells is not None:
            if dim != self._dim or spec.faces is not None:
                raise MeshError(f"{owner} lists cells, so it must have their dimension and list no faces")
            return Group(
                name, number, dim, union([checked_cells(spec.cells, grid.num_cells, owner)], grid.num_cells).view
            )
        blocks = [spec.faces] if isinstance(spec.faces, np.ndarray) else spec.faces or []
        blocks = [checked_integers(block, f"the nodes of {owner}").copy() for block in blocks]
        blocks = [block for block in blocks if block.size]
        for block in blocks:
            if block.ndim != 2 or (dim == 0 and block.shape[1] != 1):
                raise MeshError(f"the faces of {owner} must have the shape (faces, corners), not {block.shape}")
            check_ids(block, grid.num_nodes, owner, "node")
        group = Group(name, number, dim, partial(find_faces, self._topology, dim, blocks, owner))
        group.spec = TagSpec(name, number, dim, faces=blocks) if dim < self._dim else None
        return group

    def _describe(self, group: Group) -> TagSpec:
        if group.dim == self._dim:
            return TagSpec(group.name, group.number, group.dim, cells=group.faces)
        nodes = self._topology._unfolded._face_nodes(group.dim, group.faces)
        sizes = (nodes >= 0).sum(axis=1)
        return TagSpec(group.name, group.number, group.dim, faces=[nodes[sizes == n, :n] for n in np.unique(sizes)])


def as_tag_list(tags: Any) -> list[str | int]:
    """A list of names and numbers, from one of them, any iterable of them, or None."""
    if tags is None:
        return []
    if isinstance(tags, np.ndarray):
        tags = tags.tolist()
    keys = list(tags) if isinstance(tags, Iterable) and not isinstance(tags, (str, bytes)) else [tags]
    for key in keys:
        _check_key(key)
    return [str(key) if isinstance(key, str) else int(key) for key in keys]


def find_faces(topology: Topology, dim: int, blocks: Sequence[np.ndarray], owner: str) -> np.ndarray:
    """The unfolded faces whose corner nodes are the rows of `blocks`, all of which must exist."""
    found = [topology._unfolded._find_faces(dim, block) for block in blocks]
    for block, faces in zip(blocks, found, strict=True):
        if (faces < 0).any():
            raise MeshError(
                f"{owner} lists the nodes {block[faces.argmin()].tolist()}, "
                f"which are not the corners of a face of dimension {dim} of any cell"
            )
    return union(found, topology._unfolded.num_faces(dim))


def _boundary_facets(topology: Topology) -> np.ndarray:
    facets, d = topology._unfolded.boundary_facets, topology.num_cell_dims - 1
    return facets[topology._sides(d).counts[topology._fold(d, facets)] == 1]


def _check_key(tag: Any) -> None:
    if isinstance(tag, bool) or not isinstance(tag, (str, int, np.integer)):
        raise TagError(f"a tag is a name or a number, not {tag!r}")
