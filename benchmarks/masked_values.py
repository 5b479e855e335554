"""Real expression with values taken out: each method's error and time, and what `auto` picks."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import Findings, Setup
from plainqtl.errors import InputError
from plainqtl.imputation.complete import METHODS, complete
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.runtime.pool import Pool

FILES = {
    "yeast": "data/yeast/expression.ethanol.bed.gz",
    "HapMap": "data/hapmap/background.bed.gz",
}
DRAWS = {None: 1, 200: 2, 20: 8}  # by the number of genes drawn; None is all
MOST_REGRET = 1.03  # the error of `auto`, over that of the best method


def _at_random(genes: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    return rng.random((genes, samples)) < 0.1


def _in_batches(genes: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Five sets of genes, each missing in another tenth of the samples."""
    return rng.integers(5, size=(genes, 1)) == rng.permutation(samples) % 10


def _on_two_platforms(genes: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """30% of the samples lack the same 70% of the genes."""
    lacking = rng.permutation(genes) < 0.7 * genes
    return lacking[:, None] & (rng.permutation(samples) < 0.3 * samples)


MASKS: dict[str, Callable[[int, int, np.random.Generator], np.ndarray]] = {
    "random": _at_random,
    "batches": _in_batches,
    "platforms": _on_two_platforms,
}


class _Outcome(NamedTuple):
    error: float  # root mean squared, in standard deviations of each gene; NaN if refused
    seconds: float  # of CPU, tuning included
    used: str
    expected: float  # the error that the trial reported


def _fill(truth: np.ndarray, gaps: np.ndarray, method: str, pool: Pool) -> _Outcome:
    values = np.where(gaps, np.nan, truth)
    start = time.process_time()
    try:
        report = complete(values, np.zeros(len(truth)), ImputeSettings(method=method), 0, pool)
    except InputError:
        return _Outcome(np.nan, np.nan, method, np.nan)
    seconds = time.process_time() - start
    errors = (values - truth) / truth.std(axis=1, keepdims=True)
    error = np.sqrt(np.mean(errors[gaps] ** 2))
    return _Outcome(error, seconds, report["method"], report.get("error", np.nan))


def _report(findings: Findings, name: str, outcomes: dict[str, list[_Outcome]]) -> None:
    errors, cells = {}, {}
    for method, own in outcomes.items():
        errors[method] = np.mean([outcome.error for outcome in own])
        seconds = np.mean([outcome.seconds for outcome in own])
        cells[method] = "refused" if np.isnan(seconds) else f"{errors[method]:.3f} ({seconds:.1f})"
    cells["auto used"] = ", ".join(sorted({outcome.used for outcome in outcomes["auto"]}))
    cells["auto expected"] = f"{np.mean([outcome.expected for outcome in outcomes['auto']]):.3f}"
    findings.add(name, cells, errors["auto"] <= MOST_REGRET * np.nanmin(list(errors.values())))


def masked(findings: Findings, setup: Setup) -> None:
    """Each cell is the error, and in brackets the CPU seconds."""
    rng = np.random.default_rng(0)
    tables = {name: pd.read_table(setup.reference(file)) for name, file in FILES.items()}
    with Pool(1) as pool:
        small = tables["yeast"].iloc[:20, 4:].to_numpy(float)
        for method in METHODS:  # so that compiling is not timed
            _fill(small, _at_random(*small.shape, rng), method, pool)
        for size, draws in DRAWS.items():
            for name, table in tables.items():
                whole = table.iloc[:, 4:].to_numpy(float)
                for pattern, mask in MASKS.items():
                    outcomes: dict[str, list[_Outcome]] = {key: [] for key in [*METHODS, "auto"]}
                    for _ in range(draws):
                        truth = whole[rng.permutation(len(whole))[:size]]
                        gaps = mask(*truth.shape, rng)
                        for method, own in outcomes.items():
                            own.append(_fill(truth, gaps, method, pool))
                    _report(findings, f"{name}, {len(truth):,} genes, {pattern}", outcomes)
