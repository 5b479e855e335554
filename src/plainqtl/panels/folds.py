"""One fold of the cross-validation, and what a panel gets wrong in it.

    error = Σ (ŷ − y)² / Σ y²        over the held-out samples, and the genes outside the panel

With ŷ = Zw, the sum over all genes is ‖Y‖² − 2⟨Z′Y, w⟩ + ⟨w, Z′Zw⟩, so no gene need be imputed.
"""

from collections.abc import Sequence

import numpy as np

from plainqtl.panels.ridge import RidgePath
from plainqtl.panels.training import Imputer, Training

FOLDS = 5
_LEAST_DEVIATION = 0.1  # in a fold's training samples, as a share of that in all


def _held_out(values: np.ndarray, fold: int) -> np.ndarray:
    return np.arange(values.shape[1]) % FOLDS == fold


def barely_varying(values: np.ndarray, fold: int) -> np.ndarray:
    """[genes] those whose scaled held-out values would outweigh all other genes in that fold."""
    in_training = values.std(axis=1, where=~_held_out(values, fold))
    return in_training < _LEAST_DEVIATION * values.std(axis=1)


class Fold:
    """Errors are returned as their two sums, for the folds to be pooled."""

    def __init__(self, values: np.ndarray, number: int) -> None:
        is_held = _held_out(values, number)
        self.training = Training(values[:, ~is_held], ignored=barely_varying(values, number))
        self._values = values[:, is_held]
        self._held = self.training.scaled(self._values)  # Y
        self._cross = self.training.z.T @ self._held
        self._total = float(np.vdot(self._held, self._held))

    def sums(self, panel: np.ndarray, imputer: Imputer) -> np.ndarray:
        mixing = imputer.mixing(self._held[panel])
        change = np.vdot(self.training.gram @ mixing - 2 * self._cross, mixing)
        return self._outside(panel, self.training.z[panel] @ mixing, change)

    def ridge_sums(self, ranking: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
        """[sizes, 2] for the starts of a ranking. w = Z_S′a, so the sums need only a."""
        path = RidgePath(self.training, ranking)
        cross = path.rows @ self._cross
        gram = path.spread @ path.rows.T
        sums = []
        for size in sizes:
            panel = ranking[:size]
            inner = path.inner[:size, :size]
            a = np.linalg.solve(inner + path.penalty(size) * np.eye(size), self._held[panel])
            change = np.vdot(gram[:size, :size] @ a - 2 * cross[:size], a)
            sums.append(self._outside(panel, inner @ a, change))
        return np.array(sums)

    def _outside(self, panel: np.ndarray, fitted: np.ndarray, change: float) -> np.ndarray:
        """`fitted` is ŷ_S, and `change` what imputing adds to ‖Y‖² over all genes."""
        measured = self._held[panel]
        wrong = self._total + change - np.square(fitted - measured).sum()
        return np.array([max(wrong, 0), self._total - np.square(measured).sum()])

    def gene_squares(self, panel: np.ndarray, imputer: Imputer) -> np.ndarray:
        """[genes] Σ (ŷ − y)², in each gene's own units."""
        training = self.training
        scaled = training.z @ imputer.mixing(self._held[panel])
        imputed = training.mean[:, None] + training.deviation[:, None] * scaled
        return np.square(imputed - self._values).sum(axis=1)


def pooled(sums: Sequence[np.ndarray]) -> np.ndarray:
    """The error, from each fold's [..., 2] sums. It is 1 if there is nothing to explain."""
    wrong, total = np.moveaxis(np.sum(sums, axis=0), -1, 0)
    return np.divide(wrong, total, out=np.ones_like(wrong), where=total > 0)
