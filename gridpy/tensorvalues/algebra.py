"""Tensor algebra, written once over any type of component."""

import functools
import operator
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import Any

import numpy as np

from gridpy.errors import ArgumentError, ShapeError
from gridpy.tensorvalues.multivalue import MultiValue, as_value, entries_of, shape_of, tensor
from gridpy.tensorvalues.operators import implementations, lifted
from gridpy.tracing import scalar
from gridpy.tracing.scalar import Traced


def _parts(value: Any) -> tuple[tuple[int, ...], tuple[Any, ...]]:
    value = as_value(value)
    return shape_of(value), entries_of(value)


def _is_symmetric(value: Any) -> bool:
    return isinstance(value, MultiValue) and value._symmetric


def _total(terms: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, terms)


def _mismatch(what: str, a: tuple[int, ...], b: tuple[int, ...], hint: str = "") -> ShapeError:
    def describe(shape: tuple[int, ...]) -> str:
        return f"a {'vector' if len(shape) == 1 else 'tensor' if shape else 'scalar'} of shape {shape}"

    return ShapeError(f"cannot {what} {describe(a)} and {describe(b)}{hint}")


def _broadcastable(args: tuple[Any, ...]) -> list[Any]:
    """The operands as values. An array is a tensor if it could be one of them, else a batch of scalars."""
    for arg in args:
        if isinstance(arg, np.ndarray):
            break
    else:
        return list(args)
    tensors = [arg for arg in args if isinstance(arg, MultiValue)]
    kinds = {type(entry) for arg in args if not isinstance(arg, np.ndarray) for entry in entries_of(arg)}
    sizes = {size for value in tensors for size in value.shape}

    def is_tensor(array: np.ndarray) -> bool:
        return Traced in kinds or array.ndim == 0 or (np.ndarray not in kinds and array.shape[-1] in sizes)

    return [as_value(arg) if isinstance(arg, np.ndarray) and is_tensor(arg) else arg for arg in args]


@functools.cache
def componentwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` on each component of tensors of one shape; scalars go with every component."""

    def apply(*args: Any) -> Any:
        values = _broadcastable(args)
        tensors = [value for value in values if isinstance(value, MultiValue)]
        if not tensors:
            return function(*values)
        for other in tensors[1:]:
            if other.shape != tensors[0].shape:
                raise _mismatch(f"apply {function.__name__} to", tensors[0].shape, other.shape)
        columns = [value.data if isinstance(value, MultiValue) else repeat(value) for value in values]
        return tensor(tensors[0].shape, list(map(function, *columns)), all(map(_is_symmetric, tensors)))

    apply.__name__ = function.__name__
    return apply


def _additive(function: Callable[[Any, Any], Any], verb: str) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Any:
        if not isinstance(a, MultiValue) and not isinstance(b, MultiValue):
            return function(a, b)
        a, b = as_value(a), as_value(b)
        # A bare zero adds to anything, as the start of sum() must.
        if shape_of(a) != shape_of(b) and not any(type(x) in (int, float) and x == 0 for x in (a, b)):
            raise _mismatch(verb, shape_of(a), shape_of(b))
        return componentwise(function)(a, b)

    apply.__name__ = verb
    return apply


def multiply(a: Any, b: Any) -> Any:
    a, b = _broadcastable((a, b))
    if isinstance(a, MultiValue) and isinstance(b, MultiValue):
        raise _mismatch("multiply", a.shape, b.shape, " with *: use dot (@), inner or outer")
    return componentwise(operator.mul)(a, b)


def divide(a: Any, b: Any) -> Any:
    a, b = _broadcastable((a, b))
    if isinstance(b, MultiValue):
        raise _mismatch("divide", shape_of(a), b.shape, ": the divisor must be a scalar")
    return componentwise(operator.truediv)(a, b)


def _power(a: Any, b: Any) -> Any:
    return np.power(float(a) if type(a) is int else a, b)


def _contract(a: Any, b: Any, count: int, name: str) -> Any:
    """Sum over the last `count` indices of `a` and the first `count` of `b`."""
    (shape_a, x), (shape_b, y) = _parts(a), _parts(b)
    split = len(shape_a) - count
    if split < 0 or shape_a[split:] != shape_b[:count]:
        raise _mismatch(f"take the {name} product of", shape_a, shape_b)
    size = functools.reduce(operator.mul, shape_b[:count], 1)
    width = len(y) // size
    data = [
        _total(map(operator.mul, x[i : i + size], y[j::width])) for i in range(0, len(x), size) for j in range(width)
    ]
    shape = shape_a[:split] + shape_b[count:]
    return tensor(shape, data, count == 2 and len(shape) == 2 and _is_symmetric(a if split else b))


@lifted
def dot(a: Any, b: Any) -> Any:
    """Contract the last index of `a` with the first of `b`, without conjugating. Two scalars multiply."""
    return _contract(a, b, 1 if _parts(a)[0] or _parts(b)[0] else 0, "dot")


@lifted
def double_dot(a: Any, b: Any) -> Any:
    """Contract the last two indices of `a` with the first two of `b`, in order: Σ a[..., i, j] b[i, j, ...]."""
    return _contract(a, b, 2, "double dot")


@lifted
def inner(a: Any, b: Any) -> Any:
    """The sum of the products of corresponding entries of two values of one shape, without conjugating."""
    return _contract(a, b, max(len(_parts(a)[0]), len(_parts(b)[0])), "inner")


@lifted
def outer(a: Any, b: Any) -> Any:
    """The tensor product: `outer(a, b)[i, j]` is `a[i] * b[j]`."""
    return _contract(a, b, 0, "outer")


@lifted
def cross(a: Any, b: Any) -> Any:
    """The cross product: a vector in 3D, and the scalar a[0] b[1] - a[1] b[0] in 2D."""
    (shape_a, x), (shape_b, y) = _parts(a), _parts(b)
    if shape_a != shape_b or shape_a not in ((2,), (3,)):
        raise _mismatch("take the cross product of", shape_a, shape_b)
    if shape_a == (2,):
        return x[0] * y[1] - x[1] * y[0]
    return tensor((3,), [x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] for i in range(3)])


def _square_rows(a: Any, name: str) -> list[tuple[Any, ...]]:
    shape, data = _parts(a)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ShapeError(f"{name} needs a square second-order tensor, but got shape {shape}")
    return [data[i : i + shape[0]] for i in range(0, len(data), shape[0])]


def _cofactor(rows: list[tuple[Any, ...]], i: int, j: int) -> Any:
    if len(rows) == 3:  # cyclic indices need no change of sign
        return rows[i - 2][j - 2] * rows[i - 1][j - 1] - rows[i - 2][j - 1] * rows[i - 1][j - 2]
    minor = _determinant([row[:j] + row[j + 1 :] for k, row in enumerate(rows) if k != i])
    return -minor if (i + j) % 2 else minor


def _determinant(rows: list[tuple[Any, ...]]) -> Any:
    return _total(entry * _cofactor(rows, 0, j) for j, entry in enumerate(rows[0])) if rows else 1


@lifted
def tr(a: Any) -> Any:
    """The trace of a square tensor."""
    return _total(row[i] for i, row in enumerate(_square_rows(a, "tr")))


@lifted
def det(a: Any) -> Any:
    """The determinant of a square tensor."""
    return _determinant(_square_rows(a, "det"))


@lifted
def inv(a: Any) -> Any:
    """The inverse of a square tensor, or the reciprocal of a scalar."""
    if not _parts(a)[0]:
        return 1 / a
    rows = _square_rows(a, "inv")
    size = len(rows)
    cofactors = [_cofactor(rows, j, i) for i in range(size) for j in range(size)]
    determinant = _total(map(operator.mul, rows[0], cofactors[::size]))
    if isinstance(determinant, (int, float, complex)) and determinant == 0:
        raise ArgumentError(f"{as_value(a)!r} is singular, and has no inverse")
    scale = 1 / determinant
    return tensor((size, size), [entry * scale for entry in cofactors], _is_symmetric(a))


@lifted
def sym(a: Any) -> Any:
    """The symmetric part, (a + a.T) / 2."""
    rows = _square_rows(a, "sym")
    size = range(len(rows))
    upper = {(i, j): (rows[i][j] + rows[j][i]) * 0.5 if i < j else rows[i][i] for i in size for j in size[i:]}
    return tensor((len(rows),) * 2, [upper[min(i, j), max(i, j)] for i in size for j in size], True)


@lifted
def norm(a: Any) -> Any:
    """The Euclidean (Frobenius) norm, of complex values too. Its derivative at zero is taken as zero."""
    shape, data = _parts(a)
    if not shape:
        return abs(data[0])
    squares = _total(scalar.squared_magnitude(x) if type(x) is Traced else abs(x) ** 2 for x in data)
    return scalar.node("magnitude", squares) if type(squares) is Traced else squares**0.5


@lifted
def conj(a: Any) -> Any:
    """The complex conjugate."""
    return componentwise(np.conjugate)(a)


@lifted
def real(a: Any) -> Any:
    """The real part."""
    return componentwise(np.real)(a)


@lifted
def imag(a: Any) -> Any:
    """The imaginary part."""
    return componentwise(np.imag)(a)


def _select(condition: Any, a: Any, b: Any) -> Any:
    if any(isinstance(x, np.ndarray) for x in (condition, a, b)):
        return np.where(condition, a, b)
    return scalar.where(*map(scalar.as_scalar, (condition, a, b)))


@lifted
def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` where `condition` holds and `b` elsewhere. The one not chosen may be undefined (NaN) there."""
    return componentwise(_select)(condition, a, b)


def transpose(a: Any) -> Any:
    shape, data = _parts(a)
    if len(shape) == 2:
        return tensor(shape[::-1], [x for j in range(shape[1]) for x in data[j :: shape[1]]], _is_symmetric(a))
    return tensor(shape[::-1], [data[k] for k in np.arange(len(data)).reshape(shape).T.flat], _is_symmetric(a))


def identity(size: int) -> Any:
    """The identity tensor of shape (size, size)."""
    return tensor((size, size), [int(i == j) for i in range(size) for j in range(size)], True)


def _getitem(index: Any) -> Callable[[Any], Any]:
    def getitem(a: Any) -> Any:
        if not isinstance(a, MultiValue):
            raise ShapeError(f"cannot take the component {index!r} of a scalar")
        return a[index]

    return getitem


implementations.update(
    {
        "as_value": as_value,
        "componentwise": componentwise,
        "getitem": _getitem,
        np.add: _additive(operator.add, "add"),
        np.subtract: _additive(operator.sub, "subtract"),
        np.multiply: multiply,
        np.divide: divide,
        np.negative: componentwise(operator.neg),
        np.power: componentwise(_power),
        np.transpose: transpose,
        np.sum: lambda a: _total(_parts(a)[1]),
        **{
            numpy_function: vars(function)["__wrapped__"]
            for numpy_function, function in [
                (np.matmul, dot),
                (np.where, where),
                (np.real, real),
                (np.imag, imag),
                (np.trace, tr),
                (np.linalg.norm, norm),
                (np.linalg.det, det),
                (np.linalg.inv, inv),
            ]
        },
    }
)
