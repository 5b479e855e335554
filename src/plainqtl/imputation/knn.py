"""The average of the k nearest genes that are observed in the sample, weighted by 1/distance.

The distance between two genes is their root mean squared difference over the samples that both
have. With y zero in its gaps and o the indicator of what is observed, the sum of squares is

    (y_g²)′o_h + o_g′(y_h²) − 2 y_g′y_h          over o_g′o_h samples

so a block of genes meets all others in two matrix products.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from plainqtl.imputation.matrix import GappedMatrix
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool, spans

_LEAST_OVERLAP = 0.25  # of a gene's observed samples: on a handful, some stranger is always near
_FEWEST_SHARED = 2  # samples
_LEAST_DISTANCE = 1e-3  # as far as float32 can tell
_MOST_GENES_PER_TASK = 256
_PAIRS_PER_TASK = 1 << 22
_MOST_QUICK_WORK = 1e12  # genes² x samples


def is_quick(matrix: GappedMatrix) -> bool:
    return len(matrix.values) * matrix.values.size <= _MOST_QUICK_WORK


def ladder(matrix: GappedMatrix) -> Sequence[float]:
    sizes = (200, 100, 50, 30, 20, 15, 10, 7, 5, 3, 2)
    return [size for size in sizes if size < len(matrix.values)] + [1]


def fills(
    matrix: GappedMatrix, genes: np.ndarray, tunings: Sequence[float], pool: Pool
) -> Iterator[np.ndarray]:
    count, samples = matrix.values.shape
    terms = np.empty((count, 3 * samples), np.float32)
    observed, y, squares = np.split(terms, 3, axis=1)
    observed[:] = ~matrix.missing
    y[:] = matrix.values
    np.square(y, out=squares)
    groups = np.arange(count) if matrix.chromosomes is None else matrix.chromosomes
    sizes, places = np.unique(np.array(tunings, np.int64), return_inverse=True)

    def some_genes(part: slice) -> np.ndarray:
        rows = genes[part]
        shared = observed[rows] @ observed.T
        distances = np.hstack([squares[rows], -2 * y[rows], observed[rows]]) @ terms.T
        distances /= np.maximum(shared, 1)
        np.maximum(distances, _LEAST_DISTANCE**2, out=distances)
        np.sqrt(distances, out=distances)
        own_samples = observed[rows].sum(axis=1, keepdims=True)
        enough = np.maximum(_FEWEST_SHARED, _LEAST_OVERLAP * own_samples)
        left_out = groups[rows, None] == groups
        distances[(shared < enough) | left_out] = np.inf
        order = np.argsort(distances, axis=1)
        return _averages(matrix.values, matrix.missing, rows, distances, order, sizes)

    parts = spans(len(genes), min(_MOST_GENES_PER_TASK, 1 + _PAIRS_PER_TASK // count))
    averages = np.concatenate(list(pool.map(some_genes, parts)))
    for place in places:
        out = matrix.values[genes]
        out[matrix.missing[genes]] = averages[:, place]
        yield out


@kernel
def _averages(
    values: np.ndarray,
    missing: np.ndarray,
    rows: np.ndarray,
    distances: np.ndarray,
    order: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """[gaps, sizes], for rising `sizes`. A gap with too few neighbours takes those it has."""
    out = np.zeros((missing[rows].sum(), len(sizes)))
    cell = 0
    for row in range(len(rows)):
        for sample in range(values.shape[1]):
            if not missing[rows[row], sample]:
                continue
            total = weight = 0.0
            found = place = 0
            for size in range(len(sizes)):
                while found < sizes[size] and place < order.shape[1]:
                    other = order[row, place]
                    place += 1
                    if distances[row, other] == np.inf:
                        place = order.shape[1]
                    elif not missing[other, sample]:
                        total += values[other, sample] / distances[row, other]
                        weight += 1 / distances[row, other]
                        found += 1
                if found:
                    out[cell, size] = total / weight
            cell += 1
    return out
