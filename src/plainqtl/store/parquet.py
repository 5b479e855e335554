"""What every Parquet file of ours has in common: a record in its footer, and checked reading."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.errors import InputError
from plainqtl.store import versions
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.rows import Row, conformed, to_table
from plainqtl.tables.text import damaged, first_bytes
from plainqtl.version import __version__

RECORD_KEY = b"plainqtl"


def stamp(kind: str, record: Record) -> dict[bytes, bytes]:
    """The metadata that marks a file as ours."""
    marks = {"kind": kind, "format_version": versions.FORMAT_VERSION, "version": __version__}
    return {RECORD_KEY: json.dumps(record.as_json() | marks).encode()}


def write_rows(path: Path, rows: Sequence[Row], kind: Kind[Row], record: Record) -> None:
    write_table(path, to_table(rows, kind.row), kind, record)


def write_table(path: Path, table: pa.Table, kind: Kind[Any], record: Record) -> None:
    pq.write_table(
        table.replace_schema_metadata(stamp(kind.name, record)),
        path,
        compression="zstd",
        use_dictionary=kind.dictionary_encoded,
        write_page_checksum=True,
    )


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
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, str(error).strip().rstrip(".")) from error


def read_record(path: Path, *kinds: str) -> Record:
    """The file's record. It must be of one of the `kinds`, if any are given."""
    with reading(path) as file:
        text = (file.metadata.metadata or {}).get(RECORD_KEY)
    if text is None:
        raise InputError(f"{path} was not written by plainqtl, or has been rewritten since.")
    content = json.loads(text)
    if kinds and content["kind"] not in kinds:
        raise InputError(f"{path} is a {content['kind']} file, not a {' or '.join(kinds)} file.")
    writer = content.pop("version")
    if content.pop("format_version") > versions.FORMAT_VERSION:
        raise InputError(
            f"{path} was written by plainqtl {writer}, in a format newer than this "
            f"release ({__version__}) reads. Upgrade plainqtl."
        )
    return Record.from_json(versions.upgraded(content))


def read_table(path: Path, kind: Kind[Any], columns: list[str] | None = None) -> pa.Table:
    """With today's columns, whichever release wrote it; or with only the `columns` named."""
    with reading(path) as file:
        table = conformed(file.read(columns, use_threads=False), kind.row)
    return table if columns is None else table.select(columns)
