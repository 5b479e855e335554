"""The weighted gene test as written, on top of the dense twin. It shares no code with src/."""

from itertools import pairwise

import numpy as np
from scipy import integrate, special

RINGS = 1000 * np.array([0, 1, 3, 8, 16, 32, 64, 128, 256, 512, 1024, 4096])
OFFSETS = {"gtex": 15e3, "near": 1.5e3, "far": 150e3, "flat": np.inf}


def prior(distances, name="gtex", weights=1.0, smooth=False):
    def shape(distance):
        return (1 + distance / OFFSETS[name]) ** -1.8

    w = shape(distances)
    if not smooth:
        rings = pairwise(RINGS)
        means = np.array(
            [integrate.quad(shape, low, high)[0] / (high - low) for low, high in rings]
        )
        w = means[np.sum(distances[:, None] > RINGS[1:], axis=1)]
    pi = (0.9 * w / w.sum() + 0.1 / len(w)) * weights
    return pi / pi.sum()


def log_bayes_factors(rho, sums_of_squares, dof):
    """`rho` is [variants, vectors]."""
    s = (0.1 * sums_of_squares / (1 + 0.1 * sums_of_squares))[:, None]
    return 0.5 * np.log(1 - s) - dof / 2 * np.log(1 - s * rho)


class Evidence:
    """A gene's Z, its null samples' Z, and its variants' terms under the smooth prior."""

    def __init__(self, twin, gene, null_r2, sums_of_squares, name="gtex", weights=None):
        self.pairs = twin.pairs(gene)
        about = twin.cohort.genes.iloc[gene]
        pos = self.pairs.pos.to_numpy()
        distances = np.abs(pos - np.clip(pos, about.start + 1, about.end))
        weights = 1.0 if weights is None else self.pairs.id.map(weights).fillna(1).to_numpy()
        t2 = self.pairs.t2.to_numpy()[:, None]
        own = log_bayes_factors(t2 / (1 + t2), sums_of_squares, twin.n - 1)[:, 0]
        pi = prior(distances, name, weights)
        self.log_z = special.logsumexp(own, b=pi)
        self.nulls = pi @ np.exp(log_bayes_factors(null_r2, sums_of_squares, twin.n - 1))
        self.terms = prior(distances, name, weights, smooth=True) * np.exp(own)


def counted_p(log_z, nulls):
    return (1 + np.sum(np.log(nulls) >= log_z)) / (1 + len(nulls))
