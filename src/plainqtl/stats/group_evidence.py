"""Null samples of a group's evidence, the mean of its members' Z, by a normal copula.

Each member keeps its own distribution of Z. Evidence grows with the square of a statistic, so two
members whose statistics have the correlation ρ get ρ², times the overlap of their priors. The mean
of such heavy tails depends little on that choice (Wilson 2019).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel
from plainqtl.stats.correlated_normals import correlated

_LOWEST, _STEP, _STEPS = -4.0, 1 / 16, 144  # of the normal deviates at which a quantile is known
LEVELS = special.ndtr(-(_LOWEST + _STEP * np.arange(_STEPS + 1)))


def mean_evidence(
    quantiles: Sequence[np.ndarray],
    correlations: np.ndarray,
    overlaps: np.ndarray | None,
    independent: np.ndarray,
) -> np.ndarray:
    """[priors, draws]. Each member's `quantiles` are [priors, LEVELS].

    `overlaps` is [priors, members, members], or None if all members have the same prior.
    """
    tables = np.stack(quantiles, axis=1)
    squares = np.square(correlations)
    if overlaps is None:
        return _mean_quantiles(tables, correlated(independent, squares))
    means = [
        _mean_quantiles(own[None], correlated(independent, squares * overlap))
        for own, overlap in zip(tables, overlaps, strict=True)
    ]
    return np.concatenate(means)


@kernel
def _mean_quantiles(tables: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """`tables` is [priors, members, LEVELS]."""
    members, draws = normals.shape
    out = np.zeros((len(tables), draws), np.float32)
    steps = np.empty(draws, np.uint32)
    beyond = np.empty(draws, np.float32)
    for member in range(members):
        for draw in range(draws):
            place = (normals[member, draw] - np.float32(_LOWEST)) * np.float32(1 / _STEP)
            place = min(max(place, np.float32(0)), np.float32(_STEPS - 0.001))
            steps[draw] = np.int32(place)
            beyond[draw] = place - np.float32(np.int32(place))
        for prior in range(len(tables)):
            table = (tables[prior, member] / members).astype(np.float32)
            rises = table[1:] - table[:-1]
            total = out[prior]
            for draw in range(draws):
                total[draw] += table[steps[draw]] + beyond[draw] * rises[steps[draw]]
    return out
