"""PEER: factor analysis with a prior that switches factors off, by mean-field variational Bayes.

    y_g ~ N(X w_g, I/τ_g)     X_ik ~ N(0, 1)     w_gk ~ N(0, 1/α_k)     α_k, τ_g ~ Gamma

Two things make it fast. Gene g's loadings have the posterior precision A + τ_g⟨X′X⟩, with
A = diag⟨α⟩. One R makes R′AR = I and R′⟨X′X⟩R = diag(e), so all genes' covariances are
R diag(1/(1 + τ_g e)) R′, and no gene needs an inverse of its own.

And plain updates creep along X → XT, W → WT^-T, which leaves the fit to the data as it is. Each
step therefore ends with the best such T. It makes ⟨X′X⟩ = I and ⟨W′W⟩ = diag(ω), then multiplies
factor k by √u, where for α's prior of shape a and rate b

    2b u² + (ω_k + 2b(P − n)) u − ω_k (n + 2a) = 0
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.models.blocks import gene_blocks
from plainqtl.models.conditional import FactorGaussian
from plainqtl.models.pca import components, factor_count, sizes
from plainqtl.models.protocol import Confounders, Predictor, Training
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool
from plainqtl.stats.shapes import many_samples

__all__ = ["learn", "predictor", "sizes"]


class Gamma(NamedTuple):
    shape: float
    rate: float


# Both priors are GTEx's.
ALPHA_PRIOR = Gamma(shape=0.001, rate=0.01)
NOISE_PRIOR = Gamma(shape=0.1, rate=10.0)
MOST_STEPS = 1000
TOLERANCE = 1e-6  # of the bound, per gene and dimension
_SWITCHED_OFF = 0.01  # share of ⟨x′x⟩ that the posterior mean holds
_LEAST_NOISE = 1e-10  # share of a gene's variance


def learn(training: Training, pool: Pool) -> Confounders:
    """A factor that is switched off has no direction, and does not join the covariates."""
    state, report = fit(training, pool)
    active = np.square(state.factors).sum(axis=0) > _SWITCHED_OFF * state.moments.diagonal()
    kept = int(active.sum())
    switched_off = len(active) - kept
    if switched_off:
        log.warning(
            "peer's prior switched off %d of the %d factors; the other %d are regressed out.",
            switched_off,
            len(active),
            kept,
        )
    factors = state.factors.T[active]
    return Confounders(
        factors=factors if _keeps_samples(training) else training.on_samples(factors),
        report=report | {"factors": kept, "switched_off": switched_off},
    )


def predictor(training: Training, pool: Pool, variant: str | None = None) -> Predictor:
    state, report = fit(training, pool)
    return Predictor(state.gaussian(variant).predict, report)


def _keeps_samples(training: Training) -> bool:
    """Whether the genes stay as they are, since turning them to their axes would cost too much."""
    return many_samples(training.residuals.shape[1]) and not training.in_gene_space


def _start(training: Training, count: int, pool: Pool) -> "Posterior":
    if _keeps_samples(training):
        axes = components(training, count, pool)
        return Posterior(training.residuals, len(axes), pool, training.dimensions, axes)
    rows = training.rows
    return Posterior(rows, min(count, rows.shape[1]), pool, training.dimensions)


def fit(training: Training, pool: Pool) -> tuple["Posterior", dict[str, int | bool]]:
    count = factor_count(training)
    state = _start(training, count, pool)
    values = len(training.residuals) * training.dimensions
    bound = -np.inf
    steps = 0
    converged = count == 0
    with progress(None, "steps") as bar:
        while steps < MOST_STEPS and not converged:
            previous = bound
            bound = state.step()
            steps += 1
            converged = bool(bound - previous < TOLERANCE * values)
            bar.update()
    if not converged:
        log.warning("peer was still improving after %d steps; its last estimate is used.", steps)
    return state, {"factors": count, "steps": steps, "converged": converged}


class _GeneSums(NamedTuple):
    """Sums over genes, with w in R's coordinates."""

    cross: np.ndarray  # Σ τ y⟨w⟩′
    plain: np.ndarray  # Σ ⟨ww′⟩
    weighted: np.ndarray  # Σ τ⟨ww′⟩
    bound: float  # their share of it

    def plus(self, other: "_GeneSums") -> "_GeneSums":
        return _GeneSums(
            cross=self.cross + other.cross,
            plain=self.plain + other.plain,
            weighted=self.weighted + other.weighted,
            bound=self.bound + other.bound,
        )


class Posterior:
    """It starts from the leading principal `axes`: by default, the first columns of `rows`.

    The rows lie in n `dimensions`: by default, as many as they have columns.
    """

    def __init__(
        self,
        rows: np.ndarray,
        count: int,
        pool: Pool,
        dimensions: int | None = None,
        axes: np.ndarray | None = None,
    ) -> None:
        self._rows = rows
        self._pool = pool
        self._n = n = dimensions or rows.shape[1]
        axes = np.eye(count, rows.shape[1]) if axes is None else axes
        self._squares = np.einsum("ij,ij->i", rows, rows)
        self.factors = axes.T * n**0.5  # ⟨X⟩
        self.moments = np.eye(count) * n  # ⟨X′X⟩
        self.loadings = rows @ axes.T / n**0.5  # ⟨W⟩
        squares = np.square(self.loadings)
        self.alpha = _posterior_mean(ALPHA_PRIOR, len(rows), squares.sum(axis=0))
        self.tau = _posterior_mean(NOISE_PRIOR, n, self._squares - n * squares.sum(axis=1))

    def step(self) -> float:
        """Update W, τ, X, T and α in turn. Returns the evidence's lower bound, which only rises."""
        genes, n = len(self._rows), self._n
        count = len(self.alpha)

        # W and τ.
        root = self.alpha**-0.5
        e, rotation = np.linalg.eigh(self.moments * np.outer(root, root))
        rotation *= root[:, None]  # R
        update = partial(self._update_genes, self.factors @ rotation, e)
        sums = reduce(_GeneSums.plus, self._pool.map(update, gene_blocks(genes)))
        cross = sums.cross @ rotation.T
        plain = rotation @ sums.plain @ rotation.T
        weighted = rotation @ sums.weighted @ rotation.T
        bound = sums.bound

        # X.
        covariance = np.linalg.inv(np.eye(count) + weighted)
        factors = cross @ covariance
        moments = factors.T @ factors + n * covariance
        # What depends on X, at its optimum, less its prior: that is added after the turn.
        bound += (np.vdot(cross, factors) + np.trace(moments) + n * _log_det(covariance)) / 2
        bound += genes * (count + 2 * np.log(root).sum()) / 2

        # T and α.
        lower = np.linalg.cholesky(moments)
        rising_omega, rising_axes = np.linalg.eigh(lower.T @ plain @ lower)
        omega = rising_omega[::-1]
        axes = rising_axes[:, ::-1]
        linear = omega + 2 * ALPHA_PRIOR.rate * (genes - n)
        constant = omega * (n + 2 * ALPHA_PRIOR.shape)
        u = 2 * constant / (linear + np.sqrt(linear**2 + 8 * ALPHA_PRIOR.rate * constant))
        turn = np.linalg.solve(lower.T, axes) * np.sqrt(u)
        self.factors = factors @ turn
        self.moments = np.diag(u)
        self.loadings = self.loadings @ (rotation.T @ lower @ axes / np.sqrt(u))
        self.alpha = _posterior_mean(ALPHA_PRIOR, genes, omega / u)
        bound += (n - genes) * _log_det(turn) - u.sum() / 2
        return float(bound + _evidence(ALPHA_PRIOR, genes, omega / u))

    def _update_genes(self, factors: np.ndarray, e: np.ndarray, part: slice) -> _GeneSums:
        """Update some genes' w, in R's coordinates, and their τ."""
        rows = self._rows[part]
        squares = self._squares[part]
        n = self._n
        variances = 1 / (1 + np.outer(self.tau[part], e))
        products = rows @ factors
        means = products * variances * self.tau[part, None]
        left = squares - 2 * np.einsum("ij,ij->i", means, products) + (means**2 + variances) @ e
        tau = _posterior_mean(NOISE_PRIOR, n, left)
        self.loadings[part] = means
        self.tau[part] = tau
        scaled = means * tau[:, None]
        bound = _evidence(NOISE_PRIOR, n, left) - len(rows) * n * np.log(2 * np.pi) / 2
        bound += (tau @ (left - squares) + np.log(variances).sum()) / 2
        return _GeneSums(
            cross=rows.T @ scaled,
            plain=means.T @ means + np.diag(variances.sum(axis=0)),
            weighted=means.T @ scaled + np.diag(tau @ variances),
            bound=bound,
        )

    def gaussian(self, variant: str | None) -> FactorGaussian:
        """A new sample is N(0, WW′ + diag(1/τ)), at the posterior means.

        The variants estimate the factors' covariance, the precisions, or both from ⟨X⟩.
        """
        loadings = self.loadings
        noise = 1 / self.tau
        n = self._n
        if variant in ("precisions", "both"):
            left = np.square(self._rows - loadings @ self.factors.T).sum(axis=1)
            noise = np.maximum(left, _LEAST_NOISE * self._squares) / n
        if variant in ("covariance", "both"):
            loadings = loadings @ np.linalg.qr(self.factors).R.T / n**0.5
        return FactorGaussian(loadings, noise)


def _posterior_mean(prior: Gamma, count: int, squares: np.ndarray) -> np.ndarray:
    """Of the precision of `count` Gaussian values with this sum of squares."""
    return (prior.shape + count / 2) / (prior.rate + squares / 2)


def _evidence(prior: Gamma, count: int, squares: np.ndarray) -> float:
    """Σ ln ∫ τ^(count/2) exp(−τ·squares/2) Gamma(τ) dτ."""
    shape, rate = prior
    shape_after = shape + count / 2
    rate_after = rate + squares / 2
    constant = special.gammaln(shape_after) - special.gammaln(shape) + shape * np.log(rate)
    return np.sum(constant - shape_after * np.log(rate_after))


def _log_det(matrix: np.ndarray) -> float:
    return np.linalg.slogdet(matrix).logabsdet
