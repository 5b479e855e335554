"""Kinship from calls, apart from ancestry, after KING (Manichaikul et al. 2010).

With d the sum of squared differences between two people's calls, and D_i what d would be between
i and an unrelated member of i's own population,

    kinship = (1 − 2d / (D_i + D_j)) / 2

D_i is twice i's heterozygous calls, so it needs no allele frequencies: people of one small
population are not relatives, and people of two come out below zero. D_i is never more than i's
distance from its nearest quarter of the cohort, so the equal kinship of all members of a cross
counts as none. For inbred lines, D_i is that distance.

A pair must also stand out from the estimate's noise, which the two halves of the genome show.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.runtime.jit import bit_count, kernel
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.kinship import LEAST_KINSHIP, ONE_PERSON

MISSING = -1
_FEWEST_VARIANTS = 100
_FEWEST_PEOPLE = 8
_REFERENCES = 400  # people with whom each one's distances and noise are judged
_PEOPLE_AT_ONCE = 1024
_PEOPLE_IN_CACHE = 8
_PADDED_BYTES = 256  # so that vector instructions leave no words over
_NEAREST_SHARE = 0.25
_INBRED_BELOW = 0.5  # of that distance, for twice the heterozygous calls
_NOISE_QUANTILE = 0.98  # so high that the noisiest population sets it
_FALSE_SHARE = 1e-4  # of the pairs found; so also the chance of finding any among strangers
_LONG_SEGMENT = 0.125  # the kinship along a chromosome of which two people share half a copy


class Pairs(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    coefficients: np.ndarray


class Estimate(NamedTuple):
    pairs: Pairs
    least: float  # the smallest kinship that could be told from noise


def estimate_kinship(by_contig: list[np.ndarray], pool: Pool) -> Estimate:
    """From each contig's int8 [variants, people] calls."""
    variants = sum(map(len, by_contig))
    if variants < _FEWEST_VARIANTS or by_contig[0].shape[1] < _FEWEST_PEOPLE:
        return Estimate(Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)), np.inf)
    calls = np.ascontiguousarray(np.concatenate(by_contig).T)
    filled = _filled(calls)
    whole = _Distances.of(filled, pool)
    noise = _noise(filled, whole, pool)
    compared = len(calls) * (len(calls) - 1) / 2
    candidates = whole.pairs_above(max(LEAST_KINSHIP, noise * _deviate(_FALSE_SHARE)), pool)
    one_segment = _LONG_SEGMENT * max(map(len, by_contig)) / variants
    least = _least_significant(candidates.coefficients, noise, compared, one_segment)
    found = Pairs(*(column[candidates.coefficients >= least] for column in candidates))
    return Estimate(_without_missing_calls(found, calls, whole), least)


def _deviate(tail: np.ndarray | float) -> np.ndarray:
    return -special.ndtri(tail)


def _least_significant(
    coefficients: np.ndarray, noise: float, compared: float, one_segment: float
) -> float:
    """By Benjamini and Hochberg's rule, with room for a few distant cousins' long segments."""
    falling = np.sort(coefficients)[::-1]
    ranks = np.arange(1, len(falling) + 2)
    limits = noise * _deviate(_FALSE_SHARE * ranks / compared) + one_segment / ranks
    passing = np.flatnonzero(falling >= limits[:-1])
    return max(LEAST_KINSHIP, float(limits[passing.max(initial=0)]))


def _filled(calls: np.ndarray) -> np.ndarray:
    """With another person's call where one is missing. The mean would make such people alike."""
    filled = calls.copy()
    rng = np.random.default_rng(0)
    people, variants = np.nonzero(filled == MISSING)
    while len(people):
        filled[people, variants] = calls[rng.integers(len(calls), size=len(people)), variants]
        left = filled[people, variants] == MISSING
        people, variants = people[left], variants[left]
    return filled


def _as_bits(calls: np.ndarray) -> np.ndarray:
    """[people, 2, words]: a call is the sum of two bits, "at least 1" and "2"."""
    people, variants = calls.shape
    size = -(-variants // 8)
    bits = np.zeros((people, 2, -(-size // _PADDED_BYTES) * _PADDED_BYTES), np.uint8)
    for rows in spans(people, _PEOPLE_AT_ONCE):
        for level in range(2):
            bits[rows, level, :size] = np.packbits(calls[rows] > level, axis=1)
    return bits.view(np.uint64)


@kernel
def _squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between people's bits. Exact: whole numbers of this size fit in float32."""
    out = np.empty((len(first), len(second)), np.float32)
    for start in range(0, len(second), _PEOPLE_IN_CACHE):
        for i in range(len(first)):
            for j in range(start, min(start + _PEOPLE_IN_CACHE, len(second))):
                total = 0
                for word in range(first.shape[2]):
                    one = first[i, 0, word] ^ second[j, 0, word]
                    two = first[i, 1, word] ^ second[j, 1, word]
                    total += bit_count(one | two) + 3 * bit_count(one & two)
                out[i, j] = total
    return out


def _references(people: int) -> slice:
    return slice(0, people, -(-people // _REFERENCES))


@dataclass(frozen=True)
class _Distances:
    bits: np.ndarray
    to_references: np.ndarray  # d
    unrelated: np.ndarray  # D

    @classmethod
    def of(cls, calls: np.ndarray, pool: Pool) -> "_Distances":
        bits = _as_bits(calls)
        references = bits[_references(len(calls))].copy()
        blocks = spans(len(calls), _PEOPLE_AT_ONCE)
        found = pool.map(lambda rows: _squared_distances(bits[rows], references), blocks)
        distances = np.concatenate(list(found))
        near = np.maximum(np.quantile(distances, _NEAREST_SHARE, axis=1), 1)
        by_heterozygosity = 2 * np.array([np.count_nonzero(row == 1) for row in calls])
        if np.median(by_heterozygosity / near) < _INBRED_BELOW:
            return cls(bits, distances, near)
        return cls(bits, distances, np.clip(by_heterozygosity, 1, near))

    def _kinship(self, distances: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        return ONE_PERSON - distances / (self.unrelated[rows, None] + self.unrelated[columns])

    def with_references(self) -> np.ndarray:
        return self._kinship(self.to_references, slice(None), _references(len(self.bits)))

    def pairs_above(self, least: float, pool: Pool) -> Pairs:
        def among(block: tuple[slice, slice]) -> Pairs:
            rows, columns = block
            distances = _squared_distances(self.bits[rows], self.bits[columns])
            kinship = self._kinship(distances, rows, columns)
            i, j = np.nonzero(kinship >= least)
            once = rows.start + i < columns.start + j
            return Pairs(rows.start + i[once], columns.start + j[once], kinship[i, j][once])

        blocks = spans(len(self.bits), _PEOPLE_AT_ONCE)
        upper = [(rows, columns) for i, rows in enumerate(blocks) for columns in blocks[i:]]
        return Pairs(*map(np.concatenate, zip(*pool.map(among, upper), strict=True)))


def _noise(calls: np.ndarray, whole: _Distances, pool: Pool) -> float:
    """The standard error for unrelated people of one population."""
    halves = [_Distances.of(half, pool) for half in np.array_split(calls, 2, axis=1)]
    errors = np.abs(halves[0].with_references() - halves[1].with_references()) / 2
    kinship = whole.with_references()
    is_near = kinship >= np.quantile(kinship, 1 - _NEAREST_SHARE, axis=1, keepdims=True)
    chosen = errors[is_near & (whole.to_references > 0)]
    if not len(chosen):
        return np.inf
    return float(np.quantile(chosen, _NOISE_QUANTILE) / _deviate((1 - _NOISE_QUANTILE) / 2))


def _without_missing_calls(pairs: Pairs, calls: np.ndarray, whole: _Distances) -> Pairs:
    """The same pairs, each by the variants that both have. A duplicate then has exactly 0.5."""
    coefficients = np.empty(len(pairs.first))
    for part in spans(len(coefficients), _PEOPLE_AT_ONCE):
        first, second = pairs.first[part], pairs.second[part]
        called = (calls[first] != MISSING) & (calls[second] != MISSING)
        squares = np.square(calls[first] - calls[second]).sum(axis=1, where=called)
        distances = squares / called.mean(axis=1)
        unrelated = whole.unrelated[first] + whole.unrelated[second]
        coefficients[part] = ONE_PERSON - distances / unrelated
    return pairs._replace(coefficients=np.maximum(coefficients, pairs.coefficients))
