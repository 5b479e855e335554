"""What must not change a result, on seeded cohorts and for each kind of model and null."""

import numpy as np
import pytest
from cohorts import assert_same, simulate

ANALYSES = [
    {"model": "cmk", "null": "interchrom", "clusters": 3},
    {"model": "cmk", "null": "permutation", "leave_out": "gene"},
    {"model": "pca", "factors": 4, "null": "raw-permutation"},
]


@pytest.fixture(scope="module", params=range(len(ANALYSES)))
def case(request, tmp_path_factory):
    cohort, options = simulate(10 + request.param, genes=180), ANALYSES[request.param]
    cohort.dosages[np.random.default_rng(0).random(cohort.dosages.shape) < 0.01] = np.nan
    return cohort, options, cohort.run(tmp_path_factory.mktemp("case"), **options)


def test_order_of_samples_genes_and_covariates(case, tmp_path):
    cohort, options, expected = case
    rng = np.random.default_rng(1)
    shuffled = cohort.with_samples(rng.permutation(70)).with_genes(rng.permutation(180))
    shuffled.covariates = shuffled.covariates.iloc[::-1, rng.permutation(70)]
    assert_same(shuffled.run(tmp_path, **options), expected)


def test_scale_and_origin_of_covariates(case, tmp_path):
    cohort, options, expected = case[0].copy(), *case[1:]
    cohort.covariates = cohort.covariates.mul([-1e9, 1e-9], axis=0).add([1e12, 0], axis=0)
    assert_same(cohort.run(tmp_path, **options), expected, 2e-4)


def test_swapping_ref_and_alt(case, tmp_path):
    cohort, options, expected = case[0].copy(), *case[1:]
    swapped = np.random.default_rng(2).random(len(cohort.variants)) < 0.5
    cohort.dosages[swapped] = 2 - cohort.dosages[swapped]
    cohort.variants.loc[swapped, ["ref", "alt"]] = ["G", "A"]
    found = cohort.run(tmp_path, **options)
    assert_same(found, expected, 2e-4, ignore=["ref", "alt", "af", "slope", "ma_samples"])
    flipped, before = found.pairs.alt == "A", expected.pairs
    np.testing.assert_allclose(found.pairs.af, np.where(flipped, 1 - before.af, before.af))
    slopes = np.where(flipped, -before.slope, before.slope)
    np.testing.assert_allclose(found.pairs.slope, slopes, rtol=1e-4, atol=1e-6)
    assert found.pairs.ma_samples[before.af != 0.5].equals(before.ma_samples[before.af != 0.5])


def test_untransformed_slopes_are_in_the_units_of_the_expression(tiny, tmp_path):
    expected = tiny.run(tmp_path / "a", model="none")
    tiny.values = 1000 * tiny.values + 1e6
    found = tiny.run(tmp_path / "b", model="none")
    assert_same(found, expected, 2e-4, ignore=["slope", "slope_se", "phenotype_sd"])
    np.testing.assert_allclose(found.pairs.slope_se, 1000 * expected.pairs.slope_se, rtol=1e-5)
