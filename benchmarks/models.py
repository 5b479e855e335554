"""The co-expression models: how well each predicts, and how well each calls eQTLs."""

from pathlib import Path
from typing import Any

import pandas as pd

import plainqtl
from benchmarks.cohorts import LARGE, MOSAICS, RARE, SHAPES, cohort_files, mosaic, simulated
from benchmarks.common import Findings, Setup
from benchmarks.scoring import calibrated, mean_score
from plainqtl.models.registry import MODELS

TISSUES = {
    "HapMap": "data/hapmap/background.bed.gz",
    "yeast": "data/yeast/expression.glucose.bed.gz",
}
# What `--models` may name, with the options of `run` that each stands for.
CALLERS: dict[str, dict[str, Any]] = {name: {"model": name} for name in MODELS}
CALLERS["pca-auto"] = {"model": "pca", "factors": "auto"}
_WITH_CURVES = "cmk,mixture,gene-shrinkage,shrinkage,linear,svd,peer"
USUAL_CALLERS = [name for name in CALLERS if name not in ("none", "pca")]


def _add_ranking(findings: Findings, name: str, work: Path, **files: Any) -> None:
    results = plainqtl.evaluate(out=work / f"ranking-{name}", overwrite=True, **files)
    for row in pd.read_parquet(results / "models.parquet").itertuples():
        size = "" if pd.isna(row.size) else int(row.size)
        cells = {name: f"{row.geometric_mean:.4f}", "size": size, "seconds": row.seconds}
        findings.add(row.model, cells)


def ranking(findings: Findings, setup: Setup) -> None:
    files = cohort_files(simulated(setup.work, 0, **LARGE))
    del files["genotypes"]
    _add_ranking(findings, "simulation", setup.work, **files)


def real_ranking(findings: Findings, setup: Setup) -> None:
    for name, path in TISSUES.items():
        _add_ranking(findings, name, setup.work, expression=setup.reference(path))


def curves(findings: Findings, setup: Setup) -> None:
    """Every model must gain from more samples."""
    for name, path in TISSUES.items():
        out = setup.work / f"curves-{name}"
        options = {"models": _WITH_CURVES, "curves": True, "overwrite": True}
        plainqtl.evaluate(expression=setup.reference(path), out=out, **options)
        points = pd.read_parquet(out / "curves.parquet")
        for (varied, model), own in points.groupby(["varied", "model"]):
            errors = own.set_index(varied).error.sort_index()
            met = errors.is_monotonic_decreasing if varied == "samples" else None
            cells = {f"{varied} {count:.0f}": error for count, error in errors.items()}
            findings.add(f"{name}, {model}", cells, met)


def _cohorts_to_call(setup: Setup) -> dict[str, list[Path]]:
    """Of each kind, seed 0 as it is and seed 1 with rare variants. Mosaics, if they can be made."""
    versions = [(0, 0), (1, RARE)]
    if setup.shared is None:
        return {
            name: [simulated(setup.work, seed, rare=rare, **shape) for seed, rare in versions]
            for name, shape in SHAPES.items()
        }
    return {name: [mosaic(setup, name, rare, seed) for seed, rare in versions] for name in MOSAICS}


def calling(findings: Findings, setup: Setup) -> None:
    cohorts = _cohorts_to_call(setup)
    for model in setup.models or USUAL_CALLERS:
        for name, folders in cohorts.items():
            found = mean_score(folders, setup.work, **CALLERS[model])
            findings.add(f"{model}, {name}", found, calibrated(found))
