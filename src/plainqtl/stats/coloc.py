"""Whether two traits share their causal variant (Giambartolomei et al. 2014).

With at most one causal variant for each trait, and B₁, B₂ each variant's Bayes factors:

    H₀  neither has one     1
    H₁  the first alone     p₁ Σ B₁
    H₂  the second alone    p₂ Σ B₂
    H₃  each has its own    p₁p₂ (Σ B₁ · Σ B₂ − Σ B₁B₂)
    H₄  they share one      p₁₂ Σ B₁B₂
"""

from typing import NamedTuple

import numpy as np
from scipy import special

QUANTITATIVE_EFFECT = 0.15  # the prior's standard deviation, in those of the trait
CASE_CONTROL_EFFECT = 0.2  # of the log odds ratio


class Chances(NamedTuple):
    """That a variant is causal: for the first trait alone, for the second alone, and for both."""

    p1: float
    p2: float
    p12: float


def log_bayes_factors(effects: np.ndarray, errors: np.ndarray, prior_sd: float) -> np.ndarray:
    """Wakefield's approximation."""
    ratio = np.square(prior_sd / errors)
    return 0.5 * (ratio / (1 + ratio) * np.square(effects / errors) - np.log1p(ratio))


def posteriors(first: np.ndarray, second: np.ndarray, chances: Chances) -> np.ndarray:
    """Of H₀ to H₄, from the logarithms of B₁ and B₂."""
    p1, p2, p12 = np.log(chances)
    logs = [
        0.0,
        p1 + log_sum(first),
        p2 + log_sum(second),
        p1 + p2 + _log_sum_apart(first, second),
        p12 + log_sum(first + second),
    ]
    return special.softmax(logs)


def log_sum(logs: np.ndarray) -> float:
    peak = logs.max()
    return float(peak + np.log(np.exp(logs - peak).sum()))


def _log_sum_apart(first: np.ndarray, second: np.ndarray) -> float:
    """ln Σ B₁B₂ over all pairs of different variants, in which nothing cancels."""
    own = np.exp(second - second.max())
    others = own.sum() - own
    others[own.argmax()] = np.delete(own, own.argmax()).sum()
    total = np.exp(first - first.max()) @ others
    return float(first.max() + second.max() + np.log(total)) if total else -np.inf


def trait_sd(errors: np.ndarray, frequencies: np.ndarray, samples: np.ndarray) -> float:
    """From se² ≈ sd² / 2Nf(1 − f). NaN if no variant has both its frequency and its N."""
    spreads = 2 * samples.astype(float) * frequencies * (1 - frequencies)
    known = spreads > 0
    precisions = errors[known] ** -2.0
    return (
        float(np.sqrt(spreads[known] @ precisions / (precisions @ precisions)))
        if known.any()
        else np.nan
    )
