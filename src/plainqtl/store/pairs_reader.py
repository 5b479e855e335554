"""Read the pairs of chosen genes back from a results folder, a row group at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, some
from plainqtl.store import stored
from plainqtl.store.pairs_file import read_genes
from plainqtl.store.results import Results, part_files

_BATCH_ROWS = 1 << 16


class PairsReader:
    """Quickest when genes are asked for in about the order in which they were tested."""

    def __init__(self, run: Results, name: str) -> None:
        self._folder = run.folder / name
        self._places: dict[str, tuple[Path, int, int]] = {}  # the file, first row and end
        self._footers: dict[Path, tuple[Any, np.ndarray]] = {}  # with each row group's first row
        self._row_group = lru_cache(maxsize=2)(self._read)
        for path in part_files(self._folder):
            if cause := stored.disagreement(stored.read_record(path), run.record):
                raise InputError(f"{path} does not belong here: it is from {cause}.")
            genes, top = read_genes(path), 0
            columns = genes["phenotype_id"].to_pylist(), genes["num_var"].to_pylist()
            for gene, count in zip(*columns, strict=True):
                if count:
                    self._places[gene], top = (path, top, top + count), top + count
            with stored.reading(path) as file:
                sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
                self._footers[path] = file.metadata, np.cumsum([0, *sizes])

    def require(self, genes: Iterable[str]) -> None:
        if absent := [gene for gene in genes if gene not in self._places]:
            raise InputError(
                f"{self._folder} lacks the pairs of {len(absent):,} genes: {some(absent, 3)}. "
                "A part is missing: restore it, or repeat the run."
            )

    def of(self, gene: str) -> pa.Table:
        self.require([gene])
        path, start, stop = self._places[gene]
        tops = self._footers[path][1]
        groups = np.flatnonzero((tops[:-1] < stop) & (tops[1:] > start)).tolist()
        whole = pa.concat_tables([self._row_group(path, group) for group in groups])
        return whole.slice(start - tops[groups[0]], stop - start)

    def batches(self, genes: list[str]) -> Iterator[tuple[int, pa.Table]]:
        """The pairs of a few whole genes at a time, and how many genes have been given so far."""
        held, rows = [], 0
        for done, gene in enumerate(genes, 1):
            held.append(self.of(gene))
            rows += len(held[-1])
            if rows >= _BATCH_ROWS or done == len(genes):
                yield done, pa.concat_tables(held).combine_chunks()
                held, rows = [], 0

    def _read(self, path: Path, group: int) -> pa.Table:
        with stored.reading(path, metadata=self._footers[path][0]) as file:
            return file.read_row_group(group, use_threads=False).replace_schema_metadata(None)
