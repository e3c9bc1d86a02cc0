"""Blocks of CSR matrices, against SciPy's indexing."""

import numpy as np
import pytest
from scipy import sparse

from gridpy_ext.submatrix import copy_runs, select_block


def random_matrix(rng, shape, density):
    return sparse.csr_array((1 + rng.random(shape)) * (rng.random(shape) < density))


def as_bytes(values):
    return values[:, None].view(np.uint8)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("new_index", [np.int32, np.int64])
@pytest.mark.parametrize(
    ("size", "density", "kept"), [(0, 1, 1), (9, 0, 1), (9, 1, 0), (40, 0.2, 1), (40, 0.2, 0.9), (900, 0.9, 0.6)]
)
@pytest.mark.parametrize("with_diagonal", [False, True])
def test_a_block_is_what_scipy_picks(index, new_index, size, density, kept, with_diagonal):
    rng = np.random.default_rng(size)
    A, is_kept = random_matrix(rng, (size, size), density) * (1 + 2j), rng.random(size) < kept
    rows, ids = np.flatnonzero(is_kept), np.where(is_kept, np.cumsum(is_kept) - 1, -1).astype(new_index)
    extra = random_matrix(rng, (len(rows),) * 2, 0.02)
    twice = 2 * extra.indptr.astype(np.int64), extra.indices.repeat(2).astype(np.int64)
    arrays = A.indptr.astype(index), A.indices.astype(index)
    indptr, indices, runs, places, counts, left = select_block(*arrays, rows, ids, *twice, with_diagonal)
    values = np.full(len(indices), np.nan, complex)
    copy_runs(as_bytes(A.data), runs, as_bytes(values))
    np.add.at(values, places, extra.data.repeat(2))
    block, expected = sparse.csr_array((values, indices, indptr), extra.shape), A[rows][:, rows] + 2 * extra
    assert block.has_canonical_format and indices.dtype == new_index
    np.testing.assert_allclose(block.toarray(), expected.toarray())
    rest = sparse.csr_array((A.data[left], A.indices[left], np.r_[0, np.cumsum(counts)]), (len(rows), size))
    assert np.array_equal(rest.toarray(), A.toarray()[rows] * ~is_kept)
    assert block.nnz == np.count_nonzero(expected.toarray() + with_diagonal * np.eye(len(rows)))


@pytest.mark.parametrize(
    "change",
    [
        {0: [0, 2, 9]},
        {0: [-1, 2, 3]},
        {1: [0, 2, 1]},
        {1: [-1, 1, 1]},
        {1: [1, 0, 1]},
        {2: [0, 2]},
        {2: [0, 0]},
        {3: [1, 0]},
        {4: [0, 1]},
        {4: [0, 2, 1]},
        {5: [-3]},
    ],
)
def test_a_bad_pattern_is_refused(change):
    arrays = dict(enumerate([[0, 2, 3], [0, 1, 1], [0, 1], [0, 1], [0, 0, 1], [0]])) | change
    with pytest.raises(ValueError, match="row"):
        select_block(*(np.array(array, np.int64) for array in arrays.values()), True)


@pytest.mark.parametrize("runs", [[[2, 0, 2]], [[0, 2, 2]], [[-1, 0, 1]], [[0, 0, -1]], [[0, 1, 1], [1, 0, 1]]])
def test_a_bad_run_is_refused(runs):
    with pytest.raises(IndexError):
        copy_runs(as_bytes(np.ones(3)), np.array(runs, np.int64), as_bytes(np.ones(3)))
