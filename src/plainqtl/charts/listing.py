"""A searchable table, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

TEXT = "{}"
WHOLE = "{:.0f}"
NUMBER = "{:.3g}"


class Column(NamedTuple):
    name: str
    heading: str
    style: str


@dataclass(frozen=True)
class Listing:
    name: str
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]


def listing(name: str, table: pd.DataFrame, columns: Sequence[Column]) -> Listing:
    """A column without any value is left out."""
    columns = [column for column in columns if table[column.name].notna().any()]
    cells = [_cells(table[column.name], column.style) for column in columns]
    return Listing(
        name,
        headings=[column.heading for column in columns],
        numeric=[column.style != TEXT for column in columns],
        rows=list(zip(*cells, strict=True)),
    )


def _cells(values: pd.Series, style: str) -> list[str]:
    pairs = zip(values.tolist(), values.notna().tolist(), strict=True)
    return [style.format(value) if is_present else "" for value, is_present in pairs]
