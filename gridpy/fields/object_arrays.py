"""Noticing that a user's function lets NumPy decide whether traced values are complex.

An array of them has the dtype `object`, which NumPy takes for real: its `.real` is itself, its `.imag` is zero, and
`norm` does not conjugate. The entries are never asked, so the code is watched as it runs. No value is looked at, which
might be zero where it is sampled.
"""

import dis
import functools
import itertools
import numbers
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from gridpy.tracing.scalar import Traced

_PARTS = ("real", "imag")
_COMPLEX_TYPES = frozenset(("complex", "Complex", "complex128", "complexfloating"))
# Names in those of NumPy's functions that go by the dtype. `correlate2` conjugates numbers, but not objects.
_NUMPY_DECIDES = frozenset((*_PARTS, "complexfloating", "isComplexType", "iscomplexobj", "isrealobj", "correlate2"))


def _holds_complex(value: Any) -> bool:
    """Whether `value` is or holds a complex scalar, and would make an array of objects."""

    def entries(item: Any) -> list[Any]:
        if isinstance(item, np.ndarray) and item.dtype == object:
            item = list(item.flat)
        return [entry for part in item for entry in entries(part)] if isinstance(item, (list, tuple)) else [item]

    found = entries(value)
    return any(type(entry) is Traced for entry in found) and any(
        entry.is_complex if type(entry) is Traced else isinstance(entry, (complex, np.complexfloating))
        for entry in found
    )


@functools.lru_cache(maxsize=256)
def _readings(code: types.CodeType) -> dict[int, tuple[int | None, str | None]]:
    """Where `code` reads a real or imaginary part: by offset, the line and the variable if it is of a plain one."""
    readings = {}
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for before, step in itertools.pairwise(steps):
        is_attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if (is_attribute or step.opname == "LOAD_CONST") and isinstance(step.argval, str) and step.argval in _PARTS:
            is_plain = is_attribute and before.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and not step.is_jump_target
            readings[step.offset] = step.positions and step.positions.lineno, before.argval if is_plain else None
    return readings


def _variable(frame: types.FrameType, name: str | None) -> Any:
    return name and frame.f_locals.get(name, frame.f_globals.get(name))


def _has_object_array(frame: types.FrameType) -> bool:
    """Whether the code may fill an array entry by entry, which traced scalars do not notice."""
    code = frame.f_code
    values = [*frame.f_locals.values(), *map(frame.f_globals.get, code.co_names)]
    return bool({"object", "object_", "O"} & {*code.co_names, *code.co_consts}) or any(
        isinstance(value, np.ndarray) and value.dtype == object for value in values
    )


class _Watch:
    """Trace functions for `sys.settrace`, and what they have seen."""

    def __init__(self, has_arrays: bool) -> None:
        self.has_arrays, self.went_by_type, self.read_a_part = has_arrays, False, False
        self._unanswered: dict[Any, set[int]] = {}  # by frame, readings that no Python property has answered

    def on_call(self, frame: types.FrameType, event: str, arg: Any) -> Any:
        if frame.f_back in self._unanswered and frame.f_code.co_name in _PARTS:
            self._unanswered[frame.f_back].discard(frame.f_back.f_lasti)  # type: ignore[union-attr]
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in ("numpy", "scipy"):
            return None if _NUMPY_DECIDES.isdisjoint(frame.f_code.co_names) else self._in_numpy(frame, event, arg)
        if package == "gridpy":
            return None
        names = frame.f_code.co_names
        self.went_by_type |= "isinstance" in names and not _COMPLEX_TYPES.isdisjoint(names)
        return self._in_users_code

    def _in_numpy(self, frame: types.FrameType, event: str, arg: Any) -> Any:
        self.went_by_type = self.went_by_type or any(map(_holds_complex, frame.f_locals.values()))
        return self._in_numpy

    def _in_users_code(self, frame: types.FrameType, event: str, arg: Any) -> Any:
        if event == "line":
            for offset, (line, name) in _readings(frame.f_code).items():
                if line == frame.f_lineno and not isinstance(
                    _variable(frame, name), (types.ModuleType, numbers.Number)
                ):
                    self._unanswered.setdefault(frame, set()).add(offset)
        elif event == "return":
            self.read_a_part |= bool(self._unanswered.pop(frame, None))
            self.has_arrays = self.has_arrays or _has_object_array(frame)
        return self._in_users_code


def mistakes_complex_for_real(trace: Callable[[], Any], has_arrays: bool) -> bool:
    """Whether `trace()` may take complex traced values for real. `has_arrays` if it is known to put some in arrays."""
    watch, outer = _Watch(has_arrays), sys.gettrace()
    sys.settrace(watch.on_call)
    try:
        trace()
    finally:
        sys.settrace(outer)
    return watch.went_by_type or (watch.read_a_part and watch.has_arrays)
