"""The trans scan of a job's genes: from the run and the options to rows."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from plainqtl.analyses.loci.rescan import open_genotypes
from plainqtl.analyses.protocol import NO_VARIANTS, TESTED, Further, Revisit
from plainqtl.analyses.trans.ancestry import Unevenness, check_means
from plainqtl.analyses.trans.choice import Choice
from plainqtl.analyses.trans.cross_mapping import CrossMapping, Zones
from plainqtl.analyses.trans.null import gene_pvalues, join_families, shuffled_chances
from plainqtl.analyses.trans.probes import Probes
from plainqtl.analyses.trans.records import TRANS_PAIRS, TransGene
from plainqtl.analyses.trans.scanning import Scanner
from plainqtl.analyses.trans.settings import TransModel, TransThresholds, TransVariants
from plainqtl.chromosomes import canonical, natural_key, pseudo_autosomal
from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting import memory
from plainqtl.fitting.ancestry import with_ancestry
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.learning import without_explained_genes
from plainqtl.fitting.refilling import with_covariate_fills
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM, LAST_POSITION
from plainqtl.models.protocol import Confounders
from plainqtl.runtime.log import log, progress, timed
from plainqtl.runtime.pool import Pool
from plainqtl.scan.genome import match_contigs
from plainqtl.settings import SeedSettings
from plainqtl.variants.batch import Variants
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantReader

_MOST_LOGGED = 64  # contigs
_BYTES_PER_VALUE = 16  # a gene's u: in a panel, in its tiles, and for its best pair


def find(job: Revisit) -> Iterator[TransGene | Further]:
    if not job.genes:
        return
    genotypes = open_genotypes(job.run, job.genotypes, job.pool)
    contigs = _contigs(job, genotypes)
    asked = job.options[TransVariants]
    choice = Choice(asked.variants, list(contigs)) if asked.variants else None
    fit = with_covariate_fills(_chosen_fit(job, genotypes), job.pool)
    needed = memory.for_scan(fit.design, job.pool.threads, 2, 0)
    memory.require(fit.design, needed + _BYTES_PER_VALUE * len(job.genes) * len(fit.samples))
    everyone = fit.genes.named(job.genes)
    genes = everyone[fit.genes.usable[everyone]]
    all_zones = _zones(asked, fit, genes, list(contigs))

    threshold, seed = job.options[TransThresholds].pval_threshold, job.options[SeedSettings].seed
    scanner = Scanner(fit, genes, threshold, seed, job.scratch, job.pool)
    reader = _reader(job, fit, genotypes)
    read, tested = Probes(len(fit.samples)), Probes(len(fit.samples))
    with timed("The scan"), progress(len(contigs), "chromosomes") as bar:
        for (contig, chromosome), zones in zip(contigs.items(), all_zones, strict=True):
            scanner.scan(contig, chromosome, _variants(reader, contig, choice, read, tested), zones)
            read.end_contig(chromosome)
            tested.end_contig(chromosome)
            bar.update()
            if bar.disable and len(contigs) <= _MOST_LOGGED:
                log.info("The variants of %s are done.", contig)
    if choice:
        choice.account(genotypes.name, asked.maf)
    if fit.settings.fixed:
        check_means(read, fit)

    for table in scanner.spool.tables():
        yield Further(TRANS_PAIRS, table)
    results = _results(scanner, Unevenness(read, tested, fit.basis), fit, genes, job.pool)
    chromosomes = fit.genes.table.chrom.to_numpy()
    for gene in everyone:
        untested = {"status": NO_VARIANTS if fit.genes.usable[gene] else fit.genes.status[gene]}
        yield TransGene(
            phenotype_id=fit.genes.ids[gene],
            gene_name=fit.genes.names[gene],
            gene_chrom=chromosomes[gene],
            tss=fit.genes.tss[gene],
            **results.get(gene, untested),
        )


def _contigs(job: Revisit, genotypes: Genotypes) -> dict[str, int | None]:
    """In reading order, each with its chromosome's code if it has genes."""
    design = job.run.fit.design
    code_of = {contig: code for code, contig in match_contigs(design, genotypes).items()}
    names = design.genes.chromosome_names
    has_x = any(names[code] in ("X", "23") for code in code_of.values())
    within_x = pseudo_autosomal(names, genotypes.contigs) if has_x else []
    contigs = [x for x in genotypes.contigs if x in code_of or x not in within_x]
    lacking = job.run.record.genotypes.keys() - set(map(canonical, genotypes.contigs))
    if lacking:
        log.warning(
            f"{genotypes.name} lacks chromosomes that the run's genotypes had, so their variants "
            f"are not tested: {some(sorted(lacking, key=natural_key))}. Even a --chunk needs all."
        )
    if genotypes.seekable:
        contigs.sort(key=natural_key)
    return {contig: code_of.get(contig, _parent(contig, names)) for contig in contigs}


def _parent(contig: str, chromosomes: list[str]) -> int | None:
    """chr6_GL000250v2_alt is part of chromosome 6, and so is not in trans to its genes."""
    name = canonical(contig.partition("_")[0])
    return chromosomes.index(name) if name in chromosomes else None


def _chosen_fit(job: Revisit, genotypes: Genotypes) -> Fit:
    asked, fit = job.options[TransModel], job.run.fit
    if asked.model == "none":
        design = replace(fit.design, settings=replace(fit.settings, model="none"))
        fit = Fit(design, fit.sd, Confounders())
    if not asked.genotype_pcs:
        return fit
    if fit.settings.genotype_pcs:
        raise UsageError(
            f"The run has {fit.settings.genotype_pcs} genotype PCs already, and they are used. "
            "Leave out --genotype-pcs, or repeat the run with more."
        )
    if fit.dof - asked.genotype_pcs < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"--genotype-pcs {asked.genotype_pcs} is too many for the {fit.dof} degrees of freedom "
            "that the samples have left. Ask for fewer."
        )
    design = replace(fit.design, settings=replace(fit.settings, genotype_pcs=asked.genotype_pcs))
    return without_explained_genes(replace(fit, design=with_ancestry(design, genotypes, job.pool)))


def _zones(
    asked: TransVariants, fit: Fit, genes: np.ndarray, contigs: list[str]
) -> Iterator[Zones]:
    if asked.cross_mapping is None:
        return iter([Zones.none(len(genes))] * len(contigs))
    window = asked.cross_mapping_window
    return CrossMapping(asked.cross_mapping, asked.genes, window, fit.genes, genes).zones(contigs)


def _reader(job: Revisit, fit: Fit, genotypes: Genotypes) -> VariantReader:
    """With the run's filters, but for the frequency."""
    filters = {item.name: job.run.settings[item.name] for item in fields(VariantSettings)}
    settings = replace(VariantSettings(**filters), maf=job.options[TransVariants].maf)
    return VariantReader(genotypes, fit.design.donors, Screen(settings, fit.basis), job.pool)


def _variants(
    reader: VariantReader, contig: str, choice: Choice | None, read: Probes, tested: Probes
) -> Iterator[Variants]:
    for piece in reader.read(contig, 0, LAST_POSITION):
        read.see(piece.records.dosages)
        variants = piece.passing(choice.wanted(piece) if choice else None)
        tested.see(variants.dosages)
        if len(variants):
            yield variants


def _results(
    scanner: Scanner, unevenness: Unevenness, fit: Fit, genes: np.ndarray, pool: Pool
) -> dict[int, dict[str, Any]]:
    """By gene, for those that were tested: their fields of a `TransGene`."""
    bests = scanner.bests
    pairs = bests.pairs()
    tested = np.array(list(pairs), int)
    codes = fit.genes.chromosome_codes[genes[tested]]

    def of_chromosome(code: int) -> dict[int, dict[str, Any]]:
        columns = tested[codes == code]
        family = join_families([own for other, own in scanner.families if other != code])
        nominal = np.array([pairs[column].effect.pval_nominal for column in columns])
        adjusted = bests.adjusted[columns]
        at_any, at_best = shuffled_chances(nominal, adjusted, bests.counts[columns], family)
        found = gene_pvalues(unevenness.raised(at_any, adjusted, code), at_best, family)
        return {
            genes[column]: {
                "variant": pairs[column].variant,
                "effect": pairs[column].effect,
                "status": TESTED,
                "num_var": scanner.tested[column],
                "effective_tests": tests,
                "pval_gene": pvalue,
            }
            for column, pvalue, tests in zip(columns, *found, strict=True)
        }

    results = pool.map(of_chromosome, np.unique(codes))
    return {gene: values for own in results for gene, values in own.items()}
