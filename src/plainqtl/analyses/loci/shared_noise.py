"""How the statistics of a window are correlated when the samples have relatives.

The model learns what families share in most genes, but not how much more or less this gene has.
So its noise is taken to have the covariance Λ⁻¹ + hO, where O is the excess of `stats.kinship`.
With W the whitening of Λ, the whitened noise then has the covariance I + hM, for M = WOW′.
"""

import numpy as np

from plainqtl.analyses.loci.in_parts import in_parts
from plainqtl.runtime.pool import spans
from plainqtl.scan.targets import Target

_LEAST_VARIANCE = 0.05  # along any direction, as a share of what the model gives it
PROBES = 256  # random vectors that estimate tr M²
_NO_VARIANCE = 1e-10  # share of the largest eigenvalue
_VARIANTS_AT_ONCE = 256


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


def with_shared_noise_by_variants(
    dosages: np.ndarray, whitened: np.ndarray, rest: np.ndarray, target: Target
) -> np.ndarray:
    """The same for many samples, with M only in the variants' span. `rest` is not whitened."""
    excess, n = target.excess, target.dimensions
    mean = target.excess_trace / n
    spread = _trace_of_square(target) - n * mean**2
    adjusted = target.times(rest[None])[0]
    share = n * (excess.form(adjusted) / (rest @ adjusted) - mean) / max(spread, 1e-12)

    weighted = in_parts(target.times, dosages)
    parts = spans(len(weighted), _VARIANTS_AT_ONCE)
    shared = np.vstack([excess.times(weighted[part]) @ weighted.T for part in parts])  # X′ΛOΛX
    del weighted
    squares, axes = np.linalg.eigh(whitened @ whitened.T)
    spanned = squares > _NO_VARIANCE * squares[-1]
    axes, lengths = axes[:, spanned], np.sqrt(squares[spanned])
    values, vectors = np.linalg.eigh((axes / lengths).T @ shared @ (axes / lengths))
    variances = np.maximum(1 + share * (values - mean), _LEAST_VARIANCE)
    return axes * lengths @ vectors * np.sqrt(variances)


def _trace_of_square(target: Target) -> float:
    """tr M² = tr (ΛO)², which is the mean of z′ΛOΛOz over random signs z.

    Only the samples with relatives count, and if those are few, each is its own z.
    """
    related = np.flatnonzero(np.diff(target.excess.matrix.indptr))
    probes = np.zeros((min(PROBES, len(related)), len(target.residual)))
    if len(related) <= PROBES:
        probes[:, related] = np.eye(len(related))
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (PROBES, len(related)))
        probes[:, related] = signs / np.sqrt(PROBES)
    times_excess = target.excess.times
    return float(np.vdot(times_excess(target.times(probes)), target.times(times_excess(probes))))
