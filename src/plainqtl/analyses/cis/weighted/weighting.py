"""A gene's evidence Z = Σ πB under each prior, and the same sum for its null samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.weighted.priors import RING_EDGES, Priors, distances_to
from plainqtl.fitting.genes import Genes
from plainqtl.products.range_sums import range_sums
from plainqtl.products.reducers import SumOfPowers
from plainqtl.runtime.jit import kernel
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.window import WindowVariants
from plainqtl.stats import bayes_factor

_BINS = 24  # of s
_TIE_BREAK = 1e-12  # for each base of distance: of equal variants, the nearest is the best


@dataclass(frozen=True)
class Weighing:
    """What the variants of a block bring to a sum."""

    shrinkages: np.ndarray  # s
    weights: np.ndarray  # the user's, or 1


class RingSums:
    """Sums of weight·B by ring, over some genes' `rows` of one block, for any null samples."""

    def __init__(
        self,
        block: ScanBlock,
        rows: dict[int, slice],
        weighing: Weighing,
        genes: Genes,
        priors: Priors,
        dof: int,
    ) -> None:
        bounds = np.array([_ring_bounds(block, own, gene, genes) for gene, own in rows.items()])
        edges = np.unique(bounds)
        self._bounds = np.searchsorted(edges, bounds)
        self._shapes = np.hstack([priors.ring_shapes[:, :0:-1], priors.ring_shapes])
        span = slice(edges[0], edges[-1])
        s = weighing.shrinkages[span]
        factors = weighing.weights[span] * np.sqrt(1 - s)
        self.reducer = SumOfPowers(edges, factors, bayes_factor.exponent_coefficients(s, dof))

    def by_shape(self, reduced: np.ndarray) -> np.ndarray:
        """[genes, shapes, null samples] Σ w·weight·B, from what the reducer gave."""
        return range_sums(reduced, self._bounds, self._shapes)


def _ring_bounds(block: ScanBlock, rows: slice, gene: int, genes: Genes) -> np.ndarray:
    """The rows at which rings begin: inwards to the gene, and then outwards."""
    before = genes.first_base[gene] - RING_EDGES[::-1]
    after = genes.last_base[gene] + RING_EDGES + 1
    bounds = np.searchsorted(block.variants.pos, np.concatenate([before, after]))
    return np.clip(bounds, rows.start, rows.stop)


@dataclass(frozen=True)
class GeneEvidence:
    """Each array has a row for each prior."""

    window: WindowVariants
    largest_t2: float
    peak: float  # ln of the largest B, which is the unit of the next two
    total: np.ndarray  # Z
    terms: np.ndarray  # [priors, variants] πB under the smooth prior
    mixture: np.ndarray  # [priors, shapes] turns null samples' sums by shape into their Z
    masses: np.ndarray  # [priors, bins] Σ π over the variants of similar s
    moments: np.ndarray  # and Σ πs


def weigh_gene(
    gene: int,
    window: WindowVariants,
    t2: np.ndarray,
    weighings: Sequence[Weighing],
    genes: Genes,
    priors: Priors,
    dof: int,
) -> GeneEvidence | None:
    """`weighings` are those of the window's blocks. None if every variant weighs 0."""
    parts = list(zip(weighings, window.stretches, strict=True))
    s = np.concatenate([weighing.shrinkages[stretch.rows] for weighing, stretch in parts])
    weights = np.concatenate([weighing.weights[stretch.rows] for weighing, stretch in parts])
    if not weights.any():
        return None
    log_factors = np.where(weights > 0, bayes_factor.log_bayes_factors(t2, s, dof), -np.inf)
    peak = float(log_factors.max())
    weighted = weights * np.exp(log_factors - peak)

    distances = distances_to(genes.first_base[gene], genes.last_base[gene], window.pos)
    counts, totals, masses, moments = _by_ring(distances, s, weights, weighted, RING_EDGES)
    mixture = priors.mixture(priors.ring_shapes @ counts)
    mixture /= mixture @ priors.ring_shapes @ masses.sum(axis=1, keepdims=True)
    ring_priors = mixture @ priors.ring_shapes

    shapes = priors.smooth_shapes(distances)
    smooth = priors.mixture(shapes.sum(axis=1)) @ shapes
    smooth /= (smooth @ weights)[:, None]
    return GeneEvidence(
        window,
        largest_t2=float(t2[weights > 0].max()),
        peak=peak,
        total=ring_priors @ totals,
        terms=smooth * (weighted * (1 - _TIE_BREAK * distances)),
        mixture=mixture,
        masses=ring_priors @ masses,
        moments=ring_priors @ moments,
    )


@kernel
def _by_ring(
    distances: np.ndarray,
    s: np.ndarray,
    weights: np.ndarray,
    weighted: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each ring's variants and Σ `weighted`; and by bins of s, its Σ weight and Σ weight·s."""
    counts = np.zeros(len(edges))
    totals = np.zeros(len(edges))
    masses = np.zeros((len(edges), _BINS))
    moments = np.zeros((len(edges), _BINS))
    ring = 0
    for i in range(len(distances)):
        while ring and distances[i] <= edges[ring - 1]:
            ring -= 1
        while distances[i] > edges[ring]:
            ring += 1
        counts[ring] += 1
        totals[ring] += weighted[i]
        size = int((1 - math.sqrt(1 - s[i])) * (_BINS - 1))  # finer where s is near 1
        masses[ring, size] += weights[i]
        moments[ring, size] += weights[i] * s[i]
    return counts, totals, masses, moments
