from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from pages import AWKWARD_IDS, awkward_run, common_variants
from planted import planted
from scipy import stats
from typer.testing import CliRunner

import plainqtl
from plainqtl.cli.main import app
from plainqtl.errors import InputError, OutputError, UsageError


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved."""
    figures = []

    def keep(figure, path, **_):
        figures.append(figure)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


@pytest.mark.parametrize("model", ["none", "cmk"])
def test_the_points_are_the_runs(cohort, tmp_path, drawn, model):
    cohort.dosages = 2 - cohort.dosages
    run, name = cohort.run(tmp_path, model=model), cohort.genes.phenotype_id[60]
    plainqtl.plot(run.folder, gene=name, out=tmp_path / "plot.png")
    window, by_genotype = drawn[0].axes[:2]
    pairs, lead = run.pairs[run.pairs.phenotype_id == name], run.genes.loc[name]
    dosages = pd.DataFrame(cohort.dosages, cohort.variants.id)
    x, points = dosages.loc[lead.variant_id], window.collections[0]
    order = np.argsort(points.get_offsets()[:, 0])
    expected = np.column_stack([pairs.pos / 1e6, -np.log10(pairs.pval_nominal)])
    assert_allclose(points.get_offsets()[order], expected)
    r2 = dosages.loc[pairs.variant_id].corrwith(x, axis=1) ** 2
    assert_allclose(points.get_array()[order], r2, atol=1e-9)

    jittered, y = np.asarray(by_genotype.collections[0].get_offsets()).T
    assert list(np.rint(jittered)) == list(x)
    assert stats.linregress(x, y).slope == pytest.approx(lead.slope, rel=1e-4)
    assert by_genotype.get_xticklabels()[2].get_text() == f"G/G\nn = {np.sum(x == 2)}"


def test_a_p_value_that_underflows_keeps_its_height(tiny, tmp_path, drawn):
    tiny.values[7] = tiny.dosages[common_variants(tiny, 7)[0]] + 2e-6 * tiny.values[7]
    run, name = tiny.run(tmp_path, model="none"), tiny.genes.phenotype_id[7]
    plainqtl.plot(run.folder, gene=name, out=tmp_path / "plot.png")
    top = drawn[0].axes[0].collections[0].get_offsets()[:, 1].max()
    assert top > 330 and top == pytest.approx(run.genes.neg_log10_pval[name], rel=1e-4)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_from_the_command_line(default_run, tmp_path, suffix, start):
    out, gene = tmp_path / f"plot.{suffix}", default_run.genes.qval.idxmin()
    words = ["plot", str(default_run.folder), "--gene", gene, "--out", str(out)]
    assert CliRunner().invoke(app, words).exit_code == 0
    assert out.read_bytes().startswith(start)


def test_ids_stay_text_and_other_files_stay_whole(cohort, tmp_path):
    run, out = awkward_run(cohort, tmp_path), tmp_path / "plot.svg"
    for name in (AWKWARD_IDS[0], AWKWARD_IDS[-1]):
        plainqtl.plot(run.folder, gene=name, out=out, overwrite=True)
        assert name in "".join(ElementTree.parse(out).getroot().itertext())
    plainqtl.plot(run.folder, gene=name, out=out)  # the same picture
    with pytest.raises(OutputError, match="holds something else"):
        plainqtl.plot(run.folder, gene=AWKWARD_IDS[1], out=out)


def test_refusals(tiny, tmp_path):
    tiny.values[0] = 1
    tiny.genes["phenotype_id"] += ".7"
    run, out = tiny.run(tmp_path), tmp_path / "plot.png"
    with pytest.raises(InputError, match=r"GENE000001\.7 was not tested"):
        plainqtl.plot(run.folder, gene="GENE000001", out=out)
    with pytest.raises(InputError, match="--variant rs0 was not tested"):
        plainqtl.plot(run.folder, gene="GENE000011", variant="rs0", out=out)
    with pytest.raises(UsageError, match="must end in one of"):
        plainqtl.plot(run.folder, gene="GENE000011", out=tmp_path / "plot.jpg")
    assert not out.exists()


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_signals_sets_and_a_zoom(tmp_path, drawn):
    cohort, _ = planted(genes=30)
    run, name = cohort.run(tmp_path, model="none"), cohort.genes.phenotype_id[0]
    signals = pd.read_parquet(plainqtl.call_independent(run.folder)).query("phenotype_id == @name")
    sets = pd.read_parquet(plainqtl.fine_map(run.folder)).query("phenotype_id == @name")
    plainqtl.plot(run.folder, gene=name, out=tmp_path / "whole.png")
    window, _, of_sets, track = drawn[0].axes
    assert len(signals) == 2
    assert_allclose(
        window.collections[-1].get_offsets(), signals[["pos", "neg_log10_pval"]] / [1e6, 1]
    )
    assert_allclose(np.vstack([x.get_offsets() for x in of_sets.collections[1::2]])[:, 1], sets.pip)
    assert {name, cohort.genes.phenotype_id[1]} <= set(texts(track))

    plainqtl.plot(run.folder, gene=name, zoom=5000, out=tmp_path / "near.png")
    assert_allclose(
        drawn[1].axes[0].get_xlim(), (run.genes.pos[name] + np.array([-5e3, 5e3])) / 1e6
    )


def test_several_genes_and_a_group(tiny, tmp_path, drawn):
    ids = tiny.genes.phenotype_id
    groups = pd.Series(tiny.genes.chrom.to_numpy() + "-group", ids)
    groups.to_csv(tmp_path / "groups.csv", header=False)
    run = tiny.run(tmp_path, phenotype_groups=tmp_path / "groups.csv")
    out = plainqtl.plot(
        run.folder, gene=["chr1-group", ids[9]], plot_format="pdf", out=tmp_path / "p"
    )
    assert sorted(path.name for path in out.iterdir()) == [f"{ids[9]}.pdf", "chr1-group.pdf"]
    assert [len(figure.axes) for figure in drawn] == [2 * 5 + 1, 3]
    with pytest.raises(UsageError, match="must be a folder"):
        plainqtl.plot(run.folder, gene=ids[:2], out=tmp_path / "both.png")


def test_haploids_are_named_by_one_allele(tiny, tmp_path, drawn):
    males = np.arange(70) % 2 == 0
    tiny.dosages[:, males] = 2 * (tiny.dosages[:, males] > 0)
    for table in (tiny.genes, tiny.variants):
        table["chrom"] = table.chrom.replace("chr3", "chrX")
    run = tiny.run(tmp_path / "mixed")
    for gene in (0, 12):
        plainqtl.plot(run.folder, gene=tiny.genes.phenotype_id[gene], out=tmp_path / f"{gene}.png")
    tiny.dosages = 2.0 * (tiny.dosages > 0)
    plainqtl.plot(
        tiny.run(tmp_path / "all").folder, gene=tiny.genes.phenotype_id[0], out=tmp_path / "all.png"
    )
    ticks = [
        [x.get_text().split("\n")[0] for x in figure.axes[1].get_xticklabels()] for figure in drawn
    ]
    assert ticks == [["A/A", "A/G", "G/G"], ["A/A or A", "A/G", "G/G or G"], ["A", "G"]]


@pytest.mark.parametrize("variable", ["sex", "age"])
def test_an_interaction_with_a_covariate(tmp_path, drawn, variable):
    cohort, causal = planted(genes=30)
    z = stats.zscore(cohort.covariates.loc[variable].to_numpy())
    cohort.values[1] += z * cohort.dosages[causal[1][0]]
    run, name = cohort.run(tmp_path, interaction=variable), cohort.genes.phenotype_id[1]
    cohort.covariates.loc[variable].to_csv(tmp_path / "z.tsv", sep="\t", header=False)
    from_file = cohort.run(tmp_path / "file", interaction=tmp_path / "z.tsv")
    pd.testing.assert_frame_equal(
        run.table("interaction_genes"), from_file.table("interaction_genes")
    )
    plainqtl.plot(run.folder, gene=name, interaction=True, out=tmp_path / "plot.png")
    lines = [np.polyfit(*line.get_data(), 1)[0] for line in drawn[0].axes[1].lines]
    assert len(lines) == (2 if variable == "sex" else 3) and lines == sorted(lines)
    with pytest.raises(InputError, match=r"neither a file nor a covariate\. They are age, sex"):
        cohort.run(tmp_path / "other", interaction="height")
