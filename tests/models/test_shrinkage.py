"""How the shrinkage models choose their penalties, against refits without each sample."""

import numpy as np
import pytest
from coexpression import expression, ridge, training_on
from numpy.testing import assert_allclose
from scipy import linalg, stats

from plainqtl.models import free_shrinkage, gene_shrinkage, shrinkage
from plainqtl.runtime.pool import Pool

POOL = Pool(1)


def without_each_sample(values, covariates):
    """The other samples' residuals in their own complement, and this sample's, at unit variance.

    A sample that the others' covariates cannot predict is skipped.
    """
    known = np.vstack([np.ones(values.shape[1]), covariates])
    for sample in range(values.shape[1]):
        rest, others = np.delete(values, sample, 1), np.delete(known, sample, 1)
        if np.linalg.matrix_rank(others) == len(known):
            mixing = np.linalg.pinv(others) @ known[:, sample]
            new = (values[:, sample] - rest @ mixing) / np.sqrt(1 + mixing @ mixing)
            yield rest @ linalg.null_space(others), new


def refitted_errors(values, covariates, penalties):
    genes = np.arange(len(values))
    errors = [
        [z[g] - ridge(y[genes != g], y[g], penalties[genes != g]) @ z[genes != g] for g in genes]
        for y, z in without_each_sample(values, covariates)
    ]
    return np.square(errors).mean(axis=0)


@pytest.fixture(params=[(22, 13), (11, 19)], ids=["many genes", "few genes"])
def data(request):
    """With an ordinary covariate, and a batch of one sample."""
    genes, samples = request.param
    age = np.random.default_rng(1).standard_normal(samples)
    return expression(genes, samples), np.array([age, np.arange(samples) == 3])


@pytest.mark.parametrize("penalty", [0.01, 3.0])
def test_leave_one_out_errors_equal_refits(data, penalty):
    values, covariates = data
    weights = np.random.default_rng(0).uniform(0.2, 5, len(values))
    found = shrinkage.Ridge(training_on(values, None, covariates), weights, POOL).errors(penalty)
    assert_allclose(found, refitted_errors(values, covariates, penalty / weights), rtol=1e-7)


@pytest.mark.parametrize("module", [shrinkage, gene_shrinkage])
def test_no_other_penalty_predicts_better(data, module):
    values, covariates = data
    model = module.learn(training_on(values, None, covariates), POOL).covariance
    penalties = 1 / (model.variances[0, 0] * model.weight)
    losses = [
        np.log(refitted_errors(values, covariates, s * penalties)).mean() for s in (1, 0.7, 1.4)
    ]
    assert np.argmin(losses) == 0


def test_gene_shrinkage_is_in_proportion_to_the_error_under_uniform_shrinkage(data):
    values, covariates = data
    training = training_on(values, None, covariates)
    uniform = np.full(len(values), shrinkage.learn(training, POOL).report["beta"])
    weights, beta = gene_shrinkage.noise_weights(training, POOL)
    assert_allclose(1 / weights, beta * refitted_errors(values, covariates, uniform), rtol=1e-7)


def refitted_loss(values, covariates, weights, scales):
    """−2/N times the log-likelihood of each sample given the others, at the best α."""
    covariances, samples = [], []
    for y, z in without_each_sample(values, covariates):
        covariances.append((y @ y.T + np.diag(1 / weights)) / np.outer(scales, scales))
        samples.append(z)
    pairs = list(zip(covariances, samples, strict=True))
    level = np.mean([z @ np.linalg.solve(c, z) for c, z in pairs]) / len(values)
    return -2 * np.mean([stats.multivariate_normal(cov=level * c).logpdf(z) for c, z in pairs])


@pytest.mark.parametrize("scaled", [False, True])
def test_free_weights_loss_equals_refits_and_its_slopes_are_right(data, scaled):
    values, covariates = data
    loss = free_shrinkage.LeaveSampleOut(training_on(values, None, covariates), POOL)
    point = np.random.default_rng(2).normal(0, 0.5, len(values) * (1 + scaled))
    found, slopes = loss(point)
    constant = len(values) * (1 + np.log(2 * np.pi))
    assert_allclose(found + constant, refitted_loss(values, covariates, *loss.unpack(point)))
    steps = 1e-5 * np.eye(len(point))
    differences = [(loss(point + step)[0] - loss(point - step)[0]) / 2e-5 for step in steps]
    assert_allclose(slopes, differences, atol=1e-6)


def test_each_freer_variant_fits_better(data):
    values, covariates = data
    training = training_on(values, None, covariates)
    fits = [(gene_shrinkage.noise_weights(training, POOL)[0], np.ones(len(values)))]
    fits += [free_shrinkage.fit(training, scaled, POOL)[:2] for scaled in (False, True)]
    assert (np.diff([refitted_loss(values, covariates, *fit) for fit in fits]) < -0.01).all()
