"""A kind of stored table: its name, and the record that gives its columns."""

from dataclasses import dataclass
from typing import Generic

from plainqtl.store.rows import Row


@dataclass(frozen=True)
class Kind(Generic[Row]):
    """With `pair`, the file's rows are pairs of that type, and its footer has a `row` a gene.

    A results folder holds the pairs of a kind as a folder of parts.
    """

    name: str
    row: type[Row]
    pair: type | None = None
    dictionary_encoded: bool = True  # not worth trying where most of the file is unique floats
    stem: str | None = None  # of its file's name, if that is not its own name

    @property
    def file(self) -> str:
        """Its name in a results folder."""
        return f"{self.stem or self.name}.parquet"
