"""What the cis analysis adds to the report: can the run be trusted, and what did it find?"""

from typing import Literal

import pyarrow as pa

from plainqtl.analyses.cis import charts
from plainqtl.analyses.cis.calibration import TOLERATED, Calibration
from plainqtl.analyses.gene_charts import (
    LEAD_COLUMNS,
    discoveries_listing,
    pvalue_charts,
    statistics,
    tested_rows,
)
from plainqtl.analyses.gene_level import Discoveries
from plainqtl.analyses.protocol import Merged, ReportPart
from plainqtl.stats.significance import is_significant

COLUMNS = (*LEAD_COLUMNS, *statistics("slope", "pval_nominal", "pval_beta", "qval"))


def report_part(
    merged: Merged, table: pa.Table, found: Discoveries, check: Calibration | None
) -> ReportPart:
    genes = tested_rows(table, merged.header.genes)
    egenes = genes[is_significant(genes.qval, merged.fdr)]
    fitted = genes[genes.null_fit_status == "ok"]
    null_samples = "decoys" if merged.settings["null"] == "interchrom" else "permutations"

    trust = pvalue_charts(genes.pval_beta, found.pi0, "genes")
    findings = []
    if len(genes):
        trust.append(charts.beta_against_perm(genes))
        findings.append(charts.egenes_by_threshold({"": genes.qval.to_numpy()}, merged.fdr))
    if check:
        trust.append(charts.held_out(check, null_samples))
    if len(fitted):
        trust.append(charts.degrees_of_freedom(fitted, merged.header.dof))
        trust.append(charts.effective_tests(fitted))
    if len(egenes):
        stranded = bool(merged.header.genes.on_minus_strand.any())
        findings.append(charts.lead_distances(egenes, stranded))

    values = {
        "check": check,
        "levels": list(TOLERATED),
        "null_samples": null_samples,
        "trust": trust,
        "findings": findings,
        "egenes": discoveries_listing("eGenes", genes, merged.fdr, COLUMNS),
    }
    return ReportPart(__package__, values, _health(check, len(genes)))


def _health(check: Calibration | None, tested: int) -> Literal["good", "doubtful", "bad"]:
    verdict = check.verdict if check else "unknown"
    if verdict == "liberal" or not tested:
        return "bad"
    return "good" if verdict == "good" else "doubtful"
