"""Families of relatives, and the sets of samples that share a random sign in the null."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from plainqtl.stats.kinship import Excess

_FEWEST_SIGNS = 20  # no set holds more than one sample in so many


def families(excess: Excess) -> np.ndarray:
    """A number for each sample, which it shares with all its relatives and theirs."""
    return csgraph.connected_components(excess.matrix, directed=False)[1]


def sign_sets(excess: Excess) -> np.ndarray:
    """A family has one sign, which keeps its residuals' correlation, unless it is too large."""
    family = families(excess)
    samples = len(family)
    is_large = np.bincount(family)[family] * _FEWEST_SIGNS > samples
    labels = np.where(is_large, samples + np.arange(samples), family)
    return np.unique(labels, return_inverse=True)[1]


def random_signs(sets: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, samples] in float32."""
    return rng.choice(np.array([-1, 1], np.float32), (count, sets.max() + 1)).take(sets, axis=1)


def within_sets(excess: Excess, sets: np.ndarray) -> Excess:
    """Without the pairs whose signs are independent."""
    pairs = excess.matrix.tocoo()
    kept = pairs.data * (sets[pairs.row] == sets[pairs.col])
    return Excess(sparse.csr_array((kept, (pairs.row, pairs.col)), pairs.shape))
