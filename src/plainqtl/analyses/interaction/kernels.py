"""Raise each null sample's best *share*: what w explains of the variance that x leaves.

A null sample of unit length has the coordinates `x_offset + per_x·x′r` on a variant's x, and
`w_offset + per_w·(w′r − slope·x′r)` on its w⊥. The offsets come from the fitted main effect.
`rows` are the rows of `products` that count, and `terms` and `lines` have a row for each.
"""

import numpy as np

from plainqtl.runtime.jit import summing_kernel

LEAST_LEFT = 1e-7  # float32 cannot tell a smaller remainder from none


@summing_kernel
def raise_by_both(
    products: np.ndarray, rows: np.ndarray, terms: np.ndarray, lines: np.ndarray, best: np.ndarray
) -> None:
    """`products` holds x′r, then w′r. `terms` holds both offsets, `slope`, `per_x` and `per_w`.

    `lines` gets the intercept and the factor that turn w′r alone into the root of a share.
    """
    count = len(best)
    least = np.float32(LEAST_LEFT)
    for index in range(len(rows)):
        x_offset, w_offset, slope, per_x, per_w = terms[index]
        of_x = products[rows[index], :count]
        of_w = products[rows[index], count:]
        x_squares = w_squares = beyond_squares = np.float32(0)
        for null in range(count):
            beyond = of_w[null] - slope * of_x[null]
            left = np.float32(1) - (x_offset + per_x * of_x[null]) ** 2
            share = (w_offset + per_w * beyond) ** 2 / (left if left > least else least)
            best[null] = share if share > best[null] else best[null]
            x_squares += of_x[null] ** 2
            w_squares += of_w[null] ** 2
            beyond_squares += beyond**2
        mean_left = max(1 - x_offset**2 - per_x**2 * x_squares / count, LEAST_LEFT)
        ratio = beyond_squares / w_squares if w_squares > 0 else 0.0
        lines[index, 0] = w_offset / np.sqrt(mean_left)
        lines[index, 1] = per_w * np.sqrt(ratio / mean_left)


@summing_kernel
def raise_by_w(products: np.ndarray, rows: np.ndarray, lines: np.ndarray, best: np.ndarray) -> None:
    """`products` holds w′r."""
    for index in range(len(rows)):
        intercept, factor = lines[index, 0], lines[index, 1]
        of_w = products[rows[index]]
        for null in range(len(best)):
            share = (intercept + factor * of_w[null]) ** 2
            best[null] = share if share > best[null] else best[null]
