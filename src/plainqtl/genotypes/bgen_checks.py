"""Make up for two habits of the `bgen` library."""

import logging
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import pyarrow as pa

from plainqtl.tables.text import damaged

_SIZE = struct.Struct("<I")
_FIXED_BYTES = {1: 18, 2: 16}  # by layout: the lengths of three texts, and other numbers
_LAYOUT_1_BYTES_PER_SAMPLE = 6


class Payload(NamedTuple):
    """Where a variant's compressed probabilities lie."""

    place: str
    start: int
    stop: int
    size: int | None  # once decompressed; None if the payload starts with it
    compression: str | None


def payload_of(variant: Any) -> Payload:
    alleles = variant.alleles
    texts = "".join([variant.varid, variant.rsid, variant.chrom, *alleles]).encode()
    head = _FIXED_BYTES[variant.layout] + _SIZE.size * len(alleles) + len(texts)
    return Payload(
        place=f"{variant.chrom}:{variant.pos}",
        start=variant.fileoffset + head,
        stop=variant.next_variant_offset,
        size=_LAYOUT_1_BYTES_PER_SAMPLE * variant.n_samples if variant.layout == 1 else None,
        compression=variant.compression,
    )


def require_intact(path: Path, payloads: Sequence[Payload]) -> None:
    """The library does not test zlib's checksum, and reads damaged bytes as other genotypes."""
    with path.open("rb") as file:
        for place, start, stop, size, compression in payloads:
            if compression is None:
                continue
            data = os.pread(file.fileno(), stop - start, start)
            try:
                if size is None:
                    (size,) = _SIZE.unpack_from(data)
                    data = data[_SIZE.size :]
                if compression == "zlib":
                    deflate.zlib_decompress(data, size)
                else:
                    pa.decompress(data, size, compression)
            except (deflate.DeflateError, OSError, ValueError, struct.error) as error:
                raise damaged(path, f"the variant at {place} is corrupt") from error


@contextmanager
def root_logger_kept() -> Iterator[None]:
    """The library logs to the root logger. Lacking a handler, that gains one which repeats us."""
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
