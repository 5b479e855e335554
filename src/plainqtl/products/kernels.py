"""Kernels that run a `Plan` over tiles: products, quadratic forms and reductions.

`order` lists the steps to run, ascending and with all their inputs. `table` is scratch of
`plan.rows` rows, each one tile wide unless a kernel says otherwise.
"""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.instructions import FRACTION_BITS
from plainqtl.products.operands import NARROW_WIDTH, WIDTH
from plainqtl.products.plan import Plan, steps_needed
from plainqtl.products.reducers import finish, fold
from plainqtl.runtime.aligned import LINE_BYTES
from plainqtl.runtime.jit import bare_kernel, inlined, kernel, prefetch

_LINES_IN_ROW = simd.LANE_BYTES // LINE_BYTES


@inlined
def load_tile(tiles: np.ndarray, first: int, count: int, table: np.ndarray, width: int) -> None:
    """Copy `count` rows, from row `first` of all the tiles, to the top of the table."""
    for row in range(count):
        simd.store(table, row * width, simd.load(tiles, (first + row) * width))


@inlined
def _fetch_ahead(tiles: np.ndarray, first: int, count: int, index: int, width: int) -> None:
    """Each step asks for one cache line of the next tile, so that `load_tile` need not wait."""
    line = min(index, count * _LINES_IN_ROW)
    prefetch(tiles, first * width + line * (width // _LINES_IN_ROW))


@inlined
def _hidden_one(table: np.ndarray, width: int) -> np.uint64:
    """A 1 that LLVM cannot see. With a plain 1 it unrolls a loop, whose two ends mispredict."""
    return np.uint64(table.shape[1] // width)


@inlined
def run_step(plan: Plan, step: int, first: int, table: np.ndarray, zeros: simd.Lanes) -> simd.Lanes:
    """With its terms from `first` on. The table is as wide as the `zeros`."""
    total = zeros
    width = simd.count(zeros)
    one = _hidden_one(table, width)
    term = np.uint64(first)
    while term < plan.starts[step + 1]:
        row = simd.load_like(table, np.int64(plan.sources[term]) * width, zeros)
        total = simd.add_scaled(total, plan.weights[term], row)
        term += one
    simd.store(table, np.int64(plan.results[step]) * width, total)
    return total


@bare_kernel
def products(
    plan: Plan, order: np.ndarray, tiles: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """out[step, column] ← x′U."""
    count, samples, width = tiles.shape
    for tile in range(count):
        load_tile(tiles, tile * samples, samples, table, width)
        for step in order:
            total = run_step(plan, step, plan.starts[step], table, simd.zeros(table))
            simd.store(out, (np.int64(step) * count + tile) * width, total)


@kernel
def first_terms(plan: Plan, heights: np.ndarray) -> np.ndarray:
    """[tiles, steps] where each step's terms come to the samples that a tile of a root has."""
    firsts = np.empty((len(heights), len(plan.results)), np.uint32)
    for step in range(len(plan.results)):
        term, stop = np.int64(plan.starts[step]), plan.starts[step + 1]
        for tile in range(len(heights) - 1, -1, -1):
            while term < stop and heights[tile] <= plan.sources[term] < heights[-1]:
                term += 1
            firsts[tile, step] = term
    return firsts


@kernel
def quadratic_forms(
    plan: Plan,
    start: int,
    stop: int,
    firsts: np.ndarray,
    heights: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """‖Rx‖² of variants start to stop. The table is `tiles_in_registers` tiles wide."""
    by_step = np.zeros(len(plan.results))
    _add_squares(plan, steps_needed(plan, start, stop), firsts, heights, tiles, table, by_step)
    out = np.empty(stop - start)
    for variant in range(start, stop):
        out[variant - start] = by_step[plan.step_of[variant]]
    return out


@bare_kernel
def _add_squares(
    plan: Plan,
    order: np.ndarray,
    firsts: np.ndarray,
    heights: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    zeros = simd.widest_zeros(table)
    width = simd.count(zeros)
    abreast = width // WIDTH
    first = 0
    for tallest in range((len(heights) - 1) % abreast, len(heights), abreast):
        # These tiles side by side, with zeros below the shorter ones.
        for place in range(abreast):
            tile = tallest - (abreast - 1) + place
            height = heights[tile] if tile >= 0 else 0
            for row in range(heights[tallest]):
                own = simd.load(tiles, (first + row) * WIDTH) if row < height else simd.zeros(table)
                simd.store(table, row * width + place * WIDTH, own)
            first += height
        for index, step in enumerate(order):
            _fetch_ahead(tiles, first, abreast * (heights[tallest] + width), index, WIDTH)
            total = run_step(plan, step, firsts[tallest, step], table, zeros)
            out[step] += simd.sum_of_squares(total)


@bare_kernel
def reduce_planned(
    plan: Plan,
    order: np.ndarray,
    scales: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    states: tuple,
) -> None:
    """Fold x′U into the reducers' `states`, for each step that has a scale."""
    count, samples, _ = tiles.shape
    for tile in range(count):
        load_tile(tiles, tile * samples, samples, table, WIDTH)
        for step in order:
            run_step(plan, step, plan.starts[step], table, simd.zeros(table))
            if scales[step]:
                fold(states, step, table, np.int64(plan.results[step]) * WIDTH)
        finish(states, tile, 0, simd.zeros(table))


@bare_kernel
def reduce_narrow(
    plan: Plan,
    weights: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    states: tuple,
) -> None:
    """The same in int16. `weights` are those of `narrow_weights`."""
    count, samples, _ = tiles.shape
    one = _hidden_one(table, NARROW_WIDTH)
    piece = simd.piece(table)
    for tile in range(count):
        load_tile(tiles, tile * samples, samples, table, NARROW_WIDTH)
        for index, step in enumerate(order):
            _fetch_ahead(tiles, (tile + 1) * samples, samples, index, NARROW_WIDTH)
            total = simd.zeros(table)
            term = np.uint64(plan.starts[step])
            while term < plan.wholes[step]:
                row = simd.load(table, np.int64(plan.sources[term]) * NARROW_WIDTH)
                total = simd.add_fraction(total, weights[term], row)
                term += one
            while term < plan.starts[step + 1]:
                row = simd.load(table, np.int64(plan.sources[term]) * NARROW_WIDTH)
                total = simd.add_scaled(total, weights[term], row)
                term += one
            result = np.int64(plan.results[step]) * NARROW_WIDTH
            simd.store(table, result, total)
            if scales[step]:
                fold(states, step, table, result)
        for lane in range(0, table.shape[1], simd.count(piece)):
            finish(states, tile, lane, piece)


@kernel
def narrow_weights(plan: Plan) -> np.ndarray:
    """As int16: whole numbers as they are, and fractions in units of 2⁻¹⁵."""
    weights = np.empty(len(plan.weights), np.int16)
    for step in range(len(plan.results)):
        for term in range(plan.starts[step], plan.wholes[step]):
            weights[term] = np.rint(plan.weights[term] * (1 << FRACTION_BITS))
        for term in range(plan.wholes[step], plan.starts[step + 1]):
            weights[term] = plan.weights[term]
    return weights


@bare_kernel
def reduce_dense(products: np.ndarray, first_tile: int, states: tuple) -> None:
    """The same for products that are already made: [variants, whole tiles], a step to a variant."""
    variants, columns = products.shape
    for tile in range(columns // WIDTH):
        for step in range(variants):
            fold(states, step, products, step * columns + tile * WIDTH)
        finish(states, first_tile + tile, 0, simd.zeros(products))
