"""MissPA (Städler and Bühlmann): `misspalasso` without its penalty, in that module's symbols.

Each pattern's regressions are then least squares, and are solved outright:

    B = T⁻ᵏ_mo (T⁻ᵏ_oo)⁻¹          Σ_k = (T⁻ᵏ_mm − B T⁻ᵏ_om) / n

Both come from the Cholesky factor of T⁻ᵏ with o ordered before m. The cycles climb the likelihood
of the observed values under one multivariate normal, and end where EM does: at a stationary point.
That holds only while the covariance stays regular, which takes many more samples than genes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from plainqtl.errors import InputError
from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.imputation.patterns import Pattern, patterns
from plainqtl.runtime.pool import Pool

MOST_CYCLES = 500
TOLERANCE = 1e-10  # the squared change of the filled values in one cycle, per value
_SINGULAR = 1e-7  # the share of a gene's variance that the others leave


def is_quick(matrix: GappedMatrix) -> bool:
    """`auto` has `misspalasso`, whose least penalty comes close, and which is always defined."""
    return False


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    return [0]


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    _require_enough_samples(matrix.missing)
    x = np.column_stack([matrix.values.T, np.ones(matrix.values.shape[1])])
    moments = x.T @ x
    all_patterns = patterns(matrix.missing)
    for _ in range(MOST_CYCLES):
        before = x.copy()
        for pattern in all_patterns:
            _improve(x, moments, pattern)
        if np.square(x - before).sum() <= TOLERANCE * matrix.missing.sum():
            break
    else:
        raise _undefined(f"it has not settled in {MOST_CYCLES} cycles, as too little is observed")
    for _ in tunings:
        yield x.T[genes]


def _improve(x: np.ndarray, moments: np.ndarray, pattern: Pattern) -> None:
    """Update X, T and the pattern's sum of Σ, in place."""
    samples, gaps, spread = pattern
    among_gaps = np.ix_(gaps, gaps)
    own = x[samples]
    moments -= own.T @ own
    moments[among_gaps] -= spread

    observed = np.delete(np.arange(len(moments)), gaps)
    order = np.concatenate([observed, gaps])
    root = _regular_root(moments[np.ix_(order, order)])
    count = len(observed)
    whitened = scipy.linalg.solve_triangular(
        root[:count, :count], own[:, observed].T, lower=True, check_finite=False
    )
    own[:, gaps] = (root[count:, :count] @ whitened).T
    rest = root[count:, count:]
    spread[:] = rest @ rest.T * len(samples) / (len(x) - len(samples))

    x[samples] = own
    moments += own.T @ own
    moments[among_gaps] += spread


def _regular_root(moments: np.ndarray) -> np.ndarray:
    root, failed = scipy.linalg.lapack.dpotrf(moments, lower=True)
    if failed or (np.square(root.diagonal()) <= _SINGULAR * moments.diagonal()).any():
        raise _undefined(
            "the other genes predict some gene exactly, so the likelihood has no maximum. Genes "
            "may be copies or sums of others, or too few samples may have them together"
        )
    return root


def _require_enough_samples(missing: np.ndarray) -> None:
    observed = ~missing
    fewest = observed.sum(axis=1).min()
    if fewest <= len(missing):
        raise _undefined(
            f"it needs each gene in more samples than there are genes, but {len(missing):,} genes "
            f"vary and one has {fewest:,} values"
        )
    if not (observed @ observed.T).all():
        raise _undefined("two genes share no sample, so nothing tells their covariance")


def _undefined(cause: str) -> InputError:
    return InputError(
        f"--method misspa is not defined for this matrix: {cause}. Use --method misspalasso or "
        "conditional."
    )
