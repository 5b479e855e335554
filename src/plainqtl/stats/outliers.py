"""Find the decoys that are not null: genes with a real trans effect in the window.

A handful of them would bend the whole fit, and fail its check. They are the decoys that the fit of
the others calls significant. Only a few may be set aside: if there are more, the null itself has
heavy tails, so none is, and the check shows it.
"""

from dataclasses import replace

import numpy as np

from plainqtl.stats.null_fit import EXACT_MAXIMA, NullFit, fit_null

MOST_OUTLIERS = 0.02  # as a share of the decoys
_FDR = 0.05
_ROUNDS = 5


def fit_without_outliers(maxima: np.ndarray, dof: float, method: str) -> tuple[NullFit, np.ndarray]:
    """The fit, and which of the maxima it rests on. `pval_perm` still counts them all."""
    whole = fit = fit_null(maxima, dof, method)
    kept = np.ones(len(maxima), bool)
    suspects = whole.maxima[: min(int(MOST_OUTLIERS * len(maxima)), EXACT_MAXIMA)].astype(float)
    levels = _FDR * np.arange(1, len(suspects) + 1) / len(maxima)
    count = 0
    for _ in range(_ROUNDS):
        if fit.status == "failed":
            return whole, np.ones(len(maxima), bool)
        significant = _count_significant(fit, suspects, levels)
        if significant <= count:
            break
        count = significant
        if count == len(suspects):
            return whole, np.ones(len(maxima), bool)
        kept = maxima < suspects[count - 1]
        fit = fit_null(maxima[kept], dof, method)
    return replace(fit, n_null=whole.n_null, maxima=whole.maxima), kept


def _count_significant(fit: NullFit, descending: np.ndarray, levels: np.ndarray) -> int:
    """Benjamini and Hochberg's. P-values only rise, so each rules out the ranks of lower levels."""
    count = rank = 0
    while rank < len(descending):
        pvalue = fit.pval_beta(descending[rank])
        if pvalue <= levels[rank]:
            count = rank + 1
        rank = max(rank + 1, int(levels.searchsorted(pvalue)))
    return count
