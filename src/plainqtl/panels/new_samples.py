"""Read the new samples of `impute --panel`. The model has the positions, so a matrix will do."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.tables.bed_layout import NotBed
from plainqtl.tables.counts import MatrixLayout
from plainqtl.tables.expression import Expression
from plainqtl.tables.matrix import open_expression
from plainqtl.tables.samples import chosen_columns
from plainqtl.tables.settings import SampleSettings
from plainqtl.tables.table import Table


def read_new_samples(path: Path, selection: SampleSettings) -> Expression:
    """In the file's order. The genes of a plain matrix have only their ids."""
    try:
        file = open_expression(path, None)
    except NotBed:
        return _read_matrix(path, selection)
    return file.read(chosen_columns(file.samples, selection, path))


def _read_matrix(path: Path, selection: SampleSettings) -> Expression:
    table = Table(path)
    layout = MatrixLayout.of(table)
    columns = chosen_columns(layout.samples, selection, path)
    found = layout.read(table, columns.values())
    (ids,) = found.texts
    values = np.where(np.isinf(found.numbers), np.nan, found.numbers)
    return Expression(pd.DataFrame({"phenotype_id": ids}), list(columns), values)
