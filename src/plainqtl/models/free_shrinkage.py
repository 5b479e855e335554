"""Per-gene shrinkage with a free weight w for each gene, and in the scaled variant a scale s too.

The genes' precision is α diag(s) (YY′ + diag(1/w))⁻¹ diag(s). The fit maximises the likelihood of
each sample under the precision made from the other samples, with α at its optimum. Let d_i be the
direction that goes with sample i, and

    G = Σ w yy′      M = (I + G)⁻¹      C = Σ ws yy′      m_i = d_i′M d_i
    x_i = M(C − ρ_i)d_i,  with ρ_i = d_i′C M d_i / m_i

Woodbury's identity and a rank-one update give the sample's quadratic form and the loss:

    Q_i = Σ ws² (y′d_i)² − x_i′C d_i
    loss = NP ln ΣQ_i − N Σ ln ws² − N ln|M| + Σ ln m_i

With λ = NP/ΣQ_i, its slope in G is λ Σ x_i x_i′ + NM − Σ M d_i d_i′M / m_i, and in C it is
−2λ Σ x_i d_i′. Each gene's slopes are quadratic forms of its y in these two, so a step is O(Pn²).

The scales act on the new sample and not on Y, so that variant has no covariance between samples:
it predicts, and cannot call.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # `scipy.optimize` is slow to load, and so waits for its first use

from plainqtl.models.blocks import quadratic_forms, weighted_gram
from plainqtl.models.conditional import predict_from_covariance
from plainqtl.models.gene_shrinkage import noise_weights
from plainqtl.models.protocol import Confounders, GeneCovariance, Predictor, Training
from plainqtl.models.shrinkage import sample_directions
from plainqtl.runtime.log import log, progress
from plainqtl.runtime.pool import Pool

MOST_STEPS = 200
TOLERANCE = 1e-6  # of the loss, per gene and sample
_LOG_REACH = 7.0  # how far a parameter may move: the weights of exact copies would never stop


class Fitted(NamedTuple):
    weights: np.ndarray  # w
    scales: np.ndarray  # s
    report: dict[str, Any]


def learn(training: Training, pool: Pool) -> Confounders:
    fitted = fit(training, scaled=False, pool=pool)
    return Confounders(covariance=GeneCovariance.shared(fitted.weights), report=fitted.report)


def predictor(training: Training, pool: Pool, variant: str | None = None) -> Predictor:
    fitted = fit(training, scaled=variant == "scaled", pool=pool)
    covariance = GeneCovariance.shared(fitted.weights)
    s = fitted.scales[:, None]

    def predict(new: np.ndarray) -> np.ndarray:
        return predict_from_covariance(training.rows, covariance, pool, new * s) / s

    return Predictor(predict, fitted.report)


def fit(training: Training, scaled: bool, pool: Pool) -> Fitted:
    """w and s, by L-BFGS from the weights of `gene_shrinkage`."""
    loss = LeaveSampleOut(training, pool)
    genes = len(training.rows)
    first_weights, _ = noise_weights(training, pool)
    start = np.log(first_weights)
    if scaled:
        start = np.concatenate([start, np.zeros(genes)])
    losses = [np.inf]

    def stop_when_flat(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        bar.update()
        losses.append(intermediate_result.fun)
        if losses[-2] - losses[-1] < TOLERANCE * genes:
            raise StopIteration

    with progress(None, "steps") as bar:
        found = scipy.optimize.minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(start - _LOG_REACH, start + _LOG_REACH),
            callback=stop_when_flat,
            options={"maxiter": MOST_STEPS, "ftol": 0},
        )
    converged = bool(found.nit < MOST_STEPS)
    if not converged:
        log.warning("The genes' weights were still improving after %d steps.", found.nit)
    weights, scales = loss.unpack(found.x)
    return Fitted(weights, scales, report={"steps": int(found.nit), "converged": converged})


class LeaveSampleOut:
    """The loss per sample and its slopes, as a function of all ln ws² and then, if free, all ln s.

    The data fix ws² far more tightly than w, so these parameters are nearly independent.
    """

    def __init__(self, training: Training, pool: Pool) -> None:
        self._rows = training.rows
        self._pool = pool
        self._directions = sample_directions(training)
        self._off_axes = 1 - np.einsum("ij,ij->i", self._directions, self._directions)  # M is I
        self._squares = quadratic_forms(self._rows, self._directions.T @ self._directions, pool)

    def unpack(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w and s."""
        genes = len(self._rows)
        scales = np.exp(parameters[genes:]) if len(parameters) > genes else np.ones(genes)
        return np.exp(parameters[:genes]) / scales**2, scales

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        rows = self._rows
        d = self._directions
        pool = self._pool
        genes, n = rows.shape
        samples = len(d)
        scaled = len(parameters) > genes
        w, s = self.unpack(parameters)

        gram = weighted_gram(rows, w, pool)  # G
        cross = weighted_gram(rows, w * s, pool) if scaled else gram  # C
        inverse = np.linalg.inv(np.eye(n) + gram)  # M
        md = d @ inverse
        cd = d @ cross
        m = np.einsum("ij,ij->i", md, d) + self._off_axes
        rho = np.einsum("ij,ij->i", cd, md) / m
        x = cd @ inverse - rho[:, None] * md
        own = w * s**2 * self._squares
        total = own.sum() - np.vdot(x, cd)  # ΣQ_i
        loss = genes * np.log(total / (genes * samples)) - parameters[:genes].sum()
        loss += np.log(m).mean() - np.linalg.slogdet(inverse).logabsdet

        level = genes / total  # λ, per sample
        slope_in_g = level * (x.T @ x) + inverse - (md.T / m) @ md / samples
        slope_in_c = -2 * level * (x.T @ d)
        if not scaled:
            through_both = w * quadratic_forms(rows, slope_in_g + slope_in_c, pool)
            return loss, through_both + level * own - 1
        through_g = w * quadratic_forms(rows, slope_in_g, pool)
        through_c = w * s * quadratic_forms(rows, slope_in_c, pool)
        weight_slopes = through_g + through_c + level * own - 1
        scale_slopes = -2 * through_g - through_c
        return loss, np.concatenate([weight_slopes, scale_slopes])
