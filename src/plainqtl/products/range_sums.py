"""Weighted sums over many overlapping ranges of rows.

The rows are put in a binary tree of partial sums, so a range costs the logarithm of its length.
Running totals would be quicker still, but one huge row would wipe out the digits of all after it.
"""

import numpy as np

from plainqtl.products import simd
from plainqtl.products.operands import WIDTH, aligned_zeros
from plainqtl.runtime.jit import bare_kernel


def range_sums(rows: np.ndarray, bounds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """out[i, k] = Σ_r weights[k, r] · Σ rows[bounds[i, r] : bounds[i, r + 1]].

    `rows` is C-contiguous float32, and a whole number of tiles wide.
    """
    out = aligned_zeros((len(bounds), len(weights), rows.shape[1]), np.float32)
    tree = aligned_zeros((2 * len(rows), WIDTH), np.float32)
    _add_ranges(rows, np.ascontiguousarray(bounds), weights.astype(np.float32), tree, out)
    return out


@bare_kernel
def _add_ranges(
    rows: np.ndarray, bounds: np.ndarray, weights: np.ndarray, tree: np.ndarray, out: np.ndarray
) -> None:
    """Node i of the tree is the sum of nodes 2i and 2i + 1. Its second half holds the rows."""
    leaves, columns = rows.shape
    for first in range(0, columns, WIDTH):
        for row in range(leaves):
            simd.store(tree, (leaves + row) * WIDTH, simd.load(rows, row * columns + first))
        for node in range(leaves - 1, 0, -1):
            left = simd.load(tree, 2 * node * WIDTH)
            simd.store(tree, node * WIDTH, simd.add(left, simd.load(tree, (2 * node + 1) * WIDTH)))
        for owner in range(len(bounds)):
            for part in range(bounds.shape[1] - 1):
                low = leaves + bounds[owner, part]
                high = leaves + bounds[owner, part + 1]
                if low == high:
                    continue
                total = simd.zeros(tree)
                while low < high:
                    if low & 1:
                        total = simd.add(total, simd.load(tree, low * WIDTH))
                    if high & 1:
                        total = simd.add(total, simd.load(tree, (high - 1) * WIDTH))
                    low = (low + 1) >> 1
                    high >>= 1
                for kind in range(len(weights)):
                    place = (owner * len(weights) + kind) * columns + first
                    so_far = simd.load(out, place)
                    simd.store(out, place, simd.add_scaled(so_far, weights[kind, part], total))
