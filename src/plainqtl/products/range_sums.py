"""Weighted sums over many overlapping ranges of rows.

The rows are put in a binary tree of partial sums, so a range costs the logarithm of its length.
Running totals would be quicker still, but one huge row would wipe out the digits of all after it.
"""

import numpy as np

from plainqtl.products import simd
from plainqtl.runtime.jit import inlined


@inlined
def sum_ranges(
    tree: np.ndarray,
    bounds: np.ndarray,
    weights: np.ndarray,
    parts: np.ndarray,
    out: np.ndarray,
    column: int,
    lane: int,
    zeros: simd.Lanes,
) -> None:
    """out[i, k, column:] ← Σ_r weights[k, r] · Σ rows[bounds[i, r] : bounds[i, r + 1]].

    The rows are the second half of the `tree`, whose node i becomes the sum of nodes 2i and 2i + 1.
    `parts` is scratch, with a row for each r. All rows are equally wide, and one call covers as
    many of their numbers as `zeros` has, from `lane` on.
    """
    width = tree.shape[1]
    leaves = len(tree) // 2
    for node in range(leaves - 1, 0, -1):
        left = simd.load_like(tree, 2 * node * width + lane, zeros)
        right = simd.load_like(tree, (2 * node + 1) * width + lane, zeros)
        simd.store(tree, node * width + lane, simd.add(left, right))
    for owner in range(len(bounds)):
        first = len(parts)  # of the ranges that are not empty
        stop = 0
        for part in range(len(parts)):
            low = leaves + bounds[owner, part]
            high = leaves + bounds[owner, part + 1]
            if low < high:
                first = min(first, part)
                stop = part + 1
            simd.store(parts, part * width + lane, _sum_of_leaves(tree, low, high, lane, zeros))
        for kind in range(len(weights)):
            total = zeros
            for part in range(first, stop):
                own = simd.load_like(parts, part * width + lane, zeros)
                total = simd.add_scaled(total, weights[kind, part], own)
            simd.store(out, (owner * len(weights) + kind) * out.shape[2] + column + lane, total)


@inlined
def _sum_of_leaves(
    tree: np.ndarray, low: int, high: int, lane: int, zeros: simd.Lanes
) -> simd.Lanes:
    width = tree.shape[1]
    total = zeros
    while low < high:
        if low & 1:
            total = simd.add(total, simd.load_like(tree, low * width + lane, zeros))
        if high & 1:
            total = simd.add(total, simd.load_like(tree, (high - 1) * width + lane, zeros))
        low = (low + 1) >> 1
        high >>= 1
    return total
