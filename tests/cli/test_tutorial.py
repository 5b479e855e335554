import re
import shlex
from pathlib import Path

import pandas as pd
from cohorts import TESTDATA
from pages import Page
from typer.testing import CliRunner

from plainqtl.cli.main import app

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")


def test_the_tutorial_as_it_is_written(tmp_path, monkeypatch):
    (tmp_path / "testdata").symlink_to(TESTDATA)
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```sh\n(.*?)```", TUTORIAL, re.S):
        program, *words = shlex.split(block.replace("\\\n", " "))
        result = CliRunner().invoke(app, words)
        assert (program, result.exit_code) == ("plainqtl", 0), result.output
    for path in re.findall(r"build/tutorial/[\w/.]+\w", TUTORIAL):
        assert Path(path).exists()

    rows = pd.read_table("build/tutorial/coloc/coloc.tsv").query("gene_name == 'GN217'")
    assert len(rows) == 2 and rows.pp_h4.min() > 0.95
    gwas = pd.read_table(TESTDATA / "gwas.tsv.gz")
    truth = pd.read_table(TESTDATA / "truth.tsv", index_col=0)
    (shared,) = set(rows.pos)
    assert (
        shared
        == truth.causal_pos["GENE000217"]
        in set(gwas.base_pair_location[gwas.is_causal == 1])
    )
    (sentence,) = re.findall(r'says: "(.*?)"', TUTORIAL)
    assert sentence in Page(Path("build/tutorial/coloc/coloc.html")).text
    report = Page(Path("build/tutorial/results/report.html")).text
    for title in ("Fine-mapping", "Allelic fold changes", "Colocalisation", "Predictors of"):
        assert title in report
