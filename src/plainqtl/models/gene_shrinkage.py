"""Per-gene shrinkage, in proportion to each gene's noise.

The genes' covariance is proportional to YY′ + β diag(r), so between samples S = I + Σ yy′/(β r).
r is the gene's leave-one-out error under uniform shrinkage: a noisy gene counts less as a
predictor. β is then chosen again, in the same way.
"""

import numpy as np

from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.models.shrinkage import ridge
from plainqtl.runtime.pool import Pool

_LEAST_NOISE = 1e-3  # share of a gene's variance: exact copies would get all the weight


def noise_weights(training: Training, pool: Pool) -> tuple[np.ndarray, float]:
    """1/(β r) for each gene, and β."""
    rows = training.residuals
    uniform = ridge(training, np.ones(len(rows)), pool)
    least = _LEAST_NOISE * np.einsum("ij,ij->i", rows, rows) / training.dimensions
    weights = 1 / np.maximum(uniform.errors(uniform.best_penalty()), least)
    del uniform
    penalty = ridge(training, weights, pool).best_penalty()
    return weights / penalty, penalty


def learn(training: Training, pool: Pool) -> Confounders:
    weights, penalty = noise_weights(training, pool)
    return Confounders(covariance=GeneCovariance.shared(weights), report={"beta": penalty})
