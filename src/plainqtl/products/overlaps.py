"""The second step of a plan: what differences have in common is added up only once."""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.nodes import MINUS, PLUS, WORD_BITS, set_link, units
from plainqtl.runtime.jit import bit_count, inlined, kernel, lowest_bit

_OPEN = simd.LANE_BYTES // 2  # earlier differences that are searched for overlaps
_LEAST_OVERLAP = 12  # samples; a step of its own costs about five
_NODE_GROWTH = 4  # sharing overlaps may multiply the nodes by this much
_FULLEST_COUNT = 255 - WORD_BITS  # a byte that may still take another word's samples


@inlined
def _mark(sets: np.ndarray, node: int, holders: np.ndarray, slot: int, holds: bool) -> None:
    """Note whether the candidate in this slot holds the node's samples."""
    for kind in (PLUS, MINUS):
        for word in range(sets.shape[2]):
            bits = sets[node, kind, word]
            while bits:
                holders[np.uint64(WORD_BITS * word + lowest_bit(bits)), kind, slot] = holds
                bits &= bits - np.uint64(1)


@inlined
def _open(
    sets: np.ndarray, node: int, candidates: np.ndarray, holders: np.ndarray, opened: int
) -> None:
    """The node takes the place of the oldest candidate."""
    slot = opened % _OPEN
    if opened >= _OPEN:
        _mark(sets, candidates[slot], holders, slot, False)
    candidates[slot] = node
    _mark(sets, node, holders, slot, True)


@inlined
def _measure_overlaps(
    sets: np.ndarray, node: int, holders: np.ndarray, counts: np.ndarray, sizes: np.ndarray
) -> None:
    """The samples that the node shares with each candidate: with like signs, and with opposed."""
    words = sets.shape[2]
    for place in range(len(sizes)):
        sizes[place] = 0
    for kind in (PLUS, MINUS):
        total = simd.zeros(holders)
        added = 0
        for word in range(words):
            bits = sets[node, kind, word]
            added += bit_count(bits)
            while bits:
                sample = WORD_BITS * word + lowest_bit(bits)
                total = simd.add_scaled(total, 1, simd.load(holders, sample * 2 * _OPEN))
                bits &= bits - np.uint64(1)
            if added > _FULLEST_COUNT or word == words - 1:
                simd.store(counts, 0, total)
                for slot in range(_OPEN):
                    sizes[slot] += counts[kind, slot]
                for slot in range(_OPEN):
                    sizes[_OPEN + slot] += counts[kind ^ 1, slot]
                total = simd.zeros(holders)
                added = 0


@kernel
def share_overlaps(own_sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move what two nodes' differences have in common, up to sign, into a new node of both.

    Returns the sets of all nodes, old and new, and the links to the new ones.
    """
    nodes, _, words = own_sets.shape
    sets = np.zeros((_NODE_GROWTH * nodes, 3, words), np.uint64)
    for node in range(nodes):
        for kind in range(3):
            for word in range(words):
                sets[node, kind, word] = own_sets[node, kind, word]
    links = np.empty((2 * (len(sets) - nodes), 3), np.int64)
    candidates = np.zeros(_OPEN, np.int64)  # a ring
    # Differences are sparse, so they are compared by sample: which candidates hold it, by sign.
    holders = np.zeros((WORD_BITS * words, 2, _OPEN), np.uint8)
    counts = np.empty((2, _OPEN), np.uint8)
    sizes = np.empty(2 * _OPEN, np.int32)
    whole_sizes = np.zeros(len(sets), np.int64)  # of the overlaps that have not been split again
    node_count = nodes
    link_count = 0
    opened = 0
    for node in range(nodes):
        while units(sets, node) >= _LEAST_OVERLAP:
            _measure_overlaps(sets, node, holders, counts, sizes)
            top = np.int32(0)  # the size and the place in one number, for up to 2²³ samples
            for place in range(2 * _OPEN):
                top = max(top, np.int32(sizes[place] * 2 * _OPEN + place))
            size, place = divmod(int(top), len(sizes))
            flip, best = divmod(place, _OPEN)  # with opposed signs, `kind ^ flip` is the other kind
            if size < _LEAST_OVERLAP or link_count + 2 > len(links) or node_count == len(sets):
                _open(sets, node, candidates, holders, opened)
                opened += 1
                break
            other = candidates[best]
            shared = other  # an earlier overlap that lies wholly within this node serves as it is
            if size != whole_sizes[other]:
                shared = node_count
                node_count += 1
                for kind in (PLUS, MINUS):
                    for word in range(words):
                        common = sets[other, kind, word] & sets[node, kind ^ flip, word]
                        sets[shared, kind, word] = common
                        sets[other, kind, word] ^= common
                _mark(sets, shared, holders, best, False)
                whole_sizes[shared] = size
                whole_sizes[other] = 0
                set_link(links, link_count, other, shared, 1)
                link_count += 1
                _open(sets, shared, candidates, holders, opened)
                opened += 1
            for kind in (PLUS, MINUS):
                for word in range(words):
                    sets[node, kind ^ flip, word] ^= sets[shared, kind, word]
            set_link(links, link_count, node, shared, -1 if flip else 1)
            link_count += 1
    return sets[:node_count], links[:link_count]
