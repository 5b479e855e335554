"""Principal components of the expression, regressed out of every gene."""

from plainqtl.errors import InputError
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.protocol import Confounders, Training
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import principal_axes


def factor_count(training: Training) -> int:
    """The number asked for, or GTEx's: 15, 30, 45 or 60, with steps at 150, 250 and 350 samples."""
    genes, samples = training.residuals.shape
    default = 15 * (1 + sum(samples >= step for step in (150, 250, 350)))
    count = default if training.size is None else training.size
    most = min(genes - 1, training.dimensions - 1 - FEWEST_DEGREES_OF_FREEDOM)
    if count > most:
        raise InputError(
            f"{count} factors are too many for {genes:,} genes and {samples} samples with "
            f"{len(training.basis) - 1} covariates. Give --factors of at most {most}, "
            "or --model none."
        )
    return count


def learn(training: Training, pool: Pool) -> Confounders:
    count = factor_count(training)
    axes = principal_axes(training.residuals, training.basis)
    return Confounders(factors=axes[:count], report={"factors": count})
