"""The diagonal precision D, under which the null samples' noise is tested.

D_i = Λ_ii / H_ii, for a precision Λ that genes share. It is 1 for a fixed model. Scaling every
vector by √D turns the test into least squares.
"""

import numpy as np

from plainqtl.analyses.interaction.tested import pair_products
from plainqtl.analyses.interaction.variable import Variable
from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Precision
from plainqtl.products.products import Products

FLOOR = 1e-3  # of the usual variance, for a sample that the covariates fit exactly


class Diagonal:
    """Here w is x∘`z`, where `z` has the mean 0 under D. That keeps w nearly orthogonal to x."""

    def __init__(self, precision: Precision, variable: Variable) -> None:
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
        self._known = Vectors(np.vstack([known, known * self.z]).astype(np.float32))

    def forms(self, products: Products, rows: slice, raw: np.ndarray) -> np.ndarray:
        """[3, rows] x′Dx, x′Dw and w′Dw given the covariates. `raw` is `of_squares` times x²."""
        along_x, along_w = np.split(products.linear(self._known, rows), 2, axis=1)
        return raw - pair_products(along_x, along_w)
