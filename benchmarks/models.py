"""Repeat the figures of docs/models.md. Exits with 1 if any misses its target."""

import argparse
import logging
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

import plainqtl
from benchmarks.calibration import COHORTS, MOSAICS, holds, mean_score, mosaic, simulated
from benchmarks.common import Findings, cohort_files
from plainqtl.models.registry import MODELS

TISSUES = {
    "HapMap": "data/hapmap/background.bed.gz",
    "yeast": "data/yeast/expression.glucose.bed.gz",
}
LARGE = {"samples": 670, "genes": 20_000, "genotyped": 1}
CALLERS: dict[str, dict[str, Any]] = {
    **{name: {"model": name} for name in MODELS if name not in ("none", "pca")},
    "pca-auto": {"model": "pca", "factors": "auto"},
}
PARTS = ("large", "calling", "tissues")


def measured(*arguments: object) -> dict[str, Any]:
    """Run a command of plainqtl on two threads, in a process of its own."""
    command = [sys.executable, "-m", "plainqtl", *arguments, "--threads", 2, "--overwrite"]
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command))) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"plainqtl {arguments[0]} failed.")
    return {
        "seconds": time.perf_counter() - began,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak GB": usage.ru_maxrss * 1024 / 1e9,
    }


def add_ranking(findings: Findings, name: str, results: Path) -> None:
    for row in pd.read_parquet(results / "models.parquet").itertuples():
        size = "" if pd.isna(row.size) else int(row.size)
        findings.add(
            row.model, {name: f"{row.geometric_mean:.4f}", "size": size, "seconds": row.seconds}
        )


def large(findings: Findings, work: Path) -> None:
    files = cohort_files(simulated(work, 0, **LARGE))
    inputs = "--expression", files["expression"], "--covariates", files["covariates"]
    peer = measured(
        "fit-covariates", *inputs, "--model", "peer", "--factors", 60, "--out", work / "fit.parquet"
    )
    every = measured("evaluate", *inputs, "--out", work / "large")
    findings.add("peer, 60 factors", peer, peer["seconds"] <= 120)
    findings.add("evaluate", every, every["seconds"] <= 900 and every["peak GB"] <= 4)
    add_ranking(findings, "simulation", work / "large")


def tissues(findings: Findings, work: Path, shared: Path) -> None:
    for name, path in TISSUES.items():
        results = plainqtl.evaluate(expression=shared / path, out=work / name, overwrite=True)
        add_ranking(findings, name, results)


def cohorts_to_call(work: Path, shared: Path | None) -> dict[str, list[Path]]:
    """Of each kind, seed 0 as it is and seed 1 with rare variants. Mosaics, if they can be made."""
    versions = list(enumerate((0, 0.3)))
    if shared is None:
        return {
            name: [simulated(work, seed, rare=rare, **shape) for seed, rare in versions]
            for name, shape in COHORTS.items()
        }
    return {
        name: [mosaic(work, shared, name, rare, seed) for seed, rare in versions]
        for name in MOSAICS
    }


def calling(findings: Findings, work: Path, shared: Path | None, models: list[str]) -> None:
    cohorts = cohorts_to_call(work, shared)
    for model in models:
        for name, folders in cohorts.items():
            found = mean_score(folders, work, **CALLERS[model])
            findings.add(f"{model}, {name}", found, holds(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/models"))
    parser.add_argument("--only", nargs="+", choices=PARTS)
    parser.add_argument("--models", nargs="+", choices=CALLERS, help="those to call eQTLs with")
    parser.add_argument(
        "--shared", type=Path, help="the folder of reference data: adds real tissues and haplotypes"
    )
    arguments = parser.parse_args()
    work, shared = arguments.work, arguments.shared
    chosen = arguments.only or [part for part in PARTS if shared or part != "tissues"]
    if not shared and "tissues" in chosen:
        parser.error("the part tissues needs --shared")
    logging.getLogger("plainqtl").addHandler(logging.NullHandler())
    findings = Findings()
    if "large" in chosen:
        large(findings, work)
    if "calling" in chosen:
        calling(findings, work, shared, arguments.models or list(CALLERS))
    if "tissues" in chosen:
        tissues(findings, work, shared)
    findings.finish()


if __name__ == "__main__":
    main()
