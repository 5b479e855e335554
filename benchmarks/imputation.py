"""The figures of docs/imputation.md: `python -m benchmarks.imputation [PART ...]`."""

import argparse
import logging
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, toeplitz

import plainqtl
from benchmarks.common import cohort_files
from plainqtl.imputation import fraa, misspalasso
from plainqtl.imputation.complete import complete
from plainqtl.imputation.panel import standardise
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.runtime.pool import Pool
from plainqtl.simulation.cohort import SimulatedCohort
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.tables.expression import Expression, ExpressionFile, write_expression

# The MissPALasso column of Städler and Bühlmann's Table 2: each model, by the share missing.
PUBLISHED = {
    0.1: (0.539, 0.785, 0.414, 0.382),
    0.2: (0.615, 0.796, 0.420, 0.404),
    0.3: (0.688, 0.805, 0.439, 0.432),
}
# Options of `impute`, or None to leave the gaps to `run`; then options of `run`.
Way = tuple[dict | None, dict]
WAYS: dict[str, Way] = {
    "--missing impute": (None, {}),
    "impute --method mean": ({"method": "mean"}, {}),
}


def with_gaps(
    values: np.ndarray, rng: np.random.Generator, share: float | np.ndarray = 0.1
) -> np.ndarray:
    return np.where(rng.random(values.shape) < share, np.nan, values)


def nrmse(found: np.ndarray, truth: np.ndarray, gapped: np.ndarray) -> float:
    gaps = np.isnan(gapped)
    return float(np.sqrt(np.mean((found - truth)[gaps] ** 2) / truth[gaps].var()))


def expression_of(cohort: Path) -> Expression:
    file = ExpressionFile(cohort / "expression.bed.gz")
    return file.read({name: column for column, name in enumerate(file.samples)})


def paper(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    """Table 2, whose authors give each run the penalty that suits the truth best."""

    def block(size: int) -> np.ndarray:
        return 0.9 + 0.1 * np.eye(size)

    covariances = [
        block_diag(*[block(2)] * 25),
        block_diag(np.eye(50), toeplitz(0.9 ** np.arange(50))),
        block_diag(*map(block, range(1, 11))),
        toeplitz(0.9 ** np.arange(500)),
    ]
    rows = []
    with Pool(1) as pool:
        for share, (model, covariance) in product(PUBLISHED, enumerate(covariances)):
            rng, errors, genes = np.random.default_rng(model + 1), [], np.arange(len(covariance))
            for _ in range(50 if len(genes) <= 100 else 10):
                truth = np.linalg.cholesky(covariance) @ rng.standard_normal((len(genes), 50))
                gapped = with_gaps(truth, rng, share)
                panel, tuned = standardise(gapped), gapped.copy()
                penalties = [value for value in misspalasso.ladder(panel) if value > 0.03]
                path = misspalasso.fills(panel, genes, penalties, pool)
                best = min(nrmse(panel.centre + panel.scale * y, truth, gapped) for y in path)
                if share == 0.1:  # the others stay NaN, to save time
                    complete(tuned, genes, ImputeSettings(method="misspalasso"), 0, pool)
                errors.append((best, nrmse(tuned, truth, gapped)))
            best, own = np.mean(errors, axis=0)
            spread = np.std(errors, axis=0, ddof=1)[0] / np.sqrt(len(errors))
            rows.append(
                {"missing": share, "model": model + 1, "paper": PUBLISHED[share][model]}
                | {"best penalty": best, "own tuning": own, "standard error": spread}
            )
    return rows


def low_rank(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    """FRAA on 1,000 genes x 100 samples of exactly low rank, which it is not told."""
    rows = []
    with Pool(1) as pool:
        for rank in (2, 5, 15):
            rng = np.random.default_rng(rank)
            truth = rng.standard_normal((1000, rank)) @ rng.standard_normal((rank, 100))
            found = with_gaps(truth, rng)
            panel = standardise(found + rng.standard_normal(found.shape))
            steps = fraa.steps(panel.values, panel.missing, rank, pool)
            objectives = np.array([next(steps) for _ in range(50)])
            report = complete(found, np.arange(1000), ImputeSettings(method="fraa"), 0, pool)
            rows.append(
                {
                    "rank": rank,
                    "rank chosen": report["rank"],
                    "largest error": f"{abs(found - truth).max():.0e}",
                    "largest relative rise, with noise": (
                        f"{max(0, (np.diff(objectives) / objectives[1:]).max()):.0e}"
                    ),
                }
            )
    return rows


def call(cohort: Path, expression: Path, folder: Path, options: dict) -> pd.DataFrame:
    """Each tested gene's truth and p-value, with its statistics at one variant: its own causal
    one, or for a bystander that of the next gene."""
    out = plainqtl.run(
        **cohort_files(cohort) | {"expression": expression},
        out=folder / "results",
        **{"missing": "impute", "null_samples": 1000, "overwrite": True} | options,
    )
    truth = pd.read_table(cohort / "truth.tsv", keep_default_na=False)
    truth["pos"] = truth.causal_pos.where(truth.kind != "bystander", truth.causal_pos.shift(-1))
    genes = pd.read_parquet(out / "genes.parquet", columns=["phenotype_id", "pval_beta", "qval"])
    pairs = pd.read_parquet(
        out / "pairs.parquet", columns=["phenotype_id", "pos", "slope", "slope_se"]
    )
    return truth.merge(genes.dropna()).merge(pairs, how="left").set_index("phenotype_id")


def compare(
    cohorts: list[Path], folder: Path, ways: dict[str, Way], uneven: bool = False
) -> list[dict]:
    """eGenes and error rates over all cohorts, with the gaps filled in each way."""
    tables: dict[str, list[pd.DataFrame]] = {}
    for seed, cohort in enumerate(cohorts):
        data, rng, gapped = expression_of(cohort), np.random.default_rng(seed), folder / "gaps.gz"
        shares = np.maximum(0, rng.uniform(-0.33, 0.5, (len(data.values), 1))) if uneven else 0.1
        values = with_gaps(data.values, rng, shares)
        write_expression(gapped, replace(data, values=values))
        whole = call(cohort, cohort / "expression.bed.gz", folder, {})
        gaps = pd.Series(np.isnan(values).mean(axis=1), data.genes.phenotype_id)
        found = {"nothing missing": whole}
        for name, (filling, calling) in ways.items():
            source = gapped
            if filling is not None:
                out = folder / "filled.gz"
                source = plainqtl.impute(expression=gapped, out=out, overwrite=True, **filling)
            found[name] = call(cohort, source, folder, calling)
        for name, genes in found.items():
            known = pd.DataFrame({"whole_slope": whole.slope, "gaps": gaps})
            tables.setdefault(name, []).append(genes.join(known))
    return [{"expression": name} | score(pd.concat(parts)) for name, parts in tables.items()]


def score(genes: pd.DataFrame) -> dict:
    called = genes.kind[genes.qval <= 0.05]
    null, bystanders, real = (genes[genes.kind == kind] for kind in ("null", "bystander", "egene"))
    real, gappy = real.dropna(), null.pval_beta[null.gaps > 0.3]
    row = {
        "true eGenes": (called == "egene").sum(),
        "false share": (called != "egene").mean(),
        "null < 0.05": (null.pval_beta < 0.05).mean(),
        "null < 0.01": (null.pval_beta < 0.01).mean(),
        "bystanders": len(bystanders),
        "their p < 0.05": (bystanders.pval_beta < 0.05).mean(),
        "their mean t": (bystanders.slope / bystanders.slope_se).mean(),
        "slope ratio": real.slope @ real.whole_slope / (real.whole_slope @ real.whole_slope),
    }
    if len(gappy):
        row |= {"null, over 30% missing": len(gappy)}
        row |= {f"these < {level}": (gappy < level).mean() for level in (0.05, 0.01)}
    return row


def simulated(folder: Path, seeds: int, **shape: float) -> list[Path]:
    return [plainqtl.simulate(out=folder / str(seed), seed=seed, **shape) for seed in range(seeds)]


def tissue(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    shape = {"samples": 300, "genes": 8000, "chromosomes": 20, "variants": 2000}
    ways = WAYS | {"impute --method knn": ({"method": "knn"}, {})}
    return compare(arguments.cohort or simulated(folder, 1, **shape), folder, ways)


def small_panel(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    """Few genes for the samples, where each neighbour weighs most."""
    cohorts = simulated(folder, 8, samples=300, genes=660, chromosomes=11, variants=1000)
    return compare(cohorts, folder, WAYS | {"impute": ({}, {})})


def uneven_gaps(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    """Two genes in five are whole, and the rest lack up to half of their values."""
    shape = {"samples": 130, "genes": 6000, "chromosomes": 10, "variants": 2000, "rare": 0.3}
    return compare(simulated(folder, 2, **shape), folder, WAYS, uneven=True)


def speed(folder: Path, arguments: argparse.Namespace) -> list[dict]:
    """Seconds to tune and fill, without reading and writing, and the error of the result."""
    rows = []
    for (samples, genes), methods in {
        (100, 1000): ["auto"],
        (100, 2000): ["misspalasso"],
        (670, 20_000): ["mean", "conditional", "knn", "auto"],
    }.items():
        shape = SimulationSettings(samples=samples, genes=genes)
        truth = SimulatedCohort(shape, 0).values
        gapped = with_gaps(truth, np.random.default_rng(0))
        for method in methods:
            found, began = gapped.copy(), time.perf_counter()
            with Pool() as pool:
                report = complete(found, np.zeros(genes), ImputeSettings(method=method), 0, pool)
            seconds = round(time.perf_counter() - began, 1)
            rows.append(
                {"samples": samples, "genes": genes, "method": method, "used": report["method"]}
                | {"seconds": seconds, "error": nrmse(found, truth, gapped)}
            )
    return rows


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (paper, low_rank, tissue, small_panel, uneven_gaps, speed)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}. Default: all.")
    parser.add_argument(
        "--cohort",
        type=Path,
        action="append",
        help="For `tissue`: a folder laid out like those of `plainqtl simulate`. May be repeated.",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"unknown part: {', '.join(unknown)}")
    logging.getLogger("plainqtl").setLevel(logging.ERROR)
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            table = pd.DataFrame(PARTS[name](Path(folder), arguments))
        print(f"\n{name}\n{table.round(3).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    main()
