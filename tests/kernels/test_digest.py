import itertools

import numpy as np

from gridpy_ext.digest import digest


def test_every_flipped_bit_swap_and_length_gives_another_digest():
    original = np.arange(53, dtype=np.int32)
    variants = [original[:count] for count in range(54)] + [np.zeros(count, np.int32) for count in range(2, 40)]
    for at, bit in itertools.product(range(53), range(32)):
        variants.append(original.copy())
        variants[-1].view(np.uint32)[at] ^= 1 << bit
    for pair in itertools.combinations(range(53), 2):
        variants.append(original.copy())
        variants[-1].put(pair, pair[::-1])
    assert len({digest(variant.view(np.uint8)) for variant in variants}) == len(variants)
    assert digest(original.view(np.uint8)) == digest(original.copy().view(np.uint8))
