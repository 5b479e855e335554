"""Samples whose expression is unlike that of the others."""

from typing import NamedTuple

import numpy as np

from plainqtl.analyses.samples.components import Components

_FEWEST_GENES = 100
_FEWEST_SAMPLES = 20
_LEAST_FREEDOM = 0.01  # a sample with less is all but fixed by the covariates
_DEVIATIONS = 5  # robust standard deviations, on the log scale
_DEVIATION_PER_MAD = 1.4826  # in a normal distribution
_LEAST_RATIO = 2  # to the median sample


class Oddities(NamedTuple):
    """Each marks some samples."""

    outliers: np.ndarray
    noisy: np.ndarray  # the outliers, and any other that is predicted far worse than usual


def find_oddities(rows: np.ndarray, components: Components, noise: np.ndarray) -> Oddities:
    """Outliers are far from the mean sample, or the others predict them badly.

    The first finds several samples that went wrong in one way, and so predict each other. The
    second finds a sample whose values are of the usual size, but do not go together as usual.
    """
    free = components.freedom > _LEAST_FREEDOM
    outliers = np.zeros(len(free), bool)
    noisy = outliers.copy()
    if len(rows) < _FEWEST_GENES or free.sum() < _FEWEST_SAMPLES:
        return Oddities(outliers, noisy)
    distances = np.einsum("ij,ij->j", rows, rows)[free] / components.freedom[free]
    errors = (noise * components.freedom / components.diagonal)[free]
    outliers[free] = _stand_out(distances) | _stand_out(errors)
    noisy[free] = errors > _LEAST_RATIO * np.median(errors)
    return Oddities(outliers, noisy | outliers)


def _stand_out(squares: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(squares, np.finfo(float).tiny))
    excess = logs - np.median(logs)
    spread = _DEVIATION_PER_MAD * np.median(np.abs(excess))
    return excess > max(_DEVIATIONS * spread, np.log(_LEAST_RATIO))
