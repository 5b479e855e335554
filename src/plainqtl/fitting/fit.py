"""A fit: a design with its learned model. It is all that the scans need besides the genotypes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.fitting.design import Design, Provenance
from plainqtl.fitting.genes import Genes
from plainqtl.fitting.settings import FitSettings
from plainqtl.models.protocol import Confounders
from plainqtl.runtime.pool import row_spans
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.projection import covariate_basis, project


@dataclass(frozen=True, eq=False)
class FitHeader:
    """What a stored fit says of itself, without its values or its model's arrays."""

    identity: str
    settings: FitSettings
    genes: Genes
    samples: list[str]
    provenance: Provenance
    sd: np.ndarray
    dof: int
    model_report: dict[str, Any]
    kinship: Kinship

    @cached_property
    def donors(self) -> list[str]:
        return self.provenance.donors(self.samples)

    @cached_property
    def sample_ids(self) -> list[str]:
        return self.provenance.sample_ids(self.samples)


@dataclass(frozen=True, eq=False)
class Fit:
    design: Design  # with no value missing in a usable gene
    sd: np.ndarray  # [genes] of the values; NaN for the genes that never were usable
    confounders: Confounders
    slope_shares: np.ndarray | None = None  # [genes] how much of an effect filling leaves

    @property
    def settings(self) -> FitSettings:
        return self.design.settings

    @property
    def genes(self) -> Genes:
        return self.design.genes

    @property
    def samples(self) -> list[str]:
        return self.design.samples

    @property
    def header(self) -> FitHeader:
        return FitHeader(
            identity=self.design.identity,
            settings=self.settings,
            genes=self.genes,
            samples=self.samples,
            provenance=self.design.provenance,
            sd=self.sd,
            dof=self.dof,
            model_report=self.confounders.report,
            kinship=self.kinship,
        )

    @property
    def kinship(self) -> Kinship:
        return self.design.kinship

    def with_kinship(self, kinship: Kinship) -> "Fit":
        """The model does not depend on it."""
        if kinship is self.kinship:
            return self
        return replace(self, design=replace(self.design, kinship=kinship))

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the intercept, the covariates and a fixed model's factors."""
        factors = self.confounders.factors
        if factors is None:
            return self.design.basis
        return covariate_basis(np.concatenate([self.design.covariates.values, factors]))[0]

    @property
    def dimensions(self) -> int:
        """n."""
        return len(self.samples) - len(self.basis)

    @property
    def dof(self) -> int:
        """ν."""
        return self.dimensions - 1

    @cached_property
    def slope_unit(self) -> np.ndarray:
        """[genes] what turns an effect on a gene's residual, or its error, into one on the gene."""
        return self.sd if self.slope_shares is None else self.sd / self.slope_shares

    @cached_property
    def residuals(self) -> np.ndarray:
        """y = H(values / sd), and zeros for the genes that are not usable."""
        out = np.zeros_like(self.design.values)
        usable = np.flatnonzero(self.genes.usable)
        for part in row_spans((len(usable), out.shape[1])):
            genes = usable[part]
            values = self.design.values[genes]
            centred = values - values.mean(axis=1, keepdims=True)
            out[genes] = project(centred / self.sd[genes, None], self.basis)
        out.flags.writeable = False
        return out
