"""What `--interaction` adds to a run from a stored fit."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Findings
from benchmarks.process import Usage, measure

MOST_RATIO = 2.5


def ratio(findings: Findings, files: dict[str, Path], work: Path) -> None:
    """`files` has genotypes for one chromosome. The variable is skewed."""
    fit, variable = work / "interaction-fit.parquet", work / "interaction-variable.tsv"
    measure("fit-covariates", **files, out=fit, overwrite=True)
    samples = pd.read_table(files["covariates"], index_col=0).columns
    values = np.random.default_rng(0).gamma(2, 1, len(samples))
    pd.Series(values, samples).to_csv(variable, sep="\t", header=False)

    def run(**options: object) -> Usage:
        out = work / "results" / "interactions"
        usage = measure("run", genotypes=files["genotypes"], fit=fit, out=out, **options)
        shutil.rmtree(out)
        return usage

    run(interaction=variable, region="chr1:1-3000000")  # to compile every kernel
    plain, interacting = run(), run(interaction=variable)
    ratios = {
        "ratio": interacting.seconds / plain.seconds,
        "ratio of CPU seconds": interacting.cpu_seconds / plain.cpu_seconds,
    }
    findings.add("one chromosome", plain.cells())
    met = ratios["ratio"] <= MOST_RATIO
    findings.add("the same with an interaction", interacting.cells() | ratios, met)
