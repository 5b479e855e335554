"""Error rates and power on cohorts whose true eQTLs are known."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.common import Findings, cohort_files, score

COHORTS: dict[str, dict[str, Any]] = {
    "300 samples": {"samples": 300, "genes": 6000},
    "130 samples": {"samples": 130, "genes": 6000},
    "200 samples, two populations": {"samples": 200, "genes": 5000, "isolate": 0.4},
}
SMALL = {"samples": 70, "genes": 6000, "rare": 0.3}
# The true eGenes that a dense prototype finds with seed 0.
MOSAICS = {"simulated expression": 1503, "HapMap expression": 1388, "two populations": 859}


def simulated(work: Path, seed: int, **shape: Any) -> Path:
    folder = work / "-".join(f"{name}{value}" for name, value in (shape | {"seed": seed}).items())
    if not (folder / "truth.tsv").exists():
        plainqtl.simulate(out=folder, seed=seed, chromosomes=20, variants=4000, **shape)
    return folder


def mean_score(cohorts: list[Path], work: Path, **options: Any) -> dict[str, Any]:
    """Averaged over the cohorts. `expression` names a file in each cohort's folder."""
    scores = []
    for cohort in cohorts:
        files = cohort_files(cohort)
        if "expression" in options:
            files["expression"] = cohort / options["expression"]
        results = plainqtl.run(out=work / "results", overwrite=True, **options | files)
        scores.append(score(cohort / "truth.tsv", results))
    return dict(pd.DataFrame(scores).mean())


def holds(found: dict[str, Any]) -> bool:
    return 0.04 <= found["null p < 0.05"] <= 0.06 and found["false share"] <= 0.055


def own_cohorts(findings: Findings, work: Path, seeds: int) -> None:
    for name, shape in COHORTS.items():
        for rare in (0, 0.3):
            cohorts = [simulated(work, seed, rare=rare, **shape) for seed in range(seeds)]
            found = mean_score(cohorts, work)
            findings.add(name + ", rare variants" * bool(rare), found, holds(found))
            if not rare:
                findings.add(f"{name}, `--model pca`", mean_score(cohorts, work, model="pca"))


def odd_distributions(findings: Findings, work: Path, seeds: int) -> None:
    """A small cohort with rare variants, whose values are far from normal."""
    cohorts = [simulated(work, seed, **SMALL) for seed in range(seeds)]
    for name, zeros in {"skewed": (0, 0), "0-50% zeros": (0, 0.5), "0-90% zeros": (0, 0.9)}.items():
        for seed, cohort in enumerate(cohorts):
            bed = pd.read_table(cohort / "expression.bed.gz")
            values = bed.iloc[:, 4:].to_numpy()
            floors = stats.norm.ppf(np.random.default_rng(seed).uniform(*zeros, (len(bed), 1)))
            bed.iloc[:, 4:] = np.exp(1.5 * values) * (values > floors)
            bed.to_csv(cohort / "odd.bed", sep="\t", index=False, float_format="%.6g")
        found = mean_score(cohorts, work, expression="odd.bed")
        findings.add(f"70 samples, {name}", found, found["false share"] <= 0.06)
    found = mean_score(cohorts, work, expression="odd.bed", null="interchrom")
    findings.add("the last, with decoys for every gene", found)


def mosaic(work: Path, shared: Path, kind: str, rare: float, seed: int) -> Path:
    """A cohort from another simulator, with real haplotypes."""
    flags: dict[str, list[Any]] = {
        "simulated expression": [],
        "HapMap expression": ["--background", shared / "data/hapmap/background.bed.gz"],
        "two populations": ["--samples", 200, "--genes", 5000, "--isolate", 0.4],
    }
    folder = work / f"mosaic-{kind.split()[0]}-{rare}-{seed}"
    if not (folder / "truth.tsv").exists():
        arguments = [folder, *flags[kind], "--rare", rare, "--seed", seed]
        maker = [sys.executable, shared / "tools/make_cohort.py"]
        subprocess.run([*maker, *map(str, arguments)], check=True)
    return folder


def mosaic_cohorts(findings: Findings, work: Path, seeds: int, shared: Path) -> None:
    for name, expected in MOSAICS.items():
        for rare in (0, 0.3):
            cohorts = [mosaic(work, shared, name, rare, seed) for seed in range(seeds)]
            if not rare:
                found = mean_score(cohorts[:1], work)
                findings.add(f"{name}, seed 0", found, found["true eGenes"] >= 0.98 * expected)
            found = mean_score(cohorts, work)
            findings.add(name + ", rare variants" * bool(rare), found, holds(found))
