"""Choose the penalties by the likelihood of held-out donors.

Each fold fits the covariates and the scales anew: residuals that were adjusted once are dependent
across the folds, and would pull the fusion far down.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from plainqtl.errors import InputError
from plainqtl.networks.conditions import Condition, unit_scales
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.fused_ridge import MOST_SWEEPS, TOLERANCE, FusedRidge, penalty_matrix
from plainqtl.stats.projection import covariate_basis

FOLDS = 5
_FEWEST_FREE = 10  # training samples, beyond the covariates
_SEARCH_TOLERANCE = 1e-5
# Penalties are searched among the powers of √10 with these exponents.
_RIDGES, _FUSIONS = range(-4, 9), range(-2, 9)


@dataclass(frozen=True)
class Tuning:
    """The last three are mean log-likelihoods of a held-out sample."""

    ridge: float
    fusion: float
    separate_ridge: float
    fused: float
    separate: float
    pooled: float


def fused_ridge(
    correlations: list[tuple[np.ndarray, int]], ridge: float, fusion: float
) -> FusedRidge:
    """From each condition's S and n. The targets are I."""
    covariances = np.array([matrix for matrix, _ in correlations])
    counts = np.array([count for _, count in correlations], float)
    targets = np.broadcast_to(np.eye(covariances.shape[1]), covariances.shape)
    return FusedRidge(covariances, counts, penalty_matrix(len(counts), ridge, fusion), targets)


def solved(problem: FusedRidge, tolerance: float = TOLERANCE) -> np.ndarray:
    precisions, converged = problem.solve(tolerance)
    if not converged:
        log.warning_once(
            f"A fit had not converged after {MOST_SWEEPS:,} sweeps. So strong a --fusion makes "
            "the networks all but equal: give a smaller one."
        )
    return precisions


class _Fold:
    def __init__(self, conditions: list[Condition], held_donors: set[str]) -> None:
        self.correlations: list[tuple[np.ndarray, int]] = []
        self.held: list[np.ndarray] = []  # [genes, held-out samples] for each condition
        for condition in conditions:
            self._add(condition, np.array([donor in held_donors for donor in condition.donors]))

    def _add(self, condition: Condition, is_held: np.ndarray) -> None:
        design = covariate_basis(condition.covariates)[0]
        known, new = design[:, ~is_held], design[:, is_held]
        count = known.shape[1] - int(np.linalg.matrix_rank(known, 1e-8))
        if count < _FEWEST_FREE:
            raise InputError(
                f"The condition {condition.name} has too few samples: in cross-validation, "
                f"{known.shape[1]} of its {len(is_held)} leave {count} degrees of freedom, and "
                f"{_FEWEST_FREE} are needed. Give it more samples or fewer covariates."
            )
        inverse = np.linalg.pinv(known, 1e-8)
        values = condition.values[:, ~is_held]
        effects = values @ inverse
        residuals = values - effects @ known
        scales = unit_scales(residuals, count)
        residuals *= scales
        self.correlations.append((residuals @ residuals.T / count, count))
        leverages = np.square(inverse @ new).sum(axis=0)
        errors = condition.values[:, is_held] - effects @ new
        self.held.append(errors * scales / np.sqrt(1 + leverages))

    def log_likelihood(self, precisions: np.ndarray) -> float:
        total = 0.0
        for precision, held in zip(precisions, self.held, strict=True):
            constant = np.linalg.slogdet(precision)[1] - len(held) * np.log(2 * np.pi)
            total += (held.shape[1] * constant - np.vdot(held, precision @ held)) / 2
        return float(total)


class CrossValidation:
    """The i-th of all donors, sorted, is held out of fold i mod 5 in every condition."""

    def __init__(self, conditions: list[Condition], pool: Pool) -> None:
        donors = sorted({donor for condition in conditions for donor in condition.donors})
        self._folds = [_Fold(conditions, set(donors[first::FOLDS])) for first in range(FOLDS)]
        self._samples = sum(len(condition.donors) for condition in conditions)
        self._pool = pool

    def fused(self, ridge: float, fusion: float) -> float:
        return self._score(lambda own: solved(fused_ridge(own, ridge, fusion), _SEARCH_TOLERANCE))

    def pooled(self, ridge: float) -> float:
        return self._score(lambda own: np.array([fused_ridge(own, ridge, 0).pooled()] * len(own)))

    def _score(self, fit: Callable[[list[tuple[np.ndarray, int]]], np.ndarray]) -> float:
        totals = self._pool.map(lambda own: own.log_likelihood(fit(own.correlations)), self._folds)
        return sum(totals) / self._samples

    def at(self, ridge: float, fusion: float) -> Tuning:
        scores = self.fused(ridge, fusion), self.fused(ridge, 0), self.pooled(ridge)
        return Tuning(ridge, fusion, ridge, *scores)

    def search(self) -> Tuning:
        """From the best ridge without fusion, climb to the best neighbour until none is better."""
        separate = {step: self.fused(_penalty(step), 0) for step in _RIDGES}
        pooled = max(self.pooled(_penalty(step)) for step in _RIDGES)
        alone = max(separate, key=separate.__getitem__)
        place = alone, max(alone, _FUSIONS.start)
        scores: dict[tuple[int, int], float] = {}
        while True:
            around = _neighbourhood(place)
            for ridge, fusion in set(around) - scores.keys():
                scores[ridge, fusion] = self.fused(_penalty(ridge), _penalty(fusion))
            best = max(around, key=scores.__getitem__)
            if best == place:
                break
            place = best
        ridge_step, fusion_step = place
        return Tuning(
            ridge=_penalty(ridge_step),
            fusion=_penalty(fusion_step),
            separate_ridge=_penalty(alone),
            fused=scores[place],
            separate=separate[alone],
            pooled=pooled,
        )


def _penalty(step: int) -> float:
    return float(10 ** (step / 2))


def _neighbourhood(place: tuple[int, int]) -> list[tuple[int, int]]:
    """The place itself comes first, and so wins a tie."""
    ridge, fusion = place
    steps = product((ridge, ridge - 1, ridge + 1), (fusion, fusion - 1, fusion + 1))
    return [(first, second) for first, second in steps if first in _RIDGES and second in _FUSIONS]
