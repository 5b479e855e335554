"""Each model's shortcut against one explicit regression per gene."""

import numpy as np
import pytest
from coexpression import expression, ridge, training_on
from numpy.testing import assert_allclose, assert_array_equal

from plainqtl.models import blocks, conditional, free_shrinkage, peer
from plainqtl.models.registry import MODELS, PREDICTORS
from plainqtl.runtime.pool import Pool

POOL = Pool(1)
SHAPES = [(60, 40), (24, 50)]  # more genes than samples, and fewer


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_GENES_PER_TASK", 17)
    monkeypatch.setattr(conditional, "_GENES_PER_TASK", 7)


def problem(shape, size=2, seed=0):
    """A training set with one covariate, and four new samples."""
    values = expression(shape[0], shape[1] + 4, seed)
    covariate = np.random.default_rng(seed).standard_normal((1, shape[1]))
    return training_on(values[:, 4:], size, covariate), values[:, :4]


def predicted(name, training, new, pool=POOL):
    return PREDICTORS[name].predictor(training, pool).predict(new)


def gene_by_gene(new, coefficients):
    """`coefficients(gene, others)` regresses one gene on the rest."""
    genes = np.arange(len(new))
    return np.array([coefficients(g, genes != g) @ new[genes != g] for g in genes])


def conditional_means(covariance, new):
    return gene_by_gene(
        new, lambda g, rest: np.linalg.solve(covariance[rest][:, rest], covariance[rest, g])
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("factors", [0, 1, 9])
def test_svd_is_the_gaussian_whose_trailing_eigenvalues_are_their_mean(shape, factors):
    training, new = problem(shape, factors)
    values, vectors = np.linalg.eigh(training.residuals @ training.residuals.T)
    values[: len(values) - factors] = values[: len(values) - factors].mean()
    expected = conditional_means(vectors * values @ vectors.T, new)
    assert_allclose(predicted("svd", training, new), expected, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["peer", "peer-covariance", "peer-precisions", "peer-both"])
def test_peers_variants_are_their_gaussians(shape, name):
    training, new = problem(shape, 3)
    state, _ = peer.fit(training, POOL)
    w, x, n = state.loadings, state.factors.T @ training.axes, training.dimensions
    between = x @ x.T / n if name in ("peer-covariance", "peer-both") else np.eye(3)
    noise = 1 / state.tau
    if name in ("peer-precisions", "peer-both"):
        noise = np.square(training.residuals - w @ x).sum(axis=1) / n
    expected = conditional_means(w @ between @ w.T + np.diag(noise), new)
    assert abs(expected).max() > 0.1
    assert_allclose(predicted(name, training, new), expected, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_linear_is_least_squares_of_least_norm(shape):
    training, new = problem(shape)
    y = training.residuals
    expected = gene_by_gene(new, lambda g, rest: np.linalg.lstsq(y[rest].T, y[g], 1e-10)[0])
    assert_allclose(predicted("linear", training, new), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "name", ["shrinkage", "gene-shrinkage", "gene-shrinkage-free", "matrix-t", "mixture", "cmk"]
)
def test_a_covariance_between_samples_is_a_ridge_regression_on_the_other_genes(shape, name):
    training, new = problem(shape)
    model, y = MODELS[name].learn(training, POOL).covariance, training.residuals

    def coefficients(gene, rest):
        sd = np.sqrt(model.variances[model.tested_under[gene], model.cluster] * model.weight)[rest]
        return sd * ridge(y[rest] * sd[:, None], y[gene], np.ones(len(sd)))

    assert_allclose(predicted(name, training, new), gene_by_gene(new, coefficients), atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_scaled_shrinkage_is_the_gaussian_of_its_precision(shape):
    training, new = problem(shape)
    weights, scales, _ = free_shrinkage.fit(training, True, POOL)
    assert np.log(scales).std() > 0.01
    inner = training.residuals @ training.residuals.T + np.diag(1 / weights)
    expected = conditional_means(inner / np.outer(scales, scales), new)
    assert_allclose(predicted("gene-shrinkage-scaled", training, new), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PREDICTORS)
def test_a_value_reaches_only_the_other_genes_of_its_own_sample(name, seed):
    rng = np.random.default_rng(seed)
    training, new = problem(rng.integers([20, 25], [90, 50]), seed=seed)
    predict = PREDICTORS[name].predictor(training, POOL).predict
    gene, changed = rng.integers(len(new)), new.copy()
    changed[gene, 0] += 100
    moved = abs(predict(changed) - predict(new))
    assert moved[gene, 0] < 1e-7 and moved[:, 1:].max() < 1e-12
    assert moved[:, 0].max() > 0.1


@pytest.mark.parametrize("name", PREDICTORS)
def test_threads_change_nothing_and_hidden_factors_are_found(name):
    training, new = problem((200, 60), 3)
    with Pool(1) as one:
        found = predicted(name, training, new, one)
    with Pool(2) as two:
        assert_array_equal(predicted(name, training, new, two), found)
    assert np.square(new - found).sum() < 0.6 * np.square(new).sum()


@pytest.mark.parametrize("case", ["copied genes", "copied samples", "low rank", "noise"])
@pytest.mark.parametrize("name", PREDICTORS)
def test_degenerate_data_are_predicted(name, case):
    rng = np.random.default_rng(1)
    values = {
        "copied genes": np.repeat(rng.standard_normal((15, 44)), 4, axis=0),
        "copied samples": np.repeat(expression(80, 22), 2, axis=1),
        "low rank": rng.standard_normal((80, 3)) @ rng.standard_normal((3, 44)),
        "noise": rng.standard_normal((200, 44)),
    }[case]
    values -= values[:, 4:].mean(axis=1, keepdims=True)
    training, new = training_on(values[:, 4:], 5), values[:, :4]
    error = np.square(new - predicted(name, training, new)).sum() / np.square(new).sum()
    assert 0.9 < error < 1.5 if case == "noise" else error < 0.9
