"""The chance that a shuffle of some values is correlated with a variant by |r| or more.

It is Skovgaard's double saddlepoint (1987). Give each value u a genotype x of 0, 1 or 2 by lot,
with the variant's shares f, and condition on the variant's numbers n₁ and n₂ of ones and twos:

    K(λ, a, b) = Σ ln(f₀ + f₁ e^(λu + a) + f₂ e^(2λu + b))
    I = the largest λs + an₁ + bn₂ − K        w = √(2I)        v = λ √(|K″| / |K″_ab(0)|)
    P(Σ xu ≥ s) = Φ(−w − ln(v/w)/w)

Near the largest sum that any shuffle gives, a few samples decide. Chernoff's e^(−I) is then closer.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plainqtl.runtime.jit import kernel

_GROWTH = 1.5  # of the runs of sorted values, from each end to the middle
_LEAST_COUNT = 1e-3  # stands in for a genotype that nobody has
_REACH = 0.02  # a sum within this share of the largest possible is taken to be that much below it
_LUMPY_FROM = 0.9  # of that sum
_MOST_STEPS = 60
_MOST_HALVINGS = 30
_SETTLED = 1e-3  # in I


@dataclass(frozen=True)
class Values:
    """Rows of mean 0 and length 1. Each run of a sorted row is two points with its variance."""

    points: np.ndarray  # [rows, points], rising
    weights: np.ndarray  # [points] samples

    @classmethod
    def of(cls, rows: np.ndarray) -> "Values":
        ordered = np.sort(rows, axis=1).astype(float)
        ordered -= ordered.mean(axis=1, keepdims=True)
        ordered /= np.linalg.norm(ordered, axis=1, keepdims=True)
        edges = _run_edges(rows.shape[1])
        sizes = np.diff(edges)
        means = np.add.reduceat(ordered, edges[:-1], axis=1) / sizes
        squares = np.add.reduceat(np.square(ordered), edges[:-1], axis=1) / sizes
        spreads = np.sqrt(np.maximum(squares - np.square(means), 0))
        points = np.stack([means - spreads, means + spreads], axis=2).reshape(len(rows), -1)
        return cls(points, np.repeat(sizes / 2, 2))

    def tails(self, r: np.ndarray, counts: np.ndarray, reached: bool = False) -> np.ndarray:
        """For each row, with its own |r| and its variant's numbers of ones and twos.

        With `reached`, the r was observed. If no shuffle can give it, the best one stands for it.
        """
        counts = counts.astype(float)
        above = _upper_tails(self.points, self.weights, r, counts)
        mirrored = np.ascontiguousarray(-self.points[:, ::-1])
        below = _upper_tails(mirrored, self.weights[::-1].copy(), r, counts)
        (chances, shares) = np.stack([above, below], axis=1)
        counted = shares <= 1 + _REACH
        if reached:
            counted |= shares == shares.min(axis=0)
        return np.minimum((chances * counted).sum(axis=0), 1)


@lru_cache(maxsize=4)
def _run_edges(samples: int) -> np.ndarray:
    edges = [0]
    while edges[-1] < samples // 2:
        edges.append(min(max(edges[-1] + 1, int(_GROWTH * edges[-1])), samples // 2))
    return np.unique([*edges, *(samples - edge for edge in edges)])


@kernel
def _upper_tails(
    points: np.ndarray, weights: np.ndarray, r: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """[2, rows] the chances, and each wanted sum as a share of the largest possible."""
    out = np.empty((2, len(points)))
    samples = weights.sum()
    for row in range(len(points)):
        ones = max(counts[row, 0], _LEAST_COUNT)
        twos = max(counts[row, 1], _LEAST_COUNT)
        zeros = max(samples - ones - twos, _LEAST_COUNT)
        ones = max(samples - zeros - twos, _LEAST_COUNT)
        squares = ones + 4 * twos - (ones + 2 * twos) ** 2 / samples
        wanted = r[row] * math.sqrt(squares)
        largest = _top_sum(points[row], weights, ones + twos) + _top_sum(points[row], weights, twos)
        total = min(wanted, (1 - _REACH) * largest)
        chance, bound = _upper_tail(points[row], weights, total, zeros, ones, twos)
        out[0, row] = bound if wanted > _LUMPY_FROM * largest else min(chance, bound)
        out[1, row] = wanted / largest
    return out


@kernel
def _top_sum(points: np.ndarray, weights: np.ndarray, count: float) -> float:
    total = 0.0
    for i in range(len(points) - 1, -1, -1):
        taken = min(weights[i], count)
        total += taken * points[i]
        count -= taken
    return total


@kernel
def _upper_tail(
    points: np.ndarray, weights: np.ndarray, total: float, zeros: float, ones: float, twos: float
) -> tuple[float, float]:
    """With e^(−I). Each Newton's step is halved until it gains; one that overflows does not."""
    samples = zeros + ones + twos
    shares = zeros / samples, ones / samples, twos / samples
    wanted = total, ones, twos
    tilt = 0.0, 0.0, 0.0
    exponent, step, promise, curvature = _newton(points, weights, shares, wanted, tilt)
    for _ in range(_MOST_STEPS):
        if not promise > _SETTLED:
            break
        size = 1.0
        for _ in range(_MOST_HALVINGS):
            trial = tilt[0] + size * step[0], tilt[1] + size * step[1], tilt[2] + size * step[2]
            found = _newton(points, weights, shares, wanted, trial)
            if found[0] > exponent and found[3] > 0:
                break
            size /= 2
        else:
            break
        tilt = trial
        exponent, step, promise, curvature = found
    w = math.sqrt(2 * max(exponent, 0.0))
    v = tilt[0] * math.sqrt(curvature * samples / (zeros * ones * twos))
    if not (w > 0 and v > 0):
        return 1.0, math.exp(-exponent)
    return 0.5 * math.erfc((w + math.log(v / w) / w) / math.sqrt(2)), math.exp(-exponent)


_Three = tuple[float, float, float]


@kernel
def _newton(
    points: np.ndarray, weights: np.ndarray, shares: _Three, wanted: _Three, tilt: _Three
) -> tuple[float, _Three, float, float]:
    """At this λ, a and b: λs + an₁ + bn₂ − K, Newton's step, twice its gain, and |K″|."""
    exponent = tilt[0] * wanted[0] + tilt[1] * wanted[1] + tilt[2] * wanted[2]
    gap_s, gap_a, gap_b = wanted  # less K′
    ss = sa = sb = aa = ab = bb = 0.0  # K″
    one_odds, two_odds = shares[1] * math.exp(tilt[1]), shares[2] * math.exp(tilt[2])
    for i in range(len(points)):
        u, weight = points[i], weights[i]
        factor = math.exp(tilt[0] * u)
        one = one_odds * factor
        two = two_odds * factor * factor
        whole = shares[0] + one + two
        exponent -= weight * math.log(whole)
        inverse = 1 / whole
        zero, one, two = shares[0] * inverse, one * inverse, two * inverse
        gap_s -= weight * u * (one + 2 * two)
        gap_a -= weight * one
        gap_b -= weight * two
        ss += weight * u * u * (zero * one + 4 * zero * two + one * two)
        sa += weight * u * one * (zero - two)
        sb += weight * u * two * (2 * zero + one)
        aa += weight * one * (zero + two)
        ab -= weight * one * two
        bb += weight * two * (zero + one)
    minor_ss, minor_sa, minor_sb = aa * bb - ab * ab, sb * ab - sa * bb, sa * ab - sb * aa
    minor_aa, minor_ab, minor_bb = ss * bb - sb * sb, sa * sb - ss * ab, ss * aa - sa * sa
    determinant = ss * minor_ss + sa * minor_sa + sb * minor_sb
    step = (
        (minor_ss * gap_s + minor_sa * gap_a + minor_sb * gap_b) / determinant,
        (minor_sa * gap_s + minor_aa * gap_a + minor_ab * gap_b) / determinant,
        (minor_sb * gap_s + minor_ab * gap_a + minor_bb * gap_b) / determinant,
    )
    return exponent, step, step[0] * gap_s + step[1] * gap_a + step[2] * gap_b, determinant
