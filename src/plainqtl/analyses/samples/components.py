"""The samples' leading components, and what they predict of each sample from the others.

They give the precision of probabilistic PCA, which needs no matrix of samples by samples:

    Λ = H − V′ diag(1 − σ²/λ) V

V are the components, λ their variances, and σ² the variance along any other direction. Given all
other samples, the value of sample i errs by (Λy)_i / Λ_ii, with a variance proportional to 1/Λ_ii.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plainqtl.fitting.genes import Genes
from plainqtl.products.precision import LowRankPrecision
from plainqtl.stats.projection import project

_MOST_COMPONENTS = 100
_DIMENSIONS_PER_COMPONENT = 4
_GENES_PER_COMPONENT = 10
_BACKGROUND_VALUES = 1 << 22
_FEWEST_BACKGROUND_GENES = 500
_OVERSAMPLING = 10
_POWER_STEPS = 2
_LEAST_VARIANCE = 1e-6  # along a direction, as a share of that along the first component
_LEAST_PRECISION = 1e-9


def background_genes(genes: Genes, samples: int) -> np.ndarray:
    """Usable genes from all along the genome: as many as the components need."""
    usable = genes.testing_order[genes.usable[genes.testing_order]]
    count = min(len(usable), max(_FEWEST_BACKGROUND_GENES, _BACKGROUND_VALUES // samples))
    return usable[np.arange(count) * len(usable) // max(1, count)]


def standardised(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row without the covariates, and then with a mean square of 1."""
    rows = project(values - values.mean(axis=1, keepdims=True), basis)
    spread = rows.std(axis=1, keepdims=True)
    rows /= np.where(spread > 0, spread, 1)
    return rows


@dataclass(frozen=True, eq=False)
class Components:
    basis: np.ndarray  # [rank, samples] of the covariates
    axes: np.ndarray  # V, [components, samples]
    shares: np.ndarray  # of the variance, for each component
    shrinkage: np.ndarray  # 1 − σ²/λ

    @classmethod
    def of(cls, rows: np.ndarray, basis: np.ndarray) -> "Components":
        """`rows` are standardised genes."""
        dimensions = basis.shape[1] - len(basis)
        count = min(
            _MOST_COMPONENTS,
            dimensions // _DIMENSIONS_PER_COMPONENT,
            len(rows) // _GENES_PER_COMPONENT,
        )
        if not count:
            return cls(basis, basis[:0], np.empty(0), np.empty(0))
        variances, axes = _leading_axes(rows, count, min(count + _OVERSAMPLING, dimensions))
        total = np.vdot(rows, rows)
        least = _LEAST_VARIANCE * variances[0]
        rest = max(least, (total - variances.sum()) / (dimensions - count))
        kept = variances > rest
        return cls(basis, axes[kept], variances[kept] / total, 1 - rest / variances[kept])

    @property
    def dimensions(self) -> int:
        return self.basis.shape[1] - len(self.basis)

    @cached_property
    def precision(self) -> LowRankPrecision:
        """Λ."""
        return LowRankPrecision(self.basis, self.axes, 1 - self.shrinkage)

    @cached_property
    def freedom(self) -> np.ndarray:
        """H_ii. It is 0 for a sample that has a covariate to itself."""
        return np.maximum(1 - np.square(self.basis).sum(axis=0), 0)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Λ_ii, kept above 0."""
        return np.maximum(self.precision.diagonal, _LEAST_PRECISION)

    def noise(self, rows: np.ndarray) -> np.ndarray:
        """Each sample's mean squared error over these genes, as a multiple of that expected."""
        squares = np.square(self.precision.times(rows))
        squares /= self.diagonal
        usual = squares.mean(axis=1)
        return (1 / np.where(usual > 0, usual, np.inf)) @ squares / max(1, len(rows))


def _leading_axes(rows: np.ndarray, count: int, tried: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of Σ yy′, by subspace iteration (Halko et al. 2011)."""
    span = np.random.default_rng(0).standard_normal((len(rows), tried))
    for _ in range(1 + _POWER_STEPS):
        directions = np.linalg.qr(rows.T @ span)[0]
        span = rows @ directions
    variances, turns = np.linalg.eigh(span.T @ span)
    axes = (directions @ turns[:, ::-1][:, :count]).T
    largest = axes[np.arange(count), np.abs(axes).argmax(axis=1)]
    return variances[::-1][:count], axes * np.sign(largest)[:, None]
