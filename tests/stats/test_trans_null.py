"""The two parts of the trans null, against plain simulation."""

import numpy as np
import pytest
from dense import tail
from dense_trans import squared_correlations
from scipy import stats

from plainqtl.stats import effective_tests
from plainqtl.stats.shuffled_tail import Values

SAMPLES = 120
INTERCEPT = np.full((1, SAMPLES), SAMPLES**-0.5)
SCORES = stats.norm.ppf(np.arange(1, SAMPLES + 1) / (SAMPLES + 1))
SHAPES = {
    "normal": SCORES,
    "heavy": stats.t.ppf(stats.norm.cdf(SCORES), 2.5),
    "skewed": np.exp(SCORES),
    "tied": np.maximum(SCORES, SCORES[-13]),
}


@pytest.mark.parametrize("counts", [(13, 0), (22, 3), (60, 28), (0, 50)])
def test_shuffled_tails_match_shuffles(counts):
    x = np.repeat([0.0, 1, 2], [SAMPLES - sum(counts), *counts])
    shuffles = np.random.default_rng(0).permuted(np.tile(x, (50_000, 1)), axis=1)
    values = np.array(list(SHAPES.values()))
    r = np.sqrt(np.quantile(squared_correlations(values, shuffles), 1 - 0.003, axis=1))
    found = Values.of(values).tails(r, np.tile(counts, (len(r), 1)))
    errors = np.abs(np.log(found / 0.003))
    assert errors[:-1].max() < 0.35 and errors[-1] < np.log(2)  # ties make the true tail lumpy
    if counts == (13, 0):  # where the t distribution is far off
        assert tail(r[-1] ** 2 / (1 - r[-1] ** 2), SAMPLES - 2) < 0.003 / 5


def test_an_unreachable_correlation_counts_only_if_it_was_observed():
    values = Values.of(np.eye(SAMPLES)[:1])
    asked = np.array([0.9]), np.array([[12, 0]])
    assert values.tails(*asked) == 0
    assert 0.08 < values.tails(*asked, reached=True) < 0.15  # the odd sample is a carrier


def count_tests(dosages):
    def correlate(units):
        centred = dosages - dosages.mean(axis=1, keepdims=True)
        return centred @ units.T / np.linalg.norm(centred, axis=1, keepdims=True)

    rng = np.random.default_rng(1)
    return effective_tests.effective_tests(dosages, INTERCEPT, correlate, 32, rng)


def test_effective_tests_match_the_maxima_of_normal_noise():
    rng = np.random.default_rng(0)
    switches = rng.random((80, 2 * SAMPLES)) < 0.02
    haplotypes = (rng.integers(0, 2, 2 * SAMPLES) + np.cumsum(switches, axis=0)) % 2
    dosages = (haplotypes[:, ::2] + haplotypes[:, 1::2]).astype(float)
    tests = count_tests(dosages)
    r2 = squared_correlations(rng.standard_normal((50_000, SAMPLES)), dosages).max(axis=1)
    p = tail(r2 / (1 - r2), SAMPLES - 2).astype(float)
    of_gene = -np.expm1(effective_tests.at(p, tests) * np.log1p(-p))
    for level in (0.5, 0.05, 0.01):
        assert np.mean(of_gene < level) == pytest.approx(level, rel=0.15)
    assert tests[3] < 0.75 * tests[8] < 80  # linkage counts for less, far out


def test_copies_count_once_and_strangers_each():
    dosages = np.random.default_rng(0).binomial(2, 0.3, (5, SAMPLES)).astype(float)
    np.testing.assert_allclose(count_tests(dosages[:1]), 1)
    np.testing.assert_allclose(count_tests(np.repeat(dosages, 4, axis=0))[2:-1], 5, rtol=0.05)
