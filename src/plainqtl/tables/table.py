"""The one table reader: any separator, quoting and preamble, or Parquet, or a DataFrame.

Every cell is text until a caller asks for numbers, so ids such as 007, 1e5 and NA stay themselves.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError, some
from plainqtl.limits import MOST_GENES
from plainqtl.runtime.allotment import require_memory
from plainqtl.tables.batch import Batch
from plainqtl.tables.column_rows import FrameRows, ParquetRows
from plainqtl.tables.frames import Frame
from plainqtl.tables.numbers import BadNumberError, NumberReader
from plainqtl.tables.plain_numbers import plain_numbers
from plainqtl.tables.text import as_frame, is_parquet
from plainqtl.tables.text_rows import SNIFFED_LINES, TextRows

_BATCH_CELLS = 1_000_000
_BYTES_PER_NUMBER = 16  # a float64 in its batch, and again when the batches are joined
_ROW_NAMES_HEADING = re.compile(r"|X|X\.\d|\.\.\.1|Unnamed: \d+|index|[Rr]ow\.?names|rn")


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
        self.frame = as_frame(path)
        self._headings_row: list[str] = []  # a frame's headings, where they count as a row
        self._rows: FrameRows | ParquetRows | TextRows
        if self.frame:
            self._rows = FrameRows(path, self.frame, headed)
            if not headed and self.frame.has_headings:
                self._headings_row = self.frame.header
        elif is_parquet(path):
            self._rows = ParquetRows(path)
        else:
            self._rows = text = TextRows(path, headed)
            self.separator = text.separator
            self.header_line = text.header_line
            self.stated_rows = text.stated_rows
        self.header = self._rows.header

    @property
    def has_numbered_index(self) -> bool:
        """Whether the first column is pandas's index, which may be row numbers in any order."""
        return self._rows.numbered

    @property
    def _batch_rows(self) -> int:
        return max(1, _BATCH_CELLS // len(self.header))

    def place(self, line: int) -> str:
        return self._rows.place(line)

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
        for batch in self._rows.batches(self._batch_rows):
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
        self, batch: Batch, columns: Sequence[int], reader: NumberReader
    ) -> np.ndarray | None:
        if isinstance(batch.content, pa.Array) or not len(columns):
            return None
        if not reader.is_settled:  # one row mostly shows what the dots mean
            self._numbers(Batch(batch.lines[:1], batch.content[:1]), columns, reader)
        if not reader.is_settled:
            return None
        return plain_numbers(batch.content, len(self.header), np.asarray(columns))

    def _numbers(self, batch: Batch, columns: Sequence[int], reader: NumberReader) -> np.ndarray:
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
        for batch in self._rows.batches(self._batch_rows):
            yield batch.lines, [batch.column(x, quickly=False) for x in range(len(self.header))]

    def is_empty(self) -> bool:
        return next(self._rows.batches(1), None) is None

    def preview(self) -> list[list[str]]:
        """The first cells of each column, from which to judge what it holds."""
        width = len(self.header)
        rows = max(2, min(SNIFFED_LINES, _BATCH_CELLS // width))
        for batch in self._rows.batches(rows):
            texts = pc.utf8_trim_whitespace(batch.cells).to_pylist()
            return [texts[column::width] for column in range(width)]
        raise InputError(f"{self.path} has a header but no rows.")

    def _check_size(self, rows: int, columns: int) -> None:
        """Refuse a table that is too large, as soon as that is known."""
        if rows > self._most_rows:
            raise InputError(f"{self.path} has more than the limit of {self._most_rows:,} rows.")
        needed = _BYTES_PER_NUMBER * max(rows, self.stated_rows or 0) * columns
        require_memory(needed, f"Reading {self.path}", "select fewer samples with --samples")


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
