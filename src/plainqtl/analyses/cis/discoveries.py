"""From leads and null fits to p-values, q-values and thresholds, for genes and for groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.scan.association import TIE
from plainqtl.stats import qvalue
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import neg_log10_tail, tail
from plainqtl.store.kinds import TESTED

Row = dict[str, Any]


def describe_leads(fit: Fit, leads: list[Row], null_sources: list[str]) -> list[Row]:
    """Add the columns that come from the fit, and each gene's kind of null."""
    index = {name: gene for gene, name in enumerate(fit.genes.phenotype_id)}
    sd, dof = fit.genes.phenotype_sd.to_numpy(), fit.report["dof"]
    imputed = fit.genes.n_imputed.to_numpy()
    for row, source in zip(leads, null_sources, strict=True):
        gene = index[row["phenotype_id"]]
        row["tss"] = int(fit.tss[gene])
        if row["status"] == TESTED:
            row |= {"phenotype_sd": sd[gene], "n_samples": len(fit.samples), "dof": dof}
            row |= {"n_imputed": imputed[gene], "null_source": source}
            row["neg_log10_pval"] = neg_log10_tail(row["t2"], dof)
    return leads


def group_leads(
    fit: Fit, leads: Sequence[Row], nulls: dict[str, NullFit]
) -> tuple[list[Row], list[NullFit]]:
    """Each group's best pair, and the null fits of the groups that were tested."""
    group_of = dict(zip(fit.genes.phenotype_id, fit.genes.group_id, strict=True))
    members: dict[str, list[Row]] = {}
    for row in leads:
        members.setdefault(group_of[row["phenotype_id"]], []).append(row)
    rows, fits = [], []
    for group, own in members.items():
        row = {"status": own[0]["status"]}
        if tested := [member for member in own if member["status"] == TESTED]:
            best = max(member["t2"] for member in tested) * (1 - TIE)
            row = min((m for m in tested if m["t2"] >= best), key=lambda m: m["phenotype_id"])
            fits.append(nulls[tested[0]["phenotype_id"]])
        rows.append(row | {"group_id": group, "group_size": len(own)})
    return rows, fits


def judge(rows: Sequence[Row], nulls: Sequence[NullFit], fdr: float, what: str) -> Row:
    """Fill in the tested rows, to which `nulls` belong in order; return the outcome."""
    tested = [row for row in rows if row["status"] == TESTED]
    for row, null in zip(tested, nulls, strict=True):
        row |= null.parameters() | null.pvalues(row["t2"])
    if failed := sum(null.status == "failed" for null in nulls):
        log.warning("The null fit failed for %d %s; their pval_beta is pval_perm.", failed, what)
    outcome = control_fdr(rows, fdr, what)
    if outcome["pval_beta_cut"] is not None:
        for row, null in zip(tested, nulls, strict=True):
            threshold = float(tail(null.threshold(outcome["pval_beta_cut"]), row["dof"]))
            # At the cut itself, rounding in the round trip must not put the lead on the wrong side.
            if row["qval"] <= fdr:
                threshold = max(threshold, row["pval_nominal"] * (1 + 1e-9))
            else:
                threshold = min(threshold, row["pval_nominal"] * (1 - 1e-9))
            row["pval_nominal_threshold"] = min(threshold, 1.0)
    return outcome


def control_fdr(rows: Sequence[Row], fdr: float, what: str) -> Row:
    """Give the tested rows their `qval`; return the outcome."""
    tested = [row for row in rows if row["status"] == TESTED]
    p = np.array([row["pval_beta"] for row in tested], float)
    pi0 = qvalue.estimate_pi0(p)
    if not tested:
        log.warning(
            "No %s were tested. Check the genome build, the window and the variant filters.", what
        )
    elif pi0 is None:
        cause = (
            f"there are fewer than {qvalue.FEWEST_FOR_PI0}"
            if len(p) < qvalue.FEWEST_FOR_PI0
            else f"no p-value reaches {qvalue.LAMBDA}"
        )
        log.warning("Using pi0 = 1 for the %s (Benjamini-Hochberg), as %s.", what, cause)
    elif pi0 <= fdr:
        log.warning(
            "The estimated share of null %s (pi0 = %.3f) is below the FDR, so all of them pass, "
            "whatever their p-values. Judge them by pval_beta, or give a lower --fdr.", what, pi0,
        )  # fmt: skip
    q = qvalue.qvalues(p, pi0 or 1.0)
    for row, value in zip(tested, q, strict=True):
        row["qval"] = float(value)
    return {
        "tested": len(tested),
        "significant": int(np.count_nonzero(q <= fdr)),
        "pi0": pi0 or 1.0,
        "pval_beta_cut": qvalue.pvalue_cut(p, q <= fdr),
    }
