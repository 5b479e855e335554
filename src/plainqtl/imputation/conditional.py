"""The conditional mean of a gene's gaps, under a covariance between samples learned from others.

With P genes, N samples, and the rows B spanning the intercept and the known covariates,

    y_g ~ N(0, σ_g² S)          S = ridge · I + N B′B + Σ_h z_h z_h′ / P

over the genes h that may predict g. This is a ridge regression on those genes, in a form that never
needs a genes x genes matrix. N B′B lets a covariate explain up to all of a gene.

z_h is y_h with zeros in its own gaps, so nothing filled feeds back, and a chromosome that is left
out has no way in. Zeros weaken a sample that has many gaps. So one that is observed in c of the p
predictors is scaled up by (p + N)/(c + N), where N keeps a few values from speaking for all.

With Λ = S⁻¹, the mean of the gaps m given the rest is −Λ_mm⁻¹ (Λy)_m for y zero in the gaps: one
inverse serves a whole chromosome, and each gene adds a system as small as its gaps. Leaving out
only the gene is a rank-one change of the Λ of all genes:

    Λ_g = Λ + f w w′          w = Λz_g          f = 1/(P − z_g′w)
"""

from collections.abc import Iterator, Sequence

import numpy as np

from plainqtl.imputation.gaps import batches, solve
from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.models.blocks import weighted_gram
from plainqtl.runtime import lapack
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import Pool, spans

_MOST_QUICK_SAMPLES = 5000
_MOST_INVERSES = 32  # scaffolds beyond these are left out together with another chromosome
_GENES_PER_TASK = 256
_FLOAT_BYTES = 8.0
_SHARED_MATRICES = 2  # of samples x samples
_MATRICES_PER_THREAD = 3


def is_quick(matrix: GappedMatrix) -> bool:
    return matrix.values.shape[1] <= _MOST_QUICK_SAMPLES


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    return [100, 10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0001]


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    samples = matrix.values.shape[1]
    matrices = _SHARED_MATRICES + _MATRICES_PER_THREAD * pool.threads
    require_memory(
        _FLOAT_BYTES * matrices * samples**2,
        f"Imputing {samples:,} samples by their conditional mean",
        "use fewer --threads, or `plainqtl impute --method knn`",
    )
    gram = weighted_gram(matrix.values, np.ones(len(matrix.values)), pool)
    fill = _without_gene if matrix.chromosomes is None else _without_chromosome
    for ridge in tunings:
        yield fill(matrix, genes, gram, ridge, pool)


def precisions(
    matrix: GappedMatrix, chromosomes: Sequence[int], ridge: float, pool: Pool
) -> Iterator[np.ndarray]:
    """The Λ under which each of these chromosomes is filled, when it is left out."""
    gram = weighted_gram(matrix.values, np.ones(len(matrix.values)), pool)
    for chromosome in chromosomes:
        yield _precision_without(matrix, gram, chromosome % _MOST_INVERSES, ridge)


def _precision_without(
    matrix: GappedMatrix, gram: np.ndarray, group: int, ridge: float
) -> np.ndarray:
    assert matrix.chromosomes is not None
    own = matrix.chromosomes % _MOST_INVERSES == group
    left_out = matrix.values[own]
    scales = _sample_scales(matrix.missing[~own])
    return _precision(matrix, gram - left_out.T @ left_out, scales, ridge)


def _without_chromosome(
    matrix: GappedMatrix, genes: np.ndarray, gram: np.ndarray, ridge: float, pool: Pool
) -> np.ndarray:
    """The completed `genes`, each from the Λ of the genes on other chromosomes."""
    assert matrix.chromosomes is not None
    out = matrix.values[genes]
    groups = matrix.chromosomes % _MOST_INVERSES

    def fill_group(group: int) -> None:
        precision = _precision_without(matrix, gram, group, ridge)
        chosen = np.flatnonzero(groups[genes] == group)
        y = out[chosen]
        slopes = y @ precision
        for rows, gaps in batches(matrix.missing[genes[chosen]]):
            y[rows, gaps] = -solve(_among_gaps(precision, gaps), slopes[rows, gaps])
        out[chosen] = y

    pool.each(fill_group, np.unique(groups[genes]))
    return out


def _without_gene(
    matrix: GappedMatrix, genes: np.ndarray, gram: np.ndarray, ridge: float, pool: Pool
) -> np.ndarray:
    """The completed `genes`, each from its own Λ_g."""
    out = matrix.values[genes]
    scales = _sample_scales(matrix.missing)
    precision = _precision(matrix, gram, scales, ridge)

    def some_genes(part: slice) -> None:
        y = out[part]
        z = y * scales
        w = z @ precision
        f = 1 / (len(matrix.values) - np.einsum("ij,ij->i", z, w))
        along_w = f * np.einsum("ij,ij->i", y, w)
        slopes = y @ precision + w * along_w[:, None]  # Λ_g y
        for rows, gaps in batches(matrix.missing[genes[part]]):
            w_gaps = w[rows, gaps]
            blocks = _among_gaps(precision, gaps)
            blocks += (f[rows] * w_gaps)[:, :, None] * w_gaps[:, None]
            y[rows, gaps] = -solve(blocks, slopes[rows, gaps])

    pool.each(some_genes, spans(len(genes), _GENES_PER_TASK))
    return out


def _among_gaps(precision: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """[genes, gaps, gaps]: each gene's Λ_mm."""
    return precision[gaps[:, :, None], gaps[:, None]]


def _sample_scales(missing: np.ndarray) -> np.ndarray:
    """(p + N)/(c + N) for each sample."""
    predictors, samples = missing.shape
    observed = predictors - missing.sum(axis=0)
    return (predictors + samples) / (observed + samples)


def _precision(
    matrix: GappedMatrix, gram: np.ndarray, scales: np.ndarray, ridge: float
) -> np.ndarray:
    """Λ, with both triangles, from the predictors' Σ yy′."""
    square = gram * scales
    square *= scales[:, None] / len(matrix.values)
    lapack.add_outer_products(square, np.ascontiguousarray(matrix.basis) * np.sqrt(len(gram)))
    square[np.diag_indices_from(square)] += ridge
    lapack.inverse_root(square)
    lapack.square_root_up(square)
    return np.where(np.tri(len(square), dtype=bool), square, square.T)
