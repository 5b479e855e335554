"""The weighted test's tail, its π₀, and the fit that resists decoys with real effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from plainqtl.stats import bayes_factor, qvalue
from plainqtl.stats.evidence_null import EvidenceNull, PriorShape
from plainqtl.stats.null_fit import HELD_OUT_LEVELS, fit_null
from plainqtl.stats.outliers import fit_without_outliers

DOF = 200


def one_prior(nulls, shape, dof):
    return EvidenceNull(nulls[None], PriorShape(*(part[None] for part in shape)), dof)


def pvalue(log_z, nulls, shape, dof):
    return one_prior(nulls, shape, dof).pvalues(np.array([log_z]))[0]


def test_the_bayes_factor_is_a_ratio_of_marginal_likelihoods():
    """The noise's variance has its scale-free prior, so only the direction of y counts."""
    x, y = np.random.default_rng(0).standard_normal((2, 30))
    y += x
    covariance = np.eye(30) + 0.1 * np.outer(x, x)
    expected = -np.linalg.slogdet(covariance)[1] / 2
    expected -= 30 / 2 * np.log(y @ np.linalg.solve(covariance, y) / (y @ y))
    rho = (x @ y) ** 2 / (x @ x * (y @ y))
    s = bayes_factor.shrinkage(np.array([x @ x]))
    assert_allclose(bayes_factor.log_bayes_factors(rho / (1 - rho), s, 30), expected)


def clumped_evidence(rng, count):
    """Z for 40 independent clumps of unequal weight and frequency."""
    weights = np.arange(1, 41) ** -1.0
    shape = PriorShape(weights / weights.sum(), np.resize([0.9, 0.8, 0.85, 0.6], 40))
    rho = rng.beta(0.5, DOF / 2, (count, 40))
    s = shape.shrinkages
    return (np.sqrt(1 - s) * (1 - s * rho) ** (-DOF / 2)) @ shape.masses, shape


@pytest.fixture(scope="module")
def many():
    return clumped_evidence(np.random.default_rng(0), 300_000)


@pytest.mark.parametrize("decoys", [500, 10_000])
@pytest.mark.parametrize("level", [0.2, 0.02, 0.002, 0.0002])
def test_the_tail_follows_a_count(many, decoys, level):
    evidence, shape = many
    log_z = np.log(np.quantile(evidence, 1 - level))
    sets = evidence[: 20 * decoys].reshape(20, -1).astype(np.float32)
    ratios = np.array([pvalue(log_z, nulls, shape, DOF) for nulls in sets]) / level
    assert 0.8 < np.median(ratios) < 1.3
    assert np.mean(np.abs(np.log(ratios)) < np.log(1.5)) >= 0.85


@pytest.mark.parametrize("decoys", [10, 100, 3000])
def test_more_evidence_never_has_a_larger_p(many, decoys):
    evidence, shape = many
    nulls = evidence[:decoys].astype(np.float32)
    p = np.array([pvalue(log_z, nulls, shape, DOF) for log_z in [*np.linspace(-3, 40, 900), 5e3]])
    assert p[0] == 1 and p[-2] < 1e-15 and p[-1] >= 0
    assert (np.diff(p) <= 0).all()


def test_equal_null_samples_are_only_counted(many):
    assert pvalue(5.0, np.ones(99, np.float32), many[1], DOF) == 0.01


def test_the_formula_cannot_contradict_the_count(many):
    nulls = many[0][:10_000].astype(np.float32)
    nulls[:20] = 1e9
    assert pvalue(np.log(1e8), nulls, many[1], DOF) > 0.001


def test_a_large_p_never_passes_however_small_pi0_is():
    q, pi0 = qvalue.cautious_qvalues(np.array([*[1e-9] * 400, 0.66, 0.8, 1]))
    assert pi0 < 0.05 and list(q[-3:]) == [0.66, 0.8, 1] and q[0] < 1e-9


def test_the_held_out_check_can_pass_and_fail(many):
    evidence, shape = many
    nulls = evidence[:40_000].astype(np.float32)
    shares = one_prior(nulls, shape, DOF).held_out_counts[0] / 20_000
    assert_allclose(shares, HELD_OUT_LEVELS, rtol=0.4)
    assert one_prior(nulls**2, shape, DOF).held_out_counts[0][-1] / 20_000 > 0.002


@pytest.mark.parametrize("genes", [0, 20, 300, 5000])
def test_the_cautious_pi0_errs_on_the_safe_side(genes):
    rng = np.random.default_rng(0)
    p = np.where(np.arange(genes) < 0.6 * genes, rng.random((200, genes)), 1e-6)
    estimates = np.array([qvalue.cautious_pi0(own) for own in p])
    assert np.mean(estimates >= 0.6) > 0.8 and estimates.max() <= 1
    assert genes < 300 or (estimates.mean() < 0.7 and estimates.std() < 0.06)


def maxima_of(rng, count):
    return (stats.t.rvs(DOF, size=(count, 30), random_state=rng) ** 2 / DOF).max(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_trans_decoys_do_not_bend_the_fit(seed):
    rng = np.random.default_rng(seed)
    clean = maxima_of(rng, 4000).astype(np.float32)
    mixed = np.concatenate([clean, rng.uniform(0.3, 2, 30).astype(np.float32)])
    expected = fit_null(clean, DOF, "joint").pval_beta(0.1)
    fit, kept = fit_without_outliers(mixed, DOF, "joint")
    assert not kept[4000:].any() and kept.sum() > 3990
    assert_allclose(fit.pval_beta(0.1), expected, rtol=0.25)
    assert fit_null(mixed, DOF, "joint").pval_beta(0.1) > 2 * expected
    assert fit.pval_perm(0.29) == 31 / 4031


def test_true_nulls_are_seldom_set_aside_and_heavy_tails_stay_in_view():
    rng = np.random.default_rng(0)
    sets = maxima_of(rng, 100_000).astype(np.float32).reshape(100, -1)
    assert sum(np.sum(~fit_without_outliers(own, DOF, "joint")[1]) for own in sets) < 15
    heavy = np.concatenate([sets[0], rng.uniform(0.3, 2, 100).astype(np.float32)])
    assert np.sum(~fit_without_outliers(heavy, DOF, "joint")[1]) == 0
