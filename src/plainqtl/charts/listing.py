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
    cells = [map(column.style.format, table[column.name].tolist()) for column in columns]
    return Listing(
        name,
        headings=[column.heading for column in columns],
        numeric=[column.style != TEXT for column in columns],
        rows=list(zip(*cells, strict=True)),
    )
