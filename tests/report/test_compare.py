import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pages import Page

import plainqtl
from plainqtl.errors import InputError, UsageError
from plainqtl.report.comparison import Comparison
from plainqtl.store.results import Results


@pytest.fixture
def runs(cohort, tmp_path):
    """The second lacks ten genes of the first."""
    return [
        cohort.run(tmp_path / "a", model="none"),
        cohort.with_genes(list(range(10, 150))).run(tmp_path / "b", model="cmk"),
    ]


def test_counts_are_over_the_shared_genes(runs, tmp_path):
    folders, shared = [run.folder for run in runs], runs[1].genes.index
    page = Page(plainqtl.compare(folders, out=tmp_path / "c.html", label=["<b>", "y"], fdr=0.1))
    first, second = (set(shared[run.genes.qval_weighted[shared] <= 0.1]) for run in runs)
    both = len(first & second)
    assert f"{len(first)} in <b>, {len(second)} in y; {both} in both" in page.text
    assert f"eGenes in no other run {len(first - second)} {len(second - first)} " in page.text
    assert f"<b> {len(first)} {both} y {both} {len(second)}" in page.text
    assert "model none cmk" in page.text and "10 genes of <b> are left out" in page.text
    assert "b" not in page.tags and page.tags.count("svg") == 4

    table = pd.read_csv(plainqtl.compare(folders, out=tmp_path / "c.tsv"), sep="\t", index_col=0)
    assert_allclose(table["a/out.qval"], runs[0].genes.qval[table.index], rtol=6e-6)
    assert_allclose(table["b/out.true_df"], runs[1].genes.true_df, rtol=6e-6)
    assert plainqtl.compare(folders, out=tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")

    charts = Comparison({"a": Results(folders[0]), "b": Results(folders[1])}, 0.05).charts()
    gained, lost, _ = charts[1].layers
    one, other = (
        run.genes.qval_weighted[shared].to_numpy()[:, None] <= 10**gained.x for run in runs
    )
    assert list(gained.y) == list(np.sum(other & ~one, axis=0))
    assert list(lost.y) == list(-np.sum(one & ~other, axis=0))


def test_refusals(tiny, tmp_path):
    first, out = tiny.run(tmp_path / "a").folder, tmp_path / "c.html"
    tiny.genes["phenotype_id"] += ".1"
    second = tiny.run(tmp_path / "b").folder
    with pytest.raises(InputError, match="No gene was tested in all of the runs"):
        plainqtl.compare([first, second], out=out)
    with pytest.raises(InputError, match="is not a finished run"):
        plainqtl.compare([first, tmp_path], out=out)
    with pytest.raises(UsageError, match="at least two"):
        plainqtl.compare([first], out=out)
    with pytest.raises(UsageError, match="a --label of its own"):
        plainqtl.compare([first, second], label=["x", "x"], out=out)


def test_a_failed_calibration_check_is_told(cohort, tmp_path, caplog):
    good = cohort.run(tmp_path / "a", model="none", null="interchrom")
    elsewhere = cohort.dosages[cohort.dosages.std(axis=1) > 0.5][::-1]
    cohort.values[::5] += 3 * elsewhere[:: len(elsewhere) // 30][:30]
    bad = cohort.run(tmp_path / "b", model="none", null="interchrom")
    assert bad.summary["calibration"] == "liberal" != good.summary["calibration"]
    caplog.clear()
    page = Page(plainqtl.compare([good.folder, bad.folder], out=tmp_path / "c.html"))
    for text in (page.text, caplog.text):
        assert "b/out failed its calibration check" in text and "a/out failed" not in text


@pytest.fixture
def published(default_run, tmp_path):
    """The run in GTEx's layout, with ten eGenes and four other genes turned round."""
    options = {"format": "gtex", "significant_only": True, "prefix": "Lung"}
    folder = plainqtl.export(default_run.folder, out=tmp_path / "gtex", **options)
    genes = pd.read_table(folder / "Lung.egenes.txt.gz").sort_values("qval", ignore_index=True)
    genes.loc[:9, "qval"] = 0.9
    genes.loc[len(genes) - 4 :, "qval"] = 0.01
    return genes


def test_a_run_shows_what_it_gains_and_loses_against_gtex(default_run, published, tmp_path):
    published.to_csv(tmp_path / "Lung.v8.egenes.txt.gz", sep="\t", index=False)
    sides, labels = [tmp_path / "Lung.v8.egenes.txt.gz", default_run.folder], ["GTEx", "ours"]
    page = Page(plainqtl.compare(sides, label=labels, out=tmp_path / "c.html"))
    assert "ours gains 10 and loses 4 against GTEx." in page.text
    theirs = set(published.gene_id[published.qval <= 0.05])
    weighted = set(default_run.genes.query("qval_weighted <= 0.05").index)
    change = f"gains {len(weighted - theirs)} and loses {len(theirs - weighted)}"
    assert f"By the weighted test, ours {change} against GTEx." in page.text
    expected = dict.fromkeys(published.gene_id[:10], "ours")
    expected |= dict.fromkeys(published.gene_id[-4:], "GTEx")
    assert {row[0]: row[1] for row in page.listings[0]} == expected
    table = pd.read_table(
        plainqtl.compare(sides, label=labels, out=tmp_path / "c.tsv"), index_col=0
    )
    assert_allclose(table["GTEx.qval"][published.gene_id], published.qval, rtol=6e-6)


def test_ids_and_qvalues_are_enough_whatever_their_versions(tiny, tmp_path, caplog):
    tiny.genes["phenotype_id"] = [f"ENSG{number:011d}.4" for number in range(15)]
    run = tiny.run(tmp_path / "a")
    genes = pd.DataFrame({"gene_id": run.genes.index.str.replace(".4", ".7"), "qval": 0.01})
    page = Page(plainqtl.compare([run.folder, genes], label=["a", "b"], out=tmp_path / "c.html"))
    assert f"b gains {(run.genes.qval > 0.05).sum()} and loses 0 against a." in page.text
    assert "seems to hold only significant genes" in caplog.text
    for wrong, message in (
        (genes.drop(columns="qval"), "columns gene_id and qval"),
        (genes.iloc[[0, 1, 1]], "one row for each gene"),
        (genes.assign(qval=3.0), "not a logarithm"),
    ):
        with pytest.raises(InputError, match=message):
            plainqtl.compare([run.folder, wrong], label=["a", "b"], out=tmp_path / "d.html")
