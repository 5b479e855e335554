"""What filling gaps does to the calls, and the methods beside their papers."""

import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, toeplitz

import plainqtl
from benchmarks.cohorts import RARE, cohort_files, simulated
from benchmarks.common import Findings, Setup
from benchmarks.scoring import genes_with_truth, read_truth, score
from plainqtl.imputation import fraa, misspalasso
from plainqtl.imputation.complete import complete
from plainqtl.imputation.matrix import standardise
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.runtime.pool import Pool
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.tables.expression import Expression, ExpressionFile, write_expression

MISSING = 0.1  # the usual share of gaps
# The MissPALasso column of Städler and Bühlmann's Table 2: each model, by the share missing.
PUBLISHED = {
    0.1: (0.539, 0.785, 0.414, 0.382),
    0.2: (0.615, 0.796, 0.420, 0.404),
    0.3: (0.688, 0.805, 0.439, 0.432),
}
# The methods to time, by the samples and genes of the matrix.
TIMED = {
    (100, 1000): ["auto"],
    (100, 2000): ["misspalasso"],
    (670, 20_000): ["mean", "conditional", "knn", "auto"],
}


def _with_gaps(
    values: np.ndarray, rng: np.random.Generator, share: float | np.ndarray = MISSING
) -> np.ndarray:
    return np.where(rng.random(values.shape) < share, np.nan, values)


def _error(filled: np.ndarray, truth: np.ndarray, gapped: np.ndarray) -> float:
    """The root mean squared error in the gaps, over the standard deviation of the truth there."""
    missing = np.isnan(gapped)
    return float(np.sqrt(np.mean((filled - truth)[missing] ** 2) / truth[missing].var()))


def _expression_of(cohort: Path) -> Expression:
    file = ExpressionFile(cohort / "expression.bed.gz")
    return file.read({name: column for column, name in enumerate(file.samples)})


def _call(cohort: Path, expression: Path, work: Path) -> pd.DataFrame:
    """Each tested gene's truth and p-value, with its slope at one variant.

    That is its own causal variant, or for a bystander that of the next gene.
    """
    files = cohort_files(cohort) | {"expression": expression}
    results = plainqtl.run(
        out=work / "results", overwrite=True, missing="impute", null_samples=1000, **files
    )
    truth = read_truth(cohort)
    next_causal = truth.causal_pos.shift(-1)
    positions = truth.causal_pos.mask(truth.kind == "bystander", next_causal)
    genes = genes_with_truth(cohort, results).assign(pos=positions)
    columns = ["phenotype_id", "pos", "slope", "slope_se"]
    pairs = pd.read_parquet(results / "pairs.parquet", columns=columns)
    return genes.reset_index().merge(pairs, how="left").set_index("phenotype_id")


def _leaks_and_shrinkage(genes: pd.DataFrame) -> dict[str, Any]:
    """What the usual score does not show: leaked eQTLs, shrunk slopes, and the emptiest genes."""
    bystanders = genes[genes.kind == "bystander"]
    egenes = genes[genes.kind == "egene"].dropna()
    whole = egenes.whole_slope
    cells = {
        "bystanders": len(bystanders),
        "their mean t": (bystanders.slope / bystanders.slope_se).mean(),
        "slope ratio": (egenes.slope @ whole) / (whole @ whole),
    }
    emptiest = genes.pval_beta[(genes.kind == "null") & (genes.missing_share > 0.3)]
    if len(emptiest):
        cells["null, over 30% missing"] = len(emptiest)
        for level in (0.05, 0.01):
            cells[f"these < {level}"] = (emptiest < level).mean()
    return cells


def _compare(
    findings: Findings, work: Path, cohorts: list[Path], methods: list[str], uneven: bool = False
) -> None:
    """Pool the cohorts' genes: with no gaps, filled by `run`, and filled first by each method."""
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    gapped, filled = work / "gaps.bed.gz", work / "filled.bed.gz"
    for seed, cohort in enumerate(cohorts):
        rng = np.random.default_rng(seed)
        expression = _expression_of(cohort)
        shares: float | np.ndarray = MISSING
        if uneven:
            shares = np.maximum(0, rng.uniform(-0.33, 0.5, (len(expression.values), 1)))
        values = _with_gaps(expression.values, rng, shares)
        write_expression(gapped, replace(expression, values=values))

        whole = _call(cohort, cohort / "expression.bed.gz", work)
        found = {"nothing missing": whole, "--missing impute": _call(cohort, gapped, work)}
        for method in methods:
            plainqtl.impute(expression=gapped, out=filled, overwrite=True, method=method)
            found[f"impute --method {method}"] = _call(cohort, filled, work)

        missing_share = pd.Series(np.isnan(values).mean(axis=1), expression.genes.phenotype_id)
        for name, genes in found.items():
            tables[name].append(genes.assign(whole_slope=whole.slope, missing_share=missing_share))
    for name, parts in tables.items():
        genes = pd.concat(parts, ignore_index=True)
        findings.add(name, score(genes) | _leaks_and_shrinkage(genes))


def gaps(findings: Findings, setup: Setup) -> None:
    shape = {"samples": 300, "genes": 8000, "chromosomes": 20, "variants": 2000}
    cohorts = setup.cohorts or [simulated(setup.work, 0, **shape)]
    _compare(findings, setup.work, cohorts, ["mean", "knn"])


def small_panel(findings: Findings, setup: Setup) -> None:
    """Few genes for the samples, where each neighbour weighs most."""
    shape = {"samples": 300, "genes": 660, "chromosomes": 11, "variants": 1000}
    cohorts = [simulated(setup.work, seed, **shape) for seed in range(8)]
    _compare(findings, setup.work, cohorts, ["mean", "auto"])


def uneven_gaps(findings: Findings, setup: Setup) -> None:
    """Two genes in five are whole, and the rest lack up to half of their values."""
    shape = {"samples": 130, "genes": 6000, "chromosomes": 10, "variants": 2000, "rare": RARE}
    cohorts = [simulated(setup.work, seed, **shape) for seed in range(2)]
    _compare(findings, setup.work, cohorts, ["mean"], uneven=True)


def _paper_covariances() -> list[np.ndarray]:
    def block(size: int) -> np.ndarray:
        return 0.9 + 0.1 * np.eye(size)

    return [
        block_diag(*[block(2)] * 25),
        block_diag(np.eye(50), toeplitz(0.9 ** np.arange(50))),
        block_diag(*[block(size) for size in range(1, 11)]),
        toeplitz(0.9 ** np.arange(500)),
    ]


def _error_at_best_penalty(truth: np.ndarray, gapped: np.ndarray, pool: Pool) -> float:
    matrix = standardise(gapped)
    penalties = [penalty for penalty in misspalasso.ladder(matrix) if penalty > 0.03]
    fills = misspalasso.fills(matrix, np.arange(len(truth)), penalties, pool)
    return min(_error(matrix.centre + matrix.scale * fill, truth, gapped) for fill in fills)


def _error_when_tuned(truth: np.ndarray, gapped: np.ndarray, pool: Pool) -> float:
    filled = gapped.copy()
    complete(filled, np.arange(len(truth)), ImputeSettings(method="misspalasso"), 0, pool)
    return _error(filled, truth, gapped)


def misspalasso_paper(findings: Findings, setup: Setup) -> None:
    """Table 2, whose authors give each run the penalty that suits the truth best."""
    with Pool(1) as pool:
        for share, published in PUBLISHED.items():
            for model, covariance in enumerate(_paper_covariances(), start=1):
                rng = np.random.default_rng(model)
                genes = len(covariance)
                runs = 50 if genes <= 100 else 10
                best, tuned = [], []
                for _ in range(runs):
                    truth = np.linalg.cholesky(covariance) @ rng.standard_normal((genes, 50))
                    gapped = _with_gaps(truth, rng, share)
                    best.append(_error_at_best_penalty(truth, gapped, pool))
                    if share == MISSING:  # tuning is slow
                        tuned.append(_error_when_tuned(truth, gapped, pool))
                cells = {
                    "paper": published[model - 1],
                    "best penalty": np.mean(best),
                    "own tuning": np.mean(tuned) if tuned else "",
                    "standard error": np.std(best, ddof=1) / np.sqrt(runs),
                }
                findings.add(f"model {model}, {share:.0%} missing", cells)


def fraa_on_low_rank(findings: Findings, setup: Setup) -> None:
    """1,000 genes x 100 samples of exactly low rank, which FRAA is not told."""
    genes, samples = 1000, 100
    with Pool(1) as pool:
        for rank in (2, 5, 15):
            rng = np.random.default_rng(rank)
            truth = rng.standard_normal((genes, rank)) @ rng.standard_normal((rank, samples))
            gapped = _with_gaps(truth, rng)
            filled = gapped.copy()
            report = complete(filled, np.arange(genes), ImputeSettings(method="fraa"), 0, pool)

            noisy = standardise(gapped + rng.standard_normal(gapped.shape))
            steps = fraa.steps(noisy.values, noisy.missing, rank, pool)
            objectives = np.array([next(steps) for _ in range(50)])
            rises = np.diff(objectives) / objectives[1:]
            cells = {
                "rank chosen": report["rank"],
                "largest error": abs(filled - truth).max(),
                "largest relative rise, with noise": max(0.0, rises.max()),
            }
            findings.add(f"rank {rank}", cells)


def speed(findings: Findings) -> None:
    """Seconds to tune and fill, without reading and writing, and the error of the result."""
    for (samples, genes), methods in TIMED.items():
        truth = SimulatedCohort(SimulationSettings(samples=samples, genes=genes), 0).values
        gapped = _with_gaps(truth, np.random.default_rng(0))
        for method in methods:
            filled = gapped.copy()
            start = time.perf_counter()
            with Pool() as pool:
                report = complete(filled, np.zeros(genes), ImputeSettings(method=method), 0, pool)
            cells = {
                "used": report["method"],
                "seconds": time.perf_counter() - start,
                "error": _error(filled, truth, gapped),
            }
            findings.add(f"{method}, {samples} samples x {genes:,} genes", cells)
