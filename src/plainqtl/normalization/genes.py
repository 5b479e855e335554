"""From the read counts of genes to their expression."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.runtime.log import log
from plainqtl.stats.tmm import log_cpm, tmm_factors
from plainqtl.stats.transforms import rank_normal
from plainqtl.tables.annotation import choose_sites, match_genes, read_annotation
from plainqtl.tables.counts import CountFile, check_counts
from plainqtl.tables.expression import GENE_COLUMNS, Expression
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.sites import Site


def of_genes(
    file: CountFile,
    columns: dict[str, int],
    genes: Path,
    abundances: CountFile | None,
    limits: NormalizeSettings,
) -> tuple[Expression, dict[str, Site]]:
    annotation = read_annotation(genes)
    ids, values = file.read(list(columns.values()), counts=True)
    annotated = match_genes(ids, annotation, genes)
    check_counts(values, np.array(list(columns)), file.path, even=limits.cells is None)
    scale = values.sum(axis=0) * tmm_factors(values)

    kept = limits.is_often(values >= limits.min_reads)
    if abundances:
        kept &= limits.is_often(_read_tpm(abundances, file, columns, ids) >= limits.min_tpm)
    expressed = [ids[row] for row in np.flatnonzero(kept)]
    if lost := [name for name in expressed if name not in annotated]:
        log.warning(
            "%d expressed genes are not in %s and are left out: %s.", len(lost), genes, some(lost)
        )
    needed = {name: annotated[name] for name in expressed if name in annotated}
    sites = choose_sites(needed, genes)
    rows = [row for row, name in enumerate(ids) if name in sites]
    log.info(
        "Of %d genes, %d are not in the annotation and %d are barely expressed; %d are kept.",
        len(ids), len(ids) - len(annotated), len(annotated) - len(needed), len(rows),
    )  # fmt: skip
    if not rows:
        raise InputError(
            f"{file.path}: no annotated gene passes the filters. Are these read counts?"
        )
    table = pd.DataFrame(
        [
            (name, site.chrom, site.tss - 1, site.tss, site.strand, name)
            for name, site in sites.items()
        ],
        columns=GENE_COLUMNS,
    )
    if limits.transform == "log-cpm":
        normalised = log_cpm(values[rows], scale)
    else:
        normalised = rank_normal(values[rows] / scale)
    return Expression(table, list(columns), normalised), sites


def _read_tpm(
    file: CountFile, counts: CountFile, columns: dict[str, int], ids: list[str]
) -> np.ndarray:
    """TPM of the counts' samples and genes, in their order."""
    column = {name: index for index, name in enumerate(file.samples)}
    names = [counts.samples[index] for index in columns.values()]
    if absent := [name for name in names if name not in column]:
        raise InputError(
            f"{file.path} lacks {len(absent)} samples of {counts.path}: {some(absent)}. "
            f"Its own are {some(file.samples, 3)}. Name them alike in both files."
        )
    own_ids, values = file.read([column[name] for name in names], counts=False)
    index = GeneIndex(own_ids)
    row_of = {name: row for row, name in enumerate(own_ids)}
    rows = np.full(len(ids), -1)
    for row, name in enumerate(ids):
        partners = index.find(name)
        if len(partners) > 1:
            raise InputError(
                f"{file.path} has {some(partners)}, and any could be gene {name} of "
                f"{counts.path}. Use the same ids in both files."
            )
        if partners:
            rows[row] = row_of[partners[0]]
    if absent := [ids[i] for i in np.flatnonzero(rows < 0)]:
        if len(absent) == len(ids):
            raise InputError(
                f"{file.path} and {counts.path} share no gene. Use files of one release."
            )
        log.warning(
            "%d genes are not in %s and fail its filter: %s.", len(absent), file.path, some(absent)
        )
    return np.where(rows[:, None] < 0, -1, values[rows])
