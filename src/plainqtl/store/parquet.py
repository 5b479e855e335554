"""What every Parquet file of ours has in common: a record in its footer, and checked reading."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.errors import InputError
from plainqtl.store import seal, versions
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.rows import Row, conformed, to_table
from plainqtl.tables.text import damaged, first_bytes
from plainqtl.version import __version__

RECORD_KEY = b"plainqtl"


@contextmanager
def writing(
    path: Path, schema: pa.Schema, kind: str, record: Record, **options: Any
) -> Iterator[pq.ParquetWriter]:
    """A writer whose file gets checksums and the record."""
    stamped = schema.with_metadata(stamp(kind, record))
    with pq.ParquetWriter(path, stamped, write_page_checksum=True, **options) as writer:
        yield writer
        writer.add_key_value_metadata({seal.KEY: seal.BLANK})
    seal.seal(path)


def stamp(kind: str, record: Record) -> dict[bytes, bytes]:
    """The metadata that marks a file as ours."""
    marks = {"kind": kind, "format_version": versions.FORMAT_VERSION, "version": __version__}
    return {RECORD_KEY: json.dumps(record.as_json() | marks).encode()}


def write_rows(path: Path, rows: Sequence[Row], kind: Kind[Row], record: Record) -> None:
    write_table(path, to_table(rows, kind.row), kind, record)


def write_table(path: Path, table: pa.Table, kind: Kind[Any], record: Record) -> None:
    options = {"compression": "zstd", "use_dictionary": kind.dictionary_encoded}
    with writing(path, table.schema, kind.name, record, **options) as writer:
        writer.write_table(table)


def part_files(path: Path) -> list[Path]:
    """A file, or the parts in a folder of them."""
    return sorted(path.glob("[!._]*.parquet")) if path.is_dir() else [path]


@contextmanager
def reading(path: Path, **options: Any) -> Iterator[pq.ParquetFile]:
    """The open file; whatever goes wrong in reading it is reported as damage to it."""
    if not first_bytes(path).startswith(b"PAR1"):
        raise InputError(f"{path} is not a Parquet file written by plainqtl.")
    try:
        with pq.ParquetFile(path, page_checksum_verification=True, **options) as file:
            yield file
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(path, str(error).strip().rstrip(".")) from error


def read_record(path: Path, *kinds: str) -> Record:
    """The file's record. It must be of one of the `kinds`, if any are given."""
    with reading(path) as file:
        metadata = file.metadata.metadata or {}
    if RECORD_KEY not in metadata:
        raise InputError(f"{path} was not written by plainqtl, or has been rewritten since.")
    try:
        content = json.loads(metadata[RECORD_KEY])
        _require_readable(path, content, metadata.get(seal.KEY))
        record = Record.from_json(versions.upgraded(content))
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, "its record cannot be read") from error
    if kinds and record.kind not in kinds:
        raise InputError(f"{path} is a {record.kind} file, not a {' or '.join(kinds)} file.")
    return record


def _require_readable(path: Path, content: dict[str, Any], checksum: bytes | None) -> None:
    """Takes the marks of the format out of `content`."""
    writer = content.pop("version")
    version = content.pop("format_version")
    if version > versions.FORMAT_VERSION:
        raise InputError(
            f"{path} was written by plainqtl {writer}, in a format newer than this "
            f"release ({__version__}) reads. Upgrade plainqtl."
        )
    sealed = checksum is not None or version >= versions.FIRST_SEALED
    if sealed and not seal.is_intact(path, checksum):
        raise InputError(
            f"{path} is damaged, or another program has rewritten it: its footer does not match "
            "its checksum. Restore it, or make it again."
        )


def read_table(path: Path, kind: Kind[Any], columns: list[str] | None = None) -> pa.Table:
    """With today's columns, whichever release wrote it; or with only the `columns` named."""
    with reading(path) as file:
        table = conformed(file.read(columns, use_threads=False), kind.row)
        if len(table) != file.metadata.num_rows:
            raise damaged(path, "rows are missing")
    return table if columns is None else table.select(columns)
