"""What a method is given, and what it must offer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plainqtl.runtime.pool import Pool


@dataclass(frozen=True)
class GappedMatrix:
    """Genes that vary, each scaled so that its observed values have mean 0 and variance 1."""

    values: np.ndarray  # [genes, samples], zero where missing
    missing: np.ndarray  # [genes, samples] bool
    centre: np.ndarray  # [genes, 1]: the original values are centre + scale · values
    scale: np.ndarray  # [genes, 1]
    basis: np.ndarray  # [rank, samples]: orthonormal rows that span the intercept and covariates
    chromosomes: np.ndarray | None  # [genes] codes, if a gene's own must not be used to fill it


def standardise(
    values: np.ndarray, chromosomes: np.ndarray | None = None, basis: np.ndarray | None = None
) -> GappedMatrix:
    """From [genes, samples] `values`, in which NaN is missing."""
    missing = np.isnan(values)
    samples = values.shape[1]
    observed = samples - missing.sum(axis=1, keepdims=True)
    scaled = np.where(missing, 0.0, values)
    centre = scaled.sum(axis=1, keepdims=True) / observed
    scaled -= centre
    scaled[missing] = 0
    scale = np.sqrt(np.einsum("ij,ij->i", scaled, scaled)[:, None] / observed)
    scale[scale == 0] = 1  # a trial can hide all that varies
    scaled /= scale
    if basis is None:
        basis = np.full((1, samples), samples**-0.5)
    return GappedMatrix(
        values=scaled,
        missing=missing,
        centre=centre,
        scale=scale,
        basis=basis,
        chromosomes=chromosomes,
    )


class Method(Protocol):
    """A module of this package."""

    def is_quick(self, matrix: GappedMatrix) -> bool:
        """Whether `auto` can afford it. This depends on the data, never on the machine."""

    def ladder(self, matrix: GappedMatrix) -> Sequence[float]:
        """The values of its tuning to try, in order, from the simplest fit to the richest."""

    def fills(
        self, matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
    ) -> Iterator[np.ndarray]:
        """For each tuning in turn, the completed rows `genes` of `matrix.values`."""
