"""The allelic fold change k (Mohammadi, Castel, Brown and Lappalainen 2017).

A haplotype with ALT is expressed k times as much as one with REF, so for a dosage g

    log2 expression = log2(1 + (k − 1) g/2) + the covariates' and confounders' part + noise

k minimises the squares of the residual r under Λ. Its interval holds the k whose squares exceed the
least by no more than chance allows. That allowance comes from the variance of the slope d′Λr, where
d is the curve's derivative. Genotypes are independent of the noise, so with u = Λr the variance is
Σ d²u², even if counts are noisier in one genotype, and whether or not Λ describes them well.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # `scipy.optimize` is slow to load, and so waits for its first use
from scipy import special

from plainqtl.stats.kinship import Excess
from plainqtl.stats.projection import project

LIMIT = float(np.log2(100))  # as in GTEx
_LEVEL = 0.95
_TOLERANCE = 1e-5
_GRID = 13
_LEAST_LEFT = 0.05  # of a sample's residual, once it has been fitted


class FoldChange(NamedTuple):
    log2: float
    lower: float
    upper: float


def fold_change(
    logs: np.ndarray,
    dosages: np.ndarray,
    times: Callable[[np.ndarray], np.ndarray],
    basis: np.ndarray,
    excess: Excess,
) -> FoldChange:
    """`logs` are log2 expression, `times` multiplies rows by Λ, and `basis` spans covariates."""
    share = dosages / 2

    def residual(log2: float) -> np.ndarray:
        return logs - np.log2(1 + (2**log2 - 1) * share)

    def squares(log2: float) -> float:
        r = residual(log2)
        return float(r @ times(r[None])[0])

    best = _minimum(squares)
    derivative = 2**best * share / (1 + (2**best - 1) * share)
    allowance = _allowance(derivative, residual(best), times, basis, excess)
    most = squares(best) + allowance

    def end(limit: float) -> float:
        if squares(limit) <= most:
            return limit
        found = scipy.optimize.brentq(lambda x: squares(x) - most, best, limit, xtol=_TOLERANCE)
        return float(found)

    return FoldChange(best, end(-LIMIT), end(LIMIT))


def _minimum(squares: Callable[[float], float]) -> float:
    grid = np.linspace(-LIMIT, LIMIT, _GRID)
    near = int(np.argmin([squares(point) for point in grid]))
    bounds = grid[max(near - 1, 0)], grid[min(near + 1, _GRID - 1)]
    found = scipy.optimize.minimize_scalar(squares, bounds=bounds, options={"xatol": _TOLERANCE})
    return float(min(found.x, grid[near], key=squares))


def _allowance(
    derivative: np.ndarray,
    residual: np.ndarray,
    times: Callable[[np.ndarray], np.ndarray],
    basis: np.ndarray,
    excess: Excess,
) -> float:
    """With few carriers the variance is itself unsure, which costs degrees of freedom."""
    weighted, u = times(np.array([derivative, residual]))
    d = project(derivative, basis)
    form = float(d @ weighted)
    rank, samples = basis.shape
    left = np.maximum(1 - d * weighted / form, _LEAST_LEFT)
    variance = np.sum(np.square(d * u) / left) * samples / (samples - rank)
    variance *= 1 + excess.form(u) / max(float(u @ u), np.finfo(float).tiny)
    dof = min(samples - rank - 1, np.sum(d**2) ** 2 / np.sum(d**4))
    return float(special.stdtrit(dof, (1 + _LEVEL) / 2) ** 2 * variance / form)
