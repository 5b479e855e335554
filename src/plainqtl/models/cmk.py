"""The clustered MacKay model.

Genes fall into clusters, and G_k is the sum of yy′ over cluster k. For a gene g of cluster t,

    S_t = I + Σ_k v_tk G_k          y_g ~ N(0, σ_g² (S_t − v_tt y_g y_g′))

Removing the gene's own term is a rank-one change, so one inverse of S_t serves the whole cluster:

    w_g = S_t⁻¹ y_g      q_g = y_g′w_g      f_g = 1/(1 − v_tt q_g)      σ_g² = q_g f_g / n

The log-likelihood's slope in v_tk is (b_tk − a_tk)/2, and MacKay's step is v_tk ← v_tk b_tk / a_tk:

    a_tk = ⟨|t| S_t⁻¹ + Σ v_tt f_g w_g w_g′, G_k⟩ − [k=t] Σ q_g f_g
    b_tk = ⟨Σ (f_g²/σ_g²) w_g w_g′, G_k⟩ − [k=t] Σ (q_g f_g)²/σ_g²
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError
from plainqtl.models import packed
from plainqtl.models.clustering import SMALLEST_CLUSTER, affordable, cluster_genes
from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.models.strides import LONGEST_STRIDE, Strides
from plainqtl.runtime import lapack
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool, spans

MOST_STEPS = 300
MOST_CHOSEN_CLUSTERS = 100  # by default and by cross-validation; a user may ask for more
TOLERANCE = 1e-4  # of the log-likelihood, per gene and dimension
_LARGEST_VARIANCE = 1e3  # exact copies of a gene would drive v, and S's condition, to infinity
_LEAST_VARIANCE = 1e-24  # smaller ones would become denormal, which is a hundred times slower
_GENES_PER_CLUSTER = 200  # by default
_OWN_CLUSTER_HEAD_START = 5  # at first, v_tt is larger than the other v_tk by so many times them
_MOST_SINGLE_LEVERAGE = 0.999  # of vq, for 1 − vq to keep some digits in float32
_LEAST_REMAINDER = 1e-12  # of 1 − vq
_SCRATCH_BYTES = 1 << 29
_FEWEST_TARGETS_AT_ONCE = 8
_SINGLE_ABOVE_FLOPS = 1e10


def default_clusters(genes: int) -> int:
    return min(MOST_CHOSEN_CLUSTERS, max(1, round(genes / _GENES_PER_CLUSTER)))


def sizes(training: Training) -> list[int]:
    return affordable((1, 3, 10, 25, 50, MOST_CHOSEN_CLUSTERS), len(training.residuals))


def learn(training: Training, pool: Pool) -> Confounders:
    genes = len(training.residuals)
    if genes < SMALLEST_CLUSTER:
        raise InputError(f"cmk needs at least {SMALLEST_CLUSTER} genes. Use --model none.")
    asked = min(training.size or default_clusters(genes), genes)
    labels = cluster_genes(training.residuals, asked, training.seed, pool)
    clusters = int(labels.max()) + 1
    precision = _working_precision((genes, training.width), clusters)

    def in_precision(dtype: type) -> MacKay:
        def members(cluster: int) -> np.ndarray:
            # On the principal axes S is nearly diagonal, which keeps float32 accurate.
            return training.rows_of(labels == cluster).astype(dtype)

        return MacKay(list(pool.map(members, range(clusters))), pool, training.dimensions)

    mackay = in_precision(precision)
    strides = Strides(LONGEST_STRIDE if precision is np.float32 else 1)
    variances = (1 + _OWN_CLUSTER_HEAD_START * np.eye(clusters)) / genes
    tolerance = TOLERANCE * genes * training.dimensions
    likelihood = -np.inf
    steps = 0
    converged = False
    with progress(None, "steps") as bar:
        while steps < MOST_STEPS and not converged:
            previous = likelihood
            try:
                stepped, likelihood = mackay.step(variances)
            except np.linalg.LinAlgError:
                mackay = in_precision(np.float64)
                stepped, likelihood = mackay.step(variances)
            steps += 1
            if likelihood < previous:  # a stride went too far
                strides = Strides(1)
            converged = abs(likelihood - previous) < tolerance * strides.usual
            variances = stepped if converged else strides.lengthened(variances, stepped)
            variances = _bounded(variances)
            bar.update()
    if not converged:
        log.warning("cmk was still improving after %d steps; its last estimate is used.", steps)
    return Confounders(
        covariance=GeneCovariance(
            variances, cluster=labels, tested_under=labels, weight=np.ones(genes)
        ),
        report={"clusters": clusters, "steps": steps, "converged": bool(converged)},
    )


class _OwnTerms(NamedTuple):
    """What one cluster's genes add up to."""

    in_a: float  # Σ q f, which a_tt loses
    in_b: float  # Σ (q f)²/σ², which b_tt loses
    likelihood: float


class MacKay:
    """Steps of the fit, for each cluster's [genes, n] rows.

    They may be in any orthonormal basis of the complement. With `dimensions`, that is n, and the
    basis is only of the part that the genes span.
    """

    def __init__(
        self, members: list[np.ndarray], pool: Pool, dimensions: int | None = None
    ) -> None:
        self._members = members
        self._n = members[0].shape[1]
        self._dimensions = dimensions or self._n
        self._pool = pool
        clusters, dtype = len(members), members[0].dtype
        self._grams = packed.empty(clusters, self._n, dtype)
        pool.each(lambda k: packed.pack_gram(self._members[k], self._grams[k]), range(clusters))
        # Each target in hand needs two packed matrices: one for a, and one for b.
        affordable_targets = _SCRATCH_BYTES // (2 * self._grams[0].nbytes)
        self._targets_at_once = min(max(_FEWEST_TARGETS_AT_ONCE, affordable_targets), clusters)
        self._scratch = packed.empty(2 * self._targets_at_once, self._n, dtype)

    def step(self, variances: np.ndarray) -> tuple[np.ndarray, float]:
        """The next variances, and the log-likelihood of these ones up to a constant."""
        a = np.empty_like(variances)
        b = np.empty_like(variances)
        likelihood = 0.0
        for part in spans(len(variances), self._targets_at_once):
            targets = np.arange(part.start, part.stop)
            count = len(targets)
            scratch = self._scratch[: 2 * count]
            for_a, for_b = scratch[:count], scratch[count:]
            packed.mix(variances[part], self._grams, for_a, self._pool)
            tasks = zip(targets, for_a, for_b, strict=True)
            own = list(self._pool.map(partial(self._cluster, variances), tasks))
            products = packed.inner_products(scratch, self._grams, self._pool)
            a[part] = products[:count]
            b[part] = products[count:]
            a[targets, targets] -= [terms.in_a for terms in own]
            b[targets, targets] -= [terms.in_b for terms in own]
            likelihood += np.sum([terms.likelihood for terms in own])
        ratio = np.divide(np.maximum(b, 0), a, out=np.ones_like(a), where=a > 0)
        return _bounded(variances * ratio), likelihood

    def _cluster(
        self, variances: np.ndarray, task: tuple[int, np.ndarray, np.ndarray]
    ) -> _OwnTerms:
        """Replace packed S_t − I by the matrix in a_tk, and put the one in b_tk beside it."""
        target, for_a, for_b = task
        v = variances[target, target]
        w = self._members[target].copy()
        root = packed.inverse_root(for_a, w[:0])
        log_determinant = -2 * np.log(root.diagonal(), dtype=np.float64).sum()
        lapack.apply_root(root, w)
        q = np.einsum("ij,ij->i", w, w, dtype=np.float64)
        if w.dtype == np.float32 and v * q.max() > _MOST_SINGLE_LEVERAGE:
            raise np.linalg.LinAlgError("1 − vq has lost its digits")
        f = 1 / np.maximum(1 - v * q, _LEAST_REMAINDER)
        noise = q * f / self._dimensions
        lapack.apply_root(root, w, transposed=True)

        scales_in_a = np.sqrt(v * f).astype(w.dtype)
        packed.pack_square(root, len(w), w * scales_in_a[:, None], for_a)
        scales_in_b = (f / np.sqrt(noise)).astype(w.dtype)
        packed.pack_gram(w * scales_in_b[:, None], for_b)
        return _OwnTerms(
            in_a=np.sum(q * f),
            in_b=np.sum((q * f) ** 2 / noise),
            likelihood=np.sum(np.log(f) - self._dimensions * np.log(noise) - log_determinant) / 2,
        )


def _bounded(variances: np.ndarray) -> np.ndarray:
    return np.where(variances < _LEAST_VARIANCE, 0, np.minimum(variances, _LARGEST_VARIANCE))


def _working_precision(shape: tuple[int, ...], targets: int) -> type:
    """float32, and long strides, where a pass over all targets is slow enough to matter."""
    genes, n = shape
    return np.float32 if (genes + targets * n) * n * n > _SINGLE_ABOVE_FLOPS else np.float64
