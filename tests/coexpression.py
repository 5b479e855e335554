"""Small expression matrices with hidden factors, as the models are given them."""

import numpy as np

from plainqtl.models.protocol import Training
from plainqtl.stats.projection import covariate_basis, project


def expression(genes, samples, seed=0, factors=3):
    """Unit variance, of which noise is a share that differs between genes."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((genes, factors)) @ rng.standard_normal((factors, samples))
    values = signal + rng.uniform(0.3, 1.5, (genes, 1)) * rng.standard_normal((genes, samples))
    return values / values.std(axis=1, keepdims=True)


def training_on(values, size=None, covariates=None):
    basis = covariate_basis(values[:0] if covariates is None else covariates)[0]
    return Training(project(values, basis), basis, size, 0)


def ridge(predictors, target, penalties):
    """Coefficients of [predictors, samples], from the normal equations."""
    return np.linalg.solve(predictors @ predictors.T + np.diag(penalties), predictors @ target)
