"""Principal components of the expression: regressed out of every gene, or as a predictor.

To predict, the genes' covariance keeps its k largest eigenvalues λ_j, and the other P − k become
their mean σ². The genes' coordinates on principal axis j are √λ_j times its eigenvector, so the
covariance is σ²I + FF′, where F is those coordinates times √(1 − σ²/λ_j).
"""

from functools import reduce

import numpy as np

from plainqtl.errors import InputError
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.blocks import gene_blocks
from plainqtl.models.conditional import FactorGaussian
from plainqtl.models.protocol import Confounders, Predictor, Training
from plainqtl.runtime.pool import Pool
from plainqtl.stats.leading_axes import leading_axes
from plainqtl.stats.shapes import many_samples

_LADDER = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, 130, 200, 300, 450, 700, 1000)
_LEAST_NOISE = 1e-10  # of the mean eigenvalue: data of exactly low rank leave none
_MOST_FOUND_ALONE = 150  # components, without all the others
_GTEX_FACTORS_PER_STEP = 15
_GTEX_SAMPLE_STEPS = (150, 250, 350)


def most_factors(training: Training) -> int:
    return min(len(training.residuals) - 1, training.dimensions - 1 - FEWEST_DEGREES_OF_FREEDOM)


def sizes(training: Training) -> list[int]:
    most = max(0, most_factors(training))
    return [*(size for size in _LADDER if size < most), most]


def factor_count(training: Training) -> int:
    """The number asked for, or GTEx's: 15, 30, 45 or 60, with steps at 150, 250 and 350 samples."""
    genes, samples = training.residuals.shape
    steps_reached = sum(samples >= step for step in _GTEX_SAMPLE_STEPS)
    default = _GTEX_FACTORS_PER_STEP * (1 + steps_reached)
    count = default if training.size is None else training.size
    most = most_factors(training)
    if count > max(0, most):
        raise InputError(
            f"{count} factors are too many for {genes:,} genes and {samples} samples with "
            f"{len(training.basis) - 1} covariates. Give --factors of at most {most}, "
            "or --model none."
        )
    return count


def learn(training: Training, pool: Pool) -> Confounders:
    factors = components(training, factor_count(training), pool)
    return Confounders(factors=factors, report={"factors": len(factors)})


def components(training: Training, count: int, pool: Pool) -> np.ndarray:
    """[count, samples] the first principal axes. With many samples, the others are never found."""
    rows = training.residuals
    if not many_samples(rows.shape[1]) or count > _MOST_FOUND_ALONE:
        return training.first_axes(count)

    def times(vectors: np.ndarray) -> np.ndarray:
        parts = pool.map(lambda part: vectors @ rows[part].T @ rows[part], gene_blocks(len(rows)))
        return reduce(np.add, parts)

    return leading_axes(times, rows.shape[1], count)


def predictor(training: Training, pool: Pool) -> Predictor:
    count = factor_count(training)
    return Predictor(svd_gaussian(training, count).predict, {"factors": count})


def svd_gaussian(training: Training, count: int) -> FactorGaussian:
    spectrum = training.spectrum
    genes, rank = training.rows.shape
    count = min(count, rank)
    noise = max(spectrum[count:].sum() / (genes - count), _LEAST_NOISE * spectrum.mean())
    kept = np.maximum(spectrum[:count], noise)
    loadings = training.rows[:, :count] * np.sqrt(1 - noise / kept)
    return FactorGaussian(loadings, np.full(genes, noise))
