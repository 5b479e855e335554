"""Impute by ridge regression on the panel, with the γ of least leave-one-out error.

    ŷ = Z Z_S′ (Z_S Z_S′ + γI)⁻¹ y_S        H = 11′/N + Z_S′ (Z_S Z_S′ + γI)⁻¹ Z_S
    J = Σ_i [(I − H) Z_T′Z_T (I − H)]_ii / (1 − H_ii)²

With Z_S Z_S′ = U diag(e) U′ and A = U′Z_S, H = 11′/N + A′ diag(1/(e + γ)) A. So each γ costs K²N,
however many genes there are.
"""

import numpy as np

from plainqtl.panels.training import Linear, Training, first_largest

PENALTIES = 2 ** (np.arange(-16, 9) / 2)  # γ/N


class RidgePath:
    """For the panels that are the first `size` genes of a ranking."""

    def __init__(self, training: Training, ranking: np.ndarray) -> None:
        self._training = training
        self.rows = training.z[ranking]
        self.inner = self.rows @ self.rows.T  # Z_S Z_S′
        self.spread = self.rows @ training.gram  # Z_S Z′Z

    def penalty(self, size: int) -> float:
        best = first_largest(-self.left_out_errors(size))
        return float(PENALTIES[best] * self._training.samples)

    def left_out_errors(self, size: int) -> np.ndarray:
        """J for each of the `PENALTIES`."""
        samples = self._training.samples
        rows = self.rows[:size]
        values, vectors = np.linalg.eigh(self.inner[:size, :size])
        axes = vectors.T @ rows  # A
        along = vectors.T @ self.spread[:size] - values[:, None] * axes  # A Z_T′Z_T
        between = along @ axes.T
        totals = self._training.gram.diagonal() - np.square(rows).sum(axis=0)

        inverses = 1 / (values + samples * PENALTIES[:, None])
        leverages = 1 / samples + inverses @ np.square(axes)
        squares = totals - 2 * inverses @ (axes * along)
        for own, inverse in zip(squares, inverses, strict=True):
            own += np.einsum("ij,ij->j", (between * np.outer(inverse, inverse)) @ axes, axes)
        return (squares / np.square(1 - leverages)).sum(axis=1)


def imputer(training: Training, panel: np.ndarray) -> Linear:
    path = RidgePath(training, panel)
    return Linear(path.rows, path.rows, path.penalty(len(panel)))
