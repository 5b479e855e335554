"""Trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's defaults."""

import numpy as np

from plainqtl.stats.transforms import average_ranks

_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05
_ZERO_QUARTILE = 1e-20
_ZERO_LOG_RATIO = 1e-6


def tmm_factors(counts: np.ndarray) -> np.ndarray:
    """One factor per column of the genes x samples `counts`, with geometric mean 1."""
    counts = counts[counts.any(axis=1)]
    libraries = counts.sum(axis=0)
    quartiles = np.quantile(counts, 0.75, axis=0) / libraries
    if np.median(quartiles) < _ZERO_QUARTILE:  # mostly zeros: the quartiles cannot choose
        reference = np.argmax(np.sqrt(counts).sum(axis=0))
    else:
        reference = np.argmin(np.abs(quartiles - quartiles.mean()))
    logs = np.array([_log2_factor(sample, counts[:, reference]) for sample in counts.T])
    return np.exp2(logs - logs.mean())


def _log2_factor(sample: np.ndarray, reference: np.ndarray) -> float:
    """The weighted mean log ratio of the genes that are extreme in neither ratio nor abundance."""
    size, reference_size = sample.sum(), reference.sum()
    both = (sample > 0) & (reference > 0)
    sample, reference = sample[both], reference[both]
    share, reference_share = sample / size, reference / reference_size
    ratio = np.log2(share / reference_share)
    if not both.any() or np.abs(ratio).max() < _ZERO_LOG_RATIO:
        return 0.0
    abundance = (np.log2(share) + np.log2(reference_share)) / 2
    kept = _central(ratio, _RATIO_TRIM) & _central(abundance, _ABUNDANCE_TRIM)
    variance = (1 - share) / sample + (1 - reference_share) / reference
    return float(np.average(ratio[kept], weights=1 / variance[kept])) if kept.any() else 0.0


def _central(values: np.ndarray, trim: float) -> np.ndarray:
    """Which values are left when the share `trim` is cut from each end."""
    (ranks,) = average_ranks(values[None])
    cut = np.floor(len(values) * trim)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def log_cpm(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """log2 counts per million. Adding half a read cancels the logarithm's bias in Poisson noise."""
    return np.log2((counts + 0.5) / sizes * 1e6)
