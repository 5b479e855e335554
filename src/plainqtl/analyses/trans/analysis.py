"""Each gene against the variants of the other chromosomes."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.analyses.loci.choice import statuses
from plainqtl.analyses.protocol import NO_VARIANTS, Findings, Followed, FollowUp, ReportPart
from plainqtl.analyses.trans.finding import find
from plainqtl.analyses.trans.hotspots import hotspots_of
from plainqtl.analyses.trans.records import TRANS_GENES, TRANS_PAIRS
from plainqtl.analyses.trans.report import report_values
from plainqtl.analyses.trans.settings import TransModel, TransThresholds, TransVariants, stored_name
from plainqtl.errors import some
from plainqtl.runtime.digest import content_digest, digest
from plainqtl.runtime.log import log
from plainqtl.settings import Options, Paths, SeedSettings, as_paths
from plainqtl.stats.qvalue import qvalues
from plainqtl.stats.significance import is_significant
from plainqtl.store.results import Results
from plainqtl.tables.text import file_identity

_FDR = stored_name("fdr")


def settings(run: Results, options: Options, genotypes: Paths | None = None) -> dict[str, Any]:
    """The genotypes count among them, because they need not be the run's."""
    asked = options[TransVariants]
    values = options.record(TransVariants, TransModel, TransThresholds, SeedSettings)
    values |= {name: file_identity(x) for name, x in vars(asked).items() if isinstance(x, Path)}
    if values["fdr"] is None:
        values["fdr"] = run.fdr
    paths = as_paths(genotypes) or as_paths(run.record.genotype_paths)
    contents = sorted(content_digest(path) if path.is_file() else str(path) for path in paths)
    values["genotypes"] = f"files {digest(contents)}"
    return {stored_name(name): value for name, value in values.items()}


def _complete(table: pa.Table, settings: dict[str, Any]) -> pa.Table:
    """q-values are Benjamini and Hochberg's: π₀ is hard to tell where genes share their eQTLs."""
    rows = table.to_pandas(use_threads=False)
    tested = rows.pval_gene.notna().to_numpy()
    qval = np.full(len(rows), np.nan)
    qval[tested] = qvalues(rows.pval_gene.to_numpy()[tested], pi0=1.0)
    hotspot = hotspots_of(rows, is_significant(qval, settings[_FDR]))
    for name, values in (("qval", qval), ("hotspot", hotspot)):
        column = pa.array(values, table[name].type, from_pandas=True)
        table = table.set_column(table.column_names.index(name), name, column)
    return table


def _check(_: Results, table: pa.Table, __: Counter[str], ___: dict[str, Any]) -> None:
    rows = table.select(["phenotype_id", "status"]).to_pandas(use_threads=False)
    if untested := list(rows.phenotype_id[rows.status == NO_VARIANTS]):
        log.warning(
            f"{len(untested):,} genes are not tested, as no variant on another chromosome is left "
            f"for them: {some(untested)}."
        )


def conclude(followed: Followed) -> Findings:
    asked = followed.settings
    rows = followed.table.to_pandas(use_threads=False)
    values = report_values(rows, is_significant(rows.qval, asked[_FDR]))
    uses_run = asked[stored_name("model")] == "run"
    values |= {
        "fdr": asked[_FDR],
        "model": followed.run.header.settings.model if uses_run else "none",
        "threshold": asked[stored_name("pval_threshold")],
        "cross_mapping": asked[stored_name("cross_mapping")],
    }
    headline = (
        f"{values['found']:,} of {values['tested']:,} genes have a trans-eQTL at FDR "
        f"{asked[_FDR]:g}; {values['in_hotspots']:,} of them are in hotspots."
    )
    return Findings(headline, ReportPart(__package__, values))


ANALYSIS = FollowUp(
    command="call-trans",
    title="Trans-eQTLs",
    kind=TRANS_GENES,
    further=(TRANS_PAIRS,),
    settings=settings,
    choose_genes=lambda run, _: list(statuses(run)),
    find=find,
    complete=_complete,
    check=_check,
    conclude=conclude,
    rows_are="genes' best trans pairs",
)
