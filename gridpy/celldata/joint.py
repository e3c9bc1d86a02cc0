"""Several integrands as one expression, so that they share their data, their geometry and their common terms."""

import functools
from collections.abc import Sequence
from itertools import chain
from typing import Any

from gridpy.celldata.expression import Expression
from gridpy.celldata.lowering import Lowered, Shape, Term
from gridpy.celldata.placement import Group
from gridpy.celldata.tables import Frame
from gridpy.celldata.terminals import Source
from gridpy.tracing.complex_parts import Part
from gridpy.tracing.graph import share_terms, substitute
from gridpy.tracing.scalar import Parameter, Scalar, Traced, leaf

_Indices = tuple[int, ...]


def can_join(first: Expression, second: Expression) -> bool:
    """Whether two scalar integrands on one domain group its cells alike, and are both real or both complex."""
    places = [{use.place.key for use in expression.uses} for expression in (first, second)]
    return places[0] == places[1] and first.derive()[0].is_complex == second.derive()[0].is_complex


class JointExpression(Expression):
    """Component k is the integrand `members[k]`. The sources of the first member keep their indices."""

    def __init__(self, members: Sequence[Expression]) -> None:
        super().__init__(members[0].domain, [])
        self._members = members
        self._sources = tuple(tuple(self._use(use.terminal, use.place) for use in member.uses) for member in members)
        positions: dict[Any, int] = {}
        self._positions = tuple(
            tuple(positions.setdefault((type(number) is complex, number), len(positions)) for number in member.numbers)
            for member in members
        )
        self.numbers = [number for _, number in positions]

    def derive(self, group: Group | None = None) -> tuple[Lowered, tuple[Frame, ...]]:
        lowered, own_frames = zip(*(member.derive(group) for member in self._members), strict=True)
        frames = dict(zip(chain(*self._sources), chain(*own_frames), strict=True))
        return _joined(lowered, self._sources, self._positions), tuple(frames[k] for k in range(len(frames)))


def _renamed_terms(member: Lowered, component: int, indices: _Indices, positions: _Indices) -> list[Term]:
    def renamed(symbol: Any) -> Any:
        if isinstance(symbol, Part):
            return Part(renamed(symbol[0]), symbol[1])
        if isinstance(symbol, Parameter):
            return symbol._replace(position=positions[symbol.position])
        return symbol._replace(source=indices[symbol.source]) if isinstance(symbol, Shape) else symbol

    def renamed_leaf(node: Traced) -> Scalar:
        return leaf(renamed(node.data), node.is_complex)

    parts = substitute([part for term in member.terms for part in term.parts], renamed_leaf)
    return [
        Term(component, renamed(term.test), renamed(term.trial), (parts[2 * k], parts[2 * k + 1]))
        for k, term in enumerate(member.terms)
    ]


@functools.lru_cache(maxsize=256)
def _joined(members: tuple[Lowered, ...], indices: tuple[_Indices, ...], positions: tuple[_Indices, ...]) -> Lowered:
    sources: dict[int, Source] = {}
    terms: list[Term] = []
    for k, member in enumerate(members):
        for index, source in zip(indices[k], member.sources, strict=True):
            sources[index] = source._replace(geometry=indices[k][source.geometry])
        terms += _renamed_terms(member, k, indices[k], positions[k])
    parts = share_terms([part for term in terms for part in term.parts])
    terms = [term._replace(parts=(parts[2 * k], parts[2 * k + 1])) for k, term in enumerate(terms)]
    is_complex = any(member.is_complex for member in members)
    return Lowered(tuple(sources[k] for k in range(len(sources))), terms, len(members), None, is_complex, True)
