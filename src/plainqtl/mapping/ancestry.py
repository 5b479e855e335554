"""Principal components of common, LD-pruned variants, as covariates for ancestry."""

from collections.abc import Sequence

import numpy as np

from plainqtl.errors import InputError
from plainqtl.io.chromosomes import canonical, natural_key
from plainqtl.io.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.mapping.parts import Part, Windows
from plainqtl.mapping.screening import Screen
from plainqtl.mapping.variants import Variants, VariantStream, join_variants, regroup
from plainqtl.runtime.jit import summing_kernel
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.settings import VariantSettings

COMMON = VariantSettings(maf=0.05, min_call_rate=0.9)
MOST_R2 = 0.2
REACH = 1_000_000
_COMPARED = 500  # kept variants, at most, that a new one is compared with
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


class Pruner:
    """Along one contig, keeps a variant unless it is linked to one kept shortly before it."""

    def __init__(self, samples: int) -> None:
        self._units = np.zeros((_COMPARED, samples), np.float32)
        self._pos, self._kept = np.zeros(_COMPARED, np.int64), 0

    def keep(self, variants: Variants) -> np.ndarray:
        kept = _prune(variants.dosages, variants.pos, self._units, self._pos, self._kept)
        self._kept += int(kept.sum())
        return variants.dosages[kept]


@summing_kernel
def _prune(
    dosages: np.ndarray, pos: np.ndarray, units: np.ndarray, unit_pos: np.ndarray, count: int
) -> np.ndarray:
    kept, unit = np.ones(len(pos), np.bool_), np.empty(dosages.shape[1], np.float32)
    for variant in range(len(pos)):
        x, mean, squares = dosages[variant], np.float32(0), np.float32(0)
        for i in range(len(x)):
            mean += x[i]
        for i in range(len(x)):
            unit[i] = x[i] - mean / np.float32(len(x))
            squares += unit[i] * unit[i]
        for earlier in range(count - 1, max(-1, count - 1 - _COMPARED), -1):
            if unit_pos[earlier % _COMPARED] < pos[variant] - REACH:
                break
            other, product = units[earlier % _COMPARED], np.float32(0)
            for i in range(len(x)):
                product += unit[i] * other[i]
            if product * product > MOST_R2 * squares:
                kept[variant] = False
                break
        if kept[variant]:
            other, scale = units[count % _COMPARED], 1 / np.sqrt(squares)
            for i in range(len(x)):
                other[i] = unit[i] * scale
            unit_pos[count % _COMPARED] = pos[variant]
            count += 1
    return kept
