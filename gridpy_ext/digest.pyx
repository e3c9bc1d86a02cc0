"""A hash that runs at the speed of memory, to tell whether an array has changed without keeping a copy of it."""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    CHAINS = 8  # independent of each other, to hide the latency of the products


cdef inline uint64_t mixed(uint64_t state, uint64_t word) noexcept nogil:
    """One to one in each argument, so a change in a single word always shows."""
    state = (state ^ word) * 0x9E3779B97F4A7C15ULL
    return state ^ state >> 32


def digest(const uint8_t[::1] data not None):
    """64 bits that depend on every byte, on their order and on their number."""
    cdef uint64_t states[CHAINS]
    cdef uint64_t word, total = data.shape[0]
    cdef Py_ssize_t k, at = 0
    with nogil:
        for k in range(CHAINS):
            states[k] = k + 1
        while at + 8 * CHAINS <= data.shape[0]:
            for k in range(CHAINS):
                memcpy(&word, &data[at + 8 * k], 8)
                states[k] = mixed(states[k], word)
            at += 8 * CHAINS
        for k in range(at, data.shape[0]):
            total = mixed(total, data[k])
        for k in range(CHAINS):
            total = mixed(total, states[k])
    return total
