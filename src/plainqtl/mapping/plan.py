"""Rewrite a block of variants so that x′U is cheap for any matrix U.

Neighbouring variants are nearly equal, so each distinct one becomes a *node*: a signed sum of up to
three recent nodes, plus the few samples where it differs from that sum. Then

    x′U = Σ ±(x_ref′U) + Σ δ_i U[i]

takes about 30 rows of U for 670 samples. References are chosen greedily on rounded calls held as
bit sets; the differences δ come from the real values, so the choice affects speed alone.
"""

from typing import NamedTuple

import numpy as np

from plainqtl.mapping.lanes import bit_count
from plainqtl.runtime.jit import kernel

RECENT = 64  # nodes that can serve as references; node j's result lives in slot j % RECENT
REFERENCES = 3
_MOST_ROUNDINGS = 400  # how many earlier results' rounding errors one node may inherit


class Plan(NamedTuple):
    node_of: np.ndarray  # [variants]
    references: np.ndarray  # [nodes, REFERENCES] earlier nodes
    signs: np.ndarray  # [nodes, REFERENCES], 0 where a reference is unused
    starts: np.ndarray  # [nodes + 1] into the two arrays below
    samples: np.ndarray  # [terms], ascending within a node
    deltas: np.ndarray  # [terms]


def make_plan(dosages: np.ndarray, most_terms: int) -> Plan | None:
    """The plan of float32 [variants, samples], or None if it needs more than `most_terms`."""
    words = -(-dosages.shape[1] // 64)
    planes = np.zeros((len(dosages), 2, 8 * words), np.uint8)
    for plane, level in enumerate((0.5, 1.5)):
        bits = np.packbits(dosages >= level, axis=1)
        planes[:, plane, : bits.shape[1]] = bits
    *arrays, complete = _plan(dosages, planes.view(np.uint64), most_terms)
    return Plan(*arrays) if complete else None


@kernel
def _dot_recent(calls: np.ndarray, recent: np.ndarray, dots: np.ndarray) -> int:
    """Dot products of rounded calls with each recent node; returns their own squared norm.

    A call is a + b, the bits for "at least 1" and "2". `recent` is [2, words, RECENT].
    """
    dots[:] = 0
    norm = 0
    for word in range(calls.shape[1]):
        one, two = calls[0, word], calls[1, word]
        norm += bit_count(one) + 3 * bit_count(two)
        ones, twos = recent[0, word], recent[1, word]
        for slot in range(RECENT):
            mixed = (one & twos[slot]) | (two & ones[slot])
            dots[slot] += bit_count(one & ones[slot]) + bit_count(mixed)
            dots[slot] += 2 * bit_count(two & twos[slot])
    return norm


@kernel
def _differences(first: np.ndarray, second: np.ndarray) -> int:
    count = 0
    for i in range(len(first)):
        count += first[i] != second[i]
    return count


@kernel
def _plan(dosages: np.ndarray, planes: np.ndarray, most_terms: int) -> tuple:
    variants, size = dosages.shape
    node_of, starts = np.empty(variants, np.int32), np.zeros(variants + 1, np.uint32)
    references = np.zeros((variants, REFERENCES), np.uint32)
    signs = np.zeros((variants, REFERENCES), np.float32)
    samples = np.empty(most_terms + size + 1, np.uint16)
    deltas = np.empty(most_terms + size + 1, np.float32)

    recent = np.zeros((2, planes.shape[2], RECENT), np.uint64)
    gram, norms = np.zeros((RECENT, RECENT), np.int64), np.zeros(RECENT, np.int64)
    node_in, row_in = np.zeros(RECENT, np.int64), np.zeros(RECENT, np.int64)
    roundings = np.zeros(RECENT, np.int64)
    dots, open_dots = np.empty(RECENT, np.int64), np.empty(RECENT, np.int64)
    rest, nothing = np.empty(size, np.float32), np.zeros(size, np.float32)
    nodes = terms = 0
    for variant in range(variants):
        x, filled = dosages[variant], min(nodes, RECENT)
        norm = _dot_recent(planes[variant], recent, dots)
        copy = -1
        for slot in range(filled):
            if dots[slot] == norm == norms[slot] and not _differences(x, dosages[row_in[slot]]):
                copy = slot
                break
        if copy >= 0:
            node_of[variant] = node_in[copy]
            continue

        for i in range(size):
            rest[i] = x[i]
        for slot in range(RECENT):
            open_dots[slot] = dots[slot]
        inherited = 1
        for reference in range(REFERENCES):
            best, best_gain = -1, 0
            for slot in range(filled):
                gain = 2 * abs(open_dots[slot]) - norms[slot]
                if gain > best_gain and inherited + roundings[slot] <= _MOST_ROUNDINGS:
                    best, best_gain = slot, gain
            if best < 0:
                break
            sign = 1 if open_dots[best] > 0 else -1
            references[nodes, reference], signs[nodes, reference] = node_in[best], sign
            inherited += roundings[best]
            other, weight = dosages[row_in[best]], np.float32(sign)
            for i in range(size):
                rest[i] -= weight * other[i]
            for slot in range(RECENT):
                open_dots[slot] -= sign * gram[best, slot]
        kept = rest
        if _differences(rest, nothing) >= _differences(x, nothing):
            kept, inherited, signs[nodes] = x, 1, 0

        end = np.uint64(terms)
        for i in range(size):
            samples[end], deltas[end] = i, kept[i]
            end += np.uint64(kept[i] != 0)
        terms = int(np.int64(end))
        if terms > most_terms:
            break
        own = nodes % RECENT
        for slot in range(RECENT):
            gram[own, slot] = gram[slot, own] = dots[slot]
        for word in range(planes.shape[2]):
            recent[0, word, own] = planes[variant, 0, word]
            recent[1, word, own] = planes[variant, 1, word]
        gram[own, own] = norms[own] = norm
        node_in[own], row_in[own], roundings[own] = nodes, variant, inherited
        node_of[variant] = nodes
        nodes += 1
        starts[nodes] = terms
    return (
        node_of, references[:nodes], signs[:nodes], starts[: nodes + 1],
        samples[:terms].copy(), deltas[:terms].copy(), terms <= most_terms,
    )  # fmt: skip


@kernel
def nodes_needed(plan: Plan, start: int, stop: int) -> np.ndarray:
    """The nodes of variants start to stop, and those they refer to, in ascending order."""
    needed = np.zeros(len(plan.references), np.bool_)
    for variant in range(start, stop):
        needed[plan.node_of[variant]] = True
    for node in range(len(needed) - 1, -1, -1):
        for reference in range(REFERENCES):
            if needed[node] and plan.signs[node, reference]:
                needed[plan.references[node, reference]] = True
    return np.flatnonzero(needed).astype(np.uint32)
