"""The null of a group's largest T², from its members' nulls and their correlation.

A window's maximum passes t in a few clumps of linked variants, −ln F(t) of them on average. Where
one member passes t, N members do, so that clump is N members' and counts 1/N for each:

    ln F_group(t) = Σ_i θ_i(t) · ln F_i(t)        θ_i(t) = E[1/N | member i passes t]

θ is 1 for independent members and 1/k for k copies. It depends on the members' correlation and on
how their windows overlap, but hardly on linkage, which F_i already holds. So it is found at one
variant, from normal draws that are given a member which passes t.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import inverse_tail

# One variant's p-values at which θ is found.
_LEVELS = special.erfc(np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8]) / math.sqrt(2))
_DRAWS = 8192  # for a group, at each level; but for each member within these:
_FEWEST_DRAWS, _MOST_DRAWS = 32, 2048
_STRATA = 32  # of how far a member overshoots
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, modulo 1
_MOST_CROWDED = 0.9  # the chance that some member passes at a variant; above it, θ is not found
_POINTS = 192  # of T², at which the distributions are worked out
_COUNTED = 50  # maxima beyond the anchor, but within these shares of all:
_LEAST_SHARE, _GREATEST_SHARE = 0.02, 0.1
_LARGEST_T2 = 1e7  # no null sample has more
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Maxima:
    """One window's null. Members with the same window may share it."""

    ascending: np.ndarray
    fit: NullFit

    def clumps(self, t2: np.ndarray) -> np.ndarray:
        """−ln F. The maxima are counted down to an anchor, and the fit gives the shape beyond."""
        count = len(self.ascending)
        above = count - np.searchsorted(self.ascending, t2.astype(self.ascending.dtype))
        shares = np.minimum(above, count - 0.5) / count
        if self.fit.status == "ok":
            beyond = max(1, int(max(_LEAST_SHARE * count, min(_COUNTED, _GREATEST_SHARE * count))))
            far = above < beyond
            fitted = self.fit.many_pvals_beta(np.append(t2[far], self.ascending[-beyond]))
            shares[far] = beyond / count * fitted[:-1] / max(fitted[-1], _TINY)
        return -np.log1p(-shares)

    def reach(self, level: float) -> float:
        """A T² that at most about this share of the maxima passes."""
        largest = float(self.ascending[-1])
        return max(largest, self.fit.threshold(level)) if self.fit.status == "ok" else largest


class Dependence(NamedTuple):
    correlations: np.ndarray  # [members, members] of their statistics at one variant
    normals: np.ndarray  # [members, draws] float32, with those correlations
    spans: np.ndarray  # [members, 2] each window's first variant, and the one after its last


def group_maxima(members: Sequence[Maxima], dependence: Dependence, dof: int) -> np.ndarray:
    """Evenly spaced quantiles of the group's largest T², as many as its members have maxima."""
    count = min(member.fit.n_null for member in members)
    distinct = dict.fromkeys(members)
    lowest = max(float(member.ascending[0]) for member in distinct)
    highest = max(member.reach(0.1 / count / len(members)) for member in distinct)
    deviates = np.linspace(_deviate(lowest), _deviate(min(highest, _LARGEST_T2)), _POINTS)
    t2 = np.expm1(np.square(deviates))
    by_window = {member: member.clumps(t2) for member in distinct}
    clumps = np.array([by_window[member] for member in members])

    thresholds, overshoots = _passing(dof)
    shares = _shares(thresholds, overshoots, *dependence, float(dof))
    total = _group_clumps(clumps, shares, deviates, np.sqrt(-np.log1p(-np.square(thresholds))))
    return _quantiles(total, deviates, _clumps_at_ranks(count))


def _deviate(t2: float) -> float:
    """Nearly proportional to the normal deviate."""
    return math.sqrt(math.log1p(t2))


@lru_cache(maxsize=8)
def _passing(dof: int) -> tuple[np.ndarray, np.ndarray]:
    """[levels] the |r| to pass, and [levels, draws] that of a member which passes it."""
    strata = np.append(1, (np.arange(_STRATA) + 0.5) / _STRATA)
    t2 = np.minimum(inverse_tail(np.outer(_LEVELS, strata), dof), 1e12)
    r = np.sqrt(t2 / (1 + t2))
    return r[:, 0].copy(), np.tile(r[:, 1:], _MOST_DRAWS // _STRATA).astype(np.float32)


@lru_cache(maxsize=8)
def _clumps_at_ranks(count: int) -> np.ndarray:
    """ln(−ln F) at each of so many ascending samples."""
    return np.log(-np.log((np.arange(count) + 0.5) / count))


@kernel
def _shares(
    thresholds: np.ndarray,
    overshoots: np.ndarray,
    correlations: np.ndarray,
    normals: np.ndarray,
    spans: np.ndarray,
    dof: float,
) -> np.ndarray:
    """[members, levels] θ. Given one member's r, another's is ρr plus what ρ leaves of a normal."""
    members = len(correlations)
    draws = min(max(_DRAWS // members // _STRATA * _STRATA, _FEWEST_DRAWS), _MOST_DRAWS)
    spreads = np.sqrt((1 - overshoots[:, :draws] ** 2) / dof).astype(np.float32)
    shares = np.empty((members, len(thresholds)))
    for member in range(members):
        first = member * draws % (normals.shape[1] - draws)
        own = normals[member, first : first + draws]
        start, stop = spans[member]
        variants = start + np.arange(draws) * _GOLDEN % 1 * (stop - start)
        passing = np.ones((len(thresholds), draws), np.float32)
        present = 1.0
        for other in range(members):
            if other == member:
                continue
            inside = ((variants >= spans[other, 0]) & (variants < spans[other, 1])).astype(
                np.float32
            )
            present += inside.sum() / draws
            rho = np.float32(correlations[member, other])
            rest = normals[other, first : first + draws] - rho * own
            for level in range(len(thresholds)):
                threshold = np.float32(thresholds[level])
                for draw in range(draws):
                    r = rho * overshoots[level, draw] + spreads[level, draw] * rest[draw]
                    passing[level, draw] += inside[draw] * np.float32(abs(r) >= threshold)
        for level in range(len(thresholds)):
            shares[member, level] = np.mean(1 / passing[level])
        _allow_for_crowding(shares[member], present)
    return shares


@kernel
def _allow_for_crowding(shares: np.ndarray, members: float) -> None:
    """At a low threshold even independent members pass together, which is no common clump."""
    for level in range(len(shares) - 1, -1, -1):
        p = _LEVELS[level]
        some_pass = members * shares[level] * p
        if some_pass < _MOST_CROWDED:
            shares[level] = math.log1p(-some_pass) / math.log1p(-p) / members
        else:
            shares[: level + 1] = shares[level + 1]
            return


@kernel
def _group_clumps(
    clumps: np.ndarray, shares: np.ndarray, deviates: np.ndarray, level_deviates: np.ndarray
) -> np.ndarray:
    """−ln F of the group, which never rises, and is no less than any member's."""
    total = np.zeros(len(deviates))
    least = np.full(len(deviates), _TINY)
    for member in range(len(clumps)):
        total += np.interp(deviates, level_deviates, shares[member]) * clumps[member]
        least = np.maximum(least, clumps[member])
    total = np.maximum(total, least)
    for point in range(len(total) - 2, -1, -1):
        total[point] = max(total[point], total[point + 1])
    return total


@kernel
def _quantiles(clumps: np.ndarray, deviates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The T² at which ln `clumps` falls to each of the `wanted`."""
    found = np.interp(-wanted, -np.log(clumps), deviates)
    return np.expm1(found * found).astype(np.float32)
