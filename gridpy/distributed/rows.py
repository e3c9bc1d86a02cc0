"""From the ranks' local matrices to the complete rows that each rank owns, in the two blocks that PETSc stores."""

from typing import Any, NamedTuple

import numpy as np

from gridpy.geometry.ranks import Ranks
from gridpy_ext.submatrix import copy_runs, select_block


class Block(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def _ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The integers of all these ranges, one after another."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + (stops - np.cumsum(lengths)).repeat(lengths)


def _indptr(rows: np.ndarray, num_rows: int) -> np.ndarray:
    counts = np.bincount(rows + 1, minlength=num_rows + 1)
    return np.cumsum(counts, out=counts).astype(np.int64, copy=False)


def _order(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What sorts entries by row and then by column. They come in long sorted stretches, which a stable sort merges."""
    width = int(columns.max(initial=0)) + 1
    if int(rows.max(initial=0)) * width >= 2**62:
        return np.lexsort((columns, rows))
    return np.argsort(rows.astype(np.int64) * width + columns, kind="stable")


class OwnedRows:
    """This rank's rows of the sum of all ranks' sorted CSR matrices, and where each value of theirs goes in them.

    `ids` are the global ids of the rows and of the columns of `local`. Of each, rank k owns those from its `starts[k]`
    to `starts[k + 1]`, and has them in that order. `near` has the columns that this rank owns, counted from its first,
    and always the diagonal of a square matrix. `far` has the others, by their global ids.
    """

    def __init__(
        self,
        ranks: Ranks,
        local: Any,
        ids: tuple[np.ndarray, np.ndarray],
        starts: tuple[np.ndarray, np.ndarray],
        dtype: Any,
    ) -> None:
        (row_ids, column_ids), self._ranks = ids, ranks
        (first_row, end_row), (first, end) = (cuts[ranks.rank : ranks.rank + 2].tolist() for cuts in starts)
        is_owned, count = (first_row <= row_ids) & (row_ids < end_row), end_row - first_row
        rows, columns = self._exchange_patterns(local, ids, starts[0], is_owned)
        rows -= first_row
        received = self._exchange_values(local.data, dtype)  # now, so that no rank waits for another's planning

        is_near = (first <= columns) & (columns < end)
        near = np.flatnonzero(is_near)
        self._received_near = near = near[_order(rows[near], columns[near])]
        indptr, indices, self._runs, self._near_places, far_counts, self._own_far = select_block(
            local.indptr,
            local.indices.astype(local.indptr.dtype, copy=False),
            np.flatnonzero(is_owned).astype(np.int64, copy=False),
            np.where((first <= column_ids) & (column_ids < end), column_ids - first, -1).astype(column_ids.dtype),
            _indptr(rows[near], count),
            columns[near].astype(np.int64) - first,
            np.array_equal(*starts),
        )
        self.near = Block(indptr, indices, np.empty(len(indices), dtype))

        self._received_far = np.flatnonzero(~is_near)
        has_far = np.flatnonzero(far_counts)
        rows = np.r_[has_far.repeat(far_counts[has_far]), rows[self._received_far]]
        columns = np.r_[column_ids[local.indices[self._own_far]], columns[self._received_far]]
        order = _order(rows, columns)
        rows, columns, is_new = rows[order], columns[order], np.ones(len(order), bool)
        is_new[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        self._far_places = np.empty(len(order), np.intp)
        self._far_places[order] = np.cumsum(is_new) - 1
        self.far = Block(_indptr(rows[is_new], count), columns[is_new], np.empty(np.count_nonzero(is_new), dtype))
        self._place(local.data, received)

    def _exchange_patterns(
        self, local: Any, ids: tuple[np.ndarray, np.ndarray], starts: np.ndarray, is_owned: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The global rows and columns of the values that the other ranks will send."""
        ghosts = np.flatnonzero(~is_owned)
        ghosts = ghosts[np.argsort(ids[0][ghosts])]
        firsts, ends = local.indptr[ghosts], local.indptr[ghosts + 1]
        self._sent, rows = _ranges(firsts, ends), ids[0][ghosts].repeat(ends - firsts)
        sent_counts = np.diff(np.searchsorted(rows, starts))
        self._counts = sent_counts, self._ranks.counts_from(sent_counts)
        received = self._ranks.exchange(np.c_[rows, ids[1][local.indices[self._sent]]], *self._counts)
        return received[:, 0].copy(), received[:, 1].copy()

    def _exchange_values(self, values: np.ndarray, dtype: Any) -> np.ndarray:
        return self._ranks.exchange(values[self._sent].astype(dtype, copy=False), *self._counts)

    def refill(self, values: np.ndarray) -> None:
        """Set the blocks from each rank's `values`, of a matrix with the pattern that `local` had."""
        self._place(values, self._exchange_values(values, self.near.values.dtype))

    def _place(self, values: np.ndarray, received: np.ndarray) -> None:
        near, far = self.near.values, self.far.values
        values = np.ascontiguousarray(values, near.dtype)
        copy_runs(values[:, None].view(np.uint8), self._runs, near[:, None].view(np.uint8))
        np.add.at(near, self._near_places, received[self._received_near])
        far[:] = 0
        np.add.at(far, self._far_places, np.concatenate([values[self._own_far], received[self._received_far]]))
