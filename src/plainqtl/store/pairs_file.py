"""Pairs as Parquet, gene after gene. The footer holds a row for each gene, with its `num_var`."""

import base64
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.runtime.pool import Pool
from plainqtl.stats.significance import within_threshold
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.rows import conformed, schema_of

_GENES_KEY = b"plainqtl.genes"
_CODED = pa.dictionary(pa.int32(), pa.string())
_TEXT = ["phenotype_id", "variant_id", "chrom", "ref", "alt"]
_SLOWLY_CHANGING = ["start_distance"]  # a variant's other numbers repeat from gene to gene
_ROWS_PER_GROUP = 1 << 21


def pair_schema(kind: Kind[Any]) -> pa.Schema:
    assert kind.pair is not None
    return schema_of(kind.pair)


class PairsWriter:
    """Encodes on the pool, one batch behind its caller."""

    def __init__(self, path: Path, kind: Kind[Any], pool: Pool) -> None:
        self._path = path
        self._kind = kind
        self._pool = pool
        self._last = Future[None]()
        self._last.set_result(None)
        schema = pair_schema(kind)
        coded = [field.with_type(_CODED) if field.name in _TEXT else field for field in schema]
        # Without Arrow's own schema in the file, the coded columns are read back as plain text.
        self._writer = pq.ParquetWriter(
            path,
            pa.schema(coded),
            store_schema=False,
            use_dictionary=_TEXT,
            column_encoding=dict.fromkeys(_SLOWLY_CHANGING, "DELTA_BINARY_PACKED"),
            compression={field.name: _compression(field) for field in schema},
            write_statistics=["phenotype_id", "chrom", "pos"],
            write_batch_size=1 << 16,
            max_rows_per_page=1 << 17,
            dictionary_pagesize_limit=1 << 26,
            write_page_checksum=True,
        )

    def __enter__(self) -> Self:
        return self

    def add(self, pairs: pa.Table) -> None:
        self._last.result()
        self._last = self._pool.submit(self._writer.write_table, pairs, _ROWS_PER_GROUP)

    def finish(self, genes: pa.Table, record: Record) -> None:
        self._last.result()
        sink = pa.BufferOutputStream()
        pq.write_table(genes, sink, compression="zstd")
        footer = parquet.stamp(self._kind.name, record)
        footer[_GENES_KEY] = base64.b64encode(sink.getvalue())
        self._writer.add_key_value_metadata(footer)
        parquet.close_sealed(self._writer, self._path)

    def __exit__(self, *_: object) -> None:
        """After a failure, only let go of the file."""
        with suppress(Exception):
            self._last.result()
        with suppress(OSError, pa.ArrowException):
            self._writer.close()
        self._writer.is_open = False


def _compression(field: pa.Field) -> str:
    """Statistics are all different, and would not shrink. Frequencies repeat."""
    is_statistic = pa.types.is_floating(field.type) and field.name != "af"
    return "none" if is_statistic else "zstd"


def read_genes(path: Path, kind: Kind[Any]) -> pa.Table:
    """The footer's table. Its tested genes are in the order of the file's rows."""
    with parquet.reading(path) as file:
        data = base64.b64decode(file.metadata.metadata[_GENES_KEY])
        table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    return conformed(table, kind.row)


def read_footer(path: Path) -> tuple[pq.FileMetaData, np.ndarray]:
    """Parquet's own metadata, and each row group's first row followed by the number of rows."""
    with parquet.reading(path) as file:
        metadata = file.metadata
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    return metadata, np.cumsum([0, *sizes])


def passing_pairs(
    path: Path, kind: Kind[Any], thresholds: dict[str, float], pool: Pool
) -> Iterator[pa.Table]:
    """The pairs whose `pval_nominal` is within their gene's threshold, a row group at a time."""
    genes = read_genes(path, kind)
    ends = np.cumsum(genes["num_var"].fill_null(0).to_numpy())
    limits = np.array([thresholds.get(name, np.nan) for name in genes["phenotype_id"].to_pylist()])
    metadata, tops = read_footer(path)

    def search(group: int) -> pa.Table | None:
        sizes = np.diff(np.clip(ends, tops[group], tops[group + 1]), prepend=tops[group])
        if np.isnan(limits[sizes > 0]).all():
            return None
        with parquet.reading(path, metadata=metadata, read_dictionary=_TEXT) as file:
            pairs = file.read_row_group(group, use_threads=False)
        passed = within_threshold(pairs["pval_nominal"].to_numpy(), np.repeat(limits, sizes))
        return pairs.take(np.flatnonzero(passed)).cast(pair_schema(kind))

    return (table for table in pool.map(search, range(len(tops) - 1)) if table)
