"""Templates of tied values, whose permutations stand in for those of heavily tied genes.

Ties matter to the null because a few far values can meet a rare variant's few carriers. A vector's
*heaviness* measures that. If its shuffle passes a high threshold at such a variant with a chance of
about e^(−I), by Chernoff's bound, the heaviness is −ln I. A gene's null lies between those of the
two templates on either side of its own heaviness.
"""

import math
from dataclasses import dataclass

import numpy as np

from plainqtl.runtime.jit import kernel
from plainqtl.stats.transforms import rank_normal

TIED_SHARES = (0.0, 0.75, 0.93, 0.98)
_FEWEST_UNTIED = 4  # with fewer, a null is too lumpy to stand in for another
_THRESHOLD = 4.0  # as a normal deviate
_CARRIERS = 0.04  # as a share of the samples
_NEWTON_STEPS = 30


@dataclass(frozen=True)
class Between:
    """`share` of the way from the template `lower` to the next."""

    lower: int
    share: float

    @property
    def weights(self) -> dict[int, float]:
        """Of the templates that it needs."""
        both = {self.lower: 1 - self.share, self.lower + 1: self.share}
        return {template: weight for template, weight in both.items() if weight}


def templates(samples: int) -> np.ndarray:
    """[templates, samples] rank-normal values, of which ever more of the lowest are tied."""
    tied = np.unique([round(share * samples) for share in TIED_SHARES])
    tied = tied[(tied == 0) | (samples - tied >= _FEWEST_UNTIED)]
    return rank_normal(np.maximum(np.arange(1.0, samples + 1), tied[:, None]))


def place_among(heavinesses: np.ndarray, own: float) -> Between | None:
    """None if it is heavier than every template."""
    if len(heavinesses) < 2 or own > heavinesses[-1] or (np.diff(heavinesses) <= 0).any():
        return None
    place = float(np.interp(own, heavinesses, np.arange(len(heavinesses))))
    lower = min(int(place), len(heavinesses) - 2)
    return Between(lower, place - lower)


@kernel
def heaviness(values: np.ndarray) -> float:
    units = (values - values.mean()) / (values.std() * math.sqrt(len(values)))
    upper, lower = _exponent(units), _exponent(-units)
    return -math.log(-np.logaddexp(-upper, -lower) + math.log(2))


@kernel
def _exponent(units: np.ndarray) -> float:
    """The largest λt − K(λ), where K is the cumulant function of the carriers' sum."""
    threshold = _THRESHOLD * math.sqrt(_CARRIERS * (1 - _CARRIERS))
    prior_odds = _CARRIERS / (1 - _CARRIERS)
    tilt = 0.0
    longest = 1 / np.abs(units).max()
    for _ in range(_NEWTON_STEPS):
        chances = 1 / (1 + np.exp(-tilt * units) / prior_odds)
        slope = np.sum(chances * units)
        curvature = np.sum(chances * (1 - chances) * units * units)
        step = min(max((threshold - slope) / curvature, -longest), longest)
        tilt += step
        if abs(step) < 1e-3 * longest:
            break
    return tilt * threshold - np.sum(np.log1p(_CARRIERS * np.expm1(tilt * units)))
