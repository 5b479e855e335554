"""Rewrite a block of variants as a short program that gives x′U for any matrix U.

Neighbouring variants are nearly equal, so each distinct one becomes a signed sum of a few recent
ones, plus the samples where it differs from that sum:

    x′U = Σ ±(x_ref′U) + Σ δ_i U[i]

The differences themselves overlap, as the same people carry the same haplotypes, and each large
overlap becomes a step of its own. About 20 rows of U then do for a variant of 670 samples.

Choices are made greedily, and a poor one costs only time. A program works on one table: the rows of
U, then slots for results. It is made for calls; `deviations` extends it to dosages.
"""

from typing import NamedTuple

import numpy as np

from plainqtl.runtime.jit import bare_kernel, bit_count, inlined, kernel

_RECENT = 48  # earlier variants that can serve as references
_REFERENCES = 3
_OPEN = 32  # earlier differences that are searched for overlaps
_LEAST_OVERLAP = 12  # samples; a step of its own costs about five
_MOST_ROUNDINGS = 400  # earlier results' rounding errors that one variant may inherit
_NODE_GROWTH = 4  # sharing overlaps may multiply the nodes by this much
WORD_BITS = 64
_GATHER_BYTES = 0x0102040810204080  # times eight bytes of 0 or 1, it puts them in the top byte

_PLUS, _MINUS, _OTHER = range(3)  # the sets of samples where δ is 1, −1, or anything else
_ONE_OR_MORE, _TWO = range(2)  # the two bits of a call, whose sum it is
_READER, _INPUT, _SIGN = range(3)  # a link: the reader adds its input's result, with this sign


class Plan(NamedTuple):
    """Step s adds up weights[t] times row sources[t] of the table, for starts[s] ≤ t < starts[s+1].

    A step's terms are its samples, in falling order, and then its inputs (earlier results). So most
    of a step need not wait for the one before it.
    """

    step_of: np.ndarray  # [variants], or −1 for a variant that the plan leaves out
    starts: np.ndarray  # [steps + 1]
    wholes: np.ndarray  # [steps] the term from which its weights are whole numbers
    sources: np.ndarray  # [terms]
    weights: np.ndarray  # [terms]
    results: np.ndarray  # [steps] the row that takes each result
    links: np.ndarray  # [links, 2] a step and one of its inputs, by ascending step
    rows: int  # in the table


def make_plan(calls: np.ndarray) -> Plan:
    """The plan of int8 [variants, samples], each 0, 1 or 2."""
    node_of, sets, others, references = _find_references(calls)
    variant_nodes = len(sets)
    sets, overlaps = _share_overlaps(sets)
    links = np.concatenate([references, overlaps])
    links = links[np.argsort(links[:, _READER], kind="stable")]
    of_nodes = _schedule(sets, others, links, variant_nodes, calls.shape[1])
    return of_nodes._replace(step_of=of_nodes.step_of[node_of])


@inlined
def _set_link(links: np.ndarray, link: int, reader: int, source: int, sign: int) -> None:
    links[link, _READER] = reader
    links[link, _INPUT] = source
    links[link, _SIGN] = sign


@inlined
def to_bits(flags: np.ndarray, out: np.ndarray) -> None:
    """`flags` holds bytes of 0 or 1, viewed as words; one multiplication gathers eight."""
    for word in range(len(out)):
        bits = np.uint64(0)
        for part in range(8):
            byte = (flags[8 * word + part] * np.uint64(_GATHER_BYTES)) >> np.uint64(56)
            bits |= byte << np.uint64(8 * part)
        out[word] = bits


@bare_kernel
def _dot_recent(calls: np.ndarray, recent: np.ndarray, dots: np.ndarray) -> int:
    """Dot products of calls with each recent variant's; returns their own squared norm.

    A call is the sum of two bits, "at least 1" and "2". `recent` is [2, words, _RECENT].
    """
    dots[:] = 0
    norm = 0
    for word in range(calls.shape[1]):
        one = calls[_ONE_OR_MORE, word]
        two = calls[_TWO, word]
        norm += bit_count(one) + 3 * bit_count(two)
        ones = recent[_ONE_OR_MORE, word]
        twos = recent[_TWO, word]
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
def _nonzeros(values: np.ndarray) -> int:
    """Counting in 16 bits widens the vectors."""
    count = np.uint16(0)
    for i in range(len(values)):
        count = np.uint16(count + np.uint16(values[i] != 0))
    return int(count)


@kernel
def _find_references(matrix: np.ndarray) -> tuple:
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
    variant_in = np.zeros(_RECENT, np.int64)
    roundings = np.zeros(_RECENT, np.int64)

    # The variant at hand.
    calls = np.empty((2, words), np.uint64)
    dots = np.zeros(_RECENT, np.int64)  # with each recent node
    rest = np.empty(samples, np.int8)  # what its references leave
    rest_dots = np.zeros(_RECENT, np.int64)

    # A byte for each sample, on its way to a bit set: first for the calls, then for the δ.
    flags = np.zeros((3, WORD_BITS * words), np.uint8)
    flag_words = flags.view(np.uint64)
    is_one_or_more = flags[_ONE_OR_MORE]
    is_two = flags[_TWO]
    is_plus = flags[_PLUS]
    is_minus = flags[_MINUS]
    is_other = flags[_OTHER]

    for variant in range(variants):
        x = matrix[variant]
        filled = min(nodes, _RECENT)
        for i in range(samples):
            value = x[i]
            is_one_or_more[i] = value >= 1
            is_two[i] = value >= 2
        for i in range(samples):
            rest[i] = x[i]
        to_bits(flag_words[_ONE_OR_MORE], calls[_ONE_OR_MORE])
        to_bits(flag_words[_TWO], calls[_TWO])
        norm = _dot_recent(calls, recent, dots)

        # A copy of a recent variant shares its node.
        node_of[variant] = nodes
        for slot in range(filled):
            rest_dots[slot] = dots[slot]
            if dots[slot] == norm == norms[slot]:
                node_of[variant] = node_in[slot]
                break
        if node_of[variant] < nodes:
            continue

        # Take out, one by one, the references that shorten the rest most.
        inherited = 1
        references = 0
        while references < _REFERENCES:
            best = -1
            best_gain = 1
            for slot in range(filled):
                gain = 2 * abs(rest_dots[slot]) - norms[slot]
                if gain > best_gain and inherited + roundings[slot] <= _MOST_ROUNDINGS:
                    best = slot
                    best_gain = gain
            if best < 0:
                break
            sign = 1 if rest_dots[best] > 0 else -1
            _set_link(links, link_count + references, nodes, node_in[best], sign)
            inherited += roundings[best]
            references += 1
            reference = matrix[variant_in[best]]
            for i in range(samples):
                rest[i] -= sign * reference[i]
            for slot in range(filled):
                rest_dots[slot] -= sign * gram[best, slot]

        # Do without them if they save nothing.
        delta = rest
        if _nonzeros(rest) + references >= _nonzeros(x):
            delta = x
            inherited = 1
            references = 0
        link_count += references

        # Sort the differing samples into their three sets.
        for i in range(samples):
            value = delta[i]
            is_plus[i] = value == 1
            is_minus[i] = value == -1
            is_other[i] = (value > 1) | (value < -1)
        for kind in range(3):
            to_bits(flag_words[kind], sets[nodes, kind])
        for word in range(words):
            bits = sets[nodes, _OTHER, word]
            while bits:
                others[other_count] = delta[WORD_BITS * word + lowest_bit(bits)]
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
        variant_in[own] = variant
        roundings[own] = inherited
        nodes += 1
    return node_of, sets[:nodes], others[:other_count], links[:link_count]


@inlined
def lowest_bit(bits: np.uint64) -> int:
    """Its place, which is the number of zeros below it."""
    return bit_count(~bits & (bits - np.uint64(1)))


@inlined
def _units(sets: np.ndarray, node: int) -> int:
    """How many of a node's differences are 1 or −1."""
    count = 0
    for word in range(sets.shape[2]):
        count += bit_count(sets[node, _PLUS, word] | sets[node, _MINUS, word])
    return count


@kernel
def _share_overlaps(own_sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    node_count = nodes
    link_count = 0
    opened = 0
    for node in range(nodes):
        while _units(sets, node) >= _LEAST_OVERLAP:
            best = -1
            best_size = _LEAST_OVERLAP - 1
            flip = 0  # 1 if the overlap has opposite signs: `kind ^ flip` swaps _PLUS and _MINUS
            for other in candidates[: min(opened, _OPEN)]:
                alike = opposed = 0
                for word in range(words):
                    plus = sets[node, _PLUS, word]
                    minus = sets[node, _MINUS, word]
                    other_plus = sets[other, _PLUS, word]
                    other_minus = sets[other, _MINUS, word]
                    alike += bit_count((plus & other_plus) | (minus & other_minus))
                    opposed += bit_count((plus & other_minus) | (minus & other_plus))
                if max(alike, opposed) > best_size:
                    best = other
                    best_size = max(alike, opposed)
                    flip = int(opposed > alike)
            if best < 0 or node_count == len(sets):
                candidates[opened % _OPEN] = node
                opened += 1
                break
            shared = node_count
            node_count += 1
            for kind in (_PLUS, _MINUS):
                for word in range(words):
                    common = sets[best, kind, word] & sets[node, kind ^ flip, word]
                    sets[shared, kind, word] = common
                    sets[best, kind, word] ^= common
                    sets[node, kind ^ flip, word] ^= common
            sign = -1 if flip else 1
            _set_link(links, link_count, best, shared, 1)
            _set_link(links, link_count + 1, node, shared, sign)
            link_count += 2
            candidates[opened % _OPEN] = shared
            opened += 1
    return sets[:node_count], links[:link_count]


@kernel
def _schedule(
    sets: np.ndarray, others: np.ndarray, links: np.ndarray, variant_nodes: int, samples: int
) -> Plan:
    """Make each node a step, after its inputs. A slot is used again once nothing needs it.

    In the plan that is returned, `step_of` is by node, not yet by variant.
    """
    nodes, _, words = sets.shape
    first_link = np.searchsorted(links[:, _READER].copy(), np.arange(nodes + 1))
    readers_left = np.zeros(nodes, np.int64)
    for link in range(len(links)):
        readers_left[links[link, _INPUT]] += 1
    terms = len(links) + len(others)
    for node in range(nodes):
        terms += _units(sets, node)

    step_of = np.full(nodes, -1, np.int32)
    starts = np.zeros(nodes + 1, np.uint32)
    sources = np.empty(terms, np.uint16)
    weights = np.empty(terms, np.float32)
    results = np.empty(nodes, np.uint32)
    step_links = np.empty((len(links), 2), np.uint32)
    step = term = other_count = link_count = 0

    unread_row = samples  # the first slot takes the results that nothing reads
    rows = unread_row + 1
    free_rows = np.empty(nodes, np.int64)
    free_count = 0
    stack = np.empty(nodes, np.int64)
    for root in range(variant_nodes):
        stack[0] = root
        depth = 1
        while depth:
            # An input that has no step yet goes first.
            node = stack[depth - 1]
            waiting = -1
            for link in range(first_link[node], first_link[node + 1]):
                source = links[link, _INPUT]
                waiting = source if step_of[source] < 0 else waiting
            if waiting >= 0:
                stack[depth] = waiting
                depth += 1
                continue

            # The terms of its samples.
            for word in range(words):
                term += bit_count(sets[node, _PLUS, word] | sets[node, _MINUS, word])
                term += bit_count(sets[node, _OTHER, word])
            place = term
            for word in range(words):
                minus = sets[node, _MINUS, word]
                other = sets[node, _OTHER, word]
                bits = sets[node, _PLUS, word] | minus | other
                while bits:
                    lowest = bits & ~(bits - np.uint64(1))
                    place -= 1
                    sources[place] = WORD_BITS * word + lowest_bit(bits)
                    is_minus = (minus & lowest) != 0
                    weights[place] = 1 - 2 * is_minus  # no branch: the signs are unpredictable
                    if other & lowest:
                        weights[place] = others[other_count]
                        other_count += 1
                    bits ^= lowest

            # The terms of its inputs.
            for link in range(first_link[node], first_link[node + 1]):
                source = links[link, _INPUT]
                sources[term] = results[step_of[source]]
                weights[term] = links[link, _SIGN]
                step_links[link_count, _READER] = step
                step_links[link_count, _INPUT] = step_of[source]
                readers_left[source] -= 1
                if not readers_left[source]:
                    free_rows[free_count] = sources[term]
                    free_count += 1
                term += 1
                link_count += 1

            # The row for its result.
            if not readers_left[node]:
                results[step] = unread_row
            elif free_count:
                free_count -= 1
                results[step] = free_rows[free_count]
            else:
                results[step] = rows
                rows += 1
            step_of[node] = step
            starts[step + 1] = term
            step += 1
            depth -= 1
    return Plan(
        step_of=step_of,
        starts=starts,
        wholes=starts[:-1].copy(),
        sources=sources,
        weights=weights,
        results=results,
        links=step_links,
        rows=rows,
    )


@kernel
def steps_needed(plan: Plan, start: int, stop: int) -> np.ndarray:
    """The steps of variants start to stop, and all that they read, in ascending order."""
    needed = np.zeros(len(plan.results), np.bool_)
    for variant in range(start, stop):
        if plan.step_of[variant] >= 0:
            needed[plan.step_of[variant]] = True
    for link in range(len(plan.links) - 1, -1, -1):
        needed[plan.links[link, _INPUT]] |= needed[plan.links[link, _READER]]
    return np.flatnonzero(needed).astype(np.uint32)
