"""How many conditionally independent signals each eGene of a finished run has."""

from collections.abc import Iterator

from plainqtl.analyses.cis.records import GENES, NULL
from plainqtl.analyses.independent.search import MOST_SIGNALS, Signal, SignalScanner
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.analyses.protocol import FollowUp, Revisit
from plainqtl.runtime.log import log, progress
from plainqtl.scan.labels import Labels
from plainqtl.stats.significance import is_significant
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results

INDEPENDENT = Kind("independent", Signal)


def _egenes(run: Results) -> dict[str, float]:
    """With each one's `pval_beta`."""
    return {
        gene.phenotype_id: gene.call.test.pval_beta
        for gene in run.rows(GENES)
        if gene.call and is_significant(gene.call.qval, run.fdr)
    }


def find_signals(job: Revisit) -> Iterator[Signal]:
    run = job.run
    if run.header.genes.grouped:
        log.warning("Signals are found for each phenotype in genes.parquet, not for each group.")
    genome = Rescan(run, job.genotypes, job.pool)
    genes = run.fit.genes
    nulls = {genes.row_of[row.phenotype_id]: row.own.fit for row in run.rows(NULL) if row.own}
    cut = max(_egenes(run).values(), default=0)
    with progress(len(job.genes), "eGenes") as bar:
        for contig, part in genome.genotyped_parts(job.genes):
            targets = genome.targets.build(part.windows.genes)
            scanner = SignalScanner(run.fit, Labels(genes, contig), targets, nulls, cut)
            for _, searches in genome.sweep(part, [scanner]):
                for search in searches:
                    name = genes.ids[search.gene]
                    if search.first is None:
                        raise genome.mismatch(name)
                    genome.require_same(search.first.pair, search.first.num_var)
                    if search.cut_short:
                        log.warning("The search stopped at %d signals for %s.", MOST_SIGNALS, name)
                    yield from search.signals
                bar.update(len(searches))


ANALYSIS = FollowUp(
    INDEPENDENT,
    choose_genes=lambda run: list(_egenes(run)),
    find=find_signals,
    rows_are="signals",
    genes_are="eGenes",
)
