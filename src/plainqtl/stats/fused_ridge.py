"""Ridge estimates of several classes' precision matrices, each drawn towards the others.

After Bilgrau, Peeters et al. 2020. With Δ_g = Ω_g − T_g, they maximise

    Σ_g n_g (ln|Ω_g| − tr S_g Ω_g) − ½ Σ_g λ_gg ‖Δ_g‖² − ½ Σ_{g<h} λ_gh ‖Δ_g − Δ_h‖²

Given the other classes, one class's maximum is `ridge_precision`. A *sweep* takes each in turn.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-8
MOST_SWEEPS = 5000
_REMEMBERED = 5  # steps that Anderson mixing combines
_SETBACK = 10  # a step this many times the shortest so far makes it start afresh


def ridge_precision(covariance: np.ndarray, penalty: float, target: np.ndarray) -> np.ndarray:
    """The Ω that solves Ω⁻¹ − S − λ(Ω − T) = 0."""
    values, vectors = np.linalg.eigh(covariance - penalty * target)
    root = vectors * np.sqrt(_precisions(values, penalty))
    return root @ root.T


def ridge_precision_of_rows(rows: np.ndarray, penalty: float) -> np.ndarray:
    """The same for S = X′X/n and T = I. With fewer rows than genes, it needs only XX′."""
    count, genes = rows.shape
    if count >= genes:
        return ridge_precision(rows.T @ rows / count, penalty, np.eye(genes))
    values, vectors = np.linalg.eigh(rows @ rows.T / count)
    kept = values > 1e-12 * values[-1]
    axes = vectors[:, kept].T @ rows / np.sqrt(count * values[kept, None])
    unseen = _precisions(np.array(-penalty), penalty)  # along what the rows do not span
    lowered = unseen - _precisions(values[kept] - penalty, penalty)
    return unseen * np.eye(genes) - (axes.T * lowered) @ axes


def _precisions(values: np.ndarray, penalty: float) -> np.ndarray:
    """The positive root of λw² + ew = 1 for each e, in the form in which nothing cancels."""
    total = np.sqrt(penalty + values**2 / 4) + np.abs(values) / 2
    return np.where(values < 0, total / penalty, 1 / total)


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    """For each pair a < b, in the order of `np.triu_indices`."""
    scales = np.sqrt(precision.diagonal())
    first, second = np.triu_indices(len(precision), 1)
    return -precision[first, second] / (scales[first] * scales[second])


def penalty_matrix(classes: int, ridge: float, fusion: float) -> np.ndarray:
    return np.where(np.eye(classes, dtype=bool), ridge, fusion).astype(float)


class Solution(NamedTuple):
    precisions: np.ndarray  # [classes, genes, genes]
    converged: bool


@dataclass(frozen=True)
class FusedRidge:
    covariances: np.ndarray  # [classes, genes, genes] S
    counts: np.ndarray  # [classes] n
    penalties: np.ndarray  # [classes, classes] λ, symmetric
    targets: np.ndarray  # [classes, genes, genes] T

    def pooled(self) -> np.ndarray:
        """One precision for all classes: the limit of endless fusion, given equal targets."""
        shares = self.counts / self.counts.sum()
        covariance = np.tensordot(shares, self.covariances, 1)
        penalty = self.penalties.trace() / self.counts.sum()
        return ridge_precision(covariance, penalty, np.tensordot(shares, self.targets, 1))

    def solve(self, tolerance: float = TOLERANCE) -> Solution:
        """Until no entry of the gradient exceeds `tolerance`. Under strong fusion, steps are small
        long before that."""
        start = np.array([self.pooled()] * len(self.counts))
        mixing = _Anderson()
        for _ in range(MOST_SWEEPS):
            swept = self._sweep(start)
            step = swept - start
            # Each class was at its maximum when it was swept. Only later classes have moved since.
            gradients = np.tensordot(np.triu(self.penalties, 1) / self.counts[:, None], step, 1)
            if np.abs(gradients).max() < tolerance:
                return Solution(swept, True)
            start = mixing.next_start(swept, step)
        return Solution(swept, False)

    def _sweep(self, precisions: np.ndarray) -> np.ndarray:
        departures = precisions - self.targets
        for own, penalties in enumerate(self.penalties):
            total = penalties.sum()
            departures[own] = 0
            target = self.targets[own] + np.tensordot(penalties / total, departures, 1)
            best = ridge_precision(self.covariances[own], total / self.counts[own], target)
            departures[own] = best - self.targets[own]
        return departures + self.targets


class _Anderson:
    """Mixes the last sweeps' results, with the weights under which their steps best cancel."""

    def __init__(self) -> None:
        self._results: deque[np.ndarray] = deque(maxlen=_REMEMBERED + 1)
        self._steps: deque[np.ndarray] = deque(maxlen=_REMEMBERED + 1)
        self._shortest = np.inf

    def next_start(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        length = float(np.linalg.norm(step))
        if length > _SETBACK * self._shortest:
            self._results.clear()
            self._steps.clear()
            self._shortest = length
        self._shortest = min(self._shortest, length)
        self._results.append(result)
        self._steps.append(step.ravel())
        if len(self._steps) == 1:
            return result
        changes = np.diff(self._steps, axis=0)
        weights = np.linalg.lstsq(changes @ changes.T, changes @ step.ravel(), rcond=1e-14)[0]
        return result - np.tensordot(weights, np.diff(self._results, axis=0), 1)
