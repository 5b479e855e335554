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

from plainqtl.analyses.cis.null_scan import unit_residuals
from plainqtl.products.operands import Vectors
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import spans
from plainqtl.scan.association import Window
from plainqtl.stats.projection import project

FLOOR = 1e-3  # of the usual variance, for a sample that the covariates fit exactly
_NULLS_AT_ONCE = 256
_BANDS, _MATCHING_STEPS = 4, 10


@dataclass(frozen=True)
class NullGene:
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
    pairs = (first, first), (first, second), (second, second)
    return np.array([np.einsum("ij,ij->i", a, b) for a, b in pairs])


class WildNull:
    def __init__(self, z: np.ndarray, basis: np.ndarray, count: int, seed: int) -> None:
        """`basis` spans the covariates and z."""
        self._z, self._basis, self._bands = z, basis, _bands(z)
        rng = np.random.default_rng([seed, 3])
        self.signs = rng.choice(np.array([-1, 1], np.float32), (count, len(z)))

    def maxima(self, gene: NullGene, window: Window) -> np.ndarray:
        """Each null sample's best κT². Scaling by √D turns the test into least squares."""
        scales = np.sqrt(gene.weights)
        basis = np.linalg.qr((self._basis * scales).T)[0].T
        forms = self._forms(window, basis * scales, gene.weights)
        offsets = np.split(
            gene.offsets, np.cumsum([own.shape[1] for own in forms[:-1]], dtype=int), 1
        )
        terms = [np.hstack([a.T, b.T]).copy() for a, b in zip(forms, offsets, strict=True)]
        signal, rest = project(gene.main[None] * scales, basis), gene.rest / scales
        basis = np.vstack([basis, signal / np.linalg.norm(signal)])
        noise = gene.rest / np.sqrt(np.maximum(gene.variances, FLOOR * gene.weights))
        noise = _matched(noise, rest, basis, self._bands)
        basis, noise, scales, z = (
            np.ascontiguousarray(x, np.float32)
            for x in (basis, noise, scales * np.linalg.norm(rest), self._z)
        )
        best = np.zeros(len(self.signs), np.float32)
        for part in spans(len(best), _NULLS_AT_ONCE):
            nulls = unit_residuals(self.signs[part] * noise, basis) * scales
            vectors = Vectors(np.vstack([nulls, nulls * z]))
            for s, own in zip(window.stretches, terms, strict=True):
                _raise_maxima(s.block.products.linear(vectors, s.rows), own, best[part])
        return best

    def _forms(self, window: Window, known: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """For each stretch, x′Dx, x′Dw and w′Dw, less their parts along the rows of `known`."""
        powers = (np.vander(self._z, 3, True) * weights[:, None]).astype(np.float32)
        vectors = Vectors(np.vstack([known, known * self._z]))
        return [
            (np.square(s.block.variants.dosages[s.rows]) @ powers).T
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
def _raise_maxima(products: np.ndarray, terms: np.ndarray, best: np.ndarray) -> None:
    """`products` holds x′r, then w′r, for residuals r; `terms` the forms, then the offsets."""
    for variant in np.flatnonzero(~np.isnan(terms[:, 3])):
        xx, xw, ww = terms[variant, 0], terms[variant, 1], terms[variant, 2]
        slope, per_x = np.float32(xw / xx), np.float32(xx**-0.5)
        per_w = np.float32((ww - xw * xw / xx) ** -0.5)
        x_offset, w_offset = np.float32(terms[variant, 3]), np.float32(terms[variant, 4])
        of_x, of_w = products[variant, : len(best)], products[variant, len(best) :]
        for null in range(len(best)):
            added = (w_offset + per_w * (of_w[null] - slope * of_x[null])) ** 2
            left = np.float32(1) - (x_offset + per_x * of_x[null]) ** 2 - added
            t2 = added / (left if left > np.float32(1e-7) else np.float32(1e-7))
            best[null] = t2 if t2 > best[null] else best[null]
