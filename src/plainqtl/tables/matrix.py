"""Expression as a plain genes x samples matrix, whose positions come from an annotation."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.annotation import choose_sites, match_genes
from plainqtl.tables.bed_layout import NotBed
from plainqtl.tables.bed_parts import BedParts, is_pattern
from plainqtl.tables.counts import MatrixLayout
from plainqtl.tables.expression import GENE_COLUMNS, Expression, ExpressionFile
from plainqtl.tables.gene_names import Annotation
from plainqtl.tables.leafcutter import IntronFile
from plainqtl.tables.strays import check_expression_columns
from plainqtl.tables.table import Table


def open_expression(
    path: Path, annotation: Annotation | None
) -> "ExpressionFile | BedParts | MatrixFile":
    if is_pattern(path):
        return BedParts(path)
    try:
        return ExpressionFile(path)
    except NotBed:
        if IntronFile.of(path):
            raise InputError(
                f"{path} holds LeafCutter's reads. Give it to `plainqtl normalize --counts` first."
            ) from None
        if annotation is None or not annotation.asked_for:
            raise
    return MatrixFile(path, annotation)


class MatrixFile:
    """Read as an `ExpressionFile` is. Each gene is placed at its TSS, as `normalize` does."""

    def __init__(self, path: Path, annotation: Annotation) -> None:
        self.path = path
        self._annotation = annotation
        self._table = Table(path)
        self._layout = MatrixLayout.of(self._table)
        self.samples = self._layout.samples

    def read(self, columns: dict[str, int]) -> Expression:
        found = self._layout.read(self._table, columns.values())
        (ids,) = found.texts
        source = self._annotation.path
        annotated = match_genes(ids, self._annotation.sites, source)
        if lost := [name for name in ids if name not in annotated]:
            log.warning(f"{len(lost):,} genes are not in {source} and are left out: {some(lost)}.")
        sites = choose_sites(annotated, source)
        if not sites:
            raise InputError(f"{source} gives none of the genes of {self.path} a TSS.")
        rows = sorted((row for row, name in enumerate(ids) if name in sites), key=ids.__getitem__)
        places = [(ids[row], sites[ids[row]]) for row in rows]
        genes = pd.DataFrame(
            [(name, site.chrom, site.tss - 1, site.tss, site.strand, "") for name, site in places],
            columns=GENE_COLUMNS,
        )
        values = found.numbers[rows]
        headings = [self.samples[column] for column in columns.values()]
        check_expression_columns(values, headings, genes, self.path)
        values[np.isinf(values)] = np.nan
        return Expression(genes, list(columns), values)
