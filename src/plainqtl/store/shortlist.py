"""The few pairs that could be significant, set aside as they are written.

It spares a run from reading all its pairs back. A shortlist lasts only as long as the job's scratch
folder, so `adjust` has none, nor has a resumed run for the pieces that it finds done.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from plainqtl.store import parquet

ROW = "row"  # the column with each pair's place in its file
_BY_CHANCE = 10  # pairs that a gene without an eQTL gets on the list
_MOST_ROWS = 1 << 19  # a longer list is given up, as it is held in memory


def shortlist_limit(num_var: ArrayLike) -> np.ndarray:
    """A pair is listed if its p-value is at most this. Few genes have a threshold above it."""
    return _BY_CHANCE / np.maximum(num_var, 1)


def shortlist_name(pairs: Path) -> str:
    return f"{pairs.name}.shortlist"


class Shortlist:
    """Of one file of pairs."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self._tables: list[pa.Table] = []
        self._seen = 0
        self._listed = 0

    def add(self, pairs: pa.Table, rows: np.ndarray | None) -> None:
        """It must be given all of the file's pairs, in order. Without `rows`, it is given up."""
        self._listed += _MOST_ROWS + 1 if rows is None else len(rows)
        if rows is None or self._listed > _MOST_ROWS:
            self._tables.clear()
            return
        listed = pairs.take(rows).cast(self._schema)
        self._tables.append(listed.append_column(ROW, pa.array(self._seen + rows)))
        self._seen += len(pairs)

    def write(self, path: Path) -> None:
        if self._tables:
            table = pa.concat_tables(self._tables)
            options = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
            pq.write_table(table, path, write_page_checksum=True, **options)


def read_shortlist(path: Path) -> pa.Table | None:
    if not path.exists():
        return None
    with parquet.reading(path) as file:
        return file.read(use_threads=False)
