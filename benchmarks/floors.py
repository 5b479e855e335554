"""Where one chromosome's scan spends its time on one thread, and the least that stages need."""

import os
import pkgutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import plainqtl
from benchmarks.common import Findings
from plainqtl.genotypes.lines import BgzfFile
from plainqtl.products.operands import WIDTH
from plainqtl.runtime.pool import Pool

READ, NULL, FORMS, WRITE = "decompress", "null maxima", "x′Λx", "write the pairs"
STAGES = {
    READ: "plainqtl.genotypes.lines.TextFile._cut",
    "parse": "plainqtl.genotypes.vcf_kernels.read_records",
    "filter": "plainqtl.variants.screening.Screen.__call__",
    "rewrite variants as differences": "plainqtl.scan.block.Products",
    "build each Λ": "plainqtl.scan.targets.TargetBuilder.build",
    NULL: "plainqtl.products.kernels.reduce_planned",
    FORMS: "plainqtl.products.kernels.quadratic_forms",
    "fit the nulls": "plainqtl.analyses.cis.null_scanner.NullScanner.on_windows",
    "statistics and p-values": "plainqtl.analyses.cis.pair_scan.PairScanner.on_windows",
    WRITE: "pyarrow.parquet.ParquetWriter.write_table",
    "pick significant pairs": "plainqtl.analyses.cis.analysis._write_significant_pairs",
}


def _seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def _terms(stage: str, arguments: tuple[Any, ...]) -> int:
    """The rows of a tile that one call of a kernel adds up."""
    plan, order = arguments[:2]
    if stage == NULL:
        return int(np.diff(plan.starts)[order].sum()) * len(arguments[5])
    return int((arguments[2][:, order].astype(np.int64) - plan.starts[order]).sum())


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
    least |= {stage: terms[stage] * WIDTH / peak for stage in (NULL, FORMS)}
    spent["the rest"] = total - spent.total()
    for stage in (*STAGES, "the rest"):
        findings.add(stage, {"seconds": spent[stage], "floor": least.get(stage, "")})
