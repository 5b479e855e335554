"""Run a follow-up on a finished run: whole, as one chunk, or by merging its chunks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from plainqtl.analyses import registry
from plainqtl.analyses.protocol import FollowUp, Revisit
from plainqtl.errors import InputError, UsageError, some
from plainqtl.pipeline.chunks import Chunk, in_order, require_each_once
from plainqtl.pipeline.folder import result_files
from plainqtl.pipeline.job import start
from plainqtl.runtime.log import log
from plainqtl.scan.selection import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, as_paths, warn_unused
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.replacing import Occupant, by_record, is_vacant
from plainqtl.store.results import Results
from plainqtl.store.rows import to_table

_COVERED = "egenes"  # the detail of a record that lists the genes that the file answers for


def files_of(run: Results) -> list[Path]:
    """Inputs to whatever reads the run."""
    paths = [run.folder / name for name in result_files(registry.analyses())]
    return paths + [Path(path) for path in run.record.genotype_paths]


def follow_up(
    analysis: FollowUp[Any],
    run: Results,
    genotypes: Paths | None,
    out: PathLike | None,
    merge: Paths | None,
    options: Options,
) -> Path:
    kind, selection = analysis.kind, options[Selection]
    parts = _chunk_files(kind.name, as_paths(merge))
    if parts and selection.changed():
        raise UsageError(f"--merge cannot be combined with {selection.changed()[0]}.")
    target = run.folder / _default_name(kind.name, selection) if out is None else Path(out)
    inputs = [*files_of(run), *parts, *as_paths(genotypes)]
    with start(options, target, inputs, folder=False) as job:
        if parts and genotypes:
            warn_unused("genotypes", because="with --merge, which reads only the chunks")
        selected = set(run.header.genes.ids[select_genes(run.header.genes, selection)])
        settings = _settle(analysis, run, parts, options)
        genes = [name for name in analysis.choose_genes(run, settings) if name in selected]
        record = replace(
            run.record,
            settings=run.record.settings.with_step(kind.name, settings),
            chunk=selection.chunk,
            region=selection.region,
            details={_COVERED: genes},
        )
        job.space.claim(_occupant(target, analysis, record))
        if parts:
            tables = _read_chunks(analysis, parts, run, record)
        else:
            rows = analysis.find(Revisit(run, genes, genotypes, settings, job.pool))
            tables = [to_table(list(rows), kind.row)]
        table = in_order(tables, _places(genes, run))
        parquet.write_table(job.staged, table, kind, record)
        job.space.publish([job.staged])
    log.info(f"{len(table):,} {analysis.rows_are} are in {target}.")
    return target


def warn_of_unmerged(run: Results, kind: Kind[Any], command: str) -> None:
    """For whatever would use a follow-up's file if it were there."""
    parts = sorted(path.name for path in run.folder.glob(f"{kind.name}.*.parquet"))
    if parts and not run.has(kind):
        log.warning(
            f"{run.folder} has no {kind.file}, only parts, which are left out: {some(parts, 3)}. "
            f"Join them first, with `plainqtl {command} {run.folder} --merge {run.folder}`."
        )


def _settle(
    analysis: FollowUp[Any], run: Results, parts: list[Path], options: Options
) -> dict[str, Any]:
    """A merge takes from its first file whichever settings it was not given."""
    settings = analysis.settings(run, options)
    if not parts:
        return settings
    first = parquet.read_record(parts[0], analysis.kind.name).settings.flat
    return {name: own if options.given(name) else first[name] for name, own in settings.items()}


def _places(names: list[str], run: Results) -> dict[str, int]:
    """The members of a group share a place, so that its rows keep their order."""
    genes = run.header.genes
    first: dict[int, int] = {}
    codes = [genes.group_codes[genes.row_of[name]] for name in names]
    return {
        name: first.setdefault(code, len(first)) for name, code in zip(names, codes, strict=True)
    }


def _default_name(kind: str, selection: Selection) -> str:
    labels = [kind]
    if selection.region:
        labels.append(f"region-{selection.region}".replace(":", "_"))
    if selection.chunk:
        labels.append("chunk-{}-of-{}".format(*selection.share()))
    return ".".join([*labels, "parquet"])


def _chunk_files(kind: str, paths: list[Path]) -> list[Path]:
    found = []
    for path in paths:
        inner = sorted(path.glob(f"{kind}.*.parquet")) if path.is_dir() else [path]
        if not inner:
            raise InputError(f"{path} holds no {kind}.*.parquet: no chunk has finished there.")
        found += inner
    return found


def _occupant(path: Path, analysis: FollowUp[Any], record: Record) -> Occupant:
    """The chunks of one run differ only in the genes that they answer for."""
    occupant = by_record(path, analysis.kind.name, record)
    if is_vacant(path) or occupant.difference or not occupant.ours:
        return occupant
    if parquet.read_record(path).details[_COVERED] != record.details[_COVERED]:
        return Occupant(path, f"the {analysis.rows_are} of other genes")
    return occupant


def _read_chunks(
    analysis: FollowUp[Any], paths: list[Path], run: Results, merged: Record
) -> list[pa.Table]:
    chunks = []
    for path in paths:
        record = parquet.read_record(path, analysis.kind.name)
        cause = record.disagreement(merged)
        if cause or record.genes != run.record.genes:
            raise InputError(
                f"{path} is not from the run in {run.folder}, but from {cause or 'other genes'}."
            )
        table = parquet.read_table(path, analysis.kind)
        chunks.append(Chunk(path, record, table, record.details[_COVERED]))
    require_each_once(chunks, merged.details[_COVERED], "files", analysis.genes_are)
    return [chunk.table for chunk in chunks]
