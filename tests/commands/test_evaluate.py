from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import plainqtl
from plainqtl.cli.main import app
from plainqtl.commands import evaluate as stage
from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.evaluation.held_out import choose_held_out, prepare, whole_split
from plainqtl.evaluation.settings import EvaluationSettings
from plainqtl.fitting.cohort import read_cohort
from plainqtl.models.registry import PREDICTORS
from plainqtl.options import EVALUATE_OPTIONS
from plainqtl.runtime.pool import Pool
from plainqtl.settings import Options
from plainqtl.store.parquet import read_record


class Evaluation:
    def __init__(self, cohort, folder, **options):
        files = cohort.write(folder)
        del files["genotypes"]
        self.folder = plainqtl.evaluate(out=folder / "out", **files | options)
        self.models, errors, self.sizes = (
            pd.read_parquet(self.folder / f"{name}.parquet")
            for name in ("models", "errors", "sizes")
        )
        self.errors = errors.pivot(index="phenotype_id", columns="model", values="error")
        self.record = read_record(self.folder / "models.parquet")
        self.held = np.isin(cohort.samples, self.record.details["held_out_samples"])

    def warned(self, text):
        return any(text in warning for warning in self.record.warnings)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return Evaluation(simulate(variants=10), tmp_path_factory.mktemp("everything"))


@pytest.fixture
def _no_picture(monkeypatch):
    monkeypatch.setattr(stage, "draw_ranking", lambda *arguments: arguments[-1].touch())


quickly = pytest.mark.usefixtures("_no_picture")


def test_the_default_ranks_every_model(everything):
    models = everything.models
    assert list(models)[:6] == ["model", "q1", "median", "q3", "geometric_mean", "seconds"]
    assert {name.split("/")[0] for name in models.model} == set(PREDICTORS)
    assert models.geometric_mean.is_monotonic_increasing and (models.seconds > 0).all()
    assert everything.held.sum() == 14
    assert (everything.folder / "models.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_is_that_of_the_genes_errors(everything):
    models = everything.models.set_index("model")
    errors = everything.errors[models.index]
    assert errors.shape == (150, len(models))
    assert_allclose(models[["q1", "median", "q3"]], errors.quantile([0.25, 0.5, 0.75]).T)
    assert_allclose(models.geometric_mean, stats.gmean(errors))


def test_each_chosen_size_had_the_least_error(everything):
    sizes = everything.sizes
    assert list(sizes.groupby("model").error.idxmin().sort_values()) == list(
        sizes.index[sizes.chosen]
    )
    chosen = sizes[sizes.chosen].set_index("model")["size"]
    assert set(chosen.index) == {"svd", "peer", "mixture", "cmk"}
    assert everything.models.set_index("model")["size"]["svd"] == chosen["svd"]


@quickly
@pytest.mark.parametrize("transform", ["none", "rank-normal"])
def test_errors_equal_a_refit_from_the_files_values(cohort, tmp_path, transform):
    cohort.values = np.exp(cohort.values)
    found = Evaluation(cohort, tmp_path, models="linear,svd/0", transform=transform, held_out=0.3)
    held, values = found.held, cohort.values
    if transform == "rank-normal":
        scores = stats.norm.ppf(np.arange(1, 50) / 50)
        values = np.array([np.interp(row, np.sort(row[~held]), scores) for row in values])
    values = values / values[:, ~held].std(axis=1, keepdims=True)
    design = np.vstack([np.ones(70), cohort.covariates])
    left = values - np.linalg.lstsq(design[:, ~held].T, values[:, ~held].T)[0].T @ design
    for gene in range(0, 150, 7):
        others, y = np.delete(left, gene, axis=0), left[gene]
        missed = y[held] - np.linalg.lstsq(others[:, ~held].T, y[~held], 1e-9)[0] @ others[:, held]
        assert_allclose(found.errors.linear.iloc[gene], missed @ missed / sum(y[held] ** 2), 1e-4)
    assert (found.errors["svd/0"] == 1).all()


@quickly
def test_held_out_values_reach_no_fit_and_no_choice_of_size(cohort, tmp_path):
    first = Evaluation(cohort, tmp_path / "a", models="svd,cmk,shrinkage")
    cohort.values[:, first.held] = np.random.default_rng(0).normal(3, 5, (150, 14))
    second = Evaluation(cohort, tmp_path / "b", models="svd,cmk,shrinkage")
    pd.testing.assert_frame_equal(
        *(e.sizes.sort_values("error", ignore_index=True) for e in (first, second))
    )
    assert sorted(first.models.fit) == sorted(second.models.fit)
    assert second.models.geometric_mean.min() > first.models.geometric_mean.max()


@pytest.mark.parametrize("transform", ["none", "rank-normal"])
def test_a_value_in_the_file_does_not_reach_its_own_prediction(cohort, tmp_path, transform):
    held, predictions = choose_held_out(70, 0.2, 0), []
    for value in (-0.5, 50):
        cohort.values[9, held.argmax()] = value
        files = cohort.write(tmp_path)
        read = read_cohort(
            files["expression"], [files["covariates"]], Options({}, EVALUATE_OPTIONS)
        )
        prepared = prepare(read, Path(), held, EvaluationSettings(transform=transform))
        split, _ = whole_split(prepared, Path(), 0)
        predictor = PREDICTORS["cmk"].predictor(split.training, Pool(1))
        predictions.append(predictor.predict(split.new)[:, 0])
    moved = abs(predictions[0] - predictions[1])
    assert moved[9] < 1e-10 and moved.max() > 1e-3


@quickly
def test_the_files_order_changes_nothing_and_the_seed_does(cohort, tmp_path):
    rng, models = np.random.default_rng(0), "cmk/3,peer,mixture"
    shuffled = cohort.with_genes(rng.permutation(150)).with_samples(rng.permutation(70))
    first = Evaluation(cohort, tmp_path / "a", models=models)
    second = Evaluation(shuffled, tmp_path / "b", models=models)
    pd.testing.assert_frame_equal(first.errors, second.errors)
    assert (Evaluation(cohort, tmp_path / "c", models="linear", seed=1).held != first.held).any()


@quickly
def test_genes_that_cannot_be_scored_are_named(cohort, tmp_path):
    cohort.values[4, 7], cohort.values[5], cohort.values[6] = np.nan, 0.1, cohort.covariates.iloc[0]
    with pytest.raises(InputError, match=r"GENE000005.*--missing drop"):
        Evaluation(cohort, tmp_path, models="linear")
    found = Evaluation(cohort, tmp_path, models="linear", missing="drop", transform="none")
    assert list(found.errors.index) == list(cohort.genes.phenotype_id.drop([4, 5, 6]))
    assert found.warned("GENE000005") and found.warned("GENE000006, GENE000007")


@quickly
def test_a_model_too_large_is_refused_if_asked_for_and_else_left_out(tiny, tmp_path):
    with pytest.raises(InputError, match="peer/15: the training samples allow at most 14"):
        Evaluation(tiny, tmp_path, models="peer/15")
    found = Evaluation(tiny, tmp_path)
    assert found.warned("peer/default is left out") and "peer/default" not in found.errors


@pytest.mark.parametrize(
    ("genes", "samples", "message"), [(9, 70, "at least 10"), (150, 9, "too few to learn from")]
)
def test_too_little_data_is_refused_and_leaves_nothing(cohort, tmp_path, genes, samples, message):
    with pytest.raises(InputError, match=message):
        Evaluation(cohort.with_genes(np.arange(genes)).with_samples(np.arange(samples)), tmp_path)
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ("lasso", "is not one of"),
        ("cmk,", "is not one of"),
        ("linear/3", "has no size"),
        ("svd/-1", "whole number"),
        ("cmk/0", "between 1 and"),
    ],
)
def test_a_bad_model_is_refused_before_anything_is_read(tmp_path, models, message):
    with pytest.raises(UsageError, match=message):
        plainqtl.evaluate(expression=tmp_path / "absent", out=tmp_path / "out", models=models)


@quickly
def test_only_the_same_evaluation_is_replaced_unasked(cohort, tmp_path):
    for _ in range(2):
        Evaluation(cohort, tmp_path, models="linear")
    for other in ({"models": "matrix-t"}, {"seed": 1}, {"exclude_covariates": "age"}):
        with pytest.raises(OutputError, match="--overwrite"):
            Evaluation(cohort, tmp_path, **{"models": "linear"} | other)
    assert list(Evaluation(cohort, tmp_path, models="matrix-t", overwrite=True).errors) == [
        "matrix-t"
    ]


@quickly
def test_the_command(cohort, tmp_path):
    command = [
        "evaluate",
        "--expression",
        cohort.write(tmp_path)["expression"],
        "--out",
        tmp_path / "out",
    ]
    command = [*map(str, command), "--quiet", "--models", "svd/2,linear", "--models"]
    assert CliRunner().invoke(app, [*command, "lasso"]).exit_code == 2
    assert CliRunner().invoke(app, [*command, "cmk/default"]).exit_code == 0
    models = pd.read_parquet(tmp_path / "out/models.parquet").model
    assert set(models) == {"svd/2", "linear", "cmk/default"}


def test_curves_pass_through_the_ranking_and_fall_with_more_samples(cohort, tmp_path):
    options = {"models": "svd/5,shrinkage,svd/20"}
    found = Evaluation(cohort, tmp_path, curves=True, **options)
    ranked = found.models.set_index("model").geometric_mean
    curves = pd.read_parquet(found.folder / "curves.parquet")
    by_size = curves[curves.varied == "size"].set_index("size")
    assert set(by_size.model) == {"svd"}
    assert by_size.error[0] == pytest.approx(1)
    assert list(by_size.error[[5, 20]]) == pytest.approx(list(ranked[["svd/5", "svd/20"]]))
    by_samples = curves[curves.varied == "samples"].set_index(["model", "samples"]).error
    assert list(by_samples["shrinkage"].index) == [14, 28, 56]
    assert by_samples["shrinkage", 28] > by_samples["shrinkage", 56] == ranked["shrinkage"]
    assert (found.folder / "curves.png").read_bytes().startswith(b"\x89PNG")

    Evaluation(cohort, tmp_path, **options)
    assert (found.folder / "curves.parquet").exists()
    Evaluation(cohort, tmp_path, models="shrinkage", overwrite=True)
    assert not list(found.folder.glob("curves.*"))
