"""Permutations for a cohort with relatives, after MVNpermute (Abney 2015).

A free shuffle would break up what families share. So the values are taken to have the covariance
C = (1 − h)I + hR, with h found from the values themselves. They are made exchangeable by C^(−1/2),
shuffled, and given C again.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from plainqtl.stats.kinship import Kinship

_MOST_SHARED = 0.9  # h; at 1, the samples of one donor would have no variance of their own


class FamilyShuffle:
    def __init__(self, kinship: Kinship, basis: np.ndarray) -> None:
        self._kinship = kinship
        dimensions = basis.shape[1] - len(basis)
        self._by_chance = kinship.excess.trace_beyond(basis) / dimensions
        self._per_share = kinship.excess.squares_beyond(basis) / dimensions - self._by_chance**2

    def shuffled(
        self, values: np.ndarray, shuffle: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """`shuffle` turns one float32 vector into rows that are its permutations."""
        share = self._share(values)
        rows = shuffle((self._power(share, -0.5) @ values).astype(np.float32))
        if not share:
            return rows
        return np.ascontiguousarray(rows @ self._power(share, 0.5).astype(np.float32))

    def _share(self, values: np.ndarray) -> float:
        """h, by the method of moments."""
        if self._per_share <= 0:
            return 0.0
        observed = self._kinship.excess.form(values) / float(values @ values)
        return float(np.clip((observed - self._by_chance) / self._per_share, 0, _MOST_SHARED))

    def _power(self, share: float, exponent: float) -> sparse.csr_array:
        """C to that power."""
        values, vectors = self._kinship.spectrum
        scales = sparse.diags_array((1 + share * (values - 1)) ** exponent)
        return sparse.csr_array(vectors.T @ scales @ vectors)
