"""The p-value of a window's evidence Z = Σ πB, from null samples of Z.

Null samples are counted down to an *anchor*, the level α. Beyond it, Z is large because one clump
of linked variants is, on top of a steady background b. So

    p = α · G(Z − b) / G(anchor − b)        G(v) = Σ π · P(ω(B − B₀) > v) / ω

where B₀ is the least that B can be, and ω is the share of the prior that a clump holds. The samples
give only α, b and ω. The shape of the tail is known, which is why a few hundred of them are enough.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel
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
_NEARLY = 0.999  # the samples are approximations: one that is equal but for that is "as large"


class PriorShape(NamedTuple):
    """The window's variants in bins of similar s: each bin's share of the prior, and its s."""

    masses: np.ndarray
    shrinkages: np.ndarray


def counted_pvalue(log_evidence: float, nulls: np.ndarray) -> float:
    limit = np.float32(math.exp(min(log_evidence, _LARGEST_SINGLE_LOG)) * _NEARLY)
    return (1 + np.count_nonzero(nulls >= limit)) / (1 + len(nulls))


def pvalue(log_evidence: float, nulls: np.ndarray, shape: PriorShape, dof: int) -> float:
    counted = counted_pvalue(log_evidence, nulls)
    if counted > _beyond_anchor(len(nulls)) / (1 + len(nulls)):
        return counted
    evidence = np.array([math.exp(min(log_evidence, _LARGEST_LOG))])
    (formula,) = _with_tail(np.array([counted]), evidence, np.sort(nulls), shape, dof)
    as_large = round(counted * (1 + len(nulls))) - 1
    bound = special.gammaincinv(as_large, _DOUBT) / len(nulls) if as_large else 0.0
    return float(max(formula, bound))


def held_out_counts(nulls: np.ndarray, shape: PriorShape, dof: int) -> np.ndarray:
    """Judge half of the samples by the others, and count those at or below each level.

    The formula is not held to the count's bound here, or else the check could hardly fail.
    """
    known = np.sort(nulls[::2])
    held_out = np.sort(nulls[1::2])
    as_large = len(known) - np.searchsorted(known, held_out * _NEARLY)
    counted = (1 + as_large) / (1 + len(known))
    pvalues = _with_tail(counted, held_out.astype(float), known, shape, dof)
    return np.searchsorted(pvalues[::-1], HELD_OUT_LEVELS, "right")


def _beyond_anchor(count: int) -> int:
    return max(1, int(max(_LEAST_LEVEL * count, min(_COUNTED, _GREATEST_LEVEL * count))))


def _with_tail(
    counted: np.ndarray, evidence: np.ndarray, ascending: np.ndarray, shape: PriorShape, dof: int
) -> np.ndarray:
    """The counted p-values, with the formula's in place of those beyond the anchor."""
    beyond = _beyond_anchor(len(ascending))
    level = beyond / (1 + len(ascending))
    background = float(ascending[int(_BACKGROUND_QUANTILE * len(ascending))])
    anchor = float(ascending[-beyond]) - background
    return _extrapolate(counted, evidence - background, anchor, level, *shape, float(dof))


@kernel
def _extrapolate(
    counted: np.ndarray,
    excesses: np.ndarray,
    anchor: float,
    level: float,
    masses: np.ndarray,
    shrinkages: np.ndarray,
    dof: float,
) -> np.ndarray:
    out = counted.copy()
    clump = _matching_clump(anchor, level, masses, shrinkages, dof)
    at_anchor = _excess_tail(anchor, clump, masses, shrinkages, dof)
    if anchor > 0 and at_anchor > 0:  # or else the formula does not describe these samples
        for i in range(len(out)):
            if counted[i] <= level:
                tail = _excess_tail(excesses[i], clump, masses, shrinkages, dof)
                out[i] = level * min(1.0, tail / at_anchor)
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
        s = shrinkages[i]
        rise = excess / math.sqrt(1 - s)
        share = clump / (1 + _CLUMP_DECAY * math.log1p(rise / clump))
        share = clump / (1 + _CLUMP_DECAY * math.log1p(rise / share))
        rho = -math.expm1(-2 / dof * math.log1p(rise / share)) / s
        if rho < 1:
            half_z2 = -(dof - 0.5) / 2 * math.log1p(-rho)  # Student's t, as a normal deviate
            total += masses[i] * math.erfc(math.sqrt(half_z2)) / share
    return total
