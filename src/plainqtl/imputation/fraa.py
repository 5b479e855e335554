"""The fixed rank approximation algorithm of Friedland, Niknejad and Chihara (2005).

It fills the gaps so that the squared singular values beyond the first r have the least sum. We
apply it to genes centred on their means, which are free too. Let the rows V be the constant vector
and the r leading right singular vectors, and Q = I − V′V. The objective is Σ y′Qy over the genes,
and each step minimises it twice, so it never rises: over V by an eigendecomposition, then over the
gaps m of each gene, which move by

    −(cI − V_m′V_m)⁻¹ e_m = −(e_m + V_m′ (cI − V_m V_m′)⁻¹ V_m e_m) / c          e = Qy

whichever system is smaller. With c a little above 1, gaps that the observed values leave
undetermined stay where they are.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from plainqtl.errors import InputError
from plainqtl.imputation.gaps import Batch, batches, solve
from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.projection import project

MOST_STEPS = 200
TOLERANCE = 1e-4  # the relative fall of the objective in one step
_EXACT = 1e-22  # per value: an objective that is only rounding
_C = 1 + 1e-9
_GENES_PER_TASK = 2048
_MOST_QUICK_VALUES = 500_000
_RUNG_DIVISOR = 8  # each rank on the ladder is an eighth above the one before


class _Task(NamedTuple):
    genes: slice
    gap_batches: list[Batch]


def is_quick(matrix: GappedMatrix) -> bool:
    return matrix.values.size <= _MOST_QUICK_VALUES and highest_rank(matrix.values) > 0


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    ranks = [1]
    rank = 2
    while rank <= highest_rank(matrix.values):
        ranks.append(rank)
        rank += max(1, rank // _RUNG_DIVISOR)
    return ranks


def highest_rank(values: np.ndarray) -> int:
    genes, samples = values.shape
    return min(genes - 1, samples - 2)


def require_rank(matrix: GappedMatrix, rank: float) -> None:
    highest = highest_rank(matrix.values)
    if rank > highest:
        count, samples = matrix.values.shape
        fix = f"Give --rank of at most {highest}, or" if highest > 0 else "Use"
        raise InputError(
            f"Rank {rank} is too high for {count:,} genes that vary and {samples:,} "
            f"samples. {fix} another --method."
        )


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    require_rank(matrix, max(tunings))
    values = matrix.values.copy()
    for rank in tunings:
        settle(values, matrix.missing, int(rank), pool)
        yield values[genes]


def settle(
    values: np.ndarray,
    missing: np.ndarray,
    rank: int,
    pool: Pool,
    tolerance: float = TOLERANCE,
    most_steps: int = MOST_STEPS,
) -> None:
    """Improve the gaps of `values` in place, until the objective hardly falls."""
    previous = np.inf
    for objective in islice(steps(values, missing, rank, pool), most_steps):
        if objective > (1 - tolerance) * previous or objective < _EXACT * values.size:
            break
        previous = objective


def steps(values: np.ndarray, missing: np.ndarray, rank: int, pool: Pool) -> Iterator[float]:
    """Improve the gaps of `values` in place, for ever. Yields the objective before each step."""
    parts = spans(len(values), _GENES_PER_TASK)
    tasks = [_Task(part, list(batches(missing[part], rank + 1))) for part in parts]

    def move(task: _Task) -> float:
        y = values[task.genes]
        rest = project(y, axes)
        for rows, gaps in task.gap_batches:
            y[rows, gaps] -= _correction(axes.T[gaps], rest[rows, gaps])
        return float(np.vdot(rest, rest))

    while True:
        axes = _leading_axes(values, rank, pool)
        yield sum(pool.map(move, tasks))


def _correction(v: np.ndarray, e: np.ndarray) -> np.ndarray:
    """From [genes, gaps, r + 1] V_m′ and [genes, gaps] e_m."""
    gaps, axes = v.shape[1:]
    if gaps <= axes:
        return solve(_C * np.eye(gaps) - v @ v.mT, e)
    weights = solve(_C * np.eye(axes) - v.mT @ v, np.einsum("gma,gm->ga", v, e))
    return (e + np.einsum("gma,ga->gm", v, weights)) / _C


def _leading_axes(values: np.ndarray, rank: int, pool: Pool) -> np.ndarray:
    """V, from the Gram matrix of the shorter side."""
    genes, samples = values.shape
    centred = values - values.mean(axis=1, keepdims=True)
    tall = centred if genes >= samples else centred.T
    size = tall.shape[1]
    parts = spans(len(tall), _GENES_PER_TASK)
    gram = sum(pool.map(lambda part: tall[part].T @ tall[part], parts))
    _, rising = scipy.linalg.eigh(gram, subset_by_index=(size - rank, size - 1))
    vectors = rising[:, ::-1]
    spanning = vectors if genes >= samples else tall @ vectors
    return np.linalg.qr(np.column_stack([np.ones(samples), spanning])).Q.T
