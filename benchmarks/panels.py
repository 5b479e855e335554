"""Checks of `select-panel` and `impute --panel`."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.common import Findings, Setup
from benchmarks.process import measure
from plainqtl.store.parquet import read_record

_YEAST = "data/yeast/expression.glucose.bed.gz"
_HAPMAP = "data/hapmap/background.bed.gz"
_METHODS = ("rge", "sr", "lwa")
# Of an independent implementation: the held-out error of each method, and the cv_error of rge.
_EXPECTED = {
    (_YEAST, 10): (0.603, 0.696, 0.703, 0.574),
    (_YEAST, 25): (0.500, 0.567, 0.652, 0.481),
    (_YEAST, 100): (0.418, 0.437, 0.632, 0.410),
    (_HAPMAP, 10): (0.631, 0.708, 0.673, 0.634),
    (_HAPMAP, 25): (0.567, 0.615, 0.635, 0.584),
    (_HAPMAP, 100): (0.523, 0.516, 0.643, 0.541),
}
_AGREEMENT = 0.005
_LEAD = 4  # columns of a BED before its samples


def held_out_errors(findings: Findings, setup: Setup) -> None:
    """Every fifth sample is held out of both commands."""
    for (name, size), (*expected, expected_cv) in _EXPECTED.items():
        bed = pd.read_table(setup.reference(name))
        bed.index = pd.Index(bed.iloc[:, 3].to_numpy())
        held = sorted(bed.columns[_LEAD:])[::5]
        for method, target in zip(_METHODS, expected, strict=True):
            cells = _one_panel(bed, held, method, size, setup.work / "panel")
            met = abs(cells["error"] - target) <= _AGREEMENT
            if method == "rge":
                met &= abs(cells["cv_error"] - expected_cv) <= _AGREEMENT
            findings.add(
                f"{Path(name).parent.name}, {size}, {method}", cells | {"expected": target}, met
            )


def _one_panel(
    bed: pd.DataFrame, held: list[str], method: str, size: int, out: Path
) -> dict[str, float | None]:
    training = bed.drop(columns=held)
    started = time.process_time()
    options = {"overwrite": True, "quiet": True}
    plainqtl.select_panel(
        expression=training.reset_index(drop=True), size=size, method=method, out=out, **options
    )
    seconds = time.process_time() - started
    panel = pd.read_parquet(out / "panel.parquet")
    new = bed.loc[panel.phenotype_id, [*bed.columns[:_LEAD], *held]].reset_index(drop=True)
    full = plainqtl.impute(expression=new, panel=out, out=out / "full.bed", **options)

    others = bed.index.difference(panel.phenotype_id)
    truth, known = bed.loc[others, held], training.loc[others].iloc[:, _LEAD:]
    wrong = pd.read_table(full, skiprows=1, index_col="gene_id").loc[others, held] - truth
    deviations = known.std(axis=1, ddof=0)
    squares = np.square(wrong.div(deviations, axis=0)).to_numpy().sum()
    total = np.square(truth.sub(known.mean(axis=1), axis=0).div(deviations, axis=0))
    expected = pd.read_parquet(out / "full.errors.parquet").set_index("phenotype_id")
    covered = wrong.abs().le(1.96 * expected.expected_error[others], axis=0)
    last = panel.iloc[-1]
    return {
        "error": squares / total.to_numpy().sum(),
        "cv_error": last.cv_error,
        "of random genes": last.cv_error_random,
        "of the most variable": last.cv_error_variance,
        "δ": read_record(out / "panel.parquet").details["delta"],
        "covered": covered.to_numpy().mean(),
        "CPU, s": seconds,
    }


def speed(findings: Findings, expression: Path, work: Path) -> None:
    usage = measure(
        "select-panel", expression=expression, size=100, out=work / "panel", overwrite=True
    )
    findings.add(
        "100 genes of the tissue", usage.cells(), usage.seconds <= 120 and usage.peak_gb <= 2
    )
