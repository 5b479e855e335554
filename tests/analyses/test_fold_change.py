import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from dense import Twin
from numpy.testing import assert_allclose
from pages import common_variants
from scipy import linalg, optimize

import plainqtl
from plainqtl import InputError, UsageError
from plainqtl.analyses.fold_change import analysis
from plainqtl.stats.fold_change import LIMIT, fold_change
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.projection import project
from plainqtl.stats.tmm import tmm_factors
from plainqtl.store.fit_file import read_fit

CHANGES = [1.5, -2.0, 1.0]


def estimate(counts, dosages):
    basis = np.full((1, len(counts)), len(counts) ** -0.5)
    unrelated = Kinship(len(counts), "none").excess
    return fold_change(
        np.log2(counts + 0.5), dosages, lambda rows: project(rows, basis), basis, unrelated
    )


@pytest.mark.parametrize(
    ("log2", "frequency", "level"), [(1, 0.3, 200), (-2, 0.2, 30), (0.5, 0.04, 12)]
)
def test_it_is_unbiased_and_its_intervals_cover(log2, frequency, level):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(250):
        dosages = rng.binomial(2, frequency, 200)
        means = level * (1 + (2**log2 - 1) * dosages / 2) * rng.lognormal(0, 0.3, 200)
        found.append(estimate(rng.poisson(means), dosages))
    best, lower, upper = np.transpose(found)
    assert abs(best.mean() - log2) < 3.5 * best.std() / np.sqrt(len(best))
    assert 0.91 < np.mean((lower < log2) & (log2 < upper)) < 0.99


def test_a_silent_allele_is_capped():
    dosages = np.arange(90) % 3
    found = estimate(np.random.default_rng(0).poisson(500 * (2 - dosages)), dosages)
    assert found.log2 == found.lower == -LIMIT < found.upper


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("counts"), np.random.default_rng(0)
    cohort = simulate(samples=120, genes=90, egene_share=0)
    cohort.dosages[::2] = 2 - cohort.dosages[::2]
    means = 300 * np.exp(0.25 * cohort.values) * rng.uniform(0.5, 2, 120)
    for gene, log2 in enumerate(CHANGES):
        means[gene] *= 1 + (2.0**log2 - 1) * cohort.dosages[common_variants(cohort, gene)[gene]] / 2
    counts = pd.DataFrame(rng.poisson(means), cohort.genes.phenotype_id, cohort.samples)
    counts.to_csv(folder / "counts.tsv", sep="\t")
    cohort.values = np.log(counts / counts.sum()).to_numpy().round(6)
    run = cohort.run(folder, model="cmk")
    plainqtl.fold_change(run.folder, counts=folder / "counts.tsv")
    return cohort, counts, run


def test_the_estimates_are_generalised_least_squares(study):
    cohort, counts, run = study
    rows = run.table("fold_changes").set_index("phenotype_id")
    twin = Twin(cohort, read_fit(run.folder / "fit.parquet"))
    logs = np.log2((counts + 0.5) / (counts.sum() * tmm_factors(counts.to_numpy(float))))
    for gene, truth in enumerate(CHANGES):
        row = rows.loc[counts.index[gene]]
        assert row.variant_id == run.genes.variant_id[row.name]
        (x,) = cohort.dosages[cohort.variants.id == row.variant_id]
        root = linalg.cholesky(twin.precision(gene)) @ twin.complement.T

        def residual(log2, gene=gene, x=x, root=root):
            return root @ (logs.iloc[gene] - np.log2(2 - x + 2 ** log2[0] * x))

        assert row.log2_afc == pytest.approx(optimize.least_squares(residual, [0]).x[0], abs=1e-3)
        assert row.log2_afc_lower < row.log2_afc < row.log2_afc_upper
        assert abs(row.log2_afc) == pytest.approx(abs(truth), abs=0.3)


def test_it_fills_the_gtex_export(study, tmp_path):
    run = study[2]
    plainqtl.export(run.folder, format="gtex", prefix="p", significant_only=True, out=tmp_path)
    genes = pd.read_table(tmp_path / "p.egenes.txt.gz", index_col=0)
    rows = run.table("fold_changes").set_index("phenotype_id")
    assert set(genes.index[genes.log2_aFC.notna()]) == set(rows.index)
    assert_allclose(
        genes.loc[rows.index, "log2_aFC":], rows.loc[:, "log2_afc":"log2_afc_upper"], rtol=1e-5
    )


def test_counts_under_other_names(study, tmp_path, caplog):
    _, counts, run = study
    renamed = counts.iloc[::-1, ::-1].add_prefix("rna-")
    renamed.to_csv(path := tmp_path / "counts.csv")
    with pytest.raises(InputError, match="lacks 120 of the run's 120 samples"):
        plainqtl.fold_change(run.folder, counts=path, out=tmp_path)
    pd.Series(counts.columns[::-1], renamed.columns).to_csv(tmp_path / "map.csv", header=False)
    options = {"counts": path, "sample_map": tmp_path / "map.csv", "out": tmp_path}
    found = pd.read_parquet(plainqtl.fold_change(run.folder, **options))
    pd.testing.assert_frame_equal(found, run.table("fold_changes"))

    renamed.drop(counts.index[0]).to_csv(path)
    found = pd.read_parquet(plainqtl.fold_change(run.folder, **options, overwrite=True))
    assert list(found.log2_afc.isna()) == list(found.phenotype_id == counts.index[0])
    assert "1 genes have no reads" in caplog.text
    with pytest.raises(UsageError, match="--counts is required"):
        plainqtl.fold_change(run.folder, out=tmp_path / "other")


def test_the_runs_own_map_does_not_undo_a_mended_swap(study, tmp_path):
    cohort, counts, run = study
    labels = [*cohort.samples[:20][::-1], *cohort.samples[20:]]
    counts.set_axis(labels, axis=1).to_csv(tmp_path / "counts.csv")
    pd.Series(cohort.samples, labels).to_csv(tmp_path / "map.csv", header=False)
    files = cohort.write(tmp_path)
    bed = cohort.bed().rename(columns=dict(zip(cohort.samples, labels, strict=True)))
    bed.to_csv(files["expression"], sep="\t", index=False)
    mended = {"sample_map": tmp_path / "map.csv"}
    options = {"model": "cmk", "null_samples": 200, "covariate_ids": "genotypes"}
    folder = plainqtl.run(out=tmp_path / "out", **files, **mended, **options)
    wanted = run.table("fold_changes").set_index("phenotype_id").log2_afc[counts.index[:3]]
    for given in ({}, mended):
        path = plainqtl.fold_change(folder, counts=tmp_path / "counts.csv", overwrite=True, **given)
        found = pd.read_parquet(path).set_index("phenotype_id").log2_afc
        assert_allclose(found[wanted.index], wanted, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"all_genes": True}, {"region": "chr1"}])
def test_counts_of_other_samples_are_noticed(study, tmp_path, caplog, monkeypatch, options):
    _, counts, run = study
    monkeypatch.setattr(analysis, "_FEWEST_JUDGED", len(CHANGES))
    for table in (counts, counts.set_axis(np.roll(counts.columns, 1), axis=1)):
        assert "check their ids" not in caplog.text
        table.to_csv(path := tmp_path / "counts.csv")
        plainqtl.fold_change(run.folder, counts=path, out=tmp_path, overwrite=True, **options)
    assert "check their ids" in caplog.text
