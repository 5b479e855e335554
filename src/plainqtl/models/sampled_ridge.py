"""The leave-one-out errors of `shrinkage` for many samples, without an eigendecomposition.

Only a random thousand samples are left out in turn, and β is chosen on a random 500 genes. All
genes and samples are still predictors. Each β costs one Cholesky factor L, on the shorter side.
With z a weighted gene, d a sample's direction, and M, u and q as in `shrinkage`:

    by samples, LL′ = βI + Z′Z:    a = L⁻¹z    b = L⁻¹d     1 − q = 1 − a′a    d′Md = b′b
    by genes, LL′ = βI + ZZ′:      a = L⁻¹e    b = L⁻¹Zd    1 − q = β a′a      d′Md = (1 − b′b)/β

where e marks the gene. In both, d′u = a′b.
"""

import numpy as np
import scipy  # `scipy.optimize` is slow to load, and so waits for its first use

from plainqtl.models.grams import gene_gram, sample_gram
from plainqtl.models.protocol import Training
from plainqtl.runtime import lapack
from plainqtl.runtime.pool import Pool, spans
from plainqtl.stats.projection import project

SAMPLES_LEFT_OUT = 1000
GENES_SCORED = 500
_LOG_TOLERANCE = 0.3  # of β; the error is flat near its least
_SINGLE_ABOVE = 3000  # rows of L
_ROWS_PER_TASK = 500
_UNFIT = 1e3  # a loss above all real ones


class SampledRidge:
    """The `free` samples can be left out. `log_range` is of β, around the mean eigenvalue."""

    def __init__(
        self,
        training: Training,
        weights: np.ndarray,
        free: np.ndarray,
        log_range: tuple[float, float],
        pool: Pool,
    ) -> None:
        self._rows = rows = training.residuals
        self._weights = weights
        self._scales = np.sqrt(weights)
        self._log_range = log_range
        self._pool = pool
        self._between_genes = training.in_gene_space
        self._dtype: type = np.float32 if min(rows.shape) > _SINGLE_ABOVE else np.float64
        self._mean_eigenvalue = weights @ np.einsum("ij,ij->i", rows, rows) / training.dimensions

        rng = np.random.default_rng([training.seed, 4])
        self._scored = rng.permutation(len(rows))[:GENES_SCORED]
        left_out = rng.permutation(free)[:SAMPLES_LEFT_OUT]
        lengths = np.sqrt(1 - np.square(training.basis[:, left_out]).sum(axis=0))  # of He
        if self._between_genes:
            gram = gene_gram(rows, pool) * self._scales
            gram *= self._scales[:, None]
            self._gram = gram.astype(self._dtype, copy=False)
            directions = rows[:, left_out].T * self._scales
        else:
            self._gram = sample_gram(rows, weights, self._dtype, pool)
            # No gene varies along the covariates, where a small β would be lost in rounding.
            padding = training.basis * np.sqrt(self._mean_eigenvalue)
            lapack.add_outer_products(self._gram, padding.astype(self._dtype))
            directions = project(_marks(left_out, rows.shape[1]), training.basis)
        self._directions = np.ascontiguousarray(directions / lengths[:, None], self._dtype)

    def errors(self, penalty: float) -> np.ndarray:
        """Each gene's mean squared error."""
        return self._errors(penalty, np.arange(len(self._rows)))

    def best_penalty(self) -> float:
        """The β with the least geometric mean of the genes' errors."""

        def loss(shift: float) -> float:
            try:
                errors = self._errors(self._mean_eigenvalue * np.exp(shift), self._scored)
            except np.linalg.LinAlgError:  # β is below the rounding of a singular matrix
                return _UNFIT - shift
            return float(np.log(errors).mean())

        options = {"xatol": _LOG_TOLERANCE}
        found = scipy.optimize.minimize_scalar(loss, bounds=self._log_range, options=options)
        return float(self._mean_eigenvalue * np.exp(found.x))

    def _errors(self, penalty: float, genes: np.ndarray) -> np.ndarray:
        lower = self._gram.copy()
        lower[np.diag_indices_from(lower)] += penalty
        lapack.cholesky(lower)
        b: np.ndarray = self._directions.copy()
        self._pool.each(
            lambda part: lapack.solve_lower(lower, b[part]), spans(len(b), _ROWS_PER_TASK)
        )
        b_squares = np.einsum("ij,ij->i", b, b, dtype=float)
        diagonal = (1 - b_squares) / penalty if self._between_genes else b_squares  # d′Md

        def some(part: slice) -> np.ndarray:
            a = self._probes(genes[part])
            lapack.solve_lower(lower, a)
            a_squares = np.einsum("ij,ij->i", a, a, dtype=float)
            remainder = penalty * a_squares if self._between_genes else 1 - a_squares  # 1 − q
            u = (a @ b.T).astype(float)
            u /= np.maximum(np.outer(remainder, diagonal), 0) + u * u
            return np.einsum("ij,ij->i", u, u) / len(b)

        errors = list(self._pool.map(some, spans(len(genes), _ROWS_PER_TASK)))
        return np.concatenate(errors) / self._weights[genes]

    def _probes(self, genes: np.ndarray) -> np.ndarray:
        """e or z."""
        if self._between_genes:
            return _marks(genes, len(self._rows)).astype(self._dtype)
        return (self._rows[genes] * self._scales[genes, None]).astype(self._dtype)


def _marks(chosen: np.ndarray, total: int) -> np.ndarray:
    """A row for each of the chosen, which is 1 there."""
    return np.equal.outer(chosen, np.arange(total)).astype(float)
