"""The manual's recipe for several tissues. benchmarks/replication.py runs its lines of R."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import bgzip
from tissues import first_tissue
from typer.testing import CliRunner

from plainqtl.cli.main import app

MANUAL = (Path(__file__).parents[2] / "docs/across-tissues.md").read_text("utf-8")
TISSUES = ["Liver", "Lung", "Spleen"]


def download(folder):
    """Files with GTEx's names. Each tissue has most of the donors, and noise of its own."""
    rng = np.random.default_rng(0)
    cohort = first_tissue().with_genes(list(range(0, 40, 3)))
    bgzip(cohort.write(folder / "cohort")["genotypes"]).rename(folder / "genotypes.vcf.gz")
    for name in TISSUES:
        tissue = cohort.with_samples(np.sort(rng.choice(60, 50, replace=False))).copy()
        tissue.values += rng.normal(0, 0.3, tissue.values.shape)
        tissue.covariates.loc["InferredCov1"] = rng.normal(size=50)
        tissue.covariates.to_csv(folder / f"{name}.v8.covariates.txt", sep="\t", index_label="ID")
        bed = tissue.bed().rename(columns={"phenotype_id": "gene_id"})
        bed.to_csv(folder / f"{name}.v8.normalized_expression.bed.gz", sep="\t", index=False)


def test_the_recipe_as_it_is_written(tmp_path, monkeypatch):
    download(tmp_path)
    monkeypatch.chdir(tmp_path)
    (block,) = re.findall(r"```sh\n(.*?)```", MANUAL, re.S)
    for step in re.findall(r"^for .*?^done$|^plainqtl [^\n]*", block, re.S | re.M):
        # The shell expands the words, and the commands run in this process.
        script = f'plainqtl() {{ printf "%q " "$@"; echo; }}\n{step}'
        commands = subprocess.run(["bash", "-ec", script], capture_output=True, check=True)
        for command in commands.stdout.decode().splitlines():
            result = CliRunner().invoke(app, shlex.split(command))
            assert result.exit_code == 0, result.output

    table = pd.read_parquet("replication/replication.parquet")
    assert len(table) == 6 and table.same_sign.min() > 0.8 and table.shared_donors.min() >= 40
    assert Path("replication/replication.html").exists()
    assert pd.read_table("liver-leads.tsv").run.unique().tolist() == TISSUES
    (pattern,) = re.findall(r'sprintf\("(.*?)"', MANUAL)
    names = re.findall(r'read\("(.*?)"\)', MANUAL)
    assert len(names) == 4
    for name in names:
        assert list(pd.read_table(pattern % name, index_col=0)) == TISSUES
