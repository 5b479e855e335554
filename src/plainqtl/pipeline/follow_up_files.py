"""The files of a follow-up: their names, what they may replace, and the joining of chunks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from plainqtl.analyses.protocol import FollowUp
from plainqtl.errors import InputError
from plainqtl.pipeline.chunks import Chunk, require_each_once
from plainqtl.report.html import is_our_page
from plainqtl.scan.settings import Selection
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.record import COVERED, Record
from plainqtl.store.replacing import Occupant, by_record, foreign, is_content, is_vacant
from plainqtl.store.results import Results
from plainqtl.store.rows import conformed, schema_of
from plainqtl.store.signatures import Signature
from plainqtl.store.workspace import Workspace

_ROWS_AT_ONCE = 1 << 20
_BYTES_AT_ONCE = 1 << 24


def file_name(kind: Kind[Any], selection: Selection) -> str:
    labels = [_stem(kind)]
    if selection.region:
        labels.append(f"region-{selection.region}".replace(":", "_"))
    if selection.chunk:
        labels.append("chunk-{}-of-{}".format(*selection.share()))
    return ".".join([*labels, "parquet"])


def _stem(kind: Kind[Any]) -> str:
    return kind.file.removesuffix(".parquet")


def beside(main: Path, kind: Kind[Any]) -> Path:
    """The file of a further kind that goes with this one."""
    return main.with_name(f"{_stem(kind)}.{main.name.partition('.')[2]}")


def chunk_files(kind: Kind[Any], paths: list[Path]) -> list[Path]:
    pattern = f"{_stem(kind)}.*.parquet"
    found = []
    for path in paths:
        inner = sorted(path.glob(pattern)) if path.is_dir() else [path]
        if not inner:
            raise InputError(f"{path} holds no {pattern}: no chunk has finished there.")
        found += inner
    return found


def claim_files(space: Workspace, analysis: FollowUp[Any], record: Record, whole: bool) -> None:
    """A file without a record is of whichever results the main one is."""
    main = _occupant(space.out, analysis.kind, analysis, record)
    space.claim(main)
    for kind in analysis.further:
        space.claim(_occupant(beside(space.out, kind), kind, analysis, record))
    difference = "other results" if is_vacant(space.out) else main.difference
    for name, is_ours in extras(analysis).items() if whole else ():
        path = space.out.with_name(name)
        if is_vacant(path):
            space.claim(Occupant(path))
            continue
        files = list(filter(is_content, path.iterdir())) if path.is_dir() else [path]
        all_ours = all(file.is_file() and is_ours(file) for file in files)
        space.claim(Occupant(path, difference) if all_ours else foreign(path))


def extras(analysis: FollowUp[Any]) -> dict[str, Signature]:
    return analysis.extras | ({analysis.page: is_our_page} if analysis.page else {})


def _occupant(path: Path, kind: Kind[Any], analysis: FollowUp[Any], record: Record) -> Occupant:
    """The chunks of one run differ only in the genes that they answer for."""
    occupant = by_record(path, kind.name, record)
    if is_vacant(path) or occupant.difference or not occupant.ours:
        return occupant
    if parquet.read_record(path).details[COVERED] != record.details[COVERED]:
        return replace(occupant, difference=f"the {analysis.rows_are} of other genes")
    return occupant


def read_chunks(kind: Kind[Any], paths: list[Path], run: Results, merged: Record) -> list[Chunk]:
    """In the order of their genes."""
    chunks = []
    for path in paths:
        record = _own_record(path, kind, run, merged)
        chunks.append(Chunk(path, record, parquet.read_table(path, kind), record.details[COVERED]))
    wanted = merged.details[COVERED]
    require_each_once(chunks, wanted, "files", "eGenes")
    place = {name: index for index, name in enumerate(wanted)}
    return sorted(chunks, key=lambda chunk: [place[name] for name in chunk.genes[:1]])


def _own_record(path: Path, kind: Kind[Any], run: Results, merged: Record) -> Record:
    record = parquet.read_record(path, kind.name)
    cause = record.disagreement(merged)
    if cause or record.genes != run.record.genes:
        raise InputError(
            f"{path} is not from the run in {run.folder}, but from {cause or 'other genes'}."
        )
    return record


def further_rows(chunk: Chunk, kind: Kind[Any], run: Results) -> Iterator[pa.Table]:
    path = beside(chunk.path, kind)
    if _own_record(path, kind, run, chunk.record).details[COVERED] != chunk.genes:
        raise InputError(f"{path} is of other genes than {chunk.path}. Make that chunk again.")
    with parquet.reading(path) as file:
        for group in range(file.num_row_groups):
            yield conformed(file.read_row_group(group, use_threads=False), kind.row)


class RowGroups:
    """Gathers small tables into row groups."""

    def __init__(self, writer: Any) -> None:
        self._writer = writer
        self._held: list[pa.Table] = []
        self._rows = self._bytes = 0

    def add(self, table: pa.Table) -> None:
        self._held.append(table)
        self._rows += len(table)
        self._bytes += table.nbytes
        if self._rows >= _ROWS_AT_ONCE or self._bytes >= _BYTES_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.concat_tables(self._held))
        self._held = []
        self._rows = self._bytes = 0


@contextmanager
def streamed(path: Path, kind: Kind[Any], record: Record) -> Iterator[RowGroups]:
    schema = schema_of(kind.row)
    texts = [field.name for field in schema if pa.types.is_string(field.type)]
    options = {"compression": "zstd", "use_dictionary": texts}
    with parquet.writing(path, schema, kind.name, record, **options) as writer:
        groups = RowGroups(writer)
        yield groups
        groups.flush()
