"""Principal components of common, LD-pruned variants, as covariates for ancestry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from plainqtl.chromosomes import autosomes, natural_key
from plainqtl.errors import InputError
from plainqtl.fitting.cohort import independent_covariates
from plainqtl.fitting.design import Design
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.leading_axes import leading_axes
from plainqtl.stats.shapes import many_samples
from plainqtl.tables.covariates import Covariates
from plainqtl.variants.batch import join_variants, regroup
from plainqtl.variants.pruning import Pruner
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantReader

COMMON = VariantSettings(maf=0.05, min_call_rate=0.9)
_VARIANTS_AT_ONCE = 4096
_DOSAGES_AT_ONCE = 1 << 25
_VARIANTS_PER_TASK = 128
_MOST_STORED_DOSAGES = 1 << 31  # a byte each
_STEPS_PER_ALLELE = 100


def with_ancestry(design: Design, genotypes: Genotypes, pool: Pool) -> Design:
    """The design with `--genotype-pcs` more covariates."""
    count = design.settings.genotype_pcs
    contigs = autosomes(design.genes.chromosome_names, genotypes.contigs)
    components = ancestry_components(genotypes, contigs, design.donors, count, pool)
    names = [*design.covariates.names, *(f"genotype_PC{i + 1}" for i in range(count))]
    widened = Covariates(names, np.vstack([design.covariates.values, components]))
    known, redundant = independent_covariates(widened)
    redundant = design.provenance.covariates["redundant"] + redundant
    account = {"used": known.names, "redundant": redundant}
    provenance = replace(design.provenance, covariates=account)
    return replace(design, covariates=known, provenance=provenance)


def ancestry_components(
    genotypes: Genotypes, contigs: list[str], donors: Sequence[str], count: int, pool: Pool
) -> np.ndarray:
    """[count, samples] leading eigenvectors of the standardised relationship matrix."""
    pieces = _unlinked_common_variants(genotypes, contigs, donors, pool)
    if many_samples(len(donors)):
        components, used = _from_stored_dosages(pieces, len(donors), count, pool)
    else:
        components, used = _from_relationship(pieces, len(donors), count)
    if count >= min(used, len(donors)) or len(components) < count:
        raise InputError(
            f"--genotype-pcs {count}: {genotypes.name} has only {used:,} common, unlinked "
            f"autosomal variants and {len(donors)} samples. Ask for fewer."
        )
    log.info("Genotype PCs: from %s common, LD-pruned variants.", f"{used:,}")
    largest = components[np.arange(count), np.abs(components).argmax(axis=1)]
    return components * np.sign(largest)[:, None]


def _standardised(dosages: np.ndarray) -> np.ndarray:
    mean = dosages.mean(axis=1, keepdims=True)
    return (dosages - mean) / np.sqrt(mean * (1 - mean / 2))


def _from_relationship(
    pieces: Iterator[np.ndarray], samples: int, count: int
) -> tuple[np.ndarray, int]:
    """The components, and the number of variants used."""
    relationship = np.zeros((samples, samples))
    used = 0
    for dosages in pieces:
        standard = _standardised(dosages.astype(float))
        relationship += standard.T @ standard
        used += len(standard)
    return np.linalg.eigh(relationship)[1].T[::-1][:count], used


def _from_stored_dosages(
    pieces: Iterator[np.ndarray], samples: int, count: int, pool: Pool
) -> tuple[np.ndarray, int]:
    """The same without the matrix. Variants that would not fit in memory are thinned evenly."""
    stored: list[np.ndarray] = []
    stride, seen = 1, 0
    for dosages in pieces:
        chosen = dosages[-seen % stride :: stride]
        stored += [np.rint(_STEPS_PER_ALLELE * row).astype(np.uint8) for row in chosen]
        seen += len(dosages)
        while len(stored) * samples > _MOST_STORED_DOSAGES:
            stored, stride = stored[::2], 2 * stride

    def times(vectors: np.ndarray) -> np.ndarray:
        def through(part: slice) -> np.ndarray:
            standard = _standardised(np.array(stored[part]) / _STEPS_PER_ALLELE)
            return vectors @ standard.T @ standard

        parts = pool.map(through, spans(len(stored), _VARIANTS_PER_TASK))
        return sum(parts, np.zeros_like(vectors))

    if count >= min(len(stored), samples):
        return np.empty((0, samples)), len(stored)
    return leading_axes(times, samples, count), len(stored)


def _unlinked_common_variants(
    genotypes: Genotypes, contigs: list[str], donors: Sequence[str], pool: Pool
) -> Iterator[np.ndarray]:
    """[variants, samples] dosages from those contigs, a few thousand at a time."""
    intercept = np.full((1, len(donors)), len(donors) ** -0.5)
    reader = VariantReader(genotypes, donors, Screen(COMMON, intercept), pool)
    if genotypes.seekable:
        contigs = sorted(contigs, key=natural_key)
    for contig in contigs:
        pruner = Pruner(len(donors))
        passed = (piece.passing() for piece in reader.read(contig, 0, LAST_POSITION))
        for batches in regroup(passed, min(_VARIANTS_AT_ONCE, _DOSAGES_AT_ONCE // len(donors))):
            yield pruner.keep(join_variants(batches))
