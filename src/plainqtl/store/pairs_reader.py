"""Read the pairs of chosen genes back from a results folder, a row group at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, some
from plainqtl.runtime.pool import Pool
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_file import pair_schema, read_footer, read_genes
from plainqtl.store.results import Results

_BATCH_ROWS = 1 << 16

# Given some columns of a row group, and where the genes lie in it, it marks the rows to keep.
Chooser = Callable[[pa.RecordBatch, dict[str, slice]], np.ndarray]


class _Place(NamedTuple):
    path: Path
    start: int  # the gene's first row in that file
    stop: int


class PairsReader:
    """Quickest when genes are asked for in about the order in which they were tested."""

    def __init__(self, run: Results, kind: Kind[Any]) -> None:
        self._folder = run.folder / kind.file
        self._schema = pair_schema(kind)
        self._places: dict[str, _Place] = {}
        self._metadata: dict[Path, Any] = {}
        self._tops: dict[Path, np.ndarray] = {}  # each row group's first row
        self._row_group = lru_cache(maxsize=2)(self._read)
        for path in parquet.part_files(self._folder):
            run.require_own(path, kind.name)
            self._metadata[path], self._tops[path] = read_footer(path)
            self._locate_genes(path, read_genes(path, kind))

    def _locate_genes(self, path: Path, genes: pa.Table) -> None:
        top = 0
        counts = genes["num_var"].to_pylist()
        for gene, count in zip(genes["phenotype_id"].to_pylist(), counts, strict=True):
            if count:
                self._places[gene] = _Place(path, top, top + count)
                top += count

    def require(self, genes: Iterable[str]) -> None:
        if absent := [gene for gene in genes if gene not in self._places]:
            raise InputError(
                f"{self._folder} lacks the pairs of {len(absent):,} genes: {some(absent, 3)}. "
                "A part is missing: restore it, or repeat the run."
            )

    def count(self, gene: str) -> int:
        place = self._places[gene]
        return place.stop - place.start

    def of(self, gene: str) -> pa.Table:
        self.require([gene])
        path, start, stop = self._places[gene]
        tops = self._tops[path]
        groups = _groups_of(tops, start, stop)
        whole = pa.concat_tables([self._row_group(path, group) for group in groups])
        return whole.slice(start - tops[groups[0]], stop - start)

    def batches(self, genes: list[str]) -> Iterator[tuple[int, pa.Table]]:
        """The pairs of a few whole genes at a time, and how many genes have been given so far."""
        held = []
        for done, gene in enumerate(genes, 1):
            held.append(self.of(gene))
            if sum(map(len, held)) >= _BATCH_ROWS or done == len(genes):
                yield done, pa.concat_tables(held).combine_chunks()
                held = []

    def select(
        self,
        genes: list[str],
        by: list[str],
        choose: Chooser,
        pool: Pool,
        columns: list[str] | None = None,
    ) -> pa.Table:
        """Some of these genes' pairs, with `phenotype_id` and the `columns` (by default, all).

        `choose` sees the columns `by`, with text dictionary-encoded. The others are read only from
        the row groups in which it marks a row.
        """
        self.require(genes)
        names = [name for name in columns or self._schema.names if name != "phenotype_id"]
        schema = pa.schema(self._schema.field(name) for name in ("phenotype_id", *names))
        texts = [name for name in names if schema.field(name).type == pa.string()]
        spans = self._spans(genes)

        def search(place: tuple[Path, int]) -> pa.Table:
            path, group = place
            with parquet.reading(
                path, metadata=self._metadata[path], read_dictionary=texts
            ) as file:
                seen = file.read_row_group(group, by, use_threads=False)
                (piece,) = seen.unify_dictionaries().combine_chunks().to_batches()
                rows = np.flatnonzero(choose(piece, spans[place]))
                if not len(rows):
                    return schema.empty_table()
                others = [name for name in names if name not in by]
                rest = file.read_row_group(group, others, use_threads=False)
            owners = np.searchsorted([span.stop for span in spans[place].values()], rows, "right")
            kept = [(seen if name in by else rest)[name].take(rows) for name in names]
            ids = pa.array(list(spans[place])).take(owners)
            return pa.table([ids, *kept], names=schema.names).cast(schema)

        return pa.concat_tables([schema.empty_table(), *pool.map(search, spans)]).combine_chunks()

    def _spans(self, genes: list[str]) -> dict[tuple[Path, int], dict[str, slice]]:
        """For each row group that holds any of these genes, their rows in it, in order."""
        spans: dict[tuple[Path, int], dict[str, slice]] = defaultdict(dict)
        for gene in sorted(genes, key=self._places.__getitem__):
            path, start, stop = self._places[gene]
            tops = self._tops[path]
            for group in _groups_of(tops, start, stop):
                top, end = tops[group : group + 2].tolist()
                spans[path, group][gene] = slice(max(start, top) - top, min(stop, end) - top)
        return spans

    def _read(self, path: Path, group: int) -> pa.Table:
        with parquet.reading(path, metadata=self._metadata[path]) as file:
            return file.read_row_group(group, use_threads=False).replace_schema_metadata(None)


def _groups_of(tops: np.ndarray, start: int, stop: int) -> list[int]:
    return np.flatnonzero((tops[:-1] < stop) & (tops[1:] > start)).tolist()
