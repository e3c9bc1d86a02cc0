"""NumPy's functions on traced scalars: as primitives, in terms of primitives, or as opaque calls."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridpy.tracing.opaque import UfuncCall, record_call
from gridpy.tracing.scalar import (
    Scalar,
    Traced,
    apply,
    as_scalar,
    is_complex,
    multiply,
    node,
    refuse,
    thread_state,
    where,
)

_ANY_SCALARS = "add subtract multiply divide negative power sqrt exp log sin cos tan sinh cosh tanh absolute conjugate"
_REAL_ONLY = "cbrt expm1 log1p arcsin arccos arctan arcsinh arccosh arctanh sign"
_ORDERED = "arctan2 floor ceil rint trunc remainder maximum minimum less less_equal equal"


def _truth(a: Scalar) -> Scalar:
    return node("equal", node("equal", a, 0), 0)


_RULES: dict[str, Callable[..., Scalar]] = {
    **{op: partial(apply, op) for op in f"{_ANY_SCALARS} {_REAL_ONLY} {_ORDERED}".split()},
    "positive": lambda a: a,
    "square": lambda a: apply("power", a, 2),
    "reciprocal": lambda a: 1 / a,
    "float_power": partial(apply, "power"),
    "fabs": partial(node, "absolute"),
    "exp2": lambda a: apply("power", 2.0, a),
    "log2": lambda a: node("log", a) / math.log(2),
    "log10": lambda a: node("log", a) / math.log(10),
    "hypot": lambda a, b: node("magnitude", a * a + b * b),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "floor_divide": lambda a, b: node("rint", (a - node("remainder", a, b)) / b),
    "heaviside": lambda a, at_zero: where(node("equal", a, 0), at_zero, (node("sign", a) + 1) / 2),
    "clip": lambda a, low, high: node("minimum", node("maximum", a, low), high),
    "greater": lambda a, b: node("less", b, a),
    "greater_equal": lambda a, b: node("less_equal", b, a),
    "not_equal": lambda a, b: node("equal", node("equal", a, b), 0),
    "logical_not": lambda a: node("equal", a, 0),
    "logical_and": lambda a, b: multiply(_truth(a), _truth(b)),
    "logical_or": lambda a, b: node("maximum", _truth(a), _truth(b)),
    "logical_xor": lambda a, b: node("absolute", _truth(a) - _truth(b)),
}
_RULES |= {f"bitwise_{name}": _RULES[f"logical_{name}"] for name in ("and", "or", "xor")}
_RULES["invert"] = _RULES["logical_not"]


def _boxed(value: Any) -> np.ndarray:
    """An object array, which NumPy loops over without asking its entries for numbers."""
    thread_state.arrays += 1
    if type(value) is not Traced:
        return np.asarray(value, dtype=object)
    box = np.empty((), dtype=object)
    box[()] = value
    return box


def _is_foreign(value: Any) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, (Traced, np.ndarray))


def trace_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """`ufunc` of scalars gives a scalar, and of scalars and arrays an object array."""
    if any(map(_is_foreign, inputs)):
        return NotImplemented
    if method != "__call__":
        return getattr(ufunc, method)(*map(_boxed, inputs), **kwargs)
    if kwargs or ufunc.nout != 1 or ufunc.signature:
        refuse(f"this use of {ufunc.__name__}")
    scalars = [as_scalar(value) for value in inputs]
    if any(scalar is None for scalar in scalars):
        return np.frompyfunc(ufunc, ufunc.nin, 1)(*map(_boxed, inputs))
    name, complex_input = ufunc.__name__, any(map(is_complex, scalars))
    if name in _RULES and not (complex_input and name in _REAL_ONLY.split()):
        return _RULES[name](*scalars)
    with np.errstate(all="ignore"):
        probe = ufunc(*(s if type(s) is not Traced else 1j if s.is_complex else 1.0 for s in scalars))
    return record_call(UfuncCall(ufunc, scalars, np.iscomplexobj(probe)), [s for s in scalars if type(s) is Traced])[0]


def _clip(a: Scalar, low: Scalar = None, high: Scalar = None) -> Scalar:
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Scalar]] = {
    np.where: where,
    np.clip: _clip,
    np.real: partial(node, "real"),
    np.imag: partial(node, "imag"),
    np.angle: lambda a: node("arctan2", node("imag", a), node("real", a)),
    np.linalg.norm: abs,
    np.zeros_like: lambda a: 0,
    np.ones_like: lambda a: 1,
    np.full_like: lambda a, value: value,
}


def trace_array_function(function: Any, types: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A NumPy function that is no ufunc. Those without a rule run on object arrays, or fail to trace."""
    if not all(issubclass(kind, (Traced, np.ndarray)) for kind in types):
        return NotImplemented
    if function is np.nan_to_num:  # it would hand back an object unchanged
        refuse("nan_to_num")
    rule = _ARRAY_FUNCTIONS.get(function)
    if rule is None or kwargs:
        return function.__wrapped__(*args, **kwargs)
    if all(arg is None or as_scalar(arg) is not None for arg in args):
        return rule(*map(as_scalar, args))
    return np.frompyfunc(rule, len(args), 1)(*map(_boxed, args))
