"""Error rates and power on cohorts whose true eQTLs are known."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.cohorts import GENOME, MOSAICS, RARE, SHAPES, mosaic, simulated
from benchmarks.common import Findings, Setup
from benchmarks.scoring import calibrated, mean_score

SMALL = GENOME | {"samples": 70, "genes": 6000, "rare": RARE}
MOST_ZEROS = {"skewed": 0.0, "0-50% zeros": 0.5, "0-90% zeros": 0.9}
# The true eGenes that a dense prototype finds with seed 0.
PROTOTYPE = {"simulated expression": 1503, "HapMap expression": 1388, "two populations": 859}


def _add_calibration(findings: Findings, name: str, cohorts: list[Path], work: Path) -> None:
    found = mean_score(cohorts, work)
    findings.add(name, found, calibrated(found))


def own_cohorts(findings: Findings, setup: Setup) -> None:
    work, seeds = setup.work, range(setup.seeds)
    for name, shape in SHAPES.items():
        common = [simulated(work, seed, rare=0, **shape) for seed in seeds]
        _add_calibration(findings, name, common, work)
        findings.add(f"{name}, `--model pca`", mean_score(common, work, model="pca"))
        rare = [simulated(work, seed, rare=RARE, **shape) for seed in seeds]
        _add_calibration(findings, f"{name}, rare variants", rare, work)


def mosaic_cohorts(findings: Findings, setup: Setup) -> None:
    work, seeds = setup.work, range(setup.seeds)
    for name in MOSAICS:
        common = [mosaic(setup, name, 0, seed) for seed in seeds]
        first = mean_score(common[:1], work)
        findings.add(f"{name}, seed 0", first, first["true eGenes"] >= 0.98 * PROTOTYPE[name])
        _add_calibration(findings, name, common, work)
        rare = [mosaic(setup, name, RARE, seed) for seed in seeds]
        _add_calibration(findings, f"{name}, rare variants", rare, work)


def odd_distributions(findings: Findings, setup: Setup) -> None:
    """A small cohort with rare variants, whose values are far from normal."""
    cohorts = [simulated(setup.work, seed, **SMALL) for seed in range(setup.seeds)]
    for name, most_zeros in MOST_ZEROS.items():
        for seed, cohort in enumerate(cohorts):
            _write_odd_values(cohort, most_zeros, seed)
        found = mean_score(cohorts, setup.work, expression="odd.bed")
        findings.add(f"70 samples, {name}", found, found["false share"] <= 0.06)
    found = mean_score(cohorts, setup.work, expression="odd.bed", null="interchrom")
    findings.add("the last, with decoys for every gene", found)


def _write_odd_values(cohort: Path, most_zeros: float, seed: int) -> None:
    """Make each gene log-normal, and turn a random share of its lowest values to zero."""
    bed = pd.read_table(cohort / "expression.bed.gz")
    values = bed.iloc[:, 4:].to_numpy()
    zero_shares = np.random.default_rng(seed).uniform(0, most_zeros, (len(bed), 1))
    detected = values > stats.norm.ppf(zero_shares)
    bed.iloc[:, 4:] = np.where(detected, np.exp(1.5 * values), 0.0)
    bed.to_csv(cohort / "odd.bed", sep="\t", index=False, float_format="%.6g")
