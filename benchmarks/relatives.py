"""Error rates and power in cohorts with relatives or repeated donors."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.cohorts import cohort_files, made_by_peer
from benchmarks.common import Findings, Setup
from benchmarks.scoring import FDR, MOST_FALSE, read_truth, tested_genes

SHAPE = {"samples": 240, "genes": 4000, "thin": 40, "placement": "gtex"}
SIBLINGS = {"family": 4}
REPEATS = {"family": 3, "relation": "repeat"}
FAMILIES: dict[str, dict[str, Any]] = {
    "siblings": SIBLINGS,
    "repeated donors": REPEATS,
    "siblings, two populations": SIBLINGS | {"isolate": 0.3},
    "repeated donors, two populations": REPEATS | {"isolate": 0.3},
}
PLAIN = {"siblings": SIBLINGS, "repeated donors": REPEATS}


def _cohorts(setup: Setup, family: dict[str, Any], seeds: int) -> list[Path]:
    return [made_by_peer(setup, seed, **SHAPE | family) for seed in range(seeds)]


def _run(cohort: Path, work: Path, **options: Any) -> Path:
    return plainqtl.run(out=work / "results", overwrite=True, **cohort_files(cohort), **options)


def _null_pairs(results: Path, name: str, column: str, truth: pd.DataFrame) -> pd.Series:
    pairs = pd.read_parquet(results / f"{name}.parquet", columns=["phenotype_id", column])
    return pairs[column][pairs.phenotype_id.isin(truth.index[truth.kind == "null"])]


def _score(cohort: Path, results: Path) -> dict[str, float]:
    truth = read_truth(cohort)
    genes = tested_genes(results).join(truth.kind)
    found = {}
    for column in ("qval", "qval_weighted"):
        is_true = genes.kind[genes[column] <= FDR] == "egene"
        found |= {f"{column}: true eGenes": is_true.sum(), f"{column}: false": 1 - is_true.mean()}
    null = _null_pairs(results, "pairs", "pval_nominal", truth)
    return found | {"null pairs < 0.01": (null < 0.01).mean()}


def _mean_score(cohorts: list[Path], work: Path, **options: Any) -> dict[str, float]:
    scores = [_score(cohort, _run(cohort, work, **options)) for cohort in cohorts]
    return dict(pd.DataFrame(scores).mean())


def _holds(found: dict[str, float], most_false: float) -> bool:
    worst = max(found["qval: false"], found["qval_weighted: false"])
    return worst <= most_false and 0.0085 <= found["null pairs < 0.01"] <= 0.0115


def families(findings: Findings, setup: Setup) -> None:
    for name, family in FAMILIES.items():
        cohorts = _cohorts(setup, family, setup.seeds)
        without = _mean_score(cohorts, setup.work, kinship="none")
        found = _mean_score(cohorts, setup.work)
        gains = all(found[key] > without[key] for key in found if key.endswith("true eGenes"))
        findings.add(name, found, _holds(found, FDR) and gains)
        findings.add(f"{name}, `--kinship none`", without)


def other_nulls(findings: Findings, setup: Setup) -> None:
    """Permutations, which groups and tied genes always get, and a fixed model. One seed."""
    shuffled = {"null": "permutation", "null_samples": 1000}
    choices: dict[str, dict[str, Any]] = {
        "permutations": shuffled,
        "`pca`": {"model": "pca"},
        "`pca`, permutations": {"model": "pca"} | shuffled,
    }
    for name, family in PLAIN.items():
        for choice, options in choices.items():
            found = _mean_score(_cohorts(setup, family, 1), setup.work, **options)
            worst = max(found["qval: false"], found["qval_weighted: false"])
            findings.add(f"{name}, {choice}", found, worst <= MOST_FALSE)


def interactions(findings: Findings, setup: Setup) -> None:
    """No gene has one. The variable is the same within a family, or differs. One seed."""
    for name, family in PLAIN.items():
        (cohort,) = _cohorts(setup, family, 1)
        samples = pd.read_table(cohort / "covariates.tsv", index_col=0).columns
        values = np.random.default_rng(0).standard_normal(len(samples))
        by_family = values[np.arange(len(samples)) // family["family"]]
        for kind, variable in {"of the family": by_family, "of the sample": values}.items():
            path = setup.work / "variable.tsv"
            pd.Series(variable, samples, name="z").to_csv(path, sep="\t", index_label="ID")
            results = _run(cohort, setup.work, interaction=path, null_samples=100)
            truth = read_truth(cohort)
            pairs = _null_pairs(results, "interaction_pairs", "pval_gi", truth)
            genes = _null_pairs(results, "interaction_genes", "pval_beta", truth).dropna()
            found = {
                "null pairs < 0.01": (pairs < 0.01).mean(),
                "null genes < 0.05": (genes < 0.05).mean(),
            }
            met = found["null pairs < 0.01"] <= 0.0125 and found["null genes < 0.05"] <= 0.06
            findings.add(f"{name}, a variable {kind}", found, met)
