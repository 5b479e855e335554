"""Decoys: genes of other chromosomes, adjusted as a target is, that stand in for it under the null.

A decoy h is adjusted by the precision that a target of its cluster has: û_h ∝ Λy_h. Its own would
know the target's chromosome, and so strip that chromosome's genotypes from the decoy, though not
from the target. That h is among Λ's predictors only rescales û_h.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.models import packed
from plainqtl.products.operands import Root, Vectors
from plainqtl.products.precision import DensePrecision, Form
from plainqtl.runtime import lapack
from plainqtl.runtime.pool import Pool
from plainqtl.scan.unit_vectors import kinship_scale, unit_residuals, unit_under_kinship
from plainqtl.stats.kinship import Excess
from plainqtl.stats.projection import project

_JITTERS = (0.0, 1e-6, 1e-4)  # of the mean eigenvalue, where rounding leaves one negative
_ALONG_COVARIATES = 1e-11


@dataclass(frozen=True)
class Decoys:
    """A decoy's r² with a variant x is (x′û)² / n x′Λ̄x. R is the kinship's, or I."""

    units: Vectors  # û = u / √(u′Ru)
    root: Root | None  # of nΛ̄, where Λ̄ is the decoys' mean Λ / tr ΛR; None for H
    form: Form | None = None  # n x′Λ̄x itself, in place of a root


def unadjusted_decoys(residuals: np.ndarray, basis: np.ndarray, excess: Excess) -> Decoys:
    """For a fixed model."""
    units = np.empty(residuals.shape, np.float32)
    np.divide(residuals, np.sqrt(np.einsum("ij,ij->i", residuals, residuals))[:, None], out=units)
    return Decoys(Vectors(unit_under_kinship(units, basis, excess)), None)


def adjusted_decoys(
    residuals: np.ndarray,
    genes: np.ndarray,
    sharers: dict[DensePrecision, np.ndarray],
    excess: Excess,
    pool: Pool,
) -> Decoys:
    """`sharers` gives the places in `genes` of those that each precision adjusts."""
    basis = next(iter(sharers)).basis
    samples = basis.shape[1]
    units = np.empty((len(genes), samples), np.float32)
    scale = kinship_scale(basis, excess)

    def adjust(precision: DensePrecision) -> np.ndarray:
        """Returns these decoys' share of Σ Λ / tr ΛR, packed."""
        members = sharers[precision]
        matrix = precision.root.matrix()
        rows = residuals[genes[members]].astype(np.float32)
        lapack.apply_root(matrix, rows)
        lapack.apply_root(matrix, rows, transposed=True)
        units[members] = rows
        share = packed.empty(1, samples, np.float32)[0]
        packed.pack_square(matrix, 1.0, rows[:0], share)
        trace = packed.trace(share) - precision.leak * len(basis)
        if excess:
            trace = scale * (trace + precision.trace_with(excess))
        share *= np.float32(len(members) / trace)
        return share

    shares = np.zeros(packed.packed_size(samples))
    for share in pool.map(adjust, sharers):
        shares += share
    total = packed.unpack(shares, samples, float)
    total += np.tril(total, -1).T
    dimensions = samples - len(basis)
    mean = project(project(total, basis).T, basis) * (dimensions / len(units))
    units = unit_under_kinship(unit_residuals(units, basis.astype(np.float32)), basis, excess)
    return Decoys(Vectors(units), _root(mean, basis))


def _root(matrix: np.ndarray, basis: np.ndarray) -> Root:
    """Reversing the samples makes the Cholesky factor's transpose lower."""
    identity = np.eye(len(matrix))
    matrix = matrix + _ALONG_COVARIATES * identity
    for jitter in _JITTERS:
        padded = matrix + jitter * project(identity, basis) if jitter else matrix
        try:
            upper = np.linalg.cholesky(padded[::-1, ::-1]).T
        except np.linalg.LinAlgError:
            continue
        return Root(np.ascontiguousarray(upper[::-1, ::-1]))
    raise np.linalg.LinAlgError("the decoys' mean precision is not positive")
