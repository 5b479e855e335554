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

_STRENGTH = 2  # its column


@dataclass(frozen=True)
class GenePairs:
    ids: list[str]
    first: np.ndarray  # each pair's genes, as places in `ids`
    second: np.ndarray


def read_gene_pairs(path: Path) -> GenePairs:
    """Without the pairs whose strength is 0. A header passes for a pair, of no known genes."""
    table = _opened(path)
    reader = table.number_reader()
    places: dict[str, int] = {}
    kept: list[np.ndarray] = []
    for lines, cells in table.in_batches():
        pairs = np.array([_numbered(own, places) for own in cells[:_STRENGTH]])
        if "" in places:
            row = np.flatnonzero((pairs == places[""]).any(axis=0))[0]
            raise InputError(f"{table.place(lines[row])}: a gene is missing. Give each row two.")
        if len(cells) > _STRENGTH:
            strengths = cells[_STRENGTH]
            if not kept and not is_position_like(strengths[0].as_py().strip()):
                strengths = pa.concat_arrays([pa.array(["1"], strengths.type), strengths[1:]])
            try:
                pairs = pairs[:, reader.read(strengths) != 0]
            except BadNumberError as error:
                raise InputError(f"{table.place(lines[error.index])}, column 3: {error}") from None
        kept.append(pairs)
    if not kept:
        raise InputError(f"{path} has a header but no rows.")
    first, second = np.hstack(kept)
    return GenePairs(list(places), first, second)


def _opened(path: Path) -> Table:
    table = Table(path, headed=False)
    if len(table.header) not in (2, 3):
        raise InputError(
            f"{path} has {len(table.header)} column(s). It needs two gene ids in each row, and may "
            "have the strength of their cross-mapping as a third."
        )
    return table


def _numbered(cells: pa.Array, places: dict[str, int]) -> np.ndarray:
    coded = pc.utf8_trim_whitespace(cells).dictionary_encode()
    numbers = [places.setdefault(name, len(places)) for name in coded.dictionary.to_pylist()]
    return np.array(numbers, np.int32)[coded.indices.to_numpy()]
