"""The sum of single effects (SuSiE; Wang, Sarkar, Carbonetto and Stephens 2020).

    y = Σ_l X b_l + e        e ~ N(0, σ²Λ⁻¹)        b_l has one nonzero entry, at j with chance π_j

Each variant is scaled to x′Λx = 1, and on that scale effect l is N(0, σ² s_l / (1 − s_l)). Given
the others, its posterior follows from ζ = X′Λ(y − Σ_others X b̄), with q = ζ² / 2σ²:

    ln B_j = ½ ln(1 − s) + s q_j        α_j ∝ π_j B_j        b_l | j ~ N(s ζ_j, s σ²)

The effects are updated in turn. Each s, and σ², takes the value that suits the data best. An effect
must raise the log-likelihood by a *price* to pay for its s. Otherwise any trace of a signal would
be taken up by all the spare effects, and each would add its α, which is nearly π, to the PIPs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plainqtl.runtime.jit import kernel

MOST_ROUNDS = 100
_TOLERANCE = 1e-3  # of the lower bound on the log-likelihood
_USUAL_PRICE = 1.0
_LEAST_NOISE = 1e-4  # as a share of the variance of y
_MOST_STEPS = 50
_CLOSE = 1e-4  # in ln(1 − s)
_LEAST_SHRINKAGE = 1e-6
_TIE = 1e-9


class Regression(NamedTuple):
    products: np.ndarray  # [variants] x′Λy
    forms: np.ndarray  # [variants] x′Λx
    total: float  # y′Λy
    samples: float
    gram_times: Callable[[np.ndarray], np.ndarray]  # X′ΛX b


@dataclass(frozen=True)
class Effects:
    """Those that the data support, strongest first. Arrays are [effects, variants]."""

    shares: np.ndarray  # α
    log_factors: np.ndarray  # ln B
    sizes: np.ndarray  # the mean of the effect, per unit of x, if it is at that variant
    log_evidence: np.ndarray  # [effects] ln Σ πB
    converged: bool

    @property
    def pips(self) -> np.ndarray:
        """Each variant's chance of having any effect."""
        with np.errstate(divide="ignore"):
            return -np.expm1(np.log1p(-np.minimum(self.shares, 1)).sum(axis=0)) + 0.0

    @property
    def means(self) -> np.ndarray:
        return (self.shares * self.sizes).sum(axis=0)


@dataclass(frozen=True)
class _Effect:
    """On the scale of x′Λx = 1."""

    shares: np.ndarray
    log_factors: np.ndarray
    sizes: np.ndarray
    log_evidence: float
    means: np.ndarray  # b̄
    fitted: np.ndarray  # X′ΛX b̄
    square: float  # E ‖b‖²
    divergence: float  # of its posterior from its prior, and the price of its s


def fit(
    data: Regression, prior: np.ndarray, most_effects: int, price: float = _USUAL_PRICE
) -> Effects:
    lengths = np.sqrt(data.forms)
    z = data.products / lengths
    count = min(most_effects, len(z)) if prior.any() else 0
    effects: list[_Effect | None] = [None] * count
    fitted = np.zeros(len(z))
    noise = data.total / data.samples
    bound, converged = -math.inf, False

    def gram_times(means: np.ndarray) -> np.ndarray:
        return data.gram_times(means / lengths) / lengths

    for _ in range(MOST_ROUNDS):
        found_nothing = False
        for index, old in enumerate(effects):
            if old is None and found_nothing:
                continue  # it would see the same residual
            if old:
                fitted = fitted - old.fitted
            new = effects[index] = _single_effect(z - fitted, noise, prior, price, gram_times)
            if new:
                fitted = fitted + new.fitted
            found_nothing = new is None
        present = [effect for effect in effects if effect]
        squares = _expected_squares(data.total, z, fitted, present)
        previous = bound
        bound = -(data.samples * math.log(noise) + squares / noise) / 2
        bound -= sum(effect.divergence for effect in present)
        if converged := bound - previous < _TOLERANCE:
            break
        noise = max(squares, _LEAST_NOISE * data.total) / data.samples

    present.sort(key=lambda effect: -effect.log_evidence)
    shape = len(present), len(z)
    return Effects(
        shares=np.reshape([effect.shares for effect in present], shape),
        log_factors=np.reshape([effect.log_factors for effect in present], shape),
        sizes=np.reshape([effect.sizes for effect in present], shape) / lengths,
        log_evidence=np.array([effect.log_evidence for effect in present]),
        converged=converged,
    )


def _single_effect(
    residual: np.ndarray,
    noise: float,
    prior: np.ndarray,
    price: float,
    gram_times: Callable[[np.ndarray], np.ndarray],
) -> _Effect | None:
    """None if the residual does not call for one."""
    q = np.square(residual) / (2 * noise)
    s, log_evidence, shares = _best_shrinkage(q, prior)
    if not log_evidence > price:
        return None
    sizes = s * residual
    means = shares * sizes
    square = float(means @ sizes) + s * noise
    expected_gain = (2 * float(means @ residual) - square) / (2 * noise)
    return _Effect(
        shares=shares,
        log_factors=0.5 * math.log1p(-s) + s * q,
        sizes=sizes,
        log_evidence=log_evidence,
        means=means,
        fitted=gram_times(means),
        square=square,
        divergence=expected_gain - log_evidence + price,
    )


def _expected_squares(
    total: float, z: np.ndarray, fitted: np.ndarray, effects: list[_Effect]
) -> float:
    """E ‖y − Xb‖² under Λ."""
    squares = total
    for effect in effects:
        squares += effect.square + float(effect.means @ (fitted - effect.fitted - 2 * z))
    return squares


@kernel
def _best_shrinkage(q: np.ndarray, prior: np.ndarray) -> tuple[float, float, np.ndarray]:
    """s, ln Σ πB there, and α. At the best s, 2(1 − s)·Σ αq = 1.

    The search comes down from the s that would suit the best variant alone.
    """
    shares = np.empty(len(q))
    largest = 0.0
    for i in range(len(q)):
        largest = max(largest, q[i] if prior[i] > 0 else 0.0)
    s = 1 - 1 / max(2 * largest, 1.0)
    for step in range(_MOST_STEPS):
        if s < _LEAST_SHRINKAGE:
            break
        total = first = second = 0.0
        for i in range(len(q)):
            shares[i] = prior[i] * math.exp(s * min(q[i] - largest, 0.0))
            total += shares[i]
            first += shares[i] * q[i]
            second += shares[i] * q[i] * q[i]
        mean = first / total
        gap = s - (1 - 1 / (2 * mean))  # one step of EM would close it, were Σ αq to stay
        if abs(gap) < _CLOSE * (1 - s) or step == _MOST_STEPS - 1:
            for i in range(len(q)):
                shares[i] /= total
            return s, 0.5 * math.log1p(-s) + s * largest + math.log(total), shares
        slope = 1 - (second / total - mean * mean) / (2 * mean * mean)
        s = min(s - gap / max(slope, 0.1), 1 - 1 / (2 * largest))  # Newton's step
    return 0.0, 0.0, shares


def credible_set(shares: np.ndarray, coverage: float) -> np.ndarray:
    """The fewest variants, likeliest first, that reach the coverage. Equal ones stay together."""
    order = np.argsort(-shares, kind="stable")
    last = min(int(np.searchsorted(np.cumsum(shares[order]), coverage)), len(order) - 1)
    least = max(shares[order[last]] * (1 - _TIE), np.finfo(float).tiny)
    return order[shares[order] >= least]
