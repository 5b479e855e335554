"""The genotype formats. A new one is a module with a `Reader`, and a line in `FORMATS`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from plainqtl.genotypes import plink
from plainqtl.genotypes.reader import Reader
from plainqtl.runtime.pool import Pool
from plainqtl.tables import text

_FIRST_BYTES = 32


class Format(NamedTuple):
    start: bytes  # what a file begins with, once decompressed
    module: str  # imported only for such a file, with the libraries that it needs
    reader: str


FORMATS = [  # the first that fits is taken
    Format(b"BCF", "bcf", "BcfReader"),
    Format(plink.MAGIC, "plink", "PlinkReader"),
    Format(b"", "vcf", "VcfReader"),
]


def open_reader(path: Path, field: str, pool: Pool) -> Reader:
    path = plink.find_fileset(path) or path
    try:
        with text.open_decompressed(path) as file:
            start = file.read(_FIRST_BYTES)
    except text.DECOMPRESSION_ERRORS as error:
        raise text.damaged(path, error) from error
    found = next(entry for entry in FORMATS if start.startswith(entry.start))
    module = import_module(f"{__package__}.{found.module}")
    reader: Callable[[Path, str, Pool], Reader] = getattr(module, found.reader)
    return reader(path, field, pool)
