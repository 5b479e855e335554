import numpy as np
import pytest
from coexpression import expression, training_on
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from plainqtl.models import blocks, peer
from plainqtl.runtime.log import recorded_warnings
from plainqtl.runtime.pool import Pool

POOL = Pool(1)


def textbook(y, count, steps):
    """Mean-field updates with an inverse for each gene. Returns ⟨W⟩⟨X⟩′, ⟨τ⟩, ⟨α⟩ and the bound."""
    (genes, n), eye = y.shape, np.eye(count)
    x = np.linalg.svd(y, full_matrices=False)[2][:count].T * n**0.5
    xx, alpha, tau = x.T @ x, np.ones(count), np.ones(genes)
    for _ in range(steps):
        w_cov = np.linalg.inv(np.diag(alpha) + tau[:, None, None] * xx)
        w = np.einsum("gij,gj->gi", w_cov, tau[:, None] * (y @ x))
        ww = w_cov + w[:, :, None] * w[:, None, :]
        x_cov = np.linalg.inv(eye + np.einsum("g,gij->ij", tau, ww))
        x = y.T @ (tau[:, None] * w) @ x_cov
        xx = x.T @ x + n * x_cov
        sizes = np.einsum("gii->i", ww)
        left = np.sum(y * y - 2 * y * (w @ x.T), axis=1) + np.einsum("gij,ij->g", ww, xx)
        alpha, tau = (0.001 + genes / 2) / (0.01 + sizes / 2), (0.1 + n / 2) / (10 + left / 2)

    def gaussians_and_their_precision(shape, rate, values, squares, mean):
        after = shape + values / 2
        log = special.digamma(after) - np.log(after / mean)
        prior = shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * log - rate * mean
        entropy = stats.gamma(after, scale=mean / after).entropy()
        return np.sum(values * (log - np.log(2 * np.pi)) / 2 - mean * squares / 2 + prior + entropy)

    bound = gaussians_and_their_precision(0.1, 10, n, left, tau)
    bound += gaussians_and_their_precision(0.001, 0.01, genes, sizes, alpha)
    bound -= (np.trace(xx) + n * count * np.log(2 * np.pi)) / 2
    bound += sum(stats.multivariate_normal(cov=c).entropy() for c in [*w_cov, *[x_cov] * n])
    return w @ x.T, tau, alpha, bound


@pytest.mark.parametrize("factors", [2, 5], ids=["too few", "too many"])
def test_the_fit_ends_where_the_textbook_updates_do(factors, monkeypatch):
    monkeypatch.setattr(blocks, "_GENES_PER_TASK", 17)
    training = training_on(expression(40, 61))
    state = peer.Posterior(training.rows, factors, POOL)
    bound = [state.step() for _ in range(300)][-1]
    fitted, tau, alpha, expected = textbook(training.rows, factors, 6000)
    assert_allclose(bound, expected, rtol=1e-7)
    assert_allclose(state.loadings @ state.factors.T, fitted, atol=1e-4)
    assert_allclose(state.tau, tau, rtol=1e-4)
    assert_allclose(np.sort(state.alpha), np.sort(alpha), rtol=1e-2)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_never_falls(seed):
    genes, samples, factors = np.random.default_rng(seed).integers([15, 20, 1], [150, 90, 12])
    state = peer.Posterior(training_on(expression(genes, samples, seed)).rows, factors, POOL)
    assert np.diff([state.step() for _ in range(40)]).min() > -1e-8


def test_factors_span_the_true_ones_and_the_surplus_is_reported():
    rng = np.random.default_rng(0)
    hidden = rng.standard_normal((4, 100))
    hidden -= hidden.mean(axis=1, keepdims=True)
    values = rng.standard_normal((500, 4)) @ hidden + rng.standard_normal((500, 100))
    with recorded_warnings() as warnings:
        learned = peer.learn(training_on(values / 2, 10), POOL)
    assert (learned.report["factors"], learned.report["switched_off"]) == (4, 6)
    assert linalg.subspace_angles(learned.factors.T, hidden.T).max() < 0.1
    assert len(warnings) == 1 and "switched off 6 of the 10" in warnings[0]


def test_an_unfinished_fit_warns(monkeypatch):
    monkeypatch.setattr(peer, "MOST_STEPS", 2)
    with recorded_warnings() as warnings:
        _, report = peer.fit(training_on(expression(100, 50), 3), POOL)
    assert not report["converged"] and "still improving" in warnings[0]
