"""Are genes associated with variants on other chromosomes more than chance allows?

The *probes* are common variants, drawn without regard to any result. With x and y free of the
covariates, and R the correlation between relatives' genotypes,

    χ² = (x′y)² tr(HR) / (x′x · y′Ry)

has a mean of 1. Ancestry that the covariates do not cover raises it, and the statistics of the
cis pairs with it. That holds for the fixed models. The others weigh each direction by how much the
genes vary along it, which keeps the mean at 1 whatever the genotypes.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.markers import unlinked
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.log import log
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.projection import project

_FEWEST_PROBES = 20
_FEWEST_GENES = 20  # on other chromosomes than a probe's
_TOLERATED = 1.1
_STANDARD_ERRORS = 3.5


@dataclass(frozen=True)
class Inflation:
    mean: float  # of χ²
    error: float  # its standard error. Genes go together, so only the probes count as independent.

    @property
    def is_too_high(self) -> bool:
        return self.mean > max(_TOLERATED, 1 + _STANDARD_ERRORS * self.error)


def measure_inflation(
    probes: dict[str, bytes],
    genes: np.ndarray,
    rows: np.ndarray,
    basis: np.ndarray,
    header: FitHeader,
) -> Inflation | None:
    """`rows` are the values of `genes`, and `basis` spans all that the tests adjust for."""
    chromosome_of = header.genes.chromosome_codes
    chromosomes = chromosome_of[[header.genes.row_of[name] for name in probes]]
    dosages = codes.stacked(list(probes.values()), len(header.samples))
    kept = unlinked(dosages, chromosomes)
    elsewhere = chromosomes[kept, None] != chromosome_of[genes]
    return inflation_of(codes.centred(dosages[kept]), rows, elsewhere, basis, header.kinship)


def inflation_of(
    dosages: np.ndarray,
    rows: np.ndarray,
    elsewhere: np.ndarray,
    basis: np.ndarray,
    kinship: Kinship,
) -> Inflation | None:
    """`elsewhere` marks the [probes, genes] that lie on different chromosomes."""
    enough = elsewhere.sum(axis=1) >= _FEWEST_GENES
    if enough.sum() < _FEWEST_PROBES:
        return None
    x = project(dosages[enough], basis)
    y = project(rows, basis)
    trace = basis.shape[1] - kinship.forms(basis).sum()
    variances = np.outer(np.square(x).sum(axis=1), kinship.forms(y)) / trace
    squares = np.square(x @ y.T) / variances
    means = squares.mean(axis=1, where=elsewhere[enough])
    return Inflation(float(means.mean()), float(means.std(ddof=1) / np.sqrt(len(means))))


def warn_of_inflation(inflation: Inflation, header: FitHeader) -> None:
    components = header.settings.genotype_pcs
    remedy = f"more than {components} --genotype-pcs" if components else "--genotype-pcs 5"
    others = "Real trans effects do this too, as in a cross"
    if header.kinship.source not in ("genotypes", "file"):
        others += ", and so do relatives, which were not looked for (--kinship)"
    log.warning(
        "Genes are associated with variants on other chromosomes more than chance allows: their "
        f"mean χ² is {inflation.mean:.2f}, not 1. The likely cause is ancestry that no covariate "
        f"covers, which makes p-values too small. Give {remedy}. {others}."
    )
