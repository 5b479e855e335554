"""Normal draws with given correlations, for the nulls of groups."""

import numpy as np
from scipy import special

FEWEST_DRAWS = 10_000


class NormalDraws:
    """Every member's draws are one shuffled list of normal quantiles, begun at a place of its own.

    So each has exactly the normal distribution, and a group costs no new random numbers.
    """

    def __init__(self, count: int, seed: int) -> None:
        self._count = count = max(count, FEWEST_DRAWS)
        self._seed = seed
        quantiles = special.ndtri((np.arange(count) + 0.5) / count).astype(np.float32)
        twice = np.tile(np.random.default_rng([seed, 3]).permutation(quantiles), 2)
        self._shifted = np.lib.stride_tricks.sliding_window_view(twice, count)

    def independent(self, members: int, group: int) -> np.ndarray:
        """[members, draws], which differ from group to group."""
        rng = np.random.default_rng([self._seed, 4, group])
        return self._shifted[rng.choice(self._count, members, replace=members > self._count)]


def correlated(independent: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """By the symmetric root, which copies have too. `correlations` may be a stack of matrices."""
    values, vectors = np.linalg.eigh(correlations)
    root = (vectors * np.sqrt(np.maximum(values[..., None, :], 0))) @ vectors.swapaxes(-1, -2)
    return root.astype(np.float32) @ independent
