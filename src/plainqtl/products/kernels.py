"""Kernels that run a `Plan` over tiles: products, quadratic forms and reductions.

`order` lists the steps to run, ascending and with all their inputs. `table` is scratch of
`plan.rows` rows, each one tile wide.
"""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.operands import WIDTH
from plainqtl.products.plan import Plan
from plainqtl.products.reducers import fold
from plainqtl.runtime.jit import bare_kernel, inlined, kernel


@inlined
def _load_tile(tiles: np.ndarray, first: int, count: int, table: np.ndarray, width: int) -> None:
    """Copy `count` rows, from row `first` of all the tiles, to the top of the table."""
    for row in range(count):
        simd.store(table, row * width, simd.load(tiles, (first + row) * width))


@inlined
def _run_step(plan: Plan, step: int, end: int, table: np.ndarray, width: int) -> simd.Lanes:
    """With its terms up to `end`."""
    total = simd.zeros(table)
    for term in range(plan.starts[step], end):
        row = simd.load(table, np.int64(plan.sources[term]) * width)
        total = simd.add_scaled(total, plan.weights[term], row)
    simd.store(table, np.int64(plan.results[step]) * width, total)
    return total


@bare_kernel
def products(
    plan: Plan, order: np.ndarray, tiles: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """out[step, column] ← x′U."""
    count, samples, width = tiles.shape
    for tile in range(count):
        _load_tile(tiles, tile * samples, samples, table, width)
        for step in order:
            total = _run_step(plan, step, plan.starts[step + 1], table, width)
            simd.store(out, (np.int64(step) * count + tile) * width, total)


@kernel
def term_ends(plan: Plan, heights: np.ndarray) -> np.ndarray:
    """[tiles, steps] where each step's terms pass the last sample of each tile of a root."""
    ends = np.empty((len(heights), len(plan.results)), np.uint32)
    for step in range(len(plan.results)):
        term, stop = np.int64(plan.starts[step]), plan.starts[step + 1]
        for tile in range(len(heights)):
            while term < stop and not heights[tile] <= plan.sources[term] < heights[-1]:
                term += 1
            ends[tile, step] = term
    return ends


@bare_kernel
def quadratic_forms(
    plan: Plan,
    order: np.ndarray,
    ends: np.ndarray,
    heights: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ‖Rx‖² to out[step]."""
    first = 0
    for tile in range(len(heights)):
        _load_tile(tiles, first, heights[tile], table, WIDTH)
        for step in order:
            out[step] += simd.sum_of_squares(_run_step(plan, step, ends[tile, step], table, WIDTH))
        first += heights[tile]


@bare_kernel
def reduce_planned(
    plan: Plan,
    order: np.ndarray,
    scales: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    states: tuple,
) -> None:
    """Fold each step's scale·(x′U)² into the reducers' `states`."""
    count, samples, _ = tiles.shape
    for tile in range(count):
        _load_tile(tiles, tile * samples, samples, table, WIDTH)
        for step in order:
            total = _run_step(plan, step, plan.starts[step + 1], table, WIDTH)
            fold(states, step, tile, simd.scaled_square(scales[step], total))


@bare_kernel
def reduce_dense(products: np.ndarray, scales: np.ndarray, first_tile: int, states: tuple) -> None:
    """The same for products that are already made: [variants, whole tiles], a step to a variant."""
    variants, columns = products.shape
    for step in range(variants):
        for tile in range(columns // WIDTH):
            total = simd.load(products, step * columns + tile * WIDTH)
            fold(states, step, first_tile + tile, simd.scaled_square(scales[step], total))
