"""`normalize`: from read counts to an expression BED, by GTEx's recipe or from LeafCutter."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from plainqtl.errors import InputError, UsageError, some
from plainqtl.normalization.cells import HEADINGS as CELL_HEADINGS
from plainqtl.normalization.cells import (
    covariate_beside,
    read_cells,
    with_enough_cells,
    write_covariate,
)
from plainqtl.normalization.genes import of_genes
from plainqtl.normalization.introns import of_introns
from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.options import NORMALIZE_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.single_file import has_our_headings, publish_expression, require_recognised
from plainqtl.public import public
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, TableLike, as_path, as_paths
from plainqtl.store.replacing import by_content
from plainqtl.store.signatures import starts_with
from plainqtl.tables.counts import CountFile
from plainqtl.tables.gene_names import COMPANION_HEADINGS, companion_of, write_companion
from plainqtl.tables.leafcutter import IntronFile
from plainqtl.tables.samples import gtex_donors, name_samples, read_sample_map
from plainqtl.tables.settings import SampleSettings


@public(NORMALIZE_OPTIONS)
def normalize(
    *,
    counts: TableLike,
    out: PathLike,
    genes: TableLike | None = None,
    tpm: TableLike | None = None,
    **options: Any,
) -> Path:
    """Write TMM-scaled, transformed expression as a BED, and return its path.

    It is bgzipped and indexed if `out` ends in .gz or .bgz, and plain text otherwise. The genes'
    names and strands go into a table beside it, which `run` finds by itself. LeafCutter's counts
    give each intron's share of its cluster, and need no `genes`.
    """
    inputs = [as_path(counts), *as_paths(genes), *as_paths(tpm)]
    with start(Options(options, NORMALIZE_OPTIONS), out, inputs, folder=False) as job:
        require_recognised(job, has_our_headings)
        limits = job.options[NormalizeSettings]
        file = IntronFile.of(as_path(counts)) or CountFile(as_path(counts))
        _warn_of_unused_flags(job.options, has_tpm=tpm is not None)
        columns = _choose_samples(file, job.options)
        beside = []
        if limits.cells:
            columns = _filter_by_cells(limits.cells, file, columns, job)
            beside.append(covariate_beside(job.staged))
        if len(columns) < 2:
            raise InputError(f"{file.path}: normalising needs at least two samples.")
        annotation = None if genes is None else as_path(genes)
        if isinstance(file, IntronFile):
            if tpm is not None or limits.transform != "rank-normal":
                raise UsageError("--tpm and --transform are not for LeafCutter's counts.")
            expression, sites = of_introns(file, columns, annotation, limits)
        elif annotation is None:
            raise UsageError("--genes is required, to place the counted genes.")
        else:
            abundances = None if tpm is None else CountFile(as_path(tpm))
            expression, sites = of_genes(file, columns, annotation, abundances, limits)
        if limits.layout != "qtltools":
            expression = replace(expression, genes=expression.genes.drop(columns="bed_group"))
        _claim_companion(job)
        if sites:
            write_companion(companion_of(job.staged), sites)
            beside.append(companion_of(job.staged))
        publish_expression(expression, job, beside=beside)
    if limits.cells:
        log.info(f"Give `plainqtl run` --covariates {covariate_beside(Path(out))} too.")
    return Path(out)


def _warn_of_unused_flags(options: Options, has_tpm: bool) -> None:
    limits = options[NormalizeSettings]
    if not has_tpm:
        options.warn_unused("min_tpm", because="without --tpm")
    if limits.cells is None:
        options.warn_unused("min_cells", because="without --cells")
    if options[SampleSettings].sample_map is not None and limits.keep_sample_ids:
        options.warn_unused("keep_sample_ids", because="with --sample-map")


def _filter_by_cells(
    path: Path, file: CountFile | IntronFile, columns: dict[str, int], job: Job
) -> dict[str, int]:
    """The table names the samples as the counts do. The covariate names them as the BED will."""
    numbers = read_cells(path, [file.samples[column] for column in columns.values()])
    fewest = job.options[NormalizeSettings].min_cells
    cells = with_enough_cells(pd.Series(numbers, list(columns)), fewest, path)
    made = covariate_beside(job.staged)
    write_covariate(made, cells)
    is_ours = starts_with("\t".join(CELL_HEADINGS).encode() + b"\n")  # users add columns to it
    job.space.claim(by_content(covariate_beside(job.space.out), is_ours, made))
    return {name: columns[name] for name in cells.index}


def _claim_companion(job: Job) -> None:
    """The table of genes goes with its BED, as an index does."""
    is_ours = starts_with("\t".join(COMPANION_HEADINGS).encode())
    job.space.claim(replace(by_content(companion_of(job.space.out), is_ours), difference=None))


def _choose_samples(file: CountFile | IntronFile, options: Options) -> dict[str, int]:
    """The column of each sample kept, by its final id in sorted order."""
    selection, ids = options[SampleSettings], file.samples
    mapping = read_sample_map(selection.sample_map, ids)
    if unmapped := [name for name in ids if mapping and name not in mapping]:
        log.warning(
            "%d samples are not in %s and are left out: %s.",
            len(unmapped),
            selection.sample_map,
            some(unmapped),
        )
        ids = [name for name in ids if name in mapping]
    elif (
        not mapping
        and not options[NormalizeSettings].keep_sample_ids
        and (mapping := gtex_donors(ids))
    ):
        log.info(
            "GTEx sample ids are shortened to donor ids, as %s to %s.", *next(iter(mapping.items()))
        )
    chosen = name_samples(ids, mapping, selection.samples, file.path)
    column = {name: index for index, name in enumerate(file.samples)}
    return {name: column[ids[chosen[name]]] for name in sorted(chosen)}
