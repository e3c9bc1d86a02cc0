"""Python's operators and NumPy's functions, defined once for values and for the fields that stand for values."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from gridpy.errors import FormError
from gridpy.tracing.scalar import Traced

# Filled by `algebra`: the value-level function behind each operator and NumPy function.
implementations: dict[Any, Callable[..., Any]] = {}


def is_deferred(value: Any) -> bool:
    """Whether `value` stands for values that depend on the point: a field, or a plain function of x."""
    if isinstance(value, (tuple, list)):
        return any(map(is_deferred, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_deferred, value.flat))
    return isinstance(value, Deferred) or (callable(value) and not isinstance(value, type))


def operate(function: Callable[..., Any], *args: Any) -> Any:
    """`function` of the values of `args`: computed now, or as a field if one of them is a field."""
    args = tuple([arg if callable(arg) or isinstance(arg, Operators) else _prepare(arg) for arg in args])
    owner: Any = None
    for arg in args:
        if isinstance(arg, Deferred):
            if owner is None or arg._priority > owner._priority:
                owner = type(arg)
        elif owner is None and callable(arg):
            owner = Deferred._of_functions
    return function(*args) if owner is None else owner._operate(function, args)


def _prepare(arg: Any) -> Any:
    # Arrays are left for the function to read: as a tensor, or as a batch of scalars.
    return implementations["as_value"](arg) if not isinstance(arg, np.ndarray) or arg.dtype == object else arg


def lifted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of values accept fields, cell fields and plain functions of x as well."""

    @functools.wraps(function)
    def wrapper(*args: Any) -> Any:
        return operate(function, *args)

    return wrapper


def _is_operand(value: Any) -> bool:
    return isinstance(value, (Operators, Traced, int, float, numbers.Number, np.generic, np.ndarray, tuple, list)) or (
        callable(value) and getattr(value, "__array_ufunc__", True) is not None
    )


def _ufunc_implementation(ufunc: np.ufunc) -> Callable[..., Any]:
    return implementations.get(ufunc) or implementations["componentwise"](ufunc)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Any, *other: Any) -> Any:
        if other and not _is_operand(other[0]):
            return NotImplemented
        return operate(_ufunc_implementation(ufunc), *((*other, self) if reflected else (self, *other)))

    return method


class Operators:
    """The arithmetic that values, fields and cell fields share."""

    __slots__ = ()

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __mod__, __floordiv__ = _operator(np.remainder), _operator(np.floor_divide)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __and__ = __rand__ = _operator(np.logical_and)
    __or__ = __ror__ = _operator(np.logical_or)
    __neg__, __pos__ = _operator(np.negative), _operator(np.positive)
    __abs__, __invert__ = _operator(np.absolute), _operator(np.logical_not)

    @property
    def T(self) -> Any:
        """The transpose: the indices in reverse order."""
        return operate(implementations[np.transpose], self)

    @property
    def real(self) -> Any:
        """The real part."""
        return operate(implementations[np.real], self)

    @property
    def imag(self) -> Any:
        """The imaginary part."""
        return operate(implementations[np.imag], self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method == "__call__" and not kwargs and ufunc.nout == 1:
            return operate(_ufunc_implementation(ufunc), *inputs) if all(map(_is_operand, inputs)) else NotImplemented
        return _through_arrays(getattr(ufunc, method), inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        implementation = implementations.get(function)
        if implementation and not kwargs and implementation.__code__.co_argcount == len(args):
            return operate(implementation, *args)
        return _through_arrays(function, args, kwargs)


def _through_arrays(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Any other NumPy function sees tensors as arrays, point by point if there are fields among its arguments."""

    def unwrap(arg: Any) -> Any:
        if isinstance(arg, (tuple, list)):
            return type(arg)(map(unwrap, arg))
        return np.asarray(arg) if isinstance(arg, Operators) else arg

    fields = [k for k, arg in enumerate(args) if is_deferred(arg)]
    if not fields:
        return function(*map(unwrap, args), **{name: unwrap(arg) for name, arg in kwargs.items()})

    def at_point(*values: Any) -> Any:
        filled = dict(enumerate(args)) | dict(zip(fields, values, strict=True))
        return function(*map(unwrap, filled.values()), **kwargs)

    at_point.__name__ = function.__name__
    return Deferred._of_functions._pointwise(at_point)(*(args[k] for k in fields))


class Deferred(Operators):
    """Base class of what stands for a value at each point. Operations on it give another such object."""

    __slots__ = ()
    _priority: ClassVar[int] = 0  # of several kinds among the operands, the highest makes the result
    _of_functions: ClassVar[Any] = None  # the class that plain functions of x become

    @classmethod
    def _operate(cls, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        raise NotImplementedError(f"{cls.__name__} must say how operations on it are represented")

    def __getitem__(self, index: Any) -> Any:
        return operate(implementations["getitem"](index), self)

    def __iter__(self) -> Any:
        raise FormError("a field cannot be unpacked or iterated over: take its components as f[0], f[1]")

    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise FormError(
            "a field is neither true nor false, so `if`, `max` and `min` cannot take it: use gp.where, np.maximum or "
            "np.minimum, or apply a function point by point with gp.Operation"
        )

    def __float__(self) -> float:
        raise FormError(
            "a field is not a number: use NumPy's functions (np.sin, not math.sin), or apply a function point by point "
            "with gp.Operation"
        )
