"""Priors over a window's variants, by their distance d to the gene.

    π = 0.9 · w / Σw + 0.1 / (number of variants)        w = (d + offset)^−1.8

The flat tenth bounds what a distant eQTL can lose. For the test, w is a step function: each *ring*
of distances has its mean. Null samples can then be summed by ring, and shared among genes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plainqtl.limits import LAST_POSITION

FLAT_SHARE = 0.1
_EXPONENT = 1.8
# The exponent and the offset of `gtex` describe the leads of GTEx v8.
OFFSETS = {"gtex": 15_000.0, "near": 1_500.0, "far": 150_000.0, "flat": math.inf}

# The greatest distance in each ring. The first also holds the gene's own interval.
RING_EDGES = np.array(
    [1000 * kb for kb in (1, 3, 8, 16, 32, 64, 128, 256, 512, 1024, 4096)] + [LAST_POSITION]
)


class Priors:
    """The priors that a scan tries. Each has a *shape*, w, and the last shape is the flat one."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        shapes = [name for name in names if name != "flat"] + ["flat"]
        offsets = [OFFSETS[name] for name in shapes]
        self._offsets = np.array(offsets, np.float32)[:, None]
        self.ring_shapes = np.array([_ring_means(offset) for offset in offsets])
        self.shares = np.zeros((len(names), len(shapes)))  # of each prior, that each shape has
        self.shares[np.arange(len(names)), [shapes.index(name) for name in names]] = 1 - FLAT_SHARE
        self.shares[:, -1] += FLAT_SHARE

    def smooth_shapes(self, distances: np.ndarray) -> np.ndarray:
        """[shapes, variants] w in float32, which is 1 at the gene."""
        logs = np.log(1 + distances.astype(np.float32) / self._offsets)
        return np.exp(np.float32(-_EXPONENT) * logs)

    def smooth(self, distances: np.ndarray) -> np.ndarray:
        """[priors, variants] π."""
        shapes = self.smooth_shapes(distances).astype(float)
        return self.mixture(shapes.sum(axis=1)) @ shapes

    def mixture(self, totals: np.ndarray) -> np.ndarray:
        """[priors, shapes]: π is this times the shapes, whose sums over the window are `totals`."""
        return self.shares / totals


def _ring_means(offset: float) -> np.ndarray:
    if math.isinf(offset):
        return np.ones(len(RING_EDGES))
    scaled = 1 + np.concatenate([[0], RING_EDGES]) / offset
    return np.diff(scaled ** (1 - _EXPONENT)) / (1 - _EXPONENT) / np.diff(scaled)


def distances_to(first_base: ArrayLike, last_base: ArrayLike, pos: np.ndarray) -> np.ndarray:
    """Zero within the gene's BED interval."""
    return np.maximum(0, np.maximum(np.subtract(first_base, pos), pos - last_base))
