import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from plainqtl.stats import plain_t, qvalue, transforms
from plainqtl.stats.many_nulls import ManyNulls
from plainqtl.stats.null_fit import fit_null, held_out_counts
from plainqtl.stats.projection import covariate_basis
from plainqtl.stats.tmm import tmm_factors


@pytest.mark.parametrize("dof", [1, 3, 40, 668, 20_000])
def test_tails_match_scipy(dof):
    t = np.concatenate([[0], np.geomspace(1e-6, 35, 3000)])
    expected = 2 * stats.t.sf(t, dof)
    assert_allclose(plain_t.many_tails(t * t / dof, dof), expected, rtol=1e-9)
    assert_allclose(
        [plain_t.neg_log10_tail(x * x / dof, dof) for x in t], -np.log10(expected), 1e-9, 1e-9
    )
    assert_allclose(plain_t.inverse_tail(expected[1000:], dof), t[1000:] ** 2 / dof, rtol=1e-6)


def test_log_tail_stays_finite_past_underflow():
    t2, dof = 1e4, 600
    leading = -dof / 2 * np.log1p(t2) - np.log(dof / 2) - special.betaln(dof / 2, 0.5)
    assert plain_t.many_tails(np.array([t2]), dof) == 0
    assert_allclose(plain_t.neg_log10_tail(t2, dof), -leading / np.log(10), rtol=1e-6)


def maxima_of(tests, dof, count, seed=0):
    smallest = np.random.default_rng(seed).beta(1, tests, count)
    return (stats.t.isf(smallest / 2, dof) ** 2 / dof).astype(np.float32)


@pytest.mark.parametrize(
    ("tests", "dof", "count"), [(1, 50, 10_000), (800, 600, 10_000), (30, 8, 500), (5, 100, 20)]
)
def test_joint_fit_equals_the_uncompressed_likelihood(tests, dof, count):
    maxima = maxima_of(tests, dof, count)
    fit = fit_null(maxima, 3 * dof, "joint")
    assert_allclose(
        [fit.true_df, fit.beta_shape2], dense.joint_fit(maxima.astype(float)), rtol=2e-4
    )
    assert fit.beta_shape1 == 1
    assert_allclose(fit.pval_beta(fit.threshold(1e-7)), 1e-7, rtol=1e-6)


@pytest.mark.parametrize(("tests", "dof"), [(3, 50), (800, 300)])
def test_fastqtl_fit_equals_scipys(tests, dof):
    maxima = maxima_of(tests, dof, 5000).astype(float)

    def first_shape(d):
        p = dense.tail(maxima, d)
        return p.mean() * (p.mean() * (1 - p.mean()) / p.var() - 1) - 1

    true_df = optimize.brentq(first_shape, dof / 3, dof * 3)
    shapes = stats.beta.fit(dense.tail(maxima, true_df), floc=0, fscale=1)[:2]
    fit = fit_null(maxima, dof, "fastqtl")
    assert_allclose([fit.true_df, fit.beta_shape1, fit.beta_shape2], [true_df, *shapes], rtol=5e-4)


@pytest.mark.parametrize("count", [10, 257, 1000, 10_000, 54_321])
def test_pval_perm_is_exact_in_the_tail_and_close_elsewhere(count):
    maxima = maxima_of(50, 100, count)
    fit = fit_null(maxima, 100, "joint")
    for t2 in [0.0, 9.0, *maxima_of(50, 100, 300, seed=1), *np.sort(maxima)[-5:]]:
        reached = np.sum(maxima >= t2)
        tolerance = 0.002 * (reached > 250)
        assert abs(fit.pval_perm(float(t2)) - (1 + reached) / (1 + count)) <= tolerance


@pytest.mark.parametrize("method", ["joint", "fastqtl"])
def test_a_failed_fit_falls_back_to_the_ranks(method):
    fit = fit_null(np.full(99, 0.25, np.float32), 50, method)
    assert fit.status == "failed"
    assert (fit.pval_beta(0.3), fit.pval_beta(0.25)) == (0.01, 1)
    assert (fit.threshold(0.05), fit.threshold(0.001)) == (0.25, np.inf)


def test_many_nulls_give_what_each_gives():
    rng = np.random.default_rng(0)
    maxima = [rng.chisquare(1, (200, tests)).max(axis=1) / 50 for tests in (3, 40)]
    fits = [fit_null(own.astype(np.float32), 50, "joint") for own in (*maxima, np.full(99, 0.25))]
    many, t2 = ManyNulls(fits), np.array([0.1, 0.4, 0.3])
    assert many.failed == [2]
    for method in ("pval_true_df", "pval_beta"):
        expected = [getattr(fit, method)(own) for fit, own in zip(fits, t2, strict=True)]
        np.testing.assert_array_equal(getattr(many, method)(t2), expected)
    assert many.threshold(0.05).tolist() == [fit.threshold(0.05) for fit in fits]


def test_held_out_counts_show_a_good_fit_and_a_bad_one():
    maxima = maxima_of(200, 300, 40_000)
    assert_allclose(held_out_counts(maxima, 300, "joint")[[0, 4]], [20_000, 1000], rtol=0.1)
    maxima[1::2] *= 1.3
    assert held_out_counts(maxima, 300, "joint")[4] > 3000


@pytest.mark.parametrize("seed", range(5))
def test_qvalues_are_benjamini_hochberg_times_pi0(seed):
    p = np.random.default_rng(seed).beta(0.3, 1, 400).round(3)
    pi0 = qvalue.estimate_pi0(p)
    assert_allclose(pi0, np.mean(p >= 0.85) / 0.15)
    assert_allclose(qvalue.qvalues(p, pi0), pi0 * stats.false_discovery_control(p))


def test_pi0_and_the_cut_at_their_edges():
    assert qvalue.estimate_pi0(np.linspace(0, 1, 99)) is None
    assert qvalue.estimate_pi0(np.linspace(0, 0.8, 200)) is None
    assert qvalue.estimate_pi0(np.linspace(0.8, 1, 200)) == 1
    p = np.array([0.01, 0.03, 0.5])
    assert [qvalue.pvalue_cut(p, p < x) for x in (0, 0.02, 1)] == [None, 0.02, 0.5]


def test_rank_normal_matches_scipy_with_ties_and_gaps():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((30, 25)) < 0.1, np.nan, rng.integers(0, 9, (30, 25)))
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    expected = stats.norm.ppf(ranks / (np.isfinite(values).sum(axis=1, keepdims=True) + 1))
    assert_allclose(transforms.rank_normal(values), expected)
    assert list(transforms.tied_share(np.array([[0, 1, 0, 0.0], [1, 2, 3, 4]]))) == [0.75, 0.25]


def test_tmm_undoes_a_few_genes_that_swamp_a_library():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(6, 1, (4000, 1))) * [1, 2, 0.5, 1]).astype(float)
    counts[:100, 3] *= 40
    effective = counts.sum(axis=0) * tmm_factors(counts)
    assert_allclose(effective / effective[0], [1, 2, 0.5, 1], rtol=0.01)
    assert_allclose(np.prod(tmm_factors(counts)), 1)


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1, 1e12, 1e150])
def test_the_rank_of_covariates_ignores_their_scale(scale):
    a, b = np.random.default_rng(0).standard_normal((2, 40))
    basis, independent = covariate_basis(
        np.array([a, scale * b, 0 * a + scale, scale * (a - 2 * b), a + 1e6])
    )
    assert list(independent) == [True, True, False, False, False]
    assert_allclose(basis @ basis.T, np.eye(3), atol=1e-12)
