"""The rows of a table in a text file, with any separator, quoting and preamble."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.batch import Batch
from plainqtl.tables.sniffing import (
    choose_separator,
    ends_in_number,
    first_of_table,
    split_cells,
    trimmed,
    usual_width,
)
from plainqtl.tables.text import read_lines

SNIFFED_LINES = 60
_BLANK = re.compile(r'[\s,;"]*')
_GCT_VERSION = re.compile(r'"?#1\.[23]"?[\s,;"]*')


class _Line(NamedTuple):
    number: int
    text: str


class TextRows:
    numbered = False  # text does not say which column is pandas's index

    def __init__(self, path: Path, headed: bool) -> None:
        self.path = path
        self.separator = "\t"
        self.header_line = 0
        self.stated_rows: int | None = None
        self._header_cells: list[str] = []  # as written, to know them again further down
        self.header = self._sniff(headed)

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def batches(self, size: int) -> Iterator[Batch]:
        below = (line for line in self._content() if line.number > self.header_line)
        rows = (line for line in below if not self._repeats_header(line))
        while batch := list(islice(rows, size)):
            tabbed = [self._tabbed(line.number, line.text) for line in batch]
            yield Batch([line.number for line in batch], tabbed)

    def _content(self) -> Iterator[_Line]:
        """The lines that are not blank."""
        for number, text in read_lines(self.path):
            if not _BLANK.fullmatch(text):
                yield _Line(number, text)

    def _sniff(self, headed: bool) -> list[str]:
        """Find the separator, then the first line that is as wide as the rows below it."""
        uncommented = (line for line in self._content() if not line.text.startswith("##"))
        lines = list(islice(uncommented, SNIFFED_LINES))
        if len(lines) > 2 and _GCT_VERSION.fullmatch(lines[0].text):
            _, size_line, *lines = lines
            sizes = re.findall(r"\d+", size_line.text)
            self.stated_rows = int(sizes[0]) if sizes else None
        if not lines:
            raise InputError(f"{self.path} holds no table.")
        self.separator = choose_separator([line.text for line in lines])
        rows = [trimmed(split_cells(line.text, self.separator)) for line in lines]
        width = usual_width(rows)
        top = first_of_table(rows, width, headed)
        if top:
            log.info("%s: passed over %d line(s) above the table.", self.path, top)
        if not headed:
            self.header_line = lines[top].number - 1
            return [""] * width
        self.header_line = lines[top].number
        header = [cell.strip() for cell in rows[top]]
        self._header_cells = header
        below = [row for row in rows[top + 1 :] if row != rows[top]]
        has_row_names = bool(below) and usual_width(below) == len(header) + 1
        return ["", *header] if has_row_names else header

    def _repeats_header(self, line: _Line) -> bool:
        """Files joined by `cat` bring their headers along, which must then be the same."""
        header = self._header_cells
        if len(header) < 2:
            return False
        text = line.text.lstrip("\ufeff")
        if not text.lstrip('" ').startswith(header[0] or self.separator):
            return False
        cells = [cell.strip() for cell in trimmed(split_cells(text, self.separator))]
        if cells == header:
            return True
        starts_alike = cells[:2] == header[:2] and not ends_in_number(cells[:2])
        if starts_alike or set(cells) == set(header):
            raise InputError(
                f"{self.place(line.number)}: a second header, which differs from the one on line "
                f"{self.header_line}. Joined files need the same columns, in the same order."
            )
        return False

    def _tabbed(self, number: int, line: str) -> str:
        """The line with exactly the header's number of cells, separated by tabs."""
        width = len(self.header)
        if self.separator == "\t" and '"' not in line and line.count("\t") == width - 1:
            return line
        cells = split_cells(line, self.separator)
        found = len(cells)
        if found > width:  # trailing separators do no harm
            found = max(width, len(trimmed(cells)))
        if found != width:
            raise InputError(
                f"{self.place(number)}: {found} cells, where the table has {width} columns "
                f"(the line starts {some([line[:40]])!r}). Give every row one cell per column, "
                "and remove notes and totals."
            )
        return "\t".join(cell.replace("\t", " ") for cell in cells[:width])
