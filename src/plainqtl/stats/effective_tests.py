"""How many independent tests some linked variants are worth, at each level of the p-value.

Let N of M variants pass the level p, for a gene of normal noise. Then, exactly,

    P(N > 0) = M · p · E[1/N | a variant chosen by lot passes]

So each draw makes one variant pass, and counts the others that pass with it. That is as precise at
10⁻¹¹ as at 10⁻², where a fit to permutations would have to extrapolate. The effective number m is
the one with 1 − (1 − p)^m = P(N > 0). Adding up those of several blocks ignores the linkage between
them, which errs on the safe side.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from plainqtl.stats.plain_t import inverse_tail
from plainqtl.stats.projection import project

LEVELS = 10.0 ** -np.array([0.3, 1, 2, 3, 4, 5, 6, 8, 11, 16, 30])
QUANTILES = 32  # of the chosen variant's statistic beyond the level; draws come in such sets
_NEARLY_SURE = 0.99


def effective_tests(
    dosages: np.ndarray,
    basis: np.ndarray,
    correlate: Callable[[np.ndarray], np.ndarray],
    sets: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """At each of LEVELS. `correlate` gives [variants, vectors] correlations with unit vectors."""
    variants, samples = dosages.shape
    draws = sets * QUANTILES
    chosen = ((np.arange(draws) + rng.random()) * variants / draws).astype(int)
    own = _unit(project(dosages[chosen].astype(float), basis))
    noise = project(rng.standard_normal((draws, samples)), basis)
    noise = _unit(noise - np.einsum("ij,ij->i", noise, own)[:, None] * own)
    with_own, with_noise = np.split(correlate(np.vstack([own, noise])), 2, axis=1)

    limits, beyond = _correlations(samples - len(basis) - 1)
    quantile = rng.permutation(draws) % QUANTILES
    chances = np.empty(len(LEVELS))
    for level, p in enumerate(LEVELS):
        r = beyond[level, quantile]
        correlations = r * with_own + np.sqrt(1 - r * r) * with_noise
        passing = np.count_nonzero(np.abs(correlations) >= limits[level], axis=0)
        chances[level] = variants * p * np.mean(1 / np.maximum(passing, 1))
    tests = np.log1p(-np.minimum(chances, _NEARLY_SURE)) / np.log1p(-LEVELS)
    return np.clip(tests, 1, variants)


def at(p: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """The effective number at each p, from those at LEVELS."""
    depths = -np.log(np.maximum(p, LEVELS[-1]))
    return np.exp(np.interp(depths, -np.log(LEVELS), np.log(tests)))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@lru_cache(maxsize=4)
def _correlations(dof: int) -> tuple[np.ndarray, np.ndarray]:
    """The |r| of each level, and [levels, QUANTILES] those beyond it."""
    shares = np.append(1, (np.arange(QUANTILES) + 0.5) / QUANTILES)
    r = np.sqrt(1 - 1 / (1 + inverse_tail(np.outer(LEVELS, shares), dof))).astype(np.float32)
    return r[:, 0], r[:, 1:]
