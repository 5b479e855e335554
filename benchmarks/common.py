"""What the benchmarks share: scoring against the truth, the example data, and printing."""

import subprocess
import tarfile
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

EXAMPLE_ARCHIVE = Path("usr/share/doc/qtltools/examples/examples.tar.xz")
EXAMPLE_FILES = {
    "genotypes": "genotypes.chr22.vcf.gz",
    "expression": "genes.50percent.chr22.bed.gz",
    "covariates": "genes.covariates.pc50.txt.gz",
}
AS_THE_PEERS = {"model": "none", "null": "raw-permutation", "null_fit": "fastqtl", "maf": 0}


def cohort_files(folder: Path) -> dict[str, Path]:
    """A simulated cohort, as keyword arguments of `plainqtl.run`."""
    return {
        "genotypes": folder / "genotypes.vcf.gz",
        "expression": folder / "expression.bed.gz",
        "covariates": folder / "covariates.tsv",
    }


def qtltools_example(work: Path) -> dict[str, Path]:
    """Unpack Debian's qtltools-example, which is downloaded if it is not installed."""
    folder, archive = work / "example", Path("/") / EXAMPLE_ARCHIVE
    files = {role: folder / name for role, name in EXAMPLE_FILES.items()}
    if not all(path.exists() for path in files.values()):
        folder.mkdir(parents=True, exist_ok=True)
        if not archive.exists():
            subprocess.run(["apt-get", "download", "qtltools-example"], cwd=folder, check=True)
            subprocess.run(["dpkg", "-x", next(folder.glob("*.deb")), folder], check=True)
            archive = folder / EXAMPLE_ARCHIVE
        with tarfile.open(archive) as members:
            members.extractall(folder, filter="data")
    return files


def tested_genes(results: Path) -> pd.DataFrame:
    genes = pd.read_parquet(results / "genes.parquet")
    return genes[genes.status == "tested"].set_index("phenotype_id")


def score(truth: Path, results: Path) -> dict[str, float]:
    """Power and error rates at q <= 0.05. `truth` gives each gene's kind."""
    genes = tested_genes(results)
    kind = pd.read_table(truth, index_col="phenotype_id", keep_default_na=False).kind[genes.index]
    called, p = kind[genes.qval <= 0.05], genes.pval_beta
    return {
        "true eGenes": (called == "egene").sum(),
        "false share": (called != "egene").sum() / max(1, len(called)),
        "null p < 0.05": (p[kind == "null"] < 0.05).mean(),
        "null p < 0.01": (p[kind == "null"] < 0.01).mean(),
        "bystander p < 0.05": (p[kind == "bystander"] < 0.05).mean(),
    }


@dataclass
class Findings:
    """Prints Markdown tables row by row, and remembers the rows that missed their target."""

    missed: list[str] = field(default_factory=list)
    _columns: list[str] = field(default_factory=list)

    def add(self, name: str, values: dict[str, object], met: bool | None = None) -> None:
        if list(values) != self._columns:
            self._columns = list(values)
            print(f"\n| | {' | '.join(values)} | target |\n|{'---|' * (len(values) + 2)}")
        verdict = "" if met is None else "met" if met else "MISSED"
        print(f"| {name} | {' | '.join(map(_cell, values.values()))} | {verdict} |", flush=True)
        if verdict == "MISSED":
            self.missed.append(name)

    def finish(self) -> None:
        if self.missed:
            raise SystemExit(f"\nMissed: {'; '.join(self.missed)}")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
