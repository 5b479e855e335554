"""The one table reader: any separator, quoting and preamble, or Parquet, or a DataFrame.

Every cell is text until a caller asks for numbers, so ids such as 007, 1e5 and NA stay themselves.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from plainqtl.errors import InputError, some
from plainqtl.limits import MOST_GENES
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log
from plainqtl.tables.frames import Frame
from plainqtl.tables.numbers import BadNumberError, NumberReader
from plainqtl.tables.plain_numbers import plain_numbers
from plainqtl.tables.text import as_frame, damaged, is_parquet, read_lines

_VISIBLE_SEPARATORS = ("\t", ";", ",")
_SEPARATORS = (*_VISIBLE_SEPARATORS, " ")
_SNIFFED_LINES = 60
_NEARLY_ALL_LINES = 0.8
_WIDEST_TITLE = 4  # cells that a line of prose may split into by chance
_BATCH_CELLS = 1_000_000
_BYTES_PER_NUMBER = 16  # a float64 in its batch, and again when the batches are joined
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_BLANK = re.compile(r'[\s,;"]*')
_ROW_NAMES_HEADING = re.compile(r"|X|X\.\d|\.\.\.1|Unnamed: \d+|index|[Rr]ow\.?names|rn")
_GCT_VERSION = re.compile(r'"?#1\.[23]"?[\s,;"]*')


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class _Batch:
    """Some consecutive rows."""

    lines: list[int]  # their line numbers
    content: list[str] | pa.Array  # each row with tabs between its cells, or else `cells`

    @classmethod
    def of_columns(cls, columns: list[pa.Array], rows_above: int) -> "_Batch":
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


@dataclass(frozen=True)
class Columns:
    """What `Table.read` returns. All three have one entry per row."""

    lines: np.ndarray
    texts: list[list[str]]  # one list per text column
    numbers: np.ndarray  # [rows, number columns], NaN where missing


class Table:
    """A table whose layout is known and whose rows are read on request.

    `header` has one name per column; a column of R's or pandas's row names has the name "".
    A table opened with `headed=False` has only such names, and its first line is a row.
    """

    def __init__(self, path: Path, headed: bool = True, most_rows: int | None = None) -> None:
        self.path = path
        self._most_rows = most_rows or MOST_GENES
        self.separator = "\t"
        self.header_line = 0
        self.stated_rows: int | None = None
        self._header_cells: list[str] = []  # as written, to know them again further down
        self.frame = as_frame(path)
        self._parquet = is_parquet(path)
        self._headings_row: list[str] = []  # a frame's headings, where they count as a row
        if self.frame:
            self.header = self.frame.header if headed else [""] * len(self.frame.header)
            if not headed and self.frame.has_headings:
                self._headings_row = self.frame.header
        elif self._parquet:
            self.header = self._parquet_header()
        else:
            self.header = self._sniff(headed)

    @property
    def has_numbered_index(self) -> bool:
        """Whether the first column is a frame's index, which may be row numbers in any order."""
        return self.frame is not None and self.frame.numbered

    @property
    def _batch_rows(self) -> int:
        return max(1, _BATCH_CELLS // len(self.header))

    def place(self, line: int) -> str:
        if self.frame:
            return f"{self.path}, row {line}" if line else str(self.path)
        return f"{self.path}, {'row' if self._parquet else 'line'} {line}"

    def read(
        self,
        texts: Sequence[int],
        numbers: Sequence[int] = (),
        counts: bool = False,
        reader: NumberReader | None = None,
    ) -> Columns:
        """The columns at these positions. `counts` says that the numbers are read counts.

        `reader` is for numbers in a notation of their own.
        """
        reader = reader or self.number_reader(counts)
        if self.frame:
            return self._read_frame(self.frame, texts, numbers, reader)
        lines: list[int] = []
        words: list[list[str]] = [[] for _ in texts]
        blocks: list[np.ndarray] = [np.empty((0, len(numbers)))]
        for batch in self._batches():
            # A small table would not repay compiling the quick way.
            is_large = bool(lines) or len(batch.lines) == self._batch_rows
            plain = self._plain_numbers(batch, numbers, reader) if is_large else None
            blocks.append(self._numbers(batch, numbers, reader) if plain is None else plain)
            for column, kept in zip(texts, words, strict=True):
                cells = batch.column(column, quickly=plain is not None)
                kept += pc.utf8_trim_whitespace(cells).to_pylist()
            lines += batch.lines
            self._check_size(len(lines), len(numbers))
        reader.finish(self.path)
        if not lines:
            raise InputError(f"{self.path} has a header but no rows.")
        if self.stated_rows not in (None, len(lines)):
            cause = f"line 2 announces {self.stated_rows:,} rows and there are {len(lines):,}"
            raise InputError(f"{self.path} is truncated or edited: {cause}. Mend that line.")
        return Columns(lines=np.array(lines), texts=words, numbers=np.concatenate(blocks))

    def _read_frame(
        self, frame: Frame, texts: Sequence[int], numbers: Sequence[int], reader: NumberReader
    ) -> Columns:
        """Column by column. Numbers are parsed only where they are held as text."""
        if not frame.rows:
            raise InputError(f"{self.path} has a header but no rows.")
        self._check_size(frame.rows, len(numbers))
        values = np.empty((len(numbers), frame.rows))
        for slot, column in enumerate(numbers):
            typed = frame.numbers(column)
            try:
                values[slot] = reader.read(frame.texts(column)) if typed is None else typed
            except BadNumberError as error:
                where = f"{self.place(error.index + 1)}, column {frame.header[column]}"
                raise InputError(f"{where}: {error}") from None
        reader.finish(self.path)
        words = [frame.texts(column).to_pylist() for column in texts]
        return Columns(np.arange(1, frame.rows + 1), words, np.ascontiguousarray(values.T))

    def _plain_numbers(
        self, batch: _Batch, columns: Sequence[int], reader: NumberReader
    ) -> np.ndarray | None:
        if isinstance(batch.content, pa.Array) or not len(columns):
            return None
        if not reader.is_settled:  # one row mostly shows what the dots mean
            self._numbers(_Batch(batch.lines[:1], batch.content[:1]), columns, reader)
        if not reader.is_settled:
            return None
        return plain_numbers(batch.content, len(self.header), np.asarray(columns))

    def _numbers(self, batch: _Batch, columns: Sequence[int], reader: NumberReader) -> np.ndarray:
        row_starts = np.arange(len(batch.lines)) * len(self.header)
        places = row_starts[:, None] + np.asarray(columns, np.int64)
        try:
            return reader.read(batch.cells.take(places.ravel())).reshape(places.shape)
        except BadNumberError as error:
            row, column = divmod(error.index, len(columns))
            where = f"{self.place(batch.lines[row])}, column {self.header[columns[column]]}"
            raise InputError(f"{where}: {error}") from None

    def number_reader(self, counts: bool = False) -> NumberReader:
        return NumberReader(dots_may_group=counts or self.separator == ";")

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Line numbers and all the cells as text: for small tables."""
        columns = self.read(range(len(self.header)))
        lines, cells = columns.lines, np.array(columns.texts, object).T
        if self._headings_row:
            return np.r_[0, lines], np.vstack([np.array(self._headings_row, object), cells])
        return lines, cells

    def in_batches(self) -> Iterator[tuple[list[int], list[pa.Array]]]:
        """Line numbers and each column's cells, some rows at a time: for very long tables."""
        for batch in self._batches():
            yield batch.lines, [batch.column(x, quickly=False) for x in range(len(self.header))]

    def is_empty(self) -> bool:
        return next(self._batches(1), None) is None

    def preview(self) -> list[list[str]]:
        """The first cells of each column, from which to judge what it holds."""
        width = len(self.header)
        rows = max(2, min(_SNIFFED_LINES, _BATCH_CELLS // width))
        for batch in self._batches(rows):
            texts = pc.utf8_trim_whitespace(batch.cells).to_pylist()
            return [texts[column::width] for column in range(width)]
        raise InputError(f"{self.path} has a header but no rows.")

    def _check_size(self, rows: int, columns: int) -> None:
        """Refuse a table that is too large, as soon as that is known."""
        if rows > self._most_rows:
            raise InputError(f"{self.path} has more than the limit of {self._most_rows:,} rows.")
        needed = _BYTES_PER_NUMBER * max(rows, self.stated_rows or 0) * columns
        require_memory(needed, f"Reading {self.path}", "select fewer samples with --samples")

    def _content(self) -> Iterator[_Line]:
        """The lines that are not blank."""
        for number, text in read_lines(self.path):
            if not _is_blank(text):
                yield _Line(number, text)

    def _sniff(self, headed: bool) -> list[str]:
        """Find the separator, then the first line that is as wide as the rows below it."""
        uncommented = (line for line in self._content() if not line.text.startswith("##"))
        lines = list(islice(uncommented, _SNIFFED_LINES))
        if len(lines) > 2 and _GCT_VERSION.fullmatch(lines[0].text):
            _, size_line, *lines = lines
            sizes = re.findall(r"\d+", size_line.text)
            self.stated_rows = int(sizes[0]) if sizes else None
        if not lines:
            raise InputError(f"{self.path} holds no table.")
        self.separator = _choose_separator([line.text for line in lines])
        rows = [_trimmed(_split(line.text, self.separator)) for line in lines]
        width = _usual_width(rows)
        top = _first_of_table(rows, width, headed)
        if top:
            log.info("%s: passed over %d line(s) above the table.", self.path, top)
        if not headed:
            self.header_line = lines[top].number - 1
            return [""] * width
        self.header_line = lines[top].number
        header = [cell.strip() for cell in rows[top]]
        self._header_cells = header
        below = [row for row in rows[top + 1 :] if row != rows[top]]
        has_row_names = bool(below) and _usual_width(below) == len(header) + 1
        return ["", *header] if has_row_names else header

    def _batches(self, most_rows: int = 0) -> Iterator[_Batch]:
        """The rows below the header, as text."""
        size = most_rows or self._batch_rows
        if self.frame:
            yield from self._frame_batches(self.frame, size)
            return
        if self._parquet:
            yield from self._parquet_batches(size)
            return
        below = (line for line in self._content() if line.number > self.header_line)
        rows = (line for line in below if not self._repeats_header(line))
        while batch := list(islice(rows, size)):
            tabbed = [self._tabbed(line.number, line.text) for line in batch]
            yield _Batch([line.number for line in batch], tabbed)

    def _repeats_header(self, line: _Line) -> bool:
        """Files joined by `cat` bring their headers along, which must then be the same."""
        header = self._header_cells
        if len(header) < 2:
            return False
        text = line.text.lstrip("\ufeff")
        if not text.lstrip('" ').startswith(header[0] or self.separator):
            return False
        cells = [cell.strip() for cell in _trimmed(_split(text, self.separator))]
        if cells == header:
            return True
        starts_alike = cells[:2] == header[:2] and not _ends_in_number(cells[:2])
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
        cells = _split(line, self.separator)
        found = len(cells)
        if found > width:  # trailing separators do no harm
            found = max(width, len(_trimmed(cells)))
        if found != width:
            raise InputError(
                f"{self.place(number)}: {found} cells, where the table has {width} columns "
                f"(the line starts {some([line[:40]])!r}). Give every row one cell per column, "
                "and remove notes and totals."
            )
        return "\t".join(cell.replace("\t", " ") for cell in cells[:width])

    def _frame_batches(self, frame: Frame, size: int) -> Iterator[_Batch]:
        for top in range(0, frame.rows, size):
            rows = slice(top, top + size)
            yield _Batch.of_columns([frame.texts(x, rows) for x in range(len(self.header))], top)

    def _parquet_header(self) -> list[str]:
        """The names, with pandas's index moved to the front, where a text file would have it."""
        try:
            schema = pq.read_schema(self.path)
        except pa.ArrowException as error:
            raise damaged(self.path, error) from error
        pandas_index = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in pandas_index if isinstance(name, str)]
        self._order = sorted(range(len(schema)), key=lambda i: schema.names[i] not in index)
        names = [schema.names[i] for i in self._order]
        return ["" if name.startswith("__index_level_") else name for name in names]

    def _parquet_batches(self, size: int) -> Iterator[_Batch]:
        done = 0
        try:
            for batch in pq.ParquetFile(self.path).iter_batches(size, use_threads=False):
                columns = [batch.column(i).cast(pa.large_string()) for i in self._order]
                yield _Batch.of_columns(columns, done)
                done += len(batch)
        except pa.ArrowException as error:
            raise InputError(f"{self.path} cannot be read as a flat table: {error}") from error


def _is_blank(line: str) -> bool:
    return _BLANK.fullmatch(line) is not None


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a stray quote that swallowed the line
        return line.split(separator)


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that trailing separators make."""
    end = len(cells)
    while end > 1 and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _usual_width(rows: list[list[str]]) -> int:
    """The most common width; among equally common ones, the largest."""
    widths = Counter(len(row) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _choose_separator(lines: list[str]) -> str:
    """The first separator that splits the header and most rows; titles may hold any."""
    for separator in _SEPARATORS:
        widths = [len(_split(line, separator)) for line in lines]
        split_lines = sum(width > 1 for width in widths)
        last_width = widths[-1]
        ends_in_table = split_lines > 1 and last_width > 1
        if ends_in_table and (split_lines > len(lines) / 2 or last_width > _WIDEST_TITLE):
            return separator
        if split_lines > _NEARLY_ALL_LINES * len(lines):
            return separator
    for separator in _VISIBLE_SEPARATORS:
        if separator in lines[-1]:
            return separator
    return "\t"


def _first_of_table(rows: list[list[str]], width: int, headed: bool) -> int:
    """Titles and comments are much narrower than the table, or comments above its real header."""
    least_width = (width + 1) // 2 if headed and width > 2 else width
    for index, (row, below) in enumerate(pairwise(rows)):
        is_comment = row[0].startswith("#") and (not headed or below[0].startswith("#"))
        if is_comment and len(row) != width:
            continue
        # R gives no heading to its row names, so one column of numbers has a header of one cell.
        is_r_header = headed and width == 2 and len(row) == 1 and _ends_in_number(below)
        if len(row) >= least_width or is_r_header:
            return index
    return len(rows) - 1


def _ends_in_number(row: list[str]) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", row[-1].strip(), re.I) is not None


def is_row_names_heading(heading: str) -> bool:
    """Whether this is what R or pandas calls a column of row names that it saved or read back."""
    return _ROW_NAMES_HEADING.fullmatch(heading) is not None


def is_row_numbers(cells: Sequence[str] | np.ndarray) -> bool:
    """Whether a column is just R's or pandas's default row names."""
    numbers = [str(number) for number in range(len(cells) + 1)]
    from_zero, from_one = numbers[:-1], numbers[1:]
    return list(cells) in (from_zero, from_one)


def repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def require_unique(names: Sequence[str], what: str, path: Path) -> None:
    if "" in names:
        raise InputError(f"{path}: {what} number {names.index('') + 1} has no name. Give it one.")
    if twice := repeated(names):
        raise InputError(f"{path}: {what} {some(twice)} appears more than once. Keep one of each.")
