"""A precision matrix Λ over the samples, dense or low-rank, as the scans use it.

Λ is zero along the covariates. Many genes share one, so a precision is compared by identity.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plainqtl.products.operands import Root, Vectors
from plainqtl.products.products import Products
from plainqtl.runtime.lazy import lazy
from plainqtl.stats.kinship import Excess
from plainqtl.stats.projection import project


@dataclass(frozen=True)
class PlainForms:
    """‖x‖² of each variant of a block, in two parts. Every precision builds on them."""

    explained: np.ndarray  # ‖x − Hx‖², the part along the covariates
    unexplained: np.ndarray  # x′Hx


class Form(Protocol):
    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        """x′Λx for these `rows` of a block."""


class Precision(Hashable, Protocol):
    @property
    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the covariates."""

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Λx for each row x, in float64."""

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Float64 vectors whose plain dot products are those of `rows` under Λ."""

    @property
    def diagonal(self) -> np.ndarray: ...

    def trace_with(self, excess: Excess) -> float:
        """tr ΛO."""

    def form(self, scales: np.ndarray | None = None) -> Form:
        """The form of x; or with `scales`, that of x∘scales, given the plain forms of x∘scales."""


@dataclass(frozen=True, eq=False)
class DensePrecision:
    """Λ = H R′R H. Along the covariates R′R is only `leak`, so x itself need not be projected."""

    basis: np.ndarray
    root: Root
    leak: float

    def times(self, rows: np.ndarray) -> np.ndarray:
        return project(self.root.times(self.whiten(rows), transposed=True), self.basis)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return self.root.times(project(rows.astype(float), self.basis))

    @lazy
    def diagonal(self) -> np.ndarray:
        return self.root.column_squares() - self.leak * np.square(self.basis).sum(axis=0)

    def trace_with(self, excess: Excess) -> float:
        along_covariates = self.leak * excess.forms(self.basis).sum()
        return float(excess.forms(self.root.matrix()).sum() - along_covariates)

    def form(self, scales: np.ndarray | None = None) -> Form:
        return _DenseForm(self.root if scales is None else self.root.scaled(scales), self.leak)


@dataclass(frozen=True)
class _DenseForm:
    root: Root
    leak: float

    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        return products.quadratic(self.root, rows) - self.leak * plain.explained[rows]


@dataclass(frozen=True, eq=False)
class LowRankPrecision:
    """Λ = H − Σ (1 − w_k) a_k a_k′: the weight w_k along each of a few axes, and 1 along the rest.

    The `axes` are orthonormal, and orthogonal to the covariates. A fixed model has none, so Λ = H.
    """

    basis: np.ndarray
    axes: np.ndarray  # [axes, samples]
    weights: np.ndarray  # [axes], from 0 to 1

    @classmethod
    def projection(cls, basis: np.ndarray) -> "LowRankPrecision":
        return cls(basis, basis[:0], np.empty(0))

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self._weighted(rows, self.weights)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return self._weighted(rows, np.sqrt(self.weights))

    def _weighted(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rest = project(rows.astype(float), self.basis)
        return rest - (rest @ self.axes.T * (1 - weights)) @ self.axes

    @property
    def diagonal(self) -> np.ndarray:
        return 1 - np.square(self.basis).sum(axis=0) - (1 - self.weights) @ np.square(self.axes)

    def trace_with(self, excess: Excess) -> float:
        return excess.trace_beyond(self.basis) - float((1 - self.weights) @ excess.forms(self.axes))

    def form(self, scales: np.ndarray | None = None) -> Form:
        removed = self.axes * np.sqrt(1 - self.weights)[:, None]
        return _LowRankForm(Vectors(removed if scales is None else removed * scales))


@dataclass(frozen=True)
class _LowRankForm:
    removed: Vectors

    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        if not len(self.removed):
            return plain.unexplained[rows]
        return plain.unexplained[rows] - np.square(products.linear(self.removed, rows)).sum(axis=1)
