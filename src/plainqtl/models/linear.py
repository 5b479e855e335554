"""Each gene regressed on all the others, without regularisation.

With more genes than samples, the regression is the one of least norm. It is the limit of
S = I + v Σ yy′ as v grows, so v is set where I no longer counts beside any eigenvalue of the sum.
"""

from functools import partial

import numpy as np

from plainqtl.errors import InputError
from plainqtl.models.conditional import predict_from_covariance
from plainqtl.models.protocol import Confounders, GeneCovariance, Predictor, Training
from plainqtl.runtime.pool import Pool

_DOMINANCE = 1e5  # of the least eigenvalue over I
_NEGLIGIBLE = 1e-8  # share of the largest eigenvalue


def _limit(training: Training) -> tuple[GeneCovariance, int]:
    """The covariance, and the rank of the data."""
    spectrum = training.spectrum
    spectrum = spectrum[spectrum > _NEGLIGIBLE * spectrum[0]]
    weight = np.full(len(training.rows), _DOMINANCE / spectrum.min())
    return GeneCovariance.shared(weight), len(spectrum)


def learn(training: Training, pool: Pool) -> Confounders:
    covariance, rank = _limit(training)
    if rank < training.dimensions:
        raise InputError(
            f"--model linear cannot be used: the expression spans only {rank} of the "
            f"{training.dimensions} dimensions that the covariates leave. Samples are repeated, or "
            "factors were already regressed out. Use --model shrinkage."
        )
    return Confounders(covariance=covariance)


def predictor(training: Training, pool: Pool) -> Predictor:
    covariance, _ = _limit(training)
    return Predictor(partial(predict_from_covariance, training.rows, covariance, pool))
