"""The interaction test: which genes have a variant whose effect depends on the variable."""

from dataclasses import replace

from plainqtl.analyses.cis.settings import NullSettings
from plainqtl.analyses.gene_charts import (
    LEAD_COLUMNS,
    discoveries_listing,
    pvalue_charts,
    statistics,
    tested_rows,
)
from plainqtl.analyses.gene_level import control_fdr
from plainqtl.analyses.interaction.records import INTERACTION_GENES, INTERACTION_PAIRS
from plainqtl.analyses.interaction.scan import InteractionScan
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.analyses.protocol import Analysis, Conclusion, Merged, ReportPart
from plainqtl.runtime.log import log
from plainqtl.settings import Options

_COLUMNS = (*LEAD_COLUMNS, *statistics("b_gi", "pval_gi", "pval_beta", "qval"))


def conclude(merged: Merged) -> Conclusion:
    rows = merged.rows(INTERACTION_PAIRS)
    tests = {row.phenotype_id: row.test for row in rows if row.test}
    failed = sum(test.null.null_fit_status == "failed" for test in tests.values())
    if failed:
        log.warning("The interaction null fit failed for %d genes; they use pval_perm.", failed)
    found = control_fdr([test.pval_beta for test in tests.values()], merged.fdr, "interactions")
    qvals = dict(zip(tests, found.qvals, strict=True))
    rows = [replace(row, qval=qvals.get(row.phenotype_id)) for row in rows]

    shown = tested_rows(merged.write(rows, INTERACTION_GENES), merged.header.genes)
    values = {
        "charts": pvalue_charts(shown.pval_beta, found.pi0, "interactions"),
        "interactions": discoveries_listing("interactions", shown, merged.fdr, _COLUMNS),
    }
    variable = merged.details[INTERACTION_PAIRS.name]["interaction"]
    return Conclusion(
        summary={"interaction": found.summary() | variable},
        headline=f"Significant interactions: {found.significant} of {len(tests)}.",
        report=ReportPart(__package__, values),
    )


def check_options(options: Options) -> None:
    if options[InteractionSettings].interaction is None:
        options.warn_unused(*InteractionSettings.names(), because="without --interaction")
    elif options[NullSettings].null_fit != "joint":
        options.warn_unused("null_fit", because="on the interaction test, which has its own fit")


ANALYSIS = Analysis(
    conclude,
    outputs=(INTERACTION_GENES,),
    scans=(InteractionScan,),
    asked_for=lambda options: options[InteractionSettings].interaction is not None,
    check_options=check_options,
)
