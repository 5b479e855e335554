"""The `impute` command, and `--missing impute`."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pysam
import pytest
from cohorts import simulate
from typer.testing import CliRunner

import plainqtl
from plainqtl.cli.main import app
from plainqtl.store.fit_file import read_fit


def with_gaps(cohort, share=0.1):
    cohort = cohort.copy()
    cohort.values[np.random.default_rng(0).random(cohort.values.shape) < share] = np.nan
    return cohort


def write(table, path):
    table.to_csv(path, sep="\t", index=False, na_rep="NA")
    return path


def read(path):
    """Through Python's own float, which is exact."""
    table = pd.read_table(path, dtype=str)
    table[table.columns[4:]] = table[table.columns[4:]].map(float)
    return table.set_index(table.columns[3]).sort_index()


def fitted(cohort, folder, **options):
    files = cohort.write(folder)
    del files["genotypes"]
    out = plainqtl.fit_covariates(out=folder / "fit.parquet", missing="impute", **files, **options)
    return read_fit(out).design


@pytest.mark.parametrize(
    "method", ["mean", "knn", "fraa", "fraa-clusters", "misspalasso", "conditional"]
)
def test_observed_values_stay_and_gaps_beat_the_mean(cohort, method, tmp_path):
    cohort = cohort.with_genes(list(range(50)))
    cohort.values = np.pi * cohort.values + 10
    gapped = with_gaps(cohort)
    gaps, source = np.isnan(gapped.values), write(gapped.bed(), tmp_path / "in.bed")
    out = plainqtl.impute(expression=source, out=tmp_path / "out.bed", method=method)
    found = read(out)[cohort.samples].to_numpy()
    np.testing.assert_array_equal(found[~gaps], cohort.values[~gaps])
    means = np.where(gaps, np.nanmean(gapped.values, axis=1, keepdims=True), cohort.values)
    if method == "mean":
        np.testing.assert_allclose(found, means)
    else:
        assert np.linalg.norm(found - cohort.values) < 0.85 * np.linalg.norm(means - cohort.values)


def test_order_and_threads_change_nothing(cohort, tmp_path):
    cohort, rng = with_gaps(cohort.with_genes(list(range(30, 70)))), np.random.default_rng(1)
    shuffled = cohort.with_genes(rng.permutation(40)).with_samples(rng.permutation(70))
    first, second = (
        read(
            plainqtl.impute(
                expression=write(data.bed(), tmp_path / f"{threads}.bed"),
                out=tmp_path / f"{threads}.out",
                threads=threads,
            )
        )
        for threads, data in ((1, cohort), (2, shuffled))
    )
    assert list(second.columns[3:]) == shuffled.samples
    pd.testing.assert_frame_equal(first, second[first.columns], check_exact=True)


def test_six_columns_selection_and_both_formats(tiny, tmp_path):
    table = with_gaps(tiny).bed()
    table.insert(4, "gid", "group")
    table.insert(5, "strand", ["+", "-", "-"] * 5)
    table.loc[3, tiny.samples[5]] = -np.inf
    (tmp_path / "keep").write_text("\n".join(tiny.samples[:30]))
    (tmp_path / "map").write_text(f"{tiny.samples[0]}\tZed\n")
    options = {"samples": tmp_path / "keep", "sample_map": tmp_path / "map", "method": "knn"}
    source = write(table, tmp_path / "in.bed")
    plain, packed = (
        plainqtl.impute(expression=source, out=tmp_path / name, **options)
        for name in ("out.bed", "out.bed.gz")
    )
    assert plain.read_bytes() == gzip.decompress(packed.read_bytes())
    assert len(list(pysam.TabixFile(str(packed)).fetch("chr2"))) == 5
    found = pd.read_table(plain)
    assert list(found.columns[6:]) == ["Zed", *tiny.samples[1:30]]
    assert (found.iloc[:, :6].to_numpy() == table.iloc[:, :6].to_numpy()).all()
    assert np.isfinite(found.iloc[:, 6:].to_numpy()).all()
    assert {path.name for path in tmp_path.glob("*out*")} == {
        "out.bed", "out.bed.gz", "out.bed.gz.tbi",
    }  # fmt: skip


@pytest.mark.parametrize("name", ["out.bed", "out.bed.gz"])
def test_only_an_identical_output_is_replaced_unasked(tiny, name, tmp_path):
    files = {"expression": write(with_gaps(tiny).bed(), tmp_path / "in"), "out": tmp_path / name}
    before = plainqtl.impute(method="mean", **files).read_bytes()
    plainqtl.impute(method="mean", **files)
    with pytest.raises(plainqtl.OutputError, match="--overwrite"):
        plainqtl.impute(method="conditional", **files)
    assert files["out"].read_bytes() == before
    assert plainqtl.impute(method="conditional", overwrite=True, **files).read_bytes() != before


def test_complete_and_empty_genes(tiny, tmp_path, caplog):
    tiny.values[4] = np.nan
    out = plainqtl.impute(expression=write(tiny.bed(), tmp_path / "in"), out=tmp_path / "out")
    np.testing.assert_array_equal(read(out)[tiny.samples].to_numpy(), tiny.values)
    assert f"stay NA: {tiny.genes.phenotype_id[4]}" in caplog.text
    tiny.values[:] = np.nan
    with pytest.raises(plainqtl.InputError, match="no observed value"):
        plainqtl.impute(expression=write(tiny.bed(), tmp_path / "in"), out=tmp_path / "none")
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    ("flags", "code", "text"),
    [
        ([], 0, "Imputing with"),
        (["--rank", "2"], 2, "--rank is for --method fraa"),
        (["--method", "fraa", "--leave-out", "chromosome"], 2, "cannot leave a chromosome out"),
        (["--method", "fraa", "--rank", "15"], 1, "at most 14"),
        (["--method", "fraa-clusters", "--rank", "2"], 0, "fraa-clusters (rank 2)"),
        (["--method", "misspa"], 0, "Imputing with misspa."),
        (["--method", "misspa", "--penalty", "0.1"], 2, "--penalty is for --method misspalasso"),
    ],
)
def test_command_line(tiny, flags, code, text, tmp_path):
    source, out = write(with_gaps(tiny).bed(), tmp_path / "in.bed"), tmp_path / "out.bed"
    arguments = ["impute", "--expression", str(source), "--out", str(out), *flags]
    result = CliRunner().invoke(app, arguments)
    assert (result.exit_code, out.exists()) == (code, not code)
    assert text in result.output


def test_the_flags_are_declared_without_numpy():
    script = "import sys, plainqtl.cli.expression; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_fit_records_the_choice_and_takes_nothing_from_a_neighbour(cohort, tmp_path):
    """Gene 1 is nearly gene 0 plus a private signal, which would be the best predictor of all."""
    private = np.random.default_rng(3).standard_normal((2, 70))
    cohort.values[:2] = private[0] + 0.1 * cohort.values[:2]
    gapped = with_gaps(cohort)
    gapped.values[0, :25] = gapped.values[2, :50] = np.nan
    gapped.values[1] = cohort.values[1]
    first = fitted(gapped, tmp_path / "first", model="none", leave_out="gene")
    gapped.values[1, :25] = private[1, :25]
    second = fitted(gapped, tmp_path / "second", model="none", leave_out="gene")
    assert first.provenance.imputation["method"] == "conditional"
    assert first.provenance.imputation["leave_out"] == "chromosome"
    np.testing.assert_allclose(first.values[0], second.values[0], rtol=0, atol=1e-10)
    assert list(np.flatnonzero(~first.genes.usable)) == [2]
    assert np.isfinite(first.values[first.genes.usable]).all()


def test_on_one_chromosome_the_covariates_fill_the_gaps(tmp_path):
    cohort = simulate(chromosomes=1, genes=20, variants=20)
    cohort.values += 10 * cohort.covariates.loc["sex"].to_numpy()
    fit = fitted(with_gaps(cohort), tmp_path, model="none")
    errors = (fit.values - cohort.values)[fit.imputed]
    assert np.sqrt(np.mean(errors**2)) < 1.5  # the mean would be off by 5
    assert any("one chromosome" in warning for warning in fit.provenance.warnings)


def test_a_run_beats_the_mean_and_its_summary_says_how(cohort, tmp_path):
    options = {"model": "pca", "factors": 8, "missing": "impute"}
    whole, gapped = cohort.run(tmp_path / "whole", **options), with_gaps(cohort)
    imputed = gapped.run(tmp_path / "imputed", **options)
    gaps = np.isnan(gapped.values)
    gapped.values = np.where(gaps, np.nanmean(gapped.values, axis=1, keepdims=True), gapped.values)
    means = gapped.run(tmp_path / "means", **options)
    exact, ours, theirs = (run.pairs.slope / run.pairs.slope_se for run in (whole, imputed, means))
    assert np.std(ours - exact) < 0.85 * np.std(theirs - exact)
    assert whole.summary["imputation"] is None
    assert imputed.summary["imputed_values"] == gaps.sum()
    tried = {row["method"]: row["error"] for row in imputed.summary["imputation"]["tried"]}
    assert set(tried) == {"mean", "conditional", "knn"}
    assert imputed.summary["imputation"]["method"] == min(tried, key=tried.get)
    assert imputed.warned("slopes and their errors are corrected")
    assert not imputed.warned("lack")


def test_a_fit_names_the_genes_and_samples_with_many_gaps(tiny, tmp_path):
    tiny.values[3, :25] = tiny.values[:, 40] = np.nan
    fit = fitted(tiny, tmp_path, model="none")
    warnings = " ".join(fit.provenance.warnings)
    assert list(np.flatnonzero(fit.atypical)) == [3]
    assert list(fit.genes.imputed_counts[2:4]) == [1, 26]
    assert f"filled all the same: {tiny.samples[40]}." in warnings
