"""What every test of a whole window shares: p-values from a null fit, and control of the FDR."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plainqtl.runtime.log import log
from plainqtl.stats import qvalue
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.significance import is_significant


@dataclass(frozen=True)
class NullParameters:
    n_null: int
    null_fit_status: str
    true_df: float
    beta_shape1: float
    beta_shape2: float

    @classmethod
    def of(cls, fit: NullFit) -> "NullParameters":
        return cls(fit.n_null, fit.status, fit.true_df, fit.beta_shape1, fit.beta_shape2)


@dataclass(frozen=True)
class WindowTest:
    """A window's largest T², set against its null."""

    dof: int
    null: NullParameters
    pval_true_df: float
    pval_perm: float
    pval_beta: float

    @classmethod
    def of(cls, t2: float, dof: int, fit: NullFit) -> "WindowTest":
        pvalues = fit.pval_true_df(t2), fit.pval_perm(t2), fit.pval_beta(t2)
        return cls(dof, NullParameters.of(fit), *pvalues)


@dataclass(frozen=True)
class Discoveries:
    qvals: np.ndarray
    significant: int
    pi0: float
    cut: float | None  # between the p-values that pass and those that fail

    def summary(self) -> dict[str, Any]:
        return {
            "tested": len(self.qvals),
            "significant": self.significant,
            "pi0": self.pi0,
            "pval_beta_cut": self.cut,
        }


def control_fdr(pvalues: Sequence[float], fdr: float, what: str) -> Discoveries:
    """Storey's q-values. `what` names the things tested, for warnings."""
    p = np.array(pvalues, float)
    pi0 = _estimate_pi0(p, fdr, what)
    q = qvalue.qvalues(p, pi0)
    passed = is_significant(q, fdr)
    return Discoveries(q, int(passed.sum()), pi0, qvalue.pvalue_cut(p, passed))


def _estimate_pi0(p: np.ndarray, fdr: float, what: str) -> float:
    if not len(p):
        log.warning(
            "No %s were tested. The other warnings and the counts of variants say why.", what
        )
        return 1.0
    pi0 = qvalue.estimate_pi0(p)
    if pi0 is None:
        cause = f"no p-value reaches {qvalue.LAMBDA}"
        if len(p) < qvalue.FEWEST_FOR_PI0:
            cause = f"there are fewer than {qvalue.FEWEST_FOR_PI0}"
        log.warning("Using pi0 = 1 for the %s (Benjamini-Hochberg) in `qval`, as %s.", what, cause)
        return 1.0
    if pi0 <= fdr:
        log.warning(
            f"The estimated share of null {what} (pi0 = {pi0:.3f}) is below the FDR, so all of "
            "them pass, whatever their p-values. Judge them by pval_beta, or give a lower --fdr."
        )
    elif (large := qvalue.count_large(p)) < qvalue.FEWEST_LARGE:
        log.warning(
            f"The estimated share of null {what} (pi0 = {pi0:.3f}) rests on only {large} "
            f"p-value(s) that reach {qvalue.LAMBDA}, so `qval` may be far too low. Divide it by "
            "pi0 for the Benjamini-Hochberg value."
        )
    return pi0
