"""Uniform shrinkage: the genes' covariance is proportional to YY′ + βI, with Y genes x samples.

That is a ridge regression of each gene on the others, and between samples S = I + Σ yy′/β.
β minimises the error of predicting each value with its gene *and* its sample left out. With
M = (βI + Σ yy′)⁻¹, u = My and q = y′u, leaving the gene out gives Λ = M + uu′/(1 − q),
and leaving sample i out then gives the error

    (Λy)_i / Λ_ii = u_i / ((1 − q) M_ii + u_i²)

One eigendecomposition gives M for every β. For many samples, see `sampled_ridge`.
"""

import numpy as np
import scipy  # `scipy.optimize` is slow to load, and so waits for its first use

from plainqtl.models.blocks import per_gene, weighted_gram
from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.models.sampled_ridge import SampledRidge
from plainqtl.runtime.pool import Pool
from plainqtl.stats.shapes import many_samples

_LOG_RANGE = (-9.0, 7.0)  # of β, around the mean eigenvalue
_LOG_TOLERANCE = 0.05  # of β
_FULL_LEVERAGE = 1e-8


def learn(training: Training, pool: Pool) -> Confounders:
    ones = np.ones(len(training.residuals))
    penalty = ridge(training, ones, pool).best_penalty()
    return Confounders(covariance=GeneCovariance.shared(ones / penalty), report={"beta": penalty})


def ridge(training: Training, weights: np.ndarray, pool: Pool) -> "Ridge | SampledRidge":
    if not many_samples(training.residuals.shape[1]):
        return Ridge(training, weights, pool)
    free = np.flatnonzero(_free_shares(training) > _FULL_LEVERAGE)
    return SampledRidge(training, weights, free, _LOG_RANGE, pool)


def _free_shares(training: Training) -> np.ndarray:
    """H_ii."""
    return 1 - np.square(training.basis).sum(axis=0)


def sample_directions(training: Training) -> np.ndarray:
    """[samples, m]: the unit vector that the residuals lose when a sample is left out.

    It is He_i, scaled: the covariates are then fitted again without the sample. A sample that the
    covariates fit exactly, as the only one of its batch, has none and is skipped. In gene space,
    this is only its part along the axes.
    """
    squares = _free_shares(training)
    free = squares > _FULL_LEVERAGE
    return training.axes.T[free] / np.sqrt(squares[free, None])


class Ridge:
    """Leave-one-out errors under the covariance YY′ + β diag(1/weights)."""

    def __init__(self, training: Training, weights: np.ndarray, pool: Pool) -> None:
        self._weights = weights
        self._pool = pool
        rows = training.rows
        values, vectors = np.linalg.eigh(weighted_gram(rows, weights, pool))
        self._spectrum = np.maximum(values, 0)
        self._directions = sample_directions(training) @ vectors
        self._rows = per_gene(
            lambda part: rows[part] @ vectors * np.sqrt(weights[part, None]), len(rows), pool
        )

    def errors(self, penalty: float) -> np.ndarray:
        """Each gene's mean squared error."""
        inverse = 1 / (self._spectrum + penalty)
        solved = (self._directions * inverse).T
        diagonal = self._directions**2 @ inverse  # M_ii

        def block(part: slice) -> np.ndarray:
            u = self._rows[part] @ solved
            q = self._rows[part] ** 2 @ inverse
            u /= np.outer(1 - q, diagonal) + u * u
            return np.einsum("ij,ij->i", u, u) / len(diagonal)

        return per_gene(block, len(self._rows), self._pool) / self._weights

    def best_penalty(self) -> float:
        """The β with the least geometric mean of the genes' errors."""
        scale = self._spectrum.mean()
        found = scipy.optimize.minimize_scalar(
            lambda shift: np.log(self.errors(scale * np.exp(shift))).mean(),
            bounds=_LOG_RANGE,
            options={"xatol": _LOG_TOLERANCE},
        )
        return float(scale * np.exp(found.x))
