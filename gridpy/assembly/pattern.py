"""The sparsity pattern of a CSR matrix, kept from one assembly to the next."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridpy.assembly.threads import call_in_threads, run_in_threads, threads_for
from gridpy_ext.digest import digest
from gridpy_ext.scatter import Scatter
from gridpy_ext.sparsity import PatternBuilder

_ENTRIES_FOR_A_THREAD = 2**19
_MOST_RANGES = 8  # each has a workspace as long as a row of the dense matrix
_ROWS_BETWEEN_SIGNALS = 16384


def _complete(builder: PatternBuilder) -> None:
    while ranges := [rows for rows in builder.ranges if not rows.is_done]:
        turns = -(-max(rows.num_rows_left for rows in ranges) // _ROWS_BETWEEN_SIGNALS)
        tasks = ranges * turns

        def work(chosen: Iterator[int], tasks: Any = tasks) -> None:
            for task in chosen:
                tasks[task].advance(_ROWS_BETWEEN_SIGNALS)

        followers = [range(k + len(ranges), len(tasks))[:1] for k in range(len(tasks))]
        run_in_threads(work, followers, len(ranges))
        builder.unblock()


def _set_to_zero(values: np.ndarray) -> None:
    count = threads_for(len(values) // _ENTRIES_FOR_A_THREAD)
    shares = (values[len(values) * k // count : len(values) * (k + 1) // count] for k in range(count))
    call_in_threads([partial(share.view(np.uint8).fill, 0) for share in shares], count)


def _digests(indices: np.ndarray) -> list[int]:
    starts = range(0, len(indices), _ENTRIES_FOR_A_THREAD)
    pieces = (indices[start : start + _ENTRIES_FOR_A_THREAD].view(np.uint8) for start in starts)
    return call_in_threads([partial(digest, piece) for piece in pieces], threads_for(len(starts) // 2))


class Pattern:
    """The entries of a matrix of `shape` that `scatters` add to. Together they have `num_entries` cell entries.

    Under each key is a Scatter for each of some slices of a cell's entries.
    """

    def __init__(
        self, scatters: dict[Any, list[tuple[slice, Scatter]]], shape: tuple[int, int], num_entries: int
    ) -> None:
        num_ranges = threads_for(min(num_entries // _ENTRIES_FOR_A_THREAD, _MOST_RANGES))
        listed = [scatter for own in scatters.values() for _, scatter in own]
        builder = PatternBuilder(listed, *shape, num_ranges, partial(call_in_threads, count=num_ranges))
        _complete(builder)
        self.scatters = scatters
        self._arrays = builder.finish()  # indptr and indices
        self._digests = list(map(_digests, self._arrays))
        self._num_handed_out = itertools.count()  # so that of several threads only one is the first

    @property
    def is_intact(self) -> bool:
        """The first matrix shares the index arrays, and its owner may have changed them."""
        return list(map(_digests, self._arrays)) == self._digests

    def clear(self, matrix: csr_array) -> None:
        """Make `matrix` a zero matrix with this pattern, keeping its arrays if it has the pattern already."""
        has_pattern = all(
            found is own or _digests(np.ascontiguousarray(found, own.dtype)) == digests
            for found, own, digests in zip((matrix.indptr, matrix.indices), self._arrays, self._digests, strict=True)
        )
        if has_pattern and matrix.data.shape == matrix.indices.shape and matrix.data.flags.carray:
            return _set_to_zero(matrix.data)
        matrix.data = np.zeros(len(self._arrays[1]), matrix.dtype)
        is_first = not next(self._num_handed_out)
        matrix.indptr, matrix.indices = (own if is_first else own.copy() for own in self._arrays)
        matrix.has_canonical_format = True
