"""The filters and frequencies of a block, against plain numpy."""

import numpy as np
import pyarrow as pa
import pytest

from plainqtl.genotypes.block import Block
from plainqtl.stats.projection import covariate_basis
from plainqtl.variants.screening import Fate, Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import _rows_of

SAMPLES = 75
STRICT = VariantSettings(maf=0.05, min_ma_samples=10, min_call_rate=0.8, pass_only=True)


def varied_dosages(rng):
    dosages = rng.binomial(2, rng.random((400, 1)), (400, SAMPLES)).astype(np.float32)
    dosages[::3] = np.abs(dosages[::3] - rng.uniform(0, 0.2, dosages[::3].shape))
    dosages[10] = rng.choice([0.9, 1.14], SAMPLES)
    dosages[11] = rng.choice([0.9, 1.16], SAMPLES)
    dosages[12] = rng.binomial(2, 0.5, SAMPLES)
    dosages[200:][rng.random((200, SAMPLES)) < rng.uniform(0, 0.3, (200, 1))] = np.nan
    return dosages


@pytest.mark.parametrize("settings", [VariantSettings(), STRICT])
def test_fates_and_dosages(settings):
    rng = np.random.default_rng(0)
    x = varied_dosages(rng).astype(float)
    failed, lacking = rng.random((2, len(x))) < 0.02
    names = pa.repeat("A", len(x))
    remarks = {"failed_filter": failed, "has_field": ~lacking}
    block = Block.of(np.arange(len(x)), names, names, names, x.astype(np.float32), **remarks)
    screened = Screen(settings, covariate_basis(x[12:13])[0])(block)

    frequency = np.nanmean(x, axis=1) / 2
    minor = np.where(frequency[:, None] > 0.5, 2 - x, x)
    called = np.isfinite(x).sum(axis=1)
    carriers = (minor > 0.5).sum(axis=1)
    filters = {
        Fate.failed_filter: failed & settings.pass_only,
        Fate.without_field: lacking,
        Fate.low_call_rate: called < settings.min_call_rate * SAMPLES,
        Fate.monomorphic: np.nanmax(x, axis=1) - np.nanmin(x, axis=1) < 0.25,
        Fate.low_maf: np.nanmean(minor, axis=1) / 2 < settings.maf - 1e-12,
        Fate.few_carriers: carriers < settings.min_ma_samples,
        Fate.explained_by_covariates: np.arange(len(x)) == 12,
    }
    fates = np.select(list(filters.values()), list(filters), Fate.tested)
    assert Fate.explained_by_covariates in fates
    np.testing.assert_array_equal(screened.fates, fates)
    np.testing.assert_array_equal(screened.passed, np.flatnonzero(fates == Fate.tested))
    filled = np.where(np.isnan(minor), np.nanmean(minor, axis=1, keepdims=True), minor)
    np.testing.assert_allclose(screened.dosages, filled[fates == Fate.tested], atol=1e-6)
    np.testing.assert_allclose(screened.table["af"], frequency)
    np.testing.assert_array_equal(screened.table["n_called"], called)
    np.testing.assert_array_equal(screened.table["ma_samples"], carriers)
    np.testing.assert_array_equal(screened.table["ma_count"], np.rint(np.nansum(minor, axis=1)))


@pytest.mark.parametrize("share", [0, 0.5, 0.995, 1])
def test_rows_of_a_table(share):
    table = pa.record_batch({"name": list(map(str, range(1000))), "number": np.arange(1000)})
    rows = np.flatnonzero(np.random.default_rng(0).random(1000) < share)
    assert _rows_of(table, rows).equals(table.take(rows))
