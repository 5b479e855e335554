"""Seeded k-means++ on the pool, with the same answer for any number of threads."""

import numpy as np

from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans

SMALLEST_CLUSTER = 10
_MOST_ROUNDS = 30
_ROWS_PER_TASK = 2048


def affordable(sizes: tuple[int, ...], genes: int) -> list[int]:
    """The numbers of clusters that leave the mean cluster twice the smallest size allowed."""
    return [size for size in sizes if size <= max(1, genes // (2 * SMALLEST_CLUSTER))]


def cluster_genes(rows: np.ndarray, clusters: int, seed: int, pool: Pool) -> np.ndarray:
    """Labels from 0. A cluster too small to identify its own variance joins its neighbours."""
    parts, norms = spans(len(rows), _ROWS_PER_TASK), np.einsum("ij,ij->i", rows, rows)

    def nearest(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lengths = np.einsum("ij,ij->i", centres, centres)

        def among(part: slice) -> tuple[np.ndarray, np.ndarray]:
            distances = lengths - 2 * (rows[part] @ centres.T)
            return distances.argmin(axis=1), distances.min(axis=1)

        labels, distances = map(np.concatenate, zip(*pool.map(among, parts), strict=True))
        return labels, np.maximum(distances + norms, 0)

    rng = np.random.default_rng(seed)
    chosen, distances = [int(rng.integers(len(rows)))], np.full(len(rows), np.inf)
    while len(chosen) < clusters:
        distances = np.minimum(distances, nearest(rows[chosen[-1:]])[1])
        if not distances.any():
            break
        chosen.append(rng.choice(len(rows), p=distances / distances.sum()))
    centres = rows[chosen]
    labels = nearest(centres)[0]
    for _ in range(_MOST_ROUNDS):
        _move_centres(rows, labels, centres)
        labels, previous = nearest(centres)[0], labels
        if np.array_equal(labels, previous):
            break
    sizes = np.bincount(labels, minlength=len(centres))
    return nearest(centres[sizes >= min(SMALLEST_CLUSTER, sizes.max())])[0]


@kernel
def _move_centres(rows: np.ndarray, labels: np.ndarray, centres: np.ndarray) -> None:
    sums, sizes = np.zeros_like(centres), np.zeros(len(centres))
    for row in range(len(rows)):
        total = sums[labels[row]]
        for i in range(len(total)):
            total[i] += rows[row, i]
        sizes[labels[row]] += 1
    for centre in range(len(centres)):
        for i in range(centres.shape[1]):
            centres[centre, i] = (
                sums[centre, i] / sizes[centre] if sizes[centre] else centres[centre, i]
            )
