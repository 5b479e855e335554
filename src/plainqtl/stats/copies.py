"""Samples with nearly the same expression. No covariates are removed, as copies' may differ."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plainqtl.runtime.pool import spans

_FEWEST_GENES = 100
_MOST_GENES = 500
_NEIGHBOUR = 10  # the distance to this one is ordinary, even among copies or within a batch
_NEARLY_SAME = 0.05  # of that squared distance, for the median sample
_SAMPLES_AT_ONCE = 512


def telling_genes(usable: np.ndarray) -> np.ndarray:
    """As many of these genes as are needed, evenly spaced."""
    count = min(len(usable), _MOST_GENES)
    return usable[np.arange(count) * len(usable) // max(1, count)]


def near_copies(values: np.ndarray) -> list[list[int]]:
    """The sets of columns of [genes, samples] that hardly differ."""
    genes, samples = values.shape
    if genes < _FEWEST_GENES:
        return []
    centred = values - values.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    places = (centred / np.where(spread > 0, spread, 1)).T.astype(np.float32)
    neighbours, distances = _nearest(places, min(_NEIGHBOUR, samples // 2))
    own, rank = np.nonzero(distances < _NEARLY_SAME * np.median(distances.max(axis=1)))
    links = sparse.csr_array((np.ones(len(own)), (own, neighbours[own, rank])), (samples, samples))
    labels = connected_components(links, directed=False)[1]
    shared = np.flatnonzero(np.bincount(labels) > 1)
    return [np.flatnonzero(labels == label).tolist() for label in shared]


def _nearest(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row: itself and its `count` nearest, in no order, and their squared distances."""
    squares = np.square(places).sum(axis=1)
    neighbours, distances = [], []
    for rows in spans(len(places), _SAMPLES_AT_ONCE):
        to_all = squares[rows, None] + squares - 2 * places[rows] @ places.T
        nearest = np.argpartition(to_all, count, axis=1)[:, : count + 1].copy()
        neighbours.append(nearest)
        distances.append(np.take_along_axis(to_all, nearest, axis=1))
    return np.concatenate(neighbours), np.concatenate(distances)
