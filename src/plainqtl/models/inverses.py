"""From a `GeneCovariance` to each gene's precision Λ_g, with its own chromosome or group left out.

Λ_g = R′R + E′E. R is the inverse Cholesky factor of the covariance that the gene shares with
others. E has a row for each gene that is left out for this gene alone (Woodbury's identity):
with M those genes' scaled vectors, E = (I − M S⁻¹ M′)^(−1/2) M S⁻¹.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from plainqtl.models import packed
from plainqtl.models.protocol import GeneCovariance
from plainqtl.runtime import lapack
from plainqtl.runtime.pool import Pool

Result = TypeVar("Result")
_CACHE_BYTES = 1 << 29  # the clusters' Gram matrices are kept if they fit in this
_SINGLE_ABOVE_BYTES = 1 << 30
INFLATION = 1e5


@dataclass(frozen=True)
class LeaveOut:
    """What a gene's predictors exclude: all genes with its code."""

    codes: np.ndarray  # [genes]
    whole_chromosomes: bool  # else the codes are genes or groups


@dataclass(frozen=True)
class SharedInverse:
    """Genes that share R. ‖Rx‖² exceeds its due by `leak`·‖x − Hx‖²."""

    genes: np.ndarray
    root: np.ndarray  # R, lower triangular
    leak: float
    adjusted: np.ndarray  # [genes, samples] u = Λ_g y_g
    traces: np.ndarray  # [genes] tr Λ_g
    extras: list[np.ndarray]  # E for each gene


class Inverses:
    """`rows` are the genes' residuals, orthogonal to `basis`."""

    def __init__(
        self,
        rows: np.ndarray,
        basis: np.ndarray,
        covariance: GeneCovariance,
        leave_out: LeaveOut,
        pool: Pool,
    ) -> None:
        self._rows = rows
        self._basis = basis
        self._model = covariance
        self._leave_out = leave_out
        self._pool = pool
        clusters, samples = covariance.variances.shape[1], rows.shape[1]
        size = clusters * packed.packed_size(samples) * rows.itemsize
        self._storage = np.float32 if size > _SINGLE_ABOVE_BYTES else rows.dtype
        self._totals: np.ndarray | None = None
        if size <= _CACHE_BYTES:
            self._totals = packed.empty(clusters, samples, rows.dtype)
            self._fill_grams(np.ones(len(rows), bool), self._totals)

    def _scaled(self, genes: np.ndarray) -> np.ndarray:
        scales = np.sqrt(self._model.weight[genes, None]).astype(self._rows.dtype)
        return self._rows[genes] * scales

    def _fill_grams(self, chosen: np.ndarray, out: np.ndarray) -> None:
        """Each cluster's packed Σ weight·yy′ over the `chosen` genes."""

        def one(cluster: int) -> None:
            genes = np.flatnonzero(chosen & (self._model.cluster == cluster))
            packed.pack_gram(self._scaled(genes), out[cluster])

        self._pool.each(one, range(len(out)))

    def _mixed(self, variances: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """Packed S − I for each row of `variances`, without the genes `left_out`."""
        (count, clusters), samples = variances.shape, self._rows.shape[1]
        if self._totals is None:
            buffer = packed.empty(max(count, clusters), samples, self._storage)
            self._fill_grams(~left_out, buffer[:clusters])
            packed.mix(variances, buffer[:clusters], buffer[:count], self._pool)
            return buffer
        genes = np.flatnonzero(left_out)
        cluster_of = self._model.cluster[genes]
        in_turn = self._scaled(genes[np.argsort(cluster_of, kind="stable")])
        counts = np.bincount(cluster_of, minlength=clusters)
        mixed = packed.empty(count, samples, self._rows.dtype)
        packed.mix_without(variances, self._totals, in_turn, counts, mixed, self._pool)
        return mixed

    def map(
        self, function: Callable[[SharedInverse], Result], genes: np.ndarray, beside: int
    ) -> Iterator[Result]:
        """Apply `function`, on the pool, to each set of `genes` that shares a covariance.

        When whole chromosomes are left out, it is that of the gene `beside`.
        """
        covariance_of = self._model.tested_under[genes]
        needed = np.unique(covariance_of)
        left_out = np.zeros(len(self._rows), bool)
        if self._leave_out.whole_chromosomes:
            left_out = self._leave_out.codes == self._leave_out.codes[beside]
        variances = self._model.variances[needed]
        mixed = self._mixed(variances, left_out)

        def one(index: int) -> Result:
            members = genes[covariance_of == needed[index]]
            return function(self._invert(mixed[index], variances[index], members))

        return self._pool.map(one, range(len(needed)))

    def _invert(self, mixed: np.ndarray, variances: np.ndarray, genes: np.ndarray) -> SharedInverse:
        # A vast variance along the covariates makes S⁻¹ nearly HΛH, and keeps R triangular.
        inflation = INFLATION * (1 + packed.trace(mixed) / self._rows.shape[1])
        leak = 1 / (1 + inflation)
        root = packed.inverse_root(mixed, (self._basis * inflation**0.5).astype(self._rows.dtype))
        trace = float(np.vdot(root, root)) - leak * len(self._basis)
        adjusted = self._solve(root, self._rows[genes])
        traces = np.full(len(genes), trace)
        extras = [self._rows[:0]] * len(genes)
        if not self._leave_out.whole_chromosomes:
            extras = self._extras(root, variances, genes)
            for index, (gene, extra) in enumerate(zip(genes, extras, strict=True)):
                adjusted[index] += (extra @ self._rows[gene]) @ extra
                traces[index] += np.vdot(extra, extra)
        return SharedInverse(genes, root, leak, adjusted, traces, extras)

    def _solve(self, root: np.ndarray, rows: np.ndarray) -> np.ndarray:
        solved = rows.copy()
        lapack.apply_root(root, solved)
        lapack.apply_root(root, solved, transposed=True)
        return solved - (solved @ self._basis.T) @ self._basis

    def _extras(
        self, root: np.ndarray, variances: np.ndarray, genes: np.ndarray
    ) -> list[np.ndarray]:
        codes = self._leave_out.codes
        members = np.flatnonzero(np.isin(codes, codes[genes]))
        scales = np.sqrt(variances[self._model.cluster[members]] * self._model.weight[members])
        scaled = self._rows[members] * scales[:, None]
        by_code = extras_by_code(scaled, self._solve(root, scaled), codes[members])
        return [by_code[code] for code in codes[genes]]


def extras_by_code(
    scaled: np.ndarray, solved: np.ndarray, codes: np.ndarray
) -> dict[int, np.ndarray]:
    """E for the genes of each code, from the rows of M and of M S⁻¹."""
    by_code = {}
    for code in np.unique(codes):
        own = codes == code
        values, vectors = np.linalg.eigh(np.eye(own.sum()) - solved[own] @ scaled[own].T)
        by_code[code] = (vectors / np.sqrt(np.maximum(values, 1e-12))).T @ solved[own]
    return by_code
