"""From leads and their nulls to p-values, q-values and thresholds, for genes or for groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.records import Call, Lead, StoredNull
from plainqtl.analyses.gene_level import Discoveries, NullParameters, WindowTest, control_fdr
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.log import log
from plainqtl.stats.many_nulls import ManyNulls
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import neg_log10_tail, tail
from plainqtl.stats.significance import is_significant


@dataclass(frozen=True)
class Candidate:
    """A tested gene's lead, with the null that it is to be judged by."""

    phenotype_id: str
    num_var: int
    t2: float
    pval_nominal: float
    null: NullFit

    @classmethod
    def of(cls, lead: Lead, null: StoredNull | None) -> "Candidate":
        assert lead.effect and lead.num_var and lead.t2 is not None and null, "it was not tested"
        return cls(lead.phenotype_id, lead.num_var, lead.t2, lead.effect.pval_nominal, null.fit)


def judge(
    candidates: Sequence[Candidate], header: FitHeader, fdr: float, what: str
) -> tuple[dict[str, Call], Discoveries]:
    """Each candidate's call, by its `phenotype_id`, and the outcome as a whole."""
    nulls = ManyNulls([candidate.null for candidate in candidates])
    if failed := len(nulls.failed):
        log.warning("The null fit failed for %d %s; their pval_beta is pval_perm.", failed, what)
    tests = _window_tests(candidates, nulls, header.dof)
    found = control_fdr([test.pval_beta for test in tests], fdr, what)
    thresholds = [None] * len(candidates)
    if found.cut is not None:
        nominal = tail(nulls.threshold(found.cut), header.dof)
        thresholds = _beside_leads(nominal, candidates, is_significant(found.qvals, fdr)).tolist()
    calls = {}
    outcomes = zip(candidates, tests, found.qvals, thresholds, strict=True)
    for candidate, test, qval, threshold in outcomes:
        calls[candidate.phenotype_id] = Call(
            phenotype_sd=header.sd[header.genes.row_of[candidate.phenotype_id]],
            num_var=candidate.num_var,
            n_samples=len(header.samples),
            test=test,
            qval=qval,
            pval_nominal_threshold=threshold,
            neg_log10_pval=neg_log10_tail(candidate.t2, header.dof),
        )
    return calls, found


def _window_tests(candidates: Sequence[Candidate], nulls: ManyNulls, dof: int) -> list[WindowTest]:
    t2 = np.array([candidate.t2 for candidate in candidates])
    pvalues = zip(nulls.pval_true_df(t2).tolist(), nulls.pval_beta(t2).tolist(), strict=True)
    return [
        WindowTest(dof, NullParameters.of(own.null), true_df, own.null.pval_perm(own.t2), beta)
        for own, (true_df, beta) in zip(candidates, pvalues, strict=True)
    ]


def _beside_leads(
    thresholds: np.ndarray, candidates: Sequence[Candidate], significant: np.ndarray
) -> np.ndarray:
    """At the cut itself, rounding in the round trip must not put a lead on the wrong side."""
    leads = np.array([candidate.pval_nominal for candidate in candidates])
    above = np.maximum(thresholds, leads * (1 + 1e-9))
    below = np.minimum(thresholds, leads * (1 - 1e-9))
    return np.minimum(np.where(significant, above, below), 1.0)
