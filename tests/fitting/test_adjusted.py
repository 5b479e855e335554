"""Expression that was already adjusted, and what only looks like it."""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import Run, assert_same, simulate
from pages import Page
from scipy import stats

import plainqtl
from plainqtl import InputError
from plainqtl.fitting.hollows import find_hollows
from plainqtl.models import protocol
from plainqtl.models.registry import MODELS
from plainqtl.stats.projection import covariate_basis, project
from plainqtl.store.fit_file import read_header

SAMPLES = 80


@pytest.fixture(scope="module")
def values():
    return simulate(samples=SAMPLES, genes=1500, variants=10).values


def _components(values, count):
    return np.linalg.svd(stats.zscore(values, axis=1), full_matrices=False).Vh[:count]


def _residuals(values, directions):
    return project(values, covariate_basis(directions)[0])


def _ranked(values):
    return stats.norm.ppf(stats.rankdata(values, axis=1) / (values.shape[1] + 1))


def _hollows(values, donors=None, covariates=None):
    samples = values.shape[1]
    basis = covariate_basis(np.empty((0, samples)) if covariates is None else covariates)[0]
    training = protocol.Training(project(stats.zscore(values, axis=1), basis), basis, None, 0)
    return find_hollows(training, range(samples) if donors is None else donors)


def _noisy(values, scale):
    return values + scale * np.random.default_rng(0).standard_normal(values.shape)


@pytest.mark.parametrize("count", [1, 15, 50])
@pytest.mark.parametrize("transform", [np.asarray, _ranked])
def test_the_directions_found_are_those_removed(values, count, transform):
    removed = _components(values, count)
    found = _hollows(transform(_residuals(values, removed)))
    assert len(found.removed) == count and not found.duplicates and not found.flat
    assert np.linalg.svd(found.removed @ removed.T).S.min() > 0.98


def test_known_covariates_count_unless_they_are_given_again(values):
    known = np.random.default_rng(0).standard_normal((3, SAMPLES))
    residuals = _ranked(_residuals(values, known))
    assert [len(_hollows(residuals, None, known[:n]).removed) for n in (0, 2, 3)] == [3, 1, 0]


@pytest.mark.parametrize("noise", [0, 0.1, 0.5, 1])
@pytest.mark.parametrize("size", [2, 4])
def test_repeats_and_relatives_are_no_adjustment(values, size, noise):
    donors = np.arange(SAMPLES) // size
    repeated = _noisy(values[:, donors], noise)
    assert not len(_hollows(repeated).removed)
    named = _hollows(repeated, donors)
    assert not (len(named.removed) or named.duplicates or named.flat)


def test_duplicates_are_told_from_an_adjustment_beside_them(values):
    copied = values.copy()
    copied[:, [7, 30, 31]] = _noisy(values[:, [3, 20, 20]], 0.05)
    found = _hollows(_ranked(_residuals(copied, _components(copied, 5))))
    assert found.duplicates == [[3, 7], [20, 30, 31]] and len(found.removed) == 5


def test_a_batch_with_less_noise_is_kept(values):
    uneven = _noisy(values, 1.5 * (np.arange(SAMPLES) >= 25))
    assert not len(_hollows(uneven).removed) and not _hollows(uneven).flat
    known = np.random.default_rng(1).standard_normal((2, SAMPLES))
    assert len(_hollows(_residuals(uneven, known)).removed) == 2


def test_a_sample_filled_with_the_mean_is_named(values):
    filled = values.copy()
    filled[:, 9] = np.delete(values, 9, axis=1).mean(axis=1)
    found = _hollows(filled)
    assert found.flat == [9] and not len(found.removed)


def _adjusted(cohort, count=6):
    removed = _components(cohort.values, count)
    return replace(cohort, values=_residuals(cohort.values, removed)), removed


def test_the_run_is_as_if_the_directions_had_been_given(cohort, tmp_path):
    adjusted, removed = _adjusted(cohort)
    options = {"model": "shrinkage", "transform": "none", "null": "permutation"}
    run = adjusted.run(tmp_path / "found", **options)
    for number, direction in enumerate(removed):
        adjusted.covariates.loc[f"pc{number}"] = direction
    told = adjusted.run(tmp_path / "told", **options)
    assert run.summary["dof"] == told.summary["dof"] == 70 - 2 - 6 - 2
    assert told.summary["adjusted_input"] is None
    assert run.summary["adjusted_input"]["removed_directions"] == 6
    np.testing.assert_allclose(run.pairs.pval_nominal, told.pairs.pval_nominal, rtol=1e-3)
    assert "already adjusted" in Page(run.folder / "report.html").text


def test_chunks_get_it_from_the_fit(cohort, tmp_path):
    adjusted, _ = _adjusted(cohort)
    whole = adjusted.run(tmp_path / "whole", model="cmk")
    files = adjusted.write(tmp_path)
    genotypes = files.pop("genotypes")
    fit = plainqtl.fit_covariates(out=tmp_path / "fit.parquet", model="cmk", **files)
    shared = {"fit": fit, "genotypes": genotypes, "null_samples": 200}
    chunks = [plainqtl.run(out=tmp_path / str(k), chunk=f"{k}/2", **shared) for k in (1, 2)]
    joined = Run(plainqtl.adjust(chunks, fit=fit, out=tmp_path / "joined"))
    assert_same(whole, joined, rtol=1e-5)
    assert joined.warned("already adjusted")
    assert joined.summary["adjusted_input"] == whole.summary["adjusted_input"]


def _fit(cohort, folder, **options):
    files = cohort.write(folder)
    del files["genotypes"]
    return read_header(plainqtl.fit_covariates(out=folder / "fit.parquet", **files, **options))


@pytest.mark.parametrize("model", MODELS)
def test_every_model_but_none_counts_the_directions(model, tmp_path):
    adjusted, _ = _adjusted(simulate(samples=30, variants=10), 4)
    size = {"factors": 0} if MODELS[model].size == "factors" else {}
    header = _fit(adjusted, tmp_path, model=model, transform="none", **size)
    assert header.dof == 30 - 2 - 2 - (0 if model == "none" else 4)
    assert header.provenance.adjusted_input["treated_as_covariates"] == (model != "none")


def test_duplicates_and_few_genes_have_their_own_messages(cohort, tmp_path):
    cohort.values[:, 1] = _noisy(cohort.values[:, 0], 0.02)
    header = _fit(cohort, tmp_path / "copy", model="cmk")
    (warning,) = header.provenance.warnings
    assert f"{cohort.samples[0]} = {cohort.samples[1]}" in warning and header.dof == 65
    header = _fit(cohort.with_genes(list(range(0, 150, 3))), tmp_path / "few", model="cmk")
    (warning,) = header.provenance.warnings
    assert "fewer genes (50) than samples (70)" in warning and header.dof == 66


def test_too_few_directions_are_refused(cohort, tmp_path):
    adjusted, _ = _adjusted(cohort, 66)
    with pytest.raises(InputError, match="vary in only"):
        _fit(adjusted, tmp_path, model="cmk", transform="none")


def test_the_spectrum_of_ordinary_input_is_found_once(cohort, tmp_path, monkeypatch):
    calls, find = [], protocol.principal_axes
    monkeypatch.setattr(protocol, "principal_axes", lambda *x: calls.append(1) or find(*x))
    assert _fit(cohort, tmp_path, model="cmk").provenance.adjusted_input is None
    assert len(calls) == 1
