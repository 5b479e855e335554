"""The best interaction statistic of a window under the null, by a wild bootstrap.

The null must keep a real main effect, and whatever the noise's variance owes to x or z. Each null
sample is therefore the lead variant's fitted effect plus the gene's residuals with random signs,
and is put through the same three-term test.

Factors and precisions can weigh far more on one end of z than on the other, which would leave such
a null much too weak. So each residual is divided by its standard deviation under the model, √Λ_ii;
each band of z is given back the sum of squares that it had; and the null samples are tested under
the diagonal precision D_i = Λ_ii / H_ii, which is 1 for a fixed model, and measured against the
same estimate of the noise as the gene itself.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.mapping.association import Window
from plainqtl.mapping.nulls import unit_residuals
from plainqtl.mapping.operands import Vectors
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import spans
from plainqtl.stats.projection import project

FLOOR = 1e-3  # of the usual variance, for a sample that the covariates fit exactly
_NULLS_AT_ONCE = 256
_BANDS, _MATCHING_STEPS = 4, 10


@dataclass(frozen=True)
class NullGene:
    """A gene fitted without the interaction."""

    main: np.ndarray  # the lead variant's dosages
    explained: float  # the sum of squares that it explains, under Λ
    left: float  # κ times the remainder: what the gene's own T² is divided by
    rest: np.ndarray  # Λy, with z and that variant among the covariates
    variances: np.ndarray  # of `rest`: that Λ's diagonal
    weights: np.ndarray  # D


def pair_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    pairs = (first, first), (first, second), (second, second)
    return np.array([np.einsum("ij,ij->i", a, b) for a, b in pairs])


class WildNull:
    def __init__(self, z: np.ndarray, basis: np.ndarray, count: int, seed: int) -> None:
        """`basis` spans the covariates and z."""
        self._z, self._basis, self._bands = z, basis, _bands(z)
        rng = np.random.default_rng([seed, 3])
        self.signs = rng.choice(np.array([-1, 1], np.float32), (count, len(z)))

    def maxima(self, gene: NullGene, window: Window, testable: list[np.ndarray]) -> np.ndarray:
        """Each null sample's best T². `testable` marks variants in each of the window's blocks.

        Scaling every sample by √D turns the test into ordinary least squares.
        """
        scales = np.sqrt(gene.weights)
        basis = np.linalg.qr((self._basis * scales).T)[0].T
        forms = self._forms(window, basis * scales, gene.weights)
        signal = project(gene.main[None] * scales, basis)
        basis = np.vstack([basis, signal / np.linalg.norm(signal)])
        noise = gene.rest / np.sqrt(np.maximum(gene.variances, FLOOR * gene.weights))
        noise = _matched(noise, gene.rest / scales, basis, self._bands)
        basis, noise, scales, z = (
            np.ascontiguousarray(x, np.float32) for x in (basis, noise, scales, self._z)
        )
        share = gene.explained / (gene.explained + gene.left)
        best = np.zeros(len(self.signs), np.float32)
        for part in spans(len(best), _NULLS_AT_ONCE):
            nulls = unit_residuals(self.signs[part] * noise, basis)
            nulls *= np.float32((1 - share) ** 0.5) * scales
            nulls += np.float32(share**0.5) * scales * basis[-1]
            vectors = Vectors(np.vstack([nulls, nulls * z]))
            for s, own, marks in zip(window.stretches, forms, testable, strict=True):
                products = s.block.products.linear(vectors, s.rows)
                _raise_maxima(products, own, marks[s.rows], best[part])
        return best * np.float32(np.sum(gene.rest**2 / gene.weights) / gene.left)

    def _forms(self, window: Window, known: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """For each stretch, x′Dx, x′Dw and w′Dw, less their parts along the rows of `known`."""
        powers = (np.vander(self._z, 3, True) * weights[:, None]).astype(np.float32)
        vectors = Vectors(np.vstack([known, known * self._z]))
        return [
            (np.square(s.block.variants.dosages[s.rows]) @ powers).T.copy()
            - pair_products(*np.split(s.block.products.linear(vectors, s.rows), 2, axis=1))
            for s in window.stretches
        ]


def _bands(values: np.ndarray) -> np.ndarray:
    """[bands, samples] indicators of about equal shares, which keep equal values together."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    band = np.floor((np.cumsum(counts) - counts / 2) * _BANDS / len(values))[level]
    return (band == np.unique(band)[:, None]).astype(float)


def _matched(
    noise: np.ndarray, wanted: np.ndarray, basis: np.ndarray, bands: np.ndarray
) -> np.ndarray:
    """`noise`, rescaled so that after random signs and H each band has `wanted`'s sum of squares.

    H moves variance from one band to another, and the residuals have been through it once already.
    """
    reach = bands * (1 - 2 * np.square(basis).sum(axis=0))  # Σ H_ij² over each band's i
    reach += [np.sum((basis * band) @ basis.T @ basis * basis, axis=0) for band in bands]
    mixing, goal = np.maximum(reach * noise**2 @ bands.T, 0), bands @ wanted**2
    gains, tiny = np.ones(len(bands)), 1e-9 * goal.sum() + 1e-300
    for _ in range(_MATCHING_STEPS):  # solves mixing · gains = goal, and keeps the gains positive
        gains *= goal / (mixing @ gains + tiny)
    return noise * np.sqrt(gains @ bands)


@kernel
def _raise_maxima(
    products: np.ndarray, forms: np.ndarray, testable: np.ndarray, best: np.ndarray
) -> None:
    """`products` holds x′y, then w′y, for unit vectors y."""
    for variant in np.flatnonzero(testable):
        xx, xw, ww = forms[0, variant], forms[1, variant], forms[2, variant]
        slope, per_x = np.float32(xw / xx), np.float32(1 / xx)
        per_w = np.float32(1 / (ww - xw * xw / xx))
        of_x, of_w = products[variant, : len(best)], products[variant, len(best) :]
        for null in range(len(best)):
            added = per_w * (of_w[null] - slope * of_x[null]) ** 2
            left = np.float32(1) - per_x * of_x[null] ** 2 - added
            t2 = added / (left if left > np.float32(1e-7) else np.float32(1e-7))
            best[null] = t2 if t2 > best[null] else best[null]
