"""Bounds-checked gathers of blocks of entries. Values are passed as rows of bytes, so one loop serves every dtype."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from .simd cimport prefetch

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused id_t:
    uint8_t
    int32_t
    int64_t


cdef inline void _copy(uint8_t* target, const uint8_t* source, Py_ssize_t size) noexcept nogil:
    # A copy of a known size is a few moves; one of an unknown size is a call.
    if size == 8:
        memcpy(target, source, 8)
    elif size == 4:
        memcpy(target, source, 4)
    elif size == 16:
        memcpy(target, source, 16)
    elif size == 24:
        memcpy(target, source, 24)
    elif size:
        memcpy(target, source, size)


cdef Py_ssize_t _gather_rows(
    const uint8_t[:, ::1] values, const index_t[::1] indices, uint8_t[:, ::1] out
) noexcept nogil:
    cdef Py_ssize_t k, i, size = out.shape[1]
    for k in range(indices.shape[0]):
        i = indices[k]
        if not 0 <= i < values.shape[0]:
            return k
        if size:
            prefetch(&values[0, 0] + indices[min(k + 16, indices.shape[0] - 1)] * size)
            _copy(&out[k, 0], &values[i, 0], size)
    return -1


def gather_rows(const uint8_t[:, ::1] values, const index_t[::1] indices, uint8_t[:, ::1] out):
    """Set `out[k] = values[indices[k]]`. Raises IndexError unless each index is in `range(len(values))`."""
    cdef Py_ssize_t failed
    if out.shape[0] != indices.shape[0] or out.shape[1] != values.shape[1]:
        raise ValueError("out must have a row, as wide as those of values, for each index")
    with nogil:
        failed = _gather_rows(values, indices, out)
    if failed >= 0:
        raise IndexError(f"index {indices[failed]} is out of range for an array of length {values.shape[0]}")


cdef Py_ssize_t _gather_table(
    const uint8_t[:, ::1] data, const index_t[::1] ptrs, const int64_t[::1] rows, uint8_t[:, :, ::1] out
) noexcept nogil:
    cdef Py_ssize_t k, i, start, width = out.shape[1], size = out.shape[1] * out.shape[2]
    for k in range(rows.shape[0]):
        i = rows[k]
        if not 0 <= i < ptrs.shape[0] - 1:
            return k
        start = ptrs[i]
        if not 0 <= start <= data.shape[0] - width or ptrs[i + 1] != start + width:
            return k
        if size:
            _copy(&out[k, 0, 0], &data[start, 0], size)
    return -1


def gather_table(const uint8_t[:, ::1] data, const index_t[::1] ptrs, const int64_t[::1] rows, uint8_t[:, :, ::1] out):
    """Set `out[k] = data[ptrs[i]:ptrs[i + 1]]` for `i = rows[k]`, and return whether every row had `out`'s width."""
    cdef Py_ssize_t failed
    if out.shape[0] != rows.shape[0] or out.shape[2] != data.shape[1]:
        raise ValueError("out must have an entry for each row, with items of the size of those of data")
    with nogil:
        failed = _gather_table(data, ptrs, rows, out)
    if failed >= 0 and not 0 <= rows[failed] < ptrs.shape[0] - 1:
        raise IndexError(f"index {rows[failed]} is out of range for an array of length {ptrs.shape[0] - 1}")
    return failed < 0


cdef Py_ssize_t _common_id(const id_t[::1] ids, const int64_t[::1] indices, int64_t* common) noexcept nogil:
    cdef Py_ssize_t k, i
    for k in range(indices.shape[0]):
        i = indices[k]
        if not 0 <= i < ids.shape[0]:
            return k
        if k == 0:
            common[0] = ids[i]
        elif ids[i] != common[0]:
            common[0] = -1
    return -1


def common_id(const id_t[::1] ids, const int64_t[::1] indices):
    """The value that `ids` has at all of `indices`, or -1 if there is no single one."""
    cdef int64_t common = -1
    cdef Py_ssize_t failed
    with nogil:
        failed = _common_id(ids, indices, &common)
    if failed >= 0:
        raise IndexError(f"index {indices[failed]} is out of range for an array of length {ids.shape[0]}")
    return common
