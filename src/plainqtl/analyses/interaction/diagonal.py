"""The diagonal precision D, under which the null samples' noise is tested.

D_i = Λ_ii / H_ii, for a precision Λ that genes share. It is 1 for a fixed model. Scaling every
vector by √D turns the test into least squares.

D leaves out Λ's correlations between samples. A chance interaction spreads along those, and so
adds more to u′u, and to the null samples, than it would under D. To first order, with ν degrees of
freedom, that shrinks a share s of the variance to s / (1 + s·spill / 2), where

    spill = ν Σ z_i² z_j² Λ_ij² / (Σ z_i² Λ_ii)², less the same for D given the covariates

and the sum is over the pairs of samples whose signs are independent. It is 0 for a fixed model.
With relatives, each family's samples are first mixed by the root of its R.
"""

from collections.abc import Callable, Sequence

import numpy as np

from plainqtl.analyses.interaction.families import SignSets, random_signs
from plainqtl.analyses.interaction.tested import pair_products
from plainqtl.analyses.interaction.variable import Variable
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Precision
from plainqtl.products.products import Products
from plainqtl.stats.projection import project

FLOOR = 1e-3  # of the usual variance, for a sample that the covariates fit exactly
_PROBES = 4  # they find the spill within about a tenth, and so a p-value within 1%


class Diagonal:
    """Here w is x∘`z`, where `z` has the mean 0 under D. That keeps w nearly orthogonal to x."""

    def __init__(self, precision: Precision, variable: Variable, sets: SignSets) -> None:
        diagonal = np.maximum(precision.diagonal, 0)
        free = 1 - np.square(precision.basis).sum(axis=0)  # H_ii
        usual = diagonal.sum() / free.sum()
        self.weights = (diagonal + FLOOR * usual) / (free + FLOOR)
        self.scales = np.sqrt(self.weights)
        self.covariates = np.linalg.qr((variable.basis * self.scales).T)[0].T  # with the variable
        self.centre = float(np.average(variable.z, weights=self.weights))
        self.z = variable.z - self.centre
        powers_of_z = np.vander(self.z, 3, increasing=True).T
        self.of_squares = (powers_of_z * self.weights).astype(np.float32)
        known = self.covariates * self.scales
        self.of_dosages = np.vstack([known, known * self.z]).astype(np.float32)
        self.spill = variable.dof * self._spill(precision, sets, diagonal)

    def _spill(self, precision: Precision, sets: SignSets, diagonal: np.ndarray) -> float:
        """For each degree of freedom."""
        known = np.linalg.qr((precision.basis * self.scales).T)[0].T
        under_lambda = self._squares_between(sets, precision.times)
        under_d = self._squares_between(
            sets, lambda rows: project(rows * self.scales, known) * self.scales
        )
        total = float(self.z**2 @ diagonal)
        if sets.excess:
            total += precision.trace_with(sets.excess.scaled(self.z))
        return max(under_lambda - under_d, 0) / total**2

    def _squares_between(self, sets: SignSets, times: Callable[[np.ndarray], np.ndarray]) -> float:
        """Σ (z_i z_j M_ij)² over i and j of different sets, by random probes of the matrix M."""
        rng = np.random.default_rng(0)
        probes = random_signs(_PROBES, len(self.z), rng) @ sets.root * self.z
        flips = sets.signs(_PROBES, rng)
        plain, flipped = np.split(times(np.vstack([probes, probes * flips])), 2)
        between = (plain - flips * flipped) * self.z @ sets.root.T
        return float(np.square(between).sum()) / (2 * _PROBES)


def diagonal_forms(
    diagonals: Sequence[Diagonal], products: Products, dosages: np.ndarray
) -> list[np.ndarray]:
    """For each, [3, variants] x′Dx, x′Dw and w′Dw given the covariates and the variable."""
    of_squares = np.concatenate([diagonal.of_squares for diagonal in diagonals])
    raws = np.split(np.square(dosages) @ of_squares.T, len(diagonals), axis=1)
    vectors = Vectors(np.concatenate([diagonal.of_dosages for diagonal in diagonals]))
    along = np.split(products.linear(vectors, slice(0, len(dosages))), len(diagonals), axis=1)
    return [
        raw.T - pair_products(*np.split(own, 2, axis=1))
        for raw, own in zip(raws, along, strict=True)
    ]
