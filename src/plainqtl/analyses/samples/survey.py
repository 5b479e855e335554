"""What the sample checks need, straight from the genotypes and without a run.

The scan is ordinary regression with the leading components as covariates. It has no null, keeps
no pairs, and ends with the chromosome that brings enough markers.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from plainqtl.analyses.cis.plausibility import warn_of_no_markers
from plainqtl.analyses.cis.records import Lead
from plainqtl.analyses.protocol import TESTED
from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.background import Background
from plainqtl.analyses.samples.checking import Donors, Material
from plainqtl.analyses.samples.components import background_genes
from plainqtl.analyses.samples.keeping import (
    COMMON,
    X_VARIANTS,
    alt_dosages,
    keep_genotypes,
    relative_heterozygosity,
)
from plainqtl.analyses.samples.markers import Markers, choose_markers
from plainqtl.analyses.samples.quotas import X_STRETCHES, Kept, most_markers
from plainqtl.analyses.samples.sex import sex_genes
from plainqtl.chromosomes import canonical, plink_letters
from plainqtl.fitting.fit import Fit
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.scan.association import Association, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome, match_contigs
from plainqtl.scan.labels import Labels, Variant
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.variants.batch import Variants, join_variants, regroup
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantReader

_DIMENSIONS_PER_FACTOR = 8
_AMPLE_ODDS = 150  # the log odds of the own donor that the markers promise; a match needs 5
_PAST_PAR = 10_000_000  # on X
_X_SPACING = 10  # of the variants in a stretch, one in so many is used where there are plenty


def survey(unadjusted: Fit, genotypes: Genotypes, window: int, pool: Pool) -> Material:
    design = unadjusted.design
    genes = background_genes(design.genes, len(design.samples))
    background = Background.of(design.values[genes], design.covariates, unadjusted.header)
    factors = background.components.axes[: unadjusted.dimensions // _DIMENSIONS_PER_FACTOR]
    fit = replace(unadjusted, confounders=replace(unadjusted.confounders, factors=factors))
    markers = _find_markers(fit, genotypes, window, pool)
    of_sex = list(sex_genes(design.genes))
    spare = sorted(set(genotypes.samples) - set(design.donors))
    return Material(
        header=unadjusted.header,
        background=background,
        markers=markers,
        marker_values=design.values[markers.genes],
        sex_values=np.where(design.imputed[of_sex], np.nan, design.values[of_sex]),
        covariates=design.covariates,
        x_stretches=_x_stretches(unadjusted, genotypes, pool),
        spare_donors=partial(_read_donors, genotypes, spare, markers.variants),
    )


class _LeadScanner:
    batch = 96

    def __init__(self, fit: Fit, labels: Labels, targets: Sequence[Target]) -> None:
        self._fit = fit
        self._labels = labels
        self._targets = targets

    def on_block(self, block: ScanBlock) -> None:
        block_sums(block, self._targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> tuple[dict[int, Lead], Kept]:
        genes = self._fit.genes
        leads, kept = {}, {}
        for index, stretches in windows.items():
            if not stretches:
                continue
            gene = self._targets[index].gene
            window = WindowVariants(stretches, genes.tss[gene])
            t2 = Association(window, self._targets, index).test().t2
            leads[gene] = Lead(
                phenotype_id=genes.ids[gene],
                variant=self._labels.variant(gene, window, window.lead(t2)),
                status=TESTED,
                num_var=len(window),
                t2=t2.max(),
            )
            if own := keep_genotypes(gene, window, t2, self._fit, self._labels.contig):
                kept[genes.ids[gene]] = own
        return leads, kept


def _find_markers(fit: Fit, genotypes: Genotypes, window: int, pool: Pool) -> Markers:
    settings = VariantSettings(window=window, maf=COMMON)
    genome = Genome(fit, genotypes, match_contigs(fit.design, genotypes), settings, pool)
    samples = len(fit.samples)
    leads: dict[int, Lead] = {}
    kept: Kept = {}
    markers = choose_markers([], kept, fit.header)
    for part in genome.parts(fit.genes.testing_order):
        if part.contig is None or not len(part.windows):
            continue
        targets = genome.targets.build(part.windows.genes)
        scanner = _LeadScanner(fit, Labels(fit.genes, part.contig), targets)
        for _, (new_leads, newly_kept) in genome.sweep(part, [scanner]):
            leads |= new_leads
            kept |= newly_kept
        markers = choose_markers(list(leads.values()), kept, fit.header)
        promised = sum(np.log1p(leads[gene].t2 or 0) / 2 for gene in markers.genes)
        if promised >= _AMPLE_ODDS or len(markers) == most_markers(samples):
            break
    log.info(f"{len(markers):,} strong, unlinked eQTLs among {len(leads):,} genes searched.")
    searched = len(set(fit.genes.group_codes[list(leads)]))
    warn_of_no_markers(len(markers), searched, window, fit.header)
    return markers


def _x_stretches(fit: Fit, genotypes: Genotypes, pool: Pool) -> list[bytes]:
    letters = plink_letters(fit.genes.chromosome_names, genotypes.contigs)
    contigs = [name for name in genotypes.contigs if letters.get(name, canonical(name)) == "X"]
    if not contigs:
        return []
    screen = Screen(VariantSettings(maf=COMMON), fit.basis[:1])
    reader = VariantReader(genotypes, fit.design.donors, screen, pool)
    size = X_VARIANTS * _X_SPACING
    for start in (_PAST_PAR, 0):
        pieces = reader.read(contigs[0], start, LAST_POSITION)
        passed = (piece.passing(piece.records.pos >= start) for piece in pieces)
        runs = map(join_variants, islice(regroup(passed, size), X_STRETCHES))
        dosages = [_spaced_codes(run) for run in runs]
        if dosages:
            stretches = np.array_split(np.concatenate(dosages), X_STRETCHES // 4)
            found = [relative_heterozygosity(codes.decode(stretch)) for stretch in stretches]
            return [stretch for stretch in found if stretch]
    return []


def _spaced_codes(variants: Variants) -> np.ndarray:
    rows = range(0, len(variants), max(1, len(variants) // X_VARIANTS))
    return np.array([codes.encode(alt_dosages(variants, row)) for row in rows])


def _read_donors(genotypes: Genotypes, ids: list[str], variants: Sequence[Variant]) -> Donors:
    dosages = np.full((len(variants), len(ids)), codes.MISSING, np.uint8)
    if not ids:
        return Donors(ids, dosages)
    log.info(f"Trying the {len(ids):,} genotyped donors that have no sample.")
    for contig in dict.fromkeys(variant.chrom for variant in variants):
        waiting = {
            (variant.pos, variant.ref, variant.alt): row
            for row, variant in enumerate(variants)
            if variant.chrom == contig
        }
        places = [pos for pos, _, _ in waiting]
        for piece in genotypes.pieces(contig, min(places), max(places), ids):
            block = piece()
            for index in np.flatnonzero(np.isin(block.pos, places)):
                key = int(block.pos[index]), block.ref[index].as_py(), block.alt[index].as_py()
                if key in waiting:
                    dosages[waiting.pop(key)] = codes.encode(block.dosages[index])
            if not waiting:
                break
    return Donors(ids, dosages)
