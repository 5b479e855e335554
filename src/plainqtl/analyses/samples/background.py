"""What the expression alone says of the samples."""

from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.samples.components import Components, standardised
from plainqtl.analyses.samples.outliers import Oddities, find_oddities
from plainqtl.fitting.adjusted import hollows_of_values, without_duplicates
from plainqtl.fitting.fit import FitHeader
from plainqtl.stats.copies import near_copies, telling_genes
from plainqtl.stats.projection import covariate_basis
from plainqtl.tables.covariates import Covariates


@dataclass(frozen=True)
class Background:
    components: Components
    noise: np.ndarray
    oddities: Oddities
    copies: list[list[int]]  # sets of samples with nearly the same values

    @classmethod
    def of(cls, values: np.ndarray, covariates: Covariates, header: FitHeader) -> "Background":
        """`values` are those of the `background_genes`."""
        basis = _basis(values, covariates, header)
        rows = standardised(values, basis)
        components = Components.of(rows, basis)
        noise = components.noise(rows)
        copies = near_copies(values[telling_genes(np.arange(len(values)))])
        return cls(components, noise, find_oddities(rows, components, noise), copies)


def _basis(values: np.ndarray, covariates: Covariates, header: FitHeader) -> np.ndarray:
    """Whatever the model: with the directions that were regressed out, and each copy by itself."""
    adjusted = header.provenance.adjusted_input
    if not adjusted:
        return covariate_basis(covariates.values)[0]
    known = without_duplicates(covariates) if adjusted["duplicates"] else covariates.values
    basis = covariate_basis(known)[0]
    is_uncovered = adjusted["removed_directions"] and not adjusted["treated_as_covariates"]
    if not is_uncovered or len(values) < len(header.samples):
        return basis
    removed = hollows_of_values(values, basis, header.donors, header.settings.fit_seed).removed
    return covariate_basis(np.vstack([known, removed]))[0]
