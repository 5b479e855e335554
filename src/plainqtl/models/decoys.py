"""Decoys: genes that are adjusted as a target is, and then stand in for it under the null."""

from dataclasses import dataclass

import numpy as np

from plainqtl.models.inverses import Inverses, LeaveOut, SharedInverse, working_precision
from plainqtl.models.protocol import GeneCovariance
from plainqtl.runtime import lapack
from plainqtl.runtime.log import progress
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import principal_axes


@dataclass(frozen=True)
class Decoys:
    units: np.ndarray  # float32 [genes, samples]: the unit vector along Λ_g y_g
    mean_precision: np.ndarray  # Λ̄, the mean of Λ_g / tr Λ_g


def make_decoys(
    residuals: np.ndarray,
    basis: np.ndarray,
    covariance: GeneCovariance,
    leave_out: LeaveOut,
    usable: np.ndarray,
    pool: Pool,
) -> Decoys:
    axes = principal_axes(residuals, basis)
    rows = residuals @ axes.T
    dtype: type = np.float64
    if leave_out.whole_chromosomes:
        dtype = working_precision(rows.shape, len(covariance.variances))
    genes = np.flatnonzero(usable)
    rows = rows.astype(dtype, copy=False)
    try:
        units, mean = _on_axes(rows, covariance, leave_out, genes, pool)
    except np.linalg.LinAlgError:
        units, mean = _on_axes(residuals @ axes.T, covariance, leave_out, genes, pool)
    return Decoys((units @ axes.astype(units.dtype)).astype(np.float32), axes.T @ mean @ axes)


def _on_axes(
    rows: np.ndarray, covariance: GeneCovariance, leave_out: LeaveOut, genes: np.ndarray, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    inverses = Inverses(rows, rows[:0], covariance, leave_out, pool)
    units = np.zeros_like(rows)
    total = np.zeros((rows.shape[1],) * 2)

    def contribution(shared: SharedInverse) -> np.ndarray:
        units[shared.genes] = shared.adjusted / np.linalg.norm(shared.adjusted, axis=1)[:, None]
        lapack.square_root_up(shared.root)
        pairs = zip(shared.extras, shared.traces, strict=True)
        extras = np.concatenate([extra / trace**0.5 for extra, trace in pairs]).astype(rows.dtype)
        lapack.add_outer_products(shared.root, extras, keep=np.sum(1 / shared.traces))
        return shared.root

    codes = leave_out.codes[genes] if leave_out.whole_chromosomes else np.zeros(len(genes))
    with progress(len(genes), "genes") as bar:
        for code in np.unique(codes):
            for matrix in inverses.map(contribution, genes[codes == code]):
                total += matrix
            bar.update(np.count_nonzero(codes == code))
    return units, (total + np.tril(total, -1).T) / len(genes)
