"""From LeafCutter's counts to a table of introns, ready to be written."""

from pathlib import Path

import numpy as np

from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.normalization.splicing import host_genes, normalised_shares
from plainqtl.runtime.log import log
from plainqtl.tables.annotation import read_annotation
from plainqtl.tables.counts import check_libraries
from plainqtl.tables.expression import Expression
from plainqtl.tables.leafcutter import IntronFile
from plainqtl.tables.sites import Site


def of_introns(
    file: IntronFile, columns: dict[str, int], genes: Path | None, limits: NormalizeSettings
) -> tuple[Expression, dict[str, Site]]:
    annotation = read_annotation(genes) if genes else {}
    introns, reads, totals = file.read(list(columns.values()))
    check_libraries(reads.sum(axis=0), np.array(list(columns)), file.path, limits.cells is None)
    kept, scores = normalised_shares(reads, totals, limits, file.path)
    introns = introns[kept].reset_index(drop=True)
    order = introns.phenotype_id.argsort().to_numpy()
    introns = introns.iloc[order]
    sites = host_genes(introns, annotation, genes) if genes else {}
    log.info("To judge each cluster as a whole, give `plainqtl run` --phenotype-groups leafcutter.")
    table = introns.rename(columns={"cluster": "bed_group"})
    return Expression(table, list(columns), scores[order]), sites
