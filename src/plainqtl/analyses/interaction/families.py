"""Families of relatives, and the sets of samples that share a random sign in the null."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from plainqtl.stats.kinship import Excess, Kinship

_FEWEST_SIGNS = 20  # no set holds more than one sample in so many


def families(excess: Excess) -> np.ndarray:
    """A number for each sample, which it shares with all its relatives and theirs."""
    return csgraph.connected_components(excess.matrix, directed=False)[1]


def random_signs(count: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(np.array([-1, 1], np.float32), (count, columns))


class SignSets:
    """A family has one sign, which keeps its residuals' correlation, unless it is too large.

    `excess` is O within the sets, and `root`′`root` is I plus that.
    """

    def __init__(self, kinship: Kinship) -> None:
        family = families(kinship.excess)
        is_small = np.bincount(family)[family] * _FEWEST_SIGNS <= kinship.samples
        labels = np.where(is_small, family, kinship.samples + np.arange(kinship.samples))
        self._set_of = np.unique(labels, return_inverse=True)[1]
        self.excess = kinship.excess.scaled(1.0 * is_small)
        values, vectors = kinship.among(is_small).spectrum
        self.root = sparse.diags_array(np.sqrt(values)) @ vectors

    def signs(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[count, samples] in float32."""
        return random_signs(count, self._set_of.max() + 1, rng).take(self._set_of, axis=1)
