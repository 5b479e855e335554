"""What a plan is made from: *nodes*, each with bit sets of its samples, and links between them.

The sets are [nodes, 3, words], and the links [links, 3].
"""

import numpy as np

from plainqtl.products.simd import LANE_BYTES
from plainqtl.runtime.jit import bit_count, inlined

WORD_BITS = 64
WORDS_IN_LANES = LANE_BYTES // 8

PLUS, MINUS, OTHER = range(3)  # the sets of samples where δ is 1, −1, or anything else
READER, INPUT, SIGN = range(3)  # a link: the reader adds its input's result, with this sign


@inlined
def set_link(links: np.ndarray, link: int, reader: int, source: int, sign: int) -> None:
    links[link, READER] = reader
    links[link, INPUT] = source
    links[link, SIGN] = sign


@inlined
def units(sets: np.ndarray, node: int) -> int:
    """How many of a node's differences are 1 or −1."""
    count = 0
    for word in range(sets.shape[2]):
        count += bit_count(sets[node, PLUS, word] | sets[node, MINUS, word])
    return count
