"""A column of one row group as Parquet's pages: a page of data, after its dictionary if any.

The numbers of fields and of choices are those of `parquet.thrift`, in the format's specification.
"""

from dataclasses import dataclass

import deflate
import pyarrow as pa

from plainqtl.store import encodings, thrift
from plainqtl.store.encodings import Bytes

PLAIN, RLE, DELTA_BINARY_PACKED, RLE_DICTIONARY = 0, 3, 5, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_ZSTD_LEVEL = 1


@dataclass(frozen=True)
class Page:
    parts: list[Bytes]  # its header, and then its content
    encoding: int
    full_size: int  # before compression

    @property
    def size(self) -> int:
        return sum(map(len, self.parts))


def dictionary_page(entries: pa.Array) -> Page:
    description = {7: {1: len(entries), 2: PLAIN}}  # num_values, encoding
    return _page(_DICTIONARY_PAGE, description, PLAIN, [encodings.plain(entries)], compress=True)


def coded_page(values: pa.DictionaryArray) -> Page:
    indices = values.indices
    content = encodings.codes(_present(indices).to_numpy(), len(values.dictionary))
    return _data_page(indices, RLE_DICTIONARY, content, compress=True)


def plain_page(values: pa.Array, compress: bool) -> Page:
    return _data_page(values, PLAIN, [encodings.plain(_present(values))], compress)


def differences_page(values: pa.Array) -> Page:
    """There must be no nulls."""
    content = encodings.differences(values.to_numpy())
    return _data_page(values, DELTA_BINARY_PACKED, content, compress=True)


def _present(values: pa.Array) -> pa.Array:
    return values.drop_null() if values.null_count else values


def _data_page(values: pa.Array, encoding: int, content: list[Bytes], compress: bool) -> Page:
    # num_values, and the encodings of the values, the definition levels and the repetition levels
    description = {5: {1: len(values), 2: encoding, 3: RLE, 4: RLE}}
    content = [encodings.presence(values), *content]
    return _page(_DATA_PAGE, description, encoding, content, compress)


def _page(
    page_type: int, description: thrift.Struct, encoding: int, content: list[Bytes], compress: bool
) -> Page:
    full_size = sum(map(len, content))
    if compress:
        content = [pa.Codec("zstd", _ZSTD_LEVEL).compress(b"".join(content), asbytes=True)]
    checksum = 0
    for part in filter(len, content):
        checksum = deflate.crc32(part, checksum)
    signed_checksum = checksum - (checksum >> 31 << 32)
    fields = {1: page_type, 2: full_size, 3: sum(map(len, content)), 4: signed_checksum}
    header = thrift.encode(fields | description)
    return Page([header, *content], encoding, len(header) + full_size)
