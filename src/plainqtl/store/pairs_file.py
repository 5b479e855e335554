"""Pairs as Parquet, gene after gene. The footer holds a row for each gene, with its `num_var`."""

import base64
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.runtime.pool import Pool
from plainqtl.store import parquet, seal
from plainqtl.store.coded_writer import CodedWriter
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.rows import conformed, schema_of
from plainqtl.store.shortlist import Shortlist, shortlist_name

_GENES_KEY = b"plainqtl.genes"
_SLOWLY_CHANGING = ["start_distance"]  # a variant's other numbers repeat from gene to gene
_BOUNDED = ["phenotype_id", "chrom", "pos"]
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
        self._writer = CodedWriter(path, pair_schema(kind), _SLOWLY_CHANGING, _BOUNDED)
        self._shortlist = Shortlist(pair_schema(kind))

    def __enter__(self) -> Self:
        return self

    def add(self, pairs: pa.Table, shortlisted: np.ndarray | None) -> None:
        self._last.result()
        self._last = self._pool.submit(self._write, pairs, shortlisted)

    def _write(self, pairs: pa.Table, shortlisted: np.ndarray | None) -> None:
        for batch in pairs.to_batches(_ROWS_PER_GROUP):
            self._writer.write(batch)
        self._shortlist.add(pairs, shortlisted)

    def finish(self, genes: pa.Table, record: Record) -> None:
        self._last.result()
        sink = pa.BufferOutputStream()
        pq.write_table(genes, sink, compression="zstd")
        footer = parquet.stamp(self._kind.name, record)
        footer[_GENES_KEY] = base64.b64encode(sink.getvalue())
        self._writer.finish(footer | {seal.KEY: seal.BLANK})
        seal.seal(self._path)
        self._shortlist.write(self._path.with_name(shortlist_name(self._path)))

    def __exit__(self, *_: object) -> None:
        """After a failure, only let go of the file."""
        with suppress(Exception):
            self._last.result()
        with suppress(OSError):
            self._writer.close()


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
