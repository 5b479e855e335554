"""The number of cells behind each sample of a pseudobulk: a filter, and then a covariate."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.gene_names import beside_bed
from plainqtl.tables.headings import plain
from plainqtl.tables.numbers import NumberReader
from plainqtl.tables.samples import SampleNames, near_match
from plainqtl.tables.settings import CovariateSettings

HEADINGS = ("ID", "log_cells")
_CELLS = re.compile(r"(psbulk_)?(n_?|num_|number_of_)?cells|cell_(count|number)s?")


def read_cells(path: Path, samples: list[str]) -> np.ndarray:
    """Of these samples, from the table's only column of values or the one headed like n_cells."""
    names = SampleNames({}, dict(zip(samples, samples, strict=True)))
    file = read_covariate_file(path, samples, names, header_optional=True)
    if absent := sorted(set(samples).difference(file.samples)):
        raise InputError(
            f"{path} lacks {len(absent)} samples of the counts: {some(absent)}. Add them, or leave "
            f"them out with --samples.{near_match(absent, file.samples)}"
        )
    rows = [row for row, name in enumerate(file.names) if _CELLS.fullmatch(plain(name))]
    if len(file.names) != 1 and len(rows) != 1:
        raise InputError(
            f"{path} has {some(file.names) or 'nothing'} beside the samples' ids. Call the column "
            "with the cells n_cells."
        )
    rows = rows or [0]
    file = replace(file, names=["cells"], cells=file.cells[rows], labels=set(), categories=set())
    file = replace(file, numbers=NumberReader(dots_may_group=True))  # 1.000 may be a thousand
    found = encode_covariates([file], samples, CovariateSettings())
    cells = found.values[0]
    is_count = (cells >= 0) & (cells % 1 == 0)
    if found.names != ["cells"] or not cells.any():  # they are words, or all zero
        is_count[:] = False
    if not is_count.all():
        sample = samples[is_count.argmin()]
        written = file.cells[0, file.samples.index(sample)]
        raise InputError(f"{path}: sample {sample} has {written!r}, which is no number of cells.")
    return cells


def with_enough_cells(cells: pd.Series, fewest: int, path: Path) -> pd.Series:
    if len(few := cells[cells < fewest]):
        log.warning(
            f"{len(few):,} of {len(cells):,} samples have fewer than {fewest} cells in {path}, and "
            f"are left out: {some(few.index)}."
        )
    return cells[cells >= fewest]


def covariate_beside(expression: Path) -> Path:
    return beside_bed(expression, "log_cells.tsv")


def write_covariate(path: Path, cells: pd.Series) -> None:
    np.log(cells).rename(HEADINGS[1]).to_csv(path, sep="\t", index_label=HEADINGS[0])
