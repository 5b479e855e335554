"""Whose RNA is it? Each sample's expression at the markers is set against each donor's genotypes.

For marker g and sample i, the slope b and the variance s² are fitted without the sample, and e is
its expression less what the other samples predict of it. A donor with the dosage x fits by

    ratio(x) = f((e − b x) / s) / the mean of that over the cohort's dosages

which is 1 for a stranger, on average. The ratios of all markers multiply. A parent, child or
sibling of a donor is taken to have the donor's dosage at half of the markers, and so fits by the
product of (1 + ratio) / 2. (The idea is that of MixupMapper, Westra et al. 2011.)
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from plainqtl.analyses.samples import codes
from plainqtl.analyses.samples.components import Components
from plainqtl.analyses.samples.records import MATCH, MISMATCH, UNKNOWN
from plainqtl.runtime.pool import Pool, spans

NOBODY = -1
_LEVELS = np.linspace(0, 2, 5)  # dosages are rounded to these
_TAILS = 10  # f is Student's t with these degrees of freedom
_WILD_SHARE = 0.01  # of genotypes or values, which say nothing of the donor
_WRONG_LABELS = 0.01  # the prior
_SURE = np.log(9)  # the posterior odds that make a mismatch, or name a donor
_MATCH_ODDS = np.log(100)  # against a stranger
_SAME_FIT = 1e-2  # two ids of one person differ by no more, in log odds
_LEAST_SHARE = 1e-6  # of a sum of squares, that must remain without the sample
_NEGLIGIBLE = -80  # log odds against the best donor; less would be denormal, and slow
_SAMPLES_AT_ONCE = 256
_DONORS_AT_ONCE = 2048


class Identities(NamedTuple):
    """Each has an entry for each sample. Odds are natural logarithms, against a stranger."""

    verdicts: np.ndarray
    own_odds: np.ndarray
    best_donors: np.ndarray  # NOBODY unless one fits beyond doubt
    best_odds: np.ndarray  # of whichever donor fits best
    predicted_odds: np.ndarray  # the mean of `own_odds` if the label is right
    predicted_spread: np.ndarray  # and its standard deviation

    @classmethod
    def unknown(cls, samples: int) -> "Identities":
        no_odds = np.full(samples, np.nan)
        verdicts, nobody = np.full(samples, UNKNOWN), np.full(samples, NOBODY)
        return cls(verdicts, no_odds, nobody, no_odds, no_odds, no_odds)


@dataclass(frozen=True)
class _Regressions:
    """Of each marker's gene on its dosages, under Λ. Matrices are [markers, samples]."""

    x: np.ndarray  # centred
    weighted_x: np.ndarray  # Λx
    weighted_y: np.ndarray  # Λy
    xx: np.ndarray  # x′Λx, as a column
    xy: np.ndarray
    yy: np.ndarray
    levels: np.ndarray  # [markers, levels], centred as x is
    frequencies: np.ndarray  # [markers, levels]


class RnaFits:
    """`rows` are the markers' genes, and `dosages` their codes. `noise` is each sample's."""

    def __init__(
        self, rows: np.ndarray, dosages: np.ndarray, components: Components, noise: np.ndarray
    ) -> None:
        self._components = components
        self._noise = np.maximum(noise, 1)
        x = codes.centred(dosages)
        weighted_x, weighted_y = components.precision.times(x), components.precision.times(rows)
        counts = _indicators(dosages).sum(axis=2)
        self._fitted = _Regressions(
            x=x,
            weighted_x=weighted_x,
            weighted_y=weighted_y,
            xx=np.sum(x * weighted_x, axis=1, keepdims=True),
            xy=np.sum(x * weighted_y, axis=1, keepdims=True),
            yy=np.sum(rows * weighted_y, axis=1, keepdims=True),
            levels=_LEVELS - np.nanmean(codes.decode(dosages), axis=1, keepdims=True),
            frequencies=counts / counts.sum(axis=1, keepdims=True),
        )

    def _without_each(self, samples: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """b, s² and e, each [markers, samples]."""
        fitted = self._fitted
        precision = self._components.diagonal[samples]
        own_x, own_y = fitted.weighted_x[:, samples], fitted.weighted_y[:, samples]
        xx = fitted.xx - own_x * own_x / precision
        xy = fitted.xy - own_x * own_y / precision
        yy = fitted.yy - own_y * own_y / precision
        slope = xy / np.where(xx > _LEAST_SHARE * fitted.xx, xx, np.inf)
        left = np.maximum(yy - slope * xy, _LEAST_SHARE * fitted.yy)
        variance = left / (self._components.dimensions - 2) * self._noise[samples] / precision
        expression = (own_y - slope * own_x) / precision + slope * fitted.x[:, samples]
        return slope, variance, expression

    def ratios(self, samples: slice) -> np.ndarray:
        """[markers, levels, samples]."""
        fitted = self._fitted
        slope, variance, expression = self._without_each(samples)
        errors = expression[:, None] - slope[:, None] * fitted.levels[:, :, None]
        densities = (1 + errors**2 / ((_TAILS - 2) * variance[:, None])) ** (-(_TAILS + 1) / 2)
        of_stranger = np.einsum("gl,gli->gi", fitted.frequencies, densities)
        return _WILD_SHARE + (1 - _WILD_SHARE) * densities / of_stranger[:, None]

    def _predicted(self, samples: slice, called: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread of the own donor's log odds, were all densities normal.

        With z the error, d = b x / s and k the cohort's mean of d², a marker's log ratio is
        (log(1 + k) + (z + d)² / (1 + k) − z²) / 2.
        """
        fitted = self._fitted
        slope, variance, _ = self._without_each(samples)
        strength = called * slope**2 / variance
        own = strength * fitted.x[:, samples] ** 2
        usual = strength * np.sum(fitted.frequencies * fitted.levels**2, axis=1, keepdims=True)
        means = (np.log1p(usual) + (own - usual) / (1 + usual)) / 2
        variances = (own + usual**2 / 2) / (1 + usual) ** 2
        return means.sum(axis=0), np.sqrt(variances.sum(axis=0))

    def identify(
        self, donors: np.ndarray, own: np.ndarray, noisy: np.ndarray, pool: Pool
    ) -> Identities:
        """`donors` are [markers, donors] codes, and `own` is each sample's column there."""
        judge = partial(self._identify, donors, own, noisy)
        parts = pool.map(judge, spans(len(own), _SAMPLES_AT_ONCE))
        return Identities(*map(np.concatenate, zip(*parts, strict=True)))

    def _identify(
        self, donors: np.ndarray, own: np.ndarray, noisy: np.ndarray, samples: slice
    ) -> Identities:
        own = own[samples]
        ratios = self.ratios(samples)
        own_odds, own_relative = _odds_of(ratios, donors[:, own])
        rivals, of_any_rival = _search(ratios, donors, own)
        rival_odds, rival_relative = _odds_of(ratios, donors[:, rivals])

        # In a noisy sample all eQTLs may be faint, which looks just as a relative's RNA does.
        own_odds = np.where(noisy[samples], np.maximum(own_odds, own_relative), own_odds)
        of_relative = np.where(noisy[samples], -np.inf, own_relative)
        of_stranger = np.zeros(len(own))
        of_another = logsumexp([of_stranger, of_any_rival, of_relative], axis=0) - np.log(3)
        prior_odds = np.log(_WRONG_LABELS / (1 - _WRONG_LABELS))
        mismatch = prior_odds + of_another - own_odds >= _SURE
        match = (own_odds >= _MATCH_ODDS) & (own_odds >= of_another - _SAME_FIT)

        of_one_rival = rival_odds - np.log(max(1, donors.shape[1] - 1))
        rival_is_sure = of_one_rival >= _SURE + np.logaddexp(of_stranger, of_relative)
        rival_is_sure &= rival_odds > np.maximum(rival_relative, own_odds + _SAME_FIT)
        predicted_odds, spread = self._predicted(samples, donors[:, own] != codes.MISSING)
        return Identities(
            verdicts=np.select([mismatch, match], [MISMATCH, MATCH], UNKNOWN),
            own_odds=own_odds,
            best_donors=np.select([match, rival_is_sure], [own, rivals], NOBODY),
            best_odds=np.maximum(own_odds, rival_odds),
            predicted_odds=predicted_odds,
            predicted_spread=spread,
        )


def _indicators(dosages: np.ndarray) -> np.ndarray:
    """[markers, levels, donors]: the level nearest to each code. A missing call has none."""
    step = round(_LEVELS[1] * codes.STEPS)
    nearest = (dosages.astype(np.int16) + step // 2) // step
    nearest[dosages == codes.MISSING] = len(_LEVELS)
    return nearest[:, None, :] == np.arange(len(_LEVELS))[:, None]


def _odds_of(ratios: np.ndarray, dosages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one donor to each sample: the log odds of that donor, and of a close relative."""
    chosen = np.where(dosages == codes.MISSING, 1, np.sum(ratios * _indicators(dosages), axis=1))
    return np.log(chosen).sum(axis=0), np.log((1 + chosen) / 2).sum(axis=0)


def _search(
    ratios: np.ndarray, donors: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Among the donors but each sample's own: the best, and the log of their mean odds."""
    logs = np.log(ratios).reshape(-1, len(own)).T.astype(np.float32)
    best = np.zeros(len(own), int)
    highest = np.full(len(own), -np.inf)
    total = np.full(len(own), -np.inf)
    for columns in spans(donors.shape[1], _DONORS_AT_ONCE):
        numbers = np.arange(columns.start, columns.stop)
        indicators = _indicators(donors[:, columns]).reshape(-1, len(numbers))
        odds = logs @ indicators.astype(np.float32)
        odds[own[:, None] == numbers] = -np.inf
        top = odds.max(axis=1)
        best = np.where(top > highest, numbers[odds.argmax(axis=1)], best)
        highest = np.maximum(highest, top)
        total = np.logaddexp(total, _log_sums(odds, top))
    return best, total - np.log(max(1, donors.shape[1] - 1))


def _log_sums(odds: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Each row's `logsumexp`, given its largest. In place and in float32, for large cohorts."""
    odds -= np.where(np.isfinite(top), top, 0)[:, None]
    np.exp(np.maximum(odds, _NEGLIGIBLE, out=odds), out=odds)
    return top + np.log(odds.sum(axis=1), dtype=float)
