"""The order in which cells are visited: along a space-filling curve, and block by block among threads."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t


def morton_keys(const uint32_t[:, ::1] lattice, int bits):
    """Interleave the lowest `bits` bits of the columns of `lattice` (n, dim), into (n,) uint64."""
    cdef Py_ssize_t i, axis, dim = lattice.shape[1]
    cdef int byte, bit
    cdef uint64_t key
    if not 0 <= bits <= 32 or bits * dim > 64:
        raise ValueError("the keys must fit in 64 bits")
    result = np.zeros(lattice.shape[0], np.uint64)
    cdef uint64_t[::1] keys = result
    cdef uint64_t[:, ::1] spread = np.zeros((4, 256), np.uint64)
    with nogil:
        for bit in range(bits):
            for i in range(256):
                spread[bit // 8, i] |= <uint64_t>((i >> (bit % 8)) & 1) << (bit * dim)
        for i in range(lattice.shape[0]):
            for axis in range(dim if bits else 0):
                key = 0
                for byte in range(4):
                    key |= spread[byte, (lattice[i, axis] >> (8 * byte)) & 255]
                keys[i] |= key << axis
    return result


def sort_by_lowest_rank(const index_t[:, ::1] cell_nodes, const index_t[::1] node_ranks):
    """The stable order of the cells by the lowest rank among their nodes. Negative nodes are padding."""
    cdef Py_ssize_t cell, j, num_cells = cell_nodes.shape[0], num_nodes = node_ranks.shape[0]
    cdef index_t node, lowest
    cdef bint valid = True
    dtype = np.int32 if index_t is int32_t else np.int64
    if max(num_cells, num_nodes) > np.iinfo(dtype).max:
        raise ValueError("there are too many cells or nodes for the index type")
    result = np.empty(num_cells, dtype)
    cdef index_t[::1] order = result
    cdef index_t[::1] keys = np.empty(num_cells, dtype)
    cdef index_t[::1] starts = np.zeros(num_nodes + 2, dtype)
    with nogil:
        for cell in range(num_cells):
            lowest = <index_t>num_nodes
            for j in range(cell_nodes.shape[1]):
                node = cell_nodes[cell, j]
                if node >= num_nodes:
                    valid = False
                elif node >= 0:
                    lowest = min(lowest, max(node_ranks[node], 0))
            keys[cell] = lowest
            starts[lowest + 1] += 1
        for j in range(num_nodes):
            starts[j + 1] += starts[j]
        for cell in range(num_cells):
            order[starts[keys[cell]]] = <index_t>cell
            starts[keys[cell]] += 1
    if not valid:
        raise ValueError("a node has no rank")
    return result


def block_followers(const index_t[:, ::1] row_ids not None, Py_ssize_t block_size, const int64_t[::1] blocks not None):
    """For each of `blocks` of cells, the later ones that are the next to touch one of its rows, as positions.

    Block b has `block_size` rows of `row_ids`, from `b * block_size` on. Negative ids are nobody's.
    """
    cdef Py_ssize_t position, k, count, earlier, num_blocks = blocks.shape[0], width = row_ids.shape[1]
    cdef Py_ssize_t num_cells = row_ids.shape[0]
    if not 0 < block_size < 2**31 or num_blocks >= 2**31 or not width:
        raise ValueError("a block needs cells, and a cell needs dofs")
    cdef int32_t[::1] last = np.full(max(np.max(row_ids, initial=-1), -1) + 1, -1, np.int32)
    cdef int32_t[::1] seen_by = np.full(num_blocks, -1, np.int32), found = np.empty(num_blocks, np.int32)
    cdef const index_t* ids
    followers = [[] for _ in range(num_blocks)]
    for position in range(num_blocks):
        if not 0 <= blocks[position] <= (num_cells - 1) // block_size or not num_cells:
            raise IndexError(f"there is no block {blocks[position]}")
        ids, count, seen_by[position] = &row_ids[blocks[position] * block_size, 0], 0, position
        with nogil:
            for k in range(min(block_size, num_cells - blocks[position] * block_size) * width):
                if <size_t>ids[k] < <size_t>last.shape[0] and last[ids[k]] != position:
                    earlier, last[ids[k]] = last[ids[k]], position
                    if earlier >= 0 and seen_by[earlier] != position:
                        seen_by[earlier], found[count] = position, earlier
                        count += 1
        for k in range(count):
            followers[found[k]].append(position)
    return followers
