"""Products with a tall genes x n matrix, a block of genes to each task of the pool."""

from collections.abc import Callable

import numpy as np

from plainqtl.runtime.pool import Pool, spans

_GENES_PER_TASK = 1024


def gene_blocks(genes: int) -> list[slice]:
    return spans(genes, _GENES_PER_TASK)


def per_gene(function: Callable[[slice], np.ndarray], genes: int, pool: Pool) -> np.ndarray:
    return np.concatenate(list(pool.map(function, gene_blocks(genes))))


def weighted_gram(rows: np.ndarray, weights: np.ndarray, pool: Pool) -> np.ndarray:
    """Σ weight · yy′ over the rows."""

    def block(part: slice) -> np.ndarray:
        scaled = rows[part] * np.sqrt(weights[part, None])
        return scaled.T @ scaled

    n = rows.shape[1]
    total = np.zeros((n, n))
    for gram in pool.map(block, gene_blocks(len(rows))):
        total += gram
    return total


def quadratic_forms(rows: np.ndarray, matrix: np.ndarray, pool: Pool) -> np.ndarray:
    """y′Ay for each row."""

    def block(part: slice) -> np.ndarray:
        return np.einsum("ij,ij->i", rows[part] @ matrix, rows[part])

    return per_gene(block, len(rows), pool)
