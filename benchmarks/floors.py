"""Where one chromosome's scan spends its time on one thread, and the least that stages need."""

import json
import os
import pkgutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

import plainqtl
from benchmarks.cohorts import TISSUE
from benchmarks.common import Findings
from plainqtl.genotypes.lines import BgzfFile
from plainqtl.products import simd
from plainqtl.products.operands import WIDTH
from plainqtl.products.plan import steps_needed
from plainqtl.runtime.aligned import aligned_zeros
from plainqtl.runtime.pool import Pool
from plainqtl.store.fit_file import read_fit

PARSE, FILTER, PLAN, BUILD = "parse", "filter", "rewrite variants as differences", "build each Λ"
READ, NULL, FORMS, WRITE = "decompress", "null maxima", "x′Λx", "write the pairs"
STAGES = {
    READ: "plainqtl.genotypes.lines.TextFile._cut",
    PARSE: "plainqtl.genotypes.vcf_kernels.read_records",
    FILTER: "plainqtl.variants.screening.Screen.__call__",
    PLAN: "plainqtl.scan.block.Products",
    BUILD: "plainqtl.scan.targets.TargetBuilder.build",
    NULL: "plainqtl.products.kernels.reduce_narrow",
    FORMS: "plainqtl.products.kernels.quadratic_forms",
    "fit the nulls": "plainqtl.analyses.cis.null_scanner.NullScanner.on_windows",
    "statistics and p-values": "plainqtl.analyses.cis.pair_scan.PairScanner.on_windows",
    WRITE: "plainqtl.store.coded_writer.CodedWriter.write",
    "pick significant pairs": "plainqtl.analyses.cis.analysis._write_significant_pairs",
}


def _seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def _terms(stage: str, arguments: tuple[Any, ...]) -> int:
    """The rows of a tile that one call of a kernel adds up."""
    if stage == NULL:
        plan, _, order, _, tiles, *_ = arguments
        return int(np.diff(plan.starts)[order].sum()) * len(tiles)
    plan, start, stop, firsts, *_ = arguments
    order = steps_needed(plan, start, stop)
    return int((plan.starts[1:][order] - firsts[:, order].astype(np.int64)).sum())


@numba.njit
def _add_rows(table: np.ndarray, rows: np.ndarray) -> None:
    total = simd.zeros(table)
    for row in rows:
        total = simd.add(total, simd.load(table, row * WIDTH))
    simd.store(table, 0, total)


def _seconds_per_row() -> float:
    """To add a random row of a tile, in one endless loop: the speed of the cache."""
    table = aligned_zeros((TISSUE["samples"], WIDTH), np.float32)
    rows = np.random.default_rng(0).integers(len(table), size=1 << 22, dtype=np.int32)
    return min(_seconds(lambda: _add_rows(table, rows)) for _ in range(5)) / len(rows)


def _seconds_to_copy(samples: int, results: Path) -> float:
    """One pass over the tested variants' dosages."""
    variants = json.loads((results / "summary.json").read_text())["variants"]["tested"]
    block = np.ones((4096, samples), np.float32)
    other = block.copy()
    return min(_seconds(lambda: np.copyto(other, block)) for _ in range(5)) * variants / len(block)


def floors(findings: Findings, files: dict[str, Path], work: Path) -> None:
    fit = plainqtl.fit_covariates(out=work / "fit.parquet", overwrite=True, **files)
    spent: Counter[str] = Counter()
    terms: Counter[str] = Counter()

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments, **options)
            spent[stage] += time.perf_counter() - start
            terms[stage] += _terms(stage, arguments) if stage in (NULL, FORMS) else 0
            return result

        return call

    out, scan = work / "floors", {"genotypes": files["genotypes"], "fit": fit, "threads": 1}
    plainqtl.run(out=out, overwrite=True, **scan)  # loads the kernels
    with ExitStack() as patches:
        for stage, name in STAGES.items():
            patches.enter_context(patch(name, timed(stage, pkgutil.resolve_name(name))))
        total = _seconds(lambda: plainqtl.run(out=out, overwrite=True, **scan))

    square = np.ones((2048, 2048), np.float32)
    with Pool(1):
        peak = 2048**3 / min(_seconds(lambda: square @ square) for _ in range(5))
    pairs = (out / "pairs.parquet/part-00000.parquet").read_bytes()
    with (out / "copy").open("wb", buffering=0) as copy:
        least = {WRITE: _seconds(lambda: (copy.write(pairs), os.fsync(copy.fileno())))}
    least[READ] = _seconds(lambda: all(BgzfFile(files["genotypes"]).chunks(0)))
    least |= {stage: terms[stage] * _seconds_per_row() for stage in (NULL, FORMS)}
    stored = read_fit(fit)
    samples, inverted = stored.samples, stored.confounders.covariance.variances
    least[BUILD] = len(inverted) * len(samples) ** 3 / 3 / (peak / 2)  # in float64
    least[PARSE] = least[FILTER] = least[PLAN] = _seconds_to_copy(len(samples), out)
    spent["the rest"] = total - spent.total()
    for stage in (*STAGES, "the rest"):
        findings.add(stage, {"seconds": spent[stage], "floor": least.get(stage, "")})
