"""Expression that was already adjusted: is it recognised, and are its eGenes found?"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import plainqtl
from benchmarks.cohorts import cohort_files, geuvadis_files, hapmap_files, mosaic
from benchmarks.common import Findings, Setup
from benchmarks.scoring import FDR, MOST_FALSE, read_summary, read_truth, tested_genes
from plainqtl.models import peer
from plainqtl.models.protocol import Training
from plainqtl.runtime.pool import Pool

LEAST_SHARE = 0.9  # of the eGenes of --model none
MOST_NULL_SHARE = 0.06  # of p-values below 0.05
LEFT_OUT = 20  # one sample and one gene in so many, after the factors were learned


def _standardised(values: np.ndarray) -> np.ndarray:
    return stats.zscore(values, axis=1)


def _without_components(count: int, values: np.ndarray) -> np.ndarray:
    rows = _standardised(values)
    leading = np.linalg.eigh(rows.T @ rows).eigenvectors[:, -count:]
    return rows - rows @ leading @ leading.T


def _without_peer_factors(count: int, values: np.ndarray) -> np.ndarray:
    """As PEER's own residuals: its prior shrinks the loadings, so a part of each factor stays."""
    intercept = np.full((1, values.shape[1]), values.shape[1] ** -0.5)
    training = Training(_standardised(values), intercept, count, seed=0)
    with Pool(1) as pool:
        state, _ = peer.fit(training, pool)
    return (training.rows - state.loadings @ state.factors.T) @ training.axes


# How each file is adjusted, whether it is rank-normalised then, and whether only a part is kept.
ADJUSTMENTS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], bool, bool]] = {
    "3 components": (partial(_without_components, 3), False, False),
    "30 components, rank-normalised": (partial(_without_components, 30), True, False),
    "15 components of 5% more samples and genes": (partial(_without_components, 15), True, True),
    "15 PEER factors": (partial(_without_peer_factors, 15), False, False),
    "30 PEER factors, rank-normalised": (partial(_without_peer_factors, 30), True, False),
}


def _write_adjusted(source: Path, name: str, work: Path) -> Path:
    adjust, ranks, in_part = ADJUSTMENTS[name]
    bed = pd.read_table(source, dtype={0: str})
    values = pd.DataFrame(adjust(bed.iloc[:, 4:].to_numpy()), columns=bed.columns[4:])
    if in_part:
        values = values.drop(index=values.index[::LEFT_OUT], columns=values.columns[::LEFT_OUT])
    if ranks:
        values[:] = stats.norm.ppf(values.rank(axis=1) / (values.shape[1] + 1))
    path = work / "adjusted.bed"
    bed = bed.iloc[:, :4].join(values, how="inner")
    bed.to_csv(path, sep="\t", index=False, float_format="%.5g")
    return path


def _both_models(files: dict[str, Any], name: str, work: Path) -> tuple[dict[str, Any], Path]:
    """The counts of the default run and of --model none, and the default run's folder."""
    files = files | {"expression": _write_adjusted(files["expression"], name, work)}
    plain = read_summary(plainqtl.run(out=work / "results", overwrite=True, model="none", **files))
    results = plainqtl.run(out=work / "results", overwrite=True, **files)
    summary = read_summary(results)
    counts = {
        "directions": (summary["adjusted_input"] or {}).get("removed_directions", 0),
        "weighted": summary["egenes_weighted"],
        "weighted, none": plain["egenes_weighted"],
        "best variant": summary["egenes"],
        "best variant, none": plain["egenes"],
    }
    return counts, results


def _recovered(counts: dict[str, Any]) -> bool:
    tests = ("weighted", "best variant")
    enough = all(counts[test] >= LEAST_SHARE * counts[f"{test}, none"] for test in tests)
    return enough and counts["directions"] > 0


def real_cohorts(findings: Findings, setup: Setup) -> None:
    for cohort, files in (("GEUVADIS", geuvadis_files(setup)), ("HapMap", hapmap_files(setup))):
        for name in ADJUSTMENTS:
            counts, _ = _both_models(files, name, setup.work)
            findings.add(f"{cohort}, {name}", counts, _recovered(counts))


def _error_rates(cohort: Path, results: Path) -> dict[str, float]:
    genes = tested_genes(results).join(read_truth(cohort).kind)
    null = genes[genes.kind == "null"]
    return {
        "weighted: false share": (genes.kind[genes.qval_weighted <= FDR] != "egene").mean(),
        "false share": (genes.kind[genes.qval <= FDR] != "egene").mean(),
        "null p < 0.05": (null.pval_beta < 0.05).mean(),
    }


def known_truth(findings: Findings, setup: Setup) -> None:
    cohorts = [
        mosaic(setup, "HapMap expression", 0, seed, "gtex", thin=40) for seed in range(setup.seeds)
    ]
    for name in ADJUSTMENTS:
        rows = []
        for cohort in cohorts:
            counts, results = _both_models(cohort_files(cohort), name, setup.work)
            rows.append(counts | _error_rates(cohort, results))
        found = dict(pd.DataFrame(rows).mean())
        most_false = max(found["false share"], found["weighted: false share"])
        held = most_false <= MOST_FALSE and found["null p < 0.05"] <= MOST_NULL_SHARE
        findings.add(name, found, _recovered(found) and held)
