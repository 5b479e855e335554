"""Run a follow-up on a finished run: whole, as one chunk, or by merging its chunks."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from plainqtl.analyses import registry
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, Further, Revisit
from plainqtl.errors import UsageError, some
from plainqtl.pipeline import follow_up_files as files
from plainqtl.pipeline import follow_up_uses as uses
from plainqtl.pipeline.chunks import Chunk, in_order
from plainqtl.pipeline.folder import result_files
from plainqtl.pipeline.job import Job, start
from plainqtl.report.follow_ups import add_to_report, write_own_page
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.scan.selection import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, as_paths, flag, warn_unused
from plainqtl.store import parquet
from plainqtl.store.record import COVERED, Record
from plainqtl.store.results import Results
from plainqtl.store.rows import to_table

_TALLY = "tally"  # among a record's details


def files_of(run: Results) -> list[Path]:
    """Inputs to whatever reads the run."""
    paths = [run.folder / name for name in result_files(registry.analyses())]
    return paths + [Path(path) for path in run.record.genotype_paths]


def main_file(analysis: FollowUp[Any], folder: PathLike, options: Options) -> Path:
    """A chunk's or a region's has that in its name."""
    return Path(folder) / files.file_name(analysis.kind, options[Selection])


def follow_up(
    analysis: FollowUp[Any],
    run: Results,
    genotypes: Paths | None,
    target: Path,
    merge: Paths | None,
    options: Options,
) -> Path:
    """`target` is the file of the analysis's main kind. All its others go beside that."""
    selection = options[Selection]
    parts = files.chunk_files(analysis.kind, as_paths(merge))
    if parts and selection.changed():
        raise UsageError(f"--merge cannot be combined with {selection.changed()[0]}.")
    for name in () if parts else analysis.needs:
        if not options.given(name):
            raise UsageError(f"{flag(name)} is required.")
    inputs = [*files_of(run), *parts, *as_paths(genotypes)]
    with start(options, target, inputs, folder=False) as job:
        if parts and genotypes:
            warn_unused("genotypes", because="with --merge, which reads only the chunks")
        settings = _settle(analysis, run, parts, options)
        record = _record(analysis, run, settings, selection)
        genes, whole = record.details[COVERED], not selection.changed()
        files.claim_files(job.space, analysis, record, whole)

        tally: Counter[str] = Counter()
        if parts:
            chunks = files.read_chunks(analysis.kind, parts, run, record)
            tables = [chunk.table for chunk in chunks]
            _write_further(analysis, _joined(analysis, chunks, run, tally), record, job)
        else:
            scratch = job.space.scratch / "own"
            scratch.mkdir()
            revisit = Revisit(run, genes, genotypes, settings, options, job.pool, scratch, tally)
            rows = _write_further(analysis, analysis.find(revisit), record, job)
            tables = [to_table(rows, analysis.kind.row)]
        table = in_order(tables, _places(genes, run))

        findings = None
        if whole:
            table = analysis.complete(table, settings)
            analysis.check(run, table, tally, settings)
            folder = job.space.scratch
            followed = Followed(run, genes, settings, tally, table, folder, target.parent, job.pool)
            findings = analysis.conclude(followed)
        warnings = list(job.warnings)
        record = replace(record, warnings=warnings, details=record.details | {_TALLY: tally})
        if not whole:  # not recorded, since a merge judges all parts together
            _warn_of_genes_outside(run, settings, selection)
            analysis.check(run, table, tally, settings)
        before = uses.identity(run, analysis.kind)
        _publish(analysis, table, record, findings, job)
        if findings:
            _add_to_report(analysis, findings, run, job)
        uses.drop_outdated(run, analysis.kind, before)
    if findings:
        log.info(f"{findings.headline} Results are in {target}.")
    else:
        log.info(f"{len(table):,} {analysis.rows_are} are in {target}.")
        if selection.region and analysis.page:
            log.info(f"For {analysis.page}, merge all parts, or choose genes with --gene instead.")
    return target


def _warn_of_genes_outside(run: Results, settings: dict[str, Any], selection: Selection) -> None:
    genes = run.header.genes
    inside = set(genes.ids[select_genes(genes, replace(selection, chunk=None))])
    if outside := [name for name in settings.get("gene", []) if name not in inside]:
        log.warning(f"These genes are outside --region, and are left out: {some(outside)}.")


def _settle(
    analysis: FollowUp[Any], run: Results, parts: list[Path], options: Options
) -> dict[str, Any]:
    """A merge takes from its first file whichever settings it was not given."""
    used = {name: uses.identity(run, kind) for name, kind in analysis.uses.items()}
    settings = analysis.settings(run, options) | used
    if not parts:
        return settings
    first = parquet.read_record(parts[0], analysis.kind.name).settings.flat
    uses.require_unchanged(used, first, run, parts[0])
    return {
        name: own if options.given(name.split()[0]) else first[name]
        for name, own in settings.items()
    }


def _record(
    analysis: FollowUp[Any], run: Results, settings: dict[str, Any], selection: Selection
) -> Record:
    selected = set(run.header.genes.ids[select_genes(run.header.genes, selection)])
    genes = [name for name in analysis.choose_genes(run, settings) if name in selected]
    return replace(
        run.record,
        settings=run.record.settings.with_step(analysis.kind.name, settings),
        chunk=selection.chunk,
        region=selection.region,
        warnings=[],
        details={COVERED: genes},
    )


def _joined(
    analysis: FollowUp[Any], chunks: list[Chunk], run: Results, tally: Counter[str]
) -> Iterator[Further]:
    """All that the chunks hold beside their main rows. Their warnings are given again."""
    for chunk in chunks:
        tally.update(chunk.record.details.get(_TALLY, {}))
        for text in chunk.record.warnings:
            if text not in run.record.warnings:
                log.warning_once(text)
        for kind in analysis.further:
            for table in files.further_rows(chunk, kind, run):
                yield Further(kind, table)


def _write_further(
    analysis: FollowUp[Any], found: Iterable[Any], record: Record, job: Job
) -> list[Any]:
    """Returns the rest, which are rows of the main kind."""
    rows = []
    with ExitStack() as stack:
        writers = {
            kind: stack.enter_context(files.streamed(files.beside(job.staged, kind), kind, record))
            for kind in analysis.further
        }
        for item in found:
            if isinstance(item, Further):
                writers[item.kind].add(item.table)
            else:
                rows.append(item)
    return rows


def _places(names: list[str], run: Results) -> dict[str, int]:
    """The members of a group share a place, so that its rows keep their order."""
    genes = run.header.genes
    first: dict[int, int] = {}
    codes = [genes.group_codes[genes.row_of[name]] for name in names]
    return {
        name: first.setdefault(code, len(first)) for name, code in zip(names, codes, strict=True)
    }


def _publish(
    analysis: FollowUp[Any], table: pa.Table, record: Record, findings: Findings | None, job: Job
) -> None:
    """The main file comes last, and marks the others as finished."""
    parquet.write_table(job.staged, table, analysis.kind, record)
    made = [files.beside(job.staged, kind) for kind in analysis.further]
    if findings:
        if analysis.page:
            page = job.space.scratch / analysis.page
            write_own_page(page, analysis.title, findings.report, job.warnings)
        made += [job.space.scratch / name for name in files.extras(analysis)]
    job.space.publish([*(path for path in made if path.exists()), job.staged])


def _add_to_report(analysis: FollowUp[Any], findings: Findings, run: Results, job: Job) -> None:
    """Results that belong in the run's folder, but were sent elsewhere, are not the run's own."""
    target = job.space.out
    key, page = analysis.command, None
    if analysis.page:
        key = f"{key}-{digest(os.path.relpath(target.resolve(), run.folder.resolve()))[:8]}"
        page = target.with_name(analysis.page)
    elif target.resolve() != (run.folder / analysis.kind.file).resolve():
        return
    add_to_report(run.folder, key, analysis.title, findings.report, job.warnings, page)
