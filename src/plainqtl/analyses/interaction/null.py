"""The best interaction statistic of a window under the null, by a wild bootstrap.

The null must keep a real main effect, and whatever the noise's variance owes to x or z. Each null
sample is therefore the lead variant's fitted effect plus the gene's residuals with random signs,
and is put through the same three-term test. The effect's part of each statistic is the gene's own.

Factors and precisions can weigh far more on one end of z than on the other, which would leave the
residuals' part much too weak. So each residual is divided by its standard deviation under the
model, √Λ_ii; each band of z is given back the sum of squares that it had; and that part is worked
out under the diagonal precision D_i = Λ_ii / H_ii, which is 1 for a fixed model.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.products.operands import Vectors
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import spans
from plainqtl.scan.unit_vectors import unit_residuals
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.projection import project

FLOOR = 1e-3  # of the usual variance, for a sample that the covariates fit exactly
_NULLS_AT_ONCE = 256
_BANDS = 4
_MATCHING_STEPS = 10


@dataclass(frozen=True)
class MainEffectFit:
    """A gene fitted without the interaction, and scaled to y′Λy = 1.

    `offsets` is [2, variants]: the lead's fitted effect along x, and along the part of w that is
    orthogonal to x, both of unit length under Λ. It is NaN for the variants that are not tested.
    """

    main: np.ndarray  # the lead variant's dosages
    offsets: np.ndarray
    rest: np.ndarray  # Λy, with z and that variant among the covariates
    variances: np.ndarray  # of `rest`: that Λ's diagonal
    weights: np.ndarray  # D


def pair_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Row by row: first·first, first·second and second·second."""
    pairs = (first, first), (first, second), (second, second)
    return np.array([np.einsum("ij,ij->i", a, b) for a, b in pairs])


class WildNull:
    def __init__(self, z: np.ndarray, basis: np.ndarray, count: int, seed: int) -> None:
        """`basis` spans the covariates and z."""
        self._z = z
        self._basis = basis
        self._bands = _bands(z)
        rng = np.random.default_rng([seed, 3])
        self.signs = rng.choice(np.array([-1, 1], np.float32), (count, len(z)))

    def maxima(self, gene: MainEffectFit, window: WindowVariants) -> np.ndarray:
        """Each null sample's best κT². Scaling by √D turns the test into least squares."""
        scales = np.sqrt(gene.weights)
        covariates = np.linalg.qr((self._basis * scales).T)[0].T
        terms = self._terms(gene, window, covariates * scales)

        main = project(gene.main[None] * scales, covariates)
        basis = np.vstack([covariates, main / np.linalg.norm(main)])
        rest = gene.rest / scales
        standardised = gene.rest / np.sqrt(np.maximum(gene.variances, FLOOR * gene.weights))
        noise = _single(_matched(standardised, rest, basis, self._bands))

        basis = _single(basis)
        back = _single(scales * np.linalg.norm(rest))
        z = _single(self._z)
        best = np.zeros(len(self.signs), np.float32)
        for part in spans(len(best), _NULLS_AT_ONCE):
            nulls = unit_residuals(self.signs[part] * noise, basis) * back
            vectors = Vectors(np.vstack([nulls, nulls * z]))
            for stretch, own in zip(window.stretches, terms, strict=True):
                products = stretch.block.products.linear(vectors, stretch.rows)
                _raise_maxima(products, own, best[part])
        return best

    def _terms(
        self, gene: MainEffectFit, window: WindowVariants, known: np.ndarray
    ) -> list[np.ndarray]:
        """For each stretch, [variants, 5]: x′Dx, x′Dw and w′Dw given `known`, and the offsets."""
        powers_of_z = np.vander(self._z, 3, increasing=True)
        weights = _single(powers_of_z * gene.weights[:, None])
        vectors = Vectors(np.vstack([known, known * self._z]))
        terms = []
        for stretch, offsets in zip(window.stretches, window.split(gene.offsets.T), strict=True):
            raw = np.square(stretch.block.variants.dosages[stretch.rows]) @ weights
            products = stretch.block.products.linear(vectors, stretch.rows)
            along_x, along_w = np.split(products, 2, axis=1)
            forms = raw - pair_products(along_x, along_w).T
            terms.append(np.ascontiguousarray(np.hstack([forms, offsets])))
        return terms


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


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
    mixing = np.maximum(reach * noise**2 @ bands.T, 0)
    goal = bands @ wanted**2
    tiny = 1e-9 * goal.sum() + 1e-300
    gains = np.ones(len(bands))
    for _ in range(_MATCHING_STEPS):  # solves mixing · gains = goal, and keeps the gains positive
        gains *= goal / (mixing @ gains + tiny)
    return noise * np.sqrt(gains @ bands)


@kernel
def _raise_maxima(products: np.ndarray, terms: np.ndarray, best: np.ndarray) -> None:
    """`products` holds x′r, then w′r, for residuals r; `terms` the forms, then the offsets."""
    for variant in np.flatnonzero(~np.isnan(terms[:, 3])):
        xx, xw, ww = terms[variant, 0], terms[variant, 1], terms[variant, 2]
        slope = np.float32(xw / xx)
        per_x = np.float32(xx**-0.5)
        per_w = np.float32((ww - xw * xw / xx) ** -0.5)
        x_offset = np.float32(terms[variant, 3])
        w_offset = np.float32(terms[variant, 4])
        of_x = products[variant, : len(best)]
        of_w = products[variant, len(best) :]
        for null in range(len(best)):
            added = (w_offset + per_w * (of_w[null] - slope * of_x[null])) ** 2
            left = np.float32(1) - (x_offset + per_x * of_x[null]) ** 2 - added
            t2 = added / (left if left > np.float32(1e-7) else np.float32(1e-7))
            best[null] = t2 if t2 > best[null] else best[null]
