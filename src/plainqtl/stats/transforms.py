"""Per-gene transforms of a genes x samples matrix, and measures of a gene's shape."""

import numpy as np
from scipy import special

from plainqtl.runtime.jit import kernel


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1 within each row, ties averaged. NaN has no rank and stays NaN."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    return _ranks(values, np.argsort(values, axis=1))


@kernel
def _ranks(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    ranks = np.full(values.shape, np.nan)
    for row in range(len(values)):
        start = 0
        while start < values.shape[1] and not np.isnan(values[row, order[row, start]]):
            value = values[row, order[row, start]]
            stop = start + 1
            while stop < values.shape[1] and values[row, order[row, stop]] == value:
                stop += 1
            for place in range(start, stop):
                ranks[row, order[row, place]] = (start + stop + 1) / 2
            start = stop
    return ranks


def rank_normal(values: np.ndarray) -> np.ndarray:
    """Φ⁻¹(rank / (N + 1)) within each row, where N counts the row's observed values."""
    observed = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
    return special.ndtri(average_ranks(values) / (observed + 1))


def tied_share(values: np.ndarray) -> np.ndarray:
    """The share of each row that its most common value takes."""
    return _longest_runs(np.sort(values, axis=1)) / values.shape[1]


@kernel
def _longest_runs(ordered: np.ndarray) -> np.ndarray:
    longest = np.ones(len(ordered))
    for row in range(len(ordered)):
        run = 1
        for i in range(1, ordered.shape[1]):
            run = run + 1 if ordered[row, i] == ordered[row, i - 1] else 1
            longest[row] = max(longest[row], run)
    return longest


def excess_kurtosis(values: np.ndarray) -> np.ndarray:
    squares = (values - values.mean(axis=1, keepdims=True)) ** 2
    return (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2 - 3
