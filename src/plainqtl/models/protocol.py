"""What a model is given, and what it hands to the scan and to the benchmark.

A model is a module with some of these functions:

    learn(training, pool) -> Confounders        if it can call eQTLs
    predictor(training, pool) -> Predictor      unless `learn` gives a covariance, which predicts
    sizes(training) -> list[int]                if it has a size: those to cross-validate, rising
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.stats import shapes
from plainqtl.stats.projection import principal_axes, principal_loadings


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

    @property
    def in_gene_space(self) -> bool:
        """Whether `axes` and `rows` keep to the m < n dimensions of the genes. Else m = n."""
        genes, samples = self.residuals.shape
        return shapes.fits_in_gene_space(genes, samples, self.dimensions)

    @cached_property
    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The axes, or in gene space their loadings; and their variances."""
        if self.in_gene_space:
            return principal_loadings(self.residuals)
        return principal_axes(self.residuals, self.basis)

    @cached_property
    def axes(self) -> np.ndarray:
        """[m, samples]: the principal axes of the residuals."""
        return self.first_axes(self.dimensions)

    def first_axes(self, count: int) -> np.ndarray:
        vectors, variances = self._principal
        if self.in_gene_space:
            return self.on_samples(np.eye(min(count, len(variances)), len(variances)))
        return vectors[:count]

    def on_samples(self, coordinates: np.ndarray) -> np.ndarray:
        """`coordinates @ axes`, for which the axes need not be held."""
        vectors, variances = self._principal
        if self.in_gene_space:
            return coordinates / np.sqrt(variances) @ vectors.T @ self.residuals
        return coordinates @ vectors

    @cached_property
    def rows(self) -> np.ndarray:
        """[genes, m]: the residuals on those axes. The columns are orthogonal."""
        return self.rows_of(slice(None))

    def rows_of(self, genes: np.ndarray | slice) -> np.ndarray:
        """Some of the `rows`, without holding the others."""
        vectors, variances = self._principal
        if self.in_gene_space:
            return vectors[genes] * np.sqrt(variances)
        return self.residuals[genes] @ vectors.T

    @property
    def width(self) -> int:
        """m."""
        return len(self._principal[1])

    @property
    def spectrum(self) -> np.ndarray:
        """The n eigenvalues of Σ yy′, falling."""
        variances = self._principal[1]
        return np.pad(variances, (0, self.dimensions - len(variances)))

    def sized(self, size: int | None) -> "Training":
        """The same data for a model of another size, without finding its axes again."""
        other = replace(self, size=size)
        vars(other).update(_principal=self._principal, rows=self.rows)
        return other


@dataclass(frozen=True)
class GeneCovariance:
    """Covariances between samples, built from the genes themselves:

        S_t = I + Σ_h variances[t, cluster[h]] · weight[h] · y_h y_h′

    Gene g is tested under S_t for t = tested_under[g], less the terms of the genes left out for it.
    """

    variances: np.ndarray  # [covariances, clusters]
    cluster: np.ndarray  # [genes]
    tested_under: np.ndarray  # [genes]
    weight: np.ndarray  # [genes]

    @classmethod
    def shared(cls, weight: np.ndarray) -> "GeneCovariance":
        """One covariance for all genes: S = I + Σ weight[h] · y_h y_h′."""
        labels = np.zeros(len(weight), np.int64)
        level = weight.mean()
        return cls(np.full((1, 1), level), labels, labels, weight / level)

    def among(self, chosen: np.ndarray) -> "GeneCovariance":
        """The same model for a longer list of genes, of which these were the `chosen`."""

        def spread(values: np.ndarray) -> np.ndarray:
            out = np.zeros(len(chosen), values.dtype)
            out[chosen] = values
            return out

        return GeneCovariance(
            self.variances, spread(self.cluster), spread(self.tested_under), spread(self.weight)
        )


@dataclass(frozen=True)
class Confounders:
    """Factors that join the covariates (a *fixed* model), or a covariance for each gene."""

    factors: np.ndarray | None = None  # [factors, samples]
    covariance: GeneCovariance | None = None
    report: dict[str, Any] = field(default_factory=dict)  # goes into summary.json


@dataclass(frozen=True)
class Predictor:
    """`predict` takes new samples' residuals, [genes, new samples], and returns each value's
    conditional mean given the other genes of its sample."""

    predict: Callable[[np.ndarray], np.ndarray]
    report: dict[str, Any] = field(default_factory=dict)
