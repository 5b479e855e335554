"""A gene's null samples, by a wild bootstrap.

The null must keep a real main effect, and whatever the noise's variance owes to x or z. Each null
sample is therefore the lead variant's fitted effect plus the gene's residuals with random signs.

Factors and precisions can weigh far more on one end of z than on the other, which would leave the
residuals' part much too weak. So each residual is divided by its standard deviation under the
model, √Λ_ii; each band of z is given back the sum of squares that it had; and that part is tested
under the diagonal precision D.
"""

from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.interaction.diagonal import FLOOR, Diagonal
from plainqtl.analyses.interaction.families import SignSets
from plainqtl.analyses.interaction.kernels import signed_rows
from plainqtl.runtime import lapack
from plainqtl.stats.projection import project

_BANDS = 4
_MATCHING_STEPS = 10
_LEAST_LEFT = 1e-5  # of a null sample's sum of squares, once the covariates are removed


@dataclass(frozen=True)
class MainEffectFit:
    """A gene fitted without the interaction, and scaled to y′Λy = 1."""

    main: np.ndarray  # the lead variant's dosages
    explained: float  # that variant's share of the variance
    effect: np.ndarray  # f: Λ times that variant's fitted effect
    rest: np.ndarray  # Λy, with z and that variant among the covariates
    variances: np.ndarray  # of `rest`: that Λ's diagonal


@dataclass(frozen=True)
class NullResiduals:
    """Each r is `noise` with one row of `signs`, less its part along `basis`, and rescaled."""

    signs: np.ndarray  # [null samples, samples]
    noise: np.ndarray
    basis: np.ndarray
    back: np.ndarray  # from unit length under D to the scale of `MainEffectFit.rest`

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def dimensions(self) -> int:
        return len(self.noise) - len(self.basis)

    def rows(self, part: slice, times: np.ndarray | float, plus: np.ndarray | float) -> np.ndarray:
        """r∘`times` + `plus` for these null samples, in float32."""
        signs = self.signs[part]
        along = signs @ _single(self.basis * self.noise).T
        total = float(self.noise @ self.noise)
        left = total - np.einsum("ij,ij->i", along, along)
        scales = _single(1 / np.sqrt(np.where(left > _LEAST_LEFT * total, left, np.inf)))
        back = self.back * times
        constant = _single(np.broadcast_to(plus, back.shape))
        rows = signed_rows(signs, _single(self.noise * back), scales, constant)
        lapack.subtract_product(rows, along * scales[:, None], _single(self.basis * back))
        return rows


class WildNull:
    def __init__(self, z: np.ndarray, sets: SignSets, count: int, seed: int) -> None:
        self.sets = sets
        self._bands = _bands(z)
        self.signs = sets.signs(count, np.random.default_rng([seed, 3]))

    def residuals(self, gene: MainEffectFit, diagonal: Diagonal, gain: float) -> NullResiduals:
        """With `gain` times the sum of squares of the gene's own."""
        scales, covariates = diagonal.scales, diagonal.covariates
        main = project(gene.main[None] * scales, covariates)
        basis = np.vstack([covariates, main / np.linalg.norm(main)])
        rest = gene.rest / scales
        standardised = gene.rest / np.sqrt(np.maximum(gene.variances, FLOOR * diagonal.weights))
        noise = _matched(standardised, rest, basis, self._bands)
        back = scales * np.sqrt(gain * (rest @ rest))
        return NullResiduals(self.signs, noise, basis, back)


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
