"""The cis analysis: which genes have an eQTL, and which of their pairs are significant."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis import coverage
from plainqtl.analyses.cis.calibration import check_both
from plainqtl.analyses.cis.discoveries import Candidate, judge
from plainqtl.analyses.cis.egenes_table import EGENES_FILE, GENES_FILE, write_all, write_significant
from plainqtl.analyses.cis.null_scan import NullScan
from plainqtl.analyses.cis.pair_scan import PairScan
from plainqtl.analyses.cis.plausibility import warn_about_findings
from plainqtl.analyses.cis.records import (
    GENES,
    NULL,
    PAIRS,
    SIGNIFICANT_PAIRS,
    Call,
    GeneResult,
    Lead,
    Naming,
    WindowNull,
)
from plainqtl.analyses.cis.report import report_part
from plainqtl.analyses.cis.weighted.calls import ChosenPriors, WeightedDiscoveries
from plainqtl.analyses.gene_charts import tested_rows
from plainqtl.analyses.gene_level import Discoveries
from plainqtl.analyses.protocol import TESTED, Analysis, Conclusion, Merged
from plainqtl.errors import InputError
from plainqtl.fitting.genes import Genes
from plainqtl.runtime.log import log
from plainqtl.stats.significance import passing_threshold
from plainqtl.store import parquet
from plainqtl.store.passing_pairs import passing_pairs
from plainqtl.store.results import REPORT
from plainqtl.store.rows import schema_of

_MANY_SET_ASIDE = 0.002  # chance sets aside one decoy in twenty windows
_LEAST_ROW_GROUP = 1 << 16


def conclude(merged: Merged) -> Conclusion:
    header = merged.header
    leads = merged.rows(PAIRS)
    nulls = merged.rows(NULL)
    scanned = list(zip(leads, nulls, strict=True))
    if any((lead.status, lead.num_var) != (null.status, null.num_var) for lead, null in scanned):
        raise InputError("The pairs and null files saw different variants. Make both again.")
    candidates = [Candidate.of(lead, null.own) for lead, null in scanned if lead.status == TESTED]
    calls, found = judge(candidates, header, merged.fdr, "genes")
    tested = [null for null in nulls if null.status == TESTED]
    priors = ChosenPriors.of(merged, tested)
    weighted = (
        priors.call({null.phenotype_id: null.weighted for null in tested}) if priors else None
    )

    namings = Naming.of_all(header.genes)
    rows = [_result(lead, null, calls, weighted, header.genes, namings) for lead, null in scanned]
    table = merged.write(rows, GENES)
    write_all(merged.folder / GENES_FILE, table)
    if weighted:
        write_significant(merged.folder / EGENES_FILE, table, merged.fdr)
    significant_pairs = _write_significant_pairs(merged, calls)

    coverage.warn_about_genes(header, leads, merged.variants)
    field = merged.settings["genotype_field"]
    coverage.warn_about_variants(merged.variants, field, len(header.samples))
    prior_file = merged.details[NULL.name].get("prior_file")
    if prior_file:
        coverage.warn_about_weights(prior_file, tested)
    warn_about_findings(tested_rows(table, header.genes), header)
    checks = check_both(table, nulls, priors, merged.settings["window"])
    if checks.verdict == "liberal":
        log.warning(
            "The calibration check failed: held-out null samples have too many small p-values, so "
            f"gene p-values may be too small. {REPORT} has the figures and what to try."
        )
    set_aside = _share_set_aside(tested)
    if set_aside >= _MANY_SET_ASIDE:
        log.warning(
            f"In the average window, {set_aside:.2%} of the decoys were too strongly associated to "
            "be null, and were set aside. Real trans effects do that, as in a cross. If you expect "
            "none, p-values may be too small: look for outlying samples, or try a higher --maf."
        )
    summary = {
        "tested_genes": len(candidates),
        "egenes_weighted": weighted.significant if weighted else None,
        "pi0_weighted": weighted.pi0 if weighted else None,
        "priors": priors.summary() if priors else None,
        "prior_file": prior_file,
        "pairs_with_weights": sum(null.n_listed or 0 for null in tested),
        "egenes": found.significant,
        "pi0": found.pi0,
        "pval_beta_cut": found.cut,
        "decoys_set_aside": set_aside,
        "calibration": checks.verdict,
        "genes": dict(Counter(lead.status for lead in leads)),
        "pairs": sum(candidate.num_var for candidate in candidates),
        "significant_pairs": significant_pairs,
    }
    if header.genes.grouped:
        headline = _line_of_phenotypes(found, weighted)
    else:
        headline = _headline(found, weighted, merged.fdr)
    return Conclusion(summary, headline, report_part(merged, table, summary, checks))


def _share_set_aside(tested: list[WindowNull]) -> float:
    drawn = sum(null.own.parameters.n_null for null in tested if null.own)
    return sum(null.n_set_aside or 0 for null in tested) / max(1, drawn)


def _headline(found: Discoveries, weighted: WeightedDiscoveries | None, fdr: float) -> str:
    among = f"among {len(found.qvals):,} tested genes at FDR {fdr:g}"
    if weighted is None:
        return f"{found.significant:,} eGenes {among} (qval; the null has no weighted test)."
    return (
        f"{weighted.significant:,} eGenes {among} by the weighted test (qval_weighted, "
        f"{EGENES_FILE}); {found.significant:,} by each window's best variant alone, as GTEx "
        "counts them (qval)."
    )


def _line_of_phenotypes(found: Discoveries, weighted: WeightedDiscoveries | None) -> str:
    """With groups, the headline is theirs."""
    line = f"Significant phenotypes, each tested alone, of {len(found.qvals):,}: "
    if weighted:
        line += f"{weighted.significant:,} by qval_weighted ({EGENES_FILE}), and "
    return f"{line}{found.significant:,} by qval."


def _result(
    lead: Lead,
    null: WindowNull,
    calls: dict[str, Call],
    weighted: WeightedDiscoveries | None,
    genes: Genes,
    namings: list[Naming],
) -> GeneResult:
    name = lead.phenotype_id
    gene = genes.row_of[name]
    return GeneResult(
        phenotype_id=name,
        variant=lead.variant,
        effect=lead.effect,
        status=lead.status,
        tss=genes.tss[gene],
        call=calls.get(name),
        n_imputed=genes.imputed_counts[gene] if name in calls else None,
        null_source=null.null_source,
        weighted=weighted.calls.get(name) if weighted else None,
        naming=namings[gene],
    )


def _write_significant_pairs(merged: Merged, calls: dict[str, Call]) -> int:
    nominal = [call.pval_nominal_threshold for call in calls.values()]
    qvals = [call.qval for call in calls.values()]
    limits = passing_threshold(np.array(nominal, float), qvals, merged.fdr)
    thresholds = dict(zip(calls, limits.tolist(), strict=True))
    found = (
        pairs
        for path in merged.paths[PAIRS.name]
        for pairs in passing_pairs(path, PAIRS, thresholds, merged.folder, merged.pool)
    )
    kind = SIGNIFICANT_PAIRS
    target = merged.folder / kind.file
    schema = schema_of(kind.row)
    count = 0
    with parquet.writing(target, schema, kind.name, merged.record, compression="zstd") as writer:
        for pairs in _row_groups(found):
            writer.write_table(pairs)
            count += len(pairs)
    return count


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small tables joined, as each row group has a cost of its own."""
    held: list[pa.Table] = []
    rows = 0
    for table in tables:
        held.append(table)
        rows += len(table)
        if rows >= _LEAST_ROW_GROUP:
            yield pa.concat_tables(held)
            held, rows = [], 0
    if held:
        yield pa.concat_tables(held)


ANALYSIS = Analysis(
    conclude,
    outputs=(GENES, SIGNIFICANT_PAIRS),
    scans=(PairScan, NullScan),
    texts=(EGENES_FILE, GENES_FILE),
    dispensable=(GENES_FILE,),
)
