"""What a model is given, and what it hands to the scan."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Training:
    residuals: np.ndarray  # [genes, samples]: y = H(values / sd)
    basis: np.ndarray  # [rank, samples]: orthonormal rows that span the known covariates
    size: int | None  # clusters or factors; None for the model's default
    seed: int

    @property
    def dimensions(self) -> int:
        """n, the samples less the covariates."""
        return self.basis.shape[1] - len(self.basis)


@dataclass(frozen=True)
class GeneCovariance:
    """Covariances between samples, built from the genes themselves:

        S_t = I + Σ_h variances[t, cluster[h]] · weight[h] · y_h y_h′

    Gene g is tested under S_t for t = target[g], less the terms of the genes left out for it.
    """

    variances: np.ndarray  # [targets, clusters]
    cluster: np.ndarray  # [genes]
    target: np.ndarray  # [genes]
    weight: np.ndarray  # [genes]

    def among(self, chosen: np.ndarray) -> "GeneCovariance":
        """The same model for a longer list of genes, of which these were the `chosen`."""
        per_gene = []
        for values in (self.cluster, self.target, self.weight):
            per_gene.append(np.zeros(len(chosen), values.dtype))
            per_gene[-1][chosen] = values
        return GeneCovariance(self.variances, *per_gene)


@dataclass(frozen=True)
class Confounders:
    """Factors that join the covariates (a *fixed* model), or a covariance for each gene."""

    factors: np.ndarray | None = None  # [factors, samples]
    covariance: GeneCovariance | None = None
    report: dict[str, int | float | bool] = field(default_factory=dict)  # goes into summary.json
