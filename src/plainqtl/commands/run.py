"""`run`: the fit, every scan in one pass over the genotypes, and the FDR."""

from pathlib import Path
from typing import Any

from plainqtl.analyses import registry
from plainqtl.errors import UsageError
from plainqtl.fitting.design import Design
from plainqtl.fitting.designing import read_design
from plainqtl.fitting.learning import learn_fit
from plainqtl.genotypes.source import Genotypes
from plainqtl.options import FIT_GROUPS, RUN_OPTIONS
from plainqtl.pipeline.finishing import finish_chunk, finish_run, with_fdr
from plainqtl.pipeline.folder import claim_folder, result_files, scan_files
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.request import Request
from plainqtl.pipeline.resuming import Pieces
from plainqtl.public import public
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, TableLike, Tables, as_path, as_paths
from plainqtl.store.fit_file import FIT_FILE, read_fit


@public(RUN_OPTIONS)
def run(
    *,
    genotypes: Paths,
    out: PathLike,
    expression: TableLike | None = None,
    covariates: Tables | None = None,
    fit: PathLike | None = None,
    **options: Any,
) -> Path:
    """Call cis-eQTLs from `expression`, or from a stored `fit`, and return the results folder.

    With `chunk`, the folder holds only that chunk's pairs and null, for `adjust`.
    """
    settings = Options(options, RUN_OPTIONS)
    genotype_files = as_paths(genotypes)
    covariate_files = as_paths(covariates)
    source = fit if expression is None else expression
    if source is None or (expression is not None and fit is not None):
        raise UsageError("Give either --expression or --fit.")
    if fit is not None:
        _refuse_flags_of_fit(settings, covariate_files)
    with start(
        settings, out, [as_path(source), *genotype_files, *covariate_files], folder=True
    ) as job:
        _warn_of_unused_flags(settings, has_fit=fit is not None)
        calls = job.open_genotypes(genotype_files)
        if fit is None:
            fit_path, parts = _fit_and_scan(as_path(source), covariate_files, calls, job)
        else:
            fit_path, parts = Path(fit), _scan(Path(fit), calls, job)
        selection = settings[Selection]
        if selection.chunk is None:
            finish_run(fit_path, parts, selection.region is not None, job)
        else:
            finish_chunk(fit_path, parts, fit is None, job)
    return Path(out)


def _refuse_flags_of_fit(settings: Options, covariates: list[Path]) -> None:
    flags = ["--covariates"] if covariates else []
    flags += [flag for group in FIT_GROUPS for flag in settings[group].changed()]
    if flags:
        raise UsageError(f"{flags[0]} is settled in the fit: give it to `fit-covariates`.")


def _warn_of_unused_flags(settings: Options, has_fit: bool) -> None:
    if has_fit:  # any that are left have their default values, which need not be the fit's
        for group in FIT_GROUPS:
            settings.warn_unused(*group.names(), because="with --fit, which has settled it")
    if settings[Selection].chunk is not None:
        because = "on a chunk, which has no FDR of its own: give it to `plainqtl adjust`"
        settings.warn_unused("fdr", because=because)
    for analysis in registry.analyses():
        if analysis.check_options:
            analysis.check_options(settings)


def _fit_and_scan(
    expression: Path, covariates: list[Path], genotypes: Genotypes, job: Job
) -> tuple[Path, list[Path]]:
    design = read_design(expression, covariates, genotypes, job.options, job.pool, job.warnings)
    pieces = _prepare(design, genotypes, None, job)
    fit = pieces.fit(lambda: learn_fit(design, genotypes, job.pool))
    return pieces.fit_path, pieces.scan(fit)


def _scan(fit_path: Path, genotypes: Genotypes, job: Job) -> list[Path]:
    fit = read_fit(fit_path)
    return _prepare(fit.design, genotypes, fit_path, job).scan(fit)


def _prepare(design: Design, genotypes: Genotypes, stored_fit: Path | None, job: Job) -> Pieces:
    """Check the scans and the results folder, before any long work."""
    analyses = [
        analysis
        for analysis in registry.analyses()
        if analysis.suits(design.genes)
        and (analysis.asked_for is None or analysis.asked_for(job.options))
    ]
    scans = [scan for analysis in analyses for scan in analysis.scans]
    request = Request(design, genotypes, scans, job)
    if job.options[Selection].chunk is None:
        remade = result_files(analyses)
    else:
        remade = scan_files(analyses) + ([] if stored_fit else [FIT_FILE])
    record = with_fdr(request.record(*request.scans), job.options)
    claim_folder(job.space, record, remade, absorbed=as_paths(stored_fit))
    return Pieces(request)
