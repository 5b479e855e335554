"""Pairs as Parquet, gene after gene. The footer holds a row for each gene, with its lead pair."""

import base64
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from plainqtl.runtime.pool import Pool
from plainqtl.store import schemas, stored

_GENES_KEY = b"plainqtl.genes"
_CODED = pa.dictionary(pa.int32(), pa.string())
_TEXT = ["phenotype_id", "variant_id", "chrom", "ref", "alt"]
_ROWS_PER_GROUP = 1 << 21


class PairsWriter:
    """Encodes on the pool, one batch behind its caller."""

    def __init__(self, path: Path, schema: pa.Schema, pool: Pool) -> None:
        self._pool, self._last = pool, Future[None]()
        self._last.set_result(None)
        coded = pa.schema(
            [field.with_type(_CODED) if field.name in _TEXT else field for field in schema]
        )
        statistics = [
            name
            for name in schema.names
            if schema.field(name).type in (pa.float32(), pa.float64()) and name != "af"
        ]
        # Without Arrow's own schema in the file, the coded columns are read back as plain text.
        self._writer = pq.ParquetWriter(
            path,
            coded,
            store_schema=False,
            use_dictionary=_TEXT,
            column_encoding=dict.fromkeys(
                ["pos", "start_distance", "n_called"], "DELTA_BINARY_PACKED"
            ),
            compression={name: "none" if name in statistics else "zstd" for name in schema.names},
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

    def finish(self, kind: str, record: stored.Record, genes: pa.Table) -> None:
        self._last.result()
        sink = pa.BufferOutputStream()
        pq.write_table(genes, sink, compression="zstd")
        footer = stored.stamp(kind, record) | {_GENES_KEY: base64.b64encode(sink.getvalue())}
        self._writer.add_key_value_metadata(footer)
        self._writer.close()

    def __exit__(self, *_: object) -> None:
        """After a failure, only let go of the file."""
        with suppress(Exception):
            self._last.result()
        with suppress(OSError, pa.ArrowException):
            self._writer.close()
        self._writer.is_open = False


def read_genes(path: Path) -> pa.Table:
    """The footer's table. Its tested genes are in the order of the file's rows."""
    with stored.reading(path) as file:
        data = base64.b64decode(file.metadata.metadata[_GENES_KEY])
        return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def passing_pairs(path: Path, thresholds: dict[str, float], pool: Pool) -> Iterator[pa.Table]:
    """The pairs whose p-value is at most their gene's threshold, a row group at a time."""
    genes = read_genes(path)
    ends = np.cumsum(genes["num_var"].fill_null(0).to_numpy())
    limits = np.array([thresholds.get(name, -1.0) for name in genes["phenotype_id"].to_pylist()])
    with stored.reading(path) as file:
        metadata = file.metadata
    tops = np.cumsum([0, *(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))])

    def search(group: int) -> pa.Table | None:
        sizes = np.diff(np.clip(ends, tops[group], tops[group + 1]), prepend=tops[group])
        if not (limits[sizes > 0] >= 0).any():
            return None
        with stored.reading(path, metadata=metadata, read_dictionary=_TEXT) as file:
            pairs = file.read_row_group(group, use_threads=False)
        passed = pc.less_equal(pairs["pval_nominal"], np.repeat(limits, sizes))
        return pairs.filter(passed).cast(schemas.PAIRS)

    return (table for table in pool.map(search, range(len(tops) - 1)) if table)
