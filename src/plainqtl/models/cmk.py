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

import numpy as np

from plainqtl.errors import InputError
from plainqtl.models import packed
from plainqtl.models.clustering import SMALLEST_CLUSTER, affordable, cluster_genes
from plainqtl.models.inverses import working_precision
from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.runtime import lapack
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool, spans

MOST_STEPS = 300
MOST_CHOSEN_CLUSTERS = 100  # by default and by cross-validation; a user may ask for more
TOLERANCE = 1e-4  # of the log-likelihood, per gene and dimension
_LARGEST_VARIANCE = 1e3  # exact copies of a gene would drive v, and S's condition, to infinity
_SCRATCH_BYTES = 1 << 29


def default_clusters(genes: int) -> int:
    return min(MOST_CHOSEN_CLUSTERS, max(1, round(genes / 200)))


def sizes(training: Training) -> list[int]:
    return affordable((1, 3, 10, 25, 50, MOST_CHOSEN_CLUSTERS), len(training.residuals))


def learn(training: Training, pool: Pool) -> Confounders:
    genes = len(training.residuals)
    if genes < SMALLEST_CLUSTER:
        raise InputError(f"cmk needs at least {SMALLEST_CLUSTER} genes. Use --model none.")
    asked = min(training.size or default_clusters(genes), genes)
    labels = cluster_genes(training.residuals, asked, training.seed, pool)
    # On the principal axes S is nearly diagonal, which keeps float32 accurate.
    rows = training.rows
    clusters = int(labels.max()) + 1
    mackay = MacKay(rows, labels, working_precision(rows.shape, clusters), pool)
    variances = (1 + 5 * np.eye(clusters)) / genes
    likelihood, steps, converged = -np.inf, 0, False
    with progress(None, "steps") as bar:
        while steps < MOST_STEPS and not converged:
            previous = likelihood
            try:
                variances, likelihood = mackay.step(variances)
            except np.linalg.LinAlgError:
                mackay = MacKay(rows, labels, np.float64, pool)
                variances, likelihood = mackay.step(variances)
            steps, converged = steps + 1, abs(likelihood - previous) < TOLERANCE * rows.size
            bar.update()
    if not converged:
        log.warning("cmk was still improving after %d steps; its last estimate is used.", steps)
    return Confounders(
        covariance=GeneCovariance(variances, labels, labels, np.ones(genes)),
        report={"clusters": clusters, "steps": steps, "converged": bool(converged)},
    )


class MacKay:
    """Steps of the fit, for [genes, n] rows in any orthonormal basis of the complement."""

    def __init__(self, rows: np.ndarray, labels: np.ndarray, dtype: type, pool: Pool) -> None:
        self._pool, self._n = pool, rows.shape[1]
        self._members = [rows[labels == k].astype(dtype) for k in range(labels.max() + 1)]
        self._grams: np.ndarray = np.empty((len(self._members), packed.packed_size(self._n)), dtype)
        pool.each(
            lambda k: packed.pack_gram(self._members[k], self._grams[k]), range(len(self._grams))
        )
        batch = max(8, _SCRATCH_BYTES // (2 * self._grams[0].nbytes))
        self._scratch: np.ndarray = np.empty(
            (2 * min(batch, len(self._grams)), self._grams.shape[1]), dtype
        )

    def step(self, variances: np.ndarray) -> tuple[np.ndarray, float]:
        """The next variances, and the log-likelihood of these ones up to a constant."""
        a, b, likelihood = np.empty_like(variances), np.empty_like(variances), 0.0
        for part in spans(len(variances), len(self._scratch) // 2):
            count, targets = part.stop - part.start, np.arange(part.start, part.stop)
            first, second = self._scratch[:count], self._scratch[count : 2 * count]
            packed.mix(variances[part], self._grams, first, self._pool)
            tasks = zip(targets, first, second, strict=True)
            own = np.array(list(self._pool.map(partial(self._cluster, variances), tasks)))
            products = packed.inner_products(self._scratch[: 2 * count], self._grams, self._pool)
            a[part], b[part] = products[:count], products[count:]
            a[targets, targets] -= own[:, 0]
            b[targets, targets] -= own[:, 1]
            likelihood += own[:, 2].sum()
        ratio = np.divide(np.maximum(b, 0), a, out=np.ones_like(a), where=a > 0)
        updated = np.minimum(variances * ratio, _LARGEST_VARIANCE)
        # Vanishing variances would become denormal numbers, which are a hundred times slower.
        return np.where(updated < 1e-24, 0, updated), likelihood

    def _cluster(
        self, variances: np.ndarray, task: tuple[int, np.ndarray, np.ndarray]
    ) -> tuple[float, float, float]:
        """Replace packed S_t − I by the matrix in a_tk, and put the one in b_tk beside it."""
        target, first, second = task
        own, w = variances[target, target], self._members[target].copy()
        matrix = np.empty((self._n, self._n), w.dtype)
        packed.unpack_plus_identity(first, matrix)
        lapack.inverse_root(matrix)
        log_determinant = -2 * np.log(matrix.diagonal(), dtype=np.float64).sum()
        lapack.apply_root(matrix, w)
        q = np.einsum("ij,ij->i", w, w, dtype=np.float64)
        if w.dtype == np.float32 and own * q.max() > 0.999:
            raise np.linalg.LinAlgError("1 − vq has lost its digits")
        f = 1 / np.maximum(1 - own * q, 1e-12)
        noise = q * f / self._n
        lapack.apply_root(matrix, w, transposed=True)
        lapack.square_root_up(matrix)
        lapack.add_outer_products(matrix, w * np.sqrt(own * f).astype(w.dtype)[:, None], len(w))
        packed.pack(matrix, first, 2.0)
        lapack.add_outer_products(matrix, w * (f / np.sqrt(noise)).astype(w.dtype)[:, None], 0.0)
        packed.pack(matrix, second, 2.0)
        likelihood = np.sum(np.log(f) - self._n * np.log(noise) - log_determinant) / 2
        return np.sum(q * f), np.sum((q * f) ** 2 / noise), likelihood
