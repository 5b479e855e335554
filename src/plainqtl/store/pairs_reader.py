"""Read the pairs of chosen genes back from a results folder, a row group at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, some
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_file import read_footer, read_genes
from plainqtl.store.results import Results

_BATCH_ROWS = 1 << 16


class _Place(NamedTuple):
    path: Path
    start: int  # the gene's first row in that file
    stop: int


class PairsReader:
    """Quickest when genes are asked for in about the order in which they were tested."""

    def __init__(self, run: Results, kind: Kind[Any]) -> None:
        self._folder = run.folder / kind.file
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
        groups = np.flatnonzero((tops[:-1] < stop) & (tops[1:] > start)).tolist()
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

    def _read(self, path: Path, group: int) -> pa.Table:
        with parquet.reading(path, metadata=self._metadata[path]) as file:
            return file.read_row_group(group, use_threads=False).replace_schema_metadata(None)
