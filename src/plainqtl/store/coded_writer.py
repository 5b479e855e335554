"""A Parquet writer for flat tables whose repeating columns come dictionary-encoded.

Arrow's writer looks at every value of every column. Here a column is handled whole, and columns
that share their indices, as those of a pair's variant do, share one encoded page.

The numbers of fields and of choices are those of `parquet.thrift`, in the format's specification.
"""

from collections.abc import Collection, Hashable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.store import encodings, pages, thrift
from plainqtl.store.pages import Page
from plainqtl.store.thrift import Int64, Struct
from plainqtl.version import __version__

_MAGIC = b"PAR1"
_PHYSICAL_TYPES = {pa.int32(): 1, pa.int64(): 2, pa.float32(): 4, pa.float64(): 5, pa.string(): 6}
_OPTIONAL, _UTF8 = 1, 0
_UNCOMPRESSED, _ZSTD = 0, 6
_LEAST_REPEATS = 4  # with fewer rows to an entry, a dictionary of numbers takes more room


class CodedWriter:
    """A dictionary holds no nulls, and one of strings holds none twice.

    `rising` names columns of integers that mostly rise in small steps. The `bounded` columns get
    the statistics by which readers skip row groups, if they are dictionary-encoded.
    """

    def __init__(
        self, path: Path, schema: pa.Schema, rising: Collection[str], bounded: Collection[str]
    ) -> None:
        for field in schema:
            if field.type not in _PHYSICAL_TYPES:
                raise TypeError(f"{field.name} is {field.type}; only numbers and text are written.")
        self._schema = schema
        self._rising = rising
        self._bounded = bounded
        self._row_groups: list[Struct] = []
        self._rows = 0
        self._file = path.open("wb")
        self._file.write(_MAGIC)

    def write(self, batch: pa.RecordBatch) -> None:
        """One row group, which must not be empty."""
        if set(batch.schema.names) != set(self._schema.names):
            raise TypeError(f"The columns are {batch.schema.names}, not {self._schema.names}.")
        coded_pages: dict[Hashable, Page] = {}
        chunks = [self._write_column(f, batch[f.name], coded_pages) for f in self._schema]
        full_size = sum(chunk[3][6] for chunk in chunks)
        self._row_groups.append({1: chunks, 2: Int64(full_size), 3: Int64(len(batch))})
        self._rows += len(batch)

    def _write_column(
        self, field: pa.Field, values: pa.Array, coded_pages: dict[Hashable, Page]
    ) -> Struct:
        """Returns its ColumnChunk."""
        is_coded = pa.types.is_dictionary(values.type)
        if (values.type.value_type if is_coded else values.type) != field.type:
            raise TypeError(f"{field.name} is {values.type}, not {field.type}.")
        # Floats that come without a dictionary are all different, and would not shrink.
        compress = is_coded or not pa.types.is_floating(field.type)
        if is_coded and _is_worth_coding(values):
            address = values.indices.buffers()[1].address
            place = (address, values.offset, values.indices.type, len(values.dictionary))
            if place not in coded_pages:
                coded_pages[place] = pages.coded_page(values)
            own = [pages.dictionary_page(values.dictionary), coded_pages[place]]
        elif field.name in self._rising:
            own = [pages.differences_page(values)]
        else:
            own = [pages.plain_page(values.cast(field.type), compress)]

        start = self._file.tell()
        for page in own:
            self._file.writelines(page.parts)
        end = self._file.tell()
        metadata: Struct = {
            1: _PHYSICAL_TYPES[field.type],
            2: [pages.RLE, *(page.encoding for page in own)],
            3: [field.name.encode()],
            4: _ZSTD if compress else _UNCOMPRESSED,
            5: Int64(len(values)),
            6: Int64(sum(page.full_size for page in own)),
            7: Int64(end - start),
            9: Int64(end - own[-1].size),  # data_page_offset
        }
        if len(own) > 1:
            metadata[11] = Int64(start)  # dictionary_page_offset
        if is_coded and field.name in self._bounded:
            metadata[12] = _statistics(values)
        return {2: Int64(0), 3: metadata}  # the first is obsolete, but required

    def finish(self, metadata: dict[bytes, bytes]) -> None:
        """Write the footer, and close the file."""
        root = {4: b"schema", 5: len(self._schema)}
        footer = thrift.encode(
            {
                1: 2,  # version
                2: [root, *map(_schema_element, self._schema)],
                3: Int64(self._rows),
                4: self._row_groups,
                5: [{1: key, 2: value} for key, value in metadata.items()],
                6: f"plainqtl version {__version__}".encode(),
                7: [{1: {}}] * len(self._schema),  # each column is ordered as its type is
            }
        )
        self._file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)
        self.close()

    def close(self) -> None:
        self._file.close()


def _is_worth_coding(values: pa.DictionaryArray) -> bool:
    is_text = values.dictionary.type == pa.string()
    return is_text or len(values) >= _LEAST_REPEATS * len(values.dictionary)


def _schema_element(field: pa.Field) -> Struct:
    element: Struct = {1: _PHYSICAL_TYPES[field.type], 3: _OPTIONAL, 4: field.name.encode()}
    if field.type == pa.string():
        element |= {6: _UTF8, 10: {1: {}}}  # in the old way and in the new
    return element


def _statistics(values: pa.DictionaryArray) -> Struct:
    """Bounds from the dictionary. They are marked as inexact, as an entry may be unused."""
    indices = values.indices.to_numpy()
    extremes = pc.min_max(values.dictionary[indices.min() : indices.max() + 1])
    highest, lowest = _bound(extremes["max"]), _bound(extremes["min"])
    return {3: Int64(values.null_count), 5: highest, 6: lowest, 7: False, 8: False}


def _bound(value: pa.Scalar) -> bytes:
    if value.type == pa.string():
        return value.as_buffer().to_pybytes()
    return bytes(encodings.plain(pa.repeat(value, 1)))
