"""The symmetric matrix-t: a Gaussian whose precision has a Wishart prior and is integrated out.

Genes and samples play the same part in it. For p genes, with λ the n eigenvalues of Σ yy′ and j
counting from 0 to n − 1, the log-likelihood of its two parameters is

    Σ_j [ln Γ((ν + p + j)/2) − ln Γ((ν + j)/2)] − (np/2) ln πβ − (ν + n + p − 1)/2 · Σ ln(1 + λ/β)

Given the other genes, a gene is multivariate t with a scale proportional to S = I + Σ yy′/β. So the
model predicts as uniform shrinkage does, with the β of this likelihood.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # `scipy.optimize` is slow to load, and so waits for its first use
from scipy import special

from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.runtime.pool import Pool

_LOG_RANGE = (-14.0, 7.0)  # of β, around the mean eigenvalue
_LOG_DOF_RANGE = (-30, 30)


@dataclass(frozen=True)
class MatrixT:
    dof: float  # ν
    scale: float  # β

    def log_likelihood(self, spectrum: np.ndarray, genes: int) -> float:
        n = len(spectrum)
        halves = (self.dof + np.arange(n)) / 2
        constant = np.sum(special.gammaln(halves + genes / 2) - special.gammaln(halves))
        spread = (self.dof + n + genes - 1) * np.log1p(spectrum / self.scale).sum()
        return constant - (n * genes * np.log(np.pi * self.scale) + spread) / 2


def fit(spectrum: np.ndarray, genes: int) -> MatrixT:
    """The likelihood is concave in ν, so each β has one best ν, and the search is over β alone."""

    def best_at(shift: float) -> MatrixT:
        scale = float(spectrum.mean() * np.exp(shift))
        spread = np.log1p(spectrum / scale).sum()

        def slope(log_dof: float) -> float:
            halves = (np.exp(log_dof) + np.arange(len(spectrum))) / 2
            return np.sum(special.digamma(halves + genes / 2) - special.digamma(halves)) - spread

        log_dof = scipy.optimize.brentq(slope, *_LOG_DOF_RANGE)
        return MatrixT(dof=float(np.exp(log_dof)), scale=scale)

    found = scipy.optimize.minimize_scalar(
        lambda shift: -best_at(shift).log_likelihood(spectrum, genes), bounds=_LOG_RANGE
    )
    return best_at(found.x)


def learn(training: Training, pool: Pool) -> Confounders:
    genes = len(training.residuals)
    prior = fit(training.spectrum, genes)
    return Confounders(
        covariance=GeneCovariance.shared(np.full(genes, 1 / prior.scale)),
        report={"nu": prior.dof, "beta": prior.scale},
    )
