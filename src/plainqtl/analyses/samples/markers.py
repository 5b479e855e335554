"""The *markers*: strong, unlinked eQTLs, by which RNA can be told to be one donor's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.records import Lead
from plainqtl.analyses.protocol import TESTED
from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.evidence import MARKER_LEVEL, corrected_pvalue, first_markers
from plainqtl.fitting.genes import Genes
from plainqtl.scan.labels import Variant
from plainqtl.stats.qvalue import qvalues

_LINKED = 0.3  # r² between two leads


@dataclass(frozen=True)
class Markers:
    genes: np.ndarray
    variants: list[Variant]
    dosages: np.ndarray  # [markers, samples] codes

    def __len__(self) -> int:
        return len(self.genes)


def choose_markers(leads: Sequence[Lead], genes: Genes, samples: int) -> Markers:
    """They must pass an FDR: a lead that is best by chance favours the labels, right or wrong."""
    tested = [lead for lead in leads if lead.status == TESTED]
    passed = qvalues(np.array([corrected_pvalue(lead) for lead in tested]), 1) <= MARKER_LEVEL
    real = {lead.phenotype_id for lead, passes in zip(tested, passed, strict=True) if passes}
    rows, variants, dosages = [], [], []
    for lead in first_markers(tested, genes, samples):
        if lead.phenotype_id in real:
            assert lead.variant and lead.evidence and lead.evidence.lead_dosages
            rows.append(genes.row_of[lead.phenotype_id])
            variants.append(lead.variant)
            dosages.append(lead.evidence.lead_dosages)
    chosen = np.array(rows, int)
    stacked = codes.stacked(dosages, samples)
    kept = unlinked(stacked, genes.chromosome_codes[chosen])
    return Markers(chosen[kept], [variants[i] for i in kept], stacked[kept])


def unlinked(dosages: np.ndarray, chromosomes: np.ndarray) -> np.ndarray:
    """The rows of these codes that vary, and are not in linkage with an earlier one that stays."""
    units = codes.centred(dosages)
    lengths = np.linalg.norm(units, axis=1)
    kept = lengths > 0
    units[kept] /= lengths[kept, None]
    linked = (np.square(units @ units.T) > _LINKED) & (chromosomes[:, None] == chromosomes)
    for row in range(len(units)):
        kept[row] &= not (linked[row, :row] & kept[:row]).any()
    return np.flatnonzero(kept)
