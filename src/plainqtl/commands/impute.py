"""`impute`: fill the missing values of an expression BED."""

from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.chromosomes import chromosome_codes
from plainqtl.errors import InputError, some
from plainqtl.fitting.missing import warn_of_sparse_samples
from plainqtl.fitting.screening import FEWEST_OBSERVED
from plainqtl.imputation.complete import complete
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.options import IMPUTE_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import has_our_headings, publish_expression, require_recognised
from plainqtl.public import public
from plainqtl.runtime.log import log, timed
from plainqtl.settings import Options, PathLike, SeedSettings, TableLike, as_path
from plainqtl.tables.expression import Expression
from plainqtl.tables.matrix import open_expression
from plainqtl.tables.samples import name_samples, read_sample_map
from plainqtl.tables.settings import SampleSettings


@public(IMPUTE_OPTIONS)
def impute(*, expression: TableLike, out: PathLike, **options: Any) -> Path:
    """Write the expression with its missing values filled, and return its path.

    It is bgzipped and indexed if `out` ends in .gz or .bgz, and plain text otherwise.
    """
    path, given = as_path(expression), Options(options, IMPUTE_OPTIONS)
    settings, selection = given[ImputeSettings], given[SampleSettings]
    with start(given, out, [path], folder=False) as job:
        require_recognised(job, has_our_headings)
        if settings.method == "mean":
            given.warn_unused("leave_out", because="with --method mean, which uses no other gene")
        file = open_expression(path, None)
        mapping = read_sample_map(selection.sample_map, file.samples)
        columns = name_samples(file.samples, mapping, selection.samples, path)
        data = file.read(dict(sorted(columns.items())))
        chromosomes, names = chromosome_codes(data.genes)
        if _count_gaps(data, path):
            _advise(settings, len(names))
            with timed("Imputing"):
                complete(data.values, chromosomes, settings, given[SeedSettings].seed, job.pool)
        place = {name: index for index, name in enumerate(data.samples)}
        data = Expression(data.genes, list(columns), data.values[:, [place[n] for n in columns]])
        publish_expression(data, job, exact=True)
    return Path(out)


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
