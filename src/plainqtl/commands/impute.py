"""`impute`: fill the missing values of an expression BED, or the genes beyond a panel."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.chromosomes import chromosome_codes
from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting.missing import warn_of_sparse_samples
from plainqtl.fitting.screening import FEWEST_OBSERVED
from plainqtl.imputation.complete import complete
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.options import IMPUTE_OPTIONS
from plainqtl.panels.filling import fill
from plainqtl.panels.model import model_file, read_model
from plainqtl.panels.new_samples import read_new_samples
from plainqtl.panels.records import ERRORS
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.single_file import has_our_headings, publish_expression, require_recognised
from plainqtl.public import public
from plainqtl.runtime.log import log, timed
from plainqtl.settings import Options, PathLike, SeedSettings, TableLike, as_path, as_paths
from plainqtl.store import parquet
from plainqtl.store.replacing import by_content
from plainqtl.store.signatures import starts_with
from plainqtl.tables.expression import Expression
from plainqtl.tables.gene_names import beside_bed
from plainqtl.tables.matrix import open_expression
from plainqtl.tables.panel_mark import PANEL_MARK
from plainqtl.tables.samples import chosen_columns
from plainqtl.tables.settings import SampleSettings

_is_from_panel = starts_with(PANEL_MARK.encode())


@public(IMPUTE_OPTIONS)
def impute(
    *, expression: TableLike, out: PathLike, panel: PathLike | None = None, **options: Any
) -> Path:
    """Write the expression with its missing values filled, and return its path.

    It is bgzipped and indexed if `out` ends in .gz or .bgz, and plain text otherwise. With the
    folder of a `panel`, all the genes of its model are filled in.
    """
    path, given = as_path(expression), Options(options, IMPUTE_OPTIONS)
    if panel is not None and (flags := given[ImputeSettings].changed()):
        raise UsageError(f"{flags[0]} cannot go with --panel, whose model fills the genes.")
    model = None if panel is None else model_file(Path(panel))
    with start(given, out, [path, *as_paths(model)], folder=False) as job:
        require_recognised(job, has_our_headings)
        if model:
            _fill_from_panel(path, model, job)
        else:
            _claim_stale_errors(job)
            _fill_gaps(path, job)
    return Path(out)


def _claim_stale_errors(job: Job) -> None:
    """A table of expected errors goes when the BED that it describes is replaced."""
    errors = by_content(beside_bed(job.space.out, ERRORS.file), _holds_errors)
    if errors.ours and job.space.out.exists() and _is_from_panel(job.space.out):
        job.space.claim(errors)


def _holds_errors(path: Path) -> bool:
    try:
        return parquet.read_record(path).kind == ERRORS.name
    except InputError:
        return False


def _fill_from_panel(path: Path, model_path: Path, job: Job) -> None:
    because = "with --panel, whose model fills the genes"
    job.options.warn_unused(*ImputeSettings.names(), "seed", because=because)
    model, record = read_model(model_path)
    filled = fill(model, read_new_samples(path, job.options[SampleSettings]), path)
    errors = beside_bed(job.staged, ERRORS.file)
    parquet.write_rows(errors, filled.errors, ERRORS, replace(record, warnings=job.warnings))
    job.space.claim(by_content(beside_bed(job.space.out, ERRORS.file), _holds_errors, errors))
    publish_expression(filled.expression, job, exact=True, beside=[errors])
    log.info(
        f"{sum(row.imputed for row in filled.errors):,} genes are imputed, and must not be tested "
        f"for eQTLs. Their expected errors are in {beside_bed(job.space.out, ERRORS.file)}."
    )


def _fill_gaps(path: Path, job: Job) -> None:
    given, settings = job.options, job.options[ImputeSettings]
    if settings.method == "mean":
        given.warn_unused("leave_out", because="with --method mean, which uses no other gene")
    file = open_expression(path, None)
    columns = chosen_columns(file.samples, given[SampleSettings], path)
    data = file.read(dict(sorted(columns.items())))
    chromosomes, names = chromosome_codes(data.genes)
    if _count_gaps(data, path):
        _advise(settings, len(names))
        with timed("Imputing"):
            complete(data.values, chromosomes, settings, given[SeedSettings].seed, job.pool)
    place = {name: index for index, name in enumerate(data.samples)}
    data = Expression(data.genes, list(columns), data.values[:, [place[n] for n in columns]])
    publish_expression(data, job, exact=True)


def _count_gaps(data: Expression, path: Path) -> int:
    """Also names the genes and samples that have little to go on."""
    missing, ids = np.isnan(data.values), data.genes.phenotype_id.to_numpy()
    if missing.all():
        raise InputError(f"{path} has no observed value in these samples.")
    gaps, shares = int(missing.sum()), missing.mean(axis=1)
    log.info(
        "%s values (%.1f%%) are missing or infinite, in %d genes.",
        f"{gaps:,}", 100 * shares.mean(), np.count_nonzero(shares),
    )  # fmt: skip
    if (empty := shares == 1).any():
        log.warning(
            "%d genes have no value at all, and stay NA: %s.", empty.sum(), some(ids[empty])
        )
    if (sparse := (shares > 1 - FEWEST_OBSERVED) & ~empty).any():
        log.warning(
            "%d genes lack most of their values, and are filled all the same: %s.",
            sparse.sum(), some(ids[sparse]),
        )  # fmt: skip
    warn_of_sparse_samples(missing[~empty], data.samples)
    return gaps


def _advise(settings: ImputeSettings, chromosomes: int) -> None:
    if settings.method == "mean":
        return
    if settings.leave_out == "gene":
        log.warning(
            "A gene's neighbours help to fill it, and can pass on their eQTLs. To call eQTLs, give "
            "--leave-out chromosome, or give the unfilled file to `plainqtl run --missing impute`."
        )
    elif chromosomes == 1:
        log.warning("All genes are on one chromosome. With it left out, each gets its own mean.")
