"""PETSc matrices over arrays that gridpy fills, so that no value goes through `MatSetValues`."""

from typing import Any

import numpy as np
from scipy import sparse

from gridpy.assembly.distributed import DistributedMatrix
from gridpy.distributed.rows import Block, OwnedRows
from gridpy.distributed.transfer import Numbering, petsc, require_petsc, start_petsc
from gridpy.errors import ArgumentError, SolverError
from gridpy.fespaces.sharing import Layout

_STORAGE = "gridpy_storage"  # the attribute of a Mat, which lives as long as PETSc's object does


def _as_petsc_numbers(local: Any, width: int) -> Any:
    """`local` with sorted rows and, for a real PETSc, a 2 by 2 block in place of each complex entry."""
    if not local.has_canonical_format:
        local = local.copy()
        local.sum_duplicates()
    if width == 1:
        return local
    blocks = np.stack([local.data.real, -local.data.imag, local.data.imag, local.data.real], axis=1).reshape(-1, 2, 2)
    return sparse.bsr_array((blocks, local.indices, local.indptr), (2 * local.shape[0], 2 * local.shape[1])).tocsr()


class _Storage:
    """This rank's rows of the sum of all ranks' `local` matrices, in arrays that PETSc can work on."""

    def __init__(self, local: Any, rows: Numbering, columns: Numbering) -> None:
        PETSc, ranks = petsc(), rows.layout.ranks
        self.sizes, self._width, self._dtype = (rows.sizes, columns.sizes), rows.width, local.dtype
        self._first = int(rows.starts[ranks.rank]), int(columns.starts[ranks.rank])
        self._dofs = DistributedMatrix(local, rows.layout, columns.layout)._dofs
        self._pattern = local.indptr.copy(), local.indices
        local = _as_petsc_numbers(local, rows.width)
        ids, starts = (rows.ids.ravel(), columns.ids.ravel()), (rows.starts, columns.starts)
        self._rows = OwnedRows(ranks, local, ids, starts, PETSc.ScalarType)
        near, far = self._rows.near, self._rows.far
        if (most := ranks.max(max(len(near.indices), len(far.indices)))) > np.iinfo(PETSc.IntType).max:
            raise SolverError(f"{most:,} matrix entries on a rank need more ranks, or PETSc --with-64-bit-indices")
        # PETSc renumbers the far columns where they are, and may change any of these arrays at a user's request.
        self.lent = (
            Block(near.indptr.astype(PETSc.IntType), near.indices, near.values),
            Block(far.indptr.astype(PETSc.IntType), far.indices.copy(), far.values),
        )

    def fits(self, A: DistributedMatrix) -> bool:
        """Whether `A` has the spaces and the pattern that this was made for."""
        (indptr, indices), local = self._pattern, A.local
        return (
            (A._dofs, local.dtype) == (self._dofs, self._dtype)
            and np.array_equal(indptr, local.indptr)
            and (indices is local.indices or np.array_equal(indices, local.indices))
        )

    def is_behind(self, matrix: Any) -> bool:
        """Whether `matrix` still reads these arrays as it did. `axpy` and others can replace or compact them."""
        if matrix.getType() not in ("seqaij", "mpiaij") or matrix.getSizes() != self.sizes:
            return False
        blocks, (first_row, first_column) = (self._rows.near, self._rows.far), self._first
        for block, lent, offset in zip(blocks, self.lent, (first_column, 0), strict=True):
            if not np.array_equal(block.indptr, lent.indptr):
                return False
            if len(block.values):
                row, kept = first_row + np.searchsorted(block.indptr, 0, "right") - 1, block.values[0]
                block.values[0] = probe = 1 if kept != 1 else 2
                found = matrix.getValue(row, offset + block.indices[0])
                block.values[0] = kept
                if found != probe:
                    return False
        return matrix.getInfo(petsc().Mat.InfoType.LOCAL)["nz_used"] == sum(len(block.values) for block in blocks)

    def refill(self, local: Any) -> None:
        self._rows.refill(_as_petsc_numbers(local, self._width).data)

    def whole_rows(self) -> Block:
        """Both blocks as one, with global columns."""
        near, far = self._rows.near, self._rows.far
        rows = np.concatenate([np.arange(self.sizes[0][0]).repeat(np.diff(block.indptr)) for block in (near, far)])
        columns, values = np.r_[near.indices + self._first[1], far.indices], np.r_[near.values, far.values]
        whole = sparse.csr_array((values, (rows, columns)), (self.sizes[0][0], self.sizes[1][1]))
        return Block(whole.indptr.astype(petsc().IntType), whole.indices.astype(petsc().IntType), whole.data)


def new_matrix(local: Any, rows: Numbering, columns: Numbering) -> Any:
    """An assembled AIJ matrix with a copy of the sum of all ranks' `local` matrices."""
    PETSc = petsc()
    PETSc.garbage_cleanup(rows.comm)  # objects that several ranks share are freed only here
    storage = _Storage(local, rows, columns)
    matrix = PETSc.Mat().createAIJWithArrays(storage.sizes, [tuple(block) for block in storage.lent], comm=rows.comm)
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    matrix.getDiagonalBlock().setAttr(_STORAGE, storage.lent[0])  # this block can outlive the matrix
    matrix.setAttr(_STORAGE, storage)
    return matrix


def _insert(storage: _Storage, matrix: Any, layout: Layout) -> None:
    """The slow way, for any matrix with room for the entries."""
    new = storage.whole_rows()
    with layout.ranks.together():
        if matrix.getSizes() != storage.sizes:
            raise ArgumentError(
                f"the Mat to refill has the (local, global) sizes {matrix.getSizes()}, but these are {storage.sizes}"
            )
    with layout.ranks.together():
        shape, (indptr, indices, _) = (storage.sizes[0][0], storage.sizes[1][1]), matrix.getValuesCSR()
        room = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), shape)
        if (sparse.csr_array((np.ones(len(new.indices), bool), new.indices, new.indptr), shape) > room).nnz:
            raise ArgumentError("the Mat to refill has no room for some entries: call petsc_matrix(A) for a new one")
    matrix.zeroEntries()
    if len(new.values):
        matrix.setValuesCSR(*new)


def petsc_matrix(A: Any, out: Any = None) -> Any:
    """The `PETSc.Mat` of a form's matrix on a distributed model; in `out`, an earlier result with the same pattern.

    Each rank has the rows of the free dofs that it owns, in their order. A zero mean is not imposed on it. It is a
    copy, which changes only when it is passed as `out`.
    """
    require_petsc("petsc_matrix")
    if not isinstance(A, DistributedMatrix):
        raise ArgumentError(f"petsc_matrix takes the matrix of a form on a distributed model, not {A!r}")
    ranks = A._rows.ranks
    if out is not None:
        start_petsc(ranks)
        with ranks.together():
            if not (isinstance(out, petsc().Mat) and out and out.isAssembled()):
                raise ArgumentError(f"out must be an assembled Mat, such as an earlier result, not {out!r}")
            storage = out.getAttr(_STORAGE)
            is_direct = isinstance(storage, _Storage) and storage.fits(A) and storage.is_behind(out)
    if out is not None and ranks.all(is_direct):
        storage.refill(A.local)
    else:
        rows = Numbering(A._rows, is_complex := A.local.dtype.kind == "c")
        columns = rows if A._dofs[0] == A._dofs[1] else Numbering(A._columns, is_complex)
        if out is None:
            return new_matrix(A.local, rows, columns)
        _insert(_Storage(A.local, rows, columns), out, A._rows)
    out.assemble()  # which also tells PETSc that preconditioners and cached diagonals are out of date
    return out
