"""The weighted gene test: its power and error rates, on real cohorts and against known truth."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.cohorts import (
    RARE,
    TISSUE,
    cohort_files,
    cross,
    geuvadis_files,
    hapmap_files,
    mosaic,
    simulated,
)
from benchmarks.common import Findings, Setup
from benchmarks.process import measure
from benchmarks.scoring import (
    FDR,
    MOST_FALSE,
    near_five_percent,
    read_summary,
    read_truth,
    tested_genes,
)

LEAST_EGENES = {"GEUVADIS": 160, "HapMap": 180}
BACKGROUNDS = {  # the kind of cohort, its share of rare variants, and its thinning
    "HapMap expression": ("HapMap expression", 0, 20),
    "HapMap expression, twice the variants": ("HapMap expression", 0, 10),
    "two populations": ("two populations", 0, 20),
    "rare variants": ("simulated expression", RARE, 20),
}
LEAST_GAIN = {"gtex": 1.15, "uniform": 0.9}
SMALL = {"samples": 300, "genes": 660, "chromosomes": 11, "variants": 1000}
TIMED_CHROMOSOMES = 2


def _run(setup: Setup, **options: Any) -> Path:
    return plainqtl.run(out=setup.work / "results", overwrite=True, **options)


def _by_benjamini_hochberg(pvalues: pd.Series) -> int:
    return int((stats.false_discovery_control(pvalues) <= FDR).sum())


def _counts(results: Path) -> dict[str, Any]:
    genes, summary = tested_genes(results), read_summary(results)
    return {
        "tested": len(genes),
        "weighted, BH": _by_benjamini_hochberg(genes.pval_weighted),
        "qval_weighted": summary["egenes_weighted"],
        "its π₀": summary["pi0_weighted"],
        "best variant, BH": _by_benjamini_hochberg(genes.pval_beta),
        "qval": summary["egenes"],
        "priors": " ".join(summary["priors"]),
        "decoys set aside": summary["decoys_set_aside"],
        "check": summary["calibration"],
    }


def real_cohorts(findings: Findings, setup: Setup) -> None:
    for name, files in (("GEUVADIS", geuvadis_files(setup)), ("HapMap", hapmap_files(setup))):
        found = _counts(_run(setup, **files))
        findings.add(name, found, found["weighted, BH"] >= LEAST_EGENES[name])
    for condition in ("glucose", "ethanol"):
        files = {
            "genotypes": setup.reference("data/yeast/genotypes.vcf.gz"),
            "expression": setup.reference(f"data/yeast/expression.{condition}.bed.gz"),
        }
        found = _counts(_run(setup, **files))
        findings.add(f"yeast, {condition}", found, found["check"] == "good")


def steadiness(findings: Findings, setup: Setup) -> None:
    """The seed moves the model's clusters, and with them every p-value a little."""
    runs = pd.DataFrame(
        [_counts(_run(setup, seed=seed, **geuvadis_files(setup))) for seed in range(5)]
    )
    spread = runs["its π₀"].max() - runs["its π₀"].min()
    ranges = {
        name: f"{runs[name].min():.3g} to {runs[name].max():.3g}"
        for name in ("its π₀", "qval_weighted", "qval")
    }
    findings.add("GEUVADIS, five seeds", ranges, spread < 0.1)


def shuffled_people(findings: Findings, setup: Setup) -> None:
    """Each person gets the expression and covariates of another of the same population."""
    files = hapmap_files(setup)
    population = pd.read_table(files["covariates"], index_col=0).loc["population"]
    mapping = setup.work / "shuffle.tsv"
    tables = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        names = population.index.to_series()
        donors = names.groupby(population).transform(rng.permutation)
        donors.to_csv(mapping, sep="\t", header=False)
        tables.append(
            tested_genes(_run(setup, sample_map=mapping, covariate_ids="expression", **files))
        )
    genes = pd.concat(tables)
    for p, q in (("pval_weighted", "qval_weighted"), ("pval_beta", "qval")):
        found = {
            "p < 0.05": (genes[p] < 0.05).mean(),
            "p < 0.001": (genes[p] < 0.001).mean(),
            "eGenes in all five": int((genes[q] <= FDR).sum()),
        }
        few = found["p < 0.001"] <= 0.0015 and found["eGenes in all five"] <= 2
        findings.add(p, found, near_five_percent(found["p < 0.05"]) and few)


def _both_scores(setup: Setup, cohorts: list[dict[str, Path]], **options: Any) -> dict[str, float]:
    """Pooled over the cohorts, each of which has a `truth.tsv` beside its expression."""
    tables = [
        tested_genes(_run(setup, **files, **options)).join(
            read_truth(files["expression"].parent).kind
        )
        for files in cohorts
    ]
    genes = pd.concat(tables)
    scores = {}
    for name, p, q in (
        ("weighted", "pval_weighted", "qval_weighted"),
        ("best", "pval_beta", "qval"),
    ):
        called = genes.kind[genes[q] <= FDR]
        scores[f"{name}: true"] = (called == "egene").sum() / len(cohorts)
        scores[f"{name}: false share"] = (called != "egene").mean()
        scores[f"{name}: null p < 0.05"] = (genes[p][genes.kind == "null"] < 0.05).mean()
    return scores | {"gain": scores["weighted: true"] / scores["best: true"]}


def known_truth(findings: Findings, setup: Setup) -> None:
    for placement, least_gain in LEAST_GAIN.items():
        for name, (kind, rare, thin) in BACKGROUNDS.items():
            seeds = range(setup.seeds)
            folders = [mosaic(setup, kind, rare, seed, placement, thin) for seed in seeds]
            found = _both_scores(setup, [cohort_files(folder) for folder in folders])
            calibrated = near_five_percent(found["weighted: null p < 0.05"])
            met = calibrated and found["weighted: false share"] <= FDR
            findings.add(f"{name}, {placement}", found, met and found["gain"] >= least_gain)


def hard_cohorts(findings: Findings, setup: Setup) -> None:
    """Where expression predicts genotype well, or there are few decoys."""
    cohorts = {
        "660 genes": [cohort_files(simulated(setup.work, seed, **SMALL)) for seed in range(16)],
        "a cross": [cross(setup, seed) for seed in range(2 * setup.seeds)],
    }
    for name, files in cohorts.items():
        found = _both_scores(setup, files)
        worst = max(found["weighted: false share"], found["best: false share"])
        findings.add(name, found, worst <= MOST_FALSE)


def cost(findings: Findings, setup: Setup) -> None:
    """The reference tissue's CPU time: its fit, and the scan of a few chromosomes scaled to all."""
    files = cohort_files(simulated(setup.work, 0, **TISSUE, genotyped=TIMED_CHROMOSOMES))
    fit = setup.work / "fit.parquet"
    fitting = measure("fit-covariates", out=fit, overwrite=True, **files).cpu_seconds
    common = {"genotypes": files["genotypes"], "fit": fit, "overwrite": True}
    common["out"] = setup.work / "results"
    # A job with next to nothing to scan compiles the kernels, then shows what is done only once.
    for prior in ("none", "distance", "distance"):
        once = measure("run", prior=prior, region="chr1:1-1000000", **common)
    seconds = {}
    for prior in ("none", "distance"):
        scanning = measure("run", prior=prior, **common).cpu_seconds - once.cpu_seconds
        scaled = scanning * TISSUE["chromosomes"] / TIMED_CHROMOSOMES
        seconds[f"--prior {prior}"] = fitting + once.cpu_seconds + scaled
    ratio = seconds["--prior distance"] / seconds["--prior none"]
    findings.add("CPU seconds", seconds | {"ratio": ratio}, ratio <= 1.25)
