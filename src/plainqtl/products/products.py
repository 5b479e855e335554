"""What scans ask of a block of variants, by a plan or by BLAS."""

from collections.abc import Sequence

import numpy as np

from plainqtl.products import kernels
from plainqtl.products.deviations import Sketch, rounded, sketch, with_deviations
from plainqtl.products.instructions import has_fast_pairs, tiles_in_registers
from plainqtl.products.operands import (
    WIDTH,
    Root,
    Vectors,
    root_heights,
)
from plainqtl.products.operator import Operator
from plainqtl.products.plan import Plan, make_plan, steps_needed
from plainqtl.products.reducers import Layout, Reducer, Steps
from plainqtl.products.split_forms import Thousandths, in_thousandths, narrowed, split_forms
from plainqtl.runtime import lapack
from plainqtl.runtime.aligned import aligned_empty
from plainqtl.runtime.lazy import lazy
from plainqtl.runtime.pool import spans

# With fewer samples, there is little to gain from approximations. With more, int16 is too coarse.
SKETCHED_FROM = 160
NARROW_UP_TO = 1500
_DENSE_ABOVE = 0.25  # terms for each genotype, where BLAS becomes the quicker
_SKETCH_DENSE_ABOVE = 0.6
_SPLIT_UP_TO = 0.08
_LEAST_SPLIT = 0.8  # of the variants must be in thousandths; a missing dosage is not
_MOST_CANCELLATION = 16  # x′x over x′Λx: it magnifies a sketch's errors
_ROUNDING_VARIANCE = 1 / 12  # of each deviation's product in int16
_MOST_ROUNDING = 5e-4  # of the variance of a null x′u
_DENSE_COLUMNS = 15 * WIDTH  # of one product by BLAS; with 16, its rows would share cache sets
_DENSE_CELLS = 1 << 16  # of dosages that are turned to float64 at once


def is_narrow(samples: int) -> bool:
    """Whether `Products.reduce` rounds its vectors to int16."""
    return SKETCHED_FROM <= samples <= NARROW_UP_TO


class Products:
    """Each method covers the variants `rows` of a block of float32 [variants, samples] dosages."""

    def __init__(self, dosages: np.ndarray) -> None:
        self._dosages = dosages
        self._rounded = whole = rounded(dosages)
        self.squares = whole.squares
        self._of_calls = make_plan(whole.calls)
        self._plan = None  # of the exact dosages, if that beats BLAS
        if len(self._of_calls.sources) + whole.deviations.sum() <= _DENSE_ABOVE * dosages.size:
            self._plan = self._extended(np.zeros(len(dosages), np.float32), whole.deviations)

    def _extended(self, limits: np.ndarray, counts: np.ndarray) -> Plan:
        if not counts.any():
            return self._of_calls
        return with_deviations(self._of_calls, self._dosages, self._rounded.calls, limits, counts)

    def linear(self, vectors: Vectors, rows: slice) -> np.ndarray:
        """[variants, vectors] x′u, in the vectors' precision."""
        plan = self._plan
        if plan is None:
            return _dense_linear(self._dosages[rows], vectors.rows)
        order = steps_needed(plan, rows.start, rows.stop)
        tiles = vectors.tiles
        by_step = np.empty((len(plan.results), len(tiles) * tiles.shape[2]), tiles.dtype)
        kernels.products(plan, order, tiles, _table(plan, tiles), by_step)
        return by_step[plan.step_of[rows], : len(vectors)]

    def operator(self, rows: slice) -> Operator:
        return Operator(self._dosages, self._plan, rows)

    def quadratic(self, root: Root, rows: slice) -> np.ndarray:
        """[variants] ‖Rx‖²."""
        plan = self._plan
        if plan is None:
            return (
                self._split_forms(root, rows)
                if self._splits
                else _dense_forms(self._dosages[rows], root)
            )
        table = aligned_empty((plan.rows, tiles_in_registers() * WIDTH), np.float32)
        return kernels.quadratic_forms(
            plan, rows.start, rows.stop, self._firsts, root.heights, root.tiles, table
        )

    @lazy
    def _firsts(self) -> np.ndarray:
        plan = self._plan or self._of_calls
        return kernels.first_terms(plan, root_heights(self._dosages.shape[1]))

    @lazy
    def _thousandths(self) -> Thousandths:
        return in_thousandths(self._dosages, self._rounded.calls)

    @lazy
    def _splits(self) -> bool:
        """Whether `split_forms` is the quickest way."""
        has_short_plan = len(self._of_calls.sources) <= _SPLIT_UP_TO * self._dosages.size
        if self._dosages.shape[1] < SKETCHED_FROM or not (has_short_plan and has_fast_pairs()):
            return False
        return bool(np.isfinite(self._thousandths.lengths).mean() >= _LEAST_SPLIT)

    def _split_forms(self, root: Root, rows: slice) -> np.ndarray:
        plan, narrow = self._of_calls, narrowed(root)
        forms = split_forms(
            plan,
            steps_needed(plan, rows.start, rows.stop),
            self._firsts,
            root.heights,
            root.tiles,
            _table(plan, root.tiles),
            narrow,
            self._thousandths.values,
            rows.start,
            plan.step_of[rows],
        )
        unfit = self._thousandths.lengths[rows] > narrow.longest_deviation
        if unfit.any():
            forms[unfit] = _dense_forms(self._dosages[rows][unfit], root)
        return forms

    def reduce(
        self, vectors: Vectors, rows: slice, scales: np.ndarray, reducers: Sequence[Reducer]
    ) -> list[np.ndarray]:
        """What each reducer makes of the variants' scale·(x′u)².

        This is for null samples: from `SKETCHED_FROM` samples on, x′u is approximate. How a variant
        is treated depends on itself alone, not on its block.
        The products are never stored. `scales` must be finite, not negative, and equal for equal
        variants.
        """
        samples = self._dosages.shape[1]
        plan, planned_scales = self._plan, scales
        step_of = np.full(len(scales), -1, np.int32) if plan is None else plan.step_of[rows]
        if samples >= SKETCHED_FROM:
            plan, sketched = self._sketched
            weights = scales * vectors.longest**2  # about 1 / x′Λx
            is_unfit = weights * self.squares[rows] > _MOST_CANCELLATION
            if is_narrow(samples):
                unit = vectors.narrow.unit / vectors.longest
                rounding = sketched.deviations[rows] * _ROUNDING_VARIANCE * unit**2
                is_unfit |= weights * samples * rounding > _MOST_ROUNDING
            step_of = np.where(is_unfit, np.int32(-1), plan.step_of[rows])
            planned_scales = scales * sketched.gains[rows]

        is_dense = step_of < 0
        if plan is None or is_dense.all():
            return self._reduce_dense(vectors, rows, is_dense, scales, reducers)
        steps = Steps(rows.start, step_of, len(plan.results))
        order = steps_needed(plan, rows.start, rows.stop)
        by_step = steps.gather(planned_scales)
        results = _reduce_planned(plan, order, steps, by_step, vectors, reducers)
        if is_dense.any():
            others = self._reduce_dense(vectors, rows, is_dense, scales, reducers)
            for reducer, result, other in zip(reducers, results, others, strict=True):
                reducer.join(result, other, out=result)
        return results

    @lazy
    def _sketched(self) -> tuple[Plan, Sketch]:
        """A plan without the small deviations."""
        own = sketch(self._dosages, self._rounded)
        is_dense = own.deviations > _SKETCH_DENSE_ABOVE * self._dosages.shape[1]
        return self._extended(own.limits, np.where(is_dense, -1, own.deviations)), own

    def _reduce_dense(
        self,
        vectors: Vectors,
        rows: slice,
        chosen: np.ndarray,
        scales: np.ndarray,
        reducers: Sequence[Reducer],
    ) -> list[np.ndarray]:
        """Of the `chosen` among these rows."""
        dosages = self._dosages[rows] if chosen.all() else self._dosages[rows][chosen]
        step_of = np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int32)
        steps = Steps(rows.start, step_of, len(dosages))
        layout = Layout(steps.gather(scales), np.float32, _whole_tiles(len(vectors)))
        states = _start(reducers, steps, layout)
        for columns in spans(len(vectors), _DENSE_COLUMNS):
            count = columns.stop - columns.start
            products = np.empty((len(dosages), _whole_tiles(count) * WIDTH), np.float32)
            np.matmul(dosages, vectors.rows[columns].T, out=products[:, :count])
            products[:, count:] = 0
            kernels.reduce_dense(products, columns.start // WIDTH, states)
        return _results(states, vectors)


def _reduce_planned(
    plan: Plan,
    order: np.ndarray,
    steps: Steps,
    scales: np.ndarray,
    vectors: Vectors,
    reducers: Sequence[Reducer],
) -> list[np.ndarray]:
    """`scales` are by step."""
    if is_narrow(vectors.rows.shape[1]):
        tiles, unit, _ = vectors.narrow
        scales = scales * np.float32(unit**2)
        states = _start(reducers, steps, Layout(scales, np.int16, len(tiles)))
        weights = kernels.narrow_weights(plan)
        kernels.reduce_narrow(plan, weights, order, scales, tiles, _table(plan, tiles), states)
    else:
        tiles = vectors.tiles
        states = _start(reducers, steps, Layout(scales, np.float32, len(tiles)))
        kernels.reduce_planned(plan, order, scales, tiles, _table(plan, tiles), states)
    return _results(states, vectors)


def _start(reducers: Sequence[Reducer], steps: Steps, layout: Layout) -> tuple:
    return tuple(reducer.start(steps, layout) for reducer in reducers)


def _results(states: tuple, vectors: Vectors) -> list[np.ndarray]:
    return [state.out[..., : len(vectors)] for state in states]


def _dense_forms(dosages: np.ndarray, root: Root) -> np.ndarray:
    whitened = dosages.copy()
    lapack.apply_root(root.matrix(), whitened)
    return np.einsum("ij,ij->i", whitened, whitened).astype(np.float64)


def _dense_linear(dosages: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if vectors.dtype == dosages.dtype:
        return dosages @ vectors.T
    out = np.empty((len(dosages), len(vectors)))
    for part in spans(len(dosages), max(WIDTH, _DENSE_CELLS // dosages.shape[1])):
        np.matmul(dosages[part].astype(float), vectors.T, out=out[part])
    return out


def _table(plan: Plan, tiles: np.ndarray) -> np.ndarray:
    return aligned_empty((plan.rows, tiles.shape[-1]), tiles.dtype)


def _whole_tiles(columns: int) -> int:
    return -(-columns // WIDTH)
