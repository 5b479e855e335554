"""The *targets*: the genes under test, each with its precision Λ."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.models.inverses import Inverses, SharedInverse
from plainqtl.products.operands import Root
from plainqtl.products.precision import DensePrecision, LowRankPrecision, Precision
from plainqtl.runtime.lazy import lazy
from plainqtl.runtime.pool import Pool
from plainqtl.scan.decoys import Decoys, adjusted_decoys, unadjusted_decoys
from plainqtl.stats.kinship import Excess
from plainqtl.stats.projection import project


@dataclass(frozen=True)
class Target:
    """Λ = `shared` + E′E, where E puts back what leaving out this gene or group alone adds."""

    gene: int
    residual: np.ndarray  # y
    adjusted: np.ndarray  # u = Λy
    trace: float
    shared: Precision
    extras: np.ndarray  # E
    excess: Excess  # O = R − I, which is zero without relatives
    excess_trace: float  # tr ΛO

    @lazy
    def total(self) -> float:
        """y′u."""
        return float(self.residual @ self.adjusted)

    @property
    def dimensions(self) -> int:
        rank, samples = self.shared.basis.shape
        return samples - rank

    @lazy
    def kappa(self) -> float:
        """How far the gene's own residual is from its model."""
        return self.kappa_given(self.extras[:0], self.excess, self.excess_trace)

    def kappa_given(self, known: np.ndarray, excess: Excess, excess_trace: float) -> float:
        """κ = n u′Ru / (y′u · tr ΛR), under Λ − K′K, where K is `known` and R = I + `excess`."""
        effects = known @ self.residual
        adjusted = self.adjusted - effects @ known
        total = max(self.total - float(effects @ effects), 1e-300)
        spread = float(adjusted @ adjusted) + excess.form(adjusted)
        trace = self.trace - np.square(known).sum() + excess_trace - sum(map(excess.form, known))
        return (self.dimensions - len(known)) * spread / (total * trace)

    @property
    def diagonal(self) -> np.ndarray:
        return np.maximum(self.shared.diagonal + np.square(self.extras).sum(axis=0), 0)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Float64 vectors whose plain dot products are those of `rows` under Λ."""
        return np.hstack([self.shared.whiten(rows), self._along_extras(rows)])

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Λx for each row x."""
        return self.shared.times(rows) + self._along_extras(rows) @ self.extras

    def _along_extras(self, rows: np.ndarray) -> np.ndarray:
        return project(rows.astype(float), self.shared.basis) @ self.extras.T


class TargetBuilder:
    """Builds targets a chromosome at a time: all of a tissue's roots would take gigabytes."""

    def __init__(self, fit: Fit, pool: Pool) -> None:
        self._rows = fit.residuals
        self._basis = fit.basis
        self._dimensions = fit.dimensions
        self._covariance = fit.confounders.covariance
        self._pool = pool
        self._excess = fit.kinship.excess
        self._inverses = None
        if fit.confounders.covariance is not None:
            self._inverses = Inverses(
                fit.residuals, fit.basis, fit.confounders.covariance, fit.design.leave_out, pool
            )

    def build(self, genes: np.ndarray) -> list[Target]:
        if self._inverses is None or not len(genes):
            return self._under_projection(genes)
        batches = self._inverses.map(self._under_inverse, genes, beside=genes[0])
        built = {target.gene: target for batch in batches for target in batch}
        return [built[gene] for gene in genes]

    def decoys(self, genes: np.ndarray, targets: Sequence[Target]) -> Decoys:
        """These genes, adjusted as the `targets` of one chromosome are."""
        if self._inverses is None or self._covariance is None:
            return unadjusted_decoys(self._rows[genes], self._basis, self._excess)
        cluster_of = self._covariance.tested_under
        known = {
            cluster_of[target.gene]: target.shared
            for target in targets
            if isinstance(target.shared, DensePrecision)
        }
        clusters, first = np.unique(cluster_of[genes], return_index=True)
        examples = genes[first[~np.isin(clusters, list(known))]]
        if len(examples):
            found = self._inverses.map(self._precision, examples, beside=targets[0].gene)
            known |= zip(cluster_of[examples], found, strict=True)
        sharers = {
            known[cluster]: np.flatnonzero(cluster_of[genes] == cluster) for cluster in clusters
        }
        return adjusted_decoys(self._rows, genes, sharers, self._excess, self._pool)

    def _precision(self, inverse: SharedInverse) -> DensePrecision:
        return DensePrecision(self._basis, Root(inverse.root), inverse.leak)

    def _under_projection(self, genes: np.ndarray) -> list[Target]:
        shared = LowRankPrecision.projection(self._basis)
        no_extras = self._rows[:0]
        count = len(genes)
        adjusted = [self._rows[gene] for gene in genes]
        return self._targets(
            shared, genes, adjusted, [self._dimensions] * count, [no_extras] * count
        )

    def _under_inverse(self, inverse: SharedInverse) -> list[Target]:
        shared = self._precision(inverse)
        return self._targets(
            shared, inverse.genes, inverse.adjusted, inverse.traces, inverse.extras
        )

    def _targets(self, shared: Precision, *columns: Iterable[Any]) -> list[Target]:
        """`columns` are the genes, and each one's u, tr Λ and E."""
        excess = self._excess
        of_shared = shared.trace_with(excess) if excess else 0.0
        return [
            Target(
                gene=int(gene),
                residual=self._rows[gene],
                adjusted=adjusted,
                trace=trace,
                shared=shared,
                extras=extras,
                excess=excess,
                excess_trace=of_shared + sum(map(excess.form, extras)),
            )
            for gene, adjusted, trace, extras in zip(*columns, strict=True)
        ]
