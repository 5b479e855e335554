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

    total = np.zeros((rows.shape[1],) * 2)
    for gram in pool.map(block, gene_blocks(len(rows))):
        total += gram
    return total


def quadratic_forms(rows: np.ndarray, matrix: np.ndarray, pool: Pool) -> np.ndarray:
    """y′Ay for each row."""
    return per_gene(lambda p: np.einsum("ij,ij->i", rows[p] @ matrix, rows[p]), len(rows), pool)
