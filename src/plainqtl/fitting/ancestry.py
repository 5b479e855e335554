"""Principal components of common, LD-pruned variants, as covariates for ancestry."""

from collections.abc import Sequence

import numpy as np

from plainqtl.chromosomes import canonical, natural_key
from plainqtl.errors import InputError
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.scan.parts import Part, Windows
from plainqtl.variants.batch import join_variants, regroup
from plainqtl.variants.pruning import Pruner
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantStream

COMMON = VariantSettings(maf=0.05, min_call_rate=0.9)
_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "PAR1", "PAR2"}


def ancestry_components(
    genotypes: Genotypes, samples: Sequence[str], count: int, pool: Pool
) -> np.ndarray:
    """[count, samples] leading eigenvectors of the standardised relationship matrix."""
    screen = Screen(COMMON, np.full((1, len(samples)), len(samples) ** -0.5))
    everywhere = Windows(*np.array([[0], [0], [LAST_POSITION], [0]]))
    contigs = [name for name in genotypes.contigs if canonical(name) not in _NOT_AUTOSOMES]
    relationship, used = np.zeros((len(samples), len(samples))), 0
    for contig in sorted(contigs, key=natural_key) if genotypes.seekable else contigs:
        part = Part(everywhere.genes, contig, everywhere, everywhere, (0, LAST_POSITION))
        pruner = Pruner(len(samples))
        for pieces in regroup(VariantStream(genotypes, samples, screen, part, pool), 4096):
            dosages = pruner.keep(join_variants(pieces)).astype(float)
            mean = dosages.mean(axis=1, keepdims=True)
            standard = (dosages - mean) / np.sqrt(mean * (1 - mean / 2))
            relationship += standard.T @ standard
            used += len(standard)
    if count >= min(used, len(samples)):
        raise InputError(
            f"--genotype-pcs {count}: {genotypes.name} has only {used:,} common, unlinked "
            f"autosomal variants and {len(samples)} samples. Ask for fewer."
        )
    log.info("Genotype PCs: from %s common, LD-pruned variants.", f"{used:,}")
    components = np.linalg.eigh(relationship)[1].T[::-1][:count]
    largest = components[np.arange(count), np.abs(components).argmax(axis=1)]
    return components * np.sign(largest)[:, None]
