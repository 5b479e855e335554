"""Null samples of a group's evidence, the mean of its members' Z, by a normal copula.

Each member keeps its own distribution of Z. Evidence grows with the square of a statistic, so two
members whose statistics have the correlation ρ get ρ², times the overlap of their priors. The mean
of such heavy tails depends little on that choice.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel
from plainqtl.stats.correlated_normals import correlated

_LOWEST, _STEP, _STEPS = -4.0, 1 / 16, 144  # of the normal deviates at which a quantile is known
LEVELS = special.ndtr(-(_LOWEST + _STEP * np.arange(_STEPS + 1)))
_GREATEST = 1e30  # so that float32 holds the sum


def mean_evidence(
    quantiles: Sequence[np.ndarray],
    correlations: np.ndarray,
    overlaps: np.ndarray | None,
    independent: np.ndarray,
) -> np.ndarray:
    """[priors, draws]. Each member's `quantiles` are [priors, LEVELS].

    `overlaps` is [priors, members, members], or None if all members have the same prior.
    """
    squares = np.square(correlations)[None]
    normals = correlated(independent, squares if overlaps is None else squares * overlaps)
    tables = np.stack(quantiles, axis=1) / len(quantiles)
    return _sum_quantiles(np.minimum(tables, _GREATEST).astype(np.float32), normals)


@kernel
def _sum_quantiles(tables: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """`tables` is [priors, members, LEVELS], and `normals` [priors or 1, members, draws]."""
    priors, members, _ = tables.shape
    draws = normals.shape[2]
    out = np.zeros((priors, draws), np.float32)
    steps = np.empty(draws, np.uint32)
    beyond = np.empty(draws, np.float32)
    for member in range(members):
        for prior in range(priors):
            if prior < len(normals):
                _find_steps(normals[prior, member], steps, beyond)
            table, total = tables[prior, member], out[prior]
            for draw in range(draws):
                below, above = table[steps[draw]], table[steps[draw] + np.uint32(1)]
                total[draw] += below + beyond[draw] * (above - below)
    return out


@kernel
def _find_steps(normals: np.ndarray, steps: np.ndarray, beyond: np.ndarray) -> None:
    for draw in range(len(normals)):
        place = (normals[draw] - np.float32(_LOWEST)) * np.float32(1 / _STEP)
        place = min(max(place, np.float32(0)), np.float32(_STEPS - 0.001))
        steps[draw] = np.int32(place)
        beyond[draw] = place - np.float32(np.int32(place))
