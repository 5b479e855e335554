"""A caller's DataFrame, seen as the file that `to_csv` would make of it. It is only ever read."""

import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError
from plainqtl.values import frame_of

_TEXT = pa.large_string()
_CELLS_AT_ONCE = 1_000_000
_NUMBERS = ("floating", "integer", "mixed-integer-float")
_EVERY_ROW = slice(None)


class Frame:
    """The index is its first column, unless it is pandas's default or repeats a column.

    An index of whole numbers without a name is `numbered`: it may hold ids, or be what a filter
    or a sort has left of the default.
    """

    def __init__(self, path: Path) -> None:
        given = frame_of(path)
        self.is_series = given.ndim == 1
        data = given.to_frame() if self.is_series else given
        if not len(data.columns) and _is_default(data.index):
            raise InputError(f"{path} is empty.")
        self.rows = len(data)
        labels = list(data.columns)
        # Only words can be a file's first line. pandas numbers the columns of one without a header.
        self.has_headings = all(isinstance(label, str) for label in labels)
        self.has_default_headings = labels == list(range(len(labels)))
        self.header = [_text(label).strip() for label in labels]
        if self.is_series and given.name is None:
            self.header = ["value"]
        self._columns = [column for _, column in data.items()]
        index = data.index
        has_index = not _is_default(index) and not self._repeats_a_column(index)
        if has_index:
            self.header.insert(0, _text(index.name).strip())
            self._columns.insert(0, index.to_series())
        self.numbered = has_index and index.name is None and index.dtype.kind in "iu"
        self.has_index = has_index

    def _repeats_a_column(self, index: pd.Index) -> bool:
        """As after `set_index(..., drop=False)`."""
        namesakes = [column for column in self._columns if column.name == index.name]
        return any(index.equals(pd.Index(column)) for column in namesakes)

    @property
    def coded_categories(self) -> set[str]:
        """The headings of categorical columns whose categories are numbers."""
        return {
            heading
            for heading, column in zip(self.header, self._columns, strict=True)
            if isinstance(column.dtype, pd.CategoricalDtype)
            and column.dtype.categories.dtype.kind in "iuf"
        }

    def texts(self, column: int, rows: slice = _EVERY_ROW) -> pa.Array:
        """A missing value is an empty cell."""
        values = self._columns[column].iloc[rows]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if values.dtype.kind in "iuf":
            cells = _arrow_numbers(values).cast(_TEXT)
        elif pd.api.types.infer_dtype(values) == "string":
            cells = pa.array(values.to_numpy(object), _TEXT, from_pandas=True)
        else:
            cells = pa.array([_text(value) for value in values], _TEXT)
        return pc.utf8_trim_whitespace(cells.fill_null(""))

    def numbers(self, column: int) -> np.ndarray | None:
        """None unless the column's type is numeric. NaN is missing."""
        values = self._columns[column]
        if values.dtype == object and pd.api.types.infer_dtype(values) in _NUMBERS:
            values = values.infer_objects()  # as a table with one column of text is after `.T`
        if values.dtype.kind not in "iuf":
            return None
        numbers = _arrow_numbers(values)
        if numbers.type == pa.float32():  # 0.1 stays 0.1, as it would through any file
            numbers = numbers.cast(_TEXT)
        return numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    def listed(self) -> int | None:
        """The one column of a frame that is just a list: a Series' values, whatever its index."""
        is_list = self.is_series or len(self.header) - self.numbered == 1
        return len(self.header) - 1 if is_list else None

    def open(self) -> IO[bytes]:
        """As tab-separated text, which is made as it is read."""
        return io.BufferedReader(_Stream(self._lines()))

    def digest(self) -> str:
        total = hashlib.sha256("\t".join(self.header).encode())
        for column in range(len(self.header)):
            numbers = self.numbers(column)
            if numbers is None:
                total.update("\t".join(self.texts(column).to_pylist()).encode())
            else:
                total.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())
            total.update(b"\n")
        return total.hexdigest()[:16]

    def _lines(self) -> Iterator[bytes]:
        yield ("\t".join(self.header) + "\n").encode()
        step = 1 + _CELLS_AT_ONCE // len(self.header)
        for top in range(0, self.rows, step):
            cells = [self._plain_texts(x, slice(top, top + step)) for x in range(len(self.header))]
            lines = pc.binary_join_element_wise(*cells, pa.scalar("\t", _TEXT))
            yield ("\n".join(lines.to_pylist()) + "\n").encode()

    def _plain_texts(self, column: int, rows: slice) -> pa.Array:
        """Without the characters that would break a line of text."""
        cells = self.texts(column, rows)
        if self._columns[column].dtype.kind in "iuf":
            return cells
        return pc.replace_substring_regex(cells, '[\t\r\n"]', " ")


class _Stream(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._piece = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._piece.readinto(buffer)
        if not count:
            self._piece = io.BytesIO(next(self._pieces, b""))
            count = self._piece.readinto(buffer)
        return count


def _is_default(index: pd.Index) -> bool:
    is_range = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return is_range and index.name is None


def _arrow_numbers(values: pd.Series) -> pa.Array:
    """Nullable and sparse columns too."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    numbers = pa.array(values, from_pandas=True)
    return numbers.combine_chunks() if isinstance(numbers, pa.ChunkedArray) else numbers


def _text(value: Any) -> str:
    """An id of 7 that a gap in its column has turned into 7.0 is still 7."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if pd.isna(value) is True:
        return ""
    return str(value).removesuffix(".0")
