"""The best interaction statistic of a window under the null, by a wild bootstrap.

The null must keep a real main effect, and whatever the noise's variance owes to x or z. Each null
sample is therefore the lead variant's fitted effect plus the gene's residuals with random signs,
and is put through the same three-term test. The effect's part of each statistic is the gene's own.

Factors and precisions can weigh far more on one end of z than on the other, which would leave the
residuals' part much too weak. So each residual is divided by its standard deviation under the
model, √Λ_ii; each band of z is given back the sum of squares that it had; and that part is worked
out under the diagonal precision D.

A null residual r meets each variant as w⊥′r = w′r − b·x′r, where w⊥ is the part of w that is
orthogonal to x. Unless the cohort is small or z tracks the genotypes, b is near 0, and the second
product adds about 1% of the variance for half of the work. So only the first null samples get both.
For the others, each variant's w′r is scaled to the variance that w⊥′r had in those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.interaction import kernels
from plainqtl.analyses.interaction.diagonal import FLOOR, Diagonal
from plainqtl.analyses.interaction.sums import Interacting
from plainqtl.products.operands import Vectors
from plainqtl.runtime.pool import spans
from plainqtl.scan.unit_vectors import unit_residuals
from plainqtl.stats.projection import project

_NULLS_AT_ONCE = 128
_MOST_OVERLAP = 0.05  # the window's mean squared correlation of w with x, for w′r alone to do
_FEWEST_DIMENSIONS = 100  # likewise
_BANDS = 4
_MATCHING_STEPS = 10


@dataclass(frozen=True)
class MainEffectFit:
    """A gene fitted without the interaction, and scaled to y′Λy = 1."""

    main: np.ndarray  # the lead variant's dosages
    effects: np.ndarray  # Λ times that variant's fitted effect, and the same times z
    rest: np.ndarray  # Λy, with z and that variant among the covariates
    variances: np.ndarray  # of `rest`: that Λ's diagonal
    parts: Sequence[Interacting]  # the tested variants
    forms: np.ndarray  # [3, variants] their x′Λx, x′Λw and w′Λw


class WildNull:
    def __init__(self, z: np.ndarray, count: int, seed: int) -> None:
        self._bands = _bands(z)
        rng = np.random.default_rng([seed, 3])
        self.signs = rng.choice(np.array([-1, 1], np.float32), (count, len(z)))

    def maxima(self, gene: MainEffectFit, diagonal: Diagonal) -> np.ndarray:
        """Each null sample's best κT²."""
        scales, covariates = diagonal.scales, diagonal.covariates
        main = project(gene.main[None] * scales, covariates)
        basis = np.vstack([covariates, main / np.linalg.norm(main)])
        rest = gene.rest / scales
        standardised = gene.rest / np.sqrt(np.maximum(gene.variances, FLOOR * diagonal.weights))
        noise = _single(_matched(standardised, rest, basis, self._bands))
        back = scales * np.linalg.norm(rest)
        for_x, for_w = _single(back), _single(back * diagonal.z)
        needs_both = len(rest) - len(basis) < _FEWEST_DIMENSIONS or _overlap(gene) > _MOST_OVERLAP

        basis = _single(basis)
        pieces = _pieces(gene)
        shares = np.zeros(len(self.signs), np.float32)
        for part in spans(len(shares), _NULLS_AT_ONCE):
            nulls = unit_residuals(self.signs[part] * noise, basis)
            if needs_both or part.start == 0:
                vectors = Vectors(np.vstack([nulls * for_x, nulls * for_w]))
                for piece in pieces:
                    piece.raise_by_both(vectors, shares[part])
            else:
                nulls *= for_w
                vectors = Vectors(nulls)
                for piece in pieces:
                    piece.raise_by_w(vectors, shares[part])
        return shares / np.maximum(1 - shares, np.float32(kernels.LEAST_LEFT))


class _Piece:
    """The distinct tested variants of a window in one block. `forms` is of all the tested."""

    def __init__(self, part: Interacting, forms: np.ndarray, effects: Vectors) -> None:
        self._products = part.products
        self._span = part.share.span
        self._rows, originals = np.unique(part.share.rows, return_index=True)
        on_x, on_w = self._products.linear(effects, self._span)[self._rows].T
        slope, per_x, per_w = _orthonormalising(forms[:, originals])
        offsets = on_x * per_x, (on_w - slope * on_x) * per_w
        of_noise = _orthonormalising(part.under_diagonal[:, originals])
        self._terms = _single(np.column_stack([*offsets, *of_noise]))
        self._lines = np.empty((len(self._rows), 2), np.float32)

    def raise_by_both(self, vectors: Vectors, shares: np.ndarray) -> None:
        products = self._products.linear(vectors, self._span)
        kernels.raise_by_both(products, self._rows, self._terms, self._lines, shares)

    def raise_by_w(self, vectors: Vectors, shares: np.ndarray) -> None:
        """Only after `raise_by_both`."""
        products = self._products.linear(vectors, self._span)
        kernels.raise_by_w(products, self._rows, self._lines, shares)


def _pieces(gene: MainEffectFit) -> list[_Piece]:
    tops = np.cumsum([len(part.share.rows) for part in gene.parts])
    forms = np.split(gene.forms, tops[:-1], axis=1)
    effects = Vectors(gene.effects)
    return [_Piece(part, own, effects) for part, own in zip(gene.parts, forms, strict=True)]


def _orthonormalising(forms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """b, 1 / ‖x‖ and 1 / ‖w − bx‖, where w − bx is orthogonal to x under the three forms."""
    xx, xw, ww = forms
    slope = xw / xx
    return slope, 1 / np.sqrt(xx), 1 / np.sqrt(ww - slope * xw)


def _overlap(gene: MainEffectFit) -> float:
    xx, xw, ww = np.hstack([part.under_diagonal for part in gene.parts])
    return float(np.mean(xw**2 / (xx * ww)))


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
