from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pages import AWKWARD_IDS, awkward_run, common_variants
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
