import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import Twin
from dense_susie import susie, whitened
from numpy.testing import assert_allclose
from planted import PLANTED, planted

import plainqtl
from plainqtl.analyses.prediction import predictor
from plainqtl.analyses.prediction.folds import split_samples
from plainqtl.stats.kinship import Kinship
from plainqtl.store.fit_file import read_fit, read_header


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    cohort, causal = planted()
    run = cohort.run(
        tmp_path_factory.mktemp("planted"), model="cmk", prior="flat", transform="none"
    )
    out = plainqtl.predict_weights(run.folder, all_genes=True, build="b38", out=run.folder / "w")
    return cohort, causal, run, out


def test_the_weights_are_the_posterior_means(study):
    cohort, causal, run, out = study
    twin, weights = (
        Twin(cohort, read_fit(run.folder / "fit.parquet")),
        pd.read_parquet(out / "weights.parquet"),
    )
    dosages = pd.DataFrame(cohort.dosages, cohort.variants.id)
    for gene in (0, 1):
        variants, x, y = whitened(twin, gene)
        flat = np.full(len(variants), 1 / len(variants))
        means = susie(x, y, flat, twin.n, price=0.01)[2].sum(axis=0)
        own = weights[weights.phenotype_id == cohort.genes.phenotype_id[gene]]
        found = own.weight.to_numpy() @ dosages.loc[own.variant_id].to_numpy()
        wanted = twin.sd[gene] * means @ dosages.loc[variants.id].to_numpy()
        assert np.std(found - wanted) < 0.03 * np.std(wanted)
        truth = (-1) ** gene * cohort.dosages[causal[gene]].sum(axis=0)
        assert np.std(found - truth) < 0.3 * np.std(truth)


def test_an_effect_too_faint_for_fine_mapping_still_gets_weights(study):
    cohort, _, run, out = study
    twin = Twin(cohort, read_fit(run.folder / "fit.parquet"))
    sizes = pd.read_parquet(out / "genes.parquet").n_variants
    faint = []
    for gene in range(PLANTED, PLANTED + 25):
        variants, x, y = whitened(twin, gene)
        flat = np.full(len(variants), 1 / len(variants))
        found = [len(susie(x, y, flat, twin.n, 1, 3, price)[0]) for price in (1, 0.1)]
        if found == [0, 1]:
            faint.append(gene)
    assert faint and sizes[faint].min() > 0


def test_accuracy_is_high_for_egenes_and_nil_for_the_rest(study):
    genes = pd.read_parquet(study[3] / "genes.parquet")
    assert genes.cv_r2[:PLANTED].min() > 0.2 and genes.cv_pval[:PLANTED].max() < 1e-4
    assert genes.cv_r2[PLANTED:].mean() < 0.01 and np.mean(genes.cv_pval[PLANTED:] < 0.05) < 0.08


@pytest.mark.parametrize("model", ["none", "gene-shrinkage"])
def test_held_out_expression_does_not_reach_a_folds_weights(tmp_path, monkeypatch, model):
    cohort, _ = planted()
    run = cohort.run(tmp_path, model=model)
    held_out = split_samples(read_header(run.folder / "fit.parquet"), 5)[0]
    compared = []
    train = predictor._without

    def with_other_values(window, known):
        data, _ = train(window, known)
        if not compared:
            residual = window.target.residual.copy()
            residual[held_out] += np.random.default_rng(0).normal(0, 5, len(held_out))
            residual -= residual @ window.target.shared.basis.T @ window.target.shared.basis
            adjusted = window.target.times(residual[None])[0]
            other = replace(window.target, residual=residual, adjusted=adjusted)
            compared.extend([data, train(replace(window, target=other), known)[0]])
        return train(window, known)

    monkeypatch.setattr(predictor, "_without", with_other_values)
    plainqtl.predict_weights(run.folder, gene=cohort.genes.phenotype_id[0], out=tmp_path / "w")
    for own, other in zip(*(data[:4] for data in compared), strict=True):
        assert_allclose(own, other, rtol=1e-4, atol=1e-3)


def test_relatives_share_a_fold(study):
    header = read_header(study[2].folder / "fit.parquet")
    first = np.arange(0, 100, 2)
    header = replace(header, kinship=Kinship(150, "file", first, first + 1, np.full(50, 0.25)))
    folds = split_samples(header, 4)
    assert sorted(np.concatenate(folds)) == list(range(150))
    assert np.ptp([len(fold) for fold in folds]) <= 1
    assert all(np.isin(fold[fold < 100] ^ 1, fold).all() for fold in folds)


def test_predictdb_holds_what_s_predixcan_reads(study):
    cohort, _, _, out = study
    with closing(sqlite3.connect(out / "predictdb.db")) as database:
        stored = pd.read_sql(
            "SELECT gene, rsid, varID, weight, ref_allele, eff_allele FROM weights", database
        )
        extra = pd.read_sql(
            "SELECT gene, genename, `n.snps.in.model` AS n, `pred.perf.R2`, `pred.perf.pval`, "
            "`pred.perf.qval` FROM extra",
            database,
        )
    weights = pd.read_parquet(out / "weights.parquet")
    assert list(stored.weight) == list(weights.weight) and list(stored.eff_allele) == list(
        weights.alt
    )
    assert stored.varID[0] == f"chr1_{weights.pos[0]}_A_G_b38"
    assert dict(zip(extra.gene, extra.n, strict=True)) == dict(stored.gene.value_counts())
    assert extra.notna().all(axis=None) and extra.n.max() <= 50

    entries = pd.read_table(out / "predictdb.txt.gz", sep=r"\s+")
    assert len(entries) == sum(extra.n * (extra.n + 1) // 2) and not entries.duplicated().any()
    centred = pd.DataFrame(
        cohort.dosages - cohort.dosages.mean(axis=1, keepdims=True), cohort.variants.id
    )
    products = centred.loc[entries.RSID1].to_numpy() * centred.loc[entries.RSID2].to_numpy()
    assert_allclose(entries.VALUE, products.sum(axis=1) / 149, atol=1e-6)


def test_chunks_give_the_whole(study, tmp_path):
    _, _, run, out = study
    for chunk in ("1/2", "2/2"):
        plainqtl.predict_weights(run.folder, all_genes=True, folds=0, chunk=chunk, out=tmp_path)
    plainqtl.predict_weights(run.folder, merge=tmp_path, out=tmp_path)
    found, whole = (pd.read_parquet(folder / "weights.parquet") for folder in (tmp_path, out))
    pd.testing.assert_frame_equal(found, whole, atol=1e-5)
    assert pd.read_parquet(tmp_path / "genes.parquet").cv_r2.isna().all()


def test_the_runs_own_genes_are_never_replaced(study):
    with pytest.raises(plainqtl.OutputError, match="one of the inputs"):
        plainqtl.predict_weights(study[2].folder, out=study[2].folder, overwrite=True)
