"""The cis analysis: which genes have an eQTL, and which of their pairs are significant."""

from collections import Counter

import pyarrow.parquet as pq

from plainqtl.analyses.cis import coverage
from plainqtl.analyses.cis.calibration import calibration
from plainqtl.analyses.cis.discoveries import Candidate, judge
from plainqtl.analyses.cis.null_scan import NullScan
from plainqtl.analyses.cis.pair_scan import PairScan
from plainqtl.analyses.cis.records import (
    GENES,
    NULL,
    PAIRS,
    SIGNIFICANT_PAIRS,
    Call,
    GeneResult,
    Lead,
    WindowNull,
)
from plainqtl.analyses.cis.report import report_part
from plainqtl.analyses.protocol import TESTED, Analysis, Conclusion, Merged
from plainqtl.errors import InputError
from plainqtl.fitting.genes import Genes
from plainqtl.runtime.log import log
from plainqtl.stats.significance import passing_threshold
from plainqtl.store import parquet
from plainqtl.store.pairs_file import passing_pairs
from plainqtl.store.results import REPORT
from plainqtl.store.rows import schema_of


def conclude(merged: Merged) -> Conclusion:
    header = merged.header
    leads = merged.rows(PAIRS)
    scanned = list(zip(leads, merged.rows(NULL), strict=True))
    if any((lead.status, lead.num_var) != (null.status, null.num_var) for lead, null in scanned):
        raise InputError("The pairs and null files saw different variants. Make both again.")
    candidates = [Candidate.of(lead, null.own) for lead, null in scanned if lead.status == TESTED]
    calls, found = judge(candidates, header, merged.fdr, "genes")
    rows = [
        _result(lead, null, calls.get(lead.phenotype_id), header.genes) for lead, null in scanned
    ]
    table = merged.write(rows, GENES)
    significant_pairs = _write_significant_pairs(merged, calls)

    coverage.warn_about_genes(header, leads)
    coverage.warn_about_variants(merged.variants, merged.settings["genotype_field"])
    check = calibration(table, merged.tables[NULL.name]["held_out"], merged.settings["window"])
    if check and check.verdict == "liberal":
        log.warning(
            "The calibration check failed: held-out null samples have too many small p-values, so "
            f"gene p-values may be too small. {REPORT} has the figures and what to try."
        )
    summary = {
        "genes": dict(Counter(lead.status for lead in leads)),
        "pairs": sum(candidate.num_var for candidate in candidates),
        "significant_pairs": significant_pairs,
        "tested_genes": len(candidates),
        "egenes": found.significant,
        "pi0": found.pi0,
        "pval_beta_cut": found.cut,
        "calibration": check.verdict if check else "unknown",
    }
    headline = (
        f"{found.significant:,} eGenes among {len(candidates):,} tested genes "
        f"at FDR {merged.fdr:g}."
    )
    return Conclusion(summary, headline, report_part(merged, table, found, check))


def _result(lead: Lead, null: WindowNull, call: Call | None, genes: Genes) -> GeneResult:
    gene = genes.row_of[lead.phenotype_id]
    return GeneResult(
        phenotype_id=lead.phenotype_id,
        variant=lead.variant,
        effect=lead.effect,
        status=lead.status,
        tss=genes.tss[gene],
        call=call,
        n_imputed=genes.imputed_counts[gene] if call else None,
        null_source=null.null_source,
    )


def _write_significant_pairs(merged: Merged, calls: dict[str, Call]) -> int:
    thresholds = {
        name: float(passing_threshold(call.pval_nominal_threshold, call.qval, merged.fdr))
        for name, call in calls.items()
    }
    stamp = parquet.stamp(SIGNIFICANT_PAIRS.name, merged.record)
    schema = schema_of(SIGNIFICANT_PAIRS.row).with_metadata(stamp)
    target = merged.folder / SIGNIFICANT_PAIRS.file
    count = 0
    with pq.ParquetWriter(target, schema, compression="zstd", write_page_checksum=True) as writer:
        for path in merged.paths[PAIRS.name]:
            for pairs in passing_pairs(path, PAIRS, thresholds, merged.pool):
                writer.write_table(pairs)
                count += len(pairs)
    return count


ANALYSIS = Analysis(conclude, outputs=(GENES, SIGNIFICANT_PAIRS), scans=(PairScan, NullScan))
