"""Score a run against the truth of its cohort."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

import plainqtl
from benchmarks.cohorts import cohort_files

FDR = 0.05
MOST_FALSE = 0.055  # the FDR, with room for chance


def tested_genes(results: Path) -> pd.DataFrame:
    genes = pd.read_parquet(results / "genes.parquet")
    return genes[genes.status == "tested"].set_index("phenotype_id")


def read_summary(results: Path) -> dict[str, Any]:
    return json.loads((results / "summary.json").read_text())


def read_truth(cohort: Path) -> pd.DataFrame:
    return pd.read_table(cohort / "truth.tsv", index_col="phenotype_id", keep_default_na=False)


def genes_with_truth(cohort: Path, results: Path) -> pd.DataFrame:
    """Each tested gene's `pval_beta`, its `qval`, and its true `kind`."""
    return tested_genes(results)[["pval_beta", "qval"]].join(read_truth(cohort).kind)


def score(genes: pd.DataFrame) -> dict[str, float]:
    """Power and error rates, from a table like that of `genes_with_truth`."""
    called = genes.kind[genes.qval <= FDR]
    null = genes.pval_beta[genes.kind == "null"]
    bystanders = genes.pval_beta[genes.kind == "bystander"]
    return {
        "true eGenes": (called == "egene").sum(),
        "false share": (called != "egene").sum() / max(1, len(called)),
        "null p < 0.05": (null < 0.05).mean(),
        "null p < 0.01": (null < 0.01).mean(),
        "bystander p < 0.05": (bystanders < 0.05).mean(),
    }


def mean_score(
    cohorts: list[Path], work: Path, expression: str = "expression.bed.gz", **options: Any
) -> dict[str, float]:
    """Run each cohort, and average the scores. `expression` names a file in each one's folder."""
    scores = []
    for cohort in cohorts:
        files = cohort_files(cohort) | {"expression": cohort / expression}
        results = plainqtl.run(out=work / "results", overwrite=True, **files, **options)
        weighted = (
            tested_genes(results).join(read_truth(cohort).kind).query(f"qval_weighted <= {FDR}")
        )
        extra = {"weighted: false share": (weighted.kind != "egene").mean()}
        scores.append(score(genes_with_truth(cohort, results)) | extra)
    return dict(pd.DataFrame(scores).mean())


def near_five_percent(share: float) -> bool:
    """The target for the share of null p-values below 0.05."""
    return 0.04 <= share <= 0.06


def calibrated(found: dict[str, float]) -> bool:
    return near_five_percent(found["null p < 0.05"]) and found["false share"] <= MOST_FALSE
