"""The second step of a plan: what differences have in common is added up only once."""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.nodes import (
    MINUS,
    PLUS,
    WORDS_IN_LANES,
    set_link,
    units,
)
from plainqtl.runtime.jit import inlined, kernel

_OPEN = 4 * WORDS_IN_LANES  # earlier differences that are searched for overlaps
_LEAST_OVERLAP = 12  # samples; a step of its own costs about five
_NODE_GROWTH = 4  # sharing overlaps may multiply the nodes by this much


@inlined
def _open(
    sets: np.ndarray, node: int, candidates: np.ndarray, their_sets: np.ndarray, slot: int
) -> None:
    candidates[slot] = node
    for word in range(sets.shape[2]):
        their_sets[PLUS, word, slot] = sets[node, PLUS, word]
        their_sets[MINUS, word, slot] = sets[node, MINUS, word]


@inlined
def _measure_overlaps(
    sets: np.ndarray, node: int, their_sets: np.ndarray, sizes: np.ndarray
) -> None:
    """The samples that the node shares with each candidate: with like signs, and with opposed."""
    words = sets.shape[2]
    for first in range(0, _OPEN, WORDS_IN_LANES):
        alike = opposed = simd.zeros(their_sets)
        for kind in (PLUS, MINUS):
            for word in range(words):
                theirs = simd.load(their_sets, (kind * words + word) * _OPEN + first)
                alike = simd.add_common_bits(alike, sets[node, kind, word], theirs)
                opposed = simd.add_common_bits(opposed, sets[node, kind ^ 1, word], theirs)
        simd.store(sizes, first, alike)
        simd.store(sizes, _OPEN + first, opposed)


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
    their_sets = np.zeros((2, words, _OPEN), np.uint64)  # side by side, to be searched together
    sizes = np.empty(2 * _OPEN, np.int64)
    whole_sizes = np.zeros(len(sets), np.int64)  # of the overlaps that have not been split again
    node_count = nodes
    link_count = 0
    opened = 0
    for node in range(nodes):
        while units(sets, node) >= _LEAST_OVERLAP:
            _measure_overlaps(sets, node, their_sets, sizes)
            top = 0
            for place in range(len(sizes)):
                top = max(top, sizes[place] * len(sizes) + place)
            size, place = divmod(top, len(sizes))
            flip, best = divmod(place, _OPEN)  # with opposed signs, `kind ^ flip` is the other kind
            if size < _LEAST_OVERLAP or link_count + 2 > len(links) or node_count == len(sets):
                _open(sets, node, candidates, their_sets, opened % _OPEN)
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
                        their_sets[kind, word, best] ^= common
                whole_sizes[shared] = size
                whole_sizes[other] = 0
                set_link(links, link_count, other, shared, 1)
                link_count += 1
                _open(sets, shared, candidates, their_sets, opened % _OPEN)
                opened += 1
            for kind in (PLUS, MINUS):
                for word in range(words):
                    sets[node, kind ^ flip, word] ^= sets[shared, kind, word]
            set_link(links, link_count, node, shared, -1 if flip else 1)
            link_count += 1
    return sets[:node_count], links[:link_count]
