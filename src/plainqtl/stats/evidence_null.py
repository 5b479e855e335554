"""The p-value of a window's evidence Z = Σ πB, from null samples of Z.

Null samples are counted down to an *anchor*, the level α. Beyond it, Z is large because one clump
of linked variants is, on top of a steady background b. So

    p = α · G(Z − b) / G(anchor − b)        G(v) = Σ π · P(ω(B − B₀) > v) / ω

where B₀ is the least that B can be, and ω is the share of the prior that a clump holds. The samples
give only α, b and ω. The shape of the tail is known, which is why a few hundred of them are enough.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel
from plainqtl.runtime.lazy import lazy
from plainqtl.stats.null_fit import HELD_OUT_LEVELS

_COUNTED = 50  # null samples beyond the anchor, but within these shares of all:
_LEAST_LEVEL, _GREATEST_LEVEL = 0.01, 0.1
_BACKGROUND_QUANTILE = 0.35
_LEAST_CLUMP, _GREATEST_CLUMP = 0.001, 1.0
_CLUMP_DECAY = 0.3  # the larger B is, the fewer of a variant's linked neighbours keep up with it
_HALVINGS = 8
_LARGEST_LOG = 690.0
_LARGEST_SINGLE_LOG = 88.0
_DOUBT = 0.05  # the formula may not go below this confidence bound of the count
_RISES = 14  # steps of the excess, each by this factor, along which the formula is inverted:
_RISE = 2.5
_NEARLY = 0.999  # the samples are approximations: one that is equal but for that is "as large"


class PriorShape(NamedTuple):
    """[priors, bins] of variants of similar s: each bin's share of the prior, and its s."""

    masses: np.ndarray
    shrinkages: np.ndarray


class _Tail(NamedTuple):
    """The formula, as some null samples settle it."""

    level: float  # α
    background: float  # b
    anchor: float  # less b
    clump: float  # ω
    at_anchor: float  # G(anchor), or 0 if the formula does not describe the samples


@dataclass(frozen=True, eq=False)
class EvidenceNull:
    """Null samples of Z. Arguments and results have an entry or a row for each prior."""

    samples: np.ndarray  # [priors, null samples] float32
    shape: PriorShape
    dof: int

    @property
    def count(self) -> int:
        return self.samples.shape[1]

    @lazy
    def _ascending(self) -> np.ndarray:
        return np.sort(self.samples)

    def counted_pvalues(self, log_evidence: np.ndarray) -> np.ndarray:
        return (1 + _as_large(self.samples, log_evidence)) / (1 + self.count)

    def pvalues(self, log_evidence: np.ndarray) -> np.ndarray:
        as_large = _as_large(self.samples, log_evidence)
        least = _least_counts(self.count)
        if min(as_large.tolist()) >= len(least):
            return (1 + as_large) / (1 + self.count)
        dof = float(self.dof)
        return _pvalues(log_evidence, as_large, least, self._ascending, *self.shape, dof)

    def quantiles(self, levels: np.ndarray, tied: bool) -> np.ndarray:
        """The Z whose p-values are these descending levels. If `tied`, at least the count's."""
        least = _least_counts(self.count)
        if tied:
            least = np.arange(len(least), dtype=float)
        return _quantiles(levels, least, self._ascending, *self.shape, float(self.dof))

    @lazy
    def held_out_counts(self) -> np.ndarray:
        """Judge half of the samples by the others, and count those at or below each level.

        The formula is not held to the count's bound here, or else the check could hardly fail.
        """
        known, held_out = np.sort(self.samples[:, ::2]), np.sort(self.samples[:, 1::2])
        return _count_held_out(known, held_out, *self.shape, float(self.dof))


@lru_cache(maxsize=64)
def _least_counts(samples: int) -> np.ndarray:
    """The lower confidence bound of each count that lies beyond the anchor."""
    return np.append(0.0, special.gammaincinv(np.arange(1, _beyond_anchor(samples)), _DOUBT))


@kernel
def _as_large(samples: np.ndarray, log_evidence: np.ndarray) -> np.ndarray:
    counts = np.empty(len(samples), np.int64)
    for prior in range(len(samples)):
        limit = np.float32(math.exp(min(log_evidence[prior], _LARGEST_SINGLE_LOG)) * _NEARLY)
        count = 0
        for i in range(samples.shape[1]):
            count += samples[prior, i] >= limit
        counts[prior] = count
    return counts


@kernel
def _beyond_anchor(count: int) -> int:
    return max(1, int(max(_LEAST_LEVEL * count, min(_COUNTED, _GREATEST_LEVEL * count))))


@kernel
def _settle(ascending: np.ndarray, masses: np.ndarray, shrinkages: np.ndarray, dof: float) -> _Tail:
    beyond = _beyond_anchor(len(ascending))
    level = beyond / (1 + len(ascending))
    background = np.float64(ascending[int(_BACKGROUND_QUANTILE * len(ascending))])
    anchor = np.float64(ascending[-beyond]) - background
    clump = _matching_clump(anchor, level, masses, shrinkages, dof)
    at_anchor = _excess_tail(anchor, clump, masses, shrinkages, dof)
    described = anchor > 0 and at_anchor > 0
    return _Tail(level, float(background), float(anchor), clump, at_anchor if described else 0.0)


@kernel
def _with_tail(
    counted: float,
    evidence: float,
    tail: _Tail,
    masses: np.ndarray,
    shrinkages: np.ndarray,
    dof: float,
) -> float:
    """The counted p-value, or the formula's if it is beyond the anchor."""
    if counted > tail.level or not tail.at_anchor:
        return counted
    found = _excess_tail(evidence - tail.background, tail.clump, masses, shrinkages, dof)
    return tail.level * min(1.0, found / tail.at_anchor)


@kernel
def _pvalues(
    log_evidence: np.ndarray,
    as_large: np.ndarray,
    least_counts: np.ndarray,
    ascending: np.ndarray,
    masses: np.ndarray,
    shrinkages: np.ndarray,
    dof: float,
) -> np.ndarray:
    count = ascending.shape[1]
    out = np.empty(len(ascending))
    for prior in range(len(out)):
        out[prior] = (1 + as_large[prior]) / (1 + count)
        if as_large[prior] < len(least_counts):
            mass, s = masses[prior], shrinkages[prior]
            tail = _settle(ascending[prior], mass, s, dof)
            evidence = math.exp(min(log_evidence[prior], _LARGEST_LOG))
            formula = _with_tail(out[prior], evidence, tail, mass, s, dof)
            out[prior] = max(formula, least_counts[as_large[prior]] / count)
    return out


@kernel
def _count_held_out(
    known: np.ndarray, held_out: np.ndarray, masses: np.ndarray, shrinkages: np.ndarray, dof: float
) -> np.ndarray:
    """Both ascend, so p-values descend, and each level's count is found by halving."""
    counts = np.empty((len(known), len(HELD_OUT_LEVELS)), np.int64)
    for prior in range(len(known)):
        judges, judged = known[prior], held_out[prior]
        mass, s = masses[prior], shrinkages[prior]
        tail = _settle(judges, mass, s, dof)
        low = 0
        for index, level in enumerate(HELD_OUT_LEVELS):
            high = len(judged)
            while low < high:
                middle = (low + high) // 2
                smaller = np.searchsorted(judges, judged[middle] * np.float32(_NEARLY))
                p = (1 + len(judges) - smaller) / (1 + len(judges))
                if level < tail.level:
                    p = _with_tail(p, np.float64(judged[middle]), tail, mass, s, dof)
                if p <= level:
                    high = middle
                else:
                    low = middle + 1
            counts[prior, index] = len(judged) - low
    return counts


@kernel
def _quantiles(
    levels: np.ndarray,
    least_counts: np.ndarray,
    ascending: np.ndarray,
    masses: np.ndarray,
    shrinkages: np.ndarray,
    dof: float,
) -> np.ndarray:
    count = ascending.shape[1]
    out = np.empty((len(ascending), len(levels)))
    for prior in range(len(out)):
        samples = ascending[prior]
        tail = _settle(samples, masses[prior], shrinkages[prior], dof)
        rarities = _rarities(tail, masses[prior], shrinkages[prior], dof)
        step = 1
        for i, level in enumerate(levels):
            if level >= tail.level or not tail.at_anchor:
                out[prior, i] = samples[min(int((1 - level) * count), count - 1)]
                continue
            rarity = math.log(tail.level / level)
            while step < _RISES - 1 and rarities[step] < rarity:
                step += 1
            share = min((rarity - rarities[step - 1]) / (rarities[step] - rarities[step - 1]), 1.0)
            formula = tail.background + tail.anchor * _RISE ** (step - 1 + share)
            allowed = np.searchsorted(least_counts, level * count, "right")
            out[prior, i] = max(formula, samples[-allowed])
    return out


@kernel
def _rarities(tail: _Tail, masses: np.ndarray, shrinkages: np.ndarray, dof: float) -> np.ndarray:
    """ln(α/p) at an excess of anchor · _RISE^step."""
    out = np.zeros(_RISES)
    for step in range(1, _RISES if tail.at_anchor else 0):
        found = _excess_tail(tail.anchor * _RISE**step, tail.clump, masses, shrinkages, dof)
        out[step] = -math.log(max(found / tail.at_anchor, 1e-300))
    return out


@kernel
def _matching_clump(
    excess: float, level: float, masses: np.ndarray, shrinkages: np.ndarray, dof: float
) -> float:
    """The ω at which G(excess) is the level, or the nearest that is allowed."""
    low, high = _LEAST_CLUMP, _GREATEST_CLUMP
    at_low = at_high = math.nan
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        found = _excess_tail(excess, middle, masses, shrinkages, dof)
        if found < level:
            low, at_low = middle, found
        else:
            high, at_high = middle, found
    if math.isnan(at_low) or math.isnan(at_high):
        return low if math.isnan(at_low) else high
    return low + (high - low) * (level - at_low) / (at_high - at_low)


@kernel
def _excess_tail(
    excess: float, clump: float, masses: np.ndarray, shrinkages: np.ndarray, dof: float
) -> float:
    """G."""
    total = 0.0
    for i in range(len(masses)):
        if not masses[i]:
            continue
        s = shrinkages[i]
        rise = excess / math.sqrt(1 - s)
        share = clump / (1 + _CLUMP_DECAY * math.log1p(rise / clump))
        share = clump / (1 + _CLUMP_DECAY * math.log1p(rise / share))
        rho = -math.expm1(-2 / dof * math.log1p(rise / share)) / s
        if rho < 1:
            half_z2 = -(dof - 0.5) / 2 * math.log1p(-rho)  # Student's t, as a normal deviate
            total += masses[i] * math.erfc(math.sqrt(half_z2)) / share
    return total
