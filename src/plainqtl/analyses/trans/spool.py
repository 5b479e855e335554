"""Pairs are found contig by contig, and written gene by gene. In between they wait on disk."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.chromosomes import natural_key

_ROWS_AT_ONCE = 1 << 19


class Spool:
    def __init__(self, path: Path, genes: int) -> None:
        self._path = path
        self._counts = np.zeros(genes, np.int64)
        self._batches: list[tuple[str, int]] = []  # each one's contig, and its place in the file
        path.touch()

    def add(self, contig: str, columns: np.ndarray, pairs: pa.Table) -> None:
        """The pairs are sorted by their genes' `columns`."""
        if not len(pairs):
            return
        self._counts += np.bincount(columns, minlength=len(self._counts))
        table = pairs.append_column("column", pa.array(columns))
        self._batches.append((contig, self._path.stat().st_size))
        with self._path.open("ab") as file, pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)

    def tables(self) -> Iterator[pa.Table]:
        """By gene, then by contig and position."""
        if not self._batches:
            return
        places = [place for _, place in sorted(self._batches, key=lambda x: natural_key(x[0]))]
        share_of = (np.cumsum(self._counts) - self._counts) // _ROWS_AT_ONCE
        for share in np.unique(share_of):
            with pa.memory_map(str(self._path)) as file:
                wanted = np.searchsorted(share_of, [share, share + 1])
                parts = []
                for place in places:
                    file.seek(place)
                    table = pa.ipc.open_stream(file).read_all()
                    start, stop = np.searchsorted(table["column"].to_numpy(), wanted)
                    parts.append(table[start:stop])
                yield pa.concat_tables(parts).sort_by("column").drop_columns("column")
