"""One pattern's step of MissPALasso, in the symbols of `misspalasso`.

The slope of gene j's regression is s = T⁻ᵏ_j − T⁻ᵏβ. A pass first visits the coefficients that are
not zero, which needs s only among them. Then it forms all of s, once, and visits the others. That
s also gives row j of [I, −B] T⁻ᵏ, and so Σ.
"""

import numpy as np

from plainqtl.runtime.jit import inlined, summing_kernel

_FLAT = 1e-9  # a predictor's sum of squares, where the other samples say nothing of it


@summing_kernel
def improve_pattern(
    x: np.ndarray,
    moments: np.ndarray,
    samples: np.ndarray,
    gaps: np.ndarray,
    spread: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    penalty: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Update X, T and `spread`, the pattern's sum of Σ, in place. B comes and goes in CSR form."""
    width = x.shape[1]
    count = len(gaps)
    others = len(x) - len(samples)  # n
    own = np.empty((len(samples), width))  # the pattern's rows of X, as they were
    diagonal = np.empty(width)  # of T⁻ᵏ
    limit = np.full(width, others * penalty)  # the slope that a coefficient needs to leave zero
    for v in range(width):
        diagonal[v] = moments[v, v]
        for i in range(len(samples)):
            own[i, v] = x[samples[i], v]
            diagonal[v] -= own[i, v] ** 2
        if diagonal[v] < _FLAT:
            limit[v] = np.inf
    limit[width - 1] = 0  # the column of ones
    for gene in gaps:
        limit[gene] = np.inf

    new_starts = np.zeros(count + 1, np.int64)
    new_columns = np.empty(len(columns) + 2 * width, np.int32)
    new_weights = np.empty(len(new_columns))
    used = 0
    slope = np.empty(width)
    beta = np.zeros(width)
    residuals = np.empty(len(samples))
    renewed = np.empty((count, count))  # the next `spread`
    for j in range(count):
        active = columns[starts[j] : starts[j + 1]]
        for place in range(len(active)):
            beta[active[place]] = weights[starts[j] + place]
        _visit_active(moments, own, gaps[j], active, diagonal, limit, beta, residuals)
        _visit_rest(moments, own, gaps[j], active, diagonal, limit, beta, residuals, slope)
        if used + width > len(new_columns):
            new_columns = np.concatenate((new_columns, new_columns))
            new_weights = np.concatenate((new_weights, new_weights))
        for v in range(width):
            if beta[v] != 0:
                new_columns[used] = v
                new_weights[used] = beta[v]
                beta[v] = 0
                used += 1
        new_starts[j + 1] = used
        for h in range(j + 1):
            total = slope[gaps[h]] - spread[j, h]
            for place in range(new_starts[h], new_starts[h + 1]):
                total -= new_weights[place] * slope[new_columns[place]]
            renewed[j, h] = renewed[h, j] = total * len(samples) / others
        for i in range(len(samples)):
            total = 0.0
            for place in range(new_starts[j], used):
                total += new_weights[place] * own[i, new_columns[place]]
            x[samples[i], gaps[j]] = total
    _renew_moments(x, moments, samples, gaps, own, spread, renewed)
    return new_starts, new_columns[:used].copy(), new_weights[:used].copy()


@inlined
def _minimiser(pull: float, limit: float, curvature: float) -> float:
    """The b with the least curvature·b²/2 − pull·b + limit·|b|."""
    return 0.0 if abs(pull) <= limit else (pull - np.copysign(limit, pull)) / curvature


@inlined
def _subtract(target: np.ndarray, scale: float, source: np.ndarray) -> None:
    for v in range(len(target)):
        target[v] -= scale * source[v]


@summing_kernel
def _visit_active(
    moments: np.ndarray,
    own: np.ndarray,
    gene: int,
    active: np.ndarray,
    diagonal: np.ndarray,
    limit: np.ndarray,
    beta: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Leaves the residuals of the pattern's own samples, which turn T into T⁻ᵏ."""
    for i in range(len(own)):
        residuals[i] = own[i, gene]
        for v in active:
            residuals[i] -= beta[v] * own[i, v]
    for v in active:
        row = moments[v]
        pull = row[gene] + diagonal[v] * beta[v]
        for u in active:
            pull -= row[u] * beta[u]
        for i in range(len(own)):
            pull -= own[i, v] * residuals[i]
        best = _minimiser(pull, limit[v], diagonal[v])
        for i in range(len(own)):
            residuals[i] -= (best - beta[v]) * own[i, v]
        beta[v] = best


@summing_kernel
def _visit_rest(
    moments: np.ndarray,
    own: np.ndarray,
    gene: int,
    active: np.ndarray,
    diagonal: np.ndarray,
    limit: np.ndarray,
    beta: np.ndarray,
    residuals: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Leaves s in `slope`; at the pattern's gaps it still includes the old Σ."""
    for v in range(len(slope)):
        slope[v] = moments[gene, v]
    for v in active:
        _subtract(slope, beta[v], moments[v])
    for i in range(len(own)):
        _subtract(slope, residuals[i], own[i])
    for v in range(len(slope)):
        if abs(slope[v]) > limit[v] and beta[v] == 0:
            beta[v] = _minimiser(slope[v], limit[v], diagonal[v])
            _subtract(slope, beta[v], moments[v])
            for i in range(len(own)):
                _subtract(slope, -beta[v] * own[i, v], own[i])


@summing_kernel
def _renew_moments(
    x: np.ndarray,
    moments: np.ndarray,
    samples: np.ndarray,
    gaps: np.ndarray,
    own: np.ndarray,
    spread: np.ndarray,
    renewed: np.ndarray,
) -> None:
    """Exchange the pattern's old part of T, from `own` and `spread`, for its new one."""
    for j in range(len(gaps)):
        row = moments[gaps[j]]
        for i in range(len(samples)):
            _subtract(row, own[i, gaps[j]], own[i])
            _subtract(row, -x[samples[i], gaps[j]], x[samples[i]])
        for h in range(len(gaps)):
            row[gaps[h]] += renewed[j, h] - spread[j, h]
            spread[j, h] = renewed[j, h]
    for v in range(len(moments)):
        for gene in gaps:
            moments[v, gene] = moments[gene, v]
