"""The three things that every scan asks of a block of variants, by a plan or by BLAS."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from plainqtl.products import kernels
from plainqtl.products.operands import WIDTH, Root, Vectors, aligned_zeros, root_heights
from plainqtl.products.plan import Plan, make_plan, steps_needed
from plainqtl.products.reducers import Reducer, Steps
from plainqtl.runtime import lapack
from plainqtl.runtime.pool import spans

# A term of a plan costs about as much as 2.5 entries of a dense product.
_DENSE_ABOVE = 0.4
_DENSE_COLUMNS = 16 * WIDTH  # of one product by BLAS


class Products(Protocol):
    """Each method covers the variants `rows` of the block."""

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        """[variants, vectors] x′u, in the vectors' precision."""

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        """[variants] ‖Rx‖²."""

    def reduce(
        self, vectors: Vectors, rows: slice, scales: np.ndarray, reducers: Sequence[Reducer]
    ) -> list[np.ndarray]:
        """For each reducer, [segments, vectors]: what it makes of the variants' scale·(x′u)².

        The vectors are padded to whole tiles. The products are never stored. Equal variants must
        have equal `scales`.
        """


def products_of(dosages: np.ndarray) -> Products:
    plan = make_plan(dosages, int(_DENSE_ABOVE * dosages.size))
    return DenseProducts(dosages) if plan is None else PlannedProducts(plan, dosages.shape[1])


class PlannedProducts:
    """For calls, and for dosages that are mostly whole numbers."""

    def __init__(self, plan: Plan, samples: int) -> None:
        self.plan = plan
        self.samples = samples

    @cached_property
    def _ends(self) -> np.ndarray:
        return kernels.term_ends(self.plan, root_heights(self.samples))

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        order = steps_needed(self.plan, rows.start, rows.stop)
        tiles = vectors.tiles
        by_step = np.empty((len(self.plan.results), len(tiles) * tiles.shape[2]), tiles.dtype)
        kernels.products(self.plan, order, tiles, self._table(tiles), by_step)
        return by_step[self.plan.step_of[rows], : len(vectors)]

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        order = steps_needed(self.plan, rows.start, rows.stop)
        by_step = np.zeros(len(self.plan.results))
        kernels.quadratic_forms(
            self.plan, order, self._ends, root.heights, root.tiles, self._table(root.tiles), by_step
        )
        return by_step[self.plan.step_of[rows]]

    def reduce(
        self, vectors: Vectors, rows: slice, scales: np.ndarray, reducers: Sequence[Reducer]
    ) -> list[np.ndarray]:
        order = steps_needed(self.plan, rows.start, rows.stop)
        tiles = vectors.tiles
        steps = Steps(rows.start, self.plan.step_of[rows], len(self.plan.results))
        states = tuple(reducer.start(steps, len(tiles)) for reducer in reducers)
        table = self._table(tiles)
        kernels.reduce_planned(self.plan, order, steps.gather(scales), tiles, table, states)
        return [state.out for state in states]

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

    def reduce(
        self, vectors: Vectors, rows: slice, scales: np.ndarray, reducers: Sequence[Reducer]
    ) -> list[np.ndarray]:
        dosages = self.dosages[rows]
        steps = Steps(rows.start, np.arange(len(dosages), dtype=np.int32), len(dosages))
        states = tuple(reducer.start(steps, _whole_tiles(len(vectors))) for reducer in reducers)
        for columns in spans(len(vectors), _DENSE_COLUMNS):
            count = columns.stop - columns.start
            products = np.empty((len(dosages), _whole_tiles(count) * WIDTH), np.float32)
            np.matmul(dosages, vectors.rows[columns].T, out=products[:, :count])
            products[:, count:] = 0
            kernels.reduce_dense(products, steps.gather(scales), columns.start // WIDTH, states)
        return [state.out for state in states]


def _whole_tiles(columns: int) -> int:
    return -(-columns // WIDTH)
