"""Gram matrices too large for one thread, or for a second copy of their rows."""

from functools import partial

import numpy as np

from plainqtl.runtime import lapack
from plainqtl.runtime.pool import Pool, spans

_GENES_AT_ONCE = 1024
_BAND = 1024  # rows of the matrix to a task


def add_sample_gram(matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray, pool: Pool) -> None:
    """The lower triangle of `matrix` gains Σ weight · yy′, in its own precision."""

    def add_band(scaled: np.ndarray, band: slice) -> None:
        own = scaled[:, band]
        lapack.add_outer_products(matrix[band, band], own)
        if band.start:
            lapack.add_cross_products(matrix[band, : band.start], own, scaled[:, : band.start])

    genes = np.flatnonzero(weights)
    widest_first = spans(len(matrix), _BAND)[::-1]
    for part in spans(len(genes), _GENES_AT_ONCE):
        scaled = rows[genes[part]]
        scaled *= np.sqrt(weights[genes[part], None])
        pool.each(partial(add_band, scaled.astype(matrix.dtype, copy=False)), widest_first)


def sample_gram(rows: np.ndarray, weights: np.ndarray, dtype: type, pool: Pool) -> np.ndarray:
    """The lower triangle of Σ weight · yy′."""
    matrix: np.ndarray = np.zeros((rows.shape[1],) * 2, dtype)
    add_sample_gram(matrix, rows, weights, pool)
    return matrix


def gene_gram(rows: np.ndarray, pool: Pool) -> np.ndarray:
    """YY′, genes x genes."""
    matrix = np.empty((len(rows),) * 2)

    def fill(block: tuple[slice, slice]) -> None:
        first, second = block
        products = rows[first] @ rows[second].T
        matrix[first, second] = products
        matrix[second, first] = products.T

    bands = spans(len(rows), _BAND)
    pool.each(fill, [(first, second) for i, first in enumerate(bands) for second in bands[i:]])
    return matrix
