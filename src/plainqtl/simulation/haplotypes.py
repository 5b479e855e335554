"""Haplotypes with linkage like that of human data.

Founders share a genealogy, kept as an order of leaves with the time at which each pair of
neighbours meets. A clade is then a run of leaves. Walking along the chromosome, a mutation marks a
clade and a recombination moves one. People are mosaics of the founders.
"""

import numpy as np

from plainqtl.runtime.jit import kernel

FOUNDERS = 700
_ISOLATE_FOUNDERS = 8
_LOWEST_FREQUENCY = 0.013
_MOVES_PER_BASE = 1.45e-3  # about 30 of 670 people then differ from their best reference variants
_MOST_MOVES = 300  # between two variants
_BASES_PER_SWITCH = 600_000
_RARE_FREQUENCIES = (0.008, 0.022)


def simulate_haplotypes(
    pos: np.ndarray, isolated: np.ndarray, rare: float, rng: np.random.Generator
) -> np.ndarray:
    """[variants, 2 x people] of 0 and 1. People in `isolated` descend from a few founders."""
    hotness = rng.gamma(0.1, 10, len(pos))
    expected_moves = _MOVES_PER_BASE * np.diff(pos, prepend=0) * hotness
    moves = np.minimum(rng.poisson(expected_moves), _MOST_MOVES)
    founders = _founders(moves, rng)
    choices = np.where(np.repeat(isolated, 2), _ISOLATE_FOUNDERS, FOUNDERS)
    haplotypes = _mosaics(founders, pos, choices, rng)
    for variant in np.flatnonzero(rng.random(len(pos)) < rare):
        haplotypes[variant] = rng.random(len(choices)) < rng.uniform(*_RARE_FREQUENCIES)
    return haplotypes


@kernel
def _clade(times: np.ndarray, rng: np.random.Generator) -> tuple[int, int]:
    """A run of leaves, of roughly log-uniform size. times[i] lies between leaves i − 1 and i."""
    start = int(rng.integers(0, FOUNDERS))
    stop = start + 1
    age = FOUNDERS ** rng.random()
    while times[start] < age:
        start -= 1
    while times[stop] < age:
        stop += 1
    return start, stop


@kernel
def _rotate(values: np.ndarray, start: int, middle: int, stop: int) -> None:
    """Swap the stretches on either side of `middle`."""
    held = values[start:stop].copy()
    for i in range(len(held)):
        values[start + i] = held[(i + middle - start) % len(held)]


@kernel
def _founders(moves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[variants, founders] alleles, with so many recombinations before each variant."""
    out = np.zeros((len(moves), FOUNDERS), np.uint8)
    leaves = np.arange(FOUNDERS)
    times = np.full(FOUNDERS + 1, np.inf)
    for leaf in range(1, FOUNDERS):
        place = rng.integers(0, leaf + 1)
        leaves[leaf], leaves[place] = leaves[place], leaves[leaf]
        times[leaf] = FOUNDERS / leaf  # the k-th deepest split of a coalescent tree
    for leaf in range(1, FOUNDERS):
        place = rng.integers(1, leaf + 1)
        times[leaf], times[place] = times[place], times[leaf]
    for variant in range(len(moves)):
        for _ in range(moves[variant]):
            start, stop = _clade(times, rng)
            target = int(rng.integers(1, FOUNDERS))
            if start <= target <= stop:
                continue
            # The clade takes along the younger of its two bounding times.
            shift = int(times[stop] < times[start])
            first, middle, last = (target, start, stop) if target < start else (start, stop, target)
            _rotate(leaves, first, middle, last)
            _rotate(times, first + shift, middle + shift, last + shift)
        start = stop = 0
        while not _LOWEST_FREQUENCY < (stop - start) / FOUNDERS < 1 - _LOWEST_FREQUENCY:
            start, stop = _clade(times, rng)
        for leaf in leaves[start:stop]:
            out[variant, leaf] = 1
    return out


@kernel
def _mosaics(
    founders: np.ndarray, pos: np.ndarray, choices: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Haplotype h copies one of the first choices[h] founders, and now and then switches."""
    out = np.empty((len(pos), len(choices)), np.uint8)
    copied = np.zeros(len(choices), np.int64)
    until = np.zeros(len(choices))
    for variant in range(len(pos)):
        for haplotype in range(len(choices)):
            if until[haplotype] <= pos[variant]:
                copied[haplotype] = rng.integers(0, choices[haplotype])
                until[haplotype] = pos[variant] - _BASES_PER_SWITCH * np.log(rng.random())
            out[variant, haplotype] = founders[variant, copied[haplotype]]
    return out
