"""The first step of a plan: each variant as a signed sum of recent ones, plus differences."""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.nodes import (
    MINUS,
    OTHER,
    PLUS,
    WORD_BITS,
    WORDS_IN_LANES,
    set_link,
)
from plainqtl.runtime.jit import bare_kernel, bit_count, inlined, kernel, lowest_bit

_RECENT = 2 * WORDS_IN_LANES  # earlier variants that can serve as references
_REFERENCES = 4
_MOST_ROUNDINGS = 400  # earlier results' rounding errors that one variant may inherit
_ONE_OR_MORE, _TWO = range(2)  # the two bits of a call, whose sum it is


@bare_kernel
def _dot_recent(calls: np.ndarray, recent: np.ndarray, dots: np.ndarray) -> int:
    """Dot products of calls with each recent variant's; returns their own squared norm.

    A call is the sum of two bits, "at least 1" and "2". `recent` is [2, words, _RECENT].
    """
    words = calls.shape[1]
    for first in range(0, _RECENT, WORDS_IN_LANES):
        total = simd.zeros(recent)
        for word in range(words):
            ones = simd.load(recent, (_ONE_OR_MORE * words + word) * _RECENT + first)
            twos = simd.load(recent, (_TWO * words + word) * _RECENT + first)
            for kind in (_ONE_OR_MORE, _TWO):
                total = simd.add_common_bits(total, calls[kind, word], ones)
                total = simd.add_common_bits(total, calls[kind, word], twos)
        simd.store(dots, first, total)
    norm = 0
    for word in range(words):
        norm += bit_count(calls[_ONE_OR_MORE, word]) + 3 * bit_count(calls[_TWO, word])
    return norm


@inlined
def _nonzeros(values: np.ndarray) -> int:
    count = 0
    for word in range(len(values) // WORD_BITS):
        count += bit_count(simd.bits_above(values, word, 0) | ~simd.bits_above(values, word, -1))
    return count


@kernel
def find_references(matrix: np.ndarray) -> tuple:
    """Write each distinct variant, a *node*, as a signed sum of recent ones plus differences.

    Returns each variant's node (copies share one), the nodes' three sets of differing samples, the
    values in the third sets, and the links to references.
    """
    variants, samples = matrix.shape
    words = (samples + WORD_BITS - 1) // WORD_BITS
    node_of = np.empty(variants, np.int64)
    sets = np.empty((variants, 3, words), np.uint64)
    others = np.empty(matrix.size, np.int8)
    links = np.empty((_REFERENCES * variants, 3), np.int64)
    nodes = other_count = link_count = 0

    # The recent nodes, which take the slots of a ring in turn.
    recent = np.zeros((2, words, _RECENT), np.uint64)  # their calls
    gram = np.zeros((_RECENT, _RECENT), np.int64)  # the dot products of those
    norms = np.zeros(_RECENT, np.int64)
    node_in = np.zeros(_RECENT, np.int64)
    padded = np.zeros((_RECENT, WORD_BITS * words), np.int8)  # a byte for each of their samples
    roundings = np.zeros(_RECENT, np.int64)

    # The variant at hand.
    calls = np.empty((2, words), np.uint64)
    dots = np.zeros(_RECENT, np.int64)  # with each recent node
    x = np.zeros(WORD_BITS * words, np.int8)
    rest = np.empty_like(x)  # what its references leave
    rest_dots = np.zeros(_RECENT, np.int64)

    for variant in range(variants):
        for i in range(samples):
            x[i] = matrix[variant, i]
        for word in range(words):
            calls[_ONE_OR_MORE, word] = simd.bits_above(x, word, 0)
            calls[_TWO, word] = simd.bits_above(x, word, 1)
        norm = _dot_recent(calls, recent, dots)

        # A copy of a recent variant shares its node.
        original = nodes
        for slot in range(min(nodes, _RECENT)):
            is_copy = (dots[slot] == norm) & (norms[slot] == norm)
            original = min(original, node_in[slot] if is_copy else nodes)
        node_of[variant] = original
        if original < nodes:
            continue

        # Take out, one by one, the references that shorten the rest most.
        for i in range(len(x)):
            rest[i] = x[i]
        for slot in range(_RECENT):
            rest_dots[slot] = dots[slot]
        inherited = 1
        references = 0
        while references < _REFERENCES:
            top = 0  # the gain and the slot in one number, whose maximum can be vectorised
            for slot in range(_RECENT):
                gain = 2 * abs(rest_dots[slot]) - norms[slot]
                is_allowed = inherited + roundings[slot] <= _MOST_ROUNDINGS
                top = max(top, gain * _RECENT + slot if is_allowed else 0)
            gain, best = divmod(top, _RECENT)
            if gain <= 1:
                break
            sign = 1 if rest_dots[best] > 0 else -1
            set_link(links, link_count + references, nodes, node_in[best], sign)
            inherited += roundings[best]
            references += 1
            for i in range(len(x)):
                rest[i] += -padded[best, i] if sign > 0 else padded[best, i]
            for slot in range(_RECENT):
                rest_dots[slot] -= sign * gram[best, slot]

        # Do without them if they save nothing.
        if _nonzeros(rest) + references >= _nonzeros(x):
            for i in range(len(x)):
                rest[i] = x[i]
            inherited = 1
            references = 0
        link_count += references

        # Sort the differing samples into their three sets.
        for word in range(words):
            bits = simd.bits_above(rest, word, 1) | ~simd.bits_above(rest, word, -2)
            sets[nodes, PLUS, word] = simd.bits_above(rest, word, 0) & ~bits
            sets[nodes, MINUS, word] = ~simd.bits_above(rest, word, -1) & ~bits
            sets[nodes, OTHER, word] = bits
            while bits:
                others[other_count] = rest[WORD_BITS * word + lowest_bit(bits)]
                other_count += 1
                bits &= bits - np.uint64(1)  # clears the lowest

        # The new node takes the oldest slot of the ring.
        own = nodes % _RECENT
        for slot in range(_RECENT):
            gram[own, slot] = gram[slot, own] = dots[slot]
        for word in range(words):
            recent[_ONE_OR_MORE, word, own] = calls[_ONE_OR_MORE, word]
            recent[_TWO, word, own] = calls[_TWO, word]
        gram[own, own] = norms[own] = norm
        node_in[own] = nodes
        for i in range(len(x)):
            padded[own, i] = x[i]
        roundings[own] = inherited
        nodes += 1
    return node_of, sets[:nodes], others[:other_count], links[:link_count]
