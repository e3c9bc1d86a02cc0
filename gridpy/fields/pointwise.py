"""Applying a user's Python function to traced values: by tracing it if possible, else as an opaque call."""

from __future__ import annotations

import contextlib
import dis
import functools
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gridpy.errors import FormError, GridpyError, ShapeError
from gridpy.fields.object_arrays import mistakes_complex_for_real
from gridpy.fields.randomness import draws_numbers
from gridpy.tensorvalues.multivalue import MultiValue, as_value, entries_of, shape_of, tensor
from gridpy.tensorvalues.operators import Deferred
from gridpy.tracing.branches import trace_branches
from gridpy.tracing.graph import ordered_nodes
from gridpy.tracing.interpreter import has_array_leaves, interpret
from gridpy.tracing.opaque import OpaqueCall, record_call
from gridpy.tracing.scalar import Scalar, Traced, UntraceableError, as_scalar, is_complex, thread_state
from gridpy_ext.nodes import count_complex_nodes

Sampler = Callable[[Sequence[Scalar], bool], Sequence[complex]]  # the flag: whether it is more than a check
_PROBE_SIZE = 7  # unlike any tensor's size, so that a batch cannot pass for a value


def _sample(scalars: Sequence[Scalar], is_needed: bool = False) -> Sequence[complex]:
    # A field may be called on an array of points while a form is being traced.
    if _state.sampler and not has_array_leaves(scalars):
        return _state.sampler(scalars, is_needed)
    return [np.ravel(value)[0].item() for value in interpret(scalars)]


class _ThreadState(threading.local):
    sampler: Sampler | None = None


_state = _ThreadState()


@contextlib.contextmanager
def sampling_with(sampler: Sampler) -> Iterator[None]:
    """Say how to get values of traced scalars at one point of the domain, to learn what an opaque function returns."""
    outer, _state.sampler = _state.sampler, sampler
    try:
        yield
    finally:
        _state.sampler = outer


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def trace_function(function: Callable[..., Any], args: Sequence[Any], name: str, may_be_random: bool = False) -> Any:
    """The value of `function(*args)`, for values with traced components."""
    inputs = [entry for arg in args for entry in entries_of(arg)]
    if not any(type(entry) is Traced for entry in inputs):
        return _as_result(function(*args), name)
    try:
        complex_nodes, arrays = count_complex_nodes(), thread_state.arrays
        value = _trace(function, args, name)
        if draws_numbers(function, lambda: _trace(function, args, name)):
            raise UntraceableError("it draws random numbers")
        has_complex = count_complex_nodes() > complex_nodes or any(map(is_complex, inputs))
        has_arrays = thread_state.arrays > arrays
        if (has_complex or has_arrays) and mistakes_complex_for_real(lambda: _trace(function, args, name), has_arrays):
            raise UntraceableError("NumPy takes an array of symbolic values for real: use gp.real, gp.imag or gp.norm")
        if has_complex:
            _check_at_sample(function, args, value, name)
        if may_be_random and _numbers(value, inputs) != _numbers(_trace(function, args, name), inputs):
            raise UntraceableError("it gives another result each time")
        return value
    except Exception as error:  # whatever it was, the call with numbers below raises it again if it is real
        failure = error
    try:
        sample = _sample(inputs, True)
    except FormError as error:
        if isinstance(failure, GridpyError) and not isinstance(failure, UntraceableError):
            raise failure from None
        raise FormError(f"{name} can only be called with numbers ({failure}), but {error}") from failure
    call = _PythonCall(_frozen(function), args, sample, name)
    if draws_numbers(function, lambda: call._at_point(sample)):
        call._takes_arrays = False  # one draw could pass for a whole array
    return tensor(call.shape, record_call(call, inputs))


def _as_result(result: Any, name: str) -> Any:
    if result is None:
        raise FormError(f"{name} returned None: is a `return` missing?")
    value = as_value(result)
    if isinstance(value, Deferred):
        raise FormError(f"{name} returned a field, not a value: call the field at the point, or pass it as an argument")
    return value


def _trace(function: Callable[..., Any], args: Sequence[Any], name: str) -> Any:
    results: list[Any] = []

    def run() -> Sequence[Scalar]:
        results.append(_as_result(function(*args), name))
        return entries_of(results[-1])

    entries = trace_branches(run)
    if any(shape_of(result) != shape_of(results[0]) for result in results):
        raise UntraceableError("its branches return different shapes")
    if any(as_scalar(entry) is None for entry in entries):
        raise UntraceableError("it returns arrays as components")
    return results[0] if len(results) == 1 else tensor(shape_of(results[0]), entries)


def _check_at_sample(function: Callable[..., Any], args: Sequence[Any], value: Any, name: str) -> None:
    """Compare with a call on numbers, for code that tells complex from real in a way that is not watched for."""
    inputs = [entry for arg in args for entry in entries_of(arg)]
    try:
        sample = _sample([*inputs, *entries_of(value)])
        with np.errstate(all="ignore"):
            expected = _PythonCall(function, args, sample[: len(inputs)], name).first_value
    except (FormError, ArithmeticError):  # a test function has no values, and Python's numbers do not divide by zero
        return
    wanted, found = np.ravel(expected), np.array(sample[len(inputs) :])
    # A part that is lost or gained altogether is no rounding, however small it is.
    is_lost = np.array([type(entry) is not Traced for entry in entries_of(value)])
    is_gained = (found.imag != 0) & np.isrealobj(wanted)
    if (np.abs(wanted - found) > 1e-6 * np.abs(wanted).max() + 1e-13 * ~(is_lost | is_gained)).any():
        raise UntraceableError("it treats symbolic complex values as real")


def _numbers(value: Any, inputs: Sequence[Scalar]) -> str:
    """The numbers in the graph of `value` above `inputs`, as text because NaN equals nothing."""
    known = {id(entry) for entry in inputs}
    nodes = ordered_nodes(entries_of(value), lambda node: () if id(node) in known else node.args)
    operands = [*entries_of(value), *(arg for node in nodes for arg in node.args)]
    return repr([operand for operand in operands if type(operand) is not Traced])


@functools.lru_cache(maxsize=256)
def _assigns_outer_variables(code: types.CodeType) -> bool:
    return any(step.opname in ("STORE_GLOBAL", "STORE_DEREF") for step in dis.get_instructions(code))


def _frozen(function: Any) -> Any:
    """`function` with its outer variables bound as they are now, as they would be had it been traced."""
    if isinstance(function, functools.partial):
        return functools.partial(_frozen(function.func), *map(_frozen, function.args), **function.keywords)
    if not isinstance(function, types.FunctionType) or _assigns_outer_variables(function.__code__):
        return function
    try:
        cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
    except ValueError:  # a variable that is not bound yet
        return function
    frozen = types.FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, cells)
    frozen.__kwdefaults__ = function.__kwdefaults__
    return frozen


def _batch_entries(result: Any, order: int) -> list[Any]:
    return [result] if order == 0 else [entry for row in result for entry in _batch_entries(row, order - 1)]


class _PythonCall(OpaqueCall):
    """Calls a function on whole arrays if that agrees with calling it point by point, and point by point if not."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any], sample: Sequence[complex], name: str) -> None:
        self.name, self._function = name, function
        self._kinds = [(shape_of(arg), isinstance(arg, MultiValue) and arg._symmetric) for arg in args]
        self._sizes = [len(entries_of(arg)) for arg in args]
        self.first_value = first = self._at_point(sample)
        self.shape, self.num_results = shape_of(first), len(entries_of(first))
        self.is_complex = any(map(is_complex, entries_of(first)))
        self._takes_arrays: bool | None = None

    def _call(self, inputs: Sequence[Any]) -> Any:
        args, start = [], 0
        for (shape, symmetric), size in zip(self._kinds, self._sizes, strict=True):
            args.append(tensor(shape, inputs[start : start + size], symmetric))
            start += size
        return self._function(*args)

    def _at_point(self, inputs: Sequence[complex]) -> Any:
        result = self._call(inputs)
        if type(result) is float:
            return result
        # SciPy's interpolators wrap one number in an array.
        return _as_result(result.item() if isinstance(result, np.ndarray) and result.size == 1 else result, self.name)

    def _point_by_point(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        values = [self._at_point(point) for point in zip(*(x.tolist() for x in inputs), strict=True)]
        for value in values:
            if shape_of(value) != self.shape:
                raise ShapeError(
                    f"{self.name} returns shape {self.shape} at one point and {shape_of(value)} at another"
                )
        return np.array([entries_of(value) for value in values]).reshape(-1, self.num_results).T

    def _on_arrays(self, inputs: Sequence[np.ndarray]) -> np.ndarray | None:
        """The values from one call, or None if the call fails or differs from pointwise calls at telling points."""
        size = len(inputs[0])
        try:
            entries = _batch_entries(self._call([x.copy() for x in inputs]), len(self.shape))
            values = np.array([np.broadcast_to(entry, size) for entry in entries]).reshape(self.num_results, size) * 1.0
        except Exception:
            return None
        extremes = [pick(row.real) for row in (*inputs, *values) for pick in (np.argmin, np.argmax)]
        checked = np.unique([*extremes[:16], *extremes[-2:], *np.linspace(0, size - 1, _PROBE_SIZE, dtype=int)])
        expected = self._point_by_point([x[checked] for x in inputs])
        return values if np.allclose(values[:, checked], expected, rtol=1e-12, atol=0, equal_nan=True) else None

    def __call__(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        values = None
        with np.errstate(all="ignore"):
            if len(inputs[0]) > 4 * _PROBE_SIZE:
                if self._takes_arrays is None:
                    self._takes_arrays = self._on_arrays([x[:_PROBE_SIZE] for x in inputs]) is not None
                values = self._on_arrays(inputs) if self._takes_arrays else None
            if values is None:
                values = self._point_by_point(inputs)
        if np.iscomplexobj(values) and not self.is_complex:
            if values.imag.any():
                raise FormError(f"{self.name} is real at some points and complex at others: return complex everywhere")
            values = values.real
        return values.astype(complex if self.is_complex else float, copy=False)
