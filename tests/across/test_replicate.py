from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pages import Page
from scipy import stats
from tissues import KEY, OTHER_STRAND, quick_run, second_tissue

import plainqtl
from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.stats.qvalue import estimate_pi1
from plainqtl.tables import published

STORED = Path(__file__).parents[1] / "stored"
FIGURES = ["n_pairs", "pi1", "same_sign", "slope_correlation", "n_nominal"]


def replicate(studies, tmp_path, **options):
    options = {"out": tmp_path / "out", "overwrite": True, "threads": 1} | options
    table = pd.read_parquet(plainqtl.replicate(studies, **options) / "replication.parquet")
    return table.set_index(["discovery", "replication"])


def by_hand(discovery, replication, qval="qval_weighted", pos="best_pos"):
    genes = pd.read_parquet(discovery / "genes.parquet").query(f"{qval} <= 0.05")
    chosen = genes[["phenotype_id", pos]].set_axis(KEY, axis=1)
    leads = chosen.merge(pd.read_parquet(discovery / "pairs.parquet"))
    both = leads.merge(pd.read_parquet(replication / "pairs.parquet"), on=KEY)
    return [
        len(both),
        max(0, 1 - 2 * np.mean(both.pval_nominal_y > 0.5)),
        np.mean(np.sign(both.slope_x) == np.sign(both.slope_y)),
        stats.pearsonr(both.slope_x, both.slope_y).statistic,
        np.sum(both.pval_nominal_y < 0.05),
    ]


def assert_figures(row, expected):
    np.testing.assert_allclose(row[FIGURES].astype(float), expected, rtol=1e-4)


@pytest.fixture(scope="module")
def tables(tissues, tmp_path_factory):
    """The lung, as `export` writes it."""
    out = tmp_path_factory.mktemp("tables")
    lung = {"results": tissues["lung"], "out": out, "threads": 1}
    plainqtl.export(**lung, format="gtex", build="b38")
    plainqtl.export(**lung, format="gtex", prefix="ids")
    plainqtl.export(**lung, format="eqtl-catalogue")
    plainqtl.export(**lung, format="eqtl-catalogue", prefix="top", significant_only=True)
    every = pd.read_table(out / "lung.all.tsv.gz")
    twice = pd.concat([every, every.assign(rsid="rs1")]).sort_values("position")
    twice.assign(molecular_trait_id=twice.gene_id.str[:-2]).to_parquet(out / "QTD1.all.parquet")
    every.to_csv(out / "QTD1.cc.tsv.gz", sep="\t", index=False)
    return out


def test_pi1_finds_a_known_share_and_its_interval_is_the_binomials():
    rng = np.random.default_rng(0)
    for share in (0, 0.3, 0.9):
        p = 2 * stats.norm.sf(np.abs(rng.normal(5 * (rng.random(20_000) < share))))
        pi1, lower, upper = estimate_pi1(p)
        assert abs(pi1 - share) < 0.02
        low, high = stats.binomtest(int(np.sum(p > 0.5)), len(p)).proportion_ci()
        np.testing.assert_allclose([lower, upper], np.maximum([1 - 2 * high, 1 - 2 * low], 0))
    assert estimate_pi1(np.zeros(1000))[:2] == (1, pytest.approx(0.993, abs=1e-3))
    assert estimate_pi1(np.zeros(2)) == (1, 0, 1)
    assert estimate_pi1(np.ones(20)) == (0, 0, 0)


def test_runs_and_their_page(tissues, tmp_path):
    table = replicate(tissues.values(), tmp_path)
    assert len(table) == 6 and set(table.shared_donors) == {60}
    there, back = (by_hand(*map(tissues.get, x)) for x in (("liver", "lung"), ("lung", "liver")))
    assert there[0] > 10
    for lung in ("lung", "swapped"):
        assert_figures(table.loc["liver", lung], there)
        assert_figures(table.loc[lung, "liver"], back)
    pairs = pd.read_parquet(tmp_path / "out/replication_pairs.parquet")
    assert len(pairs) == table.n_egenes.sum()
    assert pairs.slope.notna().sum() == table.n_pairs.sum()
    page = Page(tmp_path / "out/replication.html")
    assert "share donors: liver and lung (60)" in page.text
    assert "Slopes: liver in lung" in page.text and "the weighted test" in page.text

    backwards = replicate(list(tissues.values())[::-1], tmp_path, threads=2)
    pd.testing.assert_frame_equal(backwards.loc[table.index], table)


def test_at_the_leads(tissues, tmp_path):
    runs = tissues["lung"], tissues["liver"]
    expected = by_hand(*runs, pos="pos")
    assert expected != by_hand(*runs)
    assert_figures(replicate(runs, tmp_path, at="lead").loc["lung", "liver"], expected)


def test_other_donors_on_the_other_strand(tissues, tmp_path, caplog):
    cohort = second_tissue()
    cohort.samples = [f"other-{name}" for name in cohort.samples]
    cohort.covariates.columns = cohort.samples
    for allele in ("ref", "alt"):
        cohort.variants[allele] = cohort.variants[allele].str.translate(OTHER_STRAND)
    other = quick_run(cohort, tmp_path / "other")
    with pytest.raises(InputError, match=r"No eGene's pair was tested.*other_strand"):
        replicate([tissues["liver"], other], tmp_path)
    assert "share donors" not in caplog.text and "strand is then unknown" in caplog.text
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "streamed"),
    [
        ("lung.allpairs.txt.gz", True),
        ("ids.allpairs.txt.gz", False),
        ("lung.all.tsv.gz", False),
        ("QTD1.all.parquet", True),
    ],
)
def test_a_table_of_all_pairs_is_as_good_as_its_run(
    tissues, tables, tmp_path, name, streamed, monkeypatch, caplog
):
    if streamed:
        monkeypatch.setattr(published, "_MOST_BYTES_HELD", 0)
        monkeypatch.setattr(published, "_PIECE_BYTES", 30_000)
        monkeypatch.setattr(published, "_PIECE_ROWS", 700)
    table = replicate([tissues["liver"], tables / name], tmp_path)
    assert_figures(table.loc["liver", name], by_hand(tissues["liver"], tissues["lung"]))
    assert table.shared_donors.isna().all()
    assert "Nearly every gene" not in caplog.text
    assert ("gives no alleles" in caplog.text) == name.startswith("ids")

    genes = pd.read_parquet(tissues["lung"] / "genes.parquet")
    bonferroni = np.minimum(1, genes.pval_nominal * genes.num_var)
    assert table.n_egenes[name, "liver"] == np.sum(
        stats.false_discovery_control(bonferroni) <= 0.05
    )


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("lung.egenes.txt.gz", "leads"),
        ("lung.permuted.tsv.gz", "leads"),
        ("lung.signif_variant_gene_pairs.txt.gz", "significant_pairs"),
        ("top.significant.tsv.gz", "significant_pairs"),
        ("QTD1.cc.tsv.gz", "pairs_of_significant_genes"),
    ],
)
def test_a_selection_discovers_but_gives_no_pi1(tissues, tables, tmp_path, name, holds):
    table = replicate([tables / name, tissues["liver"]], tmp_path)
    if ".cc." not in name:
        expected = by_hand(tissues["lung"], tissues["liver"], "qval", "pos")
        assert_figures(table.loc[name, "liver"], expected)
    row = table.loc["liver", name]
    assert row.replication_holds == holds and row.n_pairs > 0
    assert row[["pi1", "same_sign", "slope_correlation"]].isna().all()
    assert "would be far too high" in Page(tmp_path / "out/replication.html").text


@pytest.mark.parametrize("version", ["version-1", "version-2"])
def test_released_runs_with_groups(version, tmp_path):
    old = STORED / version
    table = replicate([old, old], tmp_path, label=["<b>", "b"], fdr=1)
    groups = pd.read_parquet(old / "groups.parquet")
    assert table.n_pairs.tolist() == [groups.qval.notna().sum()] * 2
    assert table.same_sign.tolist() == [1, 1]
    assert "<b> all pairs" in Page(tmp_path / "out/replication.html").text


def test_a_study_without_egenes_has_an_empty_row(tissues, tables, tmp_path):
    quiet = pd.read_table(tables / "lung.egenes.txt.gz").assign(qval=0.9)
    quiet.to_csv(tmp_path / "quiet.txt", sep="\t", index=False)
    row = replicate([tmp_path / "quiet.txt", tissues["liver"]], tmp_path).loc["quiet.txt", "liver"]
    assert row.n_pairs == 0 and np.isnan(row.pi1)
    table = replicate(
        [tables / "lung.signif_variant_gene_pairs.txt.gz", tissues["liver"]], tmp_path, fdr=0
    )
    assert (table.n_egenes > 0).tolist() == [True, False]


def test_a_table_with_gaps_and_only_egenes_is_doubted(tissues, tables, tmp_path, caplog):
    pairs = pd.read_table(tables / "lung.allpairs.txt.gz")
    pairs.loc[~pairs.gene_id.duplicated(), "pval_nominal"] = 1e-9
    pairs.loc[1:3, "slope"] = np.nan
    pairs.to_csv(tmp_path / "some.tsv", sep="\t", index=False)
    replicate([tissues["liver"], tmp_path / "some.tsv"], tmp_path)
    assert caplog.text.count("3 rows of") == 1 and "Nearly every gene" in caplog.text


def test_refusals(tissues, tables, tmp_path, monkeypatch):
    liver, lung = tissues["liver"], tissues["lung"]
    with pytest.raises(UsageError, match="at least two"):
        replicate([liver], tmp_path)
    with pytest.raises(InputError, match="no eGene"):
        replicate([liver, lung], tmp_path, fdr=0)
    for _ in range(2):
        replicate([liver, lung], tmp_path, overwrite=False)
    with pytest.raises(OutputError, match=r"--fdr 0\.05, not 0\.1.*--overwrite"):
        replicate([liver, lung], tmp_path, overwrite=False, fdr=0.1)

    monkeypatch.setattr(published, "_MOST_BYTES_HELD", 0)
    pairs, bad = pd.read_table(tables / "lung.allpairs.txt.gz"), tmp_path / "bad.tsv"
    for table, said in [
        (pairs.drop(columns="slope"), "nor a table in GTEx's layout"),
        (pairs.assign(pval_nominal=7.5), "line 2: pval_nominal is 7.5"),
        (pairs.assign(slope="big"), "cannot be read.*big"),
    ]:
        table.to_csv(bad, sep="\t", index=False)
        with pytest.raises(InputError, match=said):
            replicate([liver, bad], tmp_path)
    bad.write_bytes((tables / "QTD1.cc.tsv.gz").read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        replicate([liver, bad], tmp_path)


def test_the_best_pairs_of_all_genes_are_not_taken_for_egenes_unsaid(tissues, tmp_path, caplog):
    leads = plainqtl.load(tissues["liver"]).genes.dropna(subset="slope")
    leads = leads[["phenotype_id", "variant_id", "slope", "pval_nominal"]]
    plainqtl.replicate([leads, tissues["lung"]], label=["a", "b"], out=tmp_path)
    assert f"But {(leads.pval_nominal > 1e-3).sum()} have no pair" in caplog.text
