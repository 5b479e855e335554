"""tensorQTL's time for a job, from a sample of its genes."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.settings import CovariateSettings

REQUIREMENTS = ["torch==2.13.0", "tensorqtl==1.0.10", "pandas-plink", "pgenlib"]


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
    bed = pd.read_table(files["expression"])
    bed = bed[bed.iloc[:, 0] == bed.iloc[0, 0]]
    if bed.iloc[0, 5] in ("+", "-"):
        bed = bed.drop(columns=bed.columns[4:6])
    bed.iloc[((np.arange(genes) + 0.5) * len(bed) / genes).astype(int)].to_csv(
        work / "genes.bed", sep="\t", index=False
    )
    samples = list(bed.columns[4:])
    table = read_covariate_file(files["covariates"], samples, {})
    known = encode_covariates([table], samples, CovariateSettings())
    pd.DataFrame(known.values, known.names, samples).to_csv(work / "covariates.tsv", sep="\t")
    convert = [
        *["plink2", "--vcf", files["genotypes"], *["dosage=DS"] * dosages, "--make-pgen"],
        *["--chr", bed.iloc[0, 0], "--output-chr", "chrM", "--memory", 4000, "--out", work / "set"],
    ]
    subprocess.run(list(map(str, convert)), check=True, capture_output=True)
    command = [
        *[python, "-u", "-m", "tensorqtl", work / "set", work / "genes.bed", "peer", "-o", work],
        *["--mode", "cis", "--covariates", work / "covariates.tsv", "--maf_threshold", maf],
        *["--dosages"] * dosages,
    ]
    moments, output = [], ""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            output += line
            if "computing permutations" in line or "Time elapsed" in line:
                moments.append(time.perf_counter())
    if process.returncode or len(moments) != 2:
        raise SystemExit(f"tensorQTL failed:\n{output}")
    return (moments[1] - moments[0]) / genes
