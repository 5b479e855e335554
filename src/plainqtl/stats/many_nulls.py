"""What a `NullFit` gives for one window, for many windows at once."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import inverse_tail, tail


class ManyNulls:
    """Each method gives, for every fit, exactly what that of `NullFit` does."""

    def __init__(self, fits: Sequence[NullFit]) -> None:
        self._fits = fits
        self._true_df = np.array([fit.true_df for fit in fits])
        self._shape1 = np.array([fit.beta_shape1 for fit in fits])
        self._shape2 = np.array([fit.beta_shape2 for fit in fits])
        self.failed = [index for index, fit in enumerate(fits) if fit.status == "failed"]

    def pval_true_df(self, t2: np.ndarray) -> np.ndarray:
        return tail(t2, self._true_df)

    def pval_beta(self, t2: np.ndarray) -> np.ndarray:
        pvalues = special.betainc(self._shape1, self._shape2, self.pval_true_df(t2))
        pvalues[self.failed] = [self._fits[index].pval_beta(t2[index]) for index in self.failed]
        return pvalues

    def threshold(self, cut: float) -> np.ndarray:
        t2 = inverse_tail(special.betaincinv(self._shape1, self._shape2, cut), self._true_df)
        t2[self.failed] = [self._fits[index].threshold(cut) for index in self.failed]
        return t2
