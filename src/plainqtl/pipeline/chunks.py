"""The one merge of chunks, for scans and follow-ups: each gene must be in exactly one file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, some
from plainqtl.store.record import Record

_LONGEST_SERIES = 100_000  # of chunks, beyond which the absent ones are not looked for


@dataclass(frozen=True)
class Chunk:
    path: Path
    record: Record
    table: pa.Table
    genes: list[str]  # those that it answers for, with or without rows

    def __str__(self) -> str:
        return f"{self.path} (chunk {self.record.chunk})" if self.record.chunk else str(self.path)


def require_each_once(
    chunks: Sequence[Chunk], wanted: Iterable[str], files: str, genes: str, remedy: str = ""
) -> None:
    """`files` and `genes` are what the message calls them, and `remedy` is its end."""
    holder: dict[str, Chunk] = {}
    for chunk in chunks:
        for name in chunk.genes:
            if holder.setdefault(name, chunk) is not chunk:
                raise InputError(
                    f"A chunk is repeated: gene {name} is in {holder[name]} and again in "
                    f"{chunk}. Give each chunk once."
                )
    absent = [name for name in wanted if name not in holder]
    if absent:
        raise InputError(
            f"The {files} lack {len(absent):,} {genes}: {some(absent, 3)}."
            f"{_missing_chunks(chunks)} Add the missing files{remedy}."
        )


def _missing_chunks(chunks: Sequence[Chunk]) -> str:
    """A sentence that names the chunks absent from one K/N series, or nothing."""
    shares = {
        tuple(map(int, chunk.record.chunk.split("/"))) for chunk in chunks if chunk.record.chunk
    }
    totals = {total for _, total in shares}
    if len(totals) != 1:
        return ""
    total = totals.pop()
    numbers = range(1, min(total, _LONGEST_SERIES) + 1)
    absent = [f"{number}/{total}" for number in numbers if (number, total) not in shares]
    return f" Missing: chunk {some(absent, 20)}." if absent else ""


def in_order(tables: Sequence[pa.Table], place: dict[str, int]) -> pa.Table:
    """The rows of all tables, by their genes' places. Rows with one place keep their order."""
    table = pa.concat_tables(tables)
    places = np.array([place[name] for name in table["phenotype_id"].to_pylist()], int)
    if (np.diff(places) >= 0).all():
        return table
    return table.take(np.argsort(places, kind="stable"))
