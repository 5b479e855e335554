"""Pairs of genes, as in Saha and Battle's cross-mappability: two ids, and perhaps a strength.

Their files have tens of millions of rows, so the ids are turned to numbers as they are read.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError
from plainqtl.tables.numbers import BadNumberError
from plainqtl.tables.positions import is_position_like
from plainqtl.tables.table import Table
from plainqtl.tables.text import is_parquet

_STRENGTH = 2  # its column


@dataclass(frozen=True)
class GenePairs:
    ids: list[str]
    first: np.ndarray  # each pair's genes, as places in `ids`
    second: np.ndarray


def read_gene_pairs(path: Path) -> GenePairs:
    """Without the pairs whose strength is 0."""
    table = _opened(path)
    reader = table.number_reader()
    places: dict[str, int] = {}
    kept = [np.empty((2, 0), np.int32)]
    for lines, cells in table.in_batches():
        pairs = np.array([_numbered(own, places) for own in cells[:_STRENGTH]])
        if "" in places:
            row = np.flatnonzero((pairs == places[""]).any(axis=0))[0]
            raise InputError(f"{table.place(lines[row])}: a gene is missing. Give each row two.")
        if len(cells) > _STRENGTH:
            try:
                pairs = pairs[:, reader.read(cells[_STRENGTH]) != 0]
            except BadNumberError as error:
                raise InputError(f"{table.place(lines[error.index])}, column 3: {error}") from None
        kept.append(pairs)
    first, second = np.hstack(kept)
    return GenePairs(list(places), first, second)


def _opened(path: Path) -> Table:
    """Without strengths a header cannot be told from a pair, and names no gene anyway."""
    table = Table(path, headed=False)
    if len(table.header) not in (2, 3):
        raise InputError(
            f"{path} has {len(table.header)} column(s). It needs two gene ids in each row, and may "
            "have the strength of their cross-mapping as a third."
        )
    has_header = len(table.header) > _STRENGTH and not is_position_like(table.preview()[-1][0])
    return Table(path) if has_header and not is_parquet(path) else table


def _numbered(cells: pa.Array, places: dict[str, int]) -> np.ndarray:
    coded = pc.utf8_trim_whitespace(cells).dictionary_encode()
    numbers = [places.setdefault(name, len(places)) for name in coded.dictionary.to_pylist()]
    return np.array(numbers, np.int32)[coded.indices.to_numpy()]
