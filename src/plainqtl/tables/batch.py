"""Rows of a table, as its source hands them over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows."""

    lines: list[int]  # their line numbers
    content: list[str] | pa.Array  # each row with tabs between its cells, or else `cells`

    @classmethod
    def of_columns(cls, columns: list[pa.Array], rows_above: int) -> "Batch":
        rows = len(columns[0])
        by_row = np.arange(rows * len(columns)).reshape(len(columns), -1).T.ravel()
        cells = pa.concat_arrays(columns).fill_null("").take(by_row)
        return cls(list(range(rows_above + 1, rows_above + 1 + rows)), cells)

    @cached_property
    def cells(self) -> pa.Array:
        """Row after row."""
        if isinstance(self.content, pa.Array):
            return self.content
        return pc.split_pattern(pa.array(self.content, pa.large_string()), "\t").flatten()

    def column(self, number: int, quickly: bool) -> pa.Array:
        """`quickly` is for an early column of text rows, which need not be split whole."""
        if quickly:
            return pa.array([row.split("\t", number + 1)[number] for row in self.content])
        width = len(self.cells) // len(self.lines)
        return self.cells.take(np.arange(number, len(self.cells), width))
