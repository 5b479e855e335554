"""Ask susieR, coloc or glmnet, through oracles.R."""

import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from benchmarks.common import Setup


def ask_r(setup: Setup, task: str, cases: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory(dir=setup.work) as folder:
        paths = []
        for number, case in enumerate(cases):
            paths.append(Path(folder) / f"{number}.case")
            case.to_csv(paths[-1], sep="\t", index=False, float_format="%.8g")
        command = [setup.rscript, Path(__file__).with_name("oracles.R"), task, folder]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"R failed:\n{done.stderr[-2000:]}")
        return [pd.read_table(f"{path}.answer") for path in paths]
