"""The cluster recipes give what one `run` gives."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cohorts import Run, assert_same

WORKFLOWS = Path(__file__).parents[2] / "workflow"
# Runs each job at once, and each task of an array in turn.
SBATCH = """#!/usr/bin/env bash
set -e
last=1
for word; do
    case $word in --array=*) last=${word#*-*-*-} ;; --wrap=*) job=${word#--wrap=} ;; esac
done
for task in $(seq "$last"); do SLURM_ARRAY_TASK_ID=$task sh -c "$job"; done
echo 1
"""


def execute(command, *first_on_path):
    folders = [*first_on_path, Path(sys.executable).parent, os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders))}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.skipif(not shutil.which("snakemake"), reason="snakemake is not installed")
def test_snakemake(inputs, default_run, tmp_path):
    files = {name: str(path) for name, path in inputs.items()}
    tissues = {"demo": files, "no covariates": {"expression": files["expression"]}}
    config = {"genotypes": [files["genotypes"]], "tissues": tissues, "chunks": 2, "out": "out"}
    (tmp_path / "own.json").write_text(json.dumps(config))
    folder = WORKFLOWS / "snakemake"
    configs = ["--configfile", folder / "config.yaml", tmp_path / "own.json"]
    execute(["snakemake", "-s", folder / "Snakefile", "-d", tmp_path, "--cores", "2", *configs])
    assert_same(Run(tmp_path / "out/demo"), default_run, 2e-4)
    assert Run(tmp_path / "out/no covariates").summary["covariates"]["used"] == []


def test_slurm_array(inputs, default_run, tmp_path):
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    execute([WORKFLOWS / "slurm/submit.sh", *inputs.values(), tmp_path / "my out", "2"], tmp_path)
    assert_same(Run(tmp_path / "my out"), default_run, 2e-4)
