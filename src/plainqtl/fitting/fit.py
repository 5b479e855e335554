"""A fit: everything that the scans need besides the genotypes."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.chromosomes import chromosome_codes
from plainqtl.models.inverses import LeaveOut
from plainqtl.models.protocol import GeneCovariance
from plainqtl.models.registry import MODELS
from plainqtl.runtime.pool import spans
from plainqtl.stats.projection import covariate_basis, project
from plainqtl.stats.transforms import tied_share

USABLE = "ok"
FEWEST_OTHER_GENES = 500  # on the other chromosomes, for `auto` to choose cmk and interchrom
ATYPICAL_SHARE = 0.3


@dataclass(frozen=True)
class Fit:
    """Genes and samples are sorted by id.

    `genes` has phenotype_id, chrom, start, end, strand, group_id, status, phenotype_sd and
    n_imputed. `arrays` holds the model: `factors`; or a `GeneCovariance`'s fields, `decoys` and
    `mean_precision`.
    """

    identity: str  # a digest of the data and settings that it was made from
    settings: dict[str, Any]
    genes: pd.DataFrame
    samples: list[str]
    values: np.ndarray  # [genes, samples], after the transform
    imputed: np.ndarray  # [genes, samples] bool
    covariate_names: list[str]
    covariates: np.ndarray  # [covariates, samples]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)  # samples, covariates, model, warnings

    @property
    def fixed(self) -> bool:
        return MODELS[self.settings["model"]].fixed

    @cached_property
    def usable(self) -> np.ndarray:
        return (self.genes.status == USABLE).to_numpy()

    @cached_property
    def atypical(self) -> np.ndarray:
        """Genes with so many tied or imputed values that no other gene is a fair decoy for them."""
        ties = [
            tied_share(np.where(self.imputed[rows], np.nan, self.values[rows]))
            for rows in spans(len(self.values), 1024)
        ]
        shares = np.maximum(np.concatenate(ties), self.imputed.mean(axis=1))
        return self.usable & (shares > ATYPICAL_SHARE)

    @cached_property
    def grouped(self) -> bool:
        return bool(self.genes.group_id.notna().any())

    @cached_property
    def group_codes(self) -> np.ndarray:
        """Without groups, each gene is its own."""
        if not self.grouped:
            return np.arange(len(self.genes))
        return pd.factorize(self.genes.group_id, sort=True)[0]

    @cached_property
    def chromosomes(self) -> tuple[np.ndarray, list[str]]:
        return chromosome_codes(self.genes)

    @cached_property
    def tss(self) -> np.ndarray:
        return np.where(self.genes.strand == "-", self.genes.end, self.genes.start + 1)

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the intercept, the covariates and a fixed model's factors."""
        factors = self.arrays.get("factors", self.covariates[:0])
        return covariate_basis(np.concatenate([self.covariates, factors]))[0]

    @property
    def dimensions(self) -> int:
        """n."""
        return len(self.samples) - len(self.basis)

    @property
    def dof(self) -> int:
        """ν."""
        return self.dimensions - 1

    @cached_property
    def residuals(self) -> np.ndarray:
        """y = H(values / sd), and zeros for the genes that are not usable."""
        out = np.zeros_like(self.values)
        sd = self.genes.phenotype_sd.to_numpy()
        for genes in np.array_split(np.flatnonzero(self.usable), 1 + len(out) // 1024):
            values = self.values[genes]
            centred = values - values.mean(axis=1, keepdims=True)
            out[genes] = project(centred / sd[genes, None], self.basis)
        return out

    @property
    def covariance(self) -> GeneCovariance:
        return GeneCovariance(*(self.arrays[item.name] for item in fields(GeneCovariance)))

    @property
    def leave_out(self) -> LeaveOut:
        if self.settings["leave_out"] == "chromosome":
            return LeaveOut(self.chromosomes[0], whole_chromosomes=True)
        return LeaveOut(self.group_codes, whole_chromosomes=False)


def fewest_on_other_chromosomes(genes: pd.DataFrame) -> int:
    """How many usable genes remain when the richest chromosome is left out."""
    counts = np.bincount(chromosome_codes(genes)[0], weights=genes.status == USABLE)
    return int(counts.sum() - counts.max(initial=0))
