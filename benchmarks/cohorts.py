"""The data that the benchmarks run on. Each set is made once, and kept in the work folder."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Setup
from benchmarks.loaded_cohort import LoadedCohort
from benchmarks.process import measure

GENOME = {"chromosomes": 20, "variants": 4000}
SHAPES: dict[str, dict[str, Any]] = {
    "300 samples": GENOME | {"samples": 300, "genes": 6000},
    "130 samples": GENOME | {"samples": 130, "genes": 6000},
    "200 samples, two populations": GENOME | {"samples": 200, "genes": 5000, "isolate": 0.4},
}
LARGE = GENOME | {"samples": 670, "genes": 20_000, "genotyped": 1}
TISSUE = {
    "samples": 670,
    "genes": 20_000,
    "chromosomes": 22,
    "variants": 342_000,
    "length": 140_000_000,
}
MOSAICS = ("simulated expression", "HapMap expression", "two populations")
RARE = 0.3  # the share of variants made rare, in the cohorts that have any

EXAMPLE_ARCHIVE = Path("usr/share/doc/qtltools/examples/examples.tar.xz")
EXAMPLE_FILES = {
    "genotypes": "genotypes.chr22.vcf.gz",
    "expression": "genes.50percent.chr22.bed.gz",
    "covariates": "genes.covariates.pc50.txt.gz",
}


def cohort_files(folder: Path) -> dict[str, Path]:
    """A simulated cohort, as keyword arguments of `plainqtl.run`."""
    return {
        "genotypes": folder / "genotypes.vcf.gz",
        "expression": folder / "expression.bed.gz",
        "covariates": folder / "covariates.tsv",
    }


def geuvadis_files(setup: Setup) -> dict[str, Any]:
    return {
        "genotypes": setup.reference("data/geuvadis/genotypes.chr22.vcf.gz"),
        "expression": setup.reference("data/geuvadis/expression.bed.gz"),
    }


def hapmap_files(setup: Setup) -> dict[str, Any]:
    folder = setup.reference("data/hapmap-genome")
    return {
        "genotypes": sorted(folder.glob("genotypes.*.vcf.gz")),
        "expression": folder / "expression.bed.gz",
        "covariates": folder / "covariates.tsv",
    }


def simulated(work: Path, seed: int, **shape: Any) -> Path:
    """A cohort from `plainqtl simulate`.

    It is made in another process, because this one's peak memory would count in its children's.
    """
    options = shape | {"seed": seed}
    folder = work / "-".join(f"{name}{value}" for name, value in options.items())
    if not (folder / "truth.tsv").exists():
        measure("simulate", out=folder, overwrite=True, **options)
    return folder


def mosaic(
    setup: Setup, kind: str, rare: float, seed: int, placement: str = "near", thin: int = 20
) -> Path:
    """A cohort from another simulator, with real haplotypes. It keeps one variant in `thin`."""
    shapes: dict[str, dict[str, Any]] = {
        "simulated expression": {},
        "HapMap expression": {"background": setup.reference("data/hapmap/background.bed.gz")},
        "two populations": {"samples": 200, "genes": 5000, "isolate": 0.4},
    }
    return made_by_peer(setup, seed, **shapes[kind], rare=rare, placement=placement, thin=thin)


def made_by_peer(setup: Setup, seed: int, **flags: Any) -> Path:
    """A cohort from the simulator among the reference data, which takes these flags."""
    options = flags | {"seed": seed}
    labels = [f"{name}{getattr(value, 'stem', value)}" for name, value in options.items()]
    folder = setup.work / "-".join(["mosaic", *labels])
    if not (folder / "truth.tsv").exists():
        if not (shutil.which("bgzip") and shutil.which("tabix")):
            raise SystemExit("The reference simulator needs bgzip and tabix on PATH.")
        maker = [sys.executable, str(setup.reference("tools/make_cohort.py")), str(folder)]
        subprocess.run([*maker, *(f"--{x}={value}" for x, value in options.items())], check=True)
    return folder


def cross(setup: Setup, seed: int) -> dict[str, Path]:
    """The real genotypes and gene positions of a yeast cross, with simulated expression.

    Linkage spans much of a chromosome, so the genes of a chromosome predict its genotypes well.
    """
    vcf = setup.reference("data/yeast/genotypes.vcf.gz")
    folder = setup.work / f"cross-{seed}"
    files = {"genotypes": vcf, "expression": folder / "expression.bed"}
    if (folder / "truth.tsv").exists():
        return files
    real = LoadedCohort.read(vcf, setup.reference("data/yeast/expression.glucose.bed.gz"), folder)
    genes, samples = real.values.shape
    background = simulated(
        setup.work, seed, samples=samples, genes=genes, egene_share=0, variants=10
    )
    values = pd.read_table(background / "expression.bed.gz").iloc[:, 4:].to_numpy()
    rng = np.random.default_rng(seed)
    values = rng.permutation(values)
    has_eqtl = rng.random(genes) < 0.4
    for row, (chrom, _, tss) in zip(
        np.flatnonzero(has_eqtl), real.genes[has_eqtl].to_numpy(), strict=True
    ):
        markers = real.variants.pos[real.variants.chrom == str(chrom)]
        (dosage,) = real.standardised_dosages([(markers - tss).abs().idxmin()])
        values[row] += dosage * rng.standard_normal() * 3 / np.sqrt(samples)
    folder.mkdir(exist_ok=True)
    names = real.genes.index.rename("phenotype_id")
    bed = real.genes.assign(phenotype_id=names).join(pd.DataFrame(values, names, real.samples))
    bed.to_csv(files["expression"], sep="\t", index=False)
    pd.Series(np.where(has_eqtl, "egene", "null"), names, name="kind").to_csv(
        folder / "truth.tsv", sep="\t"
    )
    return files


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
