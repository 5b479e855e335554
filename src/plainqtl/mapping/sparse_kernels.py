"""Kernels that run a `Plan` over tiles: products, quadratic forms and null maxima.

`order` lists the nodes to evaluate, ascending and closed under references. `recent` is scratch for
the last RECENT nodes' results.
"""

import numpy as np

from plainqtl.mapping import lanes
from plainqtl.mapping.operands import WIDTH
from plainqtl.mapping.plan import RECENT, REFERENCES, Plan
from plainqtl.runtime.jit import bare_kernel, inlined, kernel


@inlined
def _evaluate(
    plan: Plan, node: int, end: int, tiles: np.ndarray, top: int, recent: np.ndarray, width: int
) -> lanes.Lanes:
    """One node's product with the tile that starts at element `top`, from its terms up to `end`."""
    total = lanes.zeros(tiles)
    for term in range(plan.starts[node], end):
        row = lanes.load(tiles, top + np.int64(plan.samples[term]) * width)
        total = lanes.add_scaled(total, plan.deltas[term], row)
    for reference in range(REFERENCES):
        slot = np.int64(plan.references[node, reference]) & (RECENT - 1)
        row = lanes.load(recent, slot * width)
        total = lanes.add_scaled(total, plan.signs[node, reference], row)
    lanes.store(recent, (np.int64(node) & (RECENT - 1)) * width, total)
    return total


@inlined
def _fetch_ahead(tiles: np.ndarray, place: int, stop: int) -> int:
    """Bring a little more of the next tile into the cache while this one is in use."""
    if place < stop:
        lanes.prefetch(tiles, place)
        lanes.prefetch(tiles, place + 16)
    return place + 32


@bare_kernel
def products(
    plan: Plan, order: np.ndarray, tiles: np.ndarray, recent: np.ndarray, out: np.ndarray
) -> None:
    """out[node, column] ← x′U."""
    count, samples, width = tiles.shape
    for tile in range(count):
        top = tile * samples * width
        for node in order:
            total = _evaluate(plan, node, plan.starts[node + 1], tiles, top, recent, width)
            lanes.store(out, (np.int64(node) * count + tile) * width, total)


@kernel
def term_ends(plan: Plan, heights: np.ndarray) -> np.ndarray:
    """[tiles, nodes] where each node's terms pass the last sample of each tile of a root."""
    ends = np.empty((len(heights), len(plan.references)), np.uint32)
    for node in range(len(plan.references)):
        term = np.int64(plan.starts[node])
        for tile in range(len(heights)):
            while term < plan.starts[node + 1] and plan.samples[term] < heights[tile]:
                term += 1
            ends[tile, node] = term
    return ends


@bare_kernel
def quadratic_forms(
    plan: Plan,
    order: np.ndarray,
    ends: np.ndarray,
    heights: np.ndarray,
    tiles: np.ndarray,
    recent: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ‖Rx‖² to out[node]."""
    top = 0
    for tile in range(len(heights)):
        following = ahead = top + heights[tile] * WIDTH
        stop = following + (heights[tile] + WIDTH) * WIDTH
        for node in order:
            ahead = _fetch_ahead(tiles, ahead, stop)
            total = _evaluate(plan, node, ends[tile, node], tiles, top, recent, WIDTH)
            out[node] += lanes.sum_of_squares(total)
        top = following


@kernel
def segments_by_node(
    plan: Plan, start: int, segments: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node, the distinct segments that hold a copy of it, as linked lists; and its weight.

    `segments` and `weights` belong to the variants from `start` on. A list's entry is
    (segment, next entry), and -1 ends it.
    """
    heads = np.full(len(plan.references), -1, np.int32)
    entries = np.empty((len(segments), 2), np.int32)
    node_weights = np.zeros(len(heads), np.float32)
    for index in range(len(segments)):
        node = plan.node_of[start + index]
        if weights[index] > 0 and (heads[node] < 0 or entries[heads[node], 0] != segments[index]):
            entries[index, 0], entries[index, 1] = segments[index], heads[node]
            heads[node], node_weights[node] = index, weights[index]
    return heads, entries, node_weights


@bare_kernel
def segment_maxima(
    plan: Plan,
    order: np.ndarray,
    heads: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    tiles: np.ndarray,
    recent: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[segment, column] ← the largest weight·(x′U)² among the segment's variants."""
    count, samples, _ = tiles.shape
    for tile in range(count):
        top = tile * samples * WIDTH
        ahead, stop = top + samples * WIDTH, top + 2 * samples * WIDTH
        for node in order:
            ahead = _fetch_ahead(tiles, ahead, stop)
            total = _evaluate(plan, node, plan.starts[node + 1], tiles, top, recent, WIDTH)
            square = lanes.scaled_square(weights[node], total)
            entry = heads[node]
            while entry >= 0:
                place = (np.int64(entries[np.uint32(entry), 0]) * count + tile) * WIDTH
                lanes.store(out, place, lanes.maximum(square, lanes.load(out, place)))
                entry = entries[np.uint32(entry), 1]
