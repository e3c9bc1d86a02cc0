"""Scalars that record the arithmetic done on them, as a graph whose operands are nodes or plain numbers."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from gridpy.errors import FormError
from gridpy_ext.graph import ordered_nodes
from gridpy_ext.nodes import Node, add, as_scalar, is_complex, is_zero, multiply, negative, subtract

Scalar: TypeAlias = Any  # a Traced or a Python number
_LARGEST_EXPANDED_POWER = 16


class UntraceableError(FormError):
    """Code needed the numerical value of a traced scalar."""


class Parameter(NamedTuple):
    """The symbol of a number that a `Structure` leaves open."""

    position: int
    is_zero: bool


class _ThreadState(threading.local):
    decide: Callable[[Traced], bool] | None = None  # answers `if`, while branches are being explored
    refusals: int = 0  # counted, so that code which swallows the exception is still found out
    arrays: int = 0  # how often a traced scalar has gone into a NumPy array


thread_state = _ThreadState()


def refuse(what: str) -> NoReturn:
    """Stop a trace that asks for a number."""
    thread_state.refusals += 1
    raise UntraceableError(f"{what} needs a number, but got a symbolic value: use NumPy's functions or gp.where")


def divide(a: Scalar, b: Scalar) -> Scalar:
    if is_zero(a):
        return 0
    if type(b) is not Traced and b != 0 and type(b) is not complex and abs(math.frexp(b)[0]) == 0.5:
        return multiply(a, 1 / b)  # exact for a power of two
    return node("divide", a, b)


def power(base: Scalar, exponent: Scalar) -> Scalar:
    if type(base) is not Traced or type(exponent) not in (int, float):
        return node("power", base, exponent)
    # Even powers of a magnitude are smooth at zero, which the chain rule through the magnitude would miss.
    if base.op == "magnitude" and exponent % 2 == 0:
        return power(base.args[0], exponent / 2)
    if base.op == "absolute" and exponent % 2 == 0:
        return power(squared_magnitude(base.args[0]), exponent / 2)
    if exponent == 0.5:
        return sqrt(base)
    if not abs(exponent) <= _LARGEST_EXPANDED_POWER or exponent != int(exponent):
        return node("power", base, exponent)
    if exponent <= 0:
        return divide(1, power(base, -exponent)) if exponent else 1
    half = power(base, int(exponent) // 2)
    return multiply(multiply(half, half), base if exponent % 2 else 1)


def sqrt(a: Scalar) -> Scalar:
    return node("magnitude" if is_least_at_zero(a) else "sqrt", a)


def _constant(a: Scalar) -> Scalar:
    """The number that `a` is, 0 or 1 for a `Parameter` that is zero or not, or None if it varies."""
    return a if type(a) is not Traced else int(not a.data.is_zero) if type(a.data) is Parameter else None


def _summands(y: Traced) -> tuple[Scalar, ...]:
    """The terms of a sum, or what a constant scales."""
    if y.op in ("multiply", "divide") and _constant(y.args[1]) is not None:
        return y.args[:1]
    if y.op == "multiply" and _constant(y.args[0]) is not None:
        return y.args[1:]
    return y.args if y.op == "add" else ()


def is_least_at_zero(a: Scalar) -> bool:
    """Whether `a` is a sum of squares, magnitudes and positive parts, so that it is flat or has a kink where it is 0.

    A root of it has the slope zero there, as a norm has, and not infinity times zero.
    """

    def qualifies(y: Traced) -> bool:
        if terms := _summands(y):
            return all(type(term) is Traced for term in terms)
        if y.op in ("maximum", "where"):
            return any(_constant(choice) == 0 for choice in y.args[-2:])
        return y.op in ("magnitude", "absolute") or (y.op == "multiply" and y.args[0] is y.args[1])

    return type(a) is Traced and not a.is_complex and all(map(qualifies, ordered_nodes([a], _summands)))


def where(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    if type(condition) is not Traced:
        return a if condition else b
    if a is b or (is_zero(a) and is_zero(b)):
        return a
    if condition.is_complex:
        condition = node("absolute", condition)
    return Traced("where", (condition, a, b), is_complex(a) or is_complex(b))


def squared_magnitude(a: Scalar) -> Scalar:
    re, im = node("real", a), node("imag", a)
    return add(multiply(re, re), multiply(im, im))


_REAL_VALUED = {"absolute", "real", "imag", "less", "less_equal", "equal"}
_NEEDS_ORDER = {"less", "less_equal", "maximum", "minimum", "floor", "ceil", "rint", "trunc", "remainder", "arctan2"}


def numpy_function(op: str) -> Callable[..., Any]:
    """The NumPy function that computes a primitive operation."""
    return np.sqrt if op == "magnitude" else getattr(np, op)


def node(op: str, *args: Scalar) -> Scalar:
    """The primitive operation `op`, named as in NumPy. "magnitude" is a square root whose slope at zero is zero."""
    if not any(type(arg) is Traced for arg in args):
        with np.errstate(all="ignore"):
            return as_scalar(numpy_function(op)(*(arg * 1.0 for arg in args))) if op != "imag" else _imag(args[0])
    if not any(map(is_complex, args)):
        return args[0] if op in ("real", "conjugate") else 0 if op == "imag" else Traced(op, args, False)
    if op in _NEEDS_ORDER:
        raise FormError(f"{op} has no meaning for complex values: take gp.real, gp.imag or abs first")
    return Traced(op, args, op not in _REAL_VALUED)


def _imag(number: complex) -> Scalar:
    return number.imag if type(number) is complex else 0


_FOLDING: dict[str, Callable[..., Scalar]] = {f.__name__: f for f in (add, subtract, multiply, divide, negative, where)}
_FOLDING |= {"power": power, "sqrt": sqrt}


def apply(op: str, *args: Scalar) -> Scalar:
    """The primitive operation `op`, with zeros and ones folded."""
    fold = _FOLDING.get(op)
    return fold(*args) if fold else node(op, *args)


def leaf(symbol: Hashable, complex_valued: bool = False) -> Traced:
    """An input of the graph. Leaves with equal symbols are the same input."""
    return Traced("leaf", (), complex_valued, symbol)


def _binary(function: Callable[[Scalar, Scalar], Scalar], reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Traced, other: Any) -> Any:
        other = as_scalar(other)
        if other is None:
            return NotImplemented
        return function(other, self) if reflected else function(self, other)

    return method


def _through(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    return _binary(lambda a, b: ufunc(a, b), reflected)


class Traced(Node):
    """A node of the graph: `op` applied to `args`, with `data` for the operations that need more.

    Besides the primitives there are "leaf" (data is its symbol), "alias" (the value of its first argument, see
    `derivatives`), and "call" with its "item"s (see `opaque`). Nodes are immutable, and are told apart by `id`.
    """

    __slots__ = ()
    shape = ()
    ndim = 0

    __truediv__, __rtruediv__ = _binary(divide), _binary(divide, True)
    __pow__, __rpow__ = _binary(power), _binary(power, True)
    __mod__, __rmod__ = _through(np.remainder), _through(np.remainder, True)
    __floordiv__, __rfloordiv__ = _through(np.floor_divide), _through(np.floor_divide, True)
    __lt__, __gt__ = _through(np.less), _through(np.greater)
    __le__, __ge__ = _through(np.less_equal), _through(np.greater_equal)
    __eq__, __ne__ = _through(np.equal), _through(np.not_equal)
    __and__ = __rand__ = _through(np.logical_and)
    __or__ = __ror__ = _through(np.logical_or)
    __xor__ = __rxor__ = _through(np.logical_xor)

    def __pos__(self) -> Traced:
        return self

    def __abs__(self) -> Scalar:
        return node("absolute", self)

    def __invert__(self) -> Scalar:
        return node("equal", self, 0)

    @property
    def real(self) -> Scalar:
        return node("real", self)

    @property
    def imag(self) -> Scalar:
        return node("imag", self)

    def __bool__(self) -> bool:
        if thread_state.decide is None:
            refuse("`if`")
        return thread_state.decide(self)

    def __float__(self) -> NoReturn:
        refuse("this function")

    __int__ = __index__ = __complex__ = __hash__ = __floor__ = __ceil__ = __trunc__ = __float__

    def __round__(self, digits: int | None = None) -> NoReturn:
        refuse("round")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        from gridpy.tracing.numpy_functions import trace_ufunc

        return trace_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        from gridpy.tracing.numpy_functions import trace_array_function

        return trace_array_function(function, types, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        thread_state.arrays += name.startswith("__array_")  # NumPy asks this of whatever it makes an array of
        # A ufunc on an object array calls the method of its own name on each entry.
        ufunc = np.__dict__.get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(f"a traced scalar has no attribute {name!r}")
        return lambda *others: ufunc(self, *others)

    def __repr__(self) -> str:
        return f"<traced {self.data if self.op == 'leaf' else self.op}>"
