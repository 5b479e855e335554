"""`check-samples`: the sample checks of a run, alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.analyses.samples.checking import check
from plainqtl.analyses.samples.findings import warn_about_samples
from plainqtl.analyses.samples.mending import LIST_FILE, MAP_FILE, write_mending
from plainqtl.analyses.samples.records import RELATIVES, SAMPLES
from plainqtl.analyses.samples.report import conclusion
from plainqtl.analyses.samples.settings import CheckSettings
from plainqtl.analyses.samples.survey import survey
from plainqtl.errors import OutputError
from plainqtl.fitting.designing import read_design
from plainqtl.fitting.learning import learn_fit
from plainqtl.options import CHECK_OPTIONS, FIT_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.public import public
from plainqtl.report.html import is_our_page
from plainqtl.report.run_page import write_sample_page
from plainqtl.runtime.digest import content_digest
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, Paths, TableLike, Tables, as_path, as_paths
from plainqtl.store import parquet
from plainqtl.store.fit_file import fit_record
from plainqtl.store.record import Record
from plainqtl.store.replacing import Occupant, by_record, foreign, is_vacant
from plainqtl.store.results import REPORT, SUMMARY
from plainqtl.store.workspace import Workspace

_WITHOUT_A_MODEL = {"model": "none", "transform": "rank-normal"}
_MENDING = (MAP_FILE, LIST_FILE)


@public(CHECK_OPTIONS)
def check_samples(
    *,
    genotypes: Paths,
    expression: TableLike,
    out: PathLike,
    covariates: Tables | None = None,
    **options: Any,
) -> Path:
    """Write `samples.parquet`, `relatives.parquet` and a page, and return their folder."""
    settings = Options(options, CHECK_OPTIONS)
    of_fit = {name: value for name, value in options.items() if name != "window"}
    fit_options = Options(of_fit | _WITHOUT_A_MODEL, FIT_OPTIONS)
    genotype_files = as_paths(genotypes)
    covariate_files = as_paths(covariates)
    inputs = [as_path(expression), *genotype_files, *covariate_files]
    with start(settings, out, inputs, folder=True) as job:
        calls = job.open_genotypes(genotype_files)
        design = read_design(as_path(expression), covariate_files, calls, fit_options, job.pool)
        window = settings[CheckSettings].window
        record = fit_record(design)
        own_step = {"window": window, "genotype_field": calls.field}
        record = replace(
            record,
            settings=record.settings.with_step("check_samples", own_step),
            genotypes=calls.identity,
        )
        _claim(job.space, record)

        fit = learn_fit(design, calls, job.pool, always_cover=True)
        checked = check(survey(fit, calls, window, job.pool), job.pool)
        warn_about_samples(checked)
        concluded = conclusion(checked, fit.kinship)

        folder = job.space.scratch
        write_mending(folder, checked.samples, checked.mended)
        mending = [folder / name for name in _MENDING if (folder / name).exists()]
        record = replace(record, details={"digests": {x.name: content_digest(x) for x in mending}})
        write_sample_page(folder / REPORT, concluded.report, job.warnings)
        parquet.write_rows(folder / RELATIVES.file, checked.relatives, RELATIVES, record)
        parquet.write_rows(folder / SAMPLES.file, checked.samples, SAMPLES, record)
        job.space.publish(
            [*mending, folder / REPORT, folder / RELATIVES.file, folder / SAMPLES.file]
        )
        log.info("%s Open %s.", concluded.headline, job.space.out / REPORT)
    return Path(out)


def _claim(space: Workspace, record: Record) -> None:
    """The page and the mending files have no record, and go with the table of samples."""
    if (space.out / SUMMARY).exists():
        raise OutputError(
            f"{space.out} holds a run, whose own sample checks and report would be lost. "
            "Choose another --out."
        )
    table = by_record(space.out / SAMPLES.file, SAMPLES.name, record)
    space.claim(table)
    space.claim(by_record(space.out / RELATIVES.file, RELATIVES.name, record))
    has_table = not is_vacant(table.path)
    digests = parquet.read_record(table.path).details.get("digests", {}) if has_table else {}
    for path in (space.out / name for name in (REPORT, *_MENDING)):
        if is_vacant(path):
            space.claim(Occupant(path))
        elif path.is_file() and (
            is_our_page(path) or digests.get(path.name) == content_digest(path)
        ):
            space.claim(Occupant(path, table.difference if has_table else "another page"))
        else:
            space.claim(foreign(path))
