"""Adding parts to a vector or to a CSR matrix, with what is found out on the way kept for the next time."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from gridpy._caching import RecentResults
from gridpy.assembly.parts import Part, any_reads
from gridpy.assembly.pattern import Pattern
from gridpy.assembly.threads import run_in_threads, spread_out, threads_for
from gridpy.errors import ArgumentError, FormError
from gridpy_ext.cell_loop import Step
from gridpy_ext.ordering import block_followers
from gridpy_ext.scatter import AddToMatrix, AddToVector, Scatter

_ASSEMBLIES_REMEMBERED = 4  # the forms of an operator take turns, but ever new domains must not pile their ids up
_FEWEST_BLOCKS_A_THREAD = 3

_Additions = list[tuple[Part, list[Step]]]


@contextlib.contextmanager
def spoilt_on_failure(*results: Any) -> Iterator[None]:
    """Half of an assembly must not pass for the whole."""
    try:
        yield
    except BaseException:
        for array in (result.data if issparse(result) else result for result in results):
            if isinstance(array, np.ndarray) and array.flags.writeable:
                array[:] = np.nan
        raise


def complex_into_real() -> FormError:
    return FormError("the form is complex, but the array to refill is real: build the spaces with dtype=complex")


def check_refillable(matrix: Any, shape: tuple[int, int]) -> None:
    if getattr(matrix, "format", None) != "csr" or matrix.shape != shape:
        raise ArgumentError(f"the matrix to refill must be a CSR array of shape {shape}")


def _check_fits(parts: Sequence[Part], dtype: Any) -> None:
    if dtype not in (np.float64, np.complex128):
        raise ArgumentError(f"cannot assemble into an array of {dtype}: it must be of float or complex")
    if dtype != np.complex128 and any(part.is_complex for part in parts):
        raise complex_into_real()


def _pattern_key(part: Part) -> Any:
    return *part.id_keys, part.rows.tobytes(), part.columns.tobytes()


def _with_targets(part: Part, array: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The sources of the real, and of any imaginary parts, each with the view of `array` that they are added to."""
    return [(sources, array.imag if k else array.real) for k, sources in enumerate(part.sources)]


def _in_columns(vector: np.ndarray) -> np.ndarray:
    return vector[:, None].view(float)


def _to_matrix(
    parts: Sequence[Part], pattern: Pattern, matrix: csr_array, lifting: tuple[np.ndarray, np.ndarray] | None = None
) -> _Additions:
    liftings: list[tuple[np.ndarray, ...]] = [(), ()]
    if lifting:
        vector, fixed = lifting
        factors = (1, 1j) if vector.dtype.kind == "c" else (1,)
        liftings = [(_in_columns(vector), _in_columns(factor * fixed)) for factor in factors]
    additions: _Additions = []
    for part in parts:
        steps: list[Step] = [
            AddToMatrix(sources[entries], scatter, into, *lift)
            for (sources, into), lift in zip(_with_targets(part, matrix.data), liftings, strict=False)
            for entries, scatter in pattern.scatters[_pattern_key(part)]
        ]
        additions.append((part, steps))
    return additions


class Scattering:
    """Assembles into vectors and matrices of one `shape`. `dtype` is complex if they are to be so for any parts."""

    def __init__(self, shape: tuple[int, int], dtype: Any) -> None:
        self.shape, self._dtype = shape, dtype
        self._kept = RecentResults(_ASSEMBLIES_REMEMBERED)
        self._pattern: Pattern | None = None

    def dtype_for(self, parts: Sequence[Part]) -> Any:
        return complex if any(part.is_complex for part in parts) else self._dtype

    def ids(self, part: Part, axis: int) -> np.ndarray:
        def checked_ids() -> np.ndarray:
            ids, size = self._new_ids(part, axis), self.shape[axis]
            if ids.max() >= size:
                raise ArgumentError(f"the dof id {ids.max()} is beyond the {size} {('rows', 'columns')[axis]}")
            return ids

        return self._kept.get(self._id_key(part, axis), checked_ids)

    def end_assembly(self) -> None:
        self._kept.end_round()

    def vector(self, parts: Sequence[Part], out: np.ndarray | None, dtype: Any = None) -> np.ndarray:
        vector = self._checked_vector(parts, out, dtype or self.dtype_for(parts))
        with spoilt_on_failure(vector):
            vector[:] = 0
            self._add(self._to_vector(parts, vector))
        return vector

    def matrix(self, parts: Sequence[Part], out: Any) -> csr_array:
        matrix = self._checked_matrix(parts, out, self.dtype_for(parts))
        pattern = self._pattern_for(parts)
        with spoilt_on_failure(matrix):
            pattern.clear(matrix)
            self._add(_to_matrix(parts, pattern, matrix))
        return matrix

    def system(
        self, matrix_parts: Sequence[Part], vector_parts: Sequence[Part], fixed_values: Any, out: tuple[Any, Any]
    ) -> tuple[csr_array, np.ndarray]:
        """Both at once. What the dofs with `fixed_values` contribute is taken off the vector, unless those are None."""
        is_lifted = fixed_values is not None
        vector_dtype = self.dtype_for([*vector_parts, *matrix_parts] if is_lifted else vector_parts)
        vector = self._checked_vector(vector_parts, out[1], vector_dtype, matrix_parts)
        matrix = self._checked_matrix(matrix_parts, out[0], vector.dtype if is_lifted else self.dtype_for(matrix_parts))
        if is_lifted and vector.dtype != matrix.dtype:
            raise ArgumentError(f"the matrix to refill is of {matrix.dtype}, but the vector of {vector.dtype}")
        lifting = (vector, np.ascontiguousarray(fixed_values, vector.dtype)) if is_lifted else None
        pattern = self._pattern_for(matrix_parts)
        with spoilt_on_failure(matrix, vector):
            pattern.clear(matrix)
            vector[:] = 0
            self._add(self._to_vector(vector_parts, vector) + _to_matrix(matrix_parts, pattern, matrix, lifting))
        return matrix, vector

    def _id_key(self, part: Part, axis: int) -> Hashable:
        return part.id_keys[axis]

    def _new_ids(self, part: Part, axis: int) -> np.ndarray:
        return part.ids(axis)

    def _checked_vector(
        self, parts: Sequence[Part], out: np.ndarray | None, dtype: Any, beside: Sequence[Part] = ()
    ) -> np.ndarray:
        vector = np.empty(self.shape[0], dtype) if out is None else out
        if not isinstance(vector, np.ndarray) or vector.shape != self.shape[:1] or not vector.flags.carray:
            raise ArgumentError(f"the vector to refill must be a contiguous, writable array of shape {self.shape[:1]}")
        _check_fits(parts, vector.dtype)
        if out is not None and any_reads([*parts, *beside], out):
            raise ArgumentError("the vector to refill holds values that the form reads: refill another array")
        return vector

    def _checked_matrix(self, parts: Sequence[Part], out: Any, dtype: Any) -> csr_array:
        matrix = csr_array(self.shape, dtype=dtype) if out is None else out
        check_refillable(matrix, self.shape)
        _check_fits(parts, matrix.dtype)
        return matrix

    def _to_vector(self, parts: Sequence[Part], vector: np.ndarray) -> _Additions:
        return [
            (part, [AddToVector(sources, self.ids(part, 0), into) for sources, into in _with_targets(part, vector)])
            for part in parts
        ]

    def _pattern_for(self, parts: Sequence[Part]) -> Pattern:
        pattern, keys = self._pattern, [_pattern_key(part) for part in parts]
        if pattern is None or not pattern.is_intact or any(key not in pattern.scatters for key in keys):
            scatters = {key: self._scatters(part) for key, part in dict(zip(keys, parts, strict=True)).items()}
            num_entries = sum(part.num_cells * len(part.rows) for part in parts)
            self._pattern = pattern = Pattern(scatters, self.shape, num_entries)
        return pattern

    def _scatters(self, part: Part) -> list[tuple[slice, Scatter]]:
        """One for each test field, so that one field's long rows do not widen the offsets of the others."""
        found = []
        for first, stop in pairwise(part.field_starts):
            starts = np.searchsorted(part.rows, np.arange(first, stop + 1))
            entries, ids = slice(starts[0], starts[-1]), (self.ids(part, 0), self.ids(part, 1))
            found.append((entries, Scatter(*ids, starts - starts[0], part.columns[entries], first)))
        return found

    def _add(self, additions: _Additions) -> None:
        """Compute the values of each origin once, for all the parts that it has."""
        by_origin: dict[int, tuple[list[Part], list[Step]]] = {}
        for part, steps in additions:
            parts, all_steps = by_origin.setdefault(id(part.origin), ([], []))
            parts.append(part)
            all_steps += steps
        for parts, steps in by_origin.values():
            self._run(parts, tuple(steps))
        self.end_assembly()

    def _run(self, parts: Sequence[Part], steps: tuple[Step, ...]) -> None:
        part, size = parts[0], parts[0].passed_block_size
        order = spread_out(-(-part.num_cells // size))

        def work(tasks: Iterator[int]) -> None:
            workspace = part.workspace(is_passed=True)
            for task in tasks:
                start = int(order[task]) * size
                part.pass_to(steps, workspace, slice(start, start + size))

        count = 1 if part.calls_python else threads_for(len(order) // _FEWEST_BLOCKS_A_THREAD)
        if count <= 1:
            return work(iter(range(len(order))))
        rows = {own.id_keys[0]: self.ids(own, 0) for own in parts}

        def find_followers() -> list[list[int]]:
            return block_followers(np.hstack(list(rows.values())) if len(rows) > 1 else self.ids(part, 0), size, order)

        run_in_threads(work, self._kept.get(("followers", size, *rows), find_followers), count)
