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

from functools import partial

import numpy as np
from scipy import special

from plainqtl.models.blocks import gene_blocks
from plainqtl.models.conditional import FactorGaussian
from plainqtl.models.pca import factor_count, sizes
from plainqtl.models.protocol import Confounders, Predictor, Training
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool

__all__ = ["learn", "predictor", "sizes"]

ALPHA_PRIOR, NOISE_PRIOR = (0.001, 0.01), (0.1, 10.0)  # GTEx's, as shape and rate
MOST_STEPS = 1000
TOLERANCE = 1e-6  # of the bound, per gene and dimension
_SWITCHED_OFF = 0.01  # share of ⟨x′x⟩ that the posterior mean holds


def learn(training: Training, pool: Pool) -> Confounders:
    """A factor that is switched off has no direction, and does not join the covariates."""
    state, report = fit(training, pool)
    active = np.square(state.factors).sum(axis=0) > _SWITCHED_OFF * state.moments.diagonal()
    if not active.all():
        log.warning(
            "peer's prior switched off %d of the %d factors; the other %d are regressed out.",
            np.sum(~active), len(active), active.sum(),
        )  # fmt: skip
    return Confounders(
        factors=state.factors.T[active] @ training.axes,
        report=report | {"factors": int(active.sum()), "switched_off": int(np.sum(~active))},
    )


def predictor(training: Training, pool: Pool, variant: str | None = None) -> Predictor:
    state, report = fit(training, pool)
    return Predictor(state.gaussian(variant).predict, report)


def fit(training: Training, pool: Pool) -> tuple["Posterior", dict[str, int | bool]]:
    count = factor_count(training)
    state, bound, steps, converged = Posterior(training.rows, count, pool), -np.inf, 0, not count
    with progress(None, "steps") as bar:
        while steps < MOST_STEPS and not converged:
            previous, bound = bound, state.step()
            steps, converged = steps + 1, bool(bound - previous < TOLERANCE * training.rows.size)
            bar.update()
    if not converged:
        log.warning("peer was still improving after %d steps; its last estimate is used.", steps)
    return state, {"factors": count, "steps": steps, "converged": converged}


class Posterior:
    """For [genes, n] rows on their principal axes. It starts from the leading ones."""

    def __init__(self, rows: np.ndarray, count: int, pool: Pool) -> None:
        self._rows, self._pool, n = rows, pool, rows.shape[1]
        self._squares = np.einsum("ij,ij->i", rows, rows)
        self.factors = np.eye(n, count) * n**0.5  # ⟨X⟩
        self.moments = np.eye(count) * n  # ⟨X′X⟩
        self.loadings = rows[:, :count] / n**0.5  # ⟨W⟩
        squares = np.square(self.loadings)
        self.alpha = _posterior_mean(ALPHA_PRIOR, len(rows), squares.sum(axis=0))
        self.tau = _posterior_mean(NOISE_PRIOR, n, self._squares - n * squares.sum(axis=1))

    def step(self) -> float:
        """Update W, τ, X, T and α in turn. Returns the evidence's lower bound, which only rises."""
        (genes, n), count = self._rows.shape, len(self.alpha)
        root = self.alpha**-0.5
        e, rotation = np.linalg.eigh(self.moments * np.outer(root, root))
        rotation *= root[:, None]
        parts = self._pool.map(partial(self._genes, self.factors @ rotation, e), gene_blocks(genes))
        totals = next(parts)
        for part in parts:
            totals = [total + term for total, term in zip(totals, part, strict=True)]
        cross, plain, weighted, bound = totals
        cross, plain = cross @ rotation.T, rotation @ plain @ rotation.T
        covariance = np.linalg.inv(np.eye(count) + rotation @ weighted @ rotation.T)
        factors = cross @ covariance
        moments = factors.T @ factors + n * covariance
        # What depends on X, at its optimum, less its prior: that is added after the turn.
        bound += (np.vdot(cross, factors) + np.trace(moments) + n * _log_det(covariance)) / 2
        bound += genes * (count + 2 * np.log(root).sum()) / 2

        lower = np.linalg.cholesky(moments)
        omega, axes = (a[..., ::-1] for a in np.linalg.eigh(lower.T @ plain @ lower))
        linear = omega + 2 * ALPHA_PRIOR[1] * (genes - n)
        constant = omega * (n + 2 * ALPHA_PRIOR[0])
        u = 2 * constant / (linear + np.sqrt(linear**2 + 8 * ALPHA_PRIOR[1] * constant))
        turn = np.linalg.solve(lower.T, axes) * np.sqrt(u)
        self.factors, self.moments = factors @ turn, np.diag(u)
        self.loadings = self.loadings @ (rotation.T @ lower @ axes / np.sqrt(u))
        self.alpha = _posterior_mean(ALPHA_PRIOR, genes, omega / u)
        bound += (n - genes) * _log_det(turn) - u.sum() / 2
        return float(bound + _evidence(ALPHA_PRIOR, genes, omega / u))

    def _genes(self, factors: np.ndarray, e: np.ndarray, part: slice) -> list[np.ndarray]:
        """Update some genes' w, in R's coordinates, and their τ.

        Returns their share of Σ τ y⟨w⟩′, Σ ⟨ww′⟩, Σ τ⟨ww′⟩ and of the bound.
        """
        rows, squares, n = self._rows[part], self._squares[part], len(factors)
        variances, products = 1 / (1 + np.outer(self.tau[part], e)), rows @ factors
        means = products * variances * self.tau[part, None]
        left = squares - 2 * np.einsum("ij,ij->i", means, products) + (means**2 + variances) @ e
        tau = _posterior_mean(NOISE_PRIOR, n, left)
        self.loadings[part], self.tau[part] = means, tau
        scaled = means * tau[:, None]
        bound = _evidence(NOISE_PRIOR, n, left) - rows.size * np.log(2 * np.pi) / 2
        bound += (tau @ (left - squares) + np.log(variances).sum()) / 2
        return [
            rows.T @ scaled,
            means.T @ means + np.diag(variances.sum(axis=0)),
            means.T @ scaled + np.diag(tau @ variances),
            bound,
        ]

    def gaussian(self, variant: str | None) -> FactorGaussian:
        """A new sample is N(0, WW′ + diag(1/τ)), at the posterior means.

        The variants estimate the factors' covariance, the precisions, or both from ⟨X⟩.
        """
        loadings, noise, n = self.loadings, 1 / self.tau, len(self.factors)
        if variant in ("precisions", "both"):
            left = np.square(self._rows - loadings @ self.factors.T).sum(axis=1)
            noise = np.maximum(left, 1e-10 * self._squares) / n
        if variant in ("covariance", "both"):
            loadings = loadings @ np.linalg.qr(self.factors).R.T / n**0.5
        return FactorGaussian(loadings, noise)


def _posterior_mean(prior: tuple[float, float], count: int, squares: np.ndarray) -> np.ndarray:
    """Of the precision of `count` Gaussian values with this sum of squares."""
    return (prior[0] + count / 2) / (prior[1] + squares / 2)


def _evidence(prior: tuple[float, float], count: int, squares: np.ndarray) -> np.ndarray:
    """Σ ln ∫ τ^(count/2) exp(−τ·squares/2) Gamma(τ) dτ."""
    (shape, rate), after = prior, prior[0] + count / 2
    constant = special.gammaln(after) - special.gammaln(shape) + shape * np.log(rate)
    return np.sum(constant - after * np.log(rate + squares / 2))


def _log_det(matrix: np.ndarray) -> float:
    return np.linalg.slogdet(matrix)[1]
