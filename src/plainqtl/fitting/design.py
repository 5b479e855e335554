"""A design: the samples, expression values and covariates of a study, before any model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.fitting.genes import Genes
from plainqtl.fitting.settings import FitSettings
from plainqtl.models.inverses import LeaveOut
from plainqtl.runtime.pool import row_spans
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.projection import covariate_basis
from plainqtl.stats.transforms import tied_share
from plainqtl.tables.covariates import Covariates

ATYPICAL_SHARE = 0.3


@dataclass(frozen=True)
class Provenance:
    """How a design came from the user's files. `summary.json` repeats most of it."""

    inputs: dict[str, Any]  # the files, and the options of reading them
    samples: dict[str, Any]  # how many matched, and which were left out
    sample_map: dict[str, str]
    covariate_ids: str
    covariates: dict[str, list[str]]  # the names of those "used" and of those "redundant"
    warnings: list[str]
    imputation: dict[str, Any] | None = None
    own_ids: list[str] | None = None  # the samples' in the expression; older fits lack them
    adjusted_input: dict[str, Any] | None = None  # the directions without variance, if any

    def sample_ids(self, samples: list[str]) -> list[str]:
        if self.own_ids is not None:
            return self.own_ids
        own_id = {donor: own for own, donor in self.sample_map.items()}
        return [own_id.get(name, name) for name in samples]

    def donors(self, samples: list[str]) -> list[str]:
        if self.own_ids is None:
            return samples
        return [self.sample_map.get(own, own) for own in self.own_ids]


@dataclass(frozen=True, eq=False)
class Design:
    """Genes and samples are sorted by id. Its arrays cannot be written to."""

    identity: str  # a digest of the data and settings that it was made from
    settings: FitSettings
    genes: Genes
    samples: list[str]  # see `SampleNames`
    values: np.ndarray  # [genes, samples], after the transform
    imputed: np.ndarray  # [genes, samples] the values that the fit fills; until then they are NaN
    covariates: Covariates
    provenance: Provenance
    kinship: Kinship

    def __post_init__(self) -> None:
        for array in (self.values, self.imputed, self.covariates.values):
            array.flags.writeable = False

    @cached_property
    def donors(self) -> list[str]:
        """Each sample's id in the genotypes."""
        return self.provenance.donors(self.samples)

    @cached_property
    def sample_ids(self) -> list[str]:
        """Each sample's id in the expression."""
        return self.provenance.sample_ids(self.samples)

    def with_warnings(self, warnings: list[str]) -> "Design":
        provenance = replace(self.provenance, warnings=self.provenance.warnings + warnings)
        return replace(self, provenance=provenance)

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the intercept and the covariates."""
        return covariate_basis(self.covariates.values)[0]

    @cached_property
    def atypical(self) -> np.ndarray:
        """Genes with so many tied or imputed values that no other gene is a fair decoy for them."""
        ties = [
            tied_share(np.where(self.imputed[rows], np.nan, self.values[rows]))
            for rows in row_spans(self.values.shape)
        ]
        shares = np.maximum(np.concatenate(ties), self.imputed.mean(axis=1))
        return self.genes.usable & (shares > ATYPICAL_SHARE)

    @property
    def leave_out(self) -> LeaveOut:
        if self.settings.leave_out == "chromosome":
            return LeaveOut(self.genes.chromosome_codes, whole_chromosomes=True)
        return LeaveOut(self.genes.group_codes, whole_chromosomes=False)
