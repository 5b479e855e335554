"""Each gene's own mean: the error that the other methods have to beat."""

from collections.abc import Iterator, Sequence

import numpy as np

from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.runtime.pool import Pool


def is_quick(matrix: GappedMatrix) -> bool:
    return True


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    return [0]


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    for _ in tunings:
        yield matrix.values[genes]
