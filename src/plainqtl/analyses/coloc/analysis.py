"""Which eGenes share their causal variant with a GWAS's trait."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.analyses.coloc import alignment
from plainqtl.analyses.coloc.doubts import warn_of_doubts
from plainqtl.analyses.coloc.hits import Hit, drawn_hit
from plainqtl.analyses.coloc.pairing import FEWEST_SHARED, Paired, Pairing
from plainqtl.analyses.coloc.records import COLOC, HIT_VARIANTS, Colocalisation
from plainqtl.analyses.coloc.settings import ColocSettings, GwasSettings
from plainqtl.analyses.coloc.study import Study
from plainqtl.analyses.fine_mapping.records import CREDIBLE_SETS, SIGNAL_FACTORS, SignalFactors
from plainqtl.analyses.gene_charts import GENE_COLUMNS, statistics
from plainqtl.analyses.loci.choice import choice_settings, chosen_genes
from plainqtl.analyses.loci.windows import GeneWindow, each_window
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, Further, ReportPart, Revisit
from plainqtl.charts.canvas import STACK_MARK, write_stack
from plainqtl.charts.listing import NUMBER, TEXT, WHOLE, Column, listing
from plainqtl.errors import some
from plainqtl.runtime.log import log, progress
from plainqtl.scan.selection import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.scan.targets import Target
from plainqtl.settings import Options
from plainqtl.store import parquet
from plainqtl.store.record import COVERED
from plainqtl.store.results import Results
from plainqtl.store.rows import to_rows
from plainqtl.store.signatures import contains, starts_with
from plainqtl.store.workspace import safe_name
from plainqtl.tables import tsv
from plainqtl.tables.text import file_identity

_PLOTS, _TEXT_FILE = "plots", "coloc.tsv"
_ENOUGH_TO_REFUSE = 20_000  # variants, before the end
_MOST_ON_PAGE = 100
_COLUMNS = (
    *GENE_COLUMNS,
    Column("signal", "Signal", WHOLE),
    *statistics("pp_h4", "pp_h3"),
    Column("variant_id", "Shared variant", TEXT),
    Column("gwas_neg_log10_pval", "Its −log10 p in the GWAS", NUMBER),
    Column("chrom", "Chrom", TEXT),
    Column("pos", "Position", WHOLE),
    Column("n_variants", "Variants", WHOLE),
    Column("in_short", "With more of it", TEXT),
)


def _settings(run: Results, options: Options) -> dict[str, Any]:
    gwas = options[GwasSettings].gwas
    own = options.record(GwasSettings, ColocSettings)
    identity = gwas and f"{gwas.name} ({file_identity(gwas)})"
    return choice_settings(run, options) | own | {"gwas": identity}


def find(job: Revisit) -> Iterator[Colocalisation | Further]:
    study = Study(job)
    _note_unmapped(job)
    unknown: list[str] = []
    apart: list[str] = []
    counted = _counted_before(job)
    for paired in each_window(job, partial(_prepare, job, study, counted)):
        job.tally.update(paired.tally)
        if alignment.could_match(job.tally) >= _ENOUGH_TO_REFUSE:  # only a hopeless case, so far
            alignment.require_overlap(job.tally, job.settings["min_overlap"] / 10)
        yield from paired.rows
        if paired.drawn:
            yield Further(HIT_VARIANTS, paired.drawn)
        if not paired.rows:
            (unknown if paired.has_unknown_peak else apart).append(paired.gene)
    _warn_of_a_regions_overlap(job)
    if unknown:
        log.warning(
            f"{len(unknown):,} genes have no row, as the GWAS has a p-value of 0 without an "
            f"error in their windows: {some(unknown)}. Get a file with errors, or with −log10 p."
        )
    if apart:
        log.warning(
            f"{len(apart):,} genes share fewer than {FEWEST_SHARED} variants with the GWAS, and "
            f"have no row: {some(apart)}."
        )


def _warn_of_a_regions_overlap(job: Revisit) -> None:
    """It is not refused, since a merge judges the GWAS by all regions together."""
    region = job.options[Selection].region
    lack = alignment.lack_of_overlap(job.tally, job.settings["min_overlap"])
    if region and lack and alignment.could_match(job.tally):
        log.warning(f"In --region {region}: {lack}")


def _note_unmapped(job: Revisit) -> None:
    run = job.run
    run.warn_of_unmerged(CREDIBLE_SETS, "fine-map")
    if not run.has(CREDIBLE_SETS):
        log.info(f"{run.folder} has no credible sets, so each gene is taken as one signal.")
        return
    mapped = set(parquet.read_record(run.folder / CREDIBLE_SETS.file).details[COVERED])
    if unmapped := [gene for gene in job.genes if gene not in mapped]:
        log.warning(
            f"{len(unmapped):,} genes were not fine-mapped, and are taken only as one signal: "
            f"{some(unmapped)}."
        )


def _counted_before(job: Revisit) -> dict[int, int]:
    """For each gene, how far earlier genes' windows reach. Other chunks' genes count too."""
    genes = job.run.header.genes
    reached: dict[int, int] = defaultdict(int)  # on each chromosome
    counted = {}
    in_region = select_genes(genes, replace(job.options[Selection], chunk=None))
    chosen = genes.named(chosen_genes(job.run, job.settings))
    for gene in chosen[np.isin(chosen, in_region)]:
        chromosome = genes.chromosome_codes[gene]
        counted[gene] = reached[chromosome]
        end = genes.last_base[gene] + job.run.settings["window"]
        reached[chromosome] = max(reached[chromosome], end)
    return counted


def _prepare(
    job: Revisit, study: Study, counted: dict[int, int], _: str, targets: Sequence[Target]
) -> Callable[[GeneWindow], Paired]:
    genes, reach = job.run.header.genes, job.run.settings["window"]
    own = [target.gene for target in targets]
    gwas = study.on_chromosome(genes.chromosome_codes[own[0]])
    pos = gwas["pos"].copy()
    signals = _signals(job.run, list(genes.ids[own]))

    def pair(window: GeneWindow) -> Paired:
        gene = window.target.gene
        ends = genes.first_base[gene] - reach, genes.last_base[gene] + reach + 1
        rows = gwas[slice(*np.searchsorted(pos, ends))]
        pairing = Pairing(window, rows, study, job.options[ColocSettings])
        return pairing.judge(signals.get(window.id, []), counted[gene])

    return pair


def _signals(run: Results, genes: list[str]) -> dict[str, list[SignalFactors]]:
    by_gene = defaultdict(list)
    if run.has(CREDIBLE_SETS):
        for signal in to_rows(run.table_of(SIGNAL_FACTORS, genes), SignalFactors):
            by_gene[signal.phenotype_id].append(signal)
    return by_gene


def conclude(followed: Followed) -> Findings:
    settings = followed.settings
    if followed.genes:
        alignment.require_overlap(followed.tally, settings["min_overlap"])
    by_h4 = followed.table.sort_by([("pp_h4", "descending")])
    (followed.folder / _TEXT_FILE).write_bytes(tsv.as_text(by_h4))
    rows = by_h4.to_pandas(use_threads=False)
    hits = rows[rows.pp_h4 >= settings["min_pp_h4"]]
    drawn = _draw(followed, hits)
    hits = hits.assign(
        in_short=hits.direction.map({1: "more of the trait", -1: "less of the trait"})
    )
    with_row = set(rows.phenotype_id)
    genes = followed.run.header.genes
    values = {
        "genes": len(with_row),
        "without_row": [genes.title_of(gene) for gene in followed.genes if gene not in with_row],
        "hit_genes": len(drawn),
        "settings": settings,
        "trait": settings["gwas"].rpartition(" (")[0],
        "tally": {name: followed.tally[name] for name in alignment.COUNTED},
        "hits": listing("signals", hits, _COLUMNS),
        "drawn": drawn[:_MOST_ON_PAGE],
    }
    tally = followed.tally
    log.info(
        f"Of {tally['tested']:,} variants in the windows, {tally['matched']:,} are in the GWAS and "
        f"{tally['tested'] - tally['matched']:,} are unmatched. {tally['flipped']:,} are flipped, "
        f"and {tally['ambiguous']:,} are ambiguous (A/T or C/G)."
    )
    headline = (
        f"{len(drawn):,} of {values['genes']:,} genes colocalise with the GWAS "
        f"(pp_h4 of {settings['min_pp_h4']:g} or more)."
    )
    return Findings(headline, ReportPart(__package__, values))


def _draw(followed: Followed, hits: pd.DataFrame) -> list[Hit]:
    """A picture for each gene, surest first."""
    genes = followed.run.header.genes
    variants = followed.further(HIT_VARIANTS).to_pandas(use_threads=False)
    of_signal = dict(iter(variants.groupby(["phenotype_id", "signal"])))
    drawn = [
        drawn_hit(row, of_signal[row.phenotype_id, row.signal], genes)
        for row in hits.itertuples()
        if (row.phenotype_id, row.signal) in of_signal
    ]
    folder = followed.folder / _PLOTS
    folder.mkdir()
    with progress(len(drawn), "plots") as bar:
        for hit in drawn:
            stem = "_".join(filter(None, [genes.name_of(hit.gene), hit.gene]))
            path = folder / f"{safe_name(stem)}.{followed.settings['plot_format']}"
            write_stack(path, hit.charts, hit.words)
            bar.update()
    return drawn


ANALYSIS = FollowUp(
    command="coloc",
    title="Colocalisation",
    kind=COLOC,
    further=(HIT_VARIANTS,),
    extras={
        _PLOTS: contains(STACK_MARK.encode()),
        _TEXT_FILE: starts_with(b"phenotype_id\tsignal\t"),
    },
    page="coloc.html",
    needs=("gwas",),
    settings=_settings,
    choose_genes=chosen_genes,
    find=find,
    check=warn_of_doubts,
    uses={"fine-mapping": CREDIBLE_SETS},
    conclude=conclude,
    rows_are="rows of posteriors",
)
