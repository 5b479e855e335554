"""A group's null from its members', against a group that is simulated whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from plainqtl.stats import group_evidence, tying
from plainqtl.stats.correlated_normals import NormalDraws, correlated
from plainqtl.stats.evidence_null import EvidenceNull, PriorShape
from plainqtl.stats.group_maxima import Dependence, Maxima, group_maxima
from plainqtl.stats.null_fit import fit_null

DOF = 200
SAMPLES = 20_000
SHRINKAGE = 0.7


def equally(members, correlation):
    return np.full((members, members), correlation) + (1 - correlation) * np.eye(members)


def simulated_t2(correlations, variants):
    """[null samples, variants, members], with the variants linked in threes."""
    rng = np.random.default_rng(0)
    shape = SAMPLES, variants, len(correlations)
    clumps = rng.standard_normal((SAMPLES, -(-variants // 3), shape[2]), np.float32)
    z = 0.9 * clumps.repeat(3, axis=1)[:, :variants]
    z += 0.19**0.5 * rng.standard_normal(shape, np.float32)
    values, vectors = np.linalg.eigh(correlations)
    z = z @ (vectors * np.sqrt(values.clip(0))).T.astype(np.float32)
    return np.expm1(z**2 / DOF)


CASES = {
    "independent": (equally(6, 0), [(0, 18)] * 6),
    "moderate": (equally(6, 0.6), [(0, 18)] * 6),
    "high": (equally(6, 0.95), [(0, 18)] * 6),
    "identical": (equally(6, 1), [(0, 18)] * 6),
    "two that sum to one": (equally(2, -1), [(0, 18)] * 2),
    "three that sum to one": (equally(3, -0.5), [(0, 18)] * 3),
    "fifty": (equally(50, 0.8), [(0, 3)] * 50),
    "one variant": (equally(4, 0.3), [(0, 1)] * 4),
    "other windows": (equally(3, 0.98), [(0, 18), (9, 27), (27, 30)]),
}


@pytest.fixture(scope="module", params=CASES)
def group(request):
    correlations, spans = CASES[request.param]
    t2 = simulated_t2(correlations, np.max(spans))
    windows = [t2[:, start:stop, member] for member, (start, stop) in enumerate(spans)]
    independent = NormalDraws(SAMPLES, seed=0).independent(len(spans), group=1)
    return correlations, np.array(spans), windows, independent


def assert_same_distribution(found, truth, rtol):
    levels = np.array([0.5, 0.1, 0.02])
    shares = np.mean(truth[:, None] >= np.quantile(found, 1 - levels), axis=0)
    assert_allclose(shares, levels, rtol=rtol)


def test_the_largest_statistic(group):
    correlations, spans, windows, independent = group
    maxima = [window.max(axis=1) for window in windows]
    members = [Maxima(np.sort(own), fit_null(own, DOF, "joint")) for own in maxima]
    dependence = Dependence(correlations, correlated(independent, correlations), spans)
    assert_same_distribution(group_maxima(members, dependence, DOF), np.max(maxima, axis=0), 0.15)


def test_the_mean_evidence(group):
    correlations, spans, windows, independent = group
    factors = [(1 - SHRINKAGE * t2 / (1 + t2)) ** (-DOF / 2) for t2 in windows]
    evidence = [(1 - SHRINKAGE) ** 0.5 * own.mean(axis=1) for own in factors]
    shape = PriorShape(np.ones((1, 1)), np.full((1, 1), SHRINKAGE))
    nulls = [EvidenceNull(own[None], shape, DOF) for own in evidence]
    quantiles = [null.quantiles(group_evidence.LEVELS, tied=False) for null in nulls]
    starts, stops = spans.T
    in_both = (np.minimum.outer(stops, stops) - np.maximum.outer(starts, starts)).clip(0)
    overlaps = in_both / np.sqrt(np.outer(stops - starts, stops - starts))
    (found,) = group_evidence.mean_evidence(quantiles, correlations, overlaps[None], independent)
    assert_same_distribution(found, np.mean(evidence, axis=0), 0.2)


def test_quantiles_of_the_evidence_have_their_pvalues():
    z = np.random.default_rng(0).standard_normal((1, 5000, 10))
    samples = np.exp(SHRINKAGE * z**2 / 2).mean(axis=2).astype(np.float32)
    null = EvidenceNull(samples, PriorShape(np.ones((1, 1)), np.full((1, 1), SHRINKAGE)), DOF)
    levels = np.array([0.5, 0.05, 0.005, 1e-4, 1e-6])
    logs = np.log(null.quantiles(levels, tied=False))
    assert_allclose([null.pvalues(own.copy())[0] for own in logs.T], levels, rtol=0.06)


@pytest.mark.parametrize("samples", [5, 30, 670, 10_000])
def test_a_template_lies_at_its_own_place(samples):
    templates = tying.templates(samples)
    heavinesses = np.array([tying.heaviness(values) for values in templates])
    places = [
        tying.place_among(heavinesses, tying.heaviness(3 - 2 * own)) for own in templates[:-1]
    ]
    assert_allclose([place.lower + place.share for place in places], range(len(places)), atol=1e-6)
    one_value = np.eye(samples)[0]
    assert tying.place_among(heavinesses, tying.heaviness(one_value)) is None


def test_heaviness_is_the_exponent_of_a_binomial_tail():
    """Half of the values are 1 and half −1, so the carriers' sum is a difference of binomials."""
    values = np.resize([1.0, -1.0], 4000)
    counts = np.arange(300)
    chances = stats.binom.pmf(counts, 2000, 0.04)
    tilts = np.linspace(0, 1, 2001)[:, None]
    cumulants = np.log(np.exp(tilts * counts) @ chances * (np.exp(-tilts * counts) @ chances))
    exponent = np.max(tilts[:, 0] * 4 * np.sqrt(4000 * 0.04 * 0.96) - cumulants)
    assert_allclose(tying.heaviness(values), -np.log(exponent), rtol=1e-4)
