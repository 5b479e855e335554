"""`run`: the fit, both scans in one pass over the genotypes, and the FDR."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.commands.adjust import finish
from plainqtl.commands.fit_covariates import complete_fit, draft_fit
from plainqtl.errors import UsageError
from plainqtl.fitting.fit import Fit
from plainqtl.genotypes.source import Genotypes
from plainqtl.options import FIT_GROUPS, RUN_OPTIONS
from plainqtl.pipeline.chunks import Chunks
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.request import Request
from plainqtl.pipeline.scanning import Caller
from plainqtl.runtime.log import log, progress, timed
from plainqtl.scan.parts import Part
from plainqtl.scan.settings import Selection
from plainqtl.settings import FdrSettings, Options, PathLike, Paths, as_paths
from plainqtl.store import results, stored
from plainqtl.store.fit_file import read_fit, write_fit
from plainqtl.store.kinds import INTERACTION, NULL, PAIRS
from plainqtl.store.workspace import flush, link_or_copy
from plainqtl.variants.settings import FieldSettings
from plainqtl.version import __version__


def run(
    *,
    genotypes: Paths,
    out: PathLike,
    expression: PathLike | None = None,
    covariates: Paths | None = None,
    fit: PathLike | None = None,
    **options: Any,
) -> Path:
    """Call cis-eQTLs from `expression`, or from a stored `fit`, and return the results folder.

    `options` are the command's flags, with underscores for dashes. With `chunk`, the folder holds
    only that chunk's pairs and null, for `adjust`.
    """
    settings, calls, known = (
        Options(options, RUN_OPTIONS),
        as_paths(genotypes),
        as_paths(covariates),
    )
    if (expression is None) == (fit is None):
        raise UsageError("Give either --expression or --fit.")
    fit_flags = ["--covariates"] * bool(known) + [
        f for g in FIT_GROUPS for f in settings[g].changed()
    ]
    if fit is not None and fit_flags:
        raise UsageError(f"{fit_flags[0]} is settled in the fit: give it to `fit-covariates`.")
    with start(
        settings, out, [*as_paths(expression), *as_paths(fit), *calls, *known], folder=True
    ) as job:
        source = Genotypes(calls, settings[FieldSettings].genotype_field, job.pool)
        fit_path, parts, old = _scan(expression, known, fit, source, job)
        selection = settings[Selection]
        if selection.chunk is None:
            finish(fit_path, parts, selection.region is not None, job)
        else:
            _publish_chunk(fit_path, parts, old, fit is None, job)
    return Path(out)


def _scan(
    expression: PathLike | None,
    covariates: list[Path],
    stored_fit: PathLike | None,
    source: Genotypes,
    job: Job,
) -> tuple[Path, list[Path], list[Path]]:
    """Make what an earlier attempt did not. Returns the fit, the parts, and what they replace."""
    if expression is not None:
        fit = draft_fit(Path(expression), covariates, source, job)
    else:
        fit = read_fit(Path(stored_fit or ""))
    kinds = [PAIRS, NULL]
    if job.options[InteractionSettings].interaction:
        kinds.append(INTERACTION)
    request = Request(fit, source, kinds, job)
    record = request.record()
    key = stored.digest(__version__, record, source.stamps())
    record["settings"] |= job.options.record(FdrSettings)
    old = results.superseded(job.space, record, job.overwrite)

    done = job.space.parts(key)
    fit_path = done / results.FIT if stored_fit is None else Path(stored_fit)
    if stored_fit is None and fit_path.exists():
        log.info("Resuming with the fit of an interrupted run.")
        fit = read_fit(fit_path)
    elif stored_fit is None:
        fit = complete_fit(fit, source, job)
        write_fit(job.space.scratch / results.FIT, fit)
        _keep(job.space.scratch / results.FIT, done)
    with timed("The scan"):
        return fit_path, _scan_parts(fit, request, done), old


def _scan_parts(fit: Fit, request: Request, done: Path) -> list[Path]:
    job, caller = request.job, Caller(fit, request)
    names = [
        {kind: f"{i:05d}.{kind}.parquet" for kind in request.kinds}
        for i in range(len(caller.parts))
    ]
    waiting = [
        (part, files)
        for part, files in zip(caller.parts, names, strict=True)
        if not all((done / name).exists() for name in files.values())
    ]
    if len(waiting) < len(names):
        log.info(
            "Resuming: %d of %d parts are already done.", len(names) - len(waiting), len(names)
        )
    with progress(sum(len(part.genes) for part, _ in waiting), "genes") as bar:

        def scan(task: tuple[Part, dict[str, str]]) -> None:
            part, files = task
            caller.write(
                [part], {kind: job.space.scratch / name for kind, name in files.items()}, bar
            )
            for name in files.values():
                _keep(job.space.scratch / name, done)
            if part.contig is not None and bar.disable:
                log.info("%s: %s genes done.", part.contig, f"{len(part.genes):,}")

        job.pool.abreast(scan, waiting, request.lanes)
    return [done / name for files in names for name in files.values()]


def _keep(path: Path, done: Path) -> None:
    flush(path)
    path.rename(done / path.name)


def _publish_chunk(
    fit_path: Path, parts: list[Path], old: list[Path], own_fit: bool, job: Job
) -> None:
    chunks = Chunks(read_fit(fit_path, whole=False), parts)
    made = chunks.write(job.space.scratch, job.options[Selection].record())
    if own_fit:
        made.append(job.space.scratch / results.FIT)
        link_or_copy(fit_path, made[-1])
    results.publish(job.space, made[::-1], old)
    if job.options[FdrSettings].changed():
        log.warning("A chunk has no FDR of its own: give --fdr to `plainqtl adjust`.")
    log.info(
        "Chunk %s is in %s. Join all chunks with `plainqtl adjust`.",
        job.options[Selection].chunk,
        job.space.out,
    )
