"""`rge`: regularised Gaussian estimation (Donner et al. 2012).

An L2 penalty on the precision turns each eigenvalue λ of ZZ′/N into f = (λ + √(λ² + 4δ²))/2:

    Σ = BB′ + δI        B = L diag(√ρ)        L = ZV/√N        ρ = (f − δ)/λ

Each step takes the gene j that removes the most conditional variance, s_j/d_j, where d_j is its
own conditional variance and s_j the sum of its squared conditional covariances. Only ρ depends on
δ, so one product with L serves every δ, and nothing is genes × genes.
"""

import numpy as np

from plainqtl.panels.training import Linear, Rules, Training, first_largest

DELTAS = 2 ** (np.arange(-8, 5) / 2)


def _shares(eigenvalues: np.ndarray, delta: float | np.ndarray) -> np.ndarray:
    """ρ, written so that nothing cancels as λ goes to 0."""
    return (1 + eigenvalues / (np.sqrt(eigenvalues**2 + 4 * delta**2) + 2 * delta)) / 2


class Conditioning:
    """A growing panel for each δ. Arrays have a row for each of them.

    Given the panel, the other genes' covariance is BMB′ + δI, where M = I − Σ uu′/d.
    """

    def __init__(self, training: Training, deltas: np.ndarray, size: int) -> None:
        eigenvalues, vectors = training.spectrum
        self._deltas = deltas[:, None]
        self._loadings = training.z @ (vectors / np.sqrt(training.samples))  # L
        shares = _shares(eigenvalues, self._deltas)
        self._scales = np.sqrt(shares)
        squares = np.square(self._loadings).T
        lengths = shares @ squares  # ‖b_j‖²
        self._variances = lengths + self._deltas  # d
        self._spreads = (shares**2 * eigenvalues) @ squares  # s
        self._spreads += 2 * self._deltas * lengths + self._deltas**2
        self._removed = np.zeros((len(deltas), size, training.samples))  # each u/√d
        self._count = 0
        self._picked = np.zeros(self._variances.shape, bool)

    def gains(self) -> np.ndarray:
        """[deltas, genes] s/d, or −∞ for the panel's own genes."""
        gains = np.full(self._picked.shape, -np.inf)
        return np.divide(self._spreads, self._variances, out=gains, where=~self._picked)

    def add(self, picks: np.ndarray) -> None:
        """One gene for each δ."""
        own = np.arange(len(picks)), picks
        deviations = np.sqrt(self._variances[own])[:, None]
        u = self._times_m(self._loadings[picks] * self._scales)
        c = self._times_b(u)
        c[own] += self._deltas[:, 0]
        c /= deviations
        c[self._picked] = 0
        h = self._times_b(self._times_m((c @ self._loadings) * self._scales)) + self._deltas * c

        squares = np.square(c)
        self._spreads += squares.sum(axis=1, keepdims=True) * squares - 2 * c * h
        self._variances -= squares
        self._removed[:, self._count] = u / deviations
        self._count += 1
        self._picked[own] = True

    def _times_b(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors * self._scales) @ self._loadings.T

    def _times_m(self, vectors: np.ndarray) -> np.ndarray:
        removed = self._removed[:, : self._count]
        along = removed @ vectors[:, :, None]
        return vectors - (along.transpose(0, 2, 1) @ removed)[:, 0]


def rank(training: Training, rules: Rules, deltas: np.ndarray) -> np.ndarray:
    """[deltas, size] genes."""
    conditioning = Conditioning(training, deltas, rules.size)
    rankings = np.empty((len(deltas), rules.size), int)
    for step in range(rules.size):
        if step < len(rules.included):
            rankings[:, step] = rules.included[step]
        else:
            gains = np.where(rules.candidates, conditioning.gains(), -np.inf)
            rankings[:, step] = first_largest(gains)
        conditioning.add(rankings[:, step])
    return rankings


def imputer(training: Training, panel: np.ndarray, delta: float) -> Linear:
    """The conditional mean, B B_S′ (B_S B_S′ + δI)⁻¹ y_S."""
    eigenvalues, vectors = training.spectrum
    rows = training.z[panel]
    weights = _shares(eigenvalues, delta) / training.samples
    return Linear(rows, (rows @ vectors * weights) @ vectors.T, delta)
