"""How the statistics of a window are correlated when the samples have relatives.

The model learns what families share in most genes, but not how much more or less this gene has.
So its noise is taken to have the covariance Λ⁻¹ + hO, where O is the excess of `stats.kinship`.
With W the whitening of Λ, the whitened noise then has the covariance I + hM, for M = WOW′.
"""

import numpy as np

from plainqtl.scan.targets import Target

_LEAST_VARIANCE = 0.05  # along any direction, as a share of what the model gives it


def with_shared_noise(whitened: np.ndarray, rest: np.ndarray, target: Target) -> np.ndarray:
    """Rows whose dot products are the covariances of the `whitened` variants' statistics.

    `rest` is the whitened gene without the effect of its lead, from which h is found.
    """
    whitening = target.whiten(np.eye(len(target.residual))).T
    excess = target.excess.times(whitening) @ whitening.T  # M
    values, vectors = np.linalg.eigh(excess)
    mean = values.sum() / target.dimensions  # what all directions share is in the scale
    spread = np.square(values).sum() - target.dimensions * mean**2
    by_direction = np.square(rest @ vectors) / (rest @ rest / target.dimensions)
    share = (values - mean) @ by_direction / max(spread, 1e-12)  # h
    variances = np.maximum(1 + share * (values - mean), _LEAST_VARIANCE)
    return whitened @ vectors * np.sqrt(variances)
