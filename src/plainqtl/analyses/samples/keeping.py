"""The few genotypes that the sample checks need, which travel in the null's file.

`adjust` reads no genotypes, so a scan keeps these; not that of the pairs, which people publish.
Each file keeps only those within the `quotas`.
"""

import numpy as np

from plainqtl.analyses.cis.records import KeptGenotypes
from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.quotas import (
    Kept,
    first_markers,
    first_probes,
    first_x_stretches,
    lot,
)
from plainqtl.chromosomes import canonical
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import Genes
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.plain_t import tail
from plainqtl.variants.batch import Variants

COMMON = 0.05  # the least frequency of the minor allele
MARKER_LEVEL = 0.05  # of a lead's p-value times the variants in its window
_FEWEST_CARRIERS = 5
X_VARIANTS = 200  # of one stretch
_FEWEST_X_VARIANTS = 5
_HETEROZYGOUS_WITHIN = 0.25  # of a dosage of 1
_ROUNDING = 1e-6


def keep_genotypes(
    gene: int, window: WindowVariants, t2: np.ndarray, fit: Fit, contig: str
) -> KeptGenotypes | None:
    """`t2` has an entry for each variant of the gene's window."""
    genes = fit.genes
    on_x = "X" in (genes.chromosome_names[genes.chromosome_codes[gene]], canonical(contig))
    marker = probe = heterozygosity = None
    if tail(t2.max(), fit.dof) * len(window) <= MARKER_LEVEL:
        block, row = window.locate(window.lead(t2))
        if block.variants.table["ma_samples"][row].as_py() >= _FEWEST_CARRIERS:
            marker = codes.encode(alt_dosages(block.variants, row)).tobytes()
    common = _common_variants(window) if on_x or fit.settings.fixed else np.empty(0, int)
    if len(common) and fit.settings.fixed:
        drawn = common[lot(genes.ids[gene]) % len(common)]
        probe = codes.encode(_dosages(window, drawn)).tobytes()
    if on_x:
        spaced = common[:: 1 + len(common) // X_VARIANTS]
        heterozygosity = relative_heterozygosity(np.array([_dosages(window, i) for i in spaced]))
    if not (marker or probe or heterozygosity):
        return None
    return KeptGenotypes(float(t2.max()), marker, probe, heterozygosity)


def _common_variants(window: WindowVariants) -> np.ndarray:
    parts = [part.block.variants.table["af"].to_numpy()[part.rows] for part in window.stretches]
    frequencies = np.concatenate(parts)
    return np.flatnonzero(np.minimum(frequencies, 1 - frequencies) >= COMMON)


def _dosages(window: WindowVariants, index: int) -> np.ndarray:
    block, row = window.locate(index)
    return alt_dosages(block.variants, row)


def alt_dosages(variants: Variants, row: int) -> np.ndarray:
    """Copies of ALT, with NaN again where the screen gave a missing call the mean."""
    minor = variants.dosages[row].astype(float)
    frequency = variants.table["af"][row].as_py()
    dosages = 2 - minor if frequency > 0.5 else minor
    filled = np.abs(dosages - 2 * frequency) < _ROUNDING
    if filled.sum() == len(dosages) - variants.table["n_called"][row].as_py():
        dosages[filled] = np.nan
    return dosages


def relative_heterozygosity(dosages: np.ndarray) -> bytes | None:
    """Each sample's heterozygous calls among [variants, samples], over the number expected."""
    if len(dosages) < _FEWEST_X_VARIANTS:
        return None
    frequencies = np.nanmean(dosages, axis=1) / 2
    expected = 2 * frequencies * (1 - frequencies) @ ~np.isnan(dosages)
    observed = np.count_nonzero(np.abs(dosages - 1) < _HETEROZYGOUS_WITHIN, axis=0)
    return codes.encode(observed / np.where(expected > 0, expected, np.nan)).tobytes()


def first_of_each(kept: Kept, genes: Genes, samples: int) -> Kept:
    """Without all that no check would use."""
    markers = first_markers(kept, genes, samples)
    probes = first_probes(kept)
    stretches = first_x_stretches(kept)
    return {
        name: KeptGenotypes(own.lead_t2, markers.get(name), probes.get(name), stretches.get(name))
        for name, own in kept.items()
        if name in markers or name in probes or name in stretches
    }
