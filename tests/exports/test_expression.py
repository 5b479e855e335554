from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pytest
from cohorts import Run
from dense import Twin
from tissues import quick_run

import plainqtl
from plainqtl.store.fit_file import read_fit

STORED = Path(__file__).parents[1] / "stored"


def export(folder, out, **options):
    plainqtl.export(folder, out=out, format="expression", prefix="P", threads=1, **options)
    bed = pd.read_table(out / "P.adjusted.bed.gz", index_col="gene_id")
    return bed, pd.read_table(out / "P.covariates.tsv", index_col="ID")


@pytest.mark.parametrize(
    "model",
    [
        {"model": "none", "transform": "none"},
        {"model": "pca", "factors": 3},
        {"model": "cmk", "clusters": 2},
        {"model": "shrinkage", "leave_out": "gene"},
    ],
)
def test_values_against_the_dense_twin(cohort, tmp_path, model, caplog):
    cohort = cohort.with_genes(list(range(0, 150, 5)))
    cohort.values *= 3
    run = quick_run(cohort, tmp_path / "run", **model)
    bed, covariates = export(run, tmp_path / "out")
    twin = Twin(cohort, read_fit(run / "fit.parquet"))
    assert list(bed) == ["#chr", "start", "end", *cohort.samples]
    for gene, name in enumerate(cohort.genes.phenotype_id):
        precision = twin.precision(gene)
        scale = twin.sd[gene] * twin.n / np.trace(precision)
        expected = scale * twin.complement @ precision @ twin.y[gene]
        np.testing.assert_allclose(bed.loc[name, cohort.samples].astype(float), expected, atol=1e-4)
    factors = [f"pca_factor{i + 1}" for i in range(model.get("factors", 0))]
    assert covariates.index.tolist() == ["age", "sex", *factors]
    assert "Do not test eQTLs on it" in caplog.text


def test_the_covariates_repeat_a_fixed_models_run(tiny, tmp_path):
    first = Run(quick_run(tiny, tmp_path / "first", model="pca", factors=2, genotype_pcs=1))
    _, covariates = export(first.folder, tmp_path / "out")
    assert covariates.index.tolist() == ["age", "sex", "genotype_PC1", "pca_factor1", "pca_factor2"]
    inputs = tiny.write(tmp_path / "inputs") | {"covariates": tmp_path / "out/P.covariates.tsv"}
    options = {"model": "none", "transform": "rank-normal", "null_samples": 100}
    again = Run(plainqtl.run(out=tmp_path / "again", **inputs, **options))
    np.testing.assert_allclose(again.pairs.pval_nominal, first.pairs.pval_nominal, rtol=1e-4)


def test_a_released_run_with_groups_and_a_chosen_gene(tmp_path):
    genes = pd.read_parquet(STORED / "version-1/genes.parquet").phenotype_id
    bed, _ = export(STORED / "version-1", tmp_path / "all")
    assert set(bed.index) == set(genes) and bed.group_id.nunique() < len(bed)
    one, _ = export(STORED / "version-1", tmp_path / "one", gene=genes[3])
    pd.testing.assert_frame_equal(one, bed.loc[[genes[3]]], rtol=1e-5)
    with pysam.TabixFile(str(tmp_path / "one/P.adjusted.bed.gz")) as indexed:
        assert len(list(indexed.fetch(indexed.contigs[0]))) == 1
