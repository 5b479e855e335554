"""The inner loops of `maxima`. Each raises the null samples' `best` shares, or prepares to."""

import numpy as np

from plainqtl.runtime.jit import inlined, summing_kernel

LEAST_LEFT = 1e-7  # float32 cannot tell a smaller remainder from none
_TINY = np.float64(1e-300)

# The fields of a *line*. A variant's root share is about INTERCEPT + FACTOR·w′r, with the standard
# deviation SPREAD. It stands for COPIES variants. X_EFFECT is x′f, and W_EFFECT is w′f.
COPIES, INTERCEPT, FACTOR, SPREAD, X_EFFECT, W_EFFECT = range(6)


@summing_kernel
def raise_exactly(
    products: np.ndarray,
    rows: np.ndarray,
    forms: np.ndarray,
    of_noise: np.ndarray,
    best: np.ndarray,
) -> np.ndarray:
    """Returns [6, rows of `products`] lines, which are zero for rows that are not among `rows`.

    `products` holds x′r for each null sample and x′f, then the same of w. For each of `rows`,
    `forms` has x′Λx, x′Λw and w′Λw, and `of_noise` has the same under D.
    """
    count = len(best)
    least = np.float32(LEAST_LEFT)
    lines = np.zeros((6, len(products)))
    for variant, row in enumerate(rows):
        lines[COPIES, row] += 1
        if lines[COPIES, row] > 1:
            continue
        of_x, of_w = products[row, : count + 1], products[row, count + 1 :]
        slope, per_x, per_w = _orthonormalising(forms, variant)
        x_offset = per_x * of_x[count]
        w_offset = per_w * (of_w[count] - slope * of_x[count])
        slope, per_x, per_w = _orthonormalising(of_noise, variant)
        if not np.isfinite(x_offset + w_offset + per_x + per_w):
            continue  # rounding has left nothing of x or w beyond the covariates

        x_squares = w_squares = beyond_squares = np.float32(0)
        for null in range(count):
            beyond = of_w[null] - slope * of_x[null]
            left = np.maximum(np.float32(1) - (x_offset + per_x * of_x[null]) ** 2, least)
            share = (w_offset + per_w * beyond) ** 2 / left
            best[null] = share if share > best[null] else best[null]
            x_squares += of_x[null] ** 2
            w_squares += of_w[null] ** 2
            beyond_squares += beyond**2

        per_left = 1 / np.sqrt(max(1 - x_offset**2 - per_x**2 * x_squares / count, LEAST_LEFT))
        lines[INTERCEPT, row] = per_left * w_offset
        lines[FACTOR, row] = per_left * per_w * np.sqrt(beyond_squares / (w_squares + _TINY))
        lines[SPREAD, row] = per_left * per_w * np.sqrt(beyond_squares / count)
        lines[X_EFFECT, row] = of_x[count]
        lines[W_EFFECT, row] = of_w[count]
    return lines


@inlined
def _orthonormalising(forms: np.ndarray, variant: int) -> tuple[np.float32, np.float32, np.float32]:
    """b, 1 / ‖x‖ and 1 / ‖w − bx‖, where w − bx is orthogonal to x under the three forms."""
    xx, xw, ww = forms[0, variant], forms[1, variant], forms[2, variant]
    slope = xw / xx
    return np.float32(slope), np.float32(1 / np.sqrt(xx)), np.float32(1 / np.sqrt(ww - slope * xw))


@summing_kernel
def raise_by_lines(
    products: np.ndarray, intercepts: np.ndarray, factors: np.ndarray, best: np.ndarray
) -> None:
    for row in range(len(products)):
        intercept, factor = np.float32(intercepts[row]), np.float32(factors[row])
        for null in range(len(best)):
            share = (intercept + factor * products[row, null]) ** 2
            best[null] = share if share > best[null] else best[null]


@summing_kernel
def signed_rows(
    signs: np.ndarray, values: np.ndarray, scales: np.ndarray, constant: np.ndarray
) -> np.ndarray:
    """[k, i] signs[k, i]·values[i]·scales[k] + constant[i]."""
    out = np.empty(signs.shape, np.float32)
    for row in range(len(signs)):
        scale = scales[row]
        for i in range(signs.shape[1]):
            out[row, i] = signs[row, i] * values[i] * scale + constant[i]
    return out
