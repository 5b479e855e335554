import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pages import AWKWARD_IDS, Page, awkward_run

from plainqtl.analyses.cis.calibration import Checks, calibration
from plainqtl.analyses.cis.charts import egenes_by_threshold
from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.cis.report import report_part
from plainqtl.analyses.gene_charts import pvalue_charts
from plainqtl.charts import svg
from plainqtl.charts.chart import Axis, Chart, Layer
from plainqtl.report.run_page import write_report
from plainqtl.stats.null_fit import HELD_OUT_LEVELS
from plainqtl.store.results import Results


def page_of(run):
    return Page(run.folder / "report.html")


def test_the_verdict_and_the_table_are_the_runs(default_run):
    page, genes = page_of(default_run), default_run.genes
    egenes = genes[genes.qval_weighted <= 0.05].sort_values("pval_weighted")
    assert f"{len(egenes)} eGenes among {genes.qval.count()} tested genes" in page.text
    assert "The calibration check passed." in page.text
    assert page.tags.count("svg") == 11
    (rows,) = page.listings
    assert [(row[0], row[5]) for row in rows] == list(egenes.variant_id.items())
    np.testing.assert_allclose(
        np.array([[*row[1:3], row[4], *row[10:]] for row in rows], float),
        egenes[["qval_weighted", "pval_weighted", "best_posterior", "af", "slope", "qval"]],
        rtol=5e-3,
    )
    assert not page.values("src") and all(link[0] == "#" for link in page.values("href"))


def test_distances_follow_the_strand(tiny, tmp_path):
    tiny.genes = tiny.genes.assign(group=".", strand=["+", "-", "-"] * 5)
    run = tiny.run(tmp_path, fdr=1)
    shown = {row[0]: int(row[9]) for row in page_of(run).listings[0]}
    genes = tiny.genes.set_index("phenotype_id")
    expected = (run.genes.pos - genes.end) * genes.strand.map({"+": 1, "-": -1})
    assert shown == expected.to_dict()


def test_ids_stay_text(cohort, tmp_path):
    run = awkward_run(cohort, tmp_path)
    page = page_of(run)
    assert set(AWKWARD_IDS) <= {row[0] for row in page.listings[0]}
    assert all(text in page.text for text in [*AWKWARD_IDS, "<i>age</i>", "<u>inputs"])
    assert page.tags.count("script") == 2 and not {"img", "u"} & set(page.tags)
    assert run.summary["warnings"] and all(text in page.text for text in run.summary["warnings"])


@pytest.mark.parametrize(
    ("genes", "options", "expected"),
    [
        (15, {"window": 0}, "No gene was tested"),
        (15, {"fdr": 0}, "No eGenes among 15 tested genes"),
        (1, {"fdr": 1}, "1 eGene among 1 tested gene,"),
        (2, {}, "Calibration could not be checked"),
    ],
)
def test_runs_with_little_to_show(tiny, tmp_path, genes, options, expected):
    page = page_of(tiny.with_genes(list(range(genes))).run(tmp_path, **options))
    assert expected in page.text
    assert not any("nan" in path or "inf" in path for path in page.values("d"))


def test_groups_and_interactions_have_sections(tiny, tmp_path):
    groups = pd.Series([f"group{i // 5}" for i in range(15)], tiny.genes.phenotype_id)
    groups.to_csv(tmp_path / "groups.csv", header=False)
    tiny.covariates.loc["age"].to_csv(tmp_path / "age.csv", header=False)
    run = tiny.run(
        tmp_path, fdr=1, phenotype_groups=tmp_path / "groups.csv", interaction=tmp_path / "age.csv"
    )
    _, by_group, interactions = page_of(run).listings
    assert [row[0] for row in by_group] == [*run.table("groups").sort_values("pval_beta").group_id]
    expected = run.table("interaction_genes").set_index("phenotype_id").b_gi
    assert {row[0]: float(row[7]) for row in interactions} == pytest.approx(
        expected.to_dict(), rel=5e-3
    )


def held_out(count, factor):
    """1,000 null samples a gene, of which `factor` times too many fall below each level."""
    counts = [1000, *(round(1000 * level * factor) for level in HELD_OUT_LEVELS[1:])]
    return [np.array(counts)] * count


@pytest.mark.parametrize(
    ("factor", "spacing", "verdict"),
    [(1, 5e6, "good"), (1.4, 5e6, "liberal"), (0.6, 5e6, "conservative"), (1.4, 1, "good")],
)
def test_the_calibration_check_counts_overlapping_windows_once(factor, spacing, verdict):
    genes = pa.table({"chrom": ["1"] * 200, "tss": np.arange(200) * int(spacing)})
    check = calibration(genes, held_out(200, factor), 1_000_000)
    assert check.shares[0.05] == pytest.approx(0.05 * factor)
    assert check.verdict == verdict


def test_20000_egenes_with_a_failed_check(default_run, tmp_path):
    run, rng = Results(default_run.folder), np.random.default_rng(0)
    genes = run.table(GENES).take(
        rng.choice(np.flatnonzero(default_run.genes.qval.notna()), 20_000)
    )
    p = pa.array(rng.random(20_000) * 0.05)
    for name in ("pval_weighted", "qval_weighted"):
        genes = genes.set_column(genes.column_names.index(name), name, p)
    path = tmp_path / "report.html"
    check = calibration(genes, held_out(20_000, 1.8), 1_000_000)
    part = report_part(run, genes, run.summary, Checks({"pval_beta": check}))
    write_report(path, run.summary, [part])
    page = Page(path)
    assert "The calibration check failed" in page.text and "9.0% have p ≤ 0.05" in page.text
    assert len(page.listings[0]) == 20_000
    assert path.stat().st_size < 3e6 and len(page.tags) < 2000


def test_permutations_are_never_advised_with_repeated_donors(cohort, tmp_path):
    (tmp_path / "map.tsv").write_text(f"{cohort.samples[1]}\t{cohort.samples[0]}\n")
    options = {"sample_map": tmp_path / "map.tsv", "covariates": None, "kinship": "none"}
    run = Results(cohort.run(tmp_path, model="none", null="interchrom", **options).folder)
    genes = run.table(GENES)
    check = calibration(genes, held_out(len(genes), 5), 1_000_000)
    part = report_part(run, genes, run.summary, Checks({"pval_beta": check}))
    write_report(tmp_path / "report.html", run.summary | {"warnings": []}, [part])
    text = Page(tmp_path / "report.html").text
    assert "The calibration check failed" in text and "--kinship auto" in text
    assert "--null permutation" not in text


def test_charts_hold_the_right_numbers():
    histogram, qq_plot = pvalue_charts(pd.Series([0.5, 0.01, 0.0, 1.0]), 0.5, "genes")
    bars, floor = histogram.layers
    assert {i: n for i, n in enumerate(bars.y) if n} == {0: 2, 10: 1, 19: 1}
    assert floor.y[0] == 0.5 * 4 / 20
    points = qq_plot.layers[0]
    np.testing.assert_allclose(10**-points.x, [0.2, 0.4, 0.6, 0.8])
    np.testing.assert_allclose(10**-points.y, [0, 0.01, 0.5, 1], atol=1e-300)
    q = np.random.default_rng(0).random(500)
    line = egenes_by_threshold({"": q}, 0.05).layers[0]
    assert list(line.y) == [np.sum(q <= 10**level) for level in line.x]


def test_a_point_is_drawn_at_its_ticks():
    x, y = Axis("x", -2, 8, {3: "3"}), Axis("y", 0, 4, {1: "1"})
    drawn = svg.draw(Chart("", "", x, y, [Layer("points", np.array([3.0]), np.array([1.0]))]))
    assert all(part in drawn for part in ("M241.0 246v4", "M62 187.0H", "M241 187h0"))
