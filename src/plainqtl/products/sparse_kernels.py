"""Kernels that run a `Plan` over tiles: products, quadratic forms and null maxima.

`order` lists the steps to run, ascending and with all their inputs. `table` is scratch of
`plan.rows` rows, each one tile wide.
"""

import numpy as np

from plainqtl.products import simd as lanes
from plainqtl.products.operands import WIDTH
from plainqtl.products.plan import Plan
from plainqtl.runtime.jit import bare_kernel, inlined, kernel


@inlined
def _load_tile(tiles: np.ndarray, first: int, count: int, table: np.ndarray, width: int) -> None:
    """Copy `count` rows, from row `first` of all the tiles, to the top of the table."""
    for row in range(count):
        lanes.store(table, row * width, lanes.load(tiles, (first + row) * width))


@inlined
def _run_step(plan: Plan, step: int, end: int, table: np.ndarray, width: int) -> lanes.Lanes:
    """With its terms up to `end`."""
    total = lanes.zeros(table)
    for term in range(plan.starts[step], end):
        row = lanes.load(table, np.int64(plan.sources[term]) * width)
        total = lanes.add_scaled(total, plan.weights[term], row)
    lanes.store(table, np.int64(plan.results[step]) * width, total)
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
            lanes.store(out, (np.int64(step) * count + tile) * width, total)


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
            out[step] += lanes.sum_of_squares(_run_step(plan, step, ends[tile, step], table, WIDTH))
        first += heights[tile]


@kernel
def segments_by_step(
    plan: Plan, start: int, segments: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step, the distinct segments that hold its variants, as linked lists; and its weight.

    `segments` and `weights` belong to the variants from `start` on. A list's entry is
    (segment, next entry), and -1 ends it.
    """
    heads = np.full(len(plan.results), -1, np.int32)
    entries = np.empty((len(segments), 2), np.int32)
    step_weights = np.zeros(len(heads), np.float32)
    for index in range(len(segments)):
        step = plan.step_of[start + index]
        if heads[step] < 0 or entries[heads[step], 0] != segments[index]:
            entries[index, 0], entries[index, 1] = segments[index], heads[step]
            heads[step], step_weights[step] = index, weights[index]
    return heads, entries, step_weights


@bare_kernel
def segment_maxima(
    plan: Plan,
    order: np.ndarray,
    heads: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[segment, column] ← the largest weight·(x′U)² among the segment's variants."""
    count, samples, _ = tiles.shape
    for tile in range(count):
        _load_tile(tiles, tile * samples, samples, table, WIDTH)
        for step in order:
            total = _run_step(plan, step, plan.starts[step + 1], table, WIDTH)
            entry = heads[step]
            while entry >= 0:
                place = (np.int64(entries[np.uint32(entry), 0]) * count + tile) * WIDTH
                square = lanes.scaled_square(weights[step], total)
                lanes.store(out, place, lanes.maximum(square, lanes.load(out, place)))
                entry = entries[np.uint32(entry), 1]
