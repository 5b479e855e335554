"""The few genotypes that the sample checks need, which travel with the genes' leads.

`adjust` reads no genotypes, so the scan of the pairs keeps these. Each file keeps only the first
few of each kind, in an order that does not depend on the file. So the first few of all files
together are the same however the genes were cut into chunks.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plainqtl.analyses.cis.records import Evidence, Lead
from plainqtl.analyses.samples import codes
from plainqtl.chromosomes import canonical
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import Genes
from plainqtl.scan.labels import Labels
from plainqtl.scan.window import WindowVariants
from plainqtl.variants.batch import Variants

COMMON = 0.05  # the least frequency of the minor allele
MARKER_LEVEL = 0.05  # of a lead's p-value times the variants in its window
_FEWEST_CARRIERS = 5
_MARKER_BYTES = 1 << 21
_FEWEST_MARKERS, _MOST_MARKERS = 200, 1000
_PROBES = 300
X_STRETCHES = 40
X_VARIANTS = 200  # of one stretch
_FEWEST_X_VARIANTS = 5
_HETEROZYGOUS_WITHIN = 0.25  # of a dosage of 1
_ROUNDING = 1e-6


def with_evidence(lead: Lead, index: int, window: WindowVariants, fit: Fit, labels: Labels) -> Lead:
    """`index` is the lead's in the window."""
    assert lead.variant is not None
    chromosome = fit.genes.chromosome_codes[fit.genes.row_of[lead.phenotype_id]]
    on_x = "X" in (fit.genes.chromosome_names[chromosome], canonical(labels.contig))
    marker = probe = heterozygosity = None
    if corrected_pvalue(lead) <= MARKER_LEVEL and lead.variant.ma_samples >= _FEWEST_CARRIERS:
        marker = codes.encode(_dosages(window, index)).tobytes()
    common = _common_variants(window) if on_x or fit.settings.fixed else np.empty(0, int)
    if len(common) and fit.settings.fixed:
        probe = codes.encode(_dosages(window, common[_lot(lead) % len(common)])).tobytes()
    if on_x:
        spaced = common[:: 1 + len(common) // X_VARIANTS]
        heterozygosity = relative_heterozygosity(np.array([_dosages(window, i) for i in spaced]))
    if not (marker or probe or heterozygosity):
        return lead
    return replace(lead, evidence=Evidence(marker, probe, heterozygosity))


def corrected_pvalue(lead: Lead) -> float:
    """By Bonferroni, as the scan of the pairs has no null."""
    if lead.effect is None or lead.num_var is None:
        return 1.0
    return min(1.0, lead.effect.pval_nominal * lead.num_var)


def is_common(frequencies: np.ndarray) -> np.ndarray:
    return np.minimum(frequencies, 1 - frequencies) >= COMMON


def _common_variants(window: WindowVariants) -> np.ndarray:
    parts = [part.block.variants.table["af"].to_numpy()[part.rows] for part in window.stretches]
    return np.flatnonzero(is_common(np.concatenate(parts)))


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


def most_markers(samples: int) -> int:
    return min(_MOST_MARKERS, max(_FEWEST_MARKERS, _MARKER_BYTES // samples))


def first_markers(leads: Sequence[Lead], genes: Genes, samples: int) -> list[Lead]:
    """The strongest leads that have their dosages, one for each group, strongest first."""
    holders = [lead for lead in leads if lead.evidence and lead.evidence.lead_dosages]
    holders.sort(key=lambda lead: (-(lead.t2 or 0), lead.phenotype_id))
    best_of_group: dict[int, Lead] = {}
    for lead in holders:
        best_of_group.setdefault(genes.group_codes[genes.row_of[lead.phenotype_id]], lead)
    return list(best_of_group.values())[: most_markers(samples)]


def first_probes(leads: Sequence[Lead]) -> dict[str, bytes]:
    """By gene."""
    return _drawn(leads, lambda evidence: evidence.probe_dosages, _PROBES)


def first_x_stretches(leads: Sequence[Lead]) -> dict[str, bytes]:
    """By gene."""
    return _drawn(leads, lambda evidence: evidence.x_heterozygosity, X_STRETCHES)


def _drawn(
    leads: Sequence[Lead], part: Callable[[Evidence], bytes | None], count: int
) -> dict[str, bytes]:
    held = [
        (_lot(lead), lead.phenotype_id, content)
        for lead in leads
        if lead.evidence and (content := part(lead.evidence))
    ]
    return {name: content for _, name, content in sorted(held)[:count]}


def _lot(lead: Lead) -> int:
    """A number that has nothing to do with the gene's results."""
    return zlib.crc32(lead.phenotype_id.encode())


def with_first_evidence(leads: Sequence[Lead], genes: Genes, samples: int) -> list[Lead]:
    """The same leads, without the evidence that no check would use."""
    markers = {lead.phenotype_id for lead in first_markers(leads, genes, samples)}
    probes = first_probes(leads)
    stretches = first_x_stretches(leads)

    def thinned(lead: Lead) -> Lead:
        if lead.evidence is None:
            return lead
        name = lead.phenotype_id
        marker = lead.evidence.lead_dosages if name in markers else None
        return replace(lead, evidence=Evidence(marker, probes.get(name), stretches.get(name)))

    return [thinned(lead) for lead in leads]
