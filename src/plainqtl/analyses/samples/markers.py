"""The *markers*: strong, unlinked eQTLs, by which RNA can be told to be one donor's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from plainqtl.analyses.cis.records import Lead
from plainqtl.analyses.protocol import TESTED
from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.keeping import MARKER_LEVEL
from plainqtl.analyses.samples.quotas import Kept, first_markers
from plainqtl.fitting.fit import FitHeader
from plainqtl.scan.labels import Variant
from plainqtl.stats.plain_t import tail
from plainqtl.stats.qvalue import qvalues

_LINKED = 0.3  # r² between two leads


@dataclass(frozen=True)
class Markers:
    genes: np.ndarray
    variants: list[Variant]
    dosages: np.ndarray  # [markers, samples] codes

    def __len__(self) -> int:
        return len(self.genes)


def choose_markers(leads: Sequence[Lead], kept: Kept, header: FitHeader) -> Markers:
    """They must pass an FDR: a lead that is best by chance favours the labels, right or wrong.

    Its p-values are Bonferroni's, so that `check-samples` needs no null.
    """
    genes, samples = header.genes, len(header.samples)
    tested = [lead for lead in leads if lead.status == TESTED]
    pvalues = tail(np.array([x.t2 for x in tested]), header.dof) * [x.num_var for x in tested]
    passed = qvalues(pvalues, pi0=1) <= MARKER_LEVEL
    real = {x.phenotype_id: x.variant for x in compress(tested, passed) if x.variant}
    strongest = first_markers(kept, genes, samples)
    names = [name for name in strongest if name in real]
    rows = np.array([genes.row_of[name] for name in names], int)
    dosages = codes.stacked([strongest[name] for name in names], samples)
    chosen = unlinked(dosages, genes.chromosome_codes[rows])
    return Markers(rows[chosen], [real[names[i]] for i in chosen], dosages[chosen])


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
