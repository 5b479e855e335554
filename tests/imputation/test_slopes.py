"""The slopes of partly imputed genes: their correction, and that every result shares it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import Run, bgzip, simulate
from dense_susie import coloc, wakefield
from numpy.testing import assert_allclose

import plainqtl
from plainqtl.fitting.slope_shares import with_slope_shares
from plainqtl.runtime.pool import Pool
from plainqtl.scan.builders import target_builder
from plainqtl.store.fit_file import read_fit, read_header, write_fit


def with_gaps(cohort):
    """A third of the genes are whole, a third lack the same samples, and a third lack any."""
    cohort = cohort.copy()
    cohort.values[1::3, :20] = np.nan
    scattered = cohort.values[2::3]
    scattered[np.random.default_rng(0).random(scattered.shape) < 0.25] = np.nan
    return cohort


def fit_of(cohort, folder, **options):
    files = cohort.write(folder)
    return plainqtl.fit_covariates(out=folder / "fit.parquet", missing="impute", **files, **options)


def dense_filler(design, gene):
    """A, with the filled gene = Ay, from the covariance of the other chromosomes' genes."""
    genes, samples = design.values.shape
    others = design.genes.chromosome_codes != design.genes.chromosome_codes[gene]
    z = np.where(design.imputed, np.nan, design.values)[others]
    z = (z - np.nanmean(z, axis=1, keepdims=True)) / np.nanstd(z, axis=1, keepdims=True)
    z = np.nan_to_num(z) * (len(z) + samples) / (np.isfinite(z).sum(axis=0) + samples)
    s = z.T @ z / genes + samples * design.basis.T @ design.basis
    s += design.provenance.imputation["ridge"] * np.eye(samples)
    gaps = design.imputed[gene]
    mean = ~gaps / np.sum(~gaps)
    centred = (np.eye(samples) - mean)[~gaps]
    filler = np.eye(samples)
    filler[gaps] = mean + s[gaps][:, ~gaps] @ np.linalg.solve(s[~gaps][:, ~gaps], centred)
    return filler


@pytest.mark.parametrize(
    "options",
    [{"model": "none"}, {"model": "pca", "factors": 8}, {"model": "cmk", "clusters": 3}],
)
def test_a_share_is_the_mean_slope_of_a_filled_unit_effect(cohort, options, tmp_path):
    fit = read_fit(fit_of(with_gaps(cohort), tmp_path, **options))
    with Pool(1) as pool:
        for gene in (0, 1, 2, 70, 71, 148, 149):
            filler = dense_filler(fit.design, gene)
            values = fit.design.values[gene]
            assert_allclose(filler @ np.where(fit.design.imputed[gene], 9, values), values, 1e-6)
            (target,) = target_builder(fit, pool).build(np.array([gene]))
            precision = target.times(np.eye(70))
            expected = np.trace(precision @ filler) / np.trace(precision)
            assert fit.slope_shares[gene] == pytest.approx(expected, abs=1e-3)
    assert (fit.slope_unit[::3] == fit.sd[::3]).all()


def test_the_share_after_a_mean_is_that_of_a_plain_regression(tiny, tmp_path):
    fit = read_fit(fit_of(with_gaps(tiny), tmp_path, model="none"))
    provenance = replace(fit.design.provenance, imputation={"method": "mean"})
    fit = with_slope_shares(
        replace(fit, design=replace(fit.design, provenance=provenance)), Pool(1)
    )
    x = np.random.default_rng(0).standard_normal((4000, 70))
    filled = np.where(fit.design.imputed[1], x[:, 20:].mean(axis=1, keepdims=True), x)
    x -= x.mean(axis=1, keepdims=True)
    assert fit.slope_shares[1] == pytest.approx(np.vdot(x, filled) / np.vdot(x, x), abs=0.003)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One study from a fit as plainqtl 0.1 made it, and from today's; and each gene's share."""
    folder = tmp_path_factory.mktemp("slopes")
    cohort = simulate(genes=45, variants=60, egene_share=1.0)
    cohort.values += cohort.dosages[np.arange(45) * 4]
    path = fit_of(with_gaps(cohort), folder, model="cmk")
    fit = read_fit(path)
    settings = replace(fit.settings, imputed_slopes="shrunk")
    design = replace(fit.design, settings=settings)
    write_fit(folder / "old.parquet", replace(fit, design=design, slope_shares=None))
    variable = pd.Series(np.random.default_rng(0).normal(size=70), cohort.samples)
    variable.to_csv(folder / "variable.tsv", sep="\t", header=False)
    options = {
        "genotypes": folder / "genotypes.vcf",
        "null_samples": 100,
        "window": 8_000_000,
        "interaction": folder / "variable.tsv",
        "interaction_null_samples": 50,
    }
    old = Run(plainqtl.run(out=folder / "old", fit=folder / "old.parquet", **options))
    new = Run(plainqtl.run(out=folder / "new", fit=path, **options))
    return old, new, pd.Series(fit.slope_shares, fit.genes.ids)


def assert_rescaled(old, new, shares, sizes, same):
    own = shares[new.phenotype_id].to_numpy()
    assert own.min() < 0.8
    for column in sizes:
        assert_allclose(new[column] * own, old[column], rtol=1e-5, atol=1e-9)
    for column in same:
        assert_allclose(new[column], old[column], rtol=1e-9)


def test_a_run_rescales_every_effect_and_changes_no_test(runs):
    old, new, shares = runs
    effects = ["slope", "slope_se"]
    terms = [f"b_{term}{end}" for term in ("g", "i", "gi") for end in ("", "_se")]
    for name, sizes, same in [
        ("pairs", effects, ["pval_nominal"]),
        ("significant_pairs", effects, ["pval_nominal"]),
        ("genes", effects, ["pval_beta", "pval_weighted", "qval"]),
        ("interaction_pairs", terms, ["pval_gi"]),
        ("interaction_genes", terms, ["pval_beta"]),
    ]:
        assert_rescaled(old.table(name), new.table(name), shares, sizes, same)


@pytest.mark.parametrize(
    ("command", "file", "sizes", "same"),
    [
        (plainqtl.call_independent, "independent", ["slope", "slope_se"], ["pval_beta"]),
        (plainqtl.fine_map, "credible_sets", ["slope"], ["pip"]),
        (plainqtl.predict_weights, "weights", ["weight"], []),
    ],
)
def test_follow_ups_keep_the_scale_of_their_run(runs, command, file, sizes, same, tmp_path):
    """Other files than the run's own have every stored pair checked."""
    old, new, shares = runs
    genotypes = bgzip(old.folder.parent / "genotypes.vcf")
    tables = []
    for run in (old, new):
        out = command(run.folder, genotypes=genotypes, out=tmp_path / run.folder.name)
        tables.append(pd.read_parquet(out / f"{file}.parquet" if out.is_dir() else out))
    assert_rescaled(*tables, shares, sizes, same)


def test_exported_loci_have_the_slopes_of_their_run(runs, tmp_path):
    gene = runs[2].idxmin()
    for run in runs[:2]:
        out = plainqtl.export(run.folder, out=tmp_path / run.folder.name, format="susie", gene=gene)
        written = pd.read_table(next(out.rglob("*.sumstats.tsv")))
        assert_allclose(written.slope, run.pairs.slope[run.pairs.phenotype_id == gene], rtol=1e-4)


def test_coloc_judges_the_corrected_slopes(runs, tmp_path):
    _, run, shares = runs
    gene = shares.idxmin()
    pairs = run.pairs[run.pairs.phenotype_id == gene]
    trait = pairs[["chrom", "pos", "ref", "alt"]].assign(beta=pairs.slope, se=1.5 * pairs.slope_se)
    trait.to_csv(tmp_path / "gwas.tsv", sep="\t", index=False)
    options = {"gwas": tmp_path / "gwas.tsv", "gwas_sd": 1, "gene": gene, "min_pp_h4": 1}
    found = pd.read_parquet(
        plainqtl.coloc(run.folder, out=tmp_path / "out", **options) / "coloc.parquet"
    )
    of_gene = wakefield(pairs.slope, pairs.slope_se, 0.15 * run.genes.phenotype_sd[gene])
    expected = coloc(of_gene, wakefield(trait.beta, trait.se, 0.15))
    assert_allclose(found.loc[0, "pp_h0":"pp_h4"].astype(float), expected, rtol=1e-3)
    assert found.slope[0] == pytest.approx(pairs.slope[pairs.pos == found.pos[0]].item(), 1e-4)


def test_an_older_fit_says_so_and_does_not_mix(runs, tmp_path, caplog):
    old, new, _ = runs
    released = Path(__file__).parents[1] / "stored/version-1/fit.parquet"
    assert read_header(released).settings.imputed_slopes == "shrunk"
    read_fit(new.folder / "fit.parquet")
    read_fit(released)  # nothing in it is imputed
    assert "earlier release" not in caplog.text
    read_fit(old.folder / "fit.parquet")
    assert "its 30 partly imputed genes are too small" in caplog.text
    files = [old.folder / "pairs.parquet", new.folder / "null.parquet"]
    with pytest.raises(plainqtl.InputError, match="shrunk"):
        plainqtl.adjust(files, fit=new.folder / "fit.parquet", out=tmp_path / "mixed")
