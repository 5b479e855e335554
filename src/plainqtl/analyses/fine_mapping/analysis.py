"""Which variants are behind each eGene's signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.analyses.fine_mapping import sets
from plainqtl.analyses.fine_mapping.records import CREDIBLE_SETS, PIPS, SIGNAL_FACTORS, Member
from plainqtl.analyses.fine_mapping.settings import SetSettings
from plainqtl.analyses.gene_charts import GENE_COLUMNS, VARIANT_COLUMNS, described, statistics
from plainqtl.analyses.loci.choice import choice_settings, chosen_genes
from plainqtl.analyses.loci.signals import SignalModel, signal_settings
from plainqtl.analyses.loci.windows import GeneWindow, each_window
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, Further, ReportPart, Revisit
from plainqtl.charts.chart import Chart, count_axis, histogram, linear_axis, power_axis
from plainqtl.charts.listing import WHOLE, Column, listing
from plainqtl.errors import some
from plainqtl.runtime.log import log
from plainqtl.settings import Options
from plainqtl.stats import susie
from plainqtl.store.results import Results
from plainqtl.store.rows import to_table

_COLUMNS = (
    *GENE_COLUMNS,
    Column("signal", "Signal", WHOLE),
    Column("set_size", "Variants", WHOLE),
    VARIANT_COLUMNS[0]._replace(heading="Most probable variant"),
    *statistics("pip"),
    *VARIANT_COLUMNS[1:],
    *statistics("slope", "purity"),
)
_BINS = 20


@dataclass(frozen=True)
class _Mapped:
    gene: str
    members: list[Member]
    pips: pa.Table
    factors: pa.Table
    converged: bool


def _settings(run: Results, options: Options) -> dict[str, Any]:
    return choice_settings(run, options) | signal_settings(options) | options.record(SetSettings)


def find(job: Revisit) -> Iterator[Member | Further]:
    work = partial(_map_gene, SignalModel(job.run, job.options), job.options[SetSettings])
    unsettled = []
    for mapped in each_window(job, lambda *_: work):
        yield from mapped.members
        yield Further(PIPS, mapped.pips)
        yield Further(SIGNAL_FACTORS, mapped.factors)
        if not mapped.converged:
            unsettled.append(mapped.gene)
    if unsettled:
        log.warning(
            f"The effects of {len(unsettled):,} genes were still moving after {susie.MOST_ROUNDS} "
            f"rounds, so their sets are less sure: {some(unsettled)}."
        )


def _map_gene(model: SignalModel, asked: SetSettings, window: GeneWindow) -> _Mapped:
    prior = model.prior(window)
    effects = model.fit(window, prior)
    found = sets.credible_sets(window, effects, asked)
    pips = {
        "phenotype_id": pa.repeat(window.id, len(prior)),
        "variant_id": window.variants.table["variant_id"].cast(pa.string()),
        "pip": effects.pips.astype(np.float32),
    }
    return _Mapped(
        gene=window.id,
        members=list(sets.members(window, effects, found)),
        pips=pa.table(pips),
        factors=to_table(list(sets.factors(window, effects, found, prior)), SIGNAL_FACTORS.row),
        converged=effects.converged,
    )


def conclude(followed: Followed) -> Findings:
    members = described(followed.table, followed.run.header.genes)
    best = members.drop_duplicates(["phenotype_id", "signal"])
    genes, with_sets = len(followed.genes), best.phenotype_id.nunique()
    values = {
        "genes": genes,
        "with_sets": with_sets,
        "sets": len(best),
        "median_size": best.set_size.median() if len(best) else 0,
        "single": int((best.set_size == 1).sum()),
        "settings": followed.settings,
        "charts": _charts(best) if len(best) else [],
        "best": listing("credible sets", best.sort_values("pip", ascending=False), _COLUMNS),
    }
    headline = f"{len(best):,} credible sets, in {with_sets:,} of {genes:,} genes."
    return Findings(headline, ReportPart(__package__, values))


def _charts(best: pd.DataFrame) -> list[Chart]:
    logs = np.log10(best.set_size.to_numpy())
    size_axis = power_axis("Variants in the set", 0, logs.max())
    sizes = histogram(logs, size_axis, _BINS)
    pip_axis = linear_axis("Largest PIP in the set", 0, 1)
    pips = histogram(best.pip.to_numpy(), pip_axis, _BINS)
    return [
        Chart(
            "Sizes of the credible sets",
            "Linked variants cannot be told apart, and a weak signal leaves more of them.",
            size_axis,
            count_axis("Sets", sizes.y.max()),
            [sizes],
        ),
        Chart(
            "How sure the best variant is",
            "A PIP is a variant's chance of being causal, if the causal ones were all tested.",
            pip_axis,
            count_axis("Sets", pips.y.max()),
            [pips],
        ),
    ]


ANALYSIS = FollowUp(
    command="fine-map",
    title="Fine-mapping",
    kind=CREDIBLE_SETS,
    further=(PIPS, SIGNAL_FACTORS),
    settings=_settings,
    choose_genes=chosen_genes,
    find=find,
    conclude=conclude,
    rows_are="variants of credible sets",
)
