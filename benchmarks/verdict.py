"""The warnings about a whole study: silent on sound data, and raised by planted faults."""

from typing import Any

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.cohorts import geuvadis_files, hapmap_files
from benchmarks.common import Findings, Setup
from benchmarks.scoring import read_summary, tested_genes
from plainqtl.analyses.cis.plausibility import NEAR

ALARMS = {  # a phrase of each
    "adjusted": "looks already adjusted",
    "duplicates": "are duplicates",
    "flat samples": "no variance of their own",
    "no eGenes": "Next to no eGenes",
    "scattered leads": "do not gather",
}
SHIFTS = (200_000, 500_000, 3_000_000)


def _observe(setup: Setup, **options: Any) -> dict[str, Any]:
    results = plainqtl.run(out=setup.work / "results", overwrite=True, **options)
    warnings = " ".join(read_summary(results)["warnings"])
    genes = tested_genes(results)
    egenes = genes[genes.qval <= 0.05]
    return {
        "tested": len(genes),
        "eGenes": len(egenes),
        "leads near": ((egenes.pos - egenes.tss).abs() <= NEAR).mean(),
        "effective tests": genes.beta_shape2.median(),
        "alarms": ", ".join(name for name, phrase in ALARMS.items() if phrase in warnings),
    }


def _sound_studies(setup: Setup) -> dict[str, dict[str, Any]]:
    geuvadis, data = geuvadis_files(setup), setup.reference("data")
    splicing = geuvadis | {
        "expression": data / "geuvadis-splicing/psi.eur.bed.gz",
        "phenotype_groups": str(data / "geuvadis-splicing/groups.tsv"),
        "missing": "drop",
    }
    example = geuvadis | {
        "expression": data / "geuvadis/expression.chr22.qtltools.bed.gz",
        "covariates": data / "geuvadis/covariates.qtltools.txt.gz",
    }
    yeast = {
        f"yeast, {condition}": {
            "genotypes": data / "yeast/genotypes.vcf.gz",
            "expression": data / f"yeast/expression.{condition}.bed.gz",
        }
        for condition in ("glucose", "ethanol")
    }
    return {
        "GEUVADIS": geuvadis,
        "GEUVADIS, window of 10 kb": geuvadis | {"window": 10_000},
        "GEUVADIS, window of 5 Mb": geuvadis | {"window": 5_000_000},
        "GEUVADIS, QTLtools' example": example,
        "GEUVADIS, splicing": splicing,
        "HapMap": hapmap_files(setup),
        "HapMap, `--model none`": hapmap_files(setup) | {"model": "none"},
        "HapMap, chromosome 19": hapmap_files(setup) | {"region": "19"},
    } | yeast


def false_alarms(findings: Findings, setup: Setup) -> None:
    for name, options in _sound_studies(setup).items():
        found = _observe(setup, **options)
        findings.add(name, found, not found["alarms"])


def planted_faults(findings: Findings, setup: Setup) -> None:
    path = setup.work / "faulty.bed"
    for name, files in (("GEUVADIS", geuvadis_files(setup)), ("HapMap", hapmap_files(setup))):
        bed = pd.read_table(files["expression"], dtype={0: str})
        shuffled = bed.copy()
        shuffled.columns = [
            *bed.columns[:4],
            *np.random.default_rng(0).permutation(bed.columns[4:]),
        ]
        faults = {"shuffled labels": shuffled}
        for shift in SHIFTS:
            moved = {column: bed[column] + shift for column in bed.columns[1:3]}
            faults[f"genes moved by {shift // 1000:,} kb"] = bed.assign(**moved)
        for fault, table in faults.items():
            table.to_csv(path, sep="\t", index=False)
            found = _observe(setup, **files | {"expression": path})
            expected = ["no eGenes"] if table is shuffled else ["no eGenes", "scattered leads"]
            findings.add(f"{name}, {fault}", found, found["alarms"] in expected)
