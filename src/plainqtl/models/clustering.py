"""Seeded k-means++ on the pool, with the same answer for any number of threads.

Distances are found in float32, and again in float64 for the few rows where rounding could matter.
"""

import numpy as np

from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.shapes import many_samples

SMALLEST_CLUSTER = 10
_MOST_ROUNDS = 30
_ROWS_PER_TASK = 2048
_ROUNDING = 1e-4  # of the largest squared length: far more than float32 loses of a distance


def affordable(sizes: tuple[int, ...], genes: int) -> list[int]:
    """The numbers of clusters that leave the mean cluster twice the smallest size allowed."""
    return [size for size in sizes if size <= max(1, genes // (2 * SMALLEST_CLUSTER))]


def cluster_genes(rows: np.ndarray, clusters: int, seed: int, pool: Pool) -> np.ndarray:
    """Labels from 0. A cluster too small to identify its own variance joins its neighbours."""
    points = _Points(rows, pool)
    rng = np.random.default_rng(seed)
    chosen = [int(rng.integers(len(rows)))]
    distances = np.full(len(rows), np.inf)
    while len(chosen) < clusters:
        points.shorten(distances, rows[chosen[-1]])
        if not distances.any():
            break
        chosen.append(rng.choice(len(rows), p=distances / distances.sum()))
    centres = rows[chosen]
    sums = np.zeros_like(centres)
    previous = np.full(len(rows), -1)
    labels = points.nearest(centres)
    for _ in range(_MOST_ROUNDS):
        _move_rows(rows, previous, labels, sums)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        np.divide(sums, sizes, out=centres, where=sizes > 0)
        previous = labels
        labels = points.nearest(centres)
        if np.array_equal(labels, previous):
            break
    sizes = np.bincount(labels, minlength=len(centres))
    large_enough = sizes >= min(SMALLEST_CLUSTER, sizes.max())
    return points.nearest(centres[large_enough])


class _Points:
    def __init__(self, rows: np.ndarray, pool: Pool) -> None:
        self._rows = rows
        self._pool = pool
        self._parts = spans(len(rows), _ROWS_PER_TASK)
        # With many samples, memory is too dear for a copy.
        self._rough = rows if many_samples(rows.shape[1]) else rows.astype(np.float32)
        self._norms = np.einsum("ij,ij->i", rows, rows)
        self._doubt = _ROUNDING * float(self._norms.max())

    def shorten(self, distances: np.ndarray, centre: np.ndarray) -> None:
        """Each row's squared distance ← that to `centre`, if it is less."""
        rough_centre = centre.astype(self._rough.dtype)
        lengths = self._norms + centre @ centre

        def among(part: slice) -> None:
            found = lengths[part] - 2 * (self._rough[part] @ rough_centre)
            if self._rough is not self._rows:
                near = np.flatnonzero(found < distances[part] + self._doubt)
                found[near] = lengths[part][near] - 2 * (self._rows[part][near] @ centre)
            distances[part] = np.clip(found, 0, distances[part])

        self._pool.each(among, self._parts)

    def nearest(self, centres: np.ndarray) -> np.ndarray:
        """Each row's nearest centre."""
        lengths = np.einsum("ij,ij->i", centres, centres)
        rough_lengths = lengths.astype(self._rough.dtype)
        rough_centres = np.ascontiguousarray(-2 * centres.T, self._rough.dtype)

        def among(part: slice) -> np.ndarray:
            less_norms = self._rough[part] @ rough_centres
            less_norms += rough_lengths
            labels = less_norms.argmin(axis=1)
            each = np.arange(len(labels))
            least = less_norms[each, labels]
            less_norms[each, labels] = np.inf
            second = less_norms[each, less_norms.argmin(axis=1)]
            unsure = np.flatnonzero(second <= least + self._doubt)
            exact = lengths - 2 * (self._rows[part][unsure] @ centres.T)
            labels[unsure] = exact.argmin(axis=1)
            return labels

        return np.concatenate(list(self._pool.map(among, self._parts)))


@kernel
def _move_rows(rows: np.ndarray, before: np.ndarray, after: np.ndarray, sums: np.ndarray) -> None:
    """Keep `sums` those of each label's rows. A row that was in none had the label −1."""
    for row in range(len(rows)):
        if before[row] == after[row]:
            continue
        for i in range(rows.shape[1]):
            sums[after[row], i] += rows[row, i]
        if before[row] >= 0:
            for i in range(rows.shape[1]):
                sums[before[row], i] -= rows[row, i]
