"""The one definition of "significant", for genes and for pairs.

Each function takes numbers or arrays. None and NaN, which untested genes have, never pass.
"""

import numpy as np
from numpy.typing import ArrayLike


def is_significant(qval: ArrayLike | None, fdr: float) -> np.ndarray:
    """A gene, a group or an interaction is significant if its q-value is at most the FDR."""
    return np.asarray(qval, float) <= fdr


def count_significant(qvals: ArrayLike, fdrs: ArrayLike) -> np.ndarray:
    """How many are significant at each of several FDRs."""
    return np.array([is_significant(qvals, fdr).sum() for fdr in np.asarray(fdrs)], int)


def passing_threshold(
    threshold: ArrayLike | None, qval: ArrayLike | None, fdr: float
) -> np.ndarray:
    """The threshold that a gene's pairs must meet: only a significant gene has one."""
    return np.where(is_significant(qval, fdr), np.asarray(threshold, float), np.nan)


def within_threshold(pval_nominal: ArrayLike, threshold: ArrayLike) -> np.ndarray:
    """A pair is significant if its p-value is at most its gene's `passing_threshold`."""
    return np.asarray(pval_nominal, float) <= np.asarray(threshold, float)
