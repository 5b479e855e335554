"""Storey's q-values, and the p-value cut that they imply."""

import numpy as np
from scipy import special

LAMBDA = 0.85
FEWEST_FOR_PI0 = 100
FEWEST_LARGE = 5  # with fewer, the standard error of π₀ is half of it or more


def estimate_pi0(p: np.ndarray) -> float | None:
    """The share of true nulls, or None where the p-values cannot tell."""
    if len(p) < FEWEST_FOR_PI0:
        return None
    return min(1.0, count_large(p) / len(p) / (1 - LAMBDA)) or None


def count_large(p: np.ndarray) -> int:
    """How many p-values the estimate of π₀ rests on."""
    return int(np.count_nonzero(p >= LAMBDA))


def cautious_qvalues(p: np.ndarray) -> tuple[np.ndarray, float]:
    """With their π₀. A p-value that counted towards it as null cannot gain by it."""
    pi0 = cautious_pi0(p)
    q = qvalues(p, pi0)
    return np.where(p > 0.5, np.maximum(q, p), q), pi0


def cautious_pi0(p: np.ndarray) -> float:
    """Storey's estimate at λ = ½, raised by one and by a standard error of the count.

    It is steady with a few hundred genes, errs on the safe side, and needs no least number.
    """
    large = np.count_nonzero(p > 0.5)
    return min(1.0, (large + 1 + large**0.5) / (0.5 * max(1, len(p))))


def estimate_pi1(p: np.ndarray) -> tuple[float, float, float]:
    """The share of real effects, by Storey's estimate at λ = ½, and the ends of its 95% interval.

    One fixed λ needs no curve through the largest p-values, of which a replication may have none.
    The interval is Clopper and Pearson's, for the share of p-values above ½.
    """
    large = int(np.count_nonzero(p > 0.5))
    small = len(p) - large
    most = special.betaincinv(large + 1, small, 0.975) if small else 1.0
    fewest = special.betaincinv(large, small + 1, 0.025) if large else 0.0
    pi1, lower, upper = (max(0.0, 1 - 2 * float(x)) for x in (large / len(p), most, fewest))
    return pi1, lower, upper


def qvalues(p: np.ndarray, pi0: float) -> np.ndarray:
    descending = np.argsort(p)[::-1]
    rates = p[descending] * len(p) / np.arange(len(p), 0, -1)
    q = np.empty(len(p))
    q[descending] = pi0 * np.minimum(1, np.minimum.accumulate(rates))
    return q


def pvalue_cut(p: np.ndarray, passed: np.ndarray) -> float | None:
    """Midway between the last p-value that passes and the first that does not."""
    if not passed.any():
        return None
    last = float(p[passed].max())
    return last if passed.all() else (last + float(p[~passed].min())) / 2
