"""Seeded k-means++ on the pool, with the same answer for any number of threads."""

from typing import NamedTuple

import numpy as np

from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans

SMALLEST_CLUSTER = 10
_MOST_ROUNDS = 30
_ROWS_PER_TASK = 2048


class _Nearest(NamedTuple):
    """For each row, its nearest centre and the squared distance to it."""

    labels: np.ndarray
    distances: np.ndarray


def affordable(sizes: tuple[int, ...], genes: int) -> list[int]:
    """The numbers of clusters that leave the mean cluster twice the smallest size allowed."""
    return [size for size in sizes if size <= max(1, genes // (2 * SMALLEST_CLUSTER))]


def cluster_genes(rows: np.ndarray, clusters: int, seed: int, pool: Pool) -> np.ndarray:
    """Labels from 0. A cluster too small to identify its own variance joins its neighbours."""
    parts = spans(len(rows), _ROWS_PER_TASK)
    norms = np.einsum("ij,ij->i", rows, rows)

    def nearest(centres: np.ndarray) -> _Nearest:
        lengths = np.einsum("ij,ij->i", centres, centres)

        def among(part: slice) -> _Nearest:
            less_norms = lengths - 2 * (rows[part] @ centres.T)
            distances = np.maximum(less_norms.min(axis=1) + norms[part], 0)
            return _Nearest(less_norms.argmin(axis=1), distances)

        found = list(pool.map(among, parts))
        return _Nearest(
            labels=np.concatenate([part.labels for part in found]),
            distances=np.concatenate([part.distances for part in found]),
        )

    rng = np.random.default_rng(seed)
    chosen = [int(rng.integers(len(rows)))]
    distances = np.full(len(rows), np.inf)
    while len(chosen) < clusters:
        newest = rows[chosen[-1:]]
        distances = np.minimum(distances, nearest(newest).distances)
        if not distances.any():
            break
        chosen.append(rng.choice(len(rows), p=distances / distances.sum()))
    centres = rows[chosen]
    labels = nearest(centres).labels
    for _ in range(_MOST_ROUNDS):
        _move_centres(rows, labels, centres)
        previous = labels
        labels = nearest(centres).labels
        if np.array_equal(labels, previous):
            break
    sizes = np.bincount(labels, minlength=len(centres))
    large_enough = sizes >= min(SMALLEST_CLUSTER, sizes.max())
    return nearest(centres[large_enough]).labels


@kernel
def _move_centres(rows: np.ndarray, labels: np.ndarray, centres: np.ndarray) -> None:
    """Each centre to the mean of its rows. One without rows stays where it is."""
    sums = np.zeros_like(centres)
    sizes = np.zeros(len(centres))
    for row in range(len(rows)):
        total = sums[labels[row]]
        for i in range(len(total)):
            total[i] += rows[row, i]
        sizes[labels[row]] += 1
    for centre in range(len(centres)):
        if sizes[centre]:
            for i in range(centres.shape[1]):
                centres[centre, i] = sums[centre, i] / sizes[centre]
