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
from plainqtl.runtime.pool import Pool
from plainqtl.tables.covariates import Covariates
from plainqtl.variants.batch import join_variants, regroup
from plainqtl.variants.pruning import Pruner
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantReader

COMMON = VariantSettings(maf=0.05, min_call_rate=0.9)
_VARIANTS_AT_ONCE = 4096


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
    relationship = np.zeros((len(donors), len(donors)))
    used = 0
    for dosages in _unlinked_common_variants(genotypes, contigs, donors, pool):
        mean = dosages.mean(axis=1, keepdims=True)
        standard = (dosages - mean) / np.sqrt(mean * (1 - mean / 2))
        relationship += standard.T @ standard
        used += len(standard)
    if count >= min(used, len(donors)):
        raise InputError(
            f"--genotype-pcs {count}: {genotypes.name} has only {used:,} common, unlinked "
            f"autosomal variants and {len(donors)} samples. Ask for fewer."
        )
    log.info("Genotype PCs: from %s common, LD-pruned variants.", f"{used:,}")
    components = np.linalg.eigh(relationship)[1].T[::-1][:count]
    largest = components[np.arange(count), np.abs(components).argmax(axis=1)]
    return components * np.sign(largest)[:, None]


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
        for batches in regroup(passed, _VARIANTS_AT_ONCE):
            yield pruner.keep(join_variants(batches)).astype(float)
