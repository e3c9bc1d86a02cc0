"""The reference finite element: a cell, a space of functions on it, and dofs that determine such a function."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridpy._caching import cached_property
from gridpy.errors import ArgumentError, ElementError
from gridpy.fields.basis import Basis, LinearCombinationBasis
from gridpy.fields.orthogonal import OrthogonalBasis
from gridpy.fields.polynomials import ComponentBasis
from gridpy.referencefes.dofs import Dof, DofBasis, component_weights, concatenate
from gridpy.referencefes.frames import TOLERANCE, FaceFrame, snapped
from gridpy.referencefes.polytope import Polytope, checked_polytope, frozen
from gridpy.referencefes.quadrature import collapsed_rule
from gridpy.tensorvalues.valuetype import ValueType

_CONFORMITY_OF_MAPPING = {"identity": "H1", "covariant": "Hcurl", "contravariant": "Hdiv"}
_HIGHEST_DETECTED_DEGREE = 10

# Under this name, type checkers do not take `ReferenceFE(...)` for the construction of an abstract class.
_required: Any = abstractmethod


class _BuiltInWhenCalled(ABCMeta):
    """Makes `ReferenceFE(...)` itself look up a built-in element, while subclasses are constructed as usual."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls is not ReferenceFE:
            return super().__call__(*args, **kwargs)
        from gridpy.referencefes.family import built_in  # which builds on this module

        return built_in(*args, **kwargs)


class ReferenceFE(metaclass=_BuiltInWhenCalled):
    """A finite element on a reference cell.

    `ReferenceFE(family, value_type, order, space=None)` names a built-in element for whatever cells a mesh has, and
    `ReferenceFE(polytope, family, value_type, order, space=None)` is that element on one polytope.

    For an element of your own, call `ReferenceFE.from_dofs`, or subclass: set `polytope` and supply `prebasis` and
    `owned_dofs`. A vector valued one also sets `mapping`: "covariant" (u = J⁻ᵀ û) or "contravariant"
    (u = J û / |det J|, so facet dofs are moments of the outward flux). Everything else is derived.
    """

    polytope: Polytope
    mapping: str = "identity"
    value_type: ValueType = ValueType(())
    block_size: int = 1
    family: Any = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if args or kwargs:
            raise ArgumentError(f"{type(self).__name__}() takes no arguments")

    @_required
    def prebasis(self) -> Basis:
        """Any basis of the element's space."""
        raise NotImplementedError

    @_required
    def owned_dofs(self, d: int, i: int) -> Sequence[Dof]:
        """The dofs of face `i` of dimension `d`, which the cells around it share. `d = dim` is the interior."""
        raise NotImplementedError

    @staticmethod
    def from_dofs(
        polytope: Polytope, prebasis: Basis, dofs: Mapping[tuple[int, int], Sequence[Dof]], mapping: str = "identity"
    ) -> ReferenceFE:
        """The element whose space `prebasis` spans, where face `i` of dimension `d` owns `dofs[d, i]`."""
        faces = {(d, i) for d in range(checked_polytope(polytope).dim + 1) for i in range(len(polytope.faces(d)))}
        if not isinstance(dofs, Mapping) or not faces.issuperset(dofs):
            raise ElementError(f"dofs must be a dict whose keys are faces (d, i) of {polytope}, but is {dofs!r}")
        element = CiarletElement(polytope, prebasis, lambda d, i: dofs.get((d, i), ()), mapping)
        element.shapefuns  # noqa: B018  an ill-defined element is refused here, not at its first use
        return element

    def on(self, polytope: Polytope) -> ReferenceFE:
        """The element for cells of this shape."""
        if polytope is not self.polytope:
            raise ElementError(f"{self} is an element on {self.polytope}, and cannot be used on {polytope} cells")
        return self

    def with_value_type(self, value_type: Any) -> ReferenceFE:
        """This scalar element in each independent component of `value_type`, such as `VectorValue[2]`."""
        value_type = ValueType.of(value_type)
        if value_type == self.value_type:
            return self
        if self.mapping != "identity":
            raise ElementError(f"{self} is vector valued already, so its value type must be float, not {value_type}")
        return BlockedElement(self.base, value_type) if value_type.shape else self.base

    def __repr__(self) -> str:
        return type(self).__name__

    @property
    def base(self) -> ReferenceFE:
        """The scalar element of which this one is `block_size` copies, or else the element itself."""
        return self

    @property
    def num_dofs(self) -> int:
        """The number of dofs, and of shape functions."""
        return len(self.dofs)

    @cached_property
    def dofs(self) -> DofBasis:
        """All the dofs, by the dimension of their face, then by face."""
        parts = [part for faces in self._owned for part in faces if part is not None]
        if not parts:
            raise ElementError(f"{self} has no dofs")
        return concatenate(parts)

    @cached_property
    def face_dofs(self) -> tuple[tuple[tuple[int, ...], ...], ...]:
        """`face_dofs[d][i]` holds the numbers of the dofs that face `i` of dimension `d` owns."""
        numbers = iter(range(self.num_dofs))
        return tuple(
            tuple(tuple(next(numbers) for _ in range(len(part or ()))) for part in faces) for faces in self._owned
        )

    @property
    def interpolation_points(self) -> np.ndarray:
        """Where the dofs sample a function: (n, dim)."""
        return self.dofs.points

    @property
    def interpolation_weights(self) -> np.ndarray:
        """Dof i of û is Σ_p weights[i, p] : û(interpolation_points[p]). Shape (num_dofs, n, *value_shape)."""
        return self.dofs.weights

    @cached_property
    def nodes(self) -> np.ndarray | None:
        """The point of each dof (num_dofs, dim) if all are point values of a scalar, else None."""
        weights = self.interpolation_weights
        if weights.ndim != 2 or (np.count_nonzero(weights, axis=1) != 1).any() or (weights.sum(axis=1) != 1).any():
            return None
        return frozen(self.interpolation_points[weights.argmax(axis=1)])

    @cached_property
    def shapefuns(self) -> Basis:
        """The basis that is dual to the dofs: dof i of shape function j is δ_ij."""
        prebasis = self._checked_prebasis()
        matrix = self.dofs(prebasis)
        try:
            coefficients = np.linalg.inv(matrix)
            condition = float(np.linalg.norm(matrix, 1) * np.linalg.norm(coefficients, 1))
        except np.linalg.LinAlgError:
            condition = np.inf
        if not condition < 1e13:
            raise ElementError(
                f"the dofs of {self} do not determine a function of its space (condition number {condition:.1e}): "
                "they are not unisolvent, or the prebasis is nearly dependent"
            )
        if isinstance(prebasis, LinearCombinationBasis):
            coefficients, prebasis = prebasis.coefficients @ coefficients, prebasis.basis
        return LinearCombinationBasis(frozen(coefficients), prebasis)

    @cached_property
    def degree(self) -> int:
        """The highest polynomial degree: total on a simplex, in each direction on a cube."""
        degree = self._detect_degree()
        if degree is not None:
            return degree
        raise ElementError(
            f"the shape functions of {self} are not polynomials of degree {_HIGHEST_DETECTED_DEGREE} or less: "
            "set its `degree` to that of a polynomial that approximates them well"
        )

    @cached_property
    def order(self) -> int:
        """The order that was asked for. It is `degree` unless the element says otherwise."""
        return self.degree

    @cached_property
    def conformity(self) -> str:
        """One of "H1", "Hcurl" or "Hdiv"; "L2" if no dof is shared; "nonconforming" if sharing leaves a jump."""
        cell = self.polytope
        if all(self._dofs_determine_trace(i) for i in range(len(cell.facet_normals))):
            return _CONFORMITY_OF_MAPPING[self.mapping]
        return "L2" if len(self.face_dofs[cell.dim][0]) == self.num_dofs else "nonconforming"

    def face_transformation(self, d: int, i: int, orientation: int) -> np.ndarray:
        """The matrix T over `face_dofs[d][i]` with (this cell's dof values) = T @ (the shared face's dof values).

        Vertex k of the cell's face is vertex `face_polytope.symmetries[orientation, k]` of the shared face. The shared
        face's dofs are those of the cell's first face of that shape, carried over to it.
        """
        face = self.polytope.face_polytope(d, i)
        if not 0 <= orientation < len(face.symmetries):
            raise ArgumentError(f"a {face} face has orientations 0 to {len(face.symmetries) - 1}, not {orientation}")
        key = d, i, orientation
        if key not in self._transformations:
            self._transformations[key] = frozen(self._derive_transformation(d, i, face.symmetries[orientation]))
        return self._transformations[key]

    @cached_property
    def _transformations(self) -> dict[tuple[int, int, int], np.ndarray]:
        return {}

    def _derive_transformation(self, d: int, i: int, symmetry: np.ndarray) -> np.ndarray:
        cell, own = self.polytope, list(self.face_dofs[d][i])
        face = cell.face_polytope(d, i)
        first = next(j for j in range(i + 1) if cell.face_polytope(d, j) is face)
        first_dofs = self._owned[d][first]
        if len(first_dofs or ()) != len(own):
            raise ElementError(f"faces {first} and {i} of dimension {d} of {self} own different numbers of dofs")
        if first_dofs is None:
            return np.zeros((0, 0))
        shared = FaceFrame(cell, np.array(cell.faces(d)[i])[np.argsort(symmetry)].tolist(), face, self.mapping)
        matrix = shared.to_cell(FaceFrame.of(cell, d, first, self.mapping).to_face(first_dofs))(self.shapefuns)
        if abs(np.delete(matrix, own, axis=1)).max(initial=0) > 1e-7 * abs(matrix).max():
            raise ElementError(
                f"the dofs of {self} on its {face} faces change when a face is turned or swapped for another, "
                "so two cells cannot share them: use points or moments that have the symmetry of the face"
            )
        return snapped(np.linalg.inv(matrix[:, own]))

    @cached_property
    def _owned(self) -> list[list[DofBasis | None]]:
        cell = checked_polytope(getattr(self, "polytope", None))
        owned = [[self.owned_dofs(d, i) for i in range(len(cell.faces(d)))] for d in range(cell.dim + 1)]
        return [[DofBasis.of(dofs) if dofs else None for dofs in faces] for faces in owned]

    def _checked_prebasis(self) -> Basis:
        prebasis, num_dofs, dim = self.prebasis(), self.num_dofs, self.polytope.dim
        if self.mapping not in _CONFORMITY_OF_MAPPING:
            raise ElementError(f"the mapping of {self} is {self.mapping!r}, not one of {list(_CONFORMITY_OF_MAPPING)}")
        if not isinstance(prebasis, Basis) or prebasis.dim != dim:
            raise ElementError(f"the prebasis of {self} must be a Basis in {dim} variables, such as a MonomialBasis")
        shape = () if self.mapping == "identity" else (dim,)
        if prebasis.value_shape != shape:
            raise ElementError(
                f"the {self.mapping} mapping needs a prebasis with values of shape {shape}, but that of {self} has "
                f"{prebasis.value_shape}. For a vector of scalar elements, build one and call its with_value_type"
            )
        if len(prebasis) != num_dofs:
            raise ElementError(f"{self} has {num_dofs} dofs for a space of {len(prebasis)} functions")
        return prebasis

    def _detect_degree(self) -> int | None:
        for degree in range(_HIGHEST_DETECTED_DEGREE + 1):
            points, weights = collapsed_rule(self.polytope, 2 * degree + 6)
            values = self.shapefuns.tabulate(points).reshape(len(points), -1)
            modes = OrthogonalBasis(self.polytope.factors, degree).tabulate(points)
            if abs(values - modes @ ((modes.T * weights) @ values)).max() < TOLERANCE * abs(values).max():
                return degree
        return None

    def _dofs_determine_trace(self, facet: int) -> bool:
        """Whether the shape functions of the dofs away from a facet have no trace on it."""
        cell = self.polytope
        frame = FaceFrame.of(cell, cell.dim - 1, facet, self.mapping)
        away = [
            dof
            for d, faces in enumerate(self.face_dofs)
            for vertices, dofs in zip(cell.faces(d), faces, strict=True)
            if not set(vertices) <= set(frame.vertices)
            for dof in dofs
        ]
        points = cell.embed(frame.vertices, frame.face, collapsed_rule(frame.face, 2 * self.degree)[0])
        return bool(abs(frame.trace(self.shapefuns.tabulate(points))[:, away]).max(initial=0) < 1e-7)


class CiarletElement(ReferenceFE):
    """An element given by its parts."""

    def __init__(
        self,
        polytope: Polytope,
        prebasis: Basis,
        owned_dofs: Callable[[int, int], Sequence[Dof]],
        mapping: str = "identity",
    ) -> None:
        self.polytope, self.mapping = polytope, mapping
        self._prebasis, self._owned_dofs = prebasis, owned_dofs

    def prebasis(self) -> Basis:
        return self._prebasis

    def owned_dofs(self, d: int, i: int) -> Sequence[Dof]:
        return self._owned_dofs(d, i)

    def __repr__(self) -> str:
        return f"the custom {self.polytope} element"


class BlockedElement(ReferenceFE):
    """A scalar element in each independent component of a value: dof `component * base.num_dofs + j` is its dof j."""

    def __init__(self, base: ReferenceFE, value_type: ValueType) -> None:
        self._base, self.value_type, self.block_size = base, value_type, value_type.num_components
        self.polytope, self.family, self.nodes = base.polytope, base.family, None
        self.order, self.degree, self.conformity = base.order, base.degree, base.conformity
        self.shapefuns = ComponentBasis(base.shapefuns, value_type)
        offsets = range(0, self.num_dofs, base.num_dofs)
        self.face_dofs = tuple(
            tuple(tuple(offset + dof for offset in offsets for dof in dofs) for dofs in faces)
            for faces in base.face_dofs
        )

    @property
    def base(self) -> ReferenceFE:
        return self._base

    @property
    def num_dofs(self) -> int:
        return self.block_size * self.base.num_dofs

    @cached_property
    def dofs(self) -> DofBasis:
        return DofBasis(self.base.dofs.points, component_weights(self.base.dofs.weights, self.value_type))

    def prebasis(self) -> Basis:
        return ComponentBasis(self.base.prebasis(), self.value_type)

    def owned_dofs(self, d: int, i: int) -> Sequence[Dof]:
        return [self.dofs[dof] for dof in self.face_dofs[d][i]]

    def face_transformation(self, d: int, i: int, orientation: int) -> np.ndarray:
        return np.kron(np.eye(self.block_size), self.base.face_transformation(d, i, orientation)) + 0.0

    def __repr__(self) -> str:
        return f"{self.base!r}.with_value_type({self.value_type})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.base.with_value_type, (self.value_type,)
