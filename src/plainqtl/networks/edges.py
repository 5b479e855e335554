"""Select a network's edges. Ridge gives no zeros, so the bulk of the pairs serves as the null."""

import numpy as np
from scipy import special

from plainqtl.stats.qvalue import qvalues
from plainqtl.stats.significance import is_significant

FEWEST_GENES = 15  # with fewer, most pairs may be edges
_TO_DEVIATION = 1.4826  # from the median absolute deviation of normal values
_CONFIRMING = 0.05  # a one-sided p-value


def select_edges(partial_correlations: np.ndarray, fdr: float) -> np.ndarray:
    """By Benjamini and Hochberg's rule."""
    pvalues = 2 * special.ndtr(-np.abs(_scores(partial_correlations)))
    return is_significant(qvalues(pvalues, pi0=1), fdr)


def has_own_support(fused: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """Whether the partial correlations of a condition's own fit bear out the fused ones.

    Fusion lends a condition some of each strong edge of the others, whether it has it or not.
    """
    return special.ndtr(-np.sign(fused) * _scores(alone)) <= _CONFIRMING


def _scores(partial_correlations: np.ndarray) -> np.ndarray:
    """Standard normal for a pair that is no edge."""
    z = np.arctanh(partial_correlations)
    deviation = _TO_DEVIATION * np.median(np.abs(z - np.median(z)))
    return z / deviation if deviation > 0 else np.zeros(len(z))
