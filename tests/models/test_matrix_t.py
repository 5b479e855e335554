"""The matrix-t and the mixture of them, against scipy's multivariate t."""

import numpy as np
import pytest
from coexpression import expression, training_on
from numpy.testing import assert_allclose
from scipy import stats

from plainqtl.models import matrix_t, mixture
from plainqtl.runtime.pool import Pool


def density_given(others, gene, prior):
    dof = prior.dof + len(others)
    shape = (prior.scale * np.eye(len(gene)) + others.T @ others) / dof
    return stats.multivariate_t(shape=shape, df=dof).logpdf(gene)


@pytest.mark.parametrize("shape", [(20, 6), (6, 20)])
def test_likelihood_is_the_chain_of_conditionals_along_either_axis(shape):
    rows, prior = expression(*shape), matrix_t.MatrixT(3.7, 2.2)
    found = prior.log_likelihood(np.linalg.eigvalsh(rows.T @ rows), len(rows))
    for matrix in (rows, rows.T):
        chain = sum(density_given(matrix[:i], row, prior) for i, row in enumerate(matrix))
        assert_allclose(found, chain)


@pytest.mark.parametrize("seed", range(3))
def test_fit_recovers_the_prior_that_made_the_data(seed):
    rng, (genes, n), dof, scale = np.random.default_rng(seed), (2000, 150), 60, 25
    precision = stats.wishart(dof + n - 1, np.eye(n) / scale).rvs(random_state=rng)
    rows = rng.standard_normal((genes, n)) @ np.linalg.inv(np.linalg.cholesky(precision))
    spectrum = np.linalg.eigvalsh(rows.T @ rows)
    found = matrix_t.fit(spectrum, genes)
    assert_allclose([found.dof, found.scale], [dof, scale], rtol=0.1)
    for one, other in 1 + 0.01 * rng.standard_normal((20, 2)):
        nearby = matrix_t.MatrixT(found.dof * one, found.scale * other)
        assert nearby.log_likelihood(spectrum, genes) < found.log_likelihood(spectrum, genes)


@pytest.mark.parametrize("members", [5, 25])
def test_a_components_density_leaves_the_gene_itself_out(members):
    rows, genes = expression(30, 12), np.arange(30)
    prior, found = mixture.component(rows, genes < members)
    expected = [
        density_given(rows[(genes < members) & (genes != g)], rows[g], prior) for g in genes
    ]
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_mixture_separates_genes_that_differ_only_in_their_factors(seed):
    values = np.vstack([expression(200, 40, 2 * seed + kind) for kind in (0, 1)])
    learned = mixture.learn(training_on(values, 2), Pool(1))
    agreement = np.mean(learned.covariance.cluster == np.arange(400) // 200)
    assert max(agreement, 1 - agreement) > 0.9 and learned.report["converged"]
    assert learned.covariance.variances[0, 1] == learned.covariance.variances[1, 0] == 0
