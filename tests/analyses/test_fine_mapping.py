import shutil

import numpy as np
import pandas as pd
import pytest
from cohorts import gzipped
from dense import Twin
from dense_susie import susie, whitened
from numpy.testing import assert_allclose
from pages import Page
from planted import PLANTED, planted

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.analyses.cis.records import PAIRS
from plainqtl.products.products import Products
from plainqtl.stats.susie import credible_set
from plainqtl.store.fit_file import read_fit


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    cohort, causal = planted()
    return cohort, causal, cohort.run(tmp_path_factory.mktemp("planted"), model="cmk", prior="gtex")


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study[2].folder, tmp_path / "run")


@pytest.mark.parametrize("noise", [0, 0.02, 0.6])
def test_one_vector_at_a_time(cohort, noise):
    rng = np.random.default_rng(0)
    dosages = cohort.dosages.astype(np.float32)
    dosages[rng.random(dosages.shape) < noise] = 0.37
    operator, x = Products(dosages).operator(slice(150, 420)), dosages[150:420].astype(float)
    u, weights = rng.standard_normal(x.shape[1]), rng.standard_normal(len(x))
    assert_allclose(operator.products(u), x @ u, atol=1e-4)
    assert_allclose(operator.combination(weights), weights @ x, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"model": "none", "prior": "flat"}, "DS"),
        ({"model": "cmk", "prior": "gtex"}, "GT"),
        ({"model": "cmk", "prior": "none", "leave_out": "gene"}, "GT"),
    ],
)
def test_pips_are_those_of_the_dense_twin(tmp_path, options, field):
    cohort, _ = planted(1)
    if field == "DS":
        cohort.dosages = np.abs(
            cohort.dosages - np.random.default_rng(0).integers(0, 99, cohort.dosages.shape) / 1000
        )
    run = cohort.run(tmp_path, field, **options)
    plainqtl.fine_map(run.folder, gene=cohort.genes.phenotype_id[:3])
    twin, pips = Twin(cohort, read_fit(run.folder / "fit.parquet")), run.table("pips")
    for gene in range(3):
        variants, x, y = whitened(twin, gene)
        near = (abs(variants.pos.to_numpy() - cohort.genes.end[gene]) + 15_000.0) ** -1.8
        prior = np.full(len(near), 1 / len(near))
        if options["prior"] == "gtex":
            prior = 0.1 * prior + 0.9 * near / near.sum()
        u = twin.precision(gene) @ twin.y[gene]
        kappa = twin.n * (u @ u) / (y @ y * np.trace(twin.precision(gene)))
        shares, _, _ = susie(x, y, prior, twin.n / kappa)
        own = pips[pips.phenotype_id == cohort.genes.phenotype_id[gene]]
        assert list(own.variant_id) == list(variants.id)
        assert_allclose(own.pip, 1 - np.prod(1 - shares, axis=0), atol=0.01)


def test_the_sets_hold_the_planted_variants(study, folder):
    cohort, causal, _ = study
    sets = pd.read_parquet(plainqtl.fine_map(folder))
    for gene, rows in causal.items():
        own = sets[sets.phenotype_id == cohort.genes.phenotype_id[gene]]
        holders = own[own.variant_id.isin(cohort.variants.id[rows])]
        assert sorted(holders.signal) == list(range(1, len(rows) + 1)) == list(own.signal.unique())
        assert (np.sign(holders.slope) == (-1) ** gene).all()
    dosages = pd.DataFrame(cohort.dosages, cohort.variants.id)
    beyond = Twin(cohort, read_fit(folder / "fit.parquet")).complement
    for _, members in sets.groupby(["phenotype_id", "signal"]):
        rows = dosages.loc[members.variant_id].to_numpy() @ beyond
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        assert_allclose(members.purity, np.abs(rows @ rows.T).min())
        assert_allclose(members.coverage, members.share.sum())
        assert (
            members.share.sum() >= 0.95 > members.share[members.share > members.share.min()].sum()
        )
    assert f"{PLANTED + 1} sets in all" in Page(folder / "report.html").text


def test_null_genes_have_pips_and_hardly_any_set(folder):
    sets = pd.read_parquet(plainqtl.fine_map(folder, all_genes=True))
    assert pd.read_parquet(folder / "pips.parquet").phenotype_id.nunique() == 90
    assert PLANTED <= sets.phenotype_id.nunique() <= PLANTED + 3


def test_equal_variants_stay_together():
    assert list(credible_set(np.array([0.03, 0.93, 0.01, 0.03]), 0.95)) == [1, 0, 3]


def test_a_variant_of_weight_zero_is_in_no_set(study, folder):
    cohort, causal, _ = study
    barred = cohort.variants.id[causal[1][0]]
    (folder / "weights.tsv").write_text(f"variant_id\tweight\n{barred}\t0\n")
    plainqtl.fine_map(folder, gene=cohort.genes.phenotype_id[1], prior=folder / "weights.tsv")
    pips = pd.read_parquet(folder / "pips.parquet").set_index("variant_id").pip
    assert pips[barred] == 0 and pips.sum() > 0.9


def test_chunks_give_the_whole(folder, tmp_path):
    options = {"all_genes": True, "prior": "flat", "coverage": 0.9}
    plainqtl.fine_map(folder, out=tmp_path / "whole", **options, threads=1)
    assert "Fine-mapping" not in Page(folder / "report.html").text
    for chunk in ("3/3", "1/3"):
        plainqtl.fine_map(folder, chunk=chunk, **options)
    with pytest.raises(InputError, match="Missing: chunk 2/3"):
        plainqtl.fine_map(folder, merge=folder)
    plainqtl.fine_map(folder, chunk="2/3", **options)
    with pytest.raises(InputError, match="--prior"):
        plainqtl.fine_map(folder, merge=folder, prior="gtex")
    plainqtl.fine_map(folder, merge=folder)
    for name in ("credible_sets.parquet", "pips.parquet"):
        found, whole = (pd.read_parquet(place / name) for place in (folder, tmp_path / "whole"))
        pd.testing.assert_frame_equal(found, whole, atol=1e-4)
    assert "90% credible set" in Page(folder / "report.html").text


def test_a_repeat_replaces_its_own_part_of_the_report(tmp_path):
    cohort, _ = planted(genes=30)
    folder = cohort.run(tmp_path).folder
    plainqtl.fine_map(folder)
    plainqtl.call_independent(folder)
    with pytest.raises(OutputError, match="--overwrite"):
        plainqtl.fine_map(folder, gene=cohort.genes.phenotype_id[1])
    plainqtl.fine_map(folder, gene=cohort.genes.phenotype_id[1], overwrite=True)
    cohort.run(tmp_path)
    text = Page(folder / "report.html").text
    assert text.count("Fine-mapping") == text.count("Independent signals") == 1
    assert "1 of 1 genes have a 95% credible set" in text

    cohort.run(tmp_path, maf=0.1, overwrite=True)
    assert "Fine-mapping" not in Page(folder / "report.html").text
    assert not [*folder.glob("pips*"), *folder.glob("credible*"), *folder.glob("signal_*")]


def test_other_genotypes_are_refused(study, folder, tmp_path):
    other = study[0].copy()
    other.dosages = other.dosages[:, ::-1]
    with pytest.raises(InputError, match="not the genotypes of the run"):
        plainqtl.fine_map(folder, genotypes=other.write(tmp_path / "other")["genotypes"])
    assert not (folder / "pips.parquet").exists()


@pytest.mark.parametrize("command", [plainqtl.fine_map, plainqtl.call_independent])
@pytest.mark.parametrize("change", ["none", "alleles", "genotypes"])
def test_every_variant_of_another_file_is_checked(study, folder, tmp_path, command, change):
    """Each lead is as in the run."""
    other, _, run = study
    other = other.copy()
    pairs = run.pairs[run.pairs.phenotype_id == other.genes.phenotype_id[0]]
    others = pairs[~pairs.variant_id.isin(run.genes.variant_id)]
    weakest = others.variant_id[others.pval_nominal.idxmax()]
    (row,) = np.flatnonzero(other.variants.id == weakest)
    if change == "alleles":
        other.variants.loc[row, ["ref", "alt"]] = ["G", "A"]
        other.dosages[row] = 2 - other.dosages[row]
    if change == "genotypes":
        other.dosages[row] = np.roll(other.dosages[row], 1)
    genotypes = gzipped(other.write(tmp_path / "other")["genotypes"])
    if change == "none":
        assert len(pd.read_parquet(command(folder, genotypes=genotypes))) >= PLANTED
        return
    with pytest.raises(InputError, match="not the genotypes of the run"):
        command(folder, genotypes=genotypes)


def test_without_the_pairs_only_leads_are_checked(study, folder, tmp_path, caplog):
    shutil.rmtree(folder / PAIRS.file)
    plainqtl.call_independent(folder, genotypes=gzipped(study[0].write(tmp_path)["genotypes"]))
    assert "Only each gene's lead is checked" in caplog.text
