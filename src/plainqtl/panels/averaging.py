"""`lwa`: locally weighted averaging of the training samples (Donner et al. 2012).

    w_i ∝ exp(−‖y_S − Z_Si‖² / 2ασ²)        σ² = 2|S|N / (N − 1)

Each step takes the gene, and the width α, with the least leave-one-out error J = ⟨R Z_T′Z_T, R⟩.
R = I − Ω, where row i of Ω holds sample i's weights on the other samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from plainqtl.panels.gaussian import Conditioning
from plainqtl.panels.training import Rules, Training, first_largest, largest_first

WIDTHS = 2.0 ** -np.arange(8)  # α, each half of the one before
_TRIED = 100  # genes at each step: those that `rge` likes best, at this δ
_DELTA = np.array([0.5])


@dataclass(frozen=True)
class Averaging:
    panel_rows: np.ndarray  # Z_S
    width: float

    def mixing(self, measured: np.ndarray) -> np.ndarray:
        distances = _distances(self.panel_rows, measured)
        return softmax(-distances / (self.width * _scale(*self.panel_rows.shape)), axis=0)


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Squared, between their columns."""
    return cdist(first.T, second.T, "sqeuclidean")


def _scale(size: int, samples: int) -> float:
    """2σ²."""
    return 4 * size * samples / (samples - 1)


def left_out_errors(distances: np.ndarray, gram: np.ndarray, size: int) -> np.ndarray:
    """J for each of the `WIDTHS`, from the samples' distances in S, and Z_T′Z_T."""
    exponents = distances / -_scale(size, len(gram))
    np.fill_diagonal(exponents, -np.inf)
    kernel = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    errors = np.empty(len(WIDTHS))
    for index in range(len(WIDTHS)):
        residuals = kernel / -kernel.sum(axis=1, keepdims=True)
        np.fill_diagonal(residuals, 1)
        errors[index] = np.vdot(residuals @ gram, residuals)
        np.square(kernel, out=kernel)  # halves α
    return errors


def rank(training: Training, rules: Rules) -> np.ndarray:
    conditioning = Conditioning(training, _DELTA, rules.size)
    distances = np.zeros_like(training.gram)
    gram = training.gram
    ranking: list[int] = []

    def with_gene(gene: int) -> tuple[np.ndarray, np.ndarray]:
        z = training.z[gene]
        return distances + np.square(z[:, None] - z), gram - np.outer(z, z)

    for step in range(rules.size):
        if step < len(rules.included):
            pick = rules.included[step]
        else:
            unused = np.setdiff1d(np.flatnonzero(rules.candidates), ranking)
            tried = np.sort(unused[largest_first(conditioning.gains()[0, unused])[:_TRIED]])
            errors = [left_out_errors(*with_gene(gene), step + 1).min() for gene in tried]
            pick = tried[first_largest(-np.array(errors))]
        distances, gram = with_gene(pick)
        conditioning.add(np.array([pick]))
        ranking.append(pick)
    return np.array(ranking)


def imputer(training: Training, panel: np.ndarray) -> Averaging:
    rows = training.z[panel]
    errors = left_out_errors(_distances(rows, rows), training.gram - rows.T @ rows, len(panel))
    return Averaging(rows, float(WIDTHS[first_largest(-errors)]))
