"""`report.html`: can this run be trusted, and what did it find?"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.cis.calibration import TOLERATED, Calibration
from plainqtl.charts.chart import Chart
from plainqtl.charts.listing import Listing, listing
from plainqtl.fitting.fit import Fit
from plainqtl.report import run_charts
from plainqtl.report.html import write_page
from plainqtl.store import results

# By file: the key in the summary, and what the rows are called.
_FURTHER = {
    results.GROUPS: ("groups", "groups"),
    results.INTERACTION_GENES: ("interaction", "interactions"),
}


@dataclass(frozen=True)
class Section:
    charts: list[Chart]
    listing: Listing


def write_report(
    path: Path,
    summary: dict[str, Any],
    fit: Fit,
    tables: dict[str, pa.Table],
    check: Calibration | None,
) -> None:
    """`tables` are the results by file name."""
    settings = summary["settings"]
    genes, fdr = _tested(tables[results.GENES], fit), settings["fdr"]
    egenes, fitted = genes[genes.qval <= fdr], genes[genes.null_fit_status == "ok"]
    null_samples = "decoys" if settings["null"] == "interchrom" else "permutations"

    trust, found = [], []
    if len(genes):
        trust += _pvalue_charts(genes, summary["pi0"], "genes")
        trust.append(run_charts.beta_against_perm(genes))
        found.append(run_charts.egenes_by_threshold({"": genes.qval.to_numpy()}, fdr))
    if check:
        trust.append(run_charts.held_out(check, null_samples))
    if len(fitted):
        trust.append(run_charts.degrees_of_freedom(fitted, summary["dof"]))
        trust.append(run_charts.effective_tests(fitted))
    if len(egenes):
        found.append(run_charts.lead_distances(egenes, bool((fit.genes.strand == "-").any())))

    sections = {"egenes": Section(found, listing("eGenes", egenes))}
    for name, (key, what) in _FURTHER.items():
        if name in tables:
            rows = _tested(tables[name], fit)
            charts = _pvalue_charts(rows, summary[key]["pi0"], what) if len(rows) else []
            sections[key] = Section(charts, listing(what, rows[rows.qval <= fdr]))
    write_page(
        path, "run.html", summary=summary, settings=settings, check=check, levels=list(TOLERATED),
        null_samples=null_samples, trust=trust, sections=sections,
    )  # fmt: skip


def _pvalue_charts(rows: pd.DataFrame, pi0: float, what: str) -> list[Chart]:
    return [run_charts.pvalue_histogram(rows, pi0, what), run_charts.qq_plot(rows, what)]


def _tested(table: pa.Table, fit: Fit) -> pd.DataFrame:
    """With `tss_distance`, which is positive downstream where the strand is known."""
    rows = table.filter(pc.is_valid(table["qval"])).to_pandas(use_threads=False)
    genes = pd.Index(fit.genes.phenotype_id).get_indexer(rows.phenotype_id)
    direction = np.where(fit.genes.strand == "-", -1, 1)[genes]
    return rows.assign(tss_distance=(rows.pos - fit.tss[genes]) * direction)
