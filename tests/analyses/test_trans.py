"""`call-trans` against its dense twin, and as a command."""

import shutil

import dense_trans
import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from dense import tail
from numpy.testing import assert_allclose
from pages import Page
from scipy import linalg, stats

import plainqtl
from plainqtl.analyses.trans.ancestry import Unevenness
from plainqtl.analyses.trans.probes import Probes
from plainqtl.errors import InputError, OutputError
from plainqtl.stats import shapes
from plainqtl.store.fit_file import read_fit

KEYS = ["phenotype_id", "variant_id"]
CMK = {"model": "cmk", "clusters": 3}
QUICK = {"null_samples": 100, "prior": "none", "kinship": "none"}
SIBLINGS = linalg.block_diag(*[np.eye(4) / 2 + 0.5] * 15, np.eye(10))
DRIVEN = list(range(15, 27))


def scan(run, out, **options):
    path = plainqtl.call_trans(run.folder, out=out, **options)
    genes = pd.read_parquet(path).set_index("phenotype_id")
    return genes, pd.read_parquet(path.with_name(path.name.replace("genes", "pairs")))


def assert_as_twin(genes, pairs, expected, threshold):
    """No pair is lost or gained, and each gene has its true best."""
    passing = expected[expected.pval_nominal <= threshold]
    assert 20 < len(passing) < len(expected) / 10
    best = dense_trans.best_pairs(expected)
    tested = genes[genes.status == "tested"].sort_index()
    for ours, theirs in ((pairs, passing), (tested.reset_index(), best.reset_index())):
        ours, theirs = (table.set_index(KEYS).sort_index() for table in (ours, theirs))
        assert list(ours.index) == list(theirs.index)
        for column in ("slope", "slope_se", "pval_nominal"):
            assert_allclose(ours[column], theirs[column], rtol=2e-4)
    assert list(tested.num_var) == list(expected.groupby("phenotype_id").size())


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """One variant of chr1 drives a dozen genes. chr4 has no genotypes, and chr3 no genes."""
    cohort = simulate(genes=60, chromosomes=4, genotyped=3, variants=80)
    cohort = cohort.with_genes([*range(30), *range(45, 60)])
    driver = int(np.argmax(cohort.dosages[:80].std(axis=1)))
    cohort.values[DRIVEN] += 2.5 * cohort.dosages[driver]
    cohort.values[-1] = 1.0
    cohort.dosages[np.random.default_rng(0).random(cohort.dosages.shape) < 0.01] = np.nan
    run = cohort.run(tmp_path_factory.mktemp("planted"), **CMK, **QUICK)
    run.cohort, run.driver = cohort, cohort.variants.iloc[driver]
    return run


def test_filled_values_carry_no_cis_effect_into_trans(tmp_path):
    """Ten genes lack half of their values, which a gene with a strong cis-eQTL would fill."""
    cohort = simulate(samples=100, genes=30, variants=20)
    random, driver = np.random.default_rng(0), int(np.argmax(cohort.dosages[:20].std(axis=1)))
    shared = 3 * random.normal(size=100)
    cohort.values[:10] += shared + 4 * cohort.dosages[driver]
    cohort.values[10:20] += shared
    gaps = np.arange(100) % 20 < 9
    cohort.values[10:20, gaps] = np.nan
    run = cohort.run(tmp_path, model="none", missing="impute", **QUICK)
    name = cohort.variants.id[driver]
    genes, _ = scan(run, tmp_path / "trans", variants=[name])

    known = np.column_stack([np.ones(100), cohort.covariates.T])
    x = cohort.dosages[driver]
    x = x - known @ np.linalg.lstsq(known, x, rcond=None)[0]
    for gene, y in zip(cohort.genes.phenotype_id[10:20], cohort.values[10:20, ~gaps], strict=True):
        y = y - known[~gaps] @ np.linalg.lstsq(known[~gaps], y, rcond=None)[0]
        share = (55 - 3) / (100 - 3)
        assert genes.slope[gene] == pytest.approx(x[~gaps] @ y / (x @ x) / share, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "genes", "large"),
    [
        (CMK, 48, False),
        (CMK | {"leave_out": "gene"}, 48, False),
        ({"model": "pca", "factors": 3}, 48, False),
        (CMK, 32, True),
        ({"model": "gene-shrinkage"}, 48, True),
    ],
)
def test_against_the_twin_with_relatives(options, genes, large, tmp_path, monkeypatch):
    cohort = simulate(genes=genes, chromosomes=4, genotyped=2, variants=60)
    cohort.dosages[np.random.default_rng(0).random(cohort.dosages.shape) < 0.01] = np.nan
    pd.DataFrame(SIBLINGS, cohort.samples, cohort.samples).to_csv(tmp_path / "kin.tsv", sep="\t")
    run = cohort.run(tmp_path, **options, **QUICK | {"kinship": tmp_path / "kin.tsv"})
    if large:
        monkeypatch.setattr(shapes, "MANY_SAMPLES", 10)
        monkeypatch.setattr("plainqtl.analyses.trans.shelf._IN_MEMORY", 0)
    fit = read_fit(run.folder / "fit.parquet")
    expected = dense_trans.all_pairs(cohort, fit, relationship=SIBLINGS)
    assert_as_twin(*scan(run, tmp_path, pval_threshold=0.03), expected, 0.03)


def test_the_screen_loses_nothing_in_16_bits_and_in_many_blocks(tmp_path, monkeypatch):
    cohort = simulate(samples=170, genes=90, variants=300, isolate=0.4)
    cohort.values[::4] = np.maximum(cohort.values[::4], 1.2)
    run = cohort.run(tmp_path, **CMK, **QUICK)
    monkeypatch.setattr("plainqtl.analyses.trans.scanning.block_size", lambda _: 70)
    monkeypatch.setattr("plainqtl.analyses.trans.scanning._HELD_BYTES", 50_000)
    monkeypatch.setattr("plainqtl.analyses.trans.shelf._IN_MEMORY", 0)
    monkeypatch.setattr("plainqtl.analyses.trans.spool._ROWS_AT_ONCE", 50)
    expected = dense_trans.all_pairs(cohort, read_fit(run.folder / "fit.parquet"), maf=0.02)
    genes, pairs = scan(run, tmp_path / "one", pval_threshold=0.003, maf=0.02, threads=1)
    assert_as_twin(genes, pairs, expected, 0.003)
    assert pairs.equals(pairs.sort_values(["phenotype_id", "chrom", "pos"]))
    again = scan(run, tmp_path / "two", pval_threshold=0.003, maf=0.02, threads=3)
    assert genes.equals(again[0]) and pairs.equals(again[1])


def test_no_model_is_ordinary_regression_whatever_the_run(planted, tmp_path):
    cohort = planted.cohort.with_genes(list(range(44)))
    plain = cohort.run(tmp_path, model="none", transform="rank-normal", **QUICK)
    expected = dense_trans.all_pairs(cohort, read_fit(plain.folder / "fit.parquet"))
    genes, pairs = scan(planted, tmp_path, model="none", pval_threshold=0.01)
    assert_as_twin(genes, pairs, expected, 0.01)
    assert set(pairs.chrom) == {"chr1", "chr2", "chr3"} and pairs.start_distance.isna().all()
    assert list(genes.status) == ["tested"] * 44 + ["constant"]


def test_the_hotspot_is_found_and_reported(planted, tmp_path):
    folder = shutil.copytree(planted.folder, tmp_path / "run")
    genes = pd.read_parquet(plainqtl.call_trans(folder, model="none"))
    assert list(genes.index[genes.hotspot.notna()]) == DRIVEN
    assert genes.hotspot[DRIVEN[0]] == planted.driver.id
    tested = genes.dropna(subset="qval")
    assert_allclose(tested.qval, stats.false_discovery_control(tested.pval_gene))
    page = Page(folder / "report.html")
    assert "12 of them lie in 1 hotspot." in page.text and "against its best variant" in page.text
    with pytest.raises(OutputError, match="--model"):
        plainqtl.call_trans(folder)


def test_chunks_merge_to_the_whole(planted, tmp_path):
    whole = scan(planted, tmp_path / "whole", pval_threshold=0.01, maf=0.1)
    for chunk in ("2/2", "1/2"):
        genes, _ = scan(planted, tmp_path / "parts", chunk=chunk, pval_threshold=0.01, maf=0.1)
        assert genes.qval.isna().all()
    merged = scan(planted, tmp_path / "merged", merge=tmp_path / "parts")
    for ours, expected in zip(merged, whole, strict=True):
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-5)

    fewer = planted.cohort.with_variants(list(range(160))).write(tmp_path)["genotypes"]
    options = {"pval_threshold": 0.01, "maf": 0.1, "overwrite": True}
    scan(planted, tmp_path / "parts", chunk="1/2", genotypes=fewer, **options)
    with pytest.raises(InputError, match="--genotypes"):
        scan(planted, tmp_path / "mixed", merge=tmp_path / "parts")


def test_a_list_of_variants(planted, tmp_path, caplog):
    cohort, driver = planted.cohort, planted.driver
    rare = cohort.variants.id[np.nanmean(cohort.dosages, axis=1) < 0.08].iloc[0]
    listed = tmp_path / "hits.txt"
    listed.write_text(f"1:{driver.pos}:G:A\n1:{driver.pos}:C:T\nrs0\n{rare}\n")
    genes, pairs = scan(planted, tmp_path, variants=listed, pval_threshold=1)
    assert set(pairs.variant_id) == {driver.id} and len(pairs) == 29
    assert set(genes.status[:15]) == {"no_variants"}
    assert "3 of the 4 variants" in caplog.text and "2 are not in" in caplog.text
    assert f"1 are below --maf 0.05 ({rare})" in caplog.text
    others = genes[genes.pval_nominal > 0.01]
    assert_allclose(others.pval_gene, others.pval_nominal, rtol=0.2)

    listed.write_text("rs0\n")
    with pytest.raises(InputError, match="None of the 1 variants"):
        scan(planted, tmp_path / "none", variants=listed)


def test_the_runs_own_leads_as_a_list(planted, tmp_path):
    leads = planted.folder / "genes.parquet"
    _, pairs = scan(planted, tmp_path, variants=leads, pval_threshold=1, maf=0)
    assert set(pairs.variant_id) == set(planted.genes.variant_id.dropna())


def test_cross_mapping_leaves_out_the_variants_near_a_partner(planted, tmp_path, caplog):
    about = planted.cohort.genes
    ids, window = about.phenotype_id, 1_500_000
    partner = abs(about.end[:15] - planted.driver.pos).idxmin()
    crossed = [(ids[15], ids[partner]), (ids[partner], ids[16]), (ids[15], ids[partner + 1])]
    crossed += [(ids[17], "PSEUDO"), (ids[18], "NOWHERE")]
    (tmp_path / "pairs.txt").write_text("".join(f"{a}\t{b}\t3.5\n" for a, b in crossed))
    (tmp_path / "genes.tsv").write_text(f"gene_id\tchr\ttss\nPSEUDO\t1\t{planted.driver.pos}\n")
    _, expected = scan(planted, tmp_path / "all", pval_threshold=1)
    places = about.set_index("phenotype_id")[["chrom", "end"]]
    places.loc["PSEUDO"] = "chr1", planted.driver.pos
    for gene, other in [*crossed[:-1], *(pair[::-1] for pair in crossed[:-1])]:
        chrom, tss = places.loc[other]
        near = (expected.chrom == chrom) & (abs(expected.pos - tss) <= window)
        assert near.any()
        expected = expected[~(near & (expected.phenotype_id == gene))]
    options = {"cross_mapping": tmp_path / "pairs.txt", "genes": tmp_path / "genes.tsv"}
    found = scan(planted, tmp_path, cross_mapping_window=window, pval_threshold=0.01, **options)
    assert_as_twin(*found, expected, 0.01)
    assert "still tested: NOWHERE" in caplog.text


def test_ancestry_without_a_model_is_warned_of_and_mended(tmp_path, caplog):
    run = simulate(genes=90, isolate=0.5).run(tmp_path, **CMK, **QUICK)
    caplog.clear()
    genes, _ = scan(run, tmp_path / "bare", model="none")
    assert "many trans-eGenes are FALSE" in caplog.text and genes.pval_gene.mean() < 0.4
    caplog.clear()
    genes, _ = scan(run, tmp_path / "mended", model="none", genotype_pcs=3)
    assert "FALSE" not in caplog.text and genes.pval_gene.mean() > 0.45


def test_a_gene_that_varies_in_one_population_is_held_to_more():
    """Against the rate at which such a gene passes p = 0.001, at variants of one population."""
    rng = np.random.default_rng(0)
    first = np.arange(200) < 100
    dosages = rng.binomial(2, 0.3, (400, 200)) * (first == (rng.random((400, 1)) < 0.5))
    basis = np.array([first, ~first]) / 10
    dosages = dosages - dosages @ basis.T @ basis
    probes = Probes(200)
    probes.see(dosages)
    probes.end_contig(0)
    unevenness = Unevenness(probes, probes, basis)
    for spread in (1, 3):
        genes = rng.standard_normal((600, 200)) * np.where(first, spread, 1)
        r2 = dense_trans.squared_correlations(genes, dosages)
        rate = np.mean(tail(r2 / (1 - r2), 198) < 0.001)
        raised = unevenness.raised(np.full(600, 0.001), genes, chromosome=1)
        assert np.median(raised) == pytest.approx(rate, rel=0.3)
    assert rate > 0.005
