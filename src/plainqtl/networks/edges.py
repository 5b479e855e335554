"""Select a network's edges. Ridge gives no zeros, so the bulk of the pairs stands in for the null."""

import numpy as np
from scipy import special

from plainqtl.stats.qvalue import qvalues
from plainqtl.stats.significance import is_significant

FEWEST_GENES = 15  # with fewer, most pairs may be edges
_TO_DEVIATION = 1.4826  # from the median absolute deviation of normal values


def select_edges(partial_correlations: np.ndarray, fdr: float) -> np.ndarray:
    """By Benjamini and Hochberg's rule."""
    z = np.arctanh(partial_correlations)
    deviation = _TO_DEVIATION * np.median(np.abs(z - np.median(z)))
    if not deviation > 0:
        return np.zeros(len(z), bool)
    pvalues = 2 * special.ndtr(-np.abs(z) / deviation)
    return np.asarray(is_significant(qvalues(pvalues, pi0=1), fdr))
