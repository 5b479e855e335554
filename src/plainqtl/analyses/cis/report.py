"""What the cis analysis adds to the report: can the run be trusted, and what did it find?"""

from typing import Any, Literal

import pandas as pd
import pyarrow as pa

from plainqtl.analyses.cis import charts
from plainqtl.analyses.cis.calibration import TOLERATED, Checks
from plainqtl.analyses.cis.weighted.charts import prior_against_distances
from plainqtl.analyses.gene_charts import (
    GENE_COLUMNS,
    LEAD_COLUMNS,
    VARIANT_COLUMNS,
    discoveries_listing,
    pvalue_charts,
    statistics,
    tested_rows,
)
from plainqtl.analyses.protocol import Merged, ReportPart
from plainqtl.charts.chart import Chart
from plainqtl.charts.listing import NUMBER, TEXT, Column, Listing, listing
from plainqtl.stats.significance import is_significant

_COLUMNS = (*LEAD_COLUMNS, *statistics("slope", "pval_nominal", "pval_beta", "qval"))
_WEIGHTED_COLUMNS = (
    *GENE_COLUMNS,
    *statistics("qval_weighted", "pval_weighted"),
    Column("best_variant_id", "Most probable variant", TEXT),
    Column("best_posterior", "Posterior", NUMBER),
    *VARIANT_COLUMNS,
    *statistics("slope", "qval"),
)


def report_part(
    merged: Merged, table: pa.Table, summary: dict[str, Any], checks: Checks
) -> ReportPart:
    genes = tested_rows(table, merged.header.genes)
    null_samples = "decoys" if merged.settings["null"] == "interchrom" else "permutations"
    has_relatives = bool(len(merged.header.kinship))
    null_is_invalid = has_relatives and merged.settings["null"] == "raw-permutation"
    ignores_donors = not has_relatives and len(set(merged.header.donors)) < len(
        merged.header.donors
    )
    values = {
        "has_relatives": has_relatives,
        "ignores_donors": ignores_donors,
        "null_is_invalid": null_is_invalid,
        "grouped": merged.header.genes.grouped,
        "checks": checks,
        "levels": list(TOLERATED),
        "null_samples": null_samples,
        "trust": _trust_charts(genes, merged, summary, checks, null_samples),
        "findings": _finding_charts(genes, merged),
        "egenes": qtl_listing("eGenes", genes, merged.fdr),
    }
    health = "bad" if null_is_invalid else _health(checks.verdict, len(genes))
    return ReportPart(__package__, values, health)


def is_weighted(rows: pd.DataFrame) -> bool:
    return bool(rows.qval_weighted.notna().any())


def qtl_listing(what: str, rows: pd.DataFrame, fdr: float, *first: Column) -> Listing:
    """The significant genes or groups, by the weighted test if the run has it."""
    if not is_weighted(rows):
        return discoveries_listing(what, rows, fdr, (*first, *_COLUMNS))
    found = rows[is_significant(rows.qval_weighted, fdr)]
    found = found.sort_values(["pval_weighted", "log10_bayes_factor"], ascending=[True, False])
    return listing(what, found, (*first, *_WEIGHTED_COLUMNS))


def qtl_pvalue_charts(what: str, rows: pd.DataFrame, summary: dict[str, Any]) -> list[Chart]:
    if is_weighted(rows):
        return pvalue_charts(rows.pval_weighted, summary["pi0_weighted"], what)
    return pvalue_charts(rows.pval_beta, summary["pi0"], what)


def _trust_charts(
    genes: pd.DataFrame, merged: Merged, summary: dict[str, Any], checks: Checks, null_samples: str
) -> list[Chart]:
    made = qtl_pvalue_charts("genes", genes, summary)
    if checks.by_column:
        made.append(charts.held_out(checks.by_column, null_samples))
    if len(genes):
        made.append(charts.beta_against_perm(genes))
    fitted = genes[genes.null_fit_status == "ok"]
    if len(fitted):
        made.append(charts.degrees_of_freedom(fitted, merged.header.dof))
        made.append(charts.effective_tests(fitted))
    return made


def _finding_charts(genes: pd.DataFrame, merged: Merged) -> list[Chart]:
    if not len(genes):
        return []
    columns = ["qval_weighted", "qval"] if is_weighted(genes) else ["qval"]
    made = [charts.egenes_by_threshold({x: genes[x].to_numpy() for x in columns}, merged.fdr)]
    egenes = genes[is_significant(genes[columns[0]], merged.fdr)]
    if len(egenes):
        stranded = bool(merged.header.genes.on_minus_strand.any())
        made.append(charts.lead_distances(egenes, stranded))
    placed = egenes[egenes.best_pos.notna()]
    if len(placed):
        made.append(prior_against_distances(placed, merged.header.genes, merged.settings["window"]))
    return made


def _health(verdict: str, tested: int) -> Literal["good", "doubtful", "bad"]:
    if verdict == "liberal" or not tested:
        return "bad"
    return "good" if verdict == "good" else "doubtful"
