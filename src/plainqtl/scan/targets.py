"""The genes under test, each with its precision Λ = R′R + E′E in the form that the kernels take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.models.inverses import Precisions, Shared
from plainqtl.products.operands import Root
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import project


@dataclass(frozen=True)
class Target:
    gene: int  # its row in the fit
    residual: np.ndarray  # y
    adjusted: np.ndarray  # u = Λy
    trace: float
    basis: np.ndarray
    extras: np.ndarray  # E
    root: Root | None = None  # R; None for a fixed model, where Λ = H
    leak: float = 0.0

    @cached_property
    def total(self) -> float:
        """y′u."""
        return float(self.residual @ self.adjusted)

    @property
    def dimensions(self) -> int:
        return self.basis.shape[1] - len(self.basis)

    @property
    def kappa(self) -> float:
        """How far the gene's own residual is from its model; 1 for a fixed model."""
        return self.dimensions * float(self.adjusted @ self.adjusted) / (self.total * self.trace)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Float64 vectors whose plain dot products are those of `rows` under Λ."""
        rest = project(rows.astype(float), self.basis)
        if self.root is None:
            return rest
        return np.hstack([self.root.times(rest), rest @ self.extras.T])

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Λx for each row x."""
        rest = project(rows.astype(float), self.basis)
        if self.root is None:
            return rest
        shared = self.root.times(self.root.times(rest), transposed=True)
        return project(shared, self.basis) + rest @ self.extras.T @ self.extras


class Targets:
    """Builds targets a chromosome at a time: all of a tissue's roots would take gigabytes."""

    def __init__(self, fit: Fit, pool: Pool) -> None:
        self._rows, self._basis = fit.residuals, fit.basis
        self._precisions = (
            None
            if fit.fixed
            else Precisions(fit.residuals, fit.basis, fit.covariance, fit.leave_out, pool)
        )

    def __call__(self, genes: np.ndarray) -> list[Target]:
        rows, basis = self._rows, self._basis
        if self._precisions is None or not len(genes):
            n = basis.shape[1] - len(basis)
            return [Target(int(g), rows[g], rows[g], n, basis, rows[:0]) for g in genes]

        def convert(shared: Shared) -> list[Target]:
            root = Root(shared.root)
            columns = zip(shared.genes, shared.adjusted, shared.traces, shared.extras, strict=True)
            return [
                Target(int(gene), rows[gene], adjusted, trace, basis, extras, root, shared.leak)
                for gene, adjusted, trace, extras in columns
            ]

        built = {t.gene: t for batch in self._precisions.map(convert, genes) for t in batch}
        return [built[gene] for gene in genes]
