"""The three things that every scan asks of a block of variants, by a plan or by BLAS."""

from functools import cached_property
from typing import Protocol

import numpy as np

from plainqtl.products import sparse_kernels
from plainqtl.products.operands import WIDTH, Root, Vectors, aligned_zeros, root_heights
from plainqtl.products.plan import Plan, make_plan, steps_needed
from plainqtl.runtime import lapack
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import spans

# A term of a plan costs about as much as 2.5 entries of a dense product.
_DENSE_ABOVE = 0.4


class Products(Protocol):
    """Each method covers the variants `rows` of the block."""

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        """[variants, vectors] x′u, in the vectors' precision."""

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        """[variants] ‖Rx‖²."""

    def maxima(self, vectors: Vectors, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """[segments, vectors] the largest weight·(x′u)² between consecutive `edges`.

        `weights` belongs to the variants from the first edge to the last; equal variants must have
        equal weights.
        """


def products_of(dosages: np.ndarray) -> Products:
    plan = make_plan(dosages, int(_DENSE_ABOVE * dosages.size))
    return DenseProducts(dosages) if plan is None else PlannedProducts(plan, dosages.shape[1])


class PlannedProducts:
    """For calls, and for dosages that are mostly whole numbers."""

    def __init__(self, plan: Plan, samples: int) -> None:
        self.plan, self.samples = plan, samples

    @cached_property
    def _ends(self) -> np.ndarray:
        return sparse_kernels.term_ends(self.plan, root_heights(self.samples))

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        order, tiles = steps_needed(self.plan, rows.start, rows.stop), vectors.tiles
        by_step = np.empty((len(self.plan.results), len(tiles) * tiles.shape[2]), tiles.dtype)
        sparse_kernels.products(self.plan, order, tiles, self._table(tiles), by_step)
        return by_step[self.plan.step_of[rows], : len(vectors)]

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        order = steps_needed(self.plan, rows.start, rows.stop)
        by_step = np.zeros(len(self.plan.results))
        sparse_kernels.quadratic_forms(
            self.plan, order, self._ends, root.heights, root.tiles, self._table(root.tiles), by_step
        )
        return by_step[self.plan.step_of[rows]]

    def maxima(self, vectors: Vectors, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
        order, tiles = steps_needed(self.plan, edges[0], edges[-1]), vectors.tiles
        segments = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        lists = sparse_kernels.segments_by_step(self.plan, edges[0], segments, weights)
        out = aligned_zeros((len(edges) - 1, len(tiles) * WIDTH), np.float32)
        sparse_kernels.segment_maxima(self.plan, order, *lists, tiles, self._table(tiles), out)
        return out[:, : len(vectors)]

    def _table(self, tiles: np.ndarray) -> np.ndarray:
        return aligned_zeros((self.plan.rows, tiles.shape[-1]), tiles.dtype)


class DenseProducts:
    """For dosages that differ from their neighbours in most samples."""

    def __init__(self, dosages: np.ndarray) -> None:
        self.dosages = dosages

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        return self.dosages[rows] @ vectors.rows.T

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        whitened = self.dosages[rows].copy()
        lapack.apply_root(root.matrix(), whitened)
        return np.einsum("ij,ij->i", whitened, whitened).astype(np.float64)

    def maxima(self, vectors: Vectors, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
        out = np.empty((len(edges) - 1, len(vectors)), np.float32)
        dosages, scales = self.dosages[edges[0] : edges[-1]], weights.astype(np.float32)
        for columns in spans(len(vectors), 1024):
            products = dosages @ vectors.rows[columns].T
            out[:, columns] = _reduce_segments(products, scales, edges - edges[0])
        return out


@kernel
def _reduce_segments(products: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    out = np.zeros((len(edges) - 1, products.shape[1]), np.float32)
    for segment in range(len(out)):
        best = out[segment]
        for variant in range(edges[segment], edges[segment + 1]):
            row, weight = products[variant], weights[variant]
            for column in range(len(row)):
                square = weight * row[column] * row[column]
                best[column] = square if square > best[column] else best[column]
    return out
