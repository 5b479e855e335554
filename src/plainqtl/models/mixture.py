"""A Gaussian mixture over genes: each component has its own covariance between samples.

The covariances are integrated out, so a component is a matrix-t with its own ν and β. In each round
every gene moves to the component that gives it the highest density, given that component's *other*
genes; with itself included no gene would ever move. For a component of p genes, S = βI + Σ yy′ and
q = y′S⁻¹y, that density is multivariate t:

    outside, δ = ν + p:       ln Γ((δ + n)/2) − ln Γ(δ/2) − ln|πS|/2 − (δ + n)/2 · ln(1 + q)
    inside, δ = ν + p − 1:    ln Γ((δ + n)/2) − ln Γ(δ/2) − ln|πS|/2 + (δ + n − 1)/2 · ln(1 − q)

A gene is then predicted from, and tested against, the genes of its own component.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from plainqtl.models import matrix_t
from plainqtl.models.blocks import gene_blocks
from plainqtl.models.clustering import SMALLEST_CLUSTER, affordable
from plainqtl.models.protocol import Confounders, GeneCovariance, Training
from plainqtl.runtime import lapack
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool

DEFAULT_CLUSTERS = 2
MOST_ROUNDS = 50
TOLERANCE = 1e-4  # of the log-density, per gene and dimension: genes on a border never stop moving
_STARTING_ROUNDS = 10


class Component(NamedTuple):
    prior: matrix_t.MatrixT
    log_densities: np.ndarray  # [genes]


def sizes(training: Training) -> list[int]:
    return affordable((1, 2, 4, 8, 16, 32), len(training.residuals))


def learn(training: Training, pool: Pool) -> Confounders:
    rows, n = training.rows, training.dimensions
    asked = min(training.size or DEFAULT_CLUSTERS, len(rows))
    labels = _nearest_lines(training.residuals, asked, training.seed)
    density = -np.inf
    for rounds in range(1, MOST_ROUNDS + 1):
        members = [labels == cluster for cluster in range(labels.max() + 1)]
        components = list(pool.map(partial(component, rows, dimensions=n), members))
        log_shares = np.log(np.bincount(labels) / len(rows))
        scores = np.column_stack([each.log_densities for each in components]) + log_shares
        previous = density
        density = scores[np.arange(len(rows)), labels].sum()
        best = _assign(scores)
        none_moved = (best == labels).all()
        converged = bool(none_moved or density - previous < TOLERANCE * len(rows) * n)
        if converged or rounds == MOST_ROUNDS:
            break
        labels = best
    if not converged:
        log.warning("mixture was still improving after %d rounds; its last one is used.", rounds)
    variances = np.diag([1 / each.prior.scale for each in components])
    weight = np.ones(len(rows))
    return Confounders(
        covariance=GeneCovariance(variances, cluster=labels, tested_under=labels, weight=weight),
        report={"clusters": len(components), "steps": rounds, "converged": converged},
    )


def _nearest_lines(rows: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The start: k-means with lines through the origin for centres.

    A component has mean zero, so a gene and its negative belong together. Plain k-means parts them,
    and the rounds seldom recover.
    """
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    lines = rows[np.random.default_rng(seed).choice(len(rows), count, replace=False)]
    for _ in range(_STARTING_ROUNDS):
        cosines = rows @ (lines.T / np.linalg.norm(lines, axis=1)) / lengths
        nearest = np.abs(cosines).argmax(axis=1)
        used = np.unique(nearest)
        is_member = nearest[:, None] == used
        weights = np.where(is_member, cosines[:, used] / lengths, 0)
        lines = weights.T @ rows
    return _assign(np.abs(cosines))


def _assign(scores: np.ndarray) -> np.ndarray:
    """Each gene's best column, among those that enough genes find best. Labels count from 0."""
    counts = np.bincount(scores.argmax(axis=1), minlength=scores.shape[1])
    large_enough = counts >= min(SMALLEST_CLUSTER, counts.max())
    return scores[:, large_enough].argmax(axis=1)


def component(rows: np.ndarray, members: np.ndarray, dimensions: int | None = None) -> Component:
    """The members' matrix-t, and every gene's log-density given the members other than itself.

    `dimensions` is n, if there are more than the columns of `rows`, in which all genes are 0.
    """
    n = dimensions or rows.shape[1]
    unspanned = n - rows.shape[1]
    own = rows[members]
    gram = own.T @ own
    spectrum = np.maximum(np.linalg.eigvalsh(gram), 0)
    prior = matrix_t.fit(np.pad(spectrum, (0, unspanned)), len(own))
    root = np.tril(gram) + prior.scale * np.eye(len(gram))
    del gram
    lapack.inverse_root(root)
    q = np.empty(len(rows))
    for part in gene_blocks(len(rows)):
        white = rows[part].copy()
        lapack.apply_root(root, white)
        q[part] = np.einsum("ij,ij->i", white, white)
    dof_outside = prior.dof + len(own)
    dof = np.where(members, dof_outside - 1, dof_outside)  # δ
    constant = special.gammaln((dof + n) / 2) - special.gammaln(dof / 2) - n * np.log(np.pi) / 2
    constant -= unspanned * np.log(prior.scale) / 2
    power = np.where(members, dof + n - 1, -dof - n)
    signed_q = np.where(members, -q, q)
    kernel = power * np.log1p(signed_q) / 2
    return Component(prior, constant + np.log(root.diagonal()).sum() + kernel)
