"""What groups cost beside a plain scan of the same phenotypes, from a stored fit."""

import shutil
from pathlib import Path

import pandas as pd

from benchmarks.common import Findings
from benchmarks.process import Usage, measure

SPLICING_PHENOTYPES = 150_000
_MOST_RATIO = 2
_TRIAL_REGION = "chr1:1-3000000"


def groups_of_five(findings: Findings, files: dict[str, Path], work: Path) -> None:
    _compare(findings, files, work, members=5)


def splicing(findings: Findings, files: dict[str, Path], work: Path) -> None:
    _compare(findings, files, work, members=10)


def _compare(findings: Findings, files: dict[str, Path], work: Path, members: int) -> None:
    """Each member has a window of its own, which is the dearer case."""
    folder = work / "groups"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    groups = _write_groups(files["expression"], members, folder / "groups.tsv")
    plain_fit, grouped_fit = folder / "plain.parquet", folder / "grouped.parquet"
    measure("fit-covariates", **files, out=plain_fit)
    fitting = measure("fit-covariates", **files, phenotype_groups=groups, out=grouped_fit)

    def scan(fit: Path, **options: str) -> Usage:
        usage = measure("run", genotypes=files["genotypes"], fit=fit, out=folder / "out", **options)
        shutil.rmtree(folder / "out")
        return usage

    scan(grouped_fit, region=_TRIAL_REGION)  # compiles the kernels that only groups need
    plain, grouped = scan(plain_fit), scan(grouped_fit)
    ratio = grouped.seconds / plain.seconds
    ratios = {"ratio": ratio, "ratio of CPU time": grouped.cpu_seconds / plain.cpu_seconds}
    findings.add("the fit", fitting.cells())
    findings.add("a plain scan", plain.cells())
    findings.add(f"groups of {members}", grouped.cells() | ratios, ratio <= _MOST_RATIO)
    shutil.rmtree(folder)


def _write_groups(expression: Path, members: int, path: Path) -> Path:
    """Of neighbours along each chromosome."""
    genes = pd.read_table(expression, usecols=range(4), index_col=3)
    genes = genes.set_axis(["chrom", "start", "end"], axis=1).sort_values("start")
    numbers = genes.groupby("chrom").cumcount() // members
    (genes.chrom + "-" + numbers.astype(str)).to_csv(path, sep="\t", header=False)
    return path
