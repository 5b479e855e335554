"""FRAA within clusters of genes, as its paper proposes.

A rough FRAA of the whole matrix lets the genes be clustered. Then each cluster is filled again by
its own FRAA, whose few axes need only suit genes that are alike. Only the first few steps
involve the whole matrix, and the clusters run side by side.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from plainqtl.imputation import fraa
from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.models.clustering import cluster_genes
from plainqtl.runtime.pool import Pool

GENES_PER_CLUSTER = 1000
_ROUGH_RANK = 10
_ROUGH_STEPS = 3
_TOLERANCE = 3e-3
_GENES_PER_AXIS = 4  # at least, or a small cluster's axes would be its genes themselves
_RANKS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)
_MOST_QUICK_VALUES = 2_000_000  # on real data, it has not earned a longer wait


def is_quick(matrix: GappedMatrix) -> bool:
    has_clusters = len(matrix.values) >= 2 * GENES_PER_CLUSTER
    return has_clusters and matrix.values.size <= _MOST_QUICK_VALUES and _highest(matrix.values) > 0


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    return [rank for rank in _RANKS if rank <= max(1, _highest(matrix.values))]


def _highest(values: np.ndarray) -> int:
    return min(fraa.highest_rank(values), max(1, len(values) // _GENES_PER_AXIS))


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    fraa.require_rank(matrix, max(tunings))
    values = matrix.values.copy()
    labels = clusters(values, matrix.missing, pool)

    def fill_cluster(rank: int, label: int) -> None:
        members = labels == label
        own = values[members]
        alone = Pool(1)  # the clusters already take the threads
        fraa.settle(own, matrix.missing[members], min(rank, _highest(own)), alone, _TOLERANCE)
        values[members] = own

    for rank in tunings:
        pool.each(partial(fill_cluster, int(rank)), np.unique(labels[genes]))
        yield values[genes]


def clusters(values: np.ndarray, missing: np.ndarray, pool: Pool) -> np.ndarray:
    """Each gene's label. The gaps of `values` are filled roughly, in place."""
    rank = max(1, min(_ROUGH_RANK, _highest(values), values.shape[1] // 10))
    fraa.settle(values, missing, rank, pool, most_steps=_ROUGH_STEPS)
    return cluster_genes(values, max(1, len(values) // GENES_PER_CLUSTER), 0, pool)
