"""`normalize`: from read counts to an expression BED, by GTEx's recipe or from LeafCutter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, UsageError, some
from plainqtl.normalization.cells import HEADINGS as CELL_HEADINGS
from plainqtl.normalization.cells import (
    covariate_beside,
    read_cells,
    with_enough_cells,
    write_covariate,
)
from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.normalization.splicing import host_genes, normalised_shares
from plainqtl.options import NORMALIZE_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.single_file import has_our_headings, publish_expression, require_recognised
from plainqtl.public import public
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, TableLike, as_path, as_paths
from plainqtl.stats.tmm import log_cpm, tmm_factors
from plainqtl.stats.transforms import rank_normal
from plainqtl.store.replacing import by_content
from plainqtl.store.signatures import starts_with
from plainqtl.tables.annotation import choose_sites, match_genes, read_annotation
from plainqtl.tables.counts import CountFile, check_counts, check_libraries
from plainqtl.tables.expression import GENE_COLUMNS, Expression
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.gene_names import COMPANION_HEADINGS, companion_of, write_companion
from plainqtl.tables.leafcutter import IntronFile
from plainqtl.tables.samples import gtex_donors, name_samples, read_sample_map
from plainqtl.tables.settings import SampleSettings
from plainqtl.tables.sites import Site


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
            expression, sites = _of_introns(file, columns, annotation, limits)
        elif annotation is None:
            raise UsageError("--genes is required, to place the counted genes.")
        else:
            abundances = None if tpm is None else CountFile(as_path(tpm))
            expression, sites = _of_genes(file, columns, annotation, abundances, limits)
        if limits.layout != "qtltools":
            expression = replace(expression, genes=expression.genes.drop(columns="bed_group"))
        _claim_beside(companion_of, COMPANION_HEADINGS, job)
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


def _of_genes(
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


def _of_introns(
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


def _filter_by_cells(
    path: Path, file: CountFile | IntronFile, columns: dict[str, int], job: Job
) -> dict[str, int]:
    """The table names the samples as the counts do. The covariate names them as the BED will."""
    numbers = read_cells(path, [file.samples[column] for column in columns.values()])
    fewest = job.options[NormalizeSettings].min_cells
    cells = with_enough_cells(pd.Series(numbers, list(columns)), fewest, path)
    _claim_beside(covariate_beside, CELL_HEADINGS, job)
    write_covariate(covariate_beside(job.staged), cells)
    return {name: columns[name] for name in cells.index}


def _claim_beside(place: Callable[[Path], Path], headings: Sequence[str], job: Job) -> None:
    """Such a table goes with its BED, as an index does."""
    is_ours = starts_with("\t".join(headings).encode())
    job.space.claim(replace(by_content(place(job.space.out), is_ours), difference=None))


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
