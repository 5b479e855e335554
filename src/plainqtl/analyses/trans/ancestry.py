"""Does ancestry tie genes to variants all over the genome, under a fixed model?

The check is that of `analyses/samples/stratification.py`, on the model that is being used. Its
*probes* are taken from all the variants that are read, whether or not they are on the user's list.
"""

import numpy as np

from plainqtl.analyses.samples.stratification import Inflation, inflation_of
from plainqtl.fitting.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.variants.screening import Screened

_PROBES = 32  # a contig gives up to twice as many
_MOST_GENES = 2000
_NO_GENES = -1  # in place of a chromosome's code


class Probes:
    """Evenly spaced among each contig's variants, however the file was cut into pieces."""

    def __init__(self) -> None:
        self._kept: list[tuple[int, np.ndarray]] = []
        self._own: list[np.ndarray] = []
        self._seen, self._stride = 0, 1

    def see(self, records: Screened) -> None:
        dosages = records.dosages
        self._own += list(dosages[-self._seen % self._stride :: self._stride])
        self._seen += len(dosages)
        while len(self._own) > 2 * _PROBES:
            self._own, self._stride = self._own[::2], 2 * self._stride
        self._own = [row.copy() for row in self._own]  # lets the piece go

    def end_contig(self, chromosome: int | None) -> None:
        self._kept += [(_NO_GENES if chromosome is None else chromosome, x) for x in self._own]
        self._own, self._seen, self._stride = [], 0, 1

    def inflation(self, fit: Fit) -> Inflation | None:
        """By the same genes in every chunk."""
        if not self._kept:
            return None
        chromosomes, dosages = map(np.array, zip(*self._kept, strict=True))
        usable = np.flatnonzero(fit.genes.usable)
        genes = usable[:: 1 + len(usable) // _MOST_GENES]
        elsewhere = chromosomes[:, None] != fit.genes.chromosome_codes[genes]
        rows = fit.residuals[genes]
        return inflation_of(dosages.astype(float), rows, elsewhere, fit.basis, fit.kinship)


def warn_of_ancestry(inflation: Inflation, fit: Fit) -> None:
    remedy = "--genotype-pcs 5"
    if fit.settings.genotype_pcs:
        remedy = f"more than {fit.settings.genotype_pcs} --genotype-pcs"
    log.warning(
        "Genes are associated with variants all over the genome: their mean χ² is "
        f"{inflation.mean:.2f}, not 1. If the cause is ancestry, most trans-eGenes are FALSE: give "
        f"{remedy}. In an experimental cross, real trans effects do this too."
    )
