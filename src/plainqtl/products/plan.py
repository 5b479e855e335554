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

from plainqtl.products.nodes import (
    INPUT,
    MINUS,
    OTHER,
    PLUS,
    READER,
    SIGN,
    WORD_BITS,
    units,
)
from plainqtl.products.overlaps import share_overlaps
from plainqtl.products.references import find_references
from plainqtl.runtime.jit import bit_count, kernel, lowest_bit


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
    node_of, sets, others, references = find_references(calls)
    variant_nodes = len(sets)
    sets, overlaps = share_overlaps(sets)
    links = np.concatenate([references, overlaps])
    links = links[np.argsort(links[:, READER], kind="stable")]
    of_nodes = _schedule(sets, others, links, variant_nodes, calls.shape[1])
    return of_nodes._replace(step_of=of_nodes.step_of[node_of])


@kernel
def _schedule(
    sets: np.ndarray, others: np.ndarray, links: np.ndarray, variant_nodes: int, samples: int
) -> Plan:
    """Make each node a step, after its inputs. A slot is used again once nothing needs it.

    In the plan that is returned, `step_of` is by node, not yet by variant.
    """
    nodes, _, words = sets.shape
    first_link = np.searchsorted(links[:, READER].copy(), np.arange(nodes + 1))
    readers_left = np.zeros(nodes, np.int64)
    for link in range(len(links)):
        readers_left[links[link, INPUT]] += 1
    terms = len(links) + len(others)
    for node in range(nodes):
        terms += units(sets, node)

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
                source = links[link, INPUT]
                waiting = source if step_of[source] < 0 else waiting
            if waiting >= 0:
                stack[depth] = waiting
                depth += 1
                continue

            # The terms of its samples.
            for word in range(words):
                term += bit_count(sets[node, PLUS, word] | sets[node, MINUS, word])
                term += bit_count(sets[node, OTHER, word])
            place = term
            for word in range(words):
                minus = sets[node, MINUS, word]
                other = sets[node, OTHER, word]
                bits = sets[node, PLUS, word] | minus | other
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
                source = links[link, INPUT]
                sources[term] = results[step_of[source]]
                weights[term] = links[link, SIGN]
                step_links[link_count, READER] = step
                step_links[link_count, INPUT] = step_of[source]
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
        needed[plan.links[link, INPUT]] |= needed[plan.links[link, READER]]
    order = np.empty(len(needed), np.uint32)
    count = 0
    for step in range(len(needed)):
        order[count] = step
        count += needed[step]
    return order[:count]
