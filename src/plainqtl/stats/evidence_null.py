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

from plainqtl.runtime.jit import kernel
from plainqtl.stats.null_fit import HELD_OUT_LEVELS

_COUNTED = 50  # null samples beyond the anchor, but within these shares of all:
_LEAST_LEVEL, _GREATEST_LEVEL = 0.01, 0.2
_BACKGROUND_QUANTILE = 0.35
_LEAST_CLUMP, _GREATEST_CLUMP = 0.001, 0.5
_CLUMP_DECAY = 0.3  # the larger B is, the fewer of a variant's linked neighbours keep up with it
_HALVINGS = 8
_LARGEST_LOG = 690.0


class PriorShape(NamedTuple):
    """The window's variants in bins of similar s: each bin's share of the prior, and its s."""

    masses: np.ndarray
    shrinkages: np.ndarray


def pvalue(log_evidence: float, nulls: np.ndarray, shape: PriorShape, dof: int) -> float:
    evidence = np.array([math.exp(min(log_evidence, _LARGEST_LOG))])
    return float(_pvalues(evidence, np.sort(nulls), *shape, float(dof))[0])


def held_out_counts(nulls: np.ndarray, shape: PriorShape, dof: int) -> np.ndarray:
    """Judge half of the samples by the others, and count those at or below each level."""
    held_out = np.sort(nulls[1::2])[::-1].astype(float)
    ascending = _pvalues(held_out, np.sort(nulls[::2]), *shape, float(dof))
    return np.searchsorted(ascending, HELD_OUT_LEVELS, "right")


@kernel
def _pvalues(
    descending: np.ndarray,
    nulls: np.ndarray,
    masses: np.ndarray,
    shrinkages: np.ndarray,
    dof: float,
) -> np.ndarray:
    """`nulls` ascend."""
    count = len(nulls)
    out = np.empty(len(descending))
    smaller = count
    for i in range(len(descending)):
        # The nulls are float32 approximations: one that is equal but for that is "as large".
        while smaller and nulls[smaller - 1] >= descending[i] * (1 - 1e-4):
            smaller -= 1
        out[i] = (1 + count - smaller) / (1 + count)

    beyond = max(1, int(max(_LEAST_LEVEL * count, min(_COUNTED, _GREATEST_LEVEL * count))))
    level = (1 + beyond) / (1 + count)
    if out[0] >= level:
        return out
    background = np.float64(nulls[int(_BACKGROUND_QUANTILE * count)])
    anchor = nulls[count - beyond] - background
    clump = _matching_clump(anchor, level, masses, shrinkages, dof)
    at_anchor = _excess_tail(anchor, clump, masses, shrinkages, dof)
    if anchor > 0 and at_anchor > 0:  # or else the formula does not describe these samples
        for i in range(np.count_nonzero(out < level)):
            tail = _excess_tail(descending[i] - background, clump, masses, shrinkages, dof)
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
