"""The allelic fold change of each eGene's lead."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.analyses.fold_change.reads import Reads
from plainqtl.analyses.fold_change.records import FOLD_CHANGES, GeneFoldChange
from plainqtl.analyses.fold_change.settings import CountSettings
from plainqtl.analyses.gene_charts import LEAD_COLUMNS, described, statistics
from plainqtl.analyses.loci.choice import choice_settings, chosen_genes, egenes
from plainqtl.analyses.loci.windows import GeneWindow, each_window
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, ReportPart, Revisit
from plainqtl.charts.chart import Chart, count_axis, histogram, linear_axis
from plainqtl.charts.listing import listing
from plainqtl.errors import some
from plainqtl.runtime.log import log
from plainqtl.settings import Options
from plainqtl.stats.fold_change import LIMIT, fold_change
from plainqtl.stats.tmm import log_cpm
from plainqtl.store.results import Results
from plainqtl.tables.text import file_identity

_FEW_READS = 2  # below this mean, the logarithm makes a fold change too small
_FEWEST_JUDGED = 10  # genes, to tell whether the counts agree with the run
_LEAST_AGREEMENT = 0.8
_COLUMNS = (*LEAD_COLUMNS, *statistics("log2_afc", "log2_afc_lower", "log2_afc_upper"))
_BINS = 40


def _settings(run: Results, options: Options) -> dict[str, Any]:
    asked = options[CountSettings]
    files = {"counts": asked.counts, "sample_map (of the counts)": asked.sample_map}
    identities = {name: path and file_identity(path) for name, path in files.items()}
    return choice_settings(run, options) | identities


def find(job: Revisit) -> Iterator[GeneFoldChange]:
    asked = job.options[CountSettings]
    assert asked.counts is not None
    work = partial(_estimate, Reads(asked.counts, asked.sample_map, job.run.header))
    return each_window(job, lambda *_: work)


def _estimate(reads: Reads, window: GeneWindow) -> GeneFoldChange:
    row = GeneFoldChange(
        phenotype_id=window.id,
        variant=window.variant(window.lead),
        slope=window.slope_unit * window.tests.slope[window.lead],
        gene_name=window.name,
    )
    counts = reads.of(window.id)
    if counts is None or not counts.any():
        return row
    target = window.target
    (dosages,) = window.alt_dosages([window.lead])
    logs = log_cpm(counts, reads.sizes)
    found = fold_change(logs, dosages, target.times, target.shared.basis, target.excess)
    calls = np.rint(dosages)
    return replace(
        row,
        log2_afc=found.log2,
        log2_afc_lower=found.lower,
        log2_afc_upper=found.upper,
        fewest_reads=min(counts[calls == call].mean() for call in np.unique(calls)),
    )


def conclude(followed: Followed) -> Findings:
    rows = described(followed.table, followed.run.header.genes)
    known = rows[rows.log2_afc.notna()]
    sizes = known.log2_afc.abs()
    values = {
        "genes": len(known),
        "median": 2 ** sizes.median() if len(known) else 1,
        "twofold": int((sizes >= 1).sum()),
        "charts": [_chart(known.log2_afc.to_numpy())] if len(known) else [],
        "changes": listing("fold changes", known.loc[sizes.sort_values().index[::-1]], _COLUMNS),
    }
    return Findings(f"Fold changes of {len(known):,} genes.", ReportPart(__package__, values))


def _check(run: Results, table: pa.Table, _: Counter[str], __: dict[str, Any]) -> None:
    rows = table.to_pandas(use_threads=False)
    known = rows[rows.log2_afc.notna()]
    if lacking := list(rows.phenotype_id[rows.log2_afc.isna()]):
        log.warning(
            f"{len(lacking):,} genes have no reads in the counts, and so no fold change: "
            f"{some(lacking)}."
        )
    if faint := list(known.phenotype_id[known.fewest_reads < _FEW_READS]):
        log.warning(
            f"{len(faint):,} genes average under {_FEW_READS} reads in one genotype, so their fold "
            f"changes are too near 1: {some(faint)}. The column fewest_reads shows them."
        )
    if capped := list(known.phenotype_id[known.log2_afc.abs() >= LIMIT]):
        log.warning(
            f"The fold changes of {len(capped):,} genes are at the cap of 100, as the data do not "
            f"bound them: {some(capped)}. Quote their intervals."
        )
    judged = known[known.phenotype_id.isin(egenes(run))]
    is_clear = judged.log2_afc_lower * judged.log2_afc_upper > 0
    agree = is_clear & (judged.log2_afc * judged.slope > 0)
    if len(judged) >= _FEWEST_JUDGED and agree.mean() < _LEAST_AGREEMENT:
        log.warning(
            f"Only {agree.sum():,} of {len(judged):,} fold changes clearly have the sign of the "
            "run's slope. These may not be the counts of the run's samples: check their ids."
        )


def _chart(changes: np.ndarray) -> Chart:
    reach = np.abs(changes).max()
    axis = linear_axis("log2 allelic fold change, ALT over REF", -reach, reach)
    bars = histogram(changes, axis, _BINS)
    caption = "Small changes are missing because their genes did not reach significance."
    return Chart(
        "Fold changes of the leads", caption, axis, count_axis("Genes", bars.y.max()), [bars]
    )


ANALYSIS = FollowUp(
    command="fold-change",
    title="Allelic fold changes",
    kind=FOLD_CHANGES,
    needs=("counts",),
    settings=_settings,
    choose_genes=chosen_genes,
    find=find,
    check=_check,
    conclude=conclude,
    rows_are="fold changes",
)
