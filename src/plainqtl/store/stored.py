"""What every Parquet file of ours has in common: a record of what it is and where it came from."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.errors import InputError
from plainqtl.settings import flag
from plainqtl.tables.text import damaged, first_bytes
from plainqtl.version import __version__

FORMAT_VERSION = 1
RECORD_KEY = b"plainqtl"
Record = dict[str, Any]  # kind, format_version, version, fit, settings, and more by kind


def stamp(kind: str, record: Record) -> dict[bytes, bytes]:
    whole = record | {"kind": kind, "format_version": FORMAT_VERSION, "version": __version__}
    return {RECORD_KEY: json.dumps(whole).encode()}


def write_table(path: Path, table: pa.Table, kind: str, record: Record, **options: Any) -> None:
    options = {"compression": "zstd", "write_page_checksum": True} | options
    pq.write_table(table.replace_schema_metadata(stamp(kind, record)), path, **options)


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
    record: Record = json.loads(text)
    if kinds and record["kind"] not in kinds:
        raise InputError(f"{path} is a {record['kind']} file, not a {' or '.join(kinds)} file.")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by plainqtl {record['version']}, in a format newer than this "
            f"release ({__version__}) reads. Upgrade plainqtl."
        )
    return record


def read_table(path: Path, *kinds: str) -> tuple[pa.Table, Record]:
    record = read_record(path, *kinds)
    with reading(path) as file:
        return file.read(use_threads=False).replace_schema_metadata(None), record


def disagreement(first: Record, second: Record) -> str | None:
    """How two records differ in their fit, or in a setting or contig that both have."""
    if first["fit"] != second["fit"]:
        return "another fit (other expression, covariates, samples or model settings)"
    for name in sorted(first["settings"].keys() & second["settings"].keys()):
        if (one := first["settings"][name]) != (other := second["settings"][name]):
            return f"other settings ({flag(name)} {one}, not {other})"
    contigs, others = first.get("genotypes", {}), second.get("genotypes", {})
    if any(contigs[name] != others[name] for name in contigs.keys() & others.keys()):
        return "other genotypes"
    return None


def digest(*items: Any) -> str:
    """Of arrays and JSON values."""
    total = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            total.update(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data)
            item = [item.dtype.str, item.shape]
        total.update(json.dumps(item, sort_keys=True).encode())
    return total.hexdigest()[:20]
