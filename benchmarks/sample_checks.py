"""The sample checks: planted mix-ups, real cohorts, and the warning of uncovered ancestry."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

import plainqtl
from benchmarks import cohorts
from benchmarks.common import Findings, Setup

SAMPLES = 200
SWAPS = {10: 150, 150: 10, 40: 41, 41: 40}  # each sample, and whose RNA it gets
CYCLE = {70: 110, 110: 190, 190: 70}
STRANGERS = {25: 200, 90: 201, 170: 202}  # genotyped, but without a sample of their own
_SHAPE: dict[str, Any] = {"samples": SAMPLES + len(STRANGERS), "genes": 5000}
_MOSAICS: dict[str, dict[str, Any]] = {
    "unrelated": {},
    "siblings": {"family": 4},
    "two populations": {"isolate": 0.3},
}
_MOST_IN_GEUVADIS = 3
_ANCESTRY_WARNING = "variants on other chromosomes"
_QUICK: dict[str, Any] = {"null_samples": 200, "prior": "flat"}  # the checks use no null


def planted(findings: Findings, setup: Setup) -> None:
    for seed in range(setup.seeds):
        folder = cohorts.simulated(setup.work, seed, **cohorts.GENOME, **_SHAPE)
        _find_planted(findings, f"seed {seed}", folder)


def planted_in_mosaics(findings: Findings, setup: Setup) -> None:
    for kind in _MOSAICS:
        for seed in range(setup.seeds):
            folder = _mosaic(setup, kind, seed)
            _find_planted(findings, f"{kind}, seed {seed}", folder)


def _mosaic(setup: Setup, kind: str, seed: int) -> Path:
    return cohorts.made_by_peer(setup, seed, **_SHAPE, **_MOSAICS[kind], placement="gtex", thin=40)


def _find_planted(findings: Findings, name: str, folder: Path) -> None:
    files: dict[str, Any] = cohorts.cohort_files(folder)
    bed = pd.read_table(files["expression"])
    ids = list(bed.columns[4:])
    sources = {ids[sample]: ids[source] for sample, source in (SWAPS | CYCLE | STRANGERS).items()}
    mixed = bed.assign(**{sample: bed[source] for sample, source in sources.items()})
    files["expression"] = folder / "mixed.bed"
    mixed.iloc[:, : 4 + SAMPLES].to_csv(files["expression"], sep="\t", index=False)
    strangers = {ids[sample] for sample in STRANGERS}
    for command, table in _both_commands(folder, files).items():
        unseen = strangers if command == "run" else set()
        best = table.best_donor.fillna("")
        right = sum(best[x] == ("" if x in unseen else source) for x, source in sources.items())
        called = set(table.index[table.identity == "mismatch"])
        values = {
            "planted": len(sources),
            "found": len(called & sources.keys()),
            "right best_donor": right,
            "false mismatches": len(called - sources.keys()),
            "unknown": int((table.identity == "unknown").sum()),
            "outliers": int(table.outlier.sum()),
        }
        findings.add(f"{name}, {command}", values, called == sources.keys())


def _both_commands(folder: Path, files: dict[str, Any]) -> dict[str, pd.DataFrame]:
    made = {
        "run": plainqtl.run(out=folder / "run", overwrite=True, **files, **_QUICK),
        "check-samples": plainqtl.check_samples(out=folder / "checks", overwrite=True, **files),
    }
    return {
        command: pd.read_parquet(out / "samples.parquet").set_index("sample_id")
        for command, out in made.items()
    }


def real_cohorts(findings: Findings, setup: Setup) -> None:
    hapmap = setup.reference("data/hapmap-genome")
    studies: dict[str, dict[str, Any]] = {
        "GEUVADIS": {
            "genotypes": setup.reference("data/geuvadis/genotypes.chr22.vcf.gz"),
            "expression": setup.reference("data/geuvadis/expression.bed.gz"),
        },
        "HapMap": {
            "genotypes": sorted(hapmap.glob("genotypes.*.vcf.gz")),
            "expression": hapmap / "expression.bed.gz",
            "covariates": hapmap / "covariates.tsv",
        },
    }
    for name, files in studies.items():
        for command, table in _both_commands(setup.work / f"samples-{name}", files).items():
            mismatches = table.best_donor[table.identity == "mismatch"].fillna("nobody")
            values = {
                "match": int((table.identity == "match").sum()),
                "unknown": int((table.identity == "unknown").sum()),
                "mismatch": ", ".join(f"{x} (fits {y})" for x, y in mismatches.items()),
                "sex agrees": int((table.sex_check == "match").sum()),
                "sex differs": ", ".join(table.index[table.sex_check == "mismatch"]),
                "outliers": ", ".join(table.index[table.outlier]),
            }
            met = len(mismatches) <= _MOST_IN_GEUVADIS if name == "GEUVADIS" else None
            findings.add(f"{name}, {command}", values, met)


def ancestry(findings: Findings, setup: Setup) -> None:
    cases: list[tuple[str, dict[str, Any], bool]] = [
        ("two populations", {}, True),
        ("two populations", {"genotype_pcs": 5}, False),
        ("unrelated", {}, False),
        ("siblings", {}, False),
    ]
    for kind, options, expected in cases:
        for seed in range(setup.seeds):
            folder = _mosaic(setup, kind, seed)
            files: dict[str, Any] = cohorts.cohort_files(folder) | options | _QUICK
            out = plainqtl.run(out=folder / "ancestry", model="none", overwrite=True, **files)
            summary = json.loads((out / "summary.json").read_text())
            warned = any(_ANCESTRY_WARNING in text for text in summary["warnings"])
            values = {"mean χ²": summary["trans_inflation"], "warned": warned}
            name = f"{kind}{', --genotype-pcs 5' if options else ''}, seed {seed}"
            findings.add(name, values, warned == expected)
