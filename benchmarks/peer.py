"""tensorQTL's time for a job, from a sample of its genes."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.samples import SampleNames
from plainqtl.tables.settings import CovariateSettings

REQUIREMENTS = ["torch==2.13.0", "tensorqtl==1.0.10", "pandas-plink", "pgenlib", "pyarrow"]


def install_tensorqtl(folder: Path) -> Path:
    """The interpreter of an environment of its own: its numpy is too old for ours."""
    if not (folder / "bin/tensorqtl").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *REQUIREMENTS], check=True)
    return folder / "bin/python"


def seconds_per_gene(
    python: Path, files: dict[str, Path], genes: int, maf: float, dosages: bool, work: Path
) -> float:
    """`--mode cis` with 10,000 permutations, on evenly spaced genes of the first chromosome.

    Only its loop over the genes is timed. Starting, and loading the pgen, are not held against it.
    """
    work.mkdir(parents=True, exist_ok=True)
    bed = _spaced_genes(files["expression"], genes)
    bed.to_csv(work / "genes.bed", sep="\t", index=False)
    write_covariates(files["covariates"], list(bed.columns[4:]), work / "covariates.tsv")
    write_pgen(files["genotypes"], bed.iloc[0, 0], dosages, work / "set")
    command = [python, "-u", "-m", "tensorqtl", work / "set", work / "genes.bed", "peer"]
    command += ["-o", work, "--mode", "cis", "--covariates", work / "covariates.tsv"]
    command += ["--maf_threshold", str(maf)]
    if dosages:
        command.append("--dosages")
    return _seconds_in_loop(command) / genes


def _spaced_genes(expression: Path, count: int) -> pd.DataFrame:
    """Genes of the first chromosome, in a BED with four leading columns."""
    bed = pd.read_table(expression)
    bed = bed[bed.iloc[:, 0] == bed.iloc[0, 0]]
    if bed.iloc[0, 5] in ("+", "-"):
        bed = bed.drop(columns=bed.columns[4:6])
    middles = (np.arange(count) + 0.5) * len(bed) / count
    return bed.iloc[middles.astype(int)]


def write_covariates(source: Path, samples: list[str], out: Path) -> None:
    """As numbers, since tensorQTL takes no categories."""
    table = read_covariate_file(source, samples, SampleNames({}, {}))
    known = encode_covariates([table], samples, CovariateSettings())
    pd.DataFrame(known.values, known.names, samples).to_csv(out, sep="\t")


def write_pgen(vcf: Path, chrom: str, dosages: bool, prefix: Path) -> None:
    command = ["plink2", "--vcf", str(vcf)]
    if dosages:
        command.append("dosage=DS")
    command += ["--make-pgen", "--chr", str(chrom), "--output-chr", "chrM"]
    command += ["--memory", "4000", "--out", str(prefix)]
    subprocess.run(command, check=True, capture_output=True)


def _seconds_in_loop(command: list[Path | str]) -> float:
    """The time between the two lines that tensorQTL logs around its permutations."""
    moments, output = [], ""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            output += line
            if "computing permutations" in line or "Time elapsed" in line:
                moments.append(time.perf_counter())
    if process.returncode or len(moments) != 2:
        raise SystemExit(f"tensorQTL failed:\n{output}")
    return moments[1] - moments[0]
