"""`normalize`: from read counts to an expression BED, by GTEx's recipe."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.normalization.settings import NormalizeSettings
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
from plainqtl.tables.counts import CountFile, check_counts
from plainqtl.tables.expression import Expression
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.gene_names import COMPANION_HEADINGS, companion_of, write_companion
from plainqtl.tables.samples import gtex_donors, name_samples, read_sample_map
from plainqtl.tables.settings import SampleSettings
from plainqtl.tables.sites import Site


@public(NORMALIZE_OPTIONS)
def normalize(
    *,
    counts: TableLike,
    genes: TableLike,
    out: PathLike,
    tpm: TableLike | None = None,
    **options: Any,
) -> Path:
    """Write TMM-scaled, transformed expression as a BED, and return its path.

    It is bgzipped and indexed if `out` ends in .gz or .bgz, and plain text otherwise. The genes'
    names and strands go into a table beside it, which `run` finds by itself.
    """
    inputs = [as_path(counts), as_path(genes), *as_paths(tpm)]
    with start(Options(options, NORMALIZE_OPTIONS), out, inputs, folder=False) as job:
        require_recognised(job, has_our_headings)
        limits, file = job.options[NormalizeSettings], CountFile(as_path(counts))
        if tpm is None:
            job.options.warn_unused("min_tpm", because="without --tpm")
        if job.options[SampleSettings].sample_map is not None and limits.keep_sample_ids:
            job.options.warn_unused("keep_sample_ids", because="with --sample-map")
        columns = _choose_samples(file, job.options)
        abundances = CountFile(as_path(tpm)) if tpm is not None else None
        annotation = read_annotation(as_path(genes))
        ids, values = file.read(list(columns.values()), counts=True)
        annotated = match_genes(ids, annotation, as_path(genes))
        check_counts(values, np.array(list(columns)), file.path)
        scale = values.sum(axis=0) * tmm_factors(values)

        kept = _often(values >= limits.min_reads, limits)
        if abundances:
            kept &= _often(_read_tpm(abundances, file, columns, ids) >= limits.min_tpm, limits)
        expressed = [ids[row] for row in np.flatnonzero(kept)]
        if lost := [name for name in expressed if name not in annotated]:
            log.warning(
                "%d expressed genes are not in %s and are left out: %s.",
                len(lost),
                genes,
                some(lost),
            )
        needed = {name: annotated[name] for name in expressed if name in annotated}
        sites = choose_sites(needed, as_path(genes))
        rows = [row for row, name in enumerate(ids) if name in sites]
        log.info(
            "Of %d genes, %d are not in the annotation and %d are barely expressed; %d are kept.",
            len(ids), len(ids) - len(annotated), len(annotated) - len(needed), len(rows),
        )  # fmt: skip
        if not rows:
            raise InputError(
                f"{counts}: no annotated gene passes the filters. Are these read counts?"
            )
        table = pd.DataFrame(
            [(name, site.chrom, site.tss, site.strand) for name, site in sites.items()],
            columns=["phenotype_id", "chrom", "end", "strand"],
        )
        if limits.layout == "qtltools":
            table["bed_group"] = table.phenotype_id
        if limits.transform == "log-cpm":
            normalised = log_cpm(values[rows], scale)
        else:
            normalised = rank_normal(values[rows] / scale)
        expression = Expression(table.assign(start=table.end - 1), list(columns), normalised)
        publish_expression(expression, job, beside=[_companion(sites, job)])
    return Path(out)


def _companion(sites: dict[str, Site], job: Job) -> Path:
    """It goes with its BED, as an index does."""
    headings = starts_with("\t".join(COMPANION_HEADINGS).encode())
    job.space.claim(replace(by_content(companion_of(job.space.out), headings), difference=None))
    write_companion(companion_of(job.staged), sites)
    return companion_of(job.staged)


def _choose_samples(file: CountFile, options: Options) -> dict[str, int]:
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
    if len(chosen) < 2:
        raise InputError(f"{file.path}: normalising needs at least two samples.")
    column = {name: index for index, name in enumerate(file.samples)}
    return {name: column[ids[chosen[name]]] for name in sorted(chosen)}


def _often(passes: np.ndarray, limits: NormalizeSettings) -> np.ndarray:
    return passes.sum(axis=1) >= limits.min_sample_share * passes.shape[1] - 1e-9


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
