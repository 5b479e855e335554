"""Many wrong labels at once, as from a sample sheet that slipped by a row.

They weaken every marker, so that hardly any one sample can be called a mismatch. But the samples
then fall into two kinds, and far more fit their donors badly than markers of that strength allow.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.analyses.samples.identity import Identities

_UNUSUAL = 0.05  # a bad fit is worse than a stranger's, and in this tail of what was predicted
_LEAST_SHARE = 0.1  # of the samples
_LEAST_RATIO = 2  # to the number expected: real markers are not quite independent
_SURE = 1e-4


class BadFits(NamedTuple):
    samples: list[int]  # those that fit their own donors badly
    expected: float  # how many would, if all labels were right
    judged: int

    @property
    def are_too_many(self) -> bool:
        count = len(self.samples)
        if count <= max(_LEAST_SHARE * self.judged, _LEAST_RATIO * self.expected):
            return False
        return bool(special.bdtrc(count - 1, self.judged, self.expected / self.judged) < _SURE)


def find_bad_fits(found: Identities, noisy: np.ndarray) -> BadFits:
    """In a `noisy` sample the eQTLs may be faint anyway, so it is not judged."""
    judged = np.flatnonzero((found.predicted_spread > 0) & ~noisy)
    mean, spread = found.predicted_odds[judged], found.predicted_spread[judged]
    limits = np.minimum(0, mean + special.ndtri(_UNUSUAL) * spread)
    expected = special.ndtr((limits - mean) / spread).sum()
    return BadFits(judged[found.own_odds[judged] < limits].tolist(), float(expected), len(judged))
