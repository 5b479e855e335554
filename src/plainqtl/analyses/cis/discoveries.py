"""From leads and their nulls to p-values, q-values and thresholds, for genes or for groups."""

from collections.abc import Sequence
from dataclasses import dataclass

from plainqtl.analyses.cis.records import Call, Lead, StoredNull
from plainqtl.analyses.gene_level import Discoveries, WindowTest, control_fdr
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.log import log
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
    failed = sum(candidate.null.status == "failed" for candidate in candidates)
    if failed:
        log.warning("The null fit failed for %d %s; their pval_beta is pval_perm.", failed, what)
    tests = [WindowTest.of(candidate.t2, header.dof, candidate.null) for candidate in candidates]
    found = control_fdr([test.pval_beta for test in tests], fdr, what)
    calls = {}
    for candidate, test, qval in zip(candidates, tests, found.qvals, strict=True):
        threshold = None
        if found.cut is not None:
            threshold = _threshold(
                candidate, found.cut, header.dof, bool(is_significant(qval, fdr))
            )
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


def _threshold(candidate: Candidate, cut: float, dof: int, significant: bool) -> float:
    """The nominal p-value at which the candidate's `pval_beta` would be `cut`."""
    threshold = float(tail(candidate.null.threshold(cut), dof))
    # At the cut itself, rounding in the round trip must not put the lead on the wrong side.
    if significant:
        threshold = max(threshold, candidate.pval_nominal * (1 + 1e-9))
    else:
        threshold = min(threshold, candidate.pval_nominal * (1 - 1e-9))
    return min(threshold, 1.0)
