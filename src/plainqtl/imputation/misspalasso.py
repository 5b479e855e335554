"""MissPALasso (Städler and Bühlmann): each sample's gaps by lasso regressions on what it has.

Samples with the same gaps m and observed genes o form a pattern k. T is the expected X′X of the
[samples, genes] matrix X, and T⁻ᵏ its part from the n samples outside the pattern. A cycle visits
each pattern, and for each gene j of m makes one pass of coordinate descent on

    β′ T⁻ᵏ_oo β / 2 − T⁻ᵏ_jo β + n · penalty · ‖β‖₁

With these β as the rows of B, the pattern's gaps become X_o B′, their covariance
Σ_k = [I, −B] T⁻ᵏ [I, −B]′ / n, and T follows both. A last column of ones, which has no penalty,
stands for the means.

T⁻ᵏ is never formed, which would cost genes² for every pattern. Its rows of o are those of T less
the products of the pattern's few samples, and only the rows and columns m of T ever change.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError
from plainqtl.imputation.lasso_kernels import improve_pattern
from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.imputation.patterns import patterns
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import Pool

MOST_GENES = 4000
MOST_CYCLES = 50
TOLERANCE = 1e-4  # the squared change of the filled values in one cycle, per value
_MOST_QUICK_WORK = 2e7  # gaps x genes
_VALUES_PER_GAP = 5  # at most, in that count: a trial hides values besides those that are missing
_FLOAT_BYTES = 8.0


def is_quick(matrix: GappedMatrix) -> bool:
    gaps = max(int(matrix.missing.sum()), matrix.values.size // _VALUES_PER_GAP)
    return gaps * len(matrix.values) <= _MOST_QUICK_WORK and len(matrix.values) <= MOST_GENES


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    return [0.7, 0.5, 0.35, 0.25, 0.18, 0.13, 0.09, 0.06, 0.04, 0.025, 0.015, 0.008, 0.004, 0.001]


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    count = len(matrix.values)
    if count > MOST_GENES:
        raise InputError(
            f"--method misspalasso takes at most {MOST_GENES:,} genes, and {count:,} vary here. "
            "Use --method conditional."
        )
    spread_entries = np.square(matrix.missing.sum(axis=0)).sum()
    require_memory(
        _FLOAT_BYTES * (count**2 + spread_entries),
        f"--method misspalasso on {count:,} genes with {matrix.missing.sum():,} missing values",
        "use --method conditional",
    )
    state = Alternation(matrix.values, matrix.missing)
    # Sparse solutions are cheap, and each is a good start for the next.
    for penalty in ladder(matrix):
        if penalty > tunings[0]:
            state.settle(penalty)
    for penalty in tunings:
        state.settle(penalty)
        yield state.x.T[genes]


class _Coefficients(NamedTuple):
    """A pattern's B, in CSR form."""

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def zero(cls, rows: int) -> "_Coefficients":
        return cls(np.zeros(rows + 1, np.int64), np.zeros(0, np.int32), np.zeros(0))


class Alternation:
    """X, T, and each pattern's B and Σ, from [genes, samples] values that are zero if missing."""

    def __init__(self, values: np.ndarray, missing: np.ndarray) -> None:
        self.x = np.ascontiguousarray(np.vstack([values, np.ones(values.shape[1])]).T)
        self._moments = self.x.T @ self.x
        self._gap_count = max(1, int(missing.sum()))
        self._patterns = patterns(missing)
        self._coefficients = [_Coefficients.zero(len(pattern.gaps)) for pattern in self._patterns]

    def cycle(self, penalty: float) -> float:
        """Visit every pattern once. Returns the mean squared change of the filled values."""
        before = self.x.copy()
        for k, pattern in enumerate(self._patterns):
            improved = improve_pattern(
                self.x, self._moments, *pattern, *self._coefficients[k], float(penalty)
            )
            self._coefficients[k] = _Coefficients(*improved)
        return float(np.square(self.x - before).sum()) / self._gap_count

    def settle(self, penalty: float) -> None:
        for _ in range(MOST_CYCLES):
            if self.cycle(penalty) <= TOLERANCE:
                break
