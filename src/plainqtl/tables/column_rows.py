"""The rows of a table that is held by columns: a Parquet file, or a DataFrame."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.errors import InputError
from plainqtl.tables.batch import Batch
from plainqtl.tables.frames import Frame
from plainqtl.tables.text import damaged


class FrameRows:
    def __init__(self, path: Path, frame: Frame, headed: bool) -> None:
        self.path = path
        self._frame = frame
        self.header = frame.header if headed else [""] * len(frame.header)
        self.numbered = frame.numbered

    def place(self, row: int) -> str:
        return f"{self.path}, row {row}" if row else str(self.path)

    def batches(self, size: int) -> Iterator[Batch]:
        for top in range(0, self._frame.rows, size):
            rows = slice(top, top + size)
            columns = [self._frame.texts(column, rows) for column in range(len(self.header))]
            yield Batch.of_columns(columns, top)


class ParquetRows:
    """pandas's index is moved to the front, where a text file would have it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            schema = pq.read_schema(self.path)
        except pa.ArrowException as error:
            raise damaged(self.path, error) from error
        pandas_index = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in pandas_index if isinstance(name, str)]
        self._order = sorted(range(len(schema)), key=lambda i: schema.names[i] not in index)
        names = [schema.names[i] for i in self._order]
        self.header = ["" if name.startswith("__index_level_") else name for name in names]
        has_unnamed_index = len(index) == 1 and not self.header[0]
        self.numbered = has_unnamed_index and pa.types.is_integer(schema.field(index[0]).type)

    def place(self, row: int) -> str:
        return f"{self.path}, row {row}"

    def batches(self, size: int) -> Iterator[Batch]:
        done = 0
        try:
            for batch in pq.ParquetFile(self.path).iter_batches(size, use_threads=False):
                columns = [batch.column(i).cast(pa.large_string()) for i in self._order]
                yield Batch.of_columns(columns, done)
                done += len(batch)
        except pa.ArrowException as error:
            raise InputError(f"{self.path} cannot be read as a flat table: {error}") from error
