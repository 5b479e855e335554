"""A gene's evidence Z = Σ πB under each prior, and the same sum for its null samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.weighted.priors import RING_EDGES, Priors, distances_to
from plainqtl.fitting.genes import Genes
from plainqtl.products.reducers import SumsOfPowers
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.window import WindowVariants
from plainqtl.stats import bayes_factor

_BINS = 24  # of s
_TIE_BREAK = 1e-12  # for each base of distance: of equal variants, the nearest is the best


@dataclass(frozen=True)
class Weighing:
    """What some variants bring to a sum."""

    shrinkages: np.ndarray  # s
    weights: np.ndarray  # the user's, or 1


def ring_sums(
    block: ScanBlock,
    rows: dict[int, slice],
    weighing: Weighing,
    genes: Genes,
    priors: Priors,
    dof: int,
) -> SumsOfPowers:
    """The reducer to [genes, shapes, null samples] Σ w·weight·B, over those genes' `rows`."""
    bounds = _ring_bounds(block, rows, genes)
    shapes = np.hstack([priors.ring_shapes[:, :0:-1], priors.ring_shapes])
    span = slice(bounds.min(), bounds.max())
    s = weighing.shrinkages[span]
    factors = weighing.weights[span] * np.sqrt(1 - s)
    return SumsOfPowers(bounds, shapes, factors, s, bayes_factor.exponent_coefficients(dof))


def _ring_bounds(block: ScanBlock, rows: dict[int, slice], genes: Genes) -> np.ndarray:
    """For each gene, the rows at which rings begin: inwards to the gene, and then outwards."""
    before = genes.first_base[list(rows), None] - RING_EDGES[::-1]
    after = genes.last_base[list(rows), None] + RING_EDGES + 1
    bounds = np.searchsorted(block.variants.pos, np.hstack([before, after]))
    ends = np.array([(own.start, own.stop) for own in rows.values()])
    return np.clip(bounds, ends[:, :1], ends[:, 1:])


@dataclass(frozen=True, eq=False)
class WindowPrior:
    """All that a window's evidence owes to its variants alone."""

    window: WindowVariants
    weighing: Weighing  # of the window's variants
    rings: np.ndarray  # [variants]
    by_ring: np.ndarray  # [priors, rings] π of a variant of weight 1
    smooth: np.ndarray  # [priors, variants] the same, under the smooth prior
    mixture: np.ndarray  # [priors, shapes] turns null samples' sums by shape into their Z
    masses: np.ndarray  # [priors, bins] Σ π over the variants of similar s
    moments: np.ndarray  # and Σ πs


@dataclass(frozen=True)
class GeneEvidence:
    prior: WindowPrior
    largest_t2: float
    peak: float  # ln of the largest B, which is the unit of the next two
    total: np.ndarray  # [priors] Z
    weighted: np.ndarray  # [variants] weight·B


def weigh_window(
    gene: int, window: WindowVariants, weighings: Sequence[Weighing], genes: Genes, priors: Priors
) -> WindowPrior | None:
    """`weighings` are those of the window's blocks. None if every variant weighs 0."""
    parts = list(zip(weighings, window.stretches, strict=True))
    s = np.concatenate([weighing.shrinkages[stretch.rows] for weighing, stretch in parts])
    weights = np.concatenate([weighing.weights[stretch.rows] for weighing, stretch in parts])
    distances = distances_to(genes.first_base[gene], genes.last_base[gene], window.pos)
    rings, counts, masses, moments = _by_ring(distances, s, weights, RING_EDGES)
    if not masses.any():
        return None
    mixture = priors.mixture(priors.ring_shapes @ counts)
    mixture /= mixture @ priors.ring_shapes @ masses.sum(axis=1, keepdims=True)
    by_ring = mixture @ priors.ring_shapes
    smooth = _smooth_priors(priors.smooth_shapes(distances), priors.shares, weights, distances)
    return WindowPrior(
        window=window,
        weighing=Weighing(s, weights),
        rings=rings,
        by_ring=by_ring,
        smooth=smooth,
        mixture=mixture,
        masses=by_ring @ masses,
        moments=by_ring @ moments,
    )


def weigh_gene(prior: WindowPrior, t2: np.ndarray, dof: int) -> GeneEvidence:
    weights = prior.weighing.weights
    log_factors = bayes_factor.log_bayes_factors(t2, prior.weighing.shrinkages, dof)
    largest_t2, peak = _subtract_peak(log_factors, t2, weights)
    weighted = np.exp(log_factors, out=log_factors)
    total = _weigh_factors(weighted, weights, prior.rings, prior.by_ring)
    return GeneEvidence(prior, largest_t2, peak, total, weighted)


@kernel
def _by_ring(
    distances: np.ndarray, s: np.ndarray, weights: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each variant's ring; each ring's variants; and by bins of s, its Σ weight and Σ weight·s."""
    rings = np.empty(len(distances), np.uint8)
    counts = np.zeros(len(edges))
    masses = np.zeros((len(edges), _BINS))
    moments = np.zeros((len(edges), _BINS))
    sizes = np.empty(len(s), np.uint32)
    for i in range(len(s)):
        sizes[i] = np.int32((1 - math.sqrt(1 - s[i])) * (_BINS - 1))  # finer where s is near 1
    ring = 0
    for i in range(len(distances)):
        while ring and distances[i] <= edges[ring - 1]:
            ring -= 1
        while distances[i] > edges[ring]:
            ring += 1
        rings[i] = ring
        counts[ring] += 1
        masses[ring, sizes[i]] += weights[i]
        moments[ring, sizes[i]] += weights[i] * s[i]
    return rings, counts, masses, moments


@summing_kernel
def _smooth_priors(
    shapes: np.ndarray, shares: np.ndarray, weights: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """[priors, variants] π over the weight, tilted a hair towards the gene."""
    variants = len(weights)
    out = np.zeros((len(shares), variants))
    for shape in range(len(shapes)):
        total = 0.0
        for i in range(variants):
            total += shapes[shape, i]
        for prior in range(len(shares)):
            share = shares[prior, shape] / total
            for i in range(variants if share else 0):
                out[prior, i] += share * shapes[shape, i]
    for prior in range(len(shares)):
        total = 0.0
        for i in range(variants):
            total += out[prior, i] * weights[i]
        scale = 1 / total
        for i in range(variants):
            out[prior, i] *= scale * (1 - _TIE_BREAK * distances[i])
    return out


@kernel
def _subtract_peak(
    log_factors: np.ndarray, t2: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Returns the largest T² and ln B among the variants that have weight. The others get B = 0."""
    largest = peak = -np.inf
    for i in range(len(t2)):
        if weights[i] > 0:
            largest = max(largest, t2[i])
            peak = max(peak, log_factors[i])
    for i in range(len(t2)):
        log_factors[i] = log_factors[i] - peak if weights[i] > 0 else -np.inf
    return largest, peak


@kernel
def _weigh_factors(
    factors: np.ndarray, weights: np.ndarray, rings: np.ndarray, by_ring: np.ndarray
) -> np.ndarray:
    """B ← weight·B. Returns Z under each prior."""
    total = np.zeros(len(by_ring))
    in_ring = 0.0
    for i in range(len(factors)):
        factors[i] *= weights[i]
        in_ring += factors[i]
        if i + 1 == len(factors) or rings[i + 1] != rings[i]:
            for prior in range(len(total)):
                total[prior] += by_ring[prior, rings[i]] * in_ring
            in_ring = 0.0
    return total
