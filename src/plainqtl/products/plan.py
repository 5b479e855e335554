"""Rewrite a block of variants as a short program that gives x′U for any matrix U.

Neighbouring variants are nearly equal, so each distinct one becomes a signed sum of a few recent
ones, plus the samples where it differs from that sum:

    x′U = Σ ±(x_ref′U) + Σ δ_i U[i]

The differences themselves overlap, as the same people carry the same haplotypes, and each large
overlap becomes a step of its own. About 20 rows of U then do for a variant of 670 samples.

Choices are made greedily on bit sets of rounded calls, but the δ come from the real values, so a
poor choice costs only time. A program works on one table: the rows of U, then slots for results.
"""

from typing import NamedTuple

import numpy as np

from plainqtl.products.simd import bit_count
from plainqtl.runtime.jit import bare_kernel, inlined, kernel

_RECENT = 48  # earlier variants that can serve as references
_REFERENCES = 3
_OPEN = 32  # earlier differences that are searched for overlaps
_LEAST_OVERLAP = 12  # samples; a step of its own costs about five
_MOST_ROUNDINGS = 400  # earlier results' rounding errors that one variant may inherit
_PLUS, _MINUS, _OTHER = range(3)  # the sets of samples where δ is 1, −1, or anything else


class Plan(NamedTuple):
    """Step s adds up weights[t] times row sources[t] of the table, for starts[s] ≤ t < starts[s+1].

    A step's terms are its inputs (earlier results), then its samples in ascending order.
    """

    step_of: np.ndarray  # [variants]
    starts: np.ndarray  # [steps + 1]
    sources: np.ndarray  # [terms]
    weights: np.ndarray  # [terms]
    results: np.ndarray  # [steps] the row that takes each result
    links: np.ndarray  # [links, 2] a step and one of its inputs, by ascending step
    rows: int  # in the table


def make_plan(dosages: np.ndarray, most_terms: int) -> Plan | None:
    """The plan of float32 [variants, samples], or None if differences exceed `most_terms`."""
    node_of, sets, others, links, complete = _find_references(dosages, most_terms)
    if not complete:
        return None
    nodes = len(sets)
    sets, shared = _share_overlaps(sets)
    links = np.concatenate([links, shared])
    links = links[np.argsort(links[:, 0], kind="stable")]
    step_of, *program = _schedule(sets, others, links, nodes, dosages.shape[1])
    return Plan(step_of[node_of], *program)


@inlined
def _to_bits(flags: np.ndarray, out: np.ndarray) -> None:
    """`flags` holds bytes of 0 or 1, viewed as words; one multiplication gathers eight."""
    for word in range(len(out)):
        bits = np.uint64(0)
        for part in range(8):
            byte = flags[8 * word + part] * np.uint64(0x0102040810204080) >> np.uint64(56)
            bits |= byte << np.uint64(8 * part)
        out[word] = bits


@bare_kernel
def _dot_recent(calls: np.ndarray, recent: np.ndarray, dots: np.ndarray) -> int:
    """Dot products of rounded calls with each recent variant's; returns their own squared norm.

    A call is the sum of two bits, "at least 1" and "2". `recent` is [2, words, _RECENT].
    """
    dots[:] = 0
    norm = 0
    for word in range(calls.shape[1]):
        one, two = calls[0, word], calls[1, word]
        norm += bit_count(one) + 3 * bit_count(two)
        ones, twos = recent[0, word], recent[1, word]
        if two:
            for slot in range(len(dots)):
                mixed = (one & twos[slot]) | (two & ones[slot])
                dots[slot] += bit_count(one & ones[slot]) + bit_count(mixed)
                dots[slot] += 2 * bit_count(two & twos[slot])
        elif one:
            for slot in range(len(dots)):
                dots[slot] += bit_count(one & ones[slot]) + bit_count(one & twos[slot])
    return norm


@bare_kernel
def _differences(first: np.ndarray, second: np.ndarray) -> int:
    count = np.int32(0)
    for i in range(len(first)):
        count = np.int32(count + np.int32(first[i] != second[i]))
    return int(count)


@kernel
def _find_references(dosages: np.ndarray, most_terms: int) -> tuple:
    """Each variant's *node* (copies share one), the nodes' three sets of differing samples, the
    values in the third sets, and links of (node, reference, sign)."""
    variants, size = dosages.shape
    words = (size + 63) // 64
    node_of, sets = np.empty(variants, np.int64), np.empty((variants, 3, words), np.uint64)
    others, links = (
        np.empty(most_terms + size, np.float32),
        np.empty((_REFERENCES * variants, 3), np.int64),
    )
    flags = np.zeros((3, 64 * words), np.uint8)
    flag_words, calls = flags.view(np.uint64), np.empty((2, words), np.uint64)
    first, second, third = flags[0], flags[1], flags[2]
    recent, gram = np.zeros((2, words, _RECENT), np.uint64), np.zeros((_RECENT, _RECENT), np.int64)
    norms, node_in, row_in, roundings, dots, open_dots = np.zeros((6, _RECENT), np.int64)
    rest, nothing = np.empty(size, np.float32), np.zeros(size, np.float32)
    nodes = terms = other_count = link_count = 0
    for variant in range(variants):
        x, filled = dosages[variant], min(nodes, _RECENT)
        for i in range(size):
            first[i], second[i] = x[i] >= np.float32(0.5), x[i] >= np.float32(1.5)
        for i in range(size):
            rest[i] = x[i]
        _to_bits(flag_words[0], calls[0])
        _to_bits(flag_words[1], calls[1])
        norm = _dot_recent(calls, recent, dots)
        node_of[variant] = nodes
        for slot in range(filled):
            open_dots[slot] = dots[slot]
            if dots[slot] == norm == norms[slot] and not _differences(x, dosages[row_in[slot]]):
                node_of[variant] = node_in[slot]
                break
        if node_of[variant] < nodes:
            continue

        inherited, used = 1, 0
        while used < _REFERENCES:
            best, best_gain = -1, 1
            for slot in range(filled):
                gain = 2 * abs(open_dots[slot]) - norms[slot]
                if gain > best_gain and inherited + roundings[slot] <= _MOST_ROUNDINGS:
                    best, best_gain = slot, gain
            if best < 0:
                break
            sign = 1 if open_dots[best] > 0 else -1
            links[link_count + used] = nodes, node_in[best], sign
            inherited, used = inherited + roundings[best], used + 1
            other, weight = dosages[row_in[best]], np.float32(sign)
            for i in range(size):
                rest[i] -= weight * other[i]
            for slot in range(filled):
                open_dots[slot] -= sign * gram[best, slot]
        kept, count, alone = rest, _differences(rest, nothing), _differences(x, nothing)
        if count + used >= alone:
            kept, count, inherited, used = x, alone, 1, 0
        link_count, terms = link_count + used, terms + count
        if terms > most_terms:
            break
        for i in range(size):
            first[i], second[i] = kept[i] == np.float32(1), kept[i] == np.float32(-1)
            third[i] = (kept[i] != np.float32(0)) & (abs(kept[i]) != np.float32(1))
        for kind in range(3):
            _to_bits(flag_words[kind], sets[nodes, kind])
        for word in range(words):
            bits = sets[nodes, _OTHER, word]
            while bits:
                others[other_count] = kept[64 * word + _lowest_bit(bits)]
                other_count, bits = other_count + 1, bits & bits - np.uint64(1)

        own = nodes % _RECENT
        for slot in range(_RECENT):
            gram[own, slot] = gram[slot, own] = dots[slot]
        for word in range(words):
            recent[0, word, own], recent[1, word, own] = calls[0, word], calls[1, word]
        gram[own, own] = norms[own] = norm
        node_in[own], row_in[own], roundings[own] = nodes, variant, inherited
        nodes += 1
    return node_of, sets[:nodes], others[:other_count], links[:link_count], terms <= most_terms


@inlined
def _lowest_bit(bits: np.uint64) -> int:
    return bit_count(~bits & bits - np.uint64(1))


@inlined
def _units(sets: np.ndarray, node: int) -> int:
    """How many of a node's differences are 1 or −1."""
    count = 0
    for word in range(sets.shape[2]):
        count += bit_count(sets[node, _PLUS, word] | sets[node, _MINUS, word])
    return count


@kernel
def _share_overlaps(own_sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move what two nodes' differences have in common, up to sign, into a new node of both."""
    nodes, _, words = own_sets.shape
    sets = np.zeros((4 * nodes, 3, words), np.uint64)
    for node in range(nodes):
        for kind in range(3):
            for word in range(words):
                sets[node, kind, word] = own_sets[node, kind, word]
    links, candidates = np.empty((6 * nodes, 3), np.int64), np.zeros(_OPEN, np.int64)
    total, opened = nodes, 0
    for node in range(nodes):
        while _units(sets, node) >= _LEAST_OVERLAP:
            best, best_size, flip = -1, _LEAST_OVERLAP - 1, 0
            for other in candidates[: min(opened, _OPEN)]:
                alike = opposed = 0
                for word in range(words):
                    plus, minus = sets[node, _PLUS, word], sets[node, _MINUS, word]
                    up, down = sets[other, _PLUS, word], sets[other, _MINUS, word]
                    alike += bit_count(plus & up | minus & down)
                    opposed += bit_count(plus & down | minus & up)
                if max(alike, opposed) > best_size:
                    best, best_size, flip = other, max(alike, opposed), int(opposed > alike)
            if best < 0 or total == len(sets):
                candidates[opened % _OPEN], opened = node, opened + 1
                break
            for kind in (_PLUS, _MINUS):
                for word in range(words):
                    common = sets[best, kind, word] & sets[node, kind ^ flip, word]
                    sets[total, kind, word] = common
                    sets[best, kind, word] ^= common
                    sets[node, kind ^ flip, word] ^= common
            links[2 * (total - nodes)] = best, total, 1
            links[2 * (total - nodes) + 1] = node, total, 1 - 2 * flip
            candidates[opened % _OPEN], opened, total = total, opened + 1, total + 1
    return sets[:total], links[: 2 * (total - nodes)]


@kernel
def _schedule(
    sets: np.ndarray, others: np.ndarray, links: np.ndarray, variant_nodes: int, samples: int
) -> tuple:
    """Each node's step, then the rest of a `Plan`. A slot is used again once nothing needs it."""
    nodes, _, words = sets.shape
    tops = np.searchsorted(links[:, 0].copy(), np.arange(nodes + 1))
    readers, terms = np.zeros(nodes, np.int64), len(links) + len(others)
    for link in range(len(links)):
        readers[links[link, 1]] += 1
    for node in range(nodes):
        terms += _units(sets, node)
    step_of, starts = np.full(nodes, -1, np.int32), np.zeros(nodes + 1, np.uint32)
    sources, weights = np.empty(terms, np.uint16), np.empty(terms, np.float32)
    results, step_links = np.empty(nodes, np.uint32), np.empty((len(links), 2), np.uint32)
    free, stack = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    rows, freed = samples + 1, 0  # the first slot takes the results that nothing reads
    step = term = other = linked = 0
    for root in range(variant_nodes):
        stack[0], depth = root, 1
        while depth:
            node, waiting = stack[depth - 1], -1
            for link in range(tops[node], tops[node + 1]):
                waiting = links[link, 1] if step_of[links[link, 1]] < 0 else waiting
            if waiting >= 0:
                stack[depth], depth = waiting, depth + 1
                continue
            for link in range(tops[node], tops[node + 1]):
                source = links[link, 1]
                sources[term], weights[term] = results[step_of[source]], links[link, 2]
                step_links[linked, 0], step_links[linked, 1] = step, step_of[source]
                readers[source] -= 1
                if not readers[source]:
                    free[freed], freed = sources[term], freed + 1
                term, linked = term + 1, linked + 1
            for word in range(words):
                minus, odd = sets[node, _MINUS, word], sets[node, _OTHER, word]
                bits = sets[node, _PLUS, word] | minus | odd
                while bits:
                    lowest = bits & ~(bits - np.uint64(1))
                    sources[term] = 64 * word + _lowest_bit(bits)
                    weights[term] = 1 - 2 * (minus & lowest != 0)
                    if odd & lowest:
                        weights[term], other = others[other], other + 1
                    term, bits = term + 1, bits ^ lowest
            if not readers[node]:
                results[step] = samples
            elif freed:
                results[step], freed = free[freed - 1], freed - 1
            else:
                results[step], rows = rows, rows + 1
            step_of[node], starts[step + 1] = step, term
            step, depth = step + 1, depth - 1
    return step_of, starts, sources, weights, results, step_links, rows


@kernel
def steps_needed(plan: Plan, start: int, stop: int) -> np.ndarray:
    """The steps of variants start to stop, and all that they read, in ascending order."""
    needed = np.zeros(len(plan.results), np.bool_)
    for variant in range(start, stop):
        needed[plan.step_of[variant]] = True
    for link in range(len(plan.links) - 1, -1, -1):
        needed[plan.links[link, 1]] |= needed[plan.links[link, 0]]
    return np.flatnonzero(needed).astype(np.uint32)
